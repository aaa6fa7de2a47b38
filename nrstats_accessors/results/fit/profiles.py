"""The profile of χ² along one parameter."""

from dataclasses import replace

from nrstats_accessors.errors import suggestion
from nrstats_accessors.fitting.exclusions import check_allows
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
    check_allows(state.recipe, "profile")
    if not isinstance(param, str) or param not in state.names:
        raise KeyError(f"{param!r} is no parameter. {suggestion(param, state.names)}")
    if (held := state.names.index(param)) in state.recipe.fixed:
        raise ValueError(f"{param!r} is fixed, and so has no profile.")
    curve = ProfileCurve(state.recipe, held)
    return curve, state.reduce(curve)
