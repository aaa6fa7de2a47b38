"""The one mechanism behind every fit: weight, solve, and reweight until nothing moves."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nrstats_accessors.fitting.counts import NEGLIGIBLE_COUNT, with_floors
from nrstats_accessors.fitting.covariance import cov_factor_of, determined
from nrstats_accessors.fitting.models.curve import Curve
from nrstats_accessors.fitting.models.linear import Linear
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import (
    ProblemArrays,
    linear_combination,
    norm,
    power_of_two,
)
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.reweighting import (
    deviance_of,
    final_weights,
    fit_robustly,
    maximise_likelihood,
    reweight,
    squared_misfit,
)
from nrstats_accessors.fitting.solvers.errors_in_variables import fit_both_errors
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.fitting.solvers.multistart import Multistart
from nrstats_accessors.fitting.solvers.objective import Objective, Solution
from nrstats_accessors.fitting.solvers.residuals import residuals_of
from nrstats_accessors.fitting.solvers.scoring import by_fisher_scoring
from nrstats_accessors.fitting.solvers.svd_least_squares import compensated_residuals, solve_linear
from nrstats_accessors.kernels.runtime import EPSILON, Bools, Floats, Ints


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
    if recipe.counts and isinstance(recipe.model, Curve) and recipe.model.nonnegative:
        # Empty tails pull a background below zero, where there is no likelihood.
        negative = (fit.coefficients[:, recipe.model.nonnegative] < 0).any(axis=1)
        failed = ~fit.converged | (negative & (fit.expected.min(axis=1) < NEGLIGIBLE_COUNT))
        if failed.any():
            again = with_floors(points.take(failed), recipe.model.nonnegative, np.array(True))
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
    linked = recipe.model.link is not None
    if linked:
        solution = by_fisher_scoring(deviance_of(recipe, points, scale), recipe.rcond)
    else:
        solution = _from_every_start(recipe, objective)
    started, given_scale = ~np.isnan(solution.chi2), scale
    if recipe.loss is not None:
        solution, scale = fit_robustly(recipe, objective, solution, scale, rescale)
    elif recipe.has_deviance:
        solution = solution if linked else maximise_likelihood(recipe, points, solution, scale)
    elif recipe.reweights:
        separated = linked & ~solution.converged
        solution, scale = reweight(recipe, points, solution.coefficients, scale, None, False)
        solution.converged &= ~separated

    coefficients = objective.expand(solution.coefficients)
    expected = recipe.model.values(points, coefficients)
    chi2, converged, agrees = solution.chi2, solution.converged, solution.converged
    if isinstance(recipe.model, Curve):
        chi2, agrees = _verified(recipe, objective, solution, expected)
    if recipe.reweights:
        del objective  # Its weights and target are as large as the data.
        objective, chi2, scale = final_weights(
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
    if isinstance(recipe.model, Linear):
        remainder[:, recipe.free] = solution.remainder
    fit = Estimate(
        *(coefficients, remainder, cov_factor, rank, null_tolerance, reported_chi2, scale),
        *(converged & agrees, started, expected),
    )
    unlike = converged & ~agrees
    if (
        isinstance(recipe.model, Curve)
        and recipe.model.recording is not None
        and np.count_nonzero(unlike)
    ):
        # The tape is not the model after all, so the model itself must be fitted.
        recipe = replace(recipe, model=recipe.model.unrecorded())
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


def _verified(
    recipe: Recipe, objective: Objective, solution: Solution, expected: Floats
) -> tuple[Floats, Bools]:
    """χ² of the model's own values, and whether the solver saw the same."""
    points, claimed = objective.points, solution.chi2
    chi2 = objective.chi2_of(objective.expand(solution.coefficients), expected)
    if points.prior is not None or recipe.reweights:
        claimed = squared_misfit(objective, solution.coefficients)
    agrees = np.abs(chi2 - claimed) <= 1e-8 * claimed
    if np.count_nonzero(~agrees):
        sizes = norm(objective.target) + norm(solution.coefficients * solution.qr.lengths)
        agrees |= np.abs(np.sqrt(chi2) - np.sqrt(claimed)) <= 1e3 * EPSILON * sizes
    return chi2, agrees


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
        *(np.ones(len(points), np.bool_), recipe.model.values(points, coefficients)),
    )


def parameters(recipe: Recipe, points: Points, fit: Estimate) -> Floats:
    """Convert the coefficients. Of equally good linear fits, take the one of least norm."""
    if not isinstance(recipe.model, Linear):
        return fit.coefficients
    conversion = recipe.model.conversion(points.centre).mT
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
