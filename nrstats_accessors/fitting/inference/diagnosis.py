"""Checks on a finished fit. Each is set to raise a false alarm about once in 200 good fits."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import Answer, Field
from nrstats_accessors.fitting.causes import AT_BOUND, code_of
from nrstats_accessors.fitting.exclusions import refusal
from nrstats_accessors.fitting.inference.post_fit import PostFitStatistic
from nrstats_accessors.fitting.inference.profiles import profiles
from nrstats_accessors.fitting.models.linear import Linear
from nrstats_accessors.fitting.noise.counts import deviance_residuals, q_misleads
from nrstats_accessors.fitting.outputs import GOODNESS
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import inner, pick
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.routes.general import blank_fields
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.fitting.solvers.objective import Objective
from nrstats_accessors.kernels.runtime import EPSILON, Array, Bools, Floats
from nrstats_accessors.stats.pvalues.tails import normal_pvalue, student_pvalue

MEASURES = {
    "reduced_chi2": GOODNESS["reduced_chi2"],
    "q": GOODNESS["q"],
    "r2": GOODNESS["r2"],
    "share_within_1": Field("share of pulls between -1 and 1"),
    "beyond_3": Field("number of pulls larger than 3 in size", dtype=np.int64),
    "largest_pull": Field("pull of largest size"),
    "runs_pvalue": Field("probability of so few runs of residuals of one sign"),
    "largest_corr": Field("parameter correlation of largest size"),
    "largest_vif": Field("largest variance inflation factor"),
    "condition_number": Field("condition number of the scaled design"),
    "nonlinearity": Field("largest factor by which chi-square departs from its parabola"),
}
FAULTS = {
    name: Field(long_name, dtype=np.bool_)
    for name, long_name in {
        "failed": "there is no fit",
        "wrong_model": "the residuals have a trend",
        "outlier": "a point lies far from the rest",
        "errors_understated": "the scatter is larger than the errors",
        "errors_overstated": "the scatter is smaller than the errors",
        "collinear": "the terms are hard to tell apart",
        "non_parabolic": "chi-square is far from a parabola",
    }.items()
}
VIF = Field("variance inflation factor", axes=("param",))
LARGEST_VIF = 100

_RARE = 0.005
_MOST_NONLINEARITY = 2.5


@dataclass(frozen=True)
class Diagnosis(PostFitStatistic):
    title = "Diagnostics"
    fields = MEASURES | FAULTS | {"vif": VIF}

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        fields = blank_fields(self, len(runs))
        fields["failed"] = ~runs.per_problem["converged"]
        for problems, recipe, points, fit in self.fitted(runs):
            model, expected = recipe.model, recipe.model.values(points, points.start)
            sigma = recipe.noise.sigma(model, points, points.start, expected)
            objective = Objective(model, points, recipe.own, points.used / sigma)
            found, leverage = _collinearity(objective, fit)
            found |= _residuals(recipe, objective, fit, leverage)
            found |= _linearity(recipe, points, fit)
            found |= _scatter(recipe, points, fit, found["wrong_model"] | found["outlier"])
            for name, values in found.items():
                fields[name][problems] = values
        return Answer(fields)


def _scatter(
    recipe: Recipe, points: Points, fit: Mapping[str, Array], explained: Bools
) -> dict[str, Array]:
    high, low = fit["q"] < _RARE, (fit["q"] > 1 - _RARE) & (fit["dof"] >= 3)
    if recipe.noise.is_stated and recipe.noise.estimates_scale:
        high, low = fit["scale"] > 3, fit["scale"] < 1 / 3
    if recipe.noise.of_counts:
        reliable = ~q_misleads(
            recipe.model, points, recipe.free, points.start, fit["dof"], fit["q"]
        )
        reliable &= fit["trouble"] != code_of(AT_BOUND)
        high, low = high & reliable, low & reliable
    faults = {"errors_understated": high & ~explained, "errors_overstated": low}
    return {name: fit[name] for name in ("reduced_chi2", "q", "r2")} | faults


def _collinearity(
    objective: Objective, fit: Mapping[str, Array]
) -> tuple[dict[str, Array], Floats]:
    """The measures of collinearity, and each point's leverage."""
    model, points, free = objective.model, objective.points, objective.free
    vif = np.full(points.start.shape, np.nan)
    if not free:
        return {}, np.zeros(points.y.shape)
    columns = objective.whiten(model.gradient(points, points.start))[:, free]
    if isinstance(model, Linear) and model.intercept and 0 in free:
        # Where the origin of x lies is no fault of the fit.
        level = columns[:, :1]
        columns[:, 1:] -= level * (inner(columns[:, 1:], level) / inner(level, level))[..., None]
    error = 100 * EPSILON if isinstance(model, Linear) else 1e-9
    svd = QR.of(columns, columns[:, 0], error).svd()
    vif[:, free] = ((svd.cov_factor * svd.scale[:, None]) ** 2).sum(axis=1)
    vif[np.isinf(fit["stderr"])] = np.inf
    corr = np.triu(fit["cov"] / fit["stderr"][:, None] / fit["stderr"][..., None], 1)
    largest_vif = vif[:, free].max(axis=1)
    found = {
        "vif": vif,
        "largest_vif": largest_vif,
        "largest_corr": _largest(np.nan_to_num(corr).reshape(len(vif), -1)),
        "condition_number": svd.singular.max(axis=1) / svd.singular.min(axis=1),
        "collinear": largest_vif > LARGEST_VIF,
    }
    return found, ((svd.cov_factor @ columns) ** 2).sum(axis=1)


def _residuals(
    recipe: Recipe, objective: Objective, fit: Mapping[str, Array], leverage: Floats
) -> dict[str, Array]:
    points, used = objective.points, objective.points.used
    expected = recipe.model.values(points, points.start)
    pulls = objective.whiten(points.y - expected) / fit["scale"][:, None]
    # Residuals at the level of rounding hold no evidence of anything.
    real = (np.abs(points.y - expected) > 1e-13 * np.abs(points.y).max(1, keepdims=True)) & used
    normal, signed = pulls * real, real
    if recipe.noise.of_counts:  # Small counts are too skewed for their pulls or signs to be judged.
        normal = np.nan_to_num(deviance_residuals(points, expected)) * real / fit["scale"][:, None]
        signed = real & (objective.weights < 1)
    order_by: Array = points.x[:, 0] if recipe.model.is_along_x else expected
    if points.correlation is not None:
        order_by = np.arange(used.shape[1])
    runs_pvalue = _runs_pvalue(pulls > 0, signed, order_by)

    # The worst point is an outlier if it stands out from the others, and from its stated error.
    worst = np.abs(_largest(np.where(leverage < 1 - 1e-9, normal / np.sqrt(1 - leverage), 0)))
    dof = np.where(fit["dof"] > 1, fit["dof"] - 1, np.nan)
    others = np.sqrt(np.maximum(inner(normal, normal) - worst**2, 0) / dof)
    among_others = student_pvalue(worst / others, dof) * points.sizes
    by_itself = normal_pvalue(worst, "two-sided") * points.sizes
    if recipe.noise.estimates_scale:
        outlier = (among_others < _RARE) | ((by_itself < _RARE / 10) & (recipe.loss is not None))
    else:
        outlier = (by_itself < _RARE) & (among_others < 10 * _RARE)
    # An outlier drags the fit, which leaves runs among the other points.
    trend = (runs_pvalue < _RARE) & ~(among_others < _RARE**2)
    return {
        "share_within_1": np.mean(np.abs(pulls) <= 1, axis=1, where=used),
        "beyond_3": np.count_nonzero(np.abs(pulls) > 3, axis=1),
        "largest_pull": _largest(pulls),
        "runs_pvalue": runs_pvalue,
        "wrong_model": trend,
        "outlier": outlier,
    }


def _runs_pvalue(above: Bools, counted: Bools, order_by: Array) -> Floats:
    """Wald and Wolfowitz's test for too few runs, in its normal approximation."""
    order = np.argsort(np.where(counted, order_by, np.inf), axis=1, kind="stable")
    above, counted = (np.take_along_axis(flags, order, axis=1) for flags in (above, counted))
    runs = 1 + np.count_nonzero((above[:, 1:] != above[:, :-1]) & counted[:, 1:], axis=1)
    n, ups = counted.sum(axis=1), (above & counted).sum(axis=1)
    changes = 2 * ups * (n - ups) / n
    z = (runs + 0.5 - 1 - changes) / np.sqrt(changes * (changes - 1) / (n - 1))
    return normal_pvalue(z, "less")


def _linearity(recipe: Recipe, points: Points, fit: Mapping[str, Array]) -> dict[str, Array]:
    """Compare the profile's Δχ² with the parabola's, where that is 0.1 and 10, on both sides."""
    if refusal(recipe, "profile"):
        return {}
    worst = np.ones(len(points))
    for j, which, profile in profiles(recipe, points, fit, hold_weights=recipe.model.link is None):
        for distance in np.sqrt([0.1, 10, 0.1, 10]) * [1, 1, -1, -1]:
            value = profile.best[:, j] + distance * profile.stderr
            allowed = (points.low[which, j] <= value) & (value <= points.high[which, j])
            allowed &= profile.stderr > 1e-10 * np.abs(value)
            if allowed.any():
                rise = profile.rise(allowed, np.full(allowed.sum(), distance))
                ratio = np.maximum(rise, 0) / distance**2
                tried = np.flatnonzero(which)[allowed]
                worst[tried] = np.fmax(worst[tried], np.maximum(ratio, 1 / ratio))
    return {"nonlinearity": worst, "non_parabolic": worst > _MOST_NONLINEARITY}


def _largest(values: Floats) -> Floats:
    return pick(values, np.abs(values).argmax(axis=1))
