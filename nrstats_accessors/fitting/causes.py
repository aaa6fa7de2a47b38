"""Why a fit fails, or deserves a caution."""

from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np

from nrstats_accessors.engine.autocorrelation import FEW_NEIGHBOURS
from nrstats_accessors.engine.statistic import (
    INFINITE,
    NO_VARIATION,
    TOO_FEW,
)
from nrstats_accessors.errors import listing
from nrstats_accessors.kernels.runtime import Array, Bools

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
AT_BOUND = "a parameter is at its bound, where its error means little"
FEW_COUNTS = "many expected counts are below 5, so q is unreliable (use monte_carlo)"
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
NO_SANDWICH = "sandwich errors need two clusters or more and, for hc3, no point of leverage 1"
# The field "trouble" holds a place in this list, counted from 1. Pickles store it: only append.
CAUSES = (
    *(TOO_FEW, INFINITE, NO_VARIATION, NO_CONVERSION, NO_PRIOR, NO_START, NOT_CONVERGED),
    *(IMPOSSIBLE_COUNTS, NO_FREEDOM, UNBOUNDED, AT_BOUND, RESCALED, FEW_COUNTS),
    *(BAD_BOUNDS, BAD_START, FAR_ORIGIN, HIGH_DEGREE, TREND, FEW_NEIGHBOURS, NONE_INDEPENDENT),
    *(WRONG_JAC, SEPARATED, TOO_SHARP, NO_SANDWICH, JUMP),
)
# A problem is reported under its first cause, and a failure comes before a caution.
_SPECIFIC = BAD_BOUNDS, BAD_START, HIGH_DEGREE, WRONG_JAC, FAR_ORIGIN, SEPARATED, NO_SANDWICH
_PRECEDENCE = tuple(dict.fromkeys((*CAUSES[:5], *_SPECIFIC, *CAUSES[:9], TOO_SHARP, *CAUSES)))


def first_cause(causes: Mapping[str, Bools], count: int) -> Array:
    codes = np.zeros(count, np.int8)
    for cause, troubled in reversed(list(causes.items())):
        codes[troubled] = CAUSES.index(cause) + 1
    return codes


def in_precedence(causes: Mapping[str, Bools]) -> dict[str, Bools]:
    return {cause: causes[cause] for cause in sorted(causes, key=_PRECEDENCE.index)}


def undetermined_message(names: Sequence[str]) -> str:
    return f"the data do not determine {listing(names)}, whose errors are infinite"


def undetermined_causes(names: Sequence[str], undetermined: Bools) -> dict[str, Bools]:
    if not np.count_nonzero(undetermined):
        return {}
    patterns = np.unique(undetermined[undetermined.any(axis=1)], axis=0)
    return {
        undetermined_message(list(compress(names, pattern))): (undetermined == pattern).all(1)
        for pattern in patterns
    }
