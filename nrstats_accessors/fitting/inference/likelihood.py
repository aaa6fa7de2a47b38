"""The parts of a fit's likelihood that only its data can give."""

from dataclasses import dataclass

import numpy as np
import scipy

from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import Answer, Field
from nrstats_accessors.fitting.inference.post_fit import PostFitStatistic
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import any_along_last, inner
from nrstats_accessors.fitting.routes.general import blank_fields
from nrstats_accessors.fitting.second_attempts import null_space_of_terms
from nrstats_accessors.kernels.runtime import Array

DEVIANCE = Field("deviance")
# Two usual levels, and the largest true p-value that may pass for less than each.
_MOST_PVALUES = {0.05: 0.07, 0.001: 0.0025}


@dataclass(frozen=True)
class Likelihood(PostFitStatistic):
    """With the errors as stated, ``loglik = saturated - deviance / 2``. Priors do not count."""

    title = "Likelihood"
    fields = {
        "deviance": DEVIANCE,
        "saturated": Field("log-likelihood of a curve through every point"),
        "variance": Field("sum of the variances of the points"),
        "infinite": Field("number of independent terms that are infinite", dtype=np.int64),
        "checksum": Field("checksum of y and its errors, in any order", dtype=np.int64),
    }

    @property
    def block_values(self) -> int:
        return 2**16

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        fields = blank_fields(self, len(runs))
        for problems, recipe, points, fit in self.fitted(runs):
            expected = recipe.model.values(points, points.start)
            sigma = recipe.noise.sigma(recipe.model, points, points.start, expected)
            residuals, saturated = recipe.noise.likelihood(points, expected, sigma)
            residuals = residuals * points.used
            fields["deviance"][problems] = inner(residuals, residuals)
            fields["saturated"][problems] = np.sum(saturated, axis=1, where=points.used)
            fields["variance"][problems] = np.sum(sigma**2, axis=1, where=points.used)
            if (separated := any_along_last(np.isnan(fit["params"]))).any():
                some = points.take(separated)
                _, rank = null_space_of_terms(recipe, some, some.used)
                fields["infinite"][problems[separated]] = rank - fit["rank"][separated]
            fields["checksum"][problems] = _checksum(points)
        return Answer(fields)


def is_overstated(gain: Array, dof: Array, ranks: Array, variance: Array) -> Array:
    """Whether a fall in the deviance of counts is significant only because they are so few.

    `ranks` is the sum of the two fits', and `variance` that of the simpler fit's points.
    The gain's mean exceeds `dof` by a factor, which Bartlett's expansion gives for a balanced
    design. In simulations with a few counts for each parameter, the excess is twice that, as here.
    """
    factor = 1 + ranks / (3 * variance)
    claimed, likely = scipy.special.chdtrc(dof, gain), scipy.special.chdtrc(dof, gain / factor)
    return np.any([(claimed < level) & (likely > most) for level, most in _MOST_PVALUES.items()], 0)


def _checksum(points: Points) -> Array:
    mixed = np.zeros(points.y.shape, np.uint64)
    for values in (points.y, points.sigma, points.trials):
        if values is not None:
            mixed = (mixed ^ (values + 0.0).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
            mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
            mixed ^= mixed >> np.uint64(29)
    return np.sum(mixed, axis=1, where=points.used).view(np.int64)
