"""Least absolute deviations of any model, by way of its linearisation."""

import numpy as np

from nrstats_accessors.fitting.problem_arrays import linear_combination
from nrstats_accessors.fitting.solvers.designs import LinearProblems
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.fitting.solvers.objective import Objective
from nrstats_accessors.kernels.fitting.normal_equations import PLAIN
from nrstats_accessors.kernels.runtime import Floats

_MOST_LINEARISATIONS = 12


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
    """Minimise Σ|target - amounts·edges|. The edges are orthonormal or zero."""
    problems, count, rows = edges.shape
    terms = edges.swapaxes(0, 1).reshape(count, -1)
    linear = LinearProblems.of(
        terms, PLAIN, np.arange(problems + 1) * rows, np.zeros(count, np.bool_)
    )
    return linear.to_vertex(np.empty(0), target.flatten(), np.tile(np.eye(count), (problems, 1, 1)))
