"""Keeping confidence limits within their bounds, and checking the symmetric ones."""

import functools
from collections.abc import Sequence

import numpy as np

from nrstats_accessors.fitting.floors import may_reach_zero
from nrstats_accessors.fitting.inference.bounds import LowerBounds
from nrstats_accessors.fitting.inference.intervals import critical_value
from nrstats_accessors.fitting.inference.symmetry import IntervalCheck, PValueCheck, SymmetryCheck
from nrstats_accessors.fitting.models.ties import untied_sources
from nrstats_accessors.fitting.outputs import error_dof
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.inputs.values import elementwise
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
    settings, params = state.batch.per_problem, state.fields["params"]
    if may_reach_zero(state.recipe) and _can_evaluate(state):
        settings = {**settings, **state.reduce(LowerBounds(state.recipe))}
    # A fixed parameter may lie beyond its bounds.
    for name, inward, outward in (("low", np.maximum, np.fmin), ("high", np.minimum, np.fmax)):
        if name in settings:
            bound = outward(settings[name], params)
            limits = {side: inward(values, bound) for side, values in limits.items()}
    return limits


def checked(state: FitState, check: SymmetryCheck, values: Array) -> Array:
    """The same values of each parameter, after any warning that χ² is too lopsided for them."""
    if not (check.applies and _can_evaluate(state)):
        return values
    lopsided = state.reduce(check)["lopsided"]
    # Lazy values must depend on the check, so that computing them runs it.
    return np.where(lopsided[..., None], values, values)


def warn_if_lopsided(state: FitState, check: SymmetryCheck) -> None:
    """At once, even if the fit is lazy."""
    if check.applies and _can_evaluate(state):
        state.in_memory().reduce(check)


def checked_for(state: FitState, places: Sequence[int], level: float, values: Array) -> Array:
    """As `checked`, for a value of each problem whose limits rest on these parameters."""
    recipe = state.recipe
    free = tuple(j for j in untied_sources(recipe.ties, places) if j in recipe.free)
    if not free:
        return values
    return checked(state, IntervalCheck(recipe, level, free), values[..., None])[..., 0]


def _can_evaluate(state: FitState) -> bool:
    return not state.sample.cut.why_no_rows and has_its_functions(state)
