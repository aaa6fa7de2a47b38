"""The parts of a fit's likelihood that only its data can give."""

from dataclasses import dataclass

import numpy as np
import scipy

from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import Answer, Field
from nrstats_accessors.fitting.counts import deviance_residuals
from nrstats_accessors.fitting.inference.post_fit import PostFitStatistic
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import inner
from nrstats_accessors.fitting.solvers.objective import Objective
from nrstats_accessors.fitting.statistic import blank_fields
from nrstats_accessors.kernels.runtime import Array, Floats

DEVIANCE = Field("deviance")


@dataclass(frozen=True)
class Likelihood(PostFitStatistic):
    """With the errors as stated, ``loglik = saturated - deviance / 2``. Priors do not count."""

    title = "Likelihood"
    fields = {
        "deviance": DEVIANCE,
        "saturated": Field("log-likelihood of a curve through every point"),
        "checksum": Field("checksum of y and its errors, in any order", dtype=np.int64),
    }

    @property
    def block_values(self) -> int:
        return 2**16

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        fields = blank_fields(self, len(runs))
        for problems, recipe, points, _ in self.fitted(runs):
            expected = recipe.model.values(points, points.start)
            if recipe.counts:
                most = np.inf if points.trials is None else points.trials
                residuals = deviance_residuals(points, np.clip(expected, 0, most)) * points.used
                saturated = _saturated_counts(points)
            else:
                sigma = np.abs(recipe.residual_sigma(points, points.start))
                whiten = Objective(recipe.model, points, recipe.free, points.used / sigma).whiten
                residuals = whiten(points.y - expected)
                if points.correlation is not None:
                    sigma = sigma * points.correlation.factor.diagonal()
                saturated = -np.log(np.sqrt(2 * np.pi) * sigma)
            fields["deviance"][problems] = inner(residuals, residuals)
            fields["saturated"][problems] = np.sum(saturated, axis=1, where=points.used)
            fields["checksum"][problems] = _checksum(points)
        return Answer(fields)


def _saturated_counts(points: Points) -> Floats:
    def poisson(count: Floats) -> Floats:
        return scipy.special.xlogy(count, count) - count - scipy.special.gammaln(count + 1)

    if points.trials is None:
        return poisson(points.y)
    return poisson(points.y) + poisson(points.trials - points.y) - poisson(points.trials)


def _checksum(points: Points) -> Array:
    mixed = np.zeros(points.y.shape, np.uint64)
    for values in (points.y, points.sigma, points.trials):
        if values is not None:
            mixed = (mixed ^ (values + 0.0).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
            mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
            mixed ^= mixed >> np.uint64(29)
    return np.sum(mixed, axis=1, where=points.used).view(np.int64)
