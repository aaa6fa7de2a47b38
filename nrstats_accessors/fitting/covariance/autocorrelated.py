"""Errors that allow for the autocorrelation of the residuals."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.autocorrelation import (
    EFFECTIVE_COUNT,
    FEW_NEIGHBOURS,
    LAG1,
    PLACE,
    EffectiveSize,
    neighbour_correlation,
    residual_correlation_in_place,
)
from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.runs import Runs, as_column
from nrstats_accessors.engine.statistic import Answer
from nrstats_accessors.fitting.causes import NONE_INDEPENDENT
from nrstats_accessors.fitting.covariance.correction import ERROR_DOF, Correction
from nrstats_accessors.fitting.covariance.factors import determined
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.kernels.runtime import EPSILON, Array, Floats

EFFECTIVE_SIZE = {"n_eff": EFFECTIVE_COUNT, "lag1": LAG1}
_NO_REFITS = (
    "Refits take the points as independent, which would undo autocorrelation=. Use the "
    "covariance or the profile, or pass monte_carlo a function as noise."
)


@dataclass(frozen=True)
class Autocorrelated(Correction):
    """The random errors grow as if there were only `n_eff` points, by this `method`."""

    method: str

    note = "Errors allow for the autocorrelation of the residuals."
    refusals = {"bootstrap": _NO_REFITS, "monte_carlo": _NO_REFITS}
    fields = {**EFFECTIVE_SIZE, "error_dof": ERROR_DOF}
    columns = (PLACE,)

    def correct(self, recipe: Recipe, points: Points, fit: Mapping[str, Array]) -> Answer:
        residuals = points.y - recipe.model.values(points, points.start)
        pulls = residuals / (np.abs(points.sigma) * fit["scale"][:, None])
        used = points.used
        places = Runs({PLACE: as_column(points.others[PLACE][used])}, points.bounds)
        return self._inflated(fit, neighbour_correlation(pulls[used], places))

    def correct_in_place(
        self, recipe: Recipe, batch: Batch, fit: Mapping[str, Array]
    ) -> Answer | None:
        if not recipe.model.is_straight_line:
            return None
        if (measure := residual_correlation_in_place(batch.samples[0], batch.lanes)) is None:
            return None
        height, slope = fit["coefficients"].T
        return self._inflated(fit, measure(fit["centre"][:, 1], height, slope, fit["residual_std"]))

    def _inflated(self, fit: Mapping[str, Array], rho: Floats) -> Answer:
        solved, rank, factor = fit["converged"], fit["rank"], fit["cov_factor"]
        # Residuals that are only rounding have a pattern that means nothing.
        exact = fit["rms_residual"] <= EPSILON**0.5 * fit["rms_deviation"]
        if np.count_nonzero(exact):
            precise = (fit["stderr"] <= 1e3 * EPSILON * np.abs(fit["params"])).any(axis=1)
            exact &= precise | (fit["rms_residual"] == 0)
        size = EffectiveSize.of(self.method, rho, fit["n"], rank)
        n_eff = np.where(solved, np.where(exact, size.n, size.n_eff), np.nan)
        size = EffectiveSize(size.n, n_eff, np.where(solved & ~exact, size.lag1, np.nan))
        grown = determined(factor, rank) & (factor != 0)  # Zero stays zero, if growth is infinite.
        fields = {
            "cov_factor": np.where(grown, factor * size.inflation(rank)[:, None, None], factor),
            "n_eff": n_eff,
            "lag1": size.lag1,
            # With no freedom left the errors are infinite, and any t gives an infinite interval.
            "error_dof": np.where(size.dof(rank) == 0, 1, size.dof(rank)),
        }
        troubles = {FEW_NEIGHBOURS: solved & np.isnan(n_eff), NONE_INDEPENDENT: n_eff <= rank}
        return Answer(fields, troubles)
