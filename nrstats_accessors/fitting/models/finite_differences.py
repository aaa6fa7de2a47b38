"""Derivatives by finite differences, with steps set by their effect on the function."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.fitting.problem_arrays import ProblemArrays, any_along_last, norm
from nrstats_accessors.kernels.fitting.differences import difference
from nrstats_accessors.kernels.runtime import EPSILON, Bools, Floats, contiguous

# Gives the values of the problems that a mask picks, at the arguments of those problems.
Evaluate = Callable[[Bools, Floats], Floats]

_FIRST_STEP = 1e-5
_LEAST_ROUNDING = 2e-11  # A longer step gains nothing, and may meet a bend that we cannot see.
_GOOD_ENOUGH = 2e-9
_MOST_TRIES = 10
_JAGGED = 1e-3
_MOSTLY_ROUNDING = 0.03
_STRETCH = 3000


@dataclass
class Derivatives(ProblemArrays):
    """Columns indexed (problem, argument, point), and for each its relative error and the step
    to use next time.
    """

    columns: Floats
    errors: Floats
    steps: Floats

    def improve(self, problems: Bools, other: "Derivatives", better: Bools) -> None:
        """Take the `better` columns of another attempt at these problems."""
        problem, column = np.nonzero(better)
        for name, array in vars(self).items():
            array[np.flatnonzero(problems)[problem], column] = getattr(other, name)[problem, column]


def first_steps(arguments: Floats) -> Floats:
    return _FIRST_STEP * np.where(arguments == 0, 1, np.abs(arguments))


def differentiate(
    evaluate: Evaluate,
    arguments: Floats,
    values: Floats,
    steps: Floats | None = None,
    limits: tuple[Floats, Floats] | None = None,
) -> Derivatives:
    """Differentiate with respect to each argument, never stepping outside the limits.

    A step's own size says nothing when the argument is zero, or is a large offset. So each
    difference measures its rounding and its bend, and is taken again if they are out of balance.
    """
    steps = first_steps(arguments) if steps is None else steps
    noise = EPSILON * norm(values)[:, None]

    def attempt(which: Bools, steps: Floats) -> Derivatives:
        room = None if limits is None else (limits[0][which], limits[1][which])
        return _attempt(evaluate, which, arguments[which], values[which], steps, room, noise[which])

    pending: Bools = np.ones(len(arguments), np.bool_)
    best = latest = _attempt(evaluate, pending, arguments, values, steps, limits, noise)
    for _ in range(_MOST_TRIES):
        growth = latest.steps / steps
        again = (latest.errors > _GOOD_ENOUGH) & ((growth > 8) | (growth < 1 / 8))
        if not again.any():
            break
        retried = again.any(axis=1)
        steps = np.where(again, latest.steps, steps)[retried]
        pending[pending] = retried
        latest = attempt(pending, steps)
        kept = best.errors[pending]
        best.improve(pending, latest, (latest.errors < kept) | np.isnan(kept))
    # An adaptive integrator makes small jumps. Unlike a slope, they shrink with a longer step.
    jagged = (best.errors > _JAGGED) & (best.errors < np.inf)
    if np.count_nonzero(jagged):
        pending = any_along_last(jagged)
        latest = attempt(pending, _STRETCH * first_steps(arguments[pending]))
        errors = best.errors[pending]
        jumps = 1.5 * norm(latest.columns) < norm(best.columns[pending])
        # Steps that shrank to avoid a jump may have ended in rounding instead.
        jumps |= (errors > _MOSTLY_ROUNDING) & (latest.errors < errors)
        best.improve(pending, latest, jagged[pending] & jumps & (latest.errors < 0.1))
    unmeasured = ~(best.errors < 0.1)
    if unmeasured.any():
        best.columns[unmeasured & ~np.isnan(best.errors)] = 0
        best.steps[unmeasured] = first_steps(arguments)[unmeasured]
    return best


def _attempt(
    evaluate: Evaluate,
    which: Bools,
    arguments: Floats,
    values: Floats,
    steps: Floats,
    limits: tuple[Floats, Floats] | None,
    noise: Floats,
) -> Derivatives:
    problems, count = arguments.shape
    steps = np.maximum(steps, 4 * EPSILON * np.abs(arguments))
    ahead, behind = steps, -steps
    if limits is not None:
        below, above = arguments - limits[0], limits[1] - arguments
        steps = np.minimum(steps, np.maximum(below, above) / 2.5)
        ahead = np.where(above < np.minimum(steps, below), -steps, steps)
        behind = np.where(np.minimum(below, above) < steps, 2 * ahead, -ahead)
    nodes = np.stack([arguments + ahead, arguments + behind], axis=-1)
    offsets = contiguous((nodes - arguments[..., None]).swapaxes(0, 1))
    columns = np.empty((problems, count, values.shape[1]))
    changes = np.empty((count, problems, 2))
    for j in range(count):
        first, second = arguments.copy(), arguments.copy()
        first[:, j], second[:, j] = nodes[:, j].T
        near, far = contiguous(evaluate(which, first)), contiguous(evaluate(which, second))
        difference(contiguous(values), near, far, offsets[j], j, columns, changes[j])
        del near, far  # Or they would add to the peak of memory, which is inside the model.

    change, bend = changes.T
    rounding = np.maximum(noise / change, EPSILON)
    truncation = (np.where(bend > 8 * noise, bend, 0) / change) ** 2
    growth = np.minimum(np.cbrt(rounding / (2 * truncation)), rounding / _LEAST_ROUNDING)
    growth = np.where(change == 0, np.where(bend <= 8 * noise, 1e5, 1e-3), growth)
    growth = np.where(np.isfinite(change), growth, 1e-3)
    # A bend that no step is short enough to avoid is a crease, where the mean slope will serve.
    truncation = np.where(truncation < 1, truncation / (1 + 20 * truncation), truncation)
    errors = np.where(change == 0, np.inf, rounding + truncation)
    errors[~np.isfinite(change)] = np.nan
    return Derivatives(columns, errors, steps * growth)


def pointwise_slope(function: Callable[[Floats], Floats], x: Floats) -> Floats:
    """The derivative of a function that acts on each value of a table by itself.

    Each point takes the step at which successive estimates agree best, so that neither a
    large offset in x nor a pole at zero spoils it.
    """
    spread = np.ptp(x, axis=-1, keepdims=True)
    size = np.where(x == 0, np.where(spread > 0, spread, 1), np.abs(x))
    middle = np.abs(function(x))
    slope, error = np.full(x.shape, np.nan), np.full(x.shape, np.inf)
    for reach in (size, np.where(spread > 0, spread, size)):
        previous = None
        for fraction in (1e-3, 1e-4, 1e-5, 1e-6):
            ahead, behind = x + fraction * reach, x - fraction * reach
            try:
                estimate = (function(ahead) - function(behind)) / (ahead - behind)
            except ValueError:  # This is how `math` says that a step has left its domain.
                continue
            if previous is not None:
                doubt = np.abs(estimate - previous) / 100 + EPSILON * middle / (ahead - behind)
                better = doubt < error
                slope[better], error[better] = estimate[better], doubt[better]
            previous = estimate
    return slope
