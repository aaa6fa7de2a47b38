"""The plain straight line, in closed form from a mergeable summary."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.mergeable import MergeableStatistic
from nrstats_accessors.engine.statistic import INFINITE, NO_VARIATION, TOO_FEW, Answer
from nrstats_accessors.engine.summaries import COMOMENTS
from nrstats_accessors.fitting.causes import with_troubles
from nrstats_accessors.fitting.covariance.effective import EffectivePoints
from nrstats_accessors.fitting.estimate import Estimate
from nrstats_accessors.fitting.judging import cautions_of
from nrstats_accessors.fitting.models.linear import Line
from nrstats_accessors.fitting.noise.gaussian import Gaussian
from nrstats_accessors.fitting.outputs import Scatter, fields_of
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.routes.general import Fitting, runs_of
from nrstats_accessors.kernels.fitting import line
from nrstats_accessors.kernels.runtime import Array, contiguous

# What a fit in windows works out at once. They are enough for its warning.
EAGER_FIELDS = ("params",)

_FAILURES = {
    TOO_FEW: line.HAS_TOO_FEW,
    INFINITE: line.HAS_INFINITY,
    NO_VARIATION: line.HAS_NO_VARIATION,
}


@dataclass(frozen=True)
class LineFitting(MergeableStatistic, Fitting):
    summary = COMOMENTS
    second_pass_fields = ("abs_dev",)
    block_values = 2**17

    @staticmethod
    def accepts(recipe: Recipe) -> bool:
        return recipe.asks_only_for(model=[Line], noise=[Gaussian], covariance=[EffectivePoints])

    def refit(self, points: Points) -> Mapping[str, Array]:
        return self.finish(self.summary.of_runs(runs_of(self.recipe, points), False)).fields

    def finish(self, *summaries: Array) -> Answer:
        (sums,) = summaries
        n, status = sums["n"].astype(np.int64), np.empty(sums.size, np.int8)
        params, scale = np.empty((n.size, 2)), np.empty(n.size)
        count = 0 if self.wanted == EAGER_FIELDS else n.size
        shapes = (count, 2), (count, 2), (count, 2, 2), count, count, count, count
        out = line.LineDetails._make(map(np.empty, shapes))
        line.lines(contiguous(sums), self.recipe.noise.estimates_scale, status, params, scale, out)
        solved = status == line.SOLVED
        dof = (np.maximum(sums["n"] - 2, 0) * solved).astype(self.fields["dof"].dtype)
        fields = {"params": params, "n": n, "scale": scale, "dof": dof}
        troubles = {cause: status == code for cause, code in _FAILURES.items()}
        troubles |= cautions_of(self.recipe, fields, np.isnan(scale))
        if self.wanted == EAGER_FIELDS:
            return Answer(fields, troubles)
        fit = Estimate(
            params=params,
            coefficients=out.coefficients,
            centre=out.centre,
            cov_factor=out.cov_factor,
            rank=2 * solved,
            null_tolerance=np.zeros(count),
            dof=dof,
            chi2=out.chi2,
            scale=scale,
            converged=solved,
        )
        scatter = Scatter(n, out.rms_residual, out.rms_deviation, out.abs_dev)
        return with_troubles(fields_of(fit, scatter), troubles)
