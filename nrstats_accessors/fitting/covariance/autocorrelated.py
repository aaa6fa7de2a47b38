"""Errors that allow for the autocorrelation of the residuals."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.autocorrelation import (
    EFFECTIVE_COUNT,
    FEW_NEIGHBOURS,
    LAG1,
    Dependence,
    EffectiveSize,
)
from nrstats_accessors.engine.autocorrelation_in_place import Lines, dependence_about_lines
from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.positions import PLACE, Positions
from nrstats_accessors.engine.statistic import Answer
from nrstats_accessors.fitting.causes import NONE_INDEPENDENT
from nrstats_accessors.fitting.covariance.correction import ERROR_DOF, Correction
from nrstats_accessors.fitting.covariance.factors import determined
from nrstats_accessors.fitting.covariance.sandwich import parts_of
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.rounding import is_exact
from nrstats_accessors.kernels.runtime import Array, Floats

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
        expected = recipe.model.values(points, points.start)
        sigma = np.abs(recipe.noise.sigma(recipe.model, points, points.start, expected))
        pulls = (points.y - expected) / (sigma * fit["scale"][:, None])
        used = points.used
        positions = Positions.of(points.others[PLACE][used], points.bounds)
        dependence = Dependence.of(pulls[used], positions)
        if not positions.has_repeats:
            return self._inflated(recipe, fit, dependence)
        # A term for each member of an ensemble costs the series of their means nothing.
        basis = parts_of(recipe, points, fit).basis()
        leverage = sum(positions.squares_between(one[used]) for one in basis.swapaxes(0, 1))
        repeats = (dependence.rows_per_instant > 1) & np.isfinite(leverage)
        return self._inflated(recipe, fit, dependence, np.where(repeats, leverage, fit["rank"]))

    def correct_in_place(
        self, recipe: Recipe, batch: Batch, fit: Mapping[str, Array]
    ) -> Answer | None:
        if not recipe.model.is_straight_line:
            return None
        height, slope = fit["coefficients"].T
        lines = Lines(fit["centre"][:, 1], height, slope, fit["residual_std"])
        dependence = dependence_about_lines(batch, lines, fit["n"])
        return None if dependence is None else self._inflated(recipe, fit, dependence)

    def _inflated(
        self,
        recipe: Recipe,
        fit: Mapping[str, Array],
        dependence: Dependence,
        rank_between: Floats | None = None,
    ) -> Answer:
        solved, rank, factor = fit["converged"], fit["rank"], fit["cov_factor"]
        # Residuals that are only rounding have a pattern that means nothing.
        exact = is_exact(recipe, fit)
        size = EffectiveSize.of(
            self.method, dependence, fit["n"], rank, parameters_between=rank_between
        )
        n_eff = np.where(solved, np.where(exact, size.n, size.n_eff), np.nan)
        error_dof = np.where(solved, np.where(exact, fit["n"] - rank, size.error_dof), np.nan)
        size = EffectiveSize(size.n, n_eff, np.where(solved & ~exact, size.lag1, np.nan), error_dof)
        grown = determined(factor, rank) & (factor != 0)  # Zero stays zero, if growth is infinite.
        fields = {
            "cov_factor": np.where(grown, factor * size.inflation(rank)[:, None, None], factor),
            "n_eff": n_eff,
            "lag1": size.lag1,
            # With no freedom left the errors are infinite, and any t gives an infinite interval.
            "error_dof": np.where(error_dof == 0, 1, error_dof),
        }
        troubles = {FEW_NEIGHBOURS: solved & np.isnan(n_eff), NONE_INDEPENDENT: n_eff <= rank}
        for cause, doubtful in dependence.doubts(fit["n"]).items():
            troubles[cause] = doubtful & ~exact & (n_eff > rank)
        return Answer(fields, troubles)
