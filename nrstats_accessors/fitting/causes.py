"""Why a fit fails, or deserves a caution."""

from collections.abc import Callable, Mapping, Sequence
from itertools import compress

import numpy as np

from nrstats_accessors.engine.autocorrelation import FEW_NEIGHBOURS, SHORT_RECORD
from nrstats_accessors.engine.slow_noise import SLOW_NOISE, VERY_SLOW_NOISE
from nrstats_accessors.engine.statistic import INFINITE, NO_VARIATION, TOO_FEW, Answer
from nrstats_accessors.errors import listing
from nrstats_accessors.kernels.runtime import Array, Bools

Troubles = dict[str, Bools]

NOT_CONVERGED = "no convergence"
NO_START = "the model is not finite at its start, at one x or more"
BAD_BOUNDS = "bounds that are missing, or that leave a parameter no room"
BAD_START = "a start that lies outside its bounds"
FAR_ORIGIN = "no convergence, with x far from zero for its range (pass origin=)"
HIGH_DEGREE = "the degree is so high that the powers of x overflow (lower it)"
TREND = (
    "the residuals show a trend, so this may be a wrong minimum (pass p0 or starts) "
    "or a wrong model"
)
NO_CONVERSION = "the transform or calibration is not finite, or is flat, at some y"
NO_PRIOR = "a prior that is missing or not finite"
IMPOSSIBLE_COUNTS = "the best fit expects impossible counts (choose a model that cannot)"
NO_FREEDOM = "too few points to estimate errors or judge the fit"
UNBOUNDED = "the data do not bound the slope, so the errors are infinite"
AT_BOUND = (
    "a parameter is at its bound, or an expected count at zero, so the errors are one-sided "
    '(use conf_int(method="profile"))'
)
FEW_COUNTS = "the expected counts are so small that q is unreliable (use monte_carlo)"
RESCALED = "scale_errors changed sigma by more than a factor of 3"
NONE_INDEPENDENT = "the residuals are so autocorrelated that the errors are infinite"
WRONG_JAC = "jac does not match the model, so the fit is unreliable (mend it, or leave it out)"
SEPARATED = (
    "the predictors separate the zeros from the other counts perfectly, so the best parameters "
    "are infinite (look for a rare level with one outcome; drop or merge a term, or pass prior=)"
)
TOO_SHARP = "the model changes too sharply within a bin to be integrated well (use narrower bins)"
JUMP = (
    "the model jumps beside the best fit, so the fit and its errors are rough (give an ODE solver "
    "a tighter tolerance)"
)
NO_SANDWICH = (
    "a sandwich error is NaN (it rests on only one or two clusters, or on a point of leverage 1, "
    "such as a level's only row)"
)
NEGATIVE_VARIANCE = (
    "two-way clusters give a negative variance, so that error is NaN (cluster by one variable, the "
    "one with fewer clusters)"
)
FEW_CLUSTERS = (
    "a few clusters carry most of the error, so the interval is too narrow and the p-value too "
    "small (fit the clusters' means, or transform a skewed x)"
)
FEW_FOR_HC3 = (
    "a few points carry most of the hc3 error, so the interval is too narrow and the p-value too "
    "small (merge rare levels, transform a skewed x, or use weights in place of hc3)"
)
FEW_FOR_HC1 = (
    "a few points carry most of the hc1 error, so the interval is too narrow and the p-value too "
    'small (use cov_type="hc3")'
)
FEW_FOR_HAC = (
    "the series is too short for maxlags, or is correlated beyond it, so the interval is too "
    'narrow and the p-value too small (change maxlags, or use autocorrelation="auto")'
)
BAD_SIGMA = (
    "the function sigma is not positive and finite at every fitted value (give it a floor, as in "
    "np.hypot(0.05, 0.1 * f))"
)
BAD_TIE = "a tied parameter is not finite or lies outside its bounds (bound those that it follows)"
TIED = (
    "the robust fit passes through a value that many points share, so it has no errors (use least "
    'squares, or noise="poisson" for counts)'
)
FEW_FOR_LOSS = (
    'too few points for the errors of a robust fit, which are too small (use loss="absolute", or '
    "least squares)"
)
STEP = "the model is a step in a parameter, which the fit cannot move (smooth the step)"
BIASED = (
    "sigma_x is so large for this model that the fit may be biased by over half a standard error "
    "(monte_carlo shows by how much)"
)
FAR_OUTLIER = (
    "with sigma_x, an outlier far out in y acts as one far out in x, so the fit and its errors are "
    "unreliable (leave it out)"
)
INFINITE_TERM = "some rows are fitted perfectly, by a term that is infinite"
# The field "trouble" holds a place in this list, counted from 1. Pickles store it: only append.
CAUSES = (
    TOO_FEW, INFINITE, NO_VARIATION, NO_CONVERSION, NO_PRIOR, NO_START, NOT_CONVERGED,
    IMPOSSIBLE_COUNTS, NO_FREEDOM, UNBOUNDED, AT_BOUND, RESCALED, FEW_COUNTS, BAD_BOUNDS, BAD_START,
    FAR_ORIGIN, HIGH_DEGREE, TREND, FEW_NEIGHBOURS, NONE_INDEPENDENT, WRONG_JAC, SEPARATED,
    TOO_SHARP, NO_SANDWICH, JUMP, STEP, BIASED, FAR_OUTLIER, INFINITE_TERM, FEW_CLUSTERS,
    FEW_FOR_HC3, FEW_FOR_LOSS, SHORT_RECORD, VERY_SLOW_NOISE, SLOW_NOISE, TIED, NEGATIVE_VARIANCE,
    FEW_FOR_HC1, FEW_FOR_HAC, BAD_SIGMA, BAD_TIE,
)  # fmt: skip
# A problem is reported under its first cause: a specific one before a general one.
_PRECEDENCE = (
    TOO_FEW, INFINITE, NO_VARIATION, NO_CONVERSION, NO_PRIOR, BAD_BOUNDS, BAD_START, HIGH_DEGREE,
    WRONG_JAC, BAD_SIGMA, FAR_ORIGIN, SEPARATED, NEGATIVE_VARIANCE, NO_SANDWICH, STEP, NO_START,
    NOT_CONVERGED, IMPOSSIBLE_COUNTS, BAD_TIE, INFINITE_TERM, TIED, NO_FREEDOM, TOO_SHARP,
    UNBOUNDED, AT_BOUND, FAR_OUTLIER, RESCALED, FEW_COUNTS, BIASED, FEW_FOR_LOSS, TREND,
    FEW_NEIGHBOURS, NONE_INDEPENDENT, JUMP, FEW_CLUSTERS, FEW_FOR_HC3, FEW_FOR_HC1, FEW_FOR_HAC,
    SHORT_RECORD, VERY_SLOW_NOISE, SLOW_NOISE,
)  # fmt: skip
_PLACE_OF_CODE = np.array([len(CAUSES), *map(_PRECEDENCE.index, CAUSES)])
# These overturn a solver's claim to have converged.
FAILURES = (NO_VARIATION, HIGH_DEGREE, FAR_ORIGIN, IMPOSSIBLE_COUNTS, BAD_SIGMA)
# Only the report speaks of these. Right fits to correlated data leave a trend, and a few cells of
# most grids have no independent points. The others have warnings that name their parameters.
_OF_SANDWICHES = (FEW_CLUSTERS, FEW_FOR_HC1, FEW_FOR_HC3, FEW_FOR_HAC)
_REPORT_ONLY = (TREND, NONE_INDEPENDENT, STEP, INFINITE_TERM, *_OF_SANDWICHES)


def code_of(cause: str) -> int:
    return CAUSES.index(cause) + 1


def with_troubles(fields: dict[str, Array], troubles: Mapping[str, Bools]) -> Answer:
    """Give "trouble" each problem's first cause. Those that name parameters have no code."""
    found = {cause: flags for cause, flags in troubles.items() if np.count_nonzero(flags)}
    codes = fields.setdefault("trouble", np.zeros(len(fields["n"]), np.int8))
    for cause in found.keys() & CAUSES:
        comes_first = _PRECEDENCE.index(cause) < _PLACE_OF_CODE[codes]
        codes[found[cause] & comes_first] = code_of(cause)
    ordered = sorted(found, key=lambda cause: _PRECEDENCE.index(cause) if cause in CAUSES else -1)
    return Answer(fields, {cause: found[cause] for cause in ordered if cause not in _REPORT_ONLY})


def undetermined_message(names: Sequence[str]) -> str:
    return f"the data do not determine {listing(names)}, whose errors are infinite"


def step_message(names: Sequence[str]) -> str:
    return (
        f"the model is a step in {listing(names)}, which the fit cannot move, so this may not be "
        "the best fit (smooth the step, or compare fits with fixed= at several values)"
    )


def infinite_term_message(names: Sequence[str]) -> str:
    return (
        f"there is no finite value for {listing(names)}, since the predictors separate some rows "
        "that all have one outcome; the other terms come from the other rows (merge a rare level, "
        "or pass prior=)"
    )


def naming(message: Callable[[Sequence[str]], str], names: Sequence[str], flags: Bools) -> Troubles:
    """A cause for each set of parameters that the flags, indexed (problem, parameter), pick."""
    return {
        message(list(compress(names, pattern))): (flags == pattern).all(axis=1)
        for pattern in np.unique(flags[flags.any(axis=1)], axis=0)
    }
