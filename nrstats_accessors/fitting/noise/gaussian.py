"""Normal errors in y."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.fitting.noise.base import Noise, UnitNoise
from nrstats_accessors.fitting.points import CholeskyFactor, Points
from nrstats_accessors.kernels.runtime import Floats


@dataclass(frozen=True)
class Gaussian(Noise):
    """Independent from point to point."""


@dataclass(frozen=True, kw_only=True)
class Correlated(Noise):
    """With a known `correlation` between all the rows, which the column "row" numbers."""

    correlation: Floats

    refusals = {"bootstrap": "Correlated rows cannot be resampled one by one. Use Monte Carlo."}

    def complete(self, points: Points, tables: Mapping[str, Floats]) -> None:
        if "row" in tables:
            rows = tables["row"][0].astype(np.int64)
            factor = np.linalg.cholesky(self.correlation[np.ix_(rows, rows)])
            points.correlation = CholeskyFactor(factor)

    def likelihood(self, points: Points, expected: Floats, sigma: Floats) -> tuple[Floats, Floats]:
        assert points.correlation is not None
        residuals, best = super().likelihood(points, expected, sigma)
        diagonal = points.correlation.factor.diagonal()
        return points.correlation.decorrelate(residuals), best - np.log(diagonal)

    def draw_y(
        self, rng: np.random.Generator, points: Points, truth: Floats, unit_noise: UnitNoise
    ) -> Floats:
        assert points.correlation is not None
        return truth + points.sigma * (unit_noise() @ points.correlation.factor.T)
