"""The errors that a solver gives by itself, from the curvature of what it minimises."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nrstats_accessors.fitting.losses import Loss, pool_quantiles
from nrstats_accessors.kernels.fitting.robust import Pools
from nrstats_accessors.kernels.runtime import EPSILON, Floats


@dataclass(frozen=True)
class Covariance:
    """A way to find the errors."""

    note: ClassVar[str] = ""  # For the report.
    refusals: ClassVar[Mapping[str, str]] = {}  # What a fit cannot do afterwards, and why.
    reads_residuals: ClassVar[bool] = False  # If so, it needs Student's t, and q means nothing.
    columns: ClassVar[tuple[str, ...]] = ()  # Those of the data that it reads, and no solver does.
    point_count: ClassVar[str] = "n"  # The field from which the degrees of freedom are counted.


@dataclass(frozen=True)
class Classical(Covariance):
    """(JᵀWJ)⁻¹, which is rescaled by the scatter if the noise says so."""


@dataclass(frozen=True)
class Robust(Covariance):
    """The errors of a fit under a robust loss."""

    refusals = {
        "profile": 'A robust fit has no χ² to profile. Use conf_int(method="bootstrap").',
        "likelihood": "A robust fit assumes no distribution",
    }
    reads_residuals = True

    @staticmethod
    def factors(loss: Loss, pools: Pools, free: int) -> Floats:
        """How many times larger the errors are than those of least squares, with σ the scale."""
        sizes = pools.bounds[1:] - pools.bounds[:-1]
        if loss.name == "absolute":
            # 1/(2p(0)) is the width of a central share of the residuals, over twice that share.
            shares = np.minimum(1.94 / np.cbrt(sizes), 0.8)  # Hall and Sheather's bandwidth.
            factors = pool_quantiles(pools, shares, skip=free) / pools.scales / shares
        else:
            power, slope, squared_slope = loss.influence_sums(pools)
            asymptotic = np.where(slope > 0, np.sqrt(power * sizes) / slope, np.nan)
            # Huber's factor for small samples, which grows with the relative variance of ψ′.
            k = 1 + free / sizes * (sizes * squared_slope / slope**2 - 1)
            factors = asymptotic * k * np.sqrt(sizes / np.where(sizes > free, sizes - free, np.nan))
        return np.maximum(factors, EPSILON)
