"""Robust losses, each given by its influence ψ(z), and the scale and errors that go with them."""

from dataclasses import dataclass

import numpy as np

from nrstats_accessors.fitting.models.calling import BatchedFunction, Function
from nrstats_accessors.fitting.points import Abscissae
from nrstats_accessors.fitting.problem_arrays import pick
from nrstats_accessors.kernels.fitting import reweighting
from nrstats_accessors.kernels.fitting.reweighting import KINK, NORMAL_MEDIAN
from nrstats_accessors.kernels.runtime import EPSILON, Floats

TUNING = {"absolute": 1.0, "huber": 1.345, "lorentzian": 2**0.5, "andrews": 2.1, "biweight": 6.0}
TUNING["cauchy"] = TUNING["lorentzian"]

KERNEL_LOSSES = {
    "absolute": reweighting.ABSOLUTE,
    "huber": reweighting.HUBER,
    "lorentzian": reweighting.LORENTZIAN,
    "cauchy": reweighting.LORENTZIAN,
    "andrews": reweighting.ANDREWS,
    "biweight": reweighting.BIWEIGHT,
}


@dataclass(frozen=True)
class Loss:
    """One of those in `TUNING`, or else the user's own `psi`, taken as c·psi(z/c)."""

    name: str
    tuning: float
    psi: BatchedFunction | None = None

    @classmethod
    def of_function(cls, psi: Function, tuning: float) -> "Loss":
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

    @property
    def redescends(self) -> bool:
        """Whether far points lose their pull, which makes the answer depend on the start."""
        return self.name not in ("absolute", "huber")

    def weight(self, z: Floats) -> Floats:
        """ψ(z)/z."""
        if self.psi is not None:
            u = np.copysign(np.maximum(np.abs(z / self.tuning), KINK), z)
            return self._given(u) / u
        return self._influence(z)[0]

    def psi_derivative(self, z: Floats) -> Floats:
        """ψ′(z)."""
        if self.psi is not None:
            # Where ψ jumps, ψ′ is a spike, whose mean only a wide difference can find.
            step = 1.5 / np.cbrt(z.shape[-1]) / self.tuning if self._jumps() else 1e-6
            ahead, behind = (self._given(z / self.tuning + side * step) for side in (1, -1))
            return (ahead - behind) / (2 * step)
        return self._influence(z)[1]

    def _influence(self, z: Floats) -> Floats:
        found = np.empty((2, z.size))
        reweighting.influences(KERNEL_LOSSES[self.name], np.abs(z).ravel() / self.tuning, *found)
        return found.reshape(2, *z.shape)

    def _given(self, u: Floats) -> Floats:
        assert self.psi is not None
        try:
            return np.asarray(self.psi.function(u.copy()), np.float64).reshape(u.shape)
        except (TypeError, ValueError):  # It may take one number at a time.
            return np.vectorize(self.psi.function, [np.float64])(u)

    def _jumps(self) -> bool:
        values = self._given(np.linspace(-10, 10, 4000))
        return bool(np.abs(np.diff(values)).max() > 0.1 * np.abs(values).max())

    def error_factor(self, z: Floats, at: Abscissae, free: int) -> Floats:
        """How many times larger the errors are than those of least squares with σ = 1."""
        if self.name == "absolute":
            # 1/(2p(0)) is the width of a central share of the residuals, over twice that share.
            share = np.minimum(1.94 / np.cbrt(at.sizes), 0.8)  # Hall and Sheather's bandwidth.
            factor = _quantile(np.abs(z), at, share, skip=free) / share
        else:
            used = at.used
            power = np.mean((z * self.weight(z)) ** 2, axis=1, where=used)
            psi_derivative = np.mean(self.psi_derivative(z), axis=1, where=used)
            factor = np.where(psi_derivative > 0, np.sqrt(power) / psi_derivative, np.nan)
        return np.maximum(factor, EPSILON)


HUBER = Loss("huber", TUNING["huber"])


def robust_scale(residuals: Floats, at: Abscissae, skip: int = 0) -> Floats:
    """The σ of normal residuals with this median size, leaving out the `skip` smallest."""
    return _quantile(np.abs(residuals), at, 0.5, skip) / NORMAL_MEDIAN


def _quantile(values: Floats, at: Abscissae, share: Floats | float, skip: int) -> Floats:
    ordered = np.sort(np.where(at.used, values, np.inf), axis=1)
    last = at.sizes - 1
    place = np.minimum(skip + share * (last - skip), last)
    below = place.astype(np.int64)
    low, high = pick(ordered, below), pick(ordered, np.minimum(below + 1, last))
    return low + (place - below) * (high - low)
