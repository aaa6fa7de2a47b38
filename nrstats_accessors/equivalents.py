"""Answering another library's names with ours."""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any, TypeVar

from nrstats_accessors.errors import listing, suggestion

Owner = TypeVar("Owner", bound=type)

# Each hint holds only for a method that takes the argument beside it, or for any if that is "".
_ARGUMENTS = [
    ("by group grouping hue", "between", "Use between= to split one variable into samples."),
    ("within", "subject", "Use between= for the conditions, and subject= for who was measured."),
    ("subject", "between", "For repeated measures, use anova, friedman or posthoc."),
    ("equal_var", "test", 'For unequal variances, use test="games-howell".'),
    ("by group groupby", "", "For an answer in each group, call it on .nr.groupby(...)."),
    ("popmean value", "mu", "Use mu=."),
    ("random_state rng", "seed", "Use seed=."),
    ("permutations n_boot n_perm num_mc_samples", "n_resamples", "Use n_resamples=."),
    ("alpha", "level", "Use level=, which is 1 - alpha."),
    ("confidence confidence_level", "level", "Use level=."),
    (
        "absolute_sigma scale_covar",
        "scale_errors",
        "sigma is absolute unless you pass scale_errors=True.",
    ),
    ("yerr w", "sigma", "Use sigma=, the standard deviations of y."),
    ("weights", "sigma", "Use sigma=, 1/sqrt(weight). For a plain mean, see moments(weights=)."),
    (
        "family",
        "noise",
        'Use noise="poisson", link="log" or noise="binomial", link="logit".',
    ),
    ("typ ss_type type", "kind", "Use kind=: 1, 2 or 3."),
    ("cov_kwds groups", "cluster", 'Use cluster=, or cov_type="hac" with maxlags=.'),
    ("formula", "basis", "Pass the formula as the first argument."),
    ("expr constraints", "tied", 'Use tied=, as in {"b": lambda a: 2 * a}.'),
    ("nlags maxlag lag", "lags", "Use lags=, which lists the shifts."),
    ("xerr", "sigma_x", "Use sigma_x=."),
    ("deg", "degree", "Use degree=."),
    ("window_length", "window", "Use window=."),
    ("polyorder", "order", "Use order=."),
    ("delta", "spacing", "Use spacing=."),
    ("lamb lmbda lam", "smoothing", "Use smoothing=."),
    ("it", "iterations", "Use iterations=."),
    ("type order", "keep_mean", "Use degree=: 0 removes the mean, and 1 a line."),
    ("mode", "edges", "Use edges=."),
    ("f_exp", "expected", "Use expected=."),
    ("cdf", "dist", "Use dist=."),
    ("covar", "given", "Use given=."),
    ("method", "interval", 'Use interval="bca" or interval="percentile".'),
    ("com", "halflife", "Use alpha=, which is 1 / (1 + com)."),
    ("times", "halflife", 'Use on=, or the index, with a halflife such as "30D".'),
    ("adjust ignore_na", "halflife", "The weights are those of adjust=True and ignore_na=False."),
    ("bias fisher", "convention", "Use convention=."),
    (
        "axis dims",
        "dim",
        "On xarray, use dim=. On pandas it runs down the rows, so transpose first.",
    ),
    ("dim", "block", "Give dim= to the method that you call on the view."),
    ("nan_policy skipna dropna", "", "Missing values are always left out."),
]

_METHODS = {
    "ttest_ind ttest_1samp t_test": "ttest",
    "ttest_rel": "ttest(..., paired=True)",
    "mannwhitneyu ranksums mwu": "ranksum",
    "wilcoxon signed_rank": "signedrank for pairs or one sample, or ranksum for independent ones",
    "f_oneway anova_oneway oneway aov": "anova(between=...)",
    "rm_anova anovarm AnovaRM": "anova(between=..., subject=...)",
    "anova_lm": 'fit_linear("y ~ a * b").anova()',
    "friedmanchisquare": "friedman(between=..., subject=...)",
    "mcnemar chi2_mcnemar": "proportions(..., paired=True)",
    "pairwise_tests pairwise_ttests": "posthoc(between=...), with subject= for repeated measures",
    "lm": 'fit_linear("y ~ x")',
    "welch_anova alexandergovern": "anova(between=..., equal_var=False)",
    "kruskalwallis kruskal_wallis": "kruskal(between=...)",
    "bartlett fligner homoscedasticity": "levene(between=...)",
    "tukey tukey_hsd pairwise_tukey pairwise_tukeyhsd": "posthoc(between=...)",
    "games_howell pairwise_gameshowell": 'posthoc(between=..., test="games-howell")',
    "dunn posthoc_dunn": 'posthoc(between=..., test="dunn")',
    "normaltest normality shapiro_wilk": "shapiro",
    "linregress ols trend": "fit_line",
    "polyfit": "fit_poly",
    "curve_fit curvefit": "fit_curve",
    "lstsq regress": "fit_linear",
    "corr corrwith": "pearson, .nr.spearman or .nr.kendall, whichever method you mean",
    "corrcoef pearsonr": "pearson",
    "acf autocorr": "pearson(lags=range(...))",
    "ccf correlate xcorr": "pearson(other, lags=range(...))",
    "theilslopes theil_sen theilsen sens_slope sen_slope": "mann_kendall, which gives Sen's slope",
    "glm logit": "fit_linear(noise=..., link=...)",
    "rlm": 'fit_linear(loss="huber")',
    "spearmanr": "spearman",
    "kendalltau": "kendall",
    "cov": "covariance",
    "ks_1samp ks_2samp": "kstest",
    "chi2_contingency": "contingency",
    "fisher_exact": 'contingency(method="exact")',
    "proportions_ztest proportion_confint prop_test": "proportions",
    "binomtest binom_test": 'proportions(method="exact")',
    "partial_corr pcorr": "pearson(given=...)",
    "pairwise_corr": "pearson(long=True)",
    "savgol_filter": "savgol",
    "hpfilter": "whittaker",
    "loess": "lowess",
    "demean": "detrend(degree=0)",
    "anomaly deseasonalize deseason climatology": "anomalies()",
    "butter butterworth filtfilt sosfiltfilt lanczos low_pass": "lowpass(period)",
    "describe mean std var sem skew kurt kurtosis": "moments",
    "median mad iqr": "robust_summary",
    "multipletests false_discovery_control": "adjust_pvalues",
    "cumulative": "expanding",
    "ewma rolling_exp": "ewm",
    "percentile nanquantile nanpercentile": "quantile",
    "resample": "groupby([key, pd.Grouper(freq=...)]) to resample within groups",
}


def our_method(name: object) -> str | None:
    return next((ours for theirs, ours in _METHODS.items() if name in theirs.split()), None)


def no_such_method(name: str, known: Collection[str]) -> AttributeError:
    ours = our_method(name)
    hint = suggestion(name, known) if ours is None else f"Use .nr.{ours}."
    return AttributeError(f".nr has no method {name!r} here. {hint}")


def with_argument_hints(owner: Owner) -> Owner:
    """Make a class's public methods answer an unknown keyword with the one to use."""
    for name, method in list(vars(owner).items()):
        if inspect.isfunction(method) and not name.startswith("_"):
            setattr(owner, name, _hinting(method))
    return owner


def _hinting(method: Callable[..., Any]) -> Callable[..., Any]:
    positional = method.__code__.co_varnames[: method.__code__.co_argcount]

    @functools.wraps(method)
    def checked(*args: Any, **kwargs: Any) -> Any:
        if kwargs and (known := _keywords_of(method)) is not None:
            for name in kwargs.keys() - known:
                raise no_such_argument(method.__name__, name, known)
        if len(args) > len(positional) and not method.__code__.co_flags & inspect.CO_VARARGS:
            raise TypeError(
                f"{method.__name__} takes {listing(positional[1:])} by position. Give the other "
                "arguments by name."
            )
        return method(*args, **kwargs)

    method.__qualname__ = method.__name__  # Python's own messages would name a private class.
    return checked


@functools.cache
def _keywords_of(method: Callable[..., Any]) -> tuple[str, ...] | None:
    """None if the method takes any keyword."""
    _, *parameters = inspect.signature(method).parameters.values()
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return None
    return tuple(parameter.name for parameter in parameters)


def no_such_argument(method: str, name: str, known: Collection[str]) -> TypeError:
    hints = [
        hint for theirs, ours, hint in _ARGUMENTS if name in theirs.split() and ours in ("", *known)
    ]
    return TypeError(
        f"{method} takes no argument {name!r}. {' '.join(hints) or suggestion(name, known)}"
    )
