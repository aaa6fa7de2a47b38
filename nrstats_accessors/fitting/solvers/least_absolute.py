"""Least absolute deviations, exactly.

The optimum of a linear model passes through as many points as it has coefficients. From one
such vertex, letting go of one point moves the fit along an edge, on which the best place is a
weighted median. When no edge leads down, the vertex is the optimum.
"""

import numpy as np

from nrstats_accessors.fitting.batched import any_along_last, linear_combination, pick, project
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.fitting.solvers.objective import Objective
from nrstats_accessors.kernels.runtime import Floats, Ints
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled

_MOST_LINEARISATIONS = 12
_MOST_PIVOTS_PER_COLUMN = 200


def to_vertex(objective: Objective, start: Floats, rcond: Floats | None) -> Floats:
    """Improve on the start by solving the linearised problem, for as long as that helps."""
    position, values = start.copy(), objective.values(start)
    for _ in range(2 if objective.is_linear else _MOST_LINEARISATIONS):
        residuals = objective.target - values
        found = objective.derivatives(position, values)
        cov_factor = QR.of(found.columns, residuals, found.errors).svd(rcond=rcond).cov_factor
        trial = position + linear_combination(
            cov_factor, _least_absolute(cov_factor @ found.columns, residuals)
        )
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
    edge_steps = np.tile(np.eye(count), (problems, 1, 1))
    held = np.zeros((problems, count), np.int64)

    def slide(which: Ints, edge: Ints) -> None:
        """Go to the lowest place on one edge, and hold the point that is met there."""
        line, each = edges[which, edge], np.arange(which.size)
        places = np.where(line != 0, residuals[which] / line, np.inf)
        order = np.argsort(places, axis=1)
        weight = np.take_along_axis(np.abs(line), order, axis=1).cumsum(axis=1)
        met = held[which, edge] = pick(order, (weight >= weight[:, -1:] / 2).argmax(axis=1))
        pivot = pick(line, met)[:, None]
        line, edge_step = line / pivot, edge_steps[which, edge] / pivot
        shares = edges[which, :, met]
        shares[each, edge] -= 1
        residuals[which] -= residuals[which, met, None] * line
        edges[which] -= shares[..., None] * line[:, None]
        edge_steps[which] -= shares[..., None] * edge_step[:, None]

    real = any_along_last(edges != 0)
    for k in range(count):
        which = np.flatnonzero(real[:, k])
        slide(which, np.full(which.size, k))
    which = np.arange(problems)
    for _ in range(_MOST_PIVOTS_PER_COLUMN * count):
        raise_if_cancelled()
        signs = np.sign(residuals[which])
        problem, edge = np.nonzero(real[which])
        signs[problem, held[which[problem], edge]] = 0
        pull = np.abs(project(edges[which], signs))
        descends = pull.max(axis=1) > 1 + 1e-9
        which = which[descends]
        if not which.size:
            break
        slide(which, pull.argmax(axis=1)[descends])
    return linear_combination(edge_steps, real * np.take_along_axis(target, held, axis=1))
