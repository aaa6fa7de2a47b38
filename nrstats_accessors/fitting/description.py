"""From an estimate to the numbers that a fit reports, and to its troubles."""

import functools
from collections.abc import Mapping

import numpy as np
import scipy

from nrstats_accessors.engine.statistic import (
    NO_VARIATION,
)
from nrstats_accessors.fitting.causes import (
    AT_BOUND,
    FAR_ORIGIN,
    FEW_COUNTS,
    HIGH_DEGREE,
    IMPOSSIBLE_COUNTS,
    JUMP,
    NO_FREEDOM,
    NO_SANDWICH,
    NO_START,
    NOT_CONVERGED,
    RESCALED,
    SEPARATED,
    TOO_SHARP,
    TREND,
    UNBOUNDED,
    WRONG_JAC,
)
from nrstats_accessors.fitting.counts import (
    NEGLIGIBLE_COUNT,
    impossible_counts,
    rarer_count,
    sparse_counts,
    with_floors,
)
from nrstats_accessors.fitting.covariance import determined
from nrstats_accessors.fitting.estimation import Estimate, parameters
from nrstats_accessors.fitting.jumps import is_beside_jump
from nrstats_accessors.fitting.models.bins import is_too_sharp
from nrstats_accessors.fitting.models.curve import Curve, gradient_of
from nrstats_accessors.fitting.models.linear import Line, Linear, Powers
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import any_along_last, norm
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.residual_trend import is_rising, serial_correlation
from nrstats_accessors.fitting.sandwich import make_sandwich
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.fitting.solvers.objective import Objective
from nrstats_accessors.kernels.fitting.residuals import residual_sums
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints, read_only
from nrstats_accessors.stats.pvalues.tails import normal_pvalue, student_pvalue


def describe(
    recipe: Recipe, points: Points, fit: Estimate
) -> tuple[dict[str, Array], dict[str, Bools], Bools]:
    """A block's fields, its troubles, and which of its parameters are undetermined."""
    expected = fit.expected
    dof = points.rows - fit.rank + fit.shared_rank - recipe.shared_priors
    if recipe.sandwich:
        make_sandwich(recipe, points, fit)
    errors, undetermined = _errors(recipe, points, fit)
    scatter, has_trend = _scatter(recipe, points, fit, dof)
    fields = {
        "params": parameters(recipe, points, fit),
        **errors,
        "dof": dof,
        "chi2": fit.chi2,
        **scatter,
        "rank": fit.rank,
        "scale": fit.scale,
        "cov_factor": fit.cov_factor,
    }
    if isinstance(model := recipe.model, Linear):
        fields |= {"coefficients": fit.coefficients, "centre": points.centre}
    if fit.error_dof is not None:
        fields["error_dof"] = fit.error_dof
    goodness, cautions = goodness_of_fit(recipe, fields)
    if recipe.sandwich:
        cautions[NO_SANDWICH] = (dof > 0) & any_along_last(np.isnan(fields["stderr"]))

    failures = {NO_START: ~fit.started, NOT_CONVERGED: ~fit.converged}
    deficient = fit.rank < len(recipe.free)
    if isinstance(model, Curve):
        cautions[TREND] = has_trend
        if model.jacobian is not None:
            cautions[WRONG_JAC] = np.full(len(points), _has_wrong_jacobian(model, points, fit))
        elif not model.has_gradient:
            beside = is_beside_jump(model, points, fit.coefficients, fields["stderr"], expected)
            cautions[JUMP] = beside & fit.converged
        if model.binned:
            cautions[TOO_SHARP] = is_too_sharp(model, points, fit.coefficients, expected)
        if recipe.counts:
            points = with_floors(points, model.nonnegative, fit.coefficients == 0)
        lost = failures[NOT_CONVERGED] | (has_trend & deficient)
        if model.is_along_x and np.count_nonzero(lost):
            distance, span = np.abs(points.x[:, 0]).min(axis=1), np.ptp(points.x[:, 0], axis=1)
            failures[FAR_ORIGIN] = lost & (distance > 20 * span) & (span > 0)
    elif isinstance(model, Powers):
        failures[HIGH_DEGREE] = fit.converged & any_along_last(~np.isfinite(fields["params"]))
    elif isinstance(model, Line):
        failures[NO_VARIATION] = deficient
    if points.bounded:
        at_bound = (fit.coefficients == points.low) | (fit.coefficients == points.high)
        cautions[AT_BOUND] = any_along_last(at_bound[:, recipe.free])
    if recipe.counts:
        rarer = rarer_count(points, expected)
        failures[IMPOSSIBLE_COUNTS] = fit.converged & impossible_counts(points, expected)
        if model.link:
            # All zeros send the intercept to infinity; so may a separation.
            empty = ~fit.converged & (np.ptp(points.y, axis=1) == 0)
            failures[SEPARATED] = ~fit.converged & any_along_last(np.abs(rarer) < NEGLIGIBLE_COUNT)
            # Small counts are the rule in regression, and nobody asks it for q.
            goodness["q"] = np.where(sparse_counts(points, expected), np.nan, goodness["q"])
        else:
            empty = ~any_along_last(np.abs(rarer) > NEGLIGIBLE_COUNT)
            if isinstance(model, Linear):
                cautions[AT_BOUND] = any_along_last(rarer < NEGLIGIBLE_COUNT)
            if not recipe.estimates_scale:
                cautions[FEW_COUNTS] = sparse_counts(points, expected)
        failures[NO_VARIATION] = failures.get(NO_VARIATION, False) | empty
    if recipe.is_line_with_x_errors:
        cautions[UNBOUNDED] = any_along_last(any_along_last(np.isinf(fit.cov_factor)))
    fields["converged"] = ~functools.reduce(np.logical_or, failures.values())
    return fields | goodness, failures | cautions, undetermined


def _has_wrong_jacobian(model: Curve, points: Points, fit: Estimate) -> bool:
    """One problem can speak for all. The margin leaves room for a kink in the model."""
    first = np.array([fit.converged.argmax()])
    at, best = points.take(first), fit.coefficients[first]
    measured = gradient_of(model.forgiving().function, at, best)
    lengths = norm(measured)
    return bool(
        ((norm(model.gradient(at, best) - measured) > 0.05 * lengths) & (lengths > 0)).any()
    )


def _errors(recipe: Recipe, points: Points, fit: Estimate) -> tuple[dict[str, Array], Bools]:
    model, deficient = recipe.model, fit.rank < len(recipe.free)
    factor, conversion = fit.cov_factor, np.eye(len(model.names))
    if isinstance(model, Linear):
        conversion = model.conversion(points.centre).mT
        factor = factor @ conversion
    undetermined: Bools = np.zeros(fit.coefficients.shape, np.bool_)
    if recipe.is_line_with_x_errors:
        undetermined = any_along_last(np.isinf(fit.cov_factor.mT))
    if np.count_nonzero(deficient):
        seen = determined(fit.cov_factor, fit.rank)
        null_tolerance = fit.null_tolerance[:, None, None] * (
            np.abs(fit.cov_factor) @ np.abs(conversion)
        )
        undetermined |= (~seen & (np.abs(factor) > null_tolerance)).any(axis=1)
        factor = np.where(seen, factor, 0)

    def covariance(factor: Floats) -> Floats:
        cov = np.ascontiguousarray(factor.mT) @ factor
        if np.count_nonzero(undetermined):
            problem, param = np.nonzero(undetermined)
            cov[problem, param], cov[problem, :, param] = np.nan, np.nan
            cov[problem, param, param] = np.inf
        return cov

    fields = {}
    if points.shifts is not None:
        systematic_shifts = _systematic_shifts(recipe, points, fit)
        fields = {
            "systematic_shifts": systematic_shifts,
            "cov_random": covariance(factor),
            "cov_systematic": covariance(systematic_shifts @ conversion),
        }
        factor = np.concatenate([factor, systematic_shifts @ conversion], axis=1)
    fields |= {"cov": covariance(factor), "stderr": np.where(undetermined, np.inf, norm(factor.mT))}
    return fields, undetermined & deficient[:, None]


def _systematic_shifts(recipe: Recipe, points: Points, fit: Estimate) -> Floats:
    """How each calibration error moves the coefficients: the linear fit to its shift in y."""
    assert points.shifts is not None
    weights = points.used / recipe.residual_sigma(points, fit.coefficients)
    if points.prior is not None:
        weights /= fit.scale[:, None]
    if recipe.loss is not None:  # A point that the fit ignores cannot move it.
        z = (points.y - recipe.model.values(points, fit.coefficients)) * points.used
        z /= recipe.residual_sigma(points, fit.coefficients) * fit.scale[:, None]
        weights *= np.sqrt(np.minimum(recipe.loss.weight(z), 1))
    objective = Objective(recipe.model, points, recipe.free, weights)
    position = fit.coefficients[:, recipe.free]
    found = objective.derivatives(position, objective.values(position))
    cov_factor = QR.of(found.columns, objective.target, found.errors).svd().cov_factor
    response = cov_factor @ found.columns[..., : weights.shape[1]]
    systematic_shifts = np.zeros((*points.shifts.shape[:2], len(recipe.model.names)))
    systematic_shifts[..., recipe.free] = objective.whiten(points.shifts) @ response.mT @ cov_factor
    return systematic_shifts


def _scatter(
    recipe: Recipe, points: Points, fit: Estimate, dof: Ints
) -> tuple[dict[str, Floats], Bools]:
    """The size of the residuals, also against the spread of y, and whether they have a trend."""
    if recipe.has_errors:
        residual_sigma = np.abs(recipe.residual_sigma(points, fit.coefficients, fit.expected))
        weights = np.divide(residual_sigma.min(axis=1)[:, None], residual_sigma, out=residual_sigma)
    else:
        weights = np.ones((1, points.y.shape[1]))
    sums, unit = np.empty((5, len(points))), norm(points.y)
    unit[unit == 0] = 1
    y, expected, weights = (
        read_only(np.ascontiguousarray(v)) for v in (points.y, fit.expected, weights)
    )
    residual_sums(y, expected, weights, unit, points.sizes.copy(), sums)
    total, unexplained, whole, absolute, correlation = sums
    fields = {
        "r2": np.where(whole > 0, 1 - (unexplained / whole) ** 2, np.nan),
        "residual_std": unexplained
        * np.sqrt(points.sizes / total / np.where(dof > 0, dof, np.nan)),
        "abs_dev": absolute / points.sizes,
    }
    if not (isinstance(recipe.model, Curve) and recipe.model.is_along_x) or points.correlation:
        return fields, np.zeros(len(points), np.bool_)
    count = points.sizes
    if not is_rising(points):
        residuals = (points.y - fit.expected) * weights * points.used
        correlation, count = serial_correlation(points, residuals)
    significant = correlation > np.maximum(0.5, 3.5 / np.sqrt(count))
    return fields, significant & (absolute > 1e-8 * unit)


def goodness_of_fit(
    recipe: Recipe, fields: Mapping[str, Array]
) -> tuple[dict[str, Array], dict[str, Bools]]:
    """The fields and troubles that follow from the parameters, errors, χ², dof and scale."""
    chi2, dof, stderr = fields["chi2"], fields["dof"], fields["stderr"]
    freedom = np.where(dof > 0, dof, np.nan)
    ratio = fields["params"] / stderr
    if recipe.uses_student:
        student_dof = fields.get("error_dof", freedom)[:, None] + np.zeros(ratio.shape)
        pvalues, q = student_pvalue(ratio, student_dof), np.full(chi2.shape, np.nan)
    else:
        pvalues = normal_pvalue(ratio, "two-sided")
        q = np.where(dof > 0, scipy.special.chdtrc(freedom, chi2), np.nan)
    if recipe.fixed:
        pvalues[:, recipe.fixed] = np.nan
    troubles = cautions_of(recipe, fields, any_along_last(np.isnan(stderr)))
    return {"pvalues": pvalues, "q": q, "reduced_chi2": chi2 / freedom}, troubles


def cautions_of(recipe: Recipe, fields: Mapping[str, Array], no_errors: Bools) -> dict[str, Bools]:
    left = fields["error_dof"] if recipe.shared else fields["dof"]
    troubles = {NO_FREEDOM: (left <= 0) | no_errors}
    if recipe.claims_scale and recipe.scale_errors:
        troubles[RESCALED] = (fields["scale"] > 3) | (fields["scale"] < 1 / 3)
    return troubles
