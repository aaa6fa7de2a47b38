"""Robust losses, each given by its influence ψ(z), and the scale and errors that go with them."""

from dataclasses import dataclass

import numpy as np

from ..kernels.runtime import Floats
from .points import Places
from .stacks import EPSILON, pick

TUNING = {"absolute": 1.0, "huber": 1.345, "lorentzian": 2**0.5, "andrews": 2.1, "biweight": 6.0}

_NORMAL_MEDIAN = 0.6744897501960817  # Of |z|.
_KINK = 1e-5  # Reweighting rounds off the corner of |z| over this distance.


@dataclass(frozen=True)
class Loss:
    name: str
    tuning: float

    @property
    def redescends(self) -> bool:
        """Whether far points lose their pull, which makes the answer depend on the start."""
        return self.name not in ("absolute", "huber")

    def weight(self, z: Floats) -> Floats:
        """ψ(z)/z."""
        u = np.abs(z) / self.tuning
        match self.name:
            case "absolute":
                return 1 / np.maximum(u, _KINK)
            case "huber":
                return 1 / np.maximum(u, 1)
            case "lorentzian":
                return 1 / (1 + u**2)
            case "andrews":
                return np.where(u < np.pi, np.sinc(u / np.pi), 0)
        return np.maximum(1 - u**2, 0) ** 2

    def stiffness(self, z: Floats) -> Floats:
        """ψ′(z)."""
        u = np.abs(z) / self.tuning
        match self.name:
            case "huber":
                return (u <= 1).astype(np.float64)
            case "lorentzian":
                return (2 / (1 + u**2) - 1) / (1 + u**2)
            case "andrews":
                return np.where(u < np.pi, np.cos(u), 0)
        return np.where(u < 1, (1 - u**2) * (1 - 5 * u**2), 0)

    def error_factor(self, z: Floats, at: Places, free: int) -> Floats:
        """How many times larger the errors are than those of least squares with σ = 1."""
        if self.name == "absolute":
            # 1/(2p(0)) is the width of a central share of the residuals, over twice that share.
            share = np.minimum(1.94 / np.cbrt(at.sizes), 0.8)  # Hall and Sheather's bandwidth.
            factor = _quantile(np.abs(z), at, share, skip=free) / share
        else:
            used = at.used
            power = np.mean((z * self.weight(z)) ** 2, axis=1, where=used)
            stiffness = np.mean(self.stiffness(z), axis=1, where=used)
            factor = np.where(stiffness > 0, np.sqrt(power) / stiffness, np.nan)
        return np.maximum(factor, EPSILON)


def robust_scale(residuals: Floats, at: Places, skip: int = 0) -> Floats:
    """The σ of normal residuals with this median size, leaving out the `skip` smallest."""
    return _quantile(np.abs(residuals), at, 0.5, skip) / _NORMAL_MEDIAN


def _quantile(values: Floats, at: Places, share: Floats | float, skip: int) -> Floats:
    ordered = np.sort(np.where(at.used, values, np.inf), axis=1)
    last = at.sizes - 1
    place = np.minimum(skip + share * (last - skip), last)
    below = place.astype(np.int64)
    low, high = pick(ordered, below), pick(ordered, np.minimum(below + 1, last))
    return low + (place - below) * (high - low)
