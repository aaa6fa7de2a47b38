"""What every solver finds."""

from dataclasses import dataclass

from nrstats_accessors.fitting.problem_arrays import ProblemArrays
from nrstats_accessors.kernels.runtime import Bools, Floats, Ints


@dataclass(kw_only=True)
class Estimate(ProblemArrays):
    """A fit, in terms of all the parameters, and of all the coefficients about their centre.

    The first `rank` rows F of `cov_factor` give the coefficients' covariance FᵀF. The others span
    the null space, to a relative `null_tolerance`. `scale` multiplies the stated errors.
    `error_dof` is for Student's t, where that differs from the fit's own degrees of freedom.
    """

    params: Floats
    coefficients: Floats
    centre: Floats
    cov_factor: Floats
    rank: Ints
    null_tolerance: Floats
    dof: Ints
    chi2: Floats
    scale: Floats
    converged: Bools
    error_dof: Floats | None = None


@dataclass(kw_only=True)
class PointsEstimate(Estimate):
    """With the model's `expected` values. A fit never `started` if the model was not finite."""

    expected: Floats
    started: Bools
