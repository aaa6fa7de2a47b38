"""Critical values for confidence intervals and regions."""

from collections.abc import Sequence

import numpy as np
import scipy

from nrstats_accessors.engine.statistic import Field
from nrstats_accessors.errors import check_integer, check_level
from nrstats_accessors.fitting.outputs import uses_student
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.kernels.runtime import Array, Floats
from nrstats_accessors.stats.pvalues.tails import student_quantile

_AS_GOOD_AS_KNOWN = 1e15  # Degrees of freedom.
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


def pooled_dof(errors: Sequence[Floats], dofs: Sequence[Array | float]) -> Floats:
    """Welch and Satterthwaite's degrees of freedom, for independent errors added in quadrature."""
    total = np.hypot.reduce(errors)
    shares = (np.where((total > 0) & (total < np.inf), error / total, 1) for error in errors)
    inverse = sum(share**4 / dof for share, dof in zip(shares, dofs, strict=True))
    return np.minimum(1 / np.asarray(inverse), _AS_GOOD_AS_KNOWN)
