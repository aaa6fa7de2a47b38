"""Fits whose weights depend on the fit itself: robust losses, counts and errors in x."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nrstats_accessors.fitting.counts import DevianceObjective
from nrstats_accessors.fitting.losses import HUBER, Loss, robust_scale
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import inner, linear_combination, norm, power_of_two
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.solvers.least_absolute import to_vertex
from nrstats_accessors.fitting.solvers.local_minimum import minimise
from nrstats_accessors.fitting.solvers.objective import Objective, Solution
from nrstats_accessors.fitting.solvers.residuals import residuals_of
from nrstats_accessors.fitting.solvers.svd_least_squares import cutoff, solve_linear
from nrstats_accessors.kernels.fitting.reweighting import SELF_CONSISTENT
from nrstats_accessors.kernels.runtime import EPSILON, Floats
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled

_MOST_PASSES = 500
_NEAR_A_VERTEX = 1e-4


def solve(recipe: Recipe, objective: Objective, start: Floats) -> Solution:
    """Minimise χ² with the weights as they stand, from the fit of a similar problem."""
    if objective.is_linear or not objective.free:
        return solve_linear(objective, recipe.rcond)
    return minimise(objective, start, recipe.method, warm=True)


def reweight(
    recipe: Recipe, points: Points, start: Floats, scale: Floats, loss: Loss | None, rescale: bool
) -> tuple[Solution, Floats]:
    """Refit with the weights of the last fit until they agree with the fit that they give."""
    result, scale = Solution.unsolved(start), scale.copy()
    active = np.arange(len(points))
    position, last_step, relaxation = start, np.zeros(start.shape), np.ones(len(points))
    for count in range(_MOST_PASSES):
        raise_if_cancelled()
        coefficients = np.array(points.start)
        coefficients[:, recipe.free] = position
        residual_sigma = recipe.residual_sigma(points, coefficients)
        robust_weights = 1 / scale[active, None]
        if loss is not None:
            scaled_residuals = (
                points.y - recipe.model.values(points, coefficients)
            ) / residual_sigma
            if rescale:
                # A fit that passes through some points must not count them as scatter.
                through = len(recipe.free) if count == 0 or loss.name == "absolute" else 0
                scale[active] = _scale_of(scaled_residuals, residual_sigma, points, through)
            robust_weights = (
                np.sqrt(loss.weight(scaled_residuals / scale[active, None])) / scale[active, None]
            )
        objective = recipe.objective(points, residual_sigma, robust_weights)
        solution = solve(recipe, objective, position)

        qr, step = solution.qr, solution.coefficients - position
        now, before = (linear_combination(qr.columns, m * qr.lengths) for m in (step, last_step))
        rounding = norm(objective.target) + norm(position * qr.lengths)
        tolerance = SELF_CONSISTENT
        if loss is not None and loss.name == "absolute":
            # Passes only creep along a nearly level edge, which the exact last stage runs down.
            tolerance = _NEAR_A_VERTEX * max(count / 25, 1) ** 2
        allowed = tolerance * np.sqrt(solution.chi2 / points.rows) + 16 * EPSILON * rounding
        finished = ~solution.converged | (norm(now) <= allowed)
        result.put(active[finished], solution.take(finished))
        if finished.all():
            break
        # Passes that overshoot are shortened, by the secant through the last two steps.
        secant = relaxation * inner(before, before - now) / inner(before - now, before - now)
        relaxation = np.where(secant > 0, np.clip(secant, 0.02, 1), np.minimum(2 * relaxation, 1))
        position = (position + relaxation[:, None] * step)[~finished]
        active, points = active[~finished], points.take(~finished)
        last_step, relaxation = step[~finished], relaxation[~finished]
    return result, scale


def fit_robustly(
    recipe: Recipe, first: Objective, solution: Solution, scale: Floats, rescale: bool
) -> tuple[Solution, Floats]:
    """Go from the least-squares fit, by way of a convex loss, to the loss that was asked for."""
    loss, points, position = recipe.loss, first.points, solution.coefficients
    assert loss is not None
    exact = first.is_linear and points.prior is None and not recipe.has_x_errors
    if exact and recipe.free:
        position = to_vertex(first, position, cutoff(first, recipe.rcond))
        if loss.name == "absolute":
            return replace(solution, coefficients=position, remainder=0 * position), scale
    elif not first.is_linear:
        position = _better_start(first, solution, _absolute_misfit)
    if loss.redescends and not exact:
        position = reweight(recipe, points, position, scale, HUBER, rescale)[0].coefficients
    solution, scale = reweight(recipe, points, position, scale, loss, rescale)
    if loss.name == "absolute" and points.prior is None and recipe.free:
        residual_sigma = recipe.residual_sigma(points, first.expand(solution.coefficients))
        objective = recipe.objective(points, residual_sigma, 1 / scale[:, None])
        solution.coefficients = to_vertex(objective, solution.coefficients, None)
        solution.remainder[:] = 0
    return solution, scale


def maximise_likelihood(recipe: Recipe, points: Points, rough: Solution, scale: Floats) -> Solution:
    """Descend the deviance. Where the model starts at impossible counts, reweight instead."""
    if not recipe.free:
        return rough
    deviance = deviance_of(recipe, points, scale)
    solution = solve(recipe, deviance, _better_start(deviance, rough, squared_misfit))
    failed = ~solution.converged & rough.converged
    if failed.any():
        start = rough.coefficients[failed]
        again, _ = reweight(recipe, points.take(failed), start, scale[failed], None, False)
        solution.put(failed, again)
    return solution


def deviance_of(recipe: Recipe, points: Points, scale: Floats) -> Objective:
    return DevianceObjective(recipe.model, points, recipe.free, points.used / scale[:, None])


def final_weights(
    recipe: Recipe,
    points: Points,
    coefficients: Floats,
    expected: Floats,
    scale: Floats,
    rescale: bool,
) -> tuple[Objective, Floats, Floats]:
    """The objective whose curvature gives the errors, χ² in units of the scale, and the scale."""
    residual_sigma = recipe.residual_sigma(points, coefficients, expected)
    loss, free, factor = recipe.loss, len(recipe.free), np.ones(len(points))
    if loss is not None:
        scaled_residuals = (points.y - expected) / residual_sigma
        if rescale and loss.name == "absolute":
            scale = _scale_of(scaled_residuals, residual_sigma, points, free)
        z = scaled_residuals / scale[:, None]
        factor = loss.error_factor(z, points, free)
        # A robust scale can shrink onto the few points that any model could pass through.
        fitting = np.count_nonzero(points.used & (np.abs(z) < 1e6), axis=1)
        factor[fitting <= free] = np.nan
    objective = recipe.objective(points, residual_sigma, 1 / scale[:, None])
    chi2 = objective.chi2_of(coefficients, expected)
    if loss is not None:
        objective = recipe.objective(points, residual_sigma, 1 / (scale * factor)[:, None])
    return objective, chi2, scale


def squared_misfit(objective: Objective, position: Floats) -> Floats:
    return residuals_of(objective).chi2(objective.expand(position), np.arange(len(position)))


def _absolute_misfit(objective: Objective, position: Floats) -> Floats:
    return np.abs(objective.target - objective.values(position)).sum(axis=1)


def _better_start(
    objective: Objective, rough: Solution, misfit: Callable[[Objective, Floats], Floats]
) -> Floats:
    """The rough fit, unless outliers or poor weights have left it worse than where it began."""
    starts = rough.coefficients, objective.points.start[:, objective.free]
    now, before = (misfit(objective, start) for start in starts)
    return np.where((rough.converged & np.isfinite(now) & ~(before < now))[:, None], *starts)


def _scale_of(
    scaled_residuals: Floats, residual_sigma: Floats, points: Points, through: int
) -> Floats:
    """The robust scale, which an exact fit leaves at the level of rounding rather than zero."""
    rounding = 64 * EPSILON * robust_scale(points.y / residual_sigma, points)
    fallback = EPSILON**2 * power_of_two(points.y / residual_sigma)
    return np.maximum(
        robust_scale(scaled_residuals, points, through), np.maximum(rounding, fallback)
    )
