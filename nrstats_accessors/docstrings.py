"""The parameters that several methods share, each described once.

`documented` completes a method's Parameters section from these, in the order of its signature.
An entry in the method's own docstring replaces the shared one if it has a type, and otherwise
adds to it.
"""

import inspect
import re
from collections.abc import Callable
from typing import TypeVar

Owner = TypeVar("Owner", bound=type)

_ENTRY = re.compile(r"^(\S.*?)( : .*)?\n((?: .*\n)*)", re.MULTILINE)
_HEADING = "Parameters\n----------\n"
_SECTION = re.compile(rf"(?:{_HEADING}((?:.+\n)+)\n)?(?=(?:Returns|Examples)\n-)")

_COMMON = """
column : name, labelled object or array, optional
    The data. By default the object itself, or each numeric column. On xarray, the name of a
    dimension here stands for `dim`.
first, second : name, labelled object or array, optional
    The samples. A Series or DataArray is itself the first, as in ``a.nr.ttest(b)``. So is a
    table, if the second is another: each column then meets its namesake.
between : name, labelled object or array, optional
    In place of a second sample: a variable whose two levels split the first.
groups : pair of levels, optional
    The levels of `between` to compare. By default, its two in sorted or category order.
subject : name, labelled object or array, optional
    For pairs in long form: who was measured. Each subject has a row at either level of `between`.
dist : SciPy distribution, its name, or a CDF
    The distribution to test against. It must be continuous, and not fitted to these data.
fit : bool
    Estimate the parameters of the family `dist`, and simulate the p-value with a new fit for
    each simulated sample.
alternative : {"two-sided", "less", "greater"}
    The hypothesis to set against the null one.
autocorrelation : {"auto", "ar1"}, optional
    Let errors, intervals and p-values allow for the correlation of neighbouring points. "auto"
    holds its level on short records; "ar1" is the published formula. Adds ``n_eff`` and, for one
    series, ``lag1``.
weights : name, labelled object or array, optional
    Relative weights, such as the cosine of latitude. Zero leaves a point out. Adds ``n_eff``,
    which takes the place of N in every formula.
level : float
    The confidence level.
n_resamples : int
    How many permutations or simulated samples to draw. A permutation test with no more
    arrangements than that tries them all.
seed : int or numpy.random.Generator, optional
    The same seed gives the same answer, whatever the threads or chunks.
fields : name or list of names, optional
    Compute and return these fields alone, in this order. "all" includes the optional ones.
dim : name or list of names, optional
    On xarray, the dimensions to reduce. By default those that paired operands share, or else all.
"""

PAIRS = """
x, y : name, labelled object or array, optional
    With both, one pair. With one, the object itself, or every other numeric column, against it.
    With neither, all pairs of columns. With a second table, each column against its namesake
    there. Dates count in days. Ordered categories can be ranked.
min_periods : int, optional
    A problem with fewer complete pairs is NaN, without a warning.
given : name, labelled object or array, or a list of them, optional
    Give the partial correlation: that of what a linear fit on these variables leaves of x and of
    y. Each costs a degree of freedom, and labels one for every level but the first. `lags` do not
    shift them.
long : bool
    In place of matrices, give one row for each pair of different columns, under ``x`` and ``y``,
    with all the fields of a single pair. On xarray they lie along ``pair``.
lags : list of int or of time spans, optional
    Set x against y shifted by each of these, so that y leads at a positive lag. A number counts
    rows. A span such as ``"7D"`` pairs the points by their dates, so gaps do no harm.
    With no operand to set against it, each column meets itself. The result gains ``lag``.
alternative
    "greater" says that the correlation is higher than under the null hypothesis.
"""

SAMPLES = """
alternative
    "greater" says that the first sample's mean, variance or typical value is the larger.
"""

LEVELS = """
between : name, labelled object or array
    The variable whose levels split the data. A level with no data in a problem is left out of it.
subject : name, labelled object or array, optional
    For repeated measures: who was measured. A subject has one row at each level of `between`, and
    is left out, with a warning, if it lacks a value at one.
"""

_ALONG_X = """
unit : {"millisecond", "second", "minute", "hour", "day", "week", "month", "year", "decade"}
    What dates and durations in x are measured in. By default in days. The plural works too.
    A number named "year" counts years.
dim : name, optional
    On xarray, the dimension to run along, if there are several.
"""

FILTERS = (
    _ALONG_X
    + """
x : name, labelled object or array, optional
    Positions, rising or falling, or times in any order. By default the index or coordinate; an
    unnamed integer index counts as even rows.
spacing : float, optional
    Declares an even step, measured in `unit`, in place of any positions.
weights : name, labelled object or array, optional
    Relative weights: only their ratios matter. A point of weight zero has no say, but gets its
    result. One whose weight is NaN is missing.
"""
)

BANDS = """
period : float or time span
    The length of the cycle whose amplitude is halved: a span such as ``"90D"``, or a number in the
    units of the positions. It must be at least two steps.
method : {"whittaker", "lanczos"}
    "whittaker" has the response of a Butterworth filter run both ways. It takes gaps and uneven
    times, and answers every row, though less surely within a period of either end. "lanczos" is a
    convolution. It needs even steps, and a row without a full window is NaN.
order : int
    For "whittaker". Each unit makes the cut sharper, and the ends less sure.
window : int, optional
    For "lanczos": an odd count of rows, none of whose weights the taper makes zero. By default it
    reaches the longest period to either side. A longer one makes the cut sharper.
fill : bool
    For "whittaker": whether a missing point gets the curve's value, or stays missing.
"""

PROPAGATION = """
method : {"linear", "second-order", "monte-carlo"}
    "linear" warns where the function bends too much for it. The other two take the errors as
    Gaussian, and give the mean of the function as its value.
n_resamples : int
    The number of Monte Carlo draws.
"""

REFITS = """
n_resamples : int
    How many times to repeat the fit, for the bootstrap or Monte Carlo.
"""

FITS = (
    _ALONG_X
    + """
x : name, labelled object or array, optional
    By default the index or coordinate. `fit_linear` and `fit_curve` also take a list of them.
y : name, labelled object or array, optional
    By default the object itself, or each other numeric column.
sigma : number, name, labelled object, array or callable, optional
    Known standard deviations of y, or a function that gives them from the model's value, such as
    ``lambda f: 0.05 + 0.1 * f``. Errors are then absolute, and `q` is reported.
    Without any, errors come from the scatter and intervals use Student's t.
weights : name, labelled object or array, optional
    Relative weights w, the same as ``sigma=w**-0.5, scale_errors=True``. Zero leaves a point out.
scale_errors : bool
    The given errors are only relative: rescale them so that χ² equals `dof`.
sigma_x : number, name, labelled object or array, optional
    Standard deviations of x; for dates, durations or numbers of `unit`s.
    Without `sigma` or `noise`, y is exact. For several predictors, a list with each one's;
    for a formula, in the order in which its terms name them.
cov_type : {"hc1", "hc3", "hac"}, optional
    Sandwich errors, which hold if the scatter differs from point to point. Those of "hac", which
    are Newey and West's, also hold if points are correlated within `maxlags` of each other.
maxlags : int, optional
    For "hac", a number of steps of time. Gaps count, and rows at one time may be correlated too.
cluster : name, labelled object or array, or a list of two, optional
    Each row's cluster, for sandwich errors that hold if a cluster's rows are correlated. With two,
    such as firm and year, rows may be correlated if they have either in common.
cov : matrix, optional
    The full covariance of y.
noise : {"poisson", "binomial"}, optional
    y holds counts, and the model gives the expected count. With one trial, y may also be a
    categorical of two levels, of which the second is the success.
trials : number, name, labelled object or array, optional
    The number of trials behind each binomial count.
link : {"log", "logit"}, optional
    With `noise`, makes a linear fit a Poisson or a logistic regression. With "logit", `trials`
    defaults to 1.
loss : {"absolute", "huber", "lorentzian", "cauchy", "andrews", "biweight"} or callable, optional
    Make the fit robust to outliers. A function is the influence ψ(z) of a residual of z σ.
tuning : float, optional
    The constant of the loss, in standard deviations.
fixed : mapping, optional
    Parameters to freeze, and their values.
tied : mapping, optional
    Parameters that follow from others: each maps to another's name, or to a function whose
    arguments name them. They get propagated errors, and cost no degree of freedom.
prior : mapping or Fit, optional
    Gaussian priors, as ``{"a": (mean, std)}``, or an earlier fit to build on.
shared : list of names, optional
    Parameters that have one value for all the problems.
calibration : Fit or Calibration, optional
    Converts y, and `sigma`, from raw readings. Its uncertainty is the systematic error.
transform : callable, optional
    Fit this function of y, such as ``np.log``, with `sigma` carried through. The model is not
    transformed, so it must give that function of y itself.
origin : date, duration or number, optional
    Where x is zero. For dates and durations, by default at their earliest value.
"""
)


def documented(shared: str = "") -> Callable[[Owner], Owner]:
    """Complete the docstrings of a class's public methods, with any further shared entries."""
    common = _with_entries(_with_entries({}, _COMMON), shared)

    def complete(owner: Owner) -> Owner:
        for name, method in vars(owner).items():
            if inspect.isfunction(method) and method.__doc__ and not name.startswith("_"):
                method.__doc__ = _completed(method, common)
        return owner

    return complete


def _completed(method: Callable[..., object], shared: dict[str, str]) -> str:
    def section(own: re.Match[str]) -> str:
        entries = _with_entries(shared, own[1] or "")
        names = [name for name in inspect.signature(method).parameters if name in entries]
        text = "".join(dict.fromkeys(entries[name] for name in names))
        return text and f"{_HEADING}{text}\n"

    return _SECTION.sub(section, inspect.cleandoc(method.__doc__ or ""), count=1)


def _with_entries(known: dict[str, str], text: str) -> dict[str, str]:
    """The whole entry for each parameter that is known or that the text describes."""
    entries = dict(known)
    for names, kind, description in _ENTRY.findall(text):
        for name in names.lstrip("*").split(", "):
            start = known[name] if name in known and not kind else f"{names}{kind}\n"
            entries[name] = start + description
    return entries
