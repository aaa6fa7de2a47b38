"""The plain straight line, in closed form from a mergeable summary."""

from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.mergeable import MergeableStatistic
from nrstats_accessors.engine.statistic import INFINITE, NO_VARIATION, TOO_FEW, Answer
from nrstats_accessors.engine.summaries import COMOMENTS
from nrstats_accessors.fitting.causes import first_cause
from nrstats_accessors.fitting.description import cautions_of, goodness_of_fit
from nrstats_accessors.fitting.statistic import Fitting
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
    """`Fitting`'s answer for a line with at most `sigma` and `scale_errors`."""

    summary = COMOMENTS
    second_pass_fields = ("abs_dev",)

    @property
    def block_values(self) -> int:
        return 2**17

    def finish(self, *summaries: Array) -> Answer:
        (sums,), in_full = summaries, self.wanted != EAGER_FIELDS
        n, status = sums["n"].astype(np.int64), np.empty(sums.size, np.int8)
        vectors, numbers = np.empty((4, n.size, 2)), np.empty((5, n.size))
        matrices = np.empty((2 * in_full, n.size, 2, 2))
        rescale = self.recipe.estimates_scale
        line.lines(contiguous(sums), rescale, status, vectors, matrices, numbers)
        solved = status == line.SOLVED
        fields = {"params": vectors[0], "n": n, "scale": numbers[4]}
        fields["dof"] = (n - 2) * solved
        failures = {cause: status == code for cause, code in _FAILURES.items()}
        if not in_full:
            return Answer(fields, failures | cautions_of(self.recipe, fields, np.isnan(numbers[4])))
        fields |= {"stderr": vectors[1], "coefficients": vectors[2], "centre": vectors[3]}
        fields |= {"cov": matrices[0], "cov_factor": matrices[1], "rank": 2 * solved}
        fields |= {"chi2": numbers[0], "r2": numbers[1], "residual_std": numbers[2]}
        fields |= {"abs_dev": numbers[3], "converged": solved}
        goodness, cautions = goodness_of_fit(self.recipe, fields)
        troubles = failures | cautions
        return Answer(fields | goodness | {"trouble": first_cause(troubles, n.size)}, troubles)
