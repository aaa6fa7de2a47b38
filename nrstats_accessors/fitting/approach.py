"""A cheap way towards the minimum, for problems on which plain Gauss-Newton steps work.

It settles nothing: the careful search still decides where the minimum is, and what its errors are.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..kernels.descent import normal_step
from ..kernels.runtime import Floats, Ints
from ..kernels.threads import stop_if_abandoned
from .objective import Objective
from .stacks import EPSILON, Stack, anywhere, dense, length

_MOST_STEPS = 12
_FORWARD_STEP = 3e-8
_LEAST_PIVOT = 1e-6  # The normal equations lose as many digits as this has zeros.
_LEAST_FALL = 0.5  # Of the fall in χ² that a step promised.


@dataclass
class Approach(Stack):
    """Where to search from, and the sizes of which difference steps should be a small part.

    `gap` is the part of the residuals that the last step removed, or zero if none was taken.
    """

    position: Floats
    sizes: Floats
    gap: Floats

    @classmethod
    def none(cls, start: Floats) -> "Approach":
        return cls(start.copy(), np.where(start == 0, 1, np.abs(start)), np.zeros(len(start)))


@dataclass
class _Run(Stack):
    """The problems still under way, each with its last step and the χ² from which it was taken.

    `share` is how much of that step still stands.
    """

    problems: Ints
    objective: Objective
    here: Approach
    step: Floats
    chi2: Floats
    share: Floats


def approach(objective: Objective, start: Floats, tolerance: float) -> Approach:
    """Stop two steps short of `tolerance`, in standard errors. Hard problems keep their start."""
    result, count = Approach.none(start), len(start)
    no_step = np.zeros(start.shape), np.full(count, np.inf), np.ones(count)
    run = _Run(np.arange(count), objective, Approach.none(start), *no_step)
    if (limits := objective.limits) is not None:
        run = run.take(~anywhere(np.isfinite(np.hstack(limits))))
    # A bold step may leave the model's domain. Any other fault will recur in the careful search.
    with suppress(Exception):
        for remaining in reversed(range(_MOST_STEPS)):
            if not run.problems.size:
                break
            stop_if_abandoned()
            run = _step(run, tolerance if remaining else np.inf, result)
    return result


def _step(run: _Run, tolerance: float, out: Approach) -> _Run:
    """Take one step, write down the problems that are near enough, and drop the hard ones."""
    objective, position = run.objective, run.here.position
    values = dense(objective.values(position))
    columns, units = _rises(objective, run.here, values)
    step, lengths = np.empty((2, *position.shape))
    summary = np.empty((4, len(position)))
    normal_step(columns, values, dense(objective.target), step, lengths, summary)
    chi2, gap, height, pivot = summary
    step, lengths = step * units, lengths / np.abs(units)

    extent = length(position * lengths)
    rounding = EPSILON * (4 * height + extent)
    promised = run.share * (2 - run.share) * run.here.gap**2
    kept = run.chi2 - chi2 >= _LEAST_FALL * promised - 4 * rounding * np.sqrt(chi2)
    sound = kept & (pivot > _LEAST_PIVOT) & (length(step * lengths) <= extent)
    scatter = np.sqrt(chi2 / np.maximum(objective.points.rows - len(objective.free), 1))
    rate = np.fmin(gap / run.here.gap, 1)
    # Once progress slows, one-sided differences may have shown all that they can.
    enough = (gap * rate**2 <= tolerance * scatter) | (rate > 0.5)
    near = sound & ((enough & (gap <= 0.1 * scatter)) | (gap <= 1e4 * rounding))

    # A parameter that is near zero still needs a step that shows above the model's rounding.
    sizes = np.maximum(np.abs(position + step), 0.1 * height[:, None] / lengths)
    ahead = replace(
        run,
        here=Approach(position + step, sizes, gap),
        step=step,
        chi2=chi2,
        share=np.ones(len(gap)),
    )
    # A whole step that overshot gets a second chance, at half its length.
    overshot = ~sound & (run.share == 1) & (run.here.gap > 0)
    if overshot.any():
        back = run.here.take(overshot)
        back.position = back.position - run.step[overshot] / 2
        ahead.here.put(overshot, back)
        ahead.chi2[overshot], ahead.share[overshot] = run.chi2[overshot], 0.5
    if near.any():
        out.put(run.problems[near], ahead.here.take(near))
    return ahead.take((sound & ~near) | overshot)


def _rises(objective: Objective, here: Approach, values: Floats) -> tuple[Floats, Floats]:
    """How the values change along each parameter, and for how long a move."""
    position = here.position
    if objective.has_gradient:
        return dense(objective.derivatives(position, values).columns), np.ones(position.shape)
    ahead = position + _FORWARD_STEP * here.sizes
    columns = np.empty((*position.shape, values.shape[1]))
    for j in range(position.shape[1]):
        moved = position.copy()
        moved[:, j] = ahead[:, j]
        np.subtract(objective.values(moved), values, out=columns[:, j])
    return columns, ahead - position
