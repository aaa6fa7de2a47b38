"""Linear least squares: QR, then the SVD of R, then one refinement in twice the precision."""

import numpy as np

from ..kernels.least_squares import precise_residuals
from ..kernels.runtime import Floats
from .factors import Triangle
from .objective import Objective, Solution
from .stacks import EPSILON, combine, dense, inner, length


def solve_linear(objective: Objective, rcond: float | None) -> Solution:
    zero = np.zeros((len(objective.points), len(objective.free)))
    target = objective.target
    if len(objective.free) < len(objective.form.names):
        target = target - objective.values(zero)
    design = np.empty((len(zero), 0, target.shape[1]))
    if objective.free:
        design = objective.derivatives(zero, target).columns
    triangle = Triangle.of(design, target, 0.0)
    spectrum = triangle.spectrum(rcond=cutoff(objective, rcond))
    first = spectrum.step(spectrum.inverse)

    residuals, gradient = precisely(design, target, first)
    correction = np.nan_to_num(spectrum.step_for(gradient, spectrum.inverse), posinf=0, neginf=0)
    residuals -= combine(design, correction)
    coefficients = first + correction
    remainder, chi2 = correction - (coefficients - first), inner(residuals, residuals)
    # What refinement leaves of an exact zero would otherwise pass for a significant term.
    dust = EPSILON**1.5 * length(target)
    chi2[chi2 < dust**2] = 0
    coefficients[np.abs(coefficients) * triangle.lengths < dust[:, None]] = 0
    remainder[coefficients == 0] = 0
    return Solution(coefficients, remainder, chi2, triangle.finite, ~triangle.finite, triangle)


def cutoff(objective: Objective, rcond: float | None) -> Floats:
    """The share of the largest singular value below which the others are dropped."""
    rows = objective.points.rows
    return EPSILON * np.maximum(rows, 4) if rcond is None else np.full(rows.shape, rcond)


def precisely(design: Floats, target: Floats, solution: Floats) -> tuple[Floats, Floats]:
    """The residuals, and their product with each column, free of cancellation."""
    residuals, gradient = np.empty(target.shape), np.empty(solution.shape)
    precise_residuals(dense(design), dense(target), dense(solution), residuals, gradient)
    return residuals, gradient
