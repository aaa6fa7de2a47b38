"""Linear least squares: QR, then the SVD of R, then one refinement in twice the precision."""

import numpy as np

from nrstats_accessors.fitting.problem_arrays import inner, linear_combination, norm
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.fitting.solvers.objective import Objective, Solution
from nrstats_accessors.kernels.fitting.least_squares import precise_residuals
from nrstats_accessors.kernels.runtime import EPSILON, Floats, contiguous


def solve_linear(objective: Objective, rcond: float | None) -> Solution:
    zero = np.zeros((len(objective.points), len(objective.free)))
    target = objective.target
    if len(objective.free) < len(objective.model.names):
        target = target - objective.values(zero)
    design = np.empty((len(zero), 0, target.shape[1]))
    if objective.free:
        design = objective.derivatives(zero, target).columns
    qr = QR.of(design, target, 0.0)
    svd = qr.svd(rcond=cutoff(objective, rcond))
    first = svd.step(svd.inverse)

    residuals, gradient = _compensated_residuals(design, target, first)
    correction = np.nan_to_num(svd.step_for(gradient, svd.inverse), posinf=0, neginf=0)
    residuals -= linear_combination(design, correction)
    coefficients = first + correction
    remainder, chi2 = correction - (coefficients - first), inner(residuals, residuals)
    # What refinement leaves of an exact zero would otherwise pass for a significant term.
    rounding = EPSILON**1.5 * norm(target)
    chi2[chi2 < rounding**2] = 0
    coefficients[np.abs(coefficients) * qr.lengths < rounding[:, None]] = 0
    remainder[coefficients == 0] = 0
    return Solution(coefficients, remainder, chi2, qr.finite, qr)


def cutoff(objective: Objective, rcond: float | None) -> Floats:
    """The share of the largest singular value below which the others are dropped."""
    rows = objective.points.rows
    return EPSILON * np.maximum(rows, 4) if rcond is None else np.full(rows.shape, rcond)


def _compensated_residuals(
    design: Floats, target: Floats, solution: Floats
) -> tuple[Floats, Floats]:
    """The residuals, and their product with each column, free of cancellation."""
    residuals, gradient = np.empty(target.shape), np.empty(solution.shape)
    precise_residuals(
        contiguous(design), contiguous(target), contiguous(solution), residuals, gradient
    )
    return residuals, gradient
