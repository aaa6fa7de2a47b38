"""A fit's curve and band at the data's own rows or at new x, with labels."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import listing
from ..fitting.points import predictor_names
from ..fitting.rowwise import ROW_FIELDS, Rowwise
from ..kernels.runtime import Array
from ..layouts.pandas_labels import PandasLabels
from ..layouts.values import array_of, as_numbers, plain_array
from ..layouts.xarray_labels import XarrayLabels
from ..stats.checks import check_sigma
from ..stats.statistic import Field
from .fit_state import FitState, Quantity

_BAND = {name: ROW_FIELDS[name] for name in ("value", "stderr", "low", "high")}
_POINT = "_point"


def at_rows(state: FitState, output: str) -> Any:
    values = state.at_rows(Rowwise(state.recipe, (output,)))[output]
    return state.labels.rows(values, ROW_FIELDS[output])


def predict(state: FitState, x: Any) -> Any:
    new = _NewPoints.of(state, x)
    values = state.at_new(Rowwise(state.recipe, ("value",)), new.columns)
    if isinstance(state.labels, XarrayLabels):
        return new.dataset(state, values)["value"].rename(state.labels.name)
    if new.index is None:
        return state.labelled("value", values["value"][..., 0], ROW_FIELDS["value"])
    field = replace(ROW_FIELDS["value"], axes=(_POINT,))
    result = state.labelled("value", values["value"], field, **{_POINT: range(len(new.index))})
    if state.is_single:
        return result.set_axis(new.index).rename(state.labels.name)
    result = result.set_axis(new.index, axis=1)
    return result.T if state.labels.segments is None else result


def band(state: FitState, x: Any, level: float, prediction: bool, sigma: Any) -> Any:
    rowwise = Rowwise(state.recipe, tuple(_BAND), level, prediction)
    if sigma is not None and (x is None or not prediction):
        raise TypeError("sigma is the error of new readings, so it needs x and prediction=True.")
    if x is None:
        return state.stamped(state.labels.row_table(state.at_rows(rowwise), _BAND))
    new = _NewPoints.of(state, x)
    columns = dict(new.columns)
    if prediction:
        columns |= _noise_columns(state, sigma, columns["x"].shape)
        if sigma is not None:
            rowwise = replace(rowwise, recipe=replace(state.recipe, noise="gaussian"))
    values = state.at_new(rowwise, columns)
    if isinstance(state.labels, XarrayLabels):
        return new.dataset(state, values)
    if new.index is None:
        return state.table("Band", {name: v[..., 0] for name, v in values.items()}, _BAND)
    if state.labels.segments is None:
        by_lane = {name: v[..., 0, :] for name, v in values.items()}
        return replace(state.labels, index=new.index).row_table(by_lane, _BAND)
    fields = {name: replace(field, axes=(_POINT,)) for name, field in _BAND.items()}
    table = state.table("Band", values, fields, **{_POINT: range(len(new.index))})
    labels = new.index.to_flat_index().take(table.index.get_level_values(-1))
    return table.droplevel(-1).set_index(labels, append=True)


def _noise_columns(state: FitState, sigma: Any, shape: tuple[int, ...]) -> dict[str, Array]:
    """The errors of new readings: as given, or else the data's if they are all alike."""
    shape = (*[1] * (len(shape) - 1), shape[-1])
    if sigma is not None:
        sigma = as_numbers(plain_array(sigma), "sigma").astype(np.float64).reshape(-1)
        check_sigma(sigma)
        if sigma.size not in (1, shape[-1]):
            raise ValueError(f"sigma needs one value, or one for each of the {shape[-1]} new x.")
        return {"sigma": np.broadcast_to(sigma, shape)}
    recipe, columns = state.recipe, {}
    converted = recipe.calibration is not None or recipe.transform is not None
    for name in state.sample.columns.keys() & {"sigma", "sigma_x", "trials"}:
        values = np.asarray(state.sample.columns[name])
        lowest, highest = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
        if lowest < highest or converted:
            raise ValueError(
                "The errors differ from point to point, so those of new readings are unknown. "
                "Pass them as sigma=, or leave x out to use the data's own."
            )
        columns[name] = np.broadcast_to(lowest, shape)
    return columns


@dataclass
class _NewPoints:
    """New x as columns for every problem, and their labels: an `index`, or an array `like` them."""

    columns: dict[str, Array]
    index: pd.Index | None = None
    like: xr.DataArray | None = None

    @classmethod
    def of(cls, state: FitState, x: Any) -> "_NewPoints":
        parts = _predictors(state, x)
        names = predictor_names(len(parts))
        if isinstance(state.labels, PandasLabels):
            given = np.broadcast_arrays(*map(_measured, [state] * len(parts), state.x, parts))
            if given[0].ndim > 1:
                raise ValueError(f"x must be one-dimensional, but its shape is {given[0].shape}.")
            shape = (*[1] * len(state.batch.shape), given[0].size)
            columns = {name: v.reshape(shape) for name, v in zip(names, given, strict=True)}
            return cls(columns, _index_of(state, parts) if given[0].ndim else None)

        problems = state.labels.array("n", state.fields["n"], Field("n"), {}).dims
        arrays = xr.broadcast(
            *xr.align(*(_as_array(state, p, problems) for p in parts), join="exact")
        )
        own = [dim for dim in arrays[0].dims if dim not in problems]
        columns = {}
        for name, quantity, array in zip(names, state.x, arrays, strict=True):
            array = array.copy(data=_measured(state, quantity, array))
            if len(own) == array.ndim:
                columns[name] = array.values.reshape(*[1] * len(state.batch.shape), array.size)
            else:
                places = np.ndindex(*(array.sizes[dim] for dim in own))
                each = (array.isel(dict(zip(own, place, strict=True))) for place in places)
                columns[name] = np.stack([state.labels.per_problem(a, "x") for a in each], axis=-1)
        shared = [dim for dim in arrays[0].dims if dim in problems]
        return cls(columns, like=arrays[0].isel(dict.fromkeys(shared, 0), drop=True))

    def dataset(self, state: FitState, values: Mapping[str, Array]) -> xr.Dataset:
        assert self.like is not None
        like, variables = self.like, {}
        for name, flat in values.items():
            field = replace(ROW_FIELDS[name], axes=(_POINT,))
            array = state.labelled(name, flat, field, **{_POINT: range(like.size)})
            array = array.drop_vars(_POINT).transpose(_POINT, ...)
            data = array.data.reshape(like.shape + array.shape[1:])
            variables[name] = xr.Variable(like.dims + array.dims[1:], data, array.attrs)
        result = xr.Dataset(variables, array.coords)
        new = like.coords.to_dataset().drop_vars(list(result.coords), errors="ignore")
        return state.stamped(result.assign_coords(new.coords))


def _predictors(state: FitState, x: Any) -> list[Any]:
    names = [quantity.name for quantity in state.x]
    if isinstance(x, pd.DataFrame | xr.Dataset | Mapping):
        missing = [name for name in names if name not in x]
        if missing:
            raise KeyError(f"x lacks {listing(missing)}. The predictors are {listing(names)}.")
        return [x[name] for name in names]
    if len(names) == 1:
        return [x]
    if not isinstance(x, list | tuple) or len(x) != len(names):
        raise TypeError(f"x must be a table or a list that holds each of {listing(names)}.")
    return list(x)


def _measured(state: FitState, quantity: Quantity, given: Any) -> Array:
    if isinstance(given, xr.DataArray):
        given = given.values
    elif isinstance(given, pd.Series):
        given = array_of(given)
    if state.clock is not None and quantity.timed:
        return np.asarray(state.clock.elapsed(given))
    return np.asarray(as_numbers(plain_array(given), "x"), np.float64)


def _index_of(state: FitState, parts: list[Any]) -> pd.Index:
    for part in parts:
        if isinstance(part, pd.Series):
            return part.index
    if len(parts) > 1:
        return pd.RangeIndex(max(np.size(part) for part in parts))
    return _labels_of(state, parts[0]).rename(state.x[0].name)


def _labels_of(state: FitState, given: Any) -> pd.Index:
    index = given if isinstance(given, pd.Index) else pd.Index(plain_array(given))
    dated = state.clock is not None and isinstance(state.clock.origin, pd.Timestamp)
    return pd.DatetimeIndex(index) if dated and index.inferred_type == "string" else index


def _as_array(state: FitState, given: Any, taken: tuple[Hashable, ...]) -> xr.DataArray:
    if isinstance(given, xr.DataArray):
        return given
    if np.ndim(given) == 0:
        return xr.DataArray(given)
    if np.ndim(given) > 1:
        raise ValueError("x has several dimensions, so it must be a DataArray that names them.")
    if len(state.x) > 1:
        return xr.DataArray(np.asarray(given), dims="point")
    dim = state.x[0].name or "x"
    dim = f"new_{dim}" if dim in taken else dim
    return xr.DataArray(np.asarray(given), {dim: _labels_of(state, given).rename(dim)}, [dim])
