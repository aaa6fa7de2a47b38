"""The one mechanism behind every fit: weight, solve, and reweight until nothing moves."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from nrstats_accessors.fitting.batched import ProblemArrays, inner, linear_combination, norm
from nrstats_accessors.fitting.counts import NEGLIGIBLE_COUNT, DevianceObjective, with_floors
from nrstats_accessors.fitting.losses import HUBER, Loss, robust_scale
from nrstats_accessors.fitting.models.forms import Curve, Form, Linear, link_of, power_of_two
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.solvers.errors_in_variables import fit_both_errors
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.fitting.solvers.least_absolute import to_vertex
from nrstats_accessors.fitting.solvers.linear import compensated_residuals, cutoff, solve_linear
from nrstats_accessors.fitting.solvers.multistart import Multistart
from nrstats_accessors.fitting.solvers.objective import Objective, Solution
from nrstats_accessors.fitting.solvers.residuals import residuals_of
from nrstats_accessors.fitting.solvers.scoring import by_fisher_scoring
from nrstats_accessors.fitting.solvers.verdict import minimise
from nrstats_accessors.kernels.fitting.reweighting import SELF_CONSISTENT
from nrstats_accessors.kernels.runtime import EPSILON, Array, Bools, Floats, Ints
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled

_MOST_PASSES = 500
_NEAR_A_VERTEX = 1e-4


@dataclass
class Estimate(ProblemArrays):
    """A fit, in terms of all the coefficients, frozen ones included.

    The first `rank` rows F of `cov_factor` give the covariance FᵀF. The others span the null
    space, to a relative `null_tolerance`. `scale` multiplies the stated errors. `expected` is
    the model itself at the coefficients. A fit never `started` if the model was not finite.
    `error_dof` is for Student's t, where that differs from the fit's own degrees of freedom.
    `shared_rank` is the part of the rank that all problems have in common.
    """

    coefficients: Floats
    remainder: Floats
    cov_factor: Floats
    rank: Ints
    null_tolerance: Floats
    chi2: Floats
    scale: Floats
    converged: Bools
    started: Bools
    expected: Floats
    error_dof: Floats | None = None
    shared_rank: int = 0


def estimate(recipe: Recipe, points: Points) -> Estimate:
    """Fit a block of problems whose data are finite."""
    fit = _with_scale(recipe, points)
    if recipe.counts and isinstance(recipe.form, Curve) and recipe.form.nonnegative:
        # Empty tails pull a background below zero, where there is no likelihood.
        negative = (fit.coefficients[:, recipe.form.nonnegative] < 0).any(axis=1)
        failed = ~fit.converged | (negative & (fit.expected.min(axis=1) < NEGLIGIBLE_COUNT))
        if failed.any():
            again = with_floors(points.take(failed), recipe.form.nonnegative, np.array(True))
            inside = np.minimum(again.low + np.abs(again.start), again.high)
            outside = (again.start < again.low) & np.isin(range(inside.shape[1]), recipe.free)
            again.start, again.other_starts = np.where(outside, inside, again.start), None
            fit.expected = np.array(fit.expected)
            fit.put(failed, _with_scale(recipe, again))
    return fit


def _with_scale(recipe: Recipe, points: Points) -> Estimate:
    if not recipe.estimates_scale:
        return _estimate(recipe, points, np.ones(len(points)), rescale=False)
    # Any scale gives the same fit. This one keeps squares in range, whatever the units.
    sizes = points.y / _initial_sigma(recipe, points) if recipe.has_errors else points.y
    unit = power_of_two(norm(sizes)[:, None] / math.sqrt(sizes.shape[1]))
    if points.prior is None:
        return _estimate(recipe, points, unit, rescale=True)
    alone = _estimate(recipe, replace(points, prior=None), unit, rescale=True)
    known = alone.converged & np.isfinite(alone.scale)
    scale = np.where(known, np.maximum(alone.scale, 1e-12 * unit), unit)
    both = _estimate(recipe, points, scale, rescale=False)
    both.converged &= known
    return both


def solve(recipe: Recipe, objective: Objective, start: Floats) -> Solution:
    """Minimise χ² with the weights as they stand, from the fit of a similar problem."""
    if objective.is_linear or not objective.free:
        return solve_linear(objective, recipe.rcond)
    return minimise(objective, start, recipe.method, warm=True)


def _estimate(recipe: Recipe, points: Points, scale: Floats, rescale: bool) -> Estimate:
    if (
        recipe.is_line_with_x_errors
        and not recipe.fixed
        and points.prior is None
        and recipe.loss is None
    ):
        return _line_with_both_errors(recipe, points, rescale)
    plain = replace(recipe, has_x_errors=False) if recipe.has_x_errors else recipe
    objective = plain.objective(points, _initial_sigma(recipe, points), 1 / scale[:, None])
    linked = link_of(recipe.form) is not None
    if linked:
        solution = by_fisher_scoring(deviance_of(recipe, points, scale), recipe.rcond)
    else:
        solution = _from_every_start(recipe, objective)
    started, given_scale = ~np.isnan(solution.chi2), scale
    if recipe.loss is not None:
        solution, scale = _robustly(recipe, objective, solution, scale, rescale)
    elif recipe.has_deviance:
        solution = solution if linked else _most_likely(recipe, points, solution, scale)
    elif recipe.reweights:
        separated = linked & ~solution.converged
        solution, scale = _reweight(recipe, points, solution.coefficients, scale, None, False)
        solution.converged &= ~separated

    coefficients = objective.expand(solution.coefficients)
    expected = recipe.form.values(points, coefficients)
    chi2, converged, agrees = solution.chi2, solution.converged, solution.converged
    if isinstance(recipe.form, Curve):
        chi2, agrees = _verified(recipe, objective, solution, expected)
    if recipe.reweights:
        del objective  # Its weights and target are as large as the data.
        objective, chi2, scale = _final_weights(
            recipe, points, coefficients, expected, scale, rescale
        )
        solution.qr = _factorised(objective, solution.coefficients)
    cov_factor, rank, null_tolerance = cov_factor_of(recipe, objective, solution.qr)
    reported_chi2 = chi2 * scale**2
    if rescale and recipe.loss is None:
        dof = points.sizes - rank
        factor = np.sqrt(chi2 / np.where(dof > 0, dof, np.nan))[:, None]
        free = recipe.free if recipe.fixed else slice(None)
        cov_factor[..., free] *= np.where(determined(cov_factor, rank), factor[..., None], 1)
        scale = scale * factor[:, 0]
    remainder = np.zeros(coefficients.shape)
    if isinstance(recipe.form, Linear):
        remainder[:, recipe.free] = solution.remainder
    fit = Estimate(
        *(coefficients, remainder, cov_factor, rank, null_tolerance, reported_chi2, scale),
        *(converged & agrees, started, expected),
    )
    unlike = converged & ~agrees
    if (
        isinstance(recipe.form, Curve)
        and recipe.form.recording is not None
        and np.count_nonzero(unlike)
    ):
        # The tape is not the model after all, so the model itself must be fitted.
        recipe = replace(recipe, form=recipe.form.unrecorded())
        fit.expected, fit.scale = np.array(expected), np.array(scale)
        fit.put(unlike, _estimate(recipe, points.take(unlike), given_scale[unlike], rescale))
    return fit


def _factorised(objective: Objective, position: Floats) -> QR:
    if objective.runs_on_tape and objective.free:
        every, owners = objective.expand(position), np.arange(len(position))
        return QR.unpacked(residuals_of(objective).linearise(every, owners)[1])
    values = objective.values(position)
    found = objective.derivatives(position, values)
    return QR.of(found.columns, objective.target - values, found.errors)


def _chi2_of(objective: Objective, coefficients: Floats, expected: Floats) -> Floats:
    """χ² from the model's own values, with any priors' share."""
    prior, residuals = objective.points.prior, objective.whiten(objective.points.y - expected)
    if prior is None:
        return inner(residuals, residuals)
    missed = prior.target - linear_combination(prior.columns, coefficients)
    return inner(residuals, residuals) + inner(missed, missed)


def _verified(
    recipe: Recipe, objective: Objective, solution: Solution, expected: Floats
) -> tuple[Floats, Bools]:
    """χ² of the model's own values, and whether the solver saw the same."""
    points, claimed = objective.points, solution.chi2
    chi2 = _chi2_of(objective, objective.expand(solution.coefficients), expected)
    if points.prior is not None or recipe.reweights:
        claimed = _squared_misfit(objective, solution.coefficients)
    agrees = np.abs(chi2 - claimed) <= 1e-8 * claimed
    if np.count_nonzero(~agrees):
        sizes = norm(objective.target) + norm(solution.coefficients * solution.qr.lengths)
        agrees |= np.abs(np.sqrt(chi2) - np.sqrt(claimed)) <= 1e3 * EPSILON * sizes
    return chi2, agrees


def determined(cov_factor: Floats, rank: Ints) -> Bools:
    """A mask for the rows of a covariance factor that lie outside the null space."""
    return np.arange(cov_factor.shape[1])[:, None] < rank[:, None, None]


def total_cov_factor(form: Form, fields: Mapping[str, Array], of_params: bool = True) -> Floats:
    """A factor of the finite part of a finished fit's covariance, systematic errors included."""
    factor = np.where(determined(fields["cov_factor"], fields["rank"]), fields["cov_factor"], 0)
    if "systematic_shifts" in fields:
        factor = np.concatenate([factor, fields["systematic_shifts"]], axis=1)
    if of_params and isinstance(form, Linear):
        factor = factor @ form.conversion(fields["centre"]).mT
    return factor


def _initial_sigma(recipe: Recipe, points: Points) -> Floats:
    """Standard deviations for the first pass, when there is no fit yet to take them from."""
    if recipe.counts:
        return np.sqrt(points.y + 1)
    if points.sigma_x is None:
        return points.sigma
    slopes = np.ptp(points.y, axis=1)[:, None] / np.ptp(points.x, axis=2)
    slopes = np.where((slopes > 0) & (slopes < np.inf), slopes, 1)
    return np.hypot(points.sigma, np.hypot.reduce(slopes[..., None] * points.sigma_x, axis=1))


def _from_every_start(recipe: Recipe, objective: Objective) -> Solution:
    if objective.is_linear or not objective.free:
        return solve_linear(objective, recipe.rcond)
    multistart = Multistart(objective, recipe.method, robust=recipe.loss is not None)
    if recipe.starts is None:
        multistart.search()
    else:
        multistart.spread(recipe.starts - 1)
    multistart.make_canonical()
    return multistart.best


def _line_with_both_errors(recipe: Recipe, points: Points, rescale: bool) -> Estimate:
    coefficients, cov_factor, chi2 = fit_both_errors(points, rescale)
    scale = np.sqrt(chi2 / (points.sizes - 2)) if rescale else np.ones(len(points))
    rank = np.where(np.ptp(points.x[:, 0], axis=1) > 0, 2, 1)
    zero = np.zeros(coefficients.shape)
    return Estimate(
        *(coefficients, zero, cov_factor, rank, zero[:, 0], chi2, scale, np.isfinite(chi2)),
        *(np.ones(len(points), np.bool_), recipe.form.values(points, coefficients)),
    )


def deviance_of(recipe: Recipe, points: Points, scale: Floats) -> Objective:
    return DevianceObjective(recipe.form, points, recipe.free, points.used / scale[:, None])


def _most_likely(recipe: Recipe, points: Points, rough: Solution, scale: Floats) -> Solution:
    """Descend the deviance. Where the model starts at impossible counts, reweight instead."""
    if not recipe.free:
        return rough
    deviance = deviance_of(recipe, points, scale)
    solution = solve(recipe, deviance, _better_start(deviance, rough, _squared_misfit))
    failed = ~solution.converged & rough.converged
    if failed.any():
        start = rough.coefficients[failed]
        again, _ = _reweight(recipe, points.take(failed), start, scale[failed], None, False)
        solution.put(failed, again)
    return solution


def _better_start(
    objective: Objective, rough: Solution, misfit: Callable[[Objective, Floats], Floats]
) -> Floats:
    """The rough fit, unless outliers or poor weights have left it worse than where it began."""
    starts = rough.coefficients, objective.points.start[:, objective.free]
    now, before = (misfit(objective, start) for start in starts)
    return np.where((rough.converged & np.isfinite(now) & ~(before < now))[:, None], *starts)


def _squared_misfit(objective: Objective, position: Floats) -> Floats:
    return residuals_of(objective).chi2(objective.expand(position), np.arange(len(position)))


def _absolute_misfit(objective: Objective, position: Floats) -> Floats:
    return np.abs(objective.target - objective.values(position)).sum(axis=1)


def _robustly(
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
        position = _reweight(recipe, points, position, scale, HUBER, rescale)[0].coefficients
    solution, scale = _reweight(recipe, points, position, scale, loss, rescale)
    if loss.name == "absolute" and points.prior is None and recipe.free:
        residual_sigma = recipe.residual_sigma(points, first.expand(solution.coefficients))
        objective = recipe.objective(points, residual_sigma, 1 / scale[:, None])
        solution.coefficients = to_vertex(objective, solution.coefficients, None)
        solution.remainder[:] = 0
    return solution, scale


def _reweight(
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
                points.y - recipe.form.values(points, coefficients)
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


def _scale_of(
    scaled_residuals: Floats, residual_sigma: Floats, points: Points, through: int
) -> Floats:
    """The robust scale, which an exact fit leaves at the level of rounding rather than zero."""
    rounding = 64 * EPSILON * robust_scale(points.y / residual_sigma, points)
    fallback = EPSILON**2 * power_of_two(points.y / residual_sigma)
    return np.maximum(
        robust_scale(scaled_residuals, points, through), np.maximum(rounding, fallback)
    )


def _final_weights(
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
    chi2 = _chi2_of(objective, coefficients, expected)
    if loss is not None:
        objective = recipe.objective(points, residual_sigma, 1 / (scale * factor)[:, None])
    return objective, chi2, scale


def cov_factor_of(recipe: Recipe, objective: Objective, qr: QR) -> tuple[Floats, Ints, Floats]:
    """The covariance factor of all the coefficients, the rank, and the null space's tolerance."""
    has_design = objective.is_linear or link_of(recipe.form) is not None
    if has_design or not recipe.free:
        rcond = cutoff(objective, recipe.rcond) if has_design else None
        factor, rank, null_tolerance = by_svd(qr, rcond)
    else:
        factor, doubtful = qr.inverse()
        rank, null_tolerance = np.full(len(factor), len(recipe.free)), np.zeros(len(factor))
        if np.count_nonzero(doubtful):
            found = by_svd(qr.take(doubtful), None)
            factor[doubtful], rank[doubtful], null_tolerance[doubtful] = found
    if not recipe.fixed:
        return factor, rank, null_tolerance
    cov_factor = np.zeros((len(factor), len(recipe.form.names), len(recipe.form.names)))
    cov_factor[:, : factor.shape[1], recipe.free] = factor
    return cov_factor, rank, null_tolerance


def by_svd(qr: QR, rcond: Floats | None) -> tuple[Floats, Ints, Floats]:
    svd = qr.svd(rcond=rcond)
    kept = svd.singular > 0
    factor = svd.cov_factor
    noise = qr.errors.max(axis=1, initial=0) if rcond is None else 100 * EPSILON
    null_tolerance = np.clip(noise * svd.inverse.max(axis=1, initial=0), 1e-12, 1e-3)
    if not kept.all():
        involved = np.abs(svd.directions * svd.scale[:, None]) > null_tolerance[:, None, None]
        factor = np.where(kept[..., None], factor, svd.directions * involved)
        factor = np.take_along_axis(factor, np.argsort(~kept, stable=True)[..., None], axis=1)
    rank = np.where(qr.finite, kept.sum(axis=1), kept.shape[1])
    return np.where(qr.finite[:, None, None], factor, np.nan), rank, null_tolerance


def parameters(recipe: Recipe, points: Points, fit: Estimate) -> Floats:
    """Convert the coefficients. Of equally good linear fits, take the one of least norm."""
    if not isinstance(recipe.form, Linear):
        return fit.coefficients
    conversion = recipe.form.conversion(points.centre).mT
    zero = np.zeros(fit.coefficients.shape)
    params = (
        linear_combination(conversion, fit.remainder)
        - compensated_residuals(conversion, zero, fit.coefficients)[0]
    )
    deficient = np.flatnonzero((fit.rank < len(recipe.free)) & np.isfinite(params).all(axis=1))
    # Directions dropped by a generous rcond still move the model, so they cannot be used freely.
    if deficient.size and (recipe.rcond or 0) < 1e-10:
        cov_factor = fit.cov_factor[deficient]
        unseen = (
            np.where(determined(cov_factor, fit.rank[deficient]), 0, cov_factor)
            @ conversion[deficient]
        )
        unseen = np.nan_to_num(unseen / norm(unseen)[..., None])
        params[deficient] -= linear_combination(np.linalg.pinv(unseen) @ unseen, params[deficient])
    return params
