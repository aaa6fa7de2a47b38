"""The general mechanism behind a fit: weight, solve, reweight, confirm, and find the errors."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nrstats_accessors.fitting.covariance.classical import Robust
from nrstats_accessors.fitting.covariance.factors import cov_factor_of, determined
from nrstats_accessors.fitting.estimate import PointsEstimate
from nrstats_accessors.fitting.far_outliers import resisting_far_outliers
from nrstats_accessors.fitting.losses import HUBER, capped_misfits, pools_of, robust_scales
from nrstats_accessors.fitting.models.linear import Linear
from nrstats_accessors.fitting.noise.counts import NEGLIGIBLE_COUNT
from nrstats_accessors.fitting.parameters import with_floors
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import changed, linear_combination, norm, power_of_two
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.solvers.confirmation import confirm
from nrstats_accessors.fitting.solvers.errors_in_variables import accepts_line, fit_line_by_angle
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.fitting.solvers.least_absolute import to_vertex
from nrstats_accessors.fitting.solvers.linked import descend_deviance
from nrstats_accessors.fitting.solvers.multistart import Multistart
from nrstats_accessors.fitting.solvers.objective import Objective, Solution
from nrstats_accessors.fitting.solvers.residuals import residuals_of
from nrstats_accessors.fitting.solvers.reweighting import SeparateFits, least_scales, solve
from nrstats_accessors.fitting.solvers.svd_least_squares import cutoff, solve_linear
from nrstats_accessors.kernels.runtime import Floats, Ints

LEAST_SCATTER = 1e-12  # As a share of y, where a prior must be weighed against an exact fit.
_FAR_FROM_FIT = 1e6  # In scales.
_EXACT_RCOND = 1e-10  # Directions that a larger one drops still move the model.


def estimate(recipe: Recipe, points: Points) -> PointsEstimate:
    """Fit a block of problems whose data are finite."""
    if recipe.loss is not None:
        return resisting_far_outliers(lambda parts: [_with_scale(*parts[0])], [(recipe, points)])[0]
    fit, floors = _with_scale(recipe, points), recipe.model.nonnegative
    if recipe.noise.of_counts and floors:
        # Empty tails pull a background below zero, where there is no likelihood.
        negative = (fit.coefficients[:, floors] < 0).any(axis=1)
        failed = ~fit.converged | (negative & (fit.expected.min(axis=1) < NEGLIGIBLE_COUNT))
        if failed.any():
            again = with_floors(points.take(failed), floors, np.array(True))
            inside = np.minimum(again.low + np.abs(again.start), again.high)
            outside = (again.start < again.low) & np.isin(range(inside.shape[1]), recipe.free)
            again.start, again.other_starts = np.where(outside, inside, again.start), None
            fit = fit.merged(failed, _with_scale(recipe, again))
    return fit


def _with_scale(recipe: Recipe, points: Points) -> PointsEstimate:
    noise = recipe.noise
    if not noise.estimates_scale:
        return _estimate(recipe, points, np.ones(len(points)), rescale=False)
    # Any scale gives the same fit. This one keeps squares in range, whatever the units.
    unit = power_of_two(points.y / noise.first_sigma(points) if noise.is_stated else points.y)
    if points.prior is None:
        return _estimate(recipe, points, unit, rescale=True)
    alone = _estimate(replace(recipe, priors=()), replace(points, prior=None), unit, rescale=True)
    known = alone.converged & np.isfinite(alone.scale)
    scale = np.where(known, np.maximum(alone.scale, LEAST_SCATTER * unit), unit)
    both = _estimate(recipe, points, scale, rescale=False)
    both.converged &= known
    return both


def _estimate(recipe: Recipe, points: Points, unit: Floats, rescale: bool) -> PointsEstimate:
    if accepts_line(recipe):
        return fit_line_by_angle(recipe.model, points, rescale)
    model, noise, scale = recipe.model, recipe.noise, unit
    objective = Objective.of(
        model, points, recipe.free, noise.first_sigma(points), 1 / unit[:, None]
    )
    solution = _first_solution(recipe, objective, unit)
    started = ~np.isnan(solution.chi2)
    reweights = recipe.loss is not None or noise.follows_fit
    if reweights and recipe.free:
        suited = noise.suited_to(model, points, objective.expand(solution.coefficients))
        refine = _follow_noise if recipe.loss is None else _fit_robustly
        recipe = changed(recipe, noise=suited)
        solution, scale = refine(recipe, objective, solution, unit, rescale)
    coefficients = objective.expand(solution.coefficients)
    found = confirm(objective, solution, same_chi2=not reweights)

    chi2, qr = found.chi2, solution.qr
    if reweights:
        del objective  # Its weights and target are as large as the data.
        objective, chi2, scale = _final_weights(
            recipe, points, coefficients, found.expected, scale, rescale
        )
        qr = _factorised(objective, solution.coefficients)
    cov_factor, rank, null_tolerance = cov_factor_of(objective, qr, recipe.rcond)
    dof, chi2_as_stated = points.rows - rank, chi2 * scale**2
    if rescale and recipe.loss is None:
        factor = np.sqrt(chi2 / np.where(dof > 0, dof, np.nan))
        scaled = determined(cov_factor, rank)
        if recipe.fixed:
            scaled = scaled & np.isin(range(cov_factor.shape[1]), recipe.free)
        np.multiply(cov_factor, factor[:, None, None], out=cov_factor, where=scaled)
        scale = scale * factor
    fit = PointsEstimate(
        params=params_of(recipe, points.centre, coefficients, solution.remainder, cov_factor, rank),
        coefficients=coefficients,
        centre=points.centre,
        cov_factor=cov_factor,
        rank=rank,
        null_tolerance=null_tolerance,
        dof=dof,
        chi2=chi2_as_stated,
        scale=scale,
        converged=solution.converged & found.agrees,
        expected=found.expected,
        started=started,
    )
    if found.redo is None:
        return fit
    plainly = changed(recipe, model=found.plain, noise=noise)
    again = _estimate(plainly, points.take(found.redo), unit[found.redo], rescale)
    return fit.merged(found.redo, again)


def _first_solution(recipe: Recipe, objective: Objective, scale: Floats) -> Solution:
    if objective.is_linear or not objective.free:
        return solve_linear(objective, recipe.rcond)
    if recipe.model.link:
        return descend_deviance(recipe, objective.points, scale)
    multistart = Multistart(objective, recipe.method, robust=recipe.loss is not None)
    if recipe.starts is None:
        multistart.search()
    else:
        multistart.spread(recipe.starts - 1)
    multistart.make_canonical()
    return multistart.best


def _follow_noise(
    recipe: Recipe, first: Objective, rough: Solution, scale: Floats, rescale: bool
) -> tuple[Solution, Floats]:
    """Descend the noise's own objective. Where it has none, or that fails, reweight."""
    model, noise, points = recipe.model, recipe.noise, first.points
    solution, pending = rough, rough.converged if model.link else np.ones(len(points), np.bool_)
    if not noise.needs_reweighting:
        if model.link:  # The first solution descended the deviance already.
            return rough, scale
        sigma = noise.first_sigma(points)
        objective = noise.objective(model, points, recipe.free, sigma, 1 / scale[:, None])
        solution = solve(recipe, objective, _better_start(objective, rough, _squared_misfits))
        pending = ~solution.converged & rough.converged
    if pending.any():
        fits = SeparateFits(
            recipe, points.take(pending), rough.coefficients[pending], scale[pending]
        )
        solution.put(pending, fits.reweight(None, rescale=False))
    return solution, scale


def _fit_robustly(
    recipe: Recipe, first: Objective, rough: Solution, scale: Floats, rescale: bool
) -> tuple[Solution, Floats]:
    """Go from the least-squares fit, by way of a convex loss, to the loss that was asked for."""
    loss, points, position = recipe.loss, first.points, rough.coefficients
    assert loss is not None
    if first.is_linear and points.prior is None and not recipe.noise.follows_fit:
        position = to_vertex(first, position, cutoff(first, recipe.rcond))
        if loss.name == "absolute":
            return replace(rough, coefficients=position, remainder=0 * position), scale
    else:
        if not first.is_linear:
            position = _better_start(first, rough, _robust_misfits)
        if loss.redescends:
            convex = SeparateFits(recipe, points, position, scale)
            position = convex.reweight(HUBER, rescale).coefficients
    fits = SeparateFits(recipe, points, position, scale)
    solution = fits.reweight(loss, rescale)
    if loss.name == "absolute" and points.prior is None:
        model, noise, every = recipe.model, recipe.noise, first.expand(solution.coefficients)
        sigma = noise.sigma(model, points, every, model.values(points, every))
        objective = noise.least_squares(model, points, recipe.free, sigma, 1 / fits.scale[:, None])
        solution.coefficients = to_vertex(objective, solution.coefficients, None)
        solution.remainder[:] = 0
    return solution, fits.scale


def _final_weights(
    recipe: Recipe, points: Points, every: Floats, expected: Floats, scale: Floats, rescale: bool
) -> tuple[Objective, Floats, Floats]:
    """The objective whose curvature gives the errors, χ² in units of the scale, and the scale."""
    model, noise, loss, free = recipe.model, recipe.noise, recipe.loss, len(recipe.free)
    sigma, factor = noise.sigma(model, points, every, expected), np.ones(1)
    if loss is not None:
        residuals = (points.y - expected) / sigma
        pools = pools_of(residuals[points.used], points.bounds, scale.copy())
        if rescale and (loss.name == "absolute" or not free):
            least = least_scales((points.y / sigma)[points.used], points.bounds)
            pools.scales[:] = np.maximum(robust_scales(pools, skip=free), least)
        scale = pools.scales
        # A robust scale can shrink onto the few points that any model could pass through.
        near = points.used & (np.abs(residuals) < _FAR_FROM_FIT * scale[:, None])
        factor = np.where(near.sum(axis=1) > free, Robust.factors(loss, pools, free), np.nan)
    objective = noise.least_squares(model, points, recipe.free, sigma, 1 / scale[:, None])
    chi2 = objective.chi2_of(every, expected)
    if loss is not None:
        weights = 1 / (scale * factor)[:, None]
        objective = noise.least_squares(model, points, recipe.free, sigma, weights)
    return objective, chi2, scale


def _factorised(objective: Objective, position: Floats) -> QR:
    if objective.runs_on_tape and objective.free:
        every, owners = objective.expand(position), np.arange(len(position))
        return QR.unpacked(residuals_of(objective).linearise(every, owners)[1])
    values = objective.values(position)
    found = objective.derivatives(position, values)
    return QR.of(found.columns, objective.target - values, found.errors)


def _squared_misfits(objective: Objective, *positions: Floats) -> Floats:
    residuals, owners = residuals_of(objective), np.arange(len(objective.points))
    return np.array([residuals.chi2(objective.expand(each), owners) for each in positions])


def _robust_misfits(objective: Objective, *positions: Floats) -> Floats:
    width = objective.points.y.shape[1]
    values = np.array([objective.values(each)[:, :width] for each in positions])
    return capped_misfits(objective.target[:, :width], values, objective.points)


def _better_start(objective: Objective, rough: Solution, misfits: Callable[..., Floats]) -> Floats:
    """The rough fit, unless outliers or poor weights have left it worse than where it began."""
    starts = rough.coefficients, objective.points.start[:, objective.free]
    now, before = misfits(objective, *starts)
    return np.where((rough.converged & np.isfinite(now) & ~(before < now))[:, None], *starts)


def params_of(
    recipe: Recipe,
    centre: Floats,
    coefficients: Floats,
    free_remainder: Floats | float,
    cov_factor: Floats,
    rank: Ints,
) -> Floats:
    """Convert the coefficients. Of equally good linear fits, take the one of least norm."""
    model = recipe.model
    if not isinstance(model, Linear):
        return coefficients
    remainder = np.zeros(coefficients.shape)
    remainder[:, recipe.free] = free_remainder
    params = model.to_params(centre, coefficients[:, None], remainder)[:, 0]
    deficient = (rank < len(recipe.free)) & np.isfinite(params).all(axis=1)
    if deficient.any() and (recipe.rcond or 0) < _EXACT_RCOND:
        unseen = np.where(determined(cov_factor, rank), 0, cov_factor)[deficient]
        unseen = model.to_params(centre[deficient], unseen)
        unseen = np.nan_to_num(unseen / norm(unseen)[..., None])
        params[deficient] -= linear_combination(np.linalg.pinv(unseen) @ unseen, params[deficient])
    return params
