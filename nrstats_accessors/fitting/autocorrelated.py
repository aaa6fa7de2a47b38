"""Least-squares fits whose errors allow for the autocorrelation of their residuals."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace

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
from nrstats_accessors.engine.batch import Batch, Sample
from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import Answer, Field, Wrapper
from nrstats_accessors.fitting.causes import CAUSES, NONE_INDEPENDENT
from nrstats_accessors.fitting.covariance import determined
from nrstats_accessors.fitting.description import goodness_of_fit
from nrstats_accessors.fitting.inference.prediction import Prediction
from nrstats_accessors.fitting.line import LineFitting
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.statistic import ERROR_DOF, Fitting
from nrstats_accessors.kernels.runtime import EPSILON, Array, Floats

EFFECTIVE_SIZE = {"n_eff": EFFECTIVE_COUNT, "lag1": LAG1}


@dataclass(frozen=True)
class AutocorrelatedFitting(Wrapper):
    """The `inner` fit, of a sample that also has the column `PLACE`."""

    inner: Fitting

    @functools.cached_property
    def fields(self) -> Mapping[str, Field]:
        return {**self.inner.fields, **EFFECTIVE_SIZE, "error_dof": ERROR_DOF}

    @property
    def uses_neighbours(self) -> bool:
        return True

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        answer = self.inner.compute(runs)
        settings = {**runs.per_problem, **answer.fields, "scale": np.ones(len(runs))}
        pulls = Prediction(self.inner.recipe, ("pulls",)).apply(replace(runs, per_problem=settings))
        return self._corrected(answer, neighbour_correlation(pulls.fields["pulls"], runs))

    def fast_path(self, batch: Batch) -> Answer | None:
        (sample,) = batch.samples
        plain = Sample({name: v for name, v in sample.columns.items() if name != PLACE}, sample.cut)
        if not isinstance(self.inner, LineFitting):
            return None
        if (measure := residual_correlation_in_place(sample, batch.lanes)) is None:
            return None
        if (answer := self.inner.fast_path(Batch((plain,), batch.lanes))) is None:
            return None
        height, slope = answer.fields["coefficients"].T
        centre, scatter = answer.fields["centre"][:, 1], answer.fields["residual_std"]
        return self._corrected(answer, measure(centre, height, slope, scatter))

    def _corrected(self, answer: Answer, rho: Floats) -> Answer:
        recipe, fields = self.inner.recipe, dict(answer.fields)
        assert recipe.autocorrelation is not None
        solved, rank = fields["converged"], fields["rank"]
        size = EffectiveSize.of(recipe.autocorrelation, rho, fields["n"], rank)
        exact = _is_exact(fields)
        n_eff = np.where(solved, np.where(exact, size.n, size.n_eff), np.nan)
        size = EffectiveSize(size.n, n_eff, np.where(solved & ~exact, size.lag1, np.nan))
        fields |= _inflated(recipe, fields, size.inflation(rank))
        # With no freedom left the errors are infinite, and any t gives an infinite interval.
        error_dof = np.where(size.dof(rank) == 0, 1, size.dof(rank))
        fields |= {"n_eff": n_eff, "lag1": size.lag1, "error_dof": error_dof}
        fields |= goodness_of_fit(recipe, fields)[0]
        troubles = {FEW_NEIGHBOURS: solved & np.isnan(n_eff), NONE_INDEPENDENT: n_eff <= rank}
        for cause, troubled in troubles.items():
            unexplained = troubled & (fields["trouble"] == 0)
            fields["trouble"] = np.where(unexplained, CAUSES.index(cause) + 1, fields["trouble"])
        # Infinite errors are the right answer for a few cells of most grids, not a cause to warn.
        return Answer(fields, {**answer.troubles, FEW_NEIGHBOURS: troubles[FEW_NEIGHBOURS]})


def _is_exact(fields: Mapping[str, Array]) -> Array:
    """Whether the residuals are only rounding, whose pattern means nothing."""
    return (fields["residual_std"] == 0) | (
        (fields["r2"] == 1)
        & (fields["stderr"] <= 1e3 * EPSILON * np.abs(fields["params"])).any(axis=1)
    )


def _inflated(recipe: Recipe, fields: Mapping[str, Array], growth: Floats) -> dict[str, Array]:
    """The errors, with their random part grown. A zero stays zero, even if growth is infinite."""

    def grown(values: Floats, factor: Floats) -> Floats:
        return np.where(values == 0, 0, values * factor)

    factor, each = fields["cov_factor"], growth[:, None, None]
    found = {
        "cov_factor": np.where(determined(factor, fields["rank"]), grown(factor, each), factor)
    }
    if recipe.calibration is None:
        stderr = grown(fields["stderr"], growth[:, None])
        return found | {"cov": grown(fields["cov"], each**2), "stderr": stderr}
    random = grown(fields["cov_random"], each**2)
    cov = random + fields["cov_systematic"]
    return found | {"cov_random": random, "cov": cov, "stderr": np.sqrt(cov.diagonal(0, 1, 2))}
