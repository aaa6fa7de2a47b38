"""Least absolute deviations, exactly.

The optimum of a linear model passes through as many points as it has coefficients. From one
such vertex, letting go of one point moves the fit along an edge, on which the best place is a
weighted median. When no edge leads down, the vertex is the optimum.
"""

import numpy as np

from ..kernels.runtime import Floats, Ints
from ..kernels.threads import stop_if_abandoned
from .factors import Triangle
from .objective import Objective
from .stacks import along, anywhere, combine, pick

_MOST_LINEARISATIONS = 12
_MOST_PIVOTS_PER_COLUMN = 200


def to_vertex(objective: Objective, start: Floats, rcond: Floats | None) -> Floats:
    """Improve on the start by solving the linearised problem, for as long as that helps."""
    position, values = start.copy(), objective.values(start)
    for _ in range(2 if objective.is_linear else _MOST_LINEARISATIONS):
        residuals = objective.target - values
        found = objective.derivatives(position, values)
        root = Triangle.of(found.columns, residuals, found.errors).spectrum(rcond=rcond).root
        trial = position + combine(root, _least_absolute(root @ found.columns, residuals))
        trial = objective.within_limits(trial)
        trial_values = objective.values(trial)
        better = np.abs(objective.target - trial_values).sum(1) < np.abs(residuals).sum(1)
        if not better.any():
            break
        position[better], values[better] = trial[better], trial_values[better]
    return position


def _least_absolute(edges: Floats, target: Floats) -> Floats:
    """Minimise Σ|target - amounts·edges|. The edges are orthonormal or zero, and are used up."""
    problems, count, rows = edges.shape
    # With ties, a vertex can have no edge down and yet not be the optimum. A jitter ends ties.
    jitter = np.sin(np.arange(1.0, rows + 1) ** 2)
    residuals = target + 1e-10 * np.abs(target).mean(axis=1, keepdims=True) * jitter
    moves = np.tile(np.eye(count), (problems, 1, 1))
    held = np.zeros((problems, count), np.int64)

    def slide(which: Ints, edge: Ints) -> None:
        """Go to the lowest place on one edge, and hold the point that is met there."""
        line, each = edges[which, edge], np.arange(which.size)
        places = np.where(line != 0, residuals[which] / line, np.inf)
        order = np.argsort(places, axis=1)
        weight = np.take_along_axis(np.abs(line), order, axis=1).cumsum(axis=1)
        met = held[which, edge] = pick(order, (weight >= weight[:, -1:] / 2).argmax(axis=1))
        pivot = pick(line, met)[:, None]
        line, move = line / pivot, moves[which, edge] / pivot
        shares = edges[which, :, met]
        shares[each, edge] -= 1
        residuals[which] -= residuals[which, met, None] * line
        edges[which] -= shares[..., None] * line[:, None]
        moves[which] -= shares[..., None] * move[:, None]

    real = anywhere(edges != 0)
    for k in range(count):
        which = np.flatnonzero(real[:, k])
        slide(which, np.full(which.size, k))
    which = np.arange(problems)
    for _ in range(_MOST_PIVOTS_PER_COLUMN * count):
        stop_if_abandoned()
        signs = np.sign(residuals[which])
        problem, edge = np.nonzero(real[which])
        signs[problem, held[which[problem], edge]] = 0
        pull = np.abs(along(edges[which], signs))
        descends = pull.max(axis=1) > 1 + 1e-9
        which = which[descends]
        if not which.size:
            break
        slide(which, pull.argmax(axis=1)[descends])
    return combine(moves, real * np.take_along_axis(target, held, axis=1))
