"""How well a fit went: the scatter that it leaves, and its troubles."""

from collections.abc import Mapping

import numpy as np

from nrstats_accessors.engine.runs import as_column
from nrstats_accessors.engine.statistic import NO_VARIATION
from nrstats_accessors.fitting import causes
from nrstats_accessors.fitting.causes import Troubles
from nrstats_accessors.fitting.covariance.support import AMPLE_DOF, is_unsupported
from nrstats_accessors.fitting.estimate import PointsEstimate
from nrstats_accessors.fitting.floors import may_reach_zero, with_every_bound
from nrstats_accessors.fitting.jumps import is_beside_jump, steps_among
from nrstats_accessors.fitting.losses import Loss
from nrstats_accessors.fitting.models.bins import is_too_sharp
from nrstats_accessors.fitting.models.curve import Curve, gradient_of
from nrstats_accessors.fitting.models.linear import Line, Powers
from nrstats_accessors.fitting.noise.counts import sparse_counts
from nrstats_accessors.fitting.outputs import Outputs, Scatter, fields_of
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import any_along_last, any_in_problem, changed, norm
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.residual_trend import is_rising, serial_correlation
from nrstats_accessors.fitting.rounding import is_exact
from nrstats_accessors.fitting.tied_residuals import rests_on_ties
from nrstats_accessors.kernels.fitting import residuals as measures
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints

_MOST_RESCALING = 3
_FAR_ORIGIN = 20  # The distance of x from zero, in its own ranges.
_WRONG_JACOBIAN = 0.05  # As a share of a column. It leaves room for a kink in the model.


def measured(y: Floats, residuals: Floats, weights: Floats, starts: Ints, sizes: Ints) -> Floats:
    """The table of `measure_scatter`."""
    table = np.empty((measures.MEASURES, sizes.size))
    measures.measure_scatter(y, residuals, weights, starts, sizes, table)
    return table


def cautions_of(recipe: Recipe, fields: Mapping[str, Array], no_errors: Bools | bool) -> Troubles:
    """Those that any solver's fit may deserve."""
    left = fields["error_dof"] if recipe.shared else fields["dof"]
    troubles = {causes.NO_FREEDOM: (left <= 0) | no_errors}
    if recipe.noise.scale == "rescaled":
        grown = (fields["scale"] > _MOST_RESCALING) & (not recipe.noise.may_be_overdispersed)
        troubles[causes.RESCALED] = grown | (1 / fields["scale"] > _MOST_RESCALING)
    if recipe.loss is not None:
        troubles[causes.FEW_FOR_LOSS] = _are_too_few_for(recipe.loss, recipe, fields, left)
    return troubles


def _are_too_few_for(loss: Loss, recipe: Recipe, fields: Mapping[str, Array], dof: Array) -> Bools:
    needs = loss.needs
    too_few = dof < needs.freedom_per_parameter * len(recipe.own)
    if not np.count_nonzero(too_few | (needs.share_of_freedom * dof < AMPLE_DOF)):
        return too_few
    fit, dof = Outputs(recipe, fields), np.where(dof > 0, dof, np.nan)
    weak = is_unsupported(fit["params"] / fit["stderr"], dof, needs.share_of_freedom * dof[:, None])
    return (
        (too_few | any_along_last(weak[:, recipe.free])) & fit["converged"] & ~is_exact(recipe, fit)
    )


def judge(recipe: Recipe, points: Points, fit: PointsEstimate) -> tuple[dict[str, Array], Troubles]:
    """A block's fields, and the troubles that occur in it."""
    model = recipe.model
    if may_reach_zero(recipe):  # A second attempt may have moved the centre.
        points = changed(points, centre=fit.centre)
    scatter, has_trend = _scatter(recipe, points, fit)
    fields = fields_of(fit, scatter)
    troubles = cautions_of(recipe, fields, any_in_problem(np.isnan(fit.cov_factor)))
    troubles |= {causes.NO_START: ~fit.started, causes.NOT_CONVERGED: ~fit.converged}
    deficient = fit.rank < len(recipe.free)
    if isinstance(model, Curve):
        troubles |= _of_curve(model, points, fit, Outputs(recipe, fields), has_trend, deficient)
    elif isinstance(model, Powers):
        troubles[causes.HIGH_DEGREE] = fit.converged & any_along_last(~np.isfinite(fit.params))
    elif isinstance(model, Line):
        troubles[NO_VARIATION] = deficient
    if points.bounded or (may_reach_zero(recipe) and not fit.params.all()):
        bounded = with_every_bound(recipe, points, fit.params) if may_reach_zero(recipe) else points
        at_bound = (fit.params == bounded.low) | (fit.params == bounded.high)
        troubles[causes.AT_BOUND] = any_along_last(at_bound[:, recipe.free])
    if recipe.loss is not None:
        troubles[causes.FAR_OUTLIER] = recipe.noise.gives_outliers_leverage(model, points, fit)
        troubles[causes.TIED] = tied = rests_on_ties(points, fit.expected, len(recipe.free))
        fields["cov_factor"] = np.where(tied[:, None, None], np.nan, fields["cov_factor"])
    for cause, flags in recipe.noise.troubles(model, points, recipe.free, fit).items():
        troubles[cause] = flags | troubles.get(cause, False)

    troubles = {cause: flags for cause, flags in troubles.items() if np.count_nonzero(flags)}
    for cause in troubles.keys() & causes.FAILURES:
        fields["converged"] = fields["converged"] & ~troubles[cause]
    stalled = fit.started & ~fit.converged & isinstance(model, Curve)
    if np.count_nonzero(deficient | stalled):
        undetermined = Outputs(recipe, fields).undetermined
        undetermined &= (deficient & fields["converged"])[:, None]
        if isinstance(model, Curve):
            suspects = undetermined.copy()
            suspects[:, recipe.free] |= stalled[:, None]
            steps = steps_among(model, points, fit.coefficients, suspects, norm(fit.expected))
            troubles |= causes.naming(causes.step_message, model.names, steps)
            troubles[causes.STEP] = any_along_last(steps)
        elif model.link:
            infinite = undetermined & np.isnan(fit.params)
            troubles |= causes.naming(causes.infinite_term_message, model.names, infinite)
            troubles[causes.INFINITE_TERM] = any_along_last(infinite)
            undetermined &= ~infinite
        troubles |= causes.naming(causes.undetermined_message, model.names, undetermined)
    return fields, troubles


def _of_curve(
    model: Curve,
    points: Points,
    fit: PointsEstimate,
    outputs: Outputs,
    has_trend: Bools,
    deficient: Bools,
) -> Troubles:
    troubles, best = {causes.TREND: has_trend}, fit.coefficients
    if model.jacobian is not None:
        troubles[causes.WRONG_JAC] = np.full(len(points), _has_wrong_jacobian(model, points, fit))
    elif not model.has_gradient:
        beside = is_beside_jump(model, points, best, outputs["stderr"], fit.expected)
        troubles[causes.JUMP] = beside & fit.converged
    if model.binned:
        troubles[causes.TOO_SHARP] = is_too_sharp(model, points, best, fit.expected)
    lost = ~fit.converged | (has_trend & deficient)
    if model.is_along_x and np.count_nonzero(lost):
        distance, span = np.abs(points.x[:, 0]).min(axis=1), np.ptp(points.x[:, 0], axis=1)
        troubles[causes.FAR_ORIGIN] = lost & (distance > _FAR_ORIGIN * span) & (span > 0)
    return troubles


def _has_wrong_jacobian(model: Curve, points: Points, fit: PointsEstimate) -> bool:
    """One problem can speak for all."""
    first = np.array([fit.converged.argmax()])
    at, best = points.take(first), fit.coefficients[first]
    by_differences = gradient_of(model.forgiving().function, at, best)
    lengths, errors = norm(by_differences), norm(model.gradient(at, best) - by_differences)
    return bool(((errors > _WRONG_JACOBIAN * lengths) & (lengths > 0)).any())


def _scatter(recipe: Recipe, points: Points, fit: PointsEstimate) -> tuple[Scatter, Bools]:
    """The size of the residuals, and whether those of a curve have a trend."""
    model, residuals, weights = recipe.model, points.y - fit.expected, np.empty(0)
    if recipe.noise.is_stated:
        sigma = np.abs(recipe.noise.sigma(model, points, fit.coefficients, fit.expected))
        weights = np.square(np.divide(sigma.min(axis=1)[:, None], sigma, out=sigma), out=sigma)
    starts = np.arange(0, residuals.size, residuals.shape[1])
    table = measured(as_column(points.y), residuals.ravel(), weights.ravel(), starts, points.sizes)
    sparse = sparse_counts(points, fit.expected) if model.link else None
    rms_residual, rms_deviation, abs_dev, _, correlation = table
    scatter = Scatter(points.sizes, rms_residual, rms_deviation, abs_dev, sparse)
    if not (isinstance(model, Curve) and model.is_along_x) or points.correlation:
        return scatter, np.zeros(len(points), np.bool_)
    count = points.sizes
    if not is_rising(points):
        whitened = residuals * points.used * (np.sqrt(weights) if weights.size else 1)
        correlation, count = serial_correlation(points, whitened)
    has_trend = correlation > 0.5
    if np.count_nonzero(has_trend):
        has_trend &= correlation > 3.5 / np.sqrt(count)
        has_trend &= scatter.abs_dev * points.sizes > 1e-8 * norm(points.y)
    return scatter, has_trend
