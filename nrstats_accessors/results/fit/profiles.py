"""The profile of χ² along one parameter."""

from dataclasses import replace

from nrstats_accessors.errors import suggestion
from nrstats_accessors.fitting.inference.profiles import ProfileCurve
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.typing import LongTable
from nrstats_accessors.results.fit.state import FitState


def profile(state: FitState, param: str) -> LongTable:
    curve, values = profile_values(state, param)
    fields = dict(curve.fields)
    fields["value"] = replace(fields["value"], long_name=param, units=state.param_units(curve.held))
    return state.table(f"Profile of {param}", values, fields, **curve.axes)


def profile_values(state: FitState, param: str) -> tuple[ProfileCurve, dict[str, Array]]:
    check_has_profile(state)
    if not isinstance(param, str) or param not in state.names:
        raise KeyError(f"{param!r} is no parameter. {suggestion(param, state.names)}")
    if (held := state.names.index(param)) in state.recipe.fixed:
        raise ValueError(f"{param!r} is fixed, and so has no profile.")
    curve = ProfileCurve(state.recipe, held)
    return curve, state.reduce(curve)


def check_has_profile(state: FitState) -> None:
    recipe = state.recipe
    if recipe.loss is not None:
        raise TypeError('A robust fit has no χ² to profile. Use conf_int(method="bootstrap").')
    if recipe.sandwich:
        raise TypeError("A profile of χ² would ignore the sandwich errors. Use conf_int().")
    if recipe.shared:
        raise TypeError(
            "A profile holds one problem's parameter, but these problems are tied by shared ones. "
            "Use conf_int(), or fit with fixed= at some values and compare overall.chi2."
        )
