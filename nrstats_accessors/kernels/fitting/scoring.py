"""Fisher scoring for Poisson and logistic regression."""

import math
from typing import NamedTuple

import numpy as np

from nrstats_accessors.kernels.fitting.least_absolute import FINISHED
from nrstats_accessors.kernels.fitting.linear_fits import Designs, Solutions, design_of
from nrstats_accessors.kernels.fitting.normal_equations import (
    add_columns,
    add_multiple,
    least_squares_step,
)
from nrstats_accessors.kernels.runtime import Floats, Ints, allocation_free_kernel, work

_SETTLED = 1e-7  # The last change in any point's sum of terms. The next would be its square.
_MOST_PASSES = 30


class Scoring(NamedTuple):
    """Each row's sum of terms, now and a pass ago; its working residual, and its variance."""

    totals: Floats
    before: Floats
    residuals: Floats
    variances: Floats
    passes: Ints


@allocation_free_kernel
def _expectation(total: float, y: float, trials: float) -> tuple[float, float]:
    """A count less its expected value, and its variance. With no trials it is Poisson."""
    if trials == 0:
        expected = math.exp(total)
        return y - expected, expected
    odds = math.exp(-abs(total))
    rarer = trials * odds / (1 + odds)  # A share near one has lost its digits, but this has not.
    return (y - trials) + rarer if total > 0 else y - rarer, rarer / (1 + odds)


@work(lambda y, out: 30 * y.size * out.coefficients.shape[1])
@allocation_free_kernel
def score_counts(
    designs: Designs, y: Floats, trials: Floats, state: Scoring, budget: int, out: Solutions
) -> bool:
    """Logistic regression if there are `trials`. False if the budget of rows ran out."""
    totals, before, residuals, variances, passes = state
    coefficients, steps, factors = out
    for p in range(passes.size):
        design = design_of(designs, p)
        while passes[p] != FINISHED:
            change = 0.0
            for i in range(design.first, design.last):
                n = trials[i] if trials.size else 0.0
                if passes[p] == 0:  # The first pass takes its weights from the counts.
                    before[i] = math.log((y[i] + 0.5) / (n - y[i] + 0.5 if n else 1.0))
                else:
                    change, before[i] = max(change, abs(totals[i] - before[i])), totals[i]
                missed, variance = _expectation(before[i], y[i], n)
                variances[i] = max(variance, 1e-300)
                residuals[i] = (before[i] - totals[i]) + missed / variances[i]
            step = steps[p]
            moved = least_squares_step(design, variances, residuals, designs.work, factors[p], step)
            if not moved < np.inf or passes[p] > _MOST_PASSES:
                coefficients[p, 0], passes[p] = np.nan, FINISHED
            elif passes[p] > 1 and change < _SETTLED:
                passes[p] = FINISHED
            else:
                add_columns(design, step, 1.0, totals)
                add_multiple(coefficients[p], 1.0, step)
                passes[p], budget = passes[p] + 1, budget - (design.last - design.first)
                if budget < 0:
                    return False
    return True
