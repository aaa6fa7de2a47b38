"""Keeping confidence limits within their bounds, and checking the symmetric ones."""

import functools
from collections.abc import Sequence

import numpy as np

from nrstats_accessors.fitting.floors import may_reach_zero
from nrstats_accessors.fitting.inference.bounds import LowerBounds
from nrstats_accessors.fitting.inference.intervals import critical_value
from nrstats_accessors.fitting.inference.profiles import through_ties
from nrstats_accessors.fitting.inference.symmetry import IntervalCheck, PValueCheck, SymmetryCheck
from nrstats_accessors.fitting.models.ties import untied_sources
from nrstats_accessors.fitting.outputs import error_dof
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.inputs.values import all_at_once, elementwise
from nrstats_accessors.results.fit.state import FitState
from nrstats_accessors.results.fit.stored_functions import has_its_functions


def symmetric_limits(state: FitState, level: float) -> dict[str, Array]:
    critical_of = functools.partial(critical_value, state.recipe, level=level)
    critical, params = elementwise(critical_of, error_dof(state.fields)), state.fields["params"]
    margin = critical[..., None] * state.output("stderr")
    margin = checked(state, IntervalCheck(state.recipe, level, state.recipe.free), margin)
    return {"low": params - margin, "high": params + margin}


def checked_pvalues(state: FitState) -> Array:
    return checked(state, PValueCheck(state.recipe), state.output("pvalues").copy())


def within_bounds(state: FitState, limits: dict[str, Array]) -> dict[str, Array]:
    given = limits
    settings, params = state.batch.per_problem, state.fields["params"]
    if may_reach_zero(state.recipe) and can_evaluate(state):
        settings = {**settings, **state.reduce(LowerBounds(state.recipe))}
    # A fixed parameter may lie beyond its bounds.
    for name, inward, outward in (("low", np.maximum, np.fmin), ("high", np.minimum, np.fmax)):
        if name in settings:
            bound = outward(settings[name], params)
            limits = {side: inward(values, bound) for side, values in limits.items()}
    if state.recipe.ties and limits is not given and has_its_functions(state):
        stopped = (limits["low"] > given["low"]) | (limits["high"] < given["high"])
        follow = functools.partial(_following_their_bounds, state.recipe)
        low, high, *_ = all_at_once(follow, limits["low"], limits["high"], params, stopped)
        limits = {"low": low, "high": high}
    return limits


def _following_their_bounds(recipe: Recipe, *arrays: Array) -> Sequence[Array]:
    """Where a bound has cut a parameter's interval short, cut those of the ones tied to it."""
    low, high, params, stopped = (np.reshape(v, (-1, v.shape[-1])).astype(float) for v in arrays)
    least, most = through_ties(recipe, params, low.copy(), high.copy())
    for j in recipe.tied:
        follows = stopped[:, untied_sources(recipe.ties, [j])].any(axis=1) & ~np.isnan(least[:, j])
        low[follows, j], high[follows, j] = least[follows, j], most[follows, j]
    return [values.reshape(arrays[0].shape) for values in (low, high, params, stopped)]


def checked(state: FitState, check: SymmetryCheck, values: Array) -> Array:
    """The same values of each parameter, after any warning that χ² is too lopsided for them."""
    if not (check.applies and can_evaluate(state)):
        return values
    lopsided = state.reduce(check)["lopsided"]
    # Lazy values must depend on the check, so that computing them runs it.
    return np.where(lopsided[..., None], values, values)


def warn_if_lopsided(state: FitState, check: SymmetryCheck) -> None:
    """At once, even if the fit is lazy."""
    if check.applies and can_evaluate(state):
        state.in_memory().reduce(check)


def checked_for(
    state: FitState, places: Sequence[int], level: float, values: Array, given: tuple[int, ...] = ()
) -> Array:
    """As `checked`, for a value of each problem whose limits rest on these parameters."""
    recipe = state.recipe
    free = tuple(j for j in untied_sources(recipe.ties, places) if j in recipe.free)
    if not free:
        return values
    return checked(state, IntervalCheck(recipe, level, free, given), values[..., None])[..., 0]


def can_evaluate(state: FitState) -> bool:
    return not state.sample.cut.why_no_rows and has_its_functions(state)
