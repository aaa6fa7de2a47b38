"""The profile of χ² along one parameter, and its contours in two."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nrstats_accessors.engine.statistic import Field
from nrstats_accessors.fitting.exclusions import check_allows
from nrstats_accessors.fitting.inference.contours import POINTS, Contour
from nrstats_accessors.fitting.inference.profiles import ProfileCurve
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.typing import LongTable
from nrstats_accessors.results.fit.state import FitState


def profile(state: FitState, param: str, others: bool) -> LongTable:
    curve, values = profile_values(state, param)
    fields = {name: curve.fields[name] for name in ("value", "delta_chi2")}
    fields["value"] = replace(fields["value"], long_name=param, units=state.param_units(curve.held))
    for j, name in enumerate(state.names):
        if others and j != curve.held:
            column = f"param_{name}" if name in curve.fields else name
            values[column], fields[column] = values["params"][..., j], _along_points(state, j)
    return state.table(f"Profile of {param}", values, fields, point=curve.axes["point"])


def profile_values(state: FitState, param: str) -> tuple[ProfileCurve, dict[str, Array]]:
    check_allows(state.recipe, "profile")
    curve = ProfileCurve(state.recipe, _free_place(state, param))
    return curve, state.reduce(curve)


def contour(state: FitState, params: Sequence[str], level: float) -> LongTable:
    check_allows(state.recipe, "profile")
    if state.recipe.calibration is not None:
        raise TypeError("A contour of χ² would leave out the calibration's errors. Use region.")
    if isinstance(params, str) or len(params) != 2 or params[0] == params[1]:
        raise ValueError(f"params must name two different parameters, not {params!r}.")
    first, second = (_free_place(state, name) for name in params)
    outline = state.reduce(Contour(state.recipe, (first, second), level))["outline"]
    values = dict(zip(params, np.moveaxis(outline, -1, 0), strict=True))
    fields = {name: _along_points(state, state.place_of(name)) for name in params}
    return state.table("Contour", values, fields, point=range(POINTS))


def _along_points(state: FitState, j: int) -> Field:
    return Field(state.names[j], state.param_units(j), axes=("point",))


def _free_place(state: FitState, param: str) -> int:
    if (j := state.place_of(param)) not in state.recipe.free:
        held = "fixed" if j in state.recipe.fixed else "tied to other parameters"
        raise ValueError(f"{param!r} is {held}, and so has no profile.")
    return j
