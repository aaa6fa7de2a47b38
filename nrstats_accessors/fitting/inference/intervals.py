"""Critical values for confidence intervals and regions."""

import numpy as np
import scipy

from nrstats_accessors.engine.statistic import Field
from nrstats_accessors.errors import check_integer, check_level
from nrstats_accessors.fitting.outputs import uses_student
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.kernels.runtime import Array, Floats
from nrstats_accessors.stats.pvalues.tails import student_quantile

LIMITS = {
    "low": Field("lower confidence limit", axes=("param",)),
    "high": Field("upper confidence limit", axes=("param",)),
}


def delta_chi2(level: float, dof: int) -> float:
    """The rise in χ² that bounds a joint confidence region, when the errors are known.

    Parameters
    ----------
    level : float
        The probability that the region holds the truth.
    dof : int
        The number of parameters that the region is for.

    Examples
    --------
    >>> round(nr.delta_chi2(0.6827, 1), 2), round(nr.delta_chi2(0.6827, 2), 2)
    (1.0, 2.3)
    """
    return 2 * float(
        scipy.special.gammaincinv(check_integer("dof", dof, 1) / 2, check_level(level))
    )


def critical_delta_chi2(recipe: Recipe, dof: Array, level: float, size: int) -> Floats:
    """The Δχ² for `size` parameters, which is larger if the errors had to be estimated."""
    if not uses_student(recipe):
        return np.full(dof.shape, delta_chi2(level, size))
    return size * scipy.special.fdtri(size, np.where(dof > 0, dof, np.nan), level)


def critical_value(recipe: Recipe, dof: Array, level: float) -> Floats:
    """The half-width of an interval, in standard errors."""
    if not uses_student(recipe):
        return np.full(dof.shape, np.sqrt(delta_chi2(level, 1)))
    return student_quantile((1 + level) / 2, np.where(dof > 0, dof, np.nan)).reshape(dof.shape)
