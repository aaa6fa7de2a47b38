"""Which keywords of a fit exclude each other, and what a finished fit must refuse."""

from collections.abc import Collection
from typing import NamedTuple

from nrstats_accessors.fitting.recipe import Recipe


class Exclusion(NamedTuple):
    """None of the `keywords` goes with any of the `others`."""

    keywords: str
    others: str
    reason: str


SIGMA_FUNCTION = "sigma=function"  # It stands beside "sigma" among the keywords that were given.
_SANDWICH, _CORRECTED = "cov_type cluster", "autocorrelation cov_type cluster"
EXCLUSIONS = (
    Exclusion("sigma", "cov", "cov holds the variances too"),
    Exclusion("weights", "sigma", "relative errors are sigma with scale_errors=True"),
    Exclusion("weights", "cov", "cov sets the weights"),
    Exclusion(
        "weights", "sigma_x", "errors in x can only be set against errors in y, so pass sigma"
    ),
    Exclusion("sigma cov weights", "noise", "counts set their own errors"),
    Exclusion(
        "transform calibration",
        "noise",
        "converted counts are no longer counts; convert the model instead",
    ),
    Exclusion("loss", "noise", "a symmetric loss would bias counts, which are skewed"),
    Exclusion("loss", "cov", "a correlated point cannot be discounted by itself"),
    Exclusion("sigma_x", "cov", "errors in x are only taken point by point"),
    Exclusion("sigma_x", "bins", "the edges are exact"),
    Exclusion("jac", "bins", "derivatives come from the integrals over the bins"),
    Exclusion(
        "transform calibration",
        SIGMA_FUNCTION,
        "the function would be given converted values; convert y yourself",
    ),
    Exclusion("tied", "jac", "derivatives must go through the ties"),
    Exclusion("tied", "link", "give fit_curve the expected count, or add up the tied predictors"),
    Exclusion(_CORRECTED, "loss sigma_x", "the correction holds for plain least squares only"),
    Exclusion(
        "autocorrelation",
        "noise",
        'it holds for least squares only; for counts, use cov_type="hac"',
    ),
    Exclusion(_CORRECTED, "shared", "the correction is made for one problem at a time"),
    Exclusion("autocorrelation", "cov", "cov holds the correlations already"),
    Exclusion(
        "autocorrelation", "prior", "the data would outweigh the prior as if they were independent"
    ),
    Exclusion("cov_type", "cluster", "each asks for its own kind of sandwich errors"),
    Exclusion(_SANDWICH, "cov", "cov states the errors that a sandwich would estimate"),
    Exclusion(
        _SANDWICH, "autocorrelation", "each would correct the errors for the same dependence"
    ),
    Exclusion(_SANDWICH, "prior", "a prior has no residuals from which to estimate its variance"),
    Exclusion(
        "shared",
        "calibration",
        "calibrate y first, and propagate the calibration's errors yourself",
    ),
)
_NO_REFITS = "Refits take each problem by itself, which would undo shared=. Use the covariance."
_REFUSED_IF_SHARED = {
    "profile": (
        "A profile holds one problem's parameter, but these problems are tied by shared ones. "
        "Use conf_int(), or fit with fixed= at some values and compare overall.chi2."
    ),
    **dict.fromkeys(("bootstrap", "monte_carlo", "sampler"), _NO_REFITS),
}


def check_exclusions(given: Collection[str]) -> None:
    if len(given) < 2:
        return
    for keywords, others, reason in EXCLUSIONS:
        first = [name for name in keywords.split() if name in given]
        if first and (second := [name for name in others.split() if name in given]):
            raise TypeError(f"Pass {first[0]} or {second[0]}, not both: {reason}.")


def refusal(recipe: Recipe, action: str) -> str | None:
    """Why a fit cannot do something, if it cannot.

    The actions are "profile", "likelihood", "compare", "bootstrap", "monte_carlo", and a user's
    "sampler" of y.
    """
    shared = _REFUSED_IF_SHARED if recipe.shared else {}
    return {**shared, **recipe.covariance.refusals, **recipe.noise.refusals}.get(action)


def check_allows(recipe: Recipe, action: str) -> None:
    if reason := refusal(recipe, action):
        raise TypeError(reason)
