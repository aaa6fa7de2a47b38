"""The one mechanism behind every fit: weight, solve, and reweight until nothing moves."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..kernels.runtime import Array, Bools, Floats, Ints
from ..kernels.threads import stop_if_abandoned
from .absolute import to_vertex
from .both_errors import fit_both_errors
from .counts import DevianceObjective
from .factors import Triangle
from .forms import Form, Linear, power_of_two
from .linear import cutoff, precisely, solve_linear
from .losses import TUNING, Loss, robust_scale
from .nonlinear import solve_nonlinear
from .objective import Objective, Solution
from .points import Points
from .recipe import Recipe
from .stacks import EPSILON, Stack, combine, inner, length

_MOST_PASSES = 500
_SELF_CONSISTENT = 2e-7  # The last pass's move, in standard errors.
_NEAR_A_VERTEX = 1e-4
_HUBER = Loss("huber", TUNING["huber"])


@dataclass
class Estimate(Stack):
    """A fit, in terms of all the coefficients, frozen ones included.

    The first `rank` rows of `root` are independent one-sigma moves of the coefficients. The
    others are moves that the data cannot see, known to a relative `blur`. `scale` multiplies
    the stated errors.
    """

    coefficients: Floats
    remainder: Floats
    root: Floats
    rank: Ints
    blur: Floats
    chi2: Floats
    scale: Floats
    converged: Bools


def estimate(recipe: Recipe, points: Points) -> Estimate:
    """Fit a block of problems whose data are finite."""
    if not recipe.estimates_scale:
        return _estimate(recipe, points, np.ones(len(points)), rescale=False)
    # Any scale gives the same fit. This one keeps squares in range, whatever the units.
    unit = power_of_two(points.y / _first_spread(recipe, points))
    alone = _estimate(recipe, replace(points, prior=None), unit, rescale=True)
    if points.prior is None:
        return alone
    known = alone.converged & np.isfinite(alone.scale)
    scale = np.where(known, np.maximum(alone.scale, 1e-12 * unit), unit)
    both = _estimate(recipe, points, scale, rescale=False)
    both.converged &= known
    return both


def solve(
    recipe: Recipe, objective: Objective, start: Floats, unstarted: tuple[int, ...] = ()
) -> Solution:
    """Minimise χ² with the weights as they stand."""
    if objective.is_linear or not objective.free:
        return solve_linear(objective, recipe.rcond)
    return solve_nonlinear(objective, start, recipe.method, unstarted)


def _estimate(recipe: Recipe, points: Points, scale: Floats, rescale: bool) -> Estimate:
    if recipe.tilts and not recipe.fixed and points.prior is None and recipe.loss is None:
        return _line_with_both_errors(points, rescale)
    plain = replace(recipe, has_x_errors=False)
    objective = plain.objective(points, _first_spread(recipe, points), 1 / scale[:, None])
    solution = _from_every_start(recipe, objective)
    if recipe.loss is not None:
        solution, scale = _robustly(recipe, objective, solution, scale, rescale)
    elif recipe.counts:
        solution = _most_likely(recipe, points, solution, scale)
    elif recipe.reweights:
        solution, scale = _reweight(recipe, points, solution.coefficients, scale, None, False)

    coefficients = objective.expand(solution.coefficients)
    chi2 = solution.chi2
    if recipe.reweights:
        objective, chi2, scale = _final_weights(recipe, points, coefficients, scale, rescale)
        values = objective.values(solution.coefficients)
        found = objective.derivatives(solution.coefficients, values)
        solution.triangle = Triangle.of(found.columns, objective.target - values, found.errors)
    root, rank, blur = _root(recipe, objective, solution.triangle)
    reported_chi2 = chi2 * scale**2
    if rescale and recipe.loss is None:
        dof = points.sizes - rank
        factor = np.sqrt(chi2 / np.where(dof > 0, dof, np.nan))[:, None]
        root[..., recipe.free] *= np.where(determined(root, rank), factor[..., None], 1)
        scale = scale * factor[:, 0]
    remainder = np.zeros(coefficients.shape)
    remainder[:, recipe.free] = solution.remainder
    converged = solution.converged
    return Estimate(coefficients, remainder, root, rank, blur, reported_chi2, scale, converged)


def determined(root: Floats, rank: Ints) -> Bools:
    """A mask for the rows of a root that belong to the covariance."""
    return np.arange(root.shape[1])[:, None] < rank[:, None, None]


def independent_moves(form: Form, fields: Mapping[str, Array], of_params: bool = True) -> Floats:
    """A root of the finite part of a finished fit's covariance, systematic errors included."""
    moves = np.where(determined(fields["root"], fields["rank"]), fields["root"], 0)
    if "drifts" in fields:
        moves = np.concatenate([moves, fields["drifts"]], axis=1)
    if of_params and isinstance(form, Linear):
        moves = moves @ form.conversion(fields["centre"]).mT
    return moves


def _first_spread(recipe: Recipe, points: Points) -> Floats:
    """Spreads for the first pass, when there is no fit yet to take them from."""
    if recipe.counts:
        return np.sqrt(points.y + 1)
    if points.sigma_x is None:
        return points.sigma
    slope = np.ptp(points.y, axis=1) / np.ptp(points.x[:, 0], axis=1)
    slope = np.where((slope > 0) & (slope < np.inf), slope, 1)
    return np.hypot(points.sigma, slope[:, None] * points.sigma_x)


def _from_every_start(recipe: Recipe, objective: Objective) -> Solution:
    points = objective.points
    best = solve(recipe, objective, points.start[:, recipe.free], points.unstarted)
    for start in () if points.other_starts is None else points.other_starts.swapaxes(0, 1):
        other = solve(recipe, objective, start[:, recipe.free])
        better = other.converged & ~(best.converged & (best.chi2 <= other.chi2 * (1 + 1e-9)))
        best.put(better, other.take(better))
    return best


def _line_with_both_errors(points: Points, rescale: bool) -> Estimate:
    coefficients, root, chi2 = fit_both_errors(points, rescale)
    scale = np.sqrt(chi2 / (points.sizes - 2)) if rescale else np.ones(len(points))
    rank = np.where(np.ptp(points.x[:, 0], axis=1) > 0, 2, 1)
    zero = np.zeros(coefficients.shape)
    return Estimate(coefficients, zero, root, rank, zero[:, 0], chi2, scale, np.isfinite(chi2))


def _most_likely(recipe: Recipe, points: Points, rough: Solution, scale: Floats) -> Solution:
    """Descend the deviance. Where the model starts at impossible counts, reweight instead."""
    if not recipe.free:
        return rough
    deviance = DevianceObjective(recipe.form, points, recipe.free, points.used / scale[:, None])
    solution = solve(recipe, deviance, _better_start(deviance, rough))
    failed = ~solution.converged & rough.converged
    if failed.any():
        start = rough.coefficients[failed]
        again, _ = _reweight(recipe, points.take(failed), start, scale[failed], None, False)
        solution.put(failed, again)
    return solution


def _better_start(objective: Objective, rough: Solution) -> Floats:
    """The rough fit, unless outliers or poor weights have left it worse than where it began."""
    starts = rough.coefficients, objective.points.start[:, objective.free]
    misses = [np.abs(objective.target - objective.values(start)).sum(axis=1) for start in starts]
    better = rough.converged & np.isfinite(misses[0]) & ~(misses[1] < misses[0])
    return np.where(better[:, None], *starts)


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
        position = _better_start(first, solution)
    if loss.redescends and not exact:
        position = _reweight(recipe, points, position, scale, _HUBER, rescale)[0].coefficients
    solution, scale = _reweight(recipe, points, position, scale, loss, rescale)
    if loss.name == "absolute" and points.prior is None and recipe.free:
        spread = recipe.spread(points, first.expand(solution.coefficients))
        objective = recipe.objective(points, spread, 1 / scale[:, None])
        solution.coefficients = to_vertex(objective, solution.coefficients, None)
        solution.remainder[:] = 0
    return solution, scale


def _reweight(
    recipe: Recipe, points: Points, start: Floats, scale: Floats, loss: Loss | None, rescale: bool
) -> tuple[Solution, Floats]:
    """Refit with the weights of the last fit until they agree with the fit that they give."""
    result, scale = Solution.unsolved(start), scale.copy()
    going = np.arange(len(points))
    position, last_move, stride = start, np.zeros(start.shape), np.ones(len(points))
    for count in range(_MOST_PASSES):
        stop_if_abandoned()
        coefficients = np.array(points.start)
        coefficients[:, recipe.free] = position
        spread = recipe.spread(points, coefficients)
        emphasis = 1 / scale[going, None]
        if loss is not None:
            misses = (points.y - recipe.form.values(points, coefficients)) / spread
            if rescale:
                # A fit that passes through some points must not count them as scatter.
                through = len(recipe.free) if count == 0 or loss.name == "absolute" else 0
                scale[going] = _scale_of(misses, spread, points, through)
            emphasis = np.sqrt(loss.weight(misses / scale[going, None])) / scale[going, None]
        objective = recipe.objective(points, spread, emphasis)
        solution = solve(recipe, objective, position)

        triangle, move = solution.triangle, solution.coefficients - position
        now, before = (combine(triangle.columns, m * triangle.lengths) for m in (move, last_move))
        rounding = length(objective.target) + length(position * triangle.lengths)
        tolerance = _SELF_CONSISTENT
        if loss is not None and loss.name == "absolute":
            # Passes only creep along a nearly level edge, which the exact last stage runs down.
            tolerance = _NEAR_A_VERTEX * max(count / 25, 1) ** 2
        allowed = tolerance * np.sqrt(solution.chi2 / points.rows) + 16 * EPSILON * rounding
        finished = ~solution.converged | (length(now) <= allowed)
        result.put(going[finished], solution.take(finished))
        if finished.all():
            break
        # Passes that overshoot are shortened, by the secant through the last two moves.
        secant = stride * inner(before, before - now) / inner(before - now, before - now)
        stride = np.where(secant > 0, np.clip(secant, 0.02, 1), np.minimum(2 * stride, 1))
        position = (position + stride[:, None] * move)[~finished]
        going, points = going[~finished], points.take(~finished)
        last_move, stride = move[~finished], stride[~finished]
    return result, scale


def _scale_of(misses: Floats, spread: Floats, points: Points, through: int) -> Floats:
    """The robust scale, which an exact fit leaves at the level of rounding rather than zero."""
    rounding = 64 * EPSILON * robust_scale(points.y / spread, points)
    fallback = EPSILON**2 * power_of_two(points.y / spread)
    return np.maximum(robust_scale(misses, points, through), np.maximum(rounding, fallback))


def _final_weights(
    recipe: Recipe, points: Points, coefficients: Floats, scale: Floats, rescale: bool
) -> tuple[Objective, Floats, Floats]:
    """The objective whose curvature gives the errors, χ² in units of the scale, and the scale."""
    spread, loss, free = recipe.spread(points, coefficients), recipe.loss, len(recipe.free)
    factor = np.ones(len(points))
    if loss is not None:
        misses = (points.y - recipe.form.values(points, coefficients)) / spread
        if rescale and loss.name == "absolute":
            scale = _scale_of(misses, spread, points, free)
        z = misses / scale[:, None]
        factor = loss.error_factor(z, points, free)
        # A robust scale can shrink onto the few points that any model could pass through.
        fitting = np.count_nonzero(points.used & (np.abs(z) < 1e6), axis=1)
        factor[fitting <= free] = np.nan
    objective = recipe.objective(points, spread, 1 / scale[:, None])
    residuals = objective.target - objective.values(coefficients[:, recipe.free])
    if loss is not None:
        objective = recipe.objective(points, spread, 1 / (scale * factor)[:, None])
    return objective, inner(residuals, residuals), scale


def _root(recipe: Recipe, objective: Objective, triangle: Triangle) -> tuple[Floats, Ints, Floats]:
    rcond = cutoff(objective, recipe.rcond) if objective.is_linear else None
    spectrum = triangle.spectrum(rcond=rcond)
    kept = spectrum.singular > 0
    moves = spectrum.root
    noise = triangle.errors.max(axis=1, initial=0) if rcond is None else 100 * EPSILON
    blur = np.clip(noise * spectrum.inverse.max(axis=1, initial=0), 1e-12, 1e-3)
    if not kept.all():
        involved = np.abs(spectrum.directions * spectrum.scale[:, None]) > blur[:, None, None]
        moves = np.where(kept[..., None], moves, spectrum.directions * involved)
        moves = np.take_along_axis(moves, np.argsort(~kept, stable=True)[..., None], axis=1)
    size = len(recipe.form.names)
    root = np.zeros((len(moves), size, size))
    root[:, : moves.shape[1], recipe.free] = np.where(triangle.finite[:, None, None], moves, np.nan)
    return root, np.where(triangle.finite, kept.sum(axis=1), len(recipe.free)), blur


def parameters(recipe: Recipe, points: Points, fit: Estimate) -> Floats:
    """Convert the coefficients. Of equally good linear fits, take the one of least norm."""
    if not isinstance(recipe.form, Linear):
        return fit.coefficients
    conversion = recipe.form.conversion(points.centre).mT
    zero = np.zeros(fit.coefficients.shape)
    params = combine(conversion, fit.remainder) - precisely(conversion, zero, fit.coefficients)[0]
    deficient = np.flatnonzero((fit.rank < len(recipe.free)) & np.isfinite(params).all(axis=1))
    # Directions dropped by a generous rcond still move the model, so they cannot be used freely.
    if deficient.size and (recipe.rcond or 0) < 1e-10:
        root = fit.root[deficient]
        unseen = np.where(determined(root, fit.rank[deficient]), 0, root) @ conversion[deficient]
        unseen = np.nan_to_num(unseen / length(unseen)[..., None])
        params[deficient] -= combine(np.linalg.pinv(unseen) @ unseen, params[deficient])
    return params
