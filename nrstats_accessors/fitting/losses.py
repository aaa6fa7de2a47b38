"""Robust losses, each given by its influence ψ(z), and the scale that goes with them."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from nrstats_accessors.engine.runs import run_sums
from nrstats_accessors.fitting.models.calling import BatchedFunction, Function
from nrstats_accessors.fitting.points import Abscissae
from nrstats_accessors.kernels.fitting import robust
from nrstats_accessors.kernels.fitting.robust import KINK, NORMAL_MEDIAN, Pools
from nrstats_accessors.kernels.runtime import Floats, Ints

# Each loss's number in the kernels, and its usual tuning constant.
LOSSES = {
    "absolute": (robust.ABSOLUTE, 1.0),
    "huber": (robust.HUBER, 1.345),
    "lorentzian": (robust.LORENTZIAN, 2**0.5),
    "andrews": (robust.ANDREWS, 2.1),
    "biweight": (robust.BIWEIGHT, 6.0),
    "cauchy": (robust.LORENTZIAN, 2**0.5),
}
OUTLIER = 5  # A residual of more than this many robust scales is an outlier.
_ROUNDING = 1e-8  # What a descent may leave of an exact reading, as a share of it.


class Needs(NamedTuple):
    """What a loss's errors need of the data, as found by simulation.

    They vary as if they had only a share of the fit's degrees of freedom, and are too small unless
    so many are left for each parameter.
    """

    share_of_freedom: float
    freedom_per_parameter: float


_NEEDS = {
    "absolute": Needs(1.0, 0),
    "huber": Needs(0.6, 3),
    "andrews": Needs(0.5, 3),
    "biweight": Needs(0.5, 3),
}
_GREATEST_NEEDS = Needs(0.35, 7)  # The Lorentzian's, which serve for a user's loss too.


@dataclass(frozen=True)
class Loss:
    """One of the `LOSSES`."""

    name: str
    tuning: float

    @property
    def redescends(self) -> bool:
        """Whether far points lose their pull, which makes the answer depend on the start."""
        return self.name not in ("absolute", "huber")

    @property
    def needs(self) -> Needs:
        return _NEEDS.get(self.name, _GREATEST_NEEDS)

    def weigh(self, pools: Pools, rescale: bool, skip: int) -> Floats:
        """Each residual's weight, after any new scale from the median that `skip` leaves."""
        weights = np.empty(pools.residuals.size)
        robust.weigh(LOSSES[self.name][0], self.tuning, pools, rescale, skip, weights)
        return weights

    def weight(self, z: Floats) -> Floats:
        """ψ(z)/z."""
        pools = pools_of(z.ravel(), np.array([0, z.size]), np.ones(1))
        return self.weigh(pools, rescale=False, skip=0).reshape(z.shape)

    def influence_sums(self, pools: Pools) -> Floats:
        """Each pool's Σψ², Σψ′ and Σψ′²."""
        sums = np.empty((3, pools.scales.size))
        robust.add_up_influences(LOSSES[self.name][0], self.tuning, pools, sums)
        return sums


HUBER = Loss("huber", LOSSES["huber"][1])


@dataclass(frozen=True)
class GivenLoss(Loss):
    """The user's own `psi`, taken as c·psi(z/c)."""

    psi: BatchedFunction

    @classmethod
    def of(cls, psi: Function, tuning: float) -> Self:
        loss = cls("given", tuning, BatchedFunction(psi, "loss"))
        z = np.outer([-1, 1], np.geomspace(1e-3, 30, 20))
        with np.errstate(all="ignore"):
            weights = loss.weight(z)
        if not (np.isfinite(weights).all() and weights.min() >= -1e-12 and weights[:, 0].all()):
            raise ValueError(
                "loss must be the influence function ψ(z), the derivative of the loss ρ(z): it is "
                "finite, and has the sign of z. For example, lambda z: np.tanh(z)."
            )
        return loss

    def weigh(self, pools: Pools, rescale: bool, skip: int) -> Floats:
        if rescale:
            HUBER.weigh(pools, rescale, skip)  # Every loss has the same scale.
        u = self._in_tuning_units(pools)
        u = np.copysign(np.maximum(np.abs(u), KINK), u)
        return self._psi(u) / u * (pools.roots**2 if pools.roots.size else 1)

    def influence_sums(self, pools: Pools) -> Floats:
        u, sizes = self._in_tuning_units(pools), np.diff(pools.bounds)
        # Where ψ jumps, ψ′ is a spike, whose mean only a wide difference can find.
        step = np.repeat(1.5 / np.cbrt(sizes) / self.tuning, sizes) if self._jumps() else 1e-6
        slopes = (self._psi(u + step) - self._psi(u - step)) / (2 * step)
        terms = (self.tuning * self._psi(u)) ** 2, slopes, slopes**2
        return np.array([run_sums(each, pools.bounds) for each in terms])

    def _in_tuning_units(self, pools: Pools) -> Floats:
        u = pools.residuals / np.repeat(pools.scales * self.tuning, np.diff(pools.bounds))
        return u * pools.roots if pools.roots.size else u

    def _psi(self, u: Floats) -> Floats:
        try:
            return np.asarray(self.psi.function(u.copy()), np.float64).reshape(u.shape)
        except (TypeError, ValueError):  # It may take one number at a time.
            return np.vectorize(self.psi.function, [np.float64])(u)

    def _jumps(self) -> bool:
        values = self._psi(np.linspace(-10, 10, 4000))
        return bool(np.abs(np.diff(values)).max() > 0.1 * np.abs(values).max())


def pools_of(residuals: Floats, bounds: Ints, scales: Floats) -> Pools:
    """Of residuals that are in standard deviations already. They are all going."""
    return Pools(
        residuals=residuals,
        roots=np.empty(0),
        bounds=bounds,
        going=np.ones(scales.size, np.bool_),
        scales=scales,
        least_scales=np.zeros(scales.size),
        spare=np.empty((3, residuals.size)),
    )


def pool_quantiles(pools: Pools, shares: Floats, skip: int) -> Floats:
    """Of each pool's absolute residuals, leaving out the `skip` smallest."""
    found = np.full(shares.size, np.nan)
    robust.quantiles(pools, shares, skip, found)
    return found


def robust_scales(pools: Pools, skip: int = 0) -> Floats:
    """The σ of normal residuals with each pool's median size."""
    return pool_quantiles(pools, np.full(pools.scales.size, 0.5), skip) / NORMAL_MEDIAN


def capped_misfits(y: Floats, rivals: Floats, points: Abscissae) -> Floats:
    """Score rival fits of the same points, so that no outlier can decide between them alone.

    An outlier adds 1, and any other point the square of its share of that distance. All the rivals
    are measured by the smallest of their robust scales.
    """
    sizes = np.nan_to_num(np.abs(y - rivals), nan=np.inf)
    used, bounds = points.used, points.bounds
    scales = [robust_scales(pools_of(each[used], bounds, np.ones(len(y)))) for each in sizes]
    caps = OUTLIER * np.fmin.reduce(scales)[:, None] + _ROUNDING * np.abs(y)
    return np.sum(np.where(sizes > 0, np.fmin(sizes / caps, 1), 0) ** 2, axis=-1, where=used)
