"""A fit's curve and band at the data's own rows or at new x, with labels."""

import itertools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from nrstats_accessors.engine.checks import check_sigma
from nrstats_accessors.engine.statistic import Field
from nrstats_accessors.errors import listing, warn
from nrstats_accessors.fitting.inference.components import Components, component_names
from nrstats_accessors.fitting.inference.inversion import INVERSE, Extent, Inversion
from nrstats_accessors.fitting.inference.prediction import ROW_FIELDS, Prediction
from nrstats_accessors.fitting.noise.gaussian import Gaussian
from nrstats_accessors.fitting.points import predictor_names, x_error_names
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.formulas.parsing import as_data_name
from nrstats_accessors.layouts.inputs.quantities import in_units
from nrstats_accessors.layouts.inputs.values import array_of, as_numbers, plain_array
from nrstats_accessors.layouts.pandas.date_parts import part_of_dates
from nrstats_accessors.layouts.pandas.labels import PandasLabels
from nrstats_accessors.layouts.typing import Labelled, Table, Variable
from nrstats_accessors.layouts.xarray.labels import XarrayLabels
from nrstats_accessors.results.fit.other_x import depends_on_other_x
from nrstats_accessors.results.fit.state import FitState, FitVariable

_BAND = {name: ROW_FIELDS[name] for name in ("value", "stderr", "low", "high")}
# New values of x or, for several predictors, a table or list of them.
NewX: TypeAlias = Variable | pd.DataFrame | xr.Dataset | Mapping[Hashable, Variable]

_POINT = "_point"


def at_rows(state: FitState, output: str) -> Labelled:
    values = state.at_rows(Prediction(state.recipe, (output,)))[output]
    return state.labels.rows(values, ROW_FIELDS[output])


def predict(state: FitState, x: NewX) -> float | Labelled:
    new = _new_x(state, x)
    # A problem may never have seen a level.
    if state.design or any(variable.levels for variable in state.x):
        found = state.at_new(Prediction(state.recipe, ("value", "stderr")), new.columns)
        values = {"value": np.where(np.isinf(found["stderr"]), np.nan, found["value"])}
    else:
        values = state.at_new(Prediction(state.recipe, ("value",)), new.columns)
    if isinstance(state.labels, XarrayLabels):
        return new.dataset(state, values, ROW_FIELDS)["value"].rename(state.labels.name)
    if new.index is None:
        return state.labelled("value", values["value"][..., 0], ROW_FIELDS["value"])
    field = replace(ROW_FIELDS["value"], axes=(_POINT,))
    result = state.labelled("value", values["value"], field, **{_POINT: range(len(new.index))})
    if state.is_single:
        return result.set_axis(new.index).rename(state.labels.name)
    result = result.set_axis(new.index, axis=1)
    return result.T if state.labels.segments is None else result


def band(
    state: FitState, x: NewX, level: float, prediction: bool, sigma: ArrayLike | None
) -> Table:
    recipe = state.recipe
    predictor = Prediction(recipe, tuple(_BAND), level, prediction)
    if sigma is not None and (x is None or not prediction):
        raise TypeError("sigma is the error of new readings, so it needs x and prediction=True.")
    if x is None:
        return state.with_time_attrs(state.labels.row_table(state.at_rows(predictor), _BAND))
    new = _new_x(state, x)
    columns = dict(new.columns)
    if prediction:
        _refuse_bins(state, "band(x, prediction=True)")
        columns |= _noise_columns(state, sigma, columns["x"].shape, state.is_converted)
        if sigma is not None:
            recipe = replace(recipe, noise=Gaussian(recipe.noise.scale))
            predictor = replace(predictor, recipe=recipe, absolute=not recipe.noise.is_stated)
    return new.table(state, "Band", state.at_new(predictor, columns), _BAND)


def components(state: FitState, x: NewX) -> Table:
    if state.recipe.model.link:
        raise TypeError("With a link, the terms do not add up to the fitted values.")
    terms = Components(state.recipe, component_names(state.recipe.model))
    if x is None:
        return state.with_time_attrs(state.labels.row_table(state.at_rows(terms), terms.fields))
    new = _new_x(state, x)
    return new.table(state, "Components", state.at_new(terms, new.columns), terms.fields)


def invert(
    state: FitState, y: Variable, sigma: ArrayLike | None, replicates: int, level: float
) -> Table:
    if not state.has_one_x:
        raise TypeError(
            "invert needs a curve of one numeric predictor, to have one x to find. For functions "
            "of one x, use fit_poly or basis= in place of a formula."
        )
    _refuse_bins(state, "invert")
    recipe = state.recipe
    # The readings are labelled as new x would be.
    readings = FitVariable(state.y.name or "y", None if state.is_converted else state.y.units)
    new = _NewPoints.of(replace(state, x=(readings,), time_scale=None), y)
    columns = {"y": new.columns["x"]}
    columns |= _noise_columns(state, sigma, columns["y"].shape, False, of_x=False)
    if sigma is not None:
        # A curve whose errors came from the scatter still needs Student's t.
        noise = Gaussian("rescaled" if recipe.noise.estimates_scale else "absolute")
        recipe = replace(recipe, noise=noise)
    absolute = sigma is not None and not state.recipe.noise.is_stated
    inversion = Inversion(recipe, replicates, level, absolute)
    found = state.for_each_problem(inversion, columns, state.reduce(Extent(recipe)))
    origin, fields = state.x[0].origin or 0, INVERSE
    if (scale := state.time_scale) is not None and scale.counts_years:
        # As `predict` takes them, whatever the fit's unit.
        found = {name: values * scale.years for name, values in found.items()}
        origin, state = scale.origin, replace(state, time_scale=None)
        fields = {name: replace(field, units={}) for name, field in INVERSE.items()}
    for name in ("value", "low", "high"):
        found[name] = found[name] + origin
    return new.table(state, inversion.title, found, fields)


def _new_x(state: FitState, x: NewX) -> "_NewPoints":
    new = _NewPoints.of(state, x)
    new.columns = state.predictors_at(list(new.columns.values()))
    if depends_on_other_x(state, new.columns["x"]):
        warn(
            "The model's value at one x depends on the others, and it was given only the new "
            "ones, so this is not the fitted curve. If it starts at its first x, as an ODE does, "
            "begin the new x with the data's first."
        )
    return new


def _refuse_bins(state: FitState, what: str) -> None:
    if state.recipe.model.binned:
        raise TypeError(f"{what} is for readings at one x, but this fit is to counts in bins.")


def _noise_columns(
    state: FitState,
    sigma: ArrayLike | None,
    shape: tuple[int, ...],
    converted: bool,
    of_x: bool = True,
) -> dict[str, Array]:
    """The errors of new readings: as given, or else the data's if they are all alike."""
    shape = (*[1] * (len(shape) - 1), shape[-1])
    if sigma is not None:
        sigma = in_units(sigma, state.y.units, "sigma")
        sigma = as_numbers(plain_array(sigma), "sigma").astype(np.float64).reshape(-1)
        check_sigma(sigma if of_x else sigma[sigma != 0])
        if sigma.size not in (1, shape[-1]):
            raise ValueError(f"sigma needs one value, or one for each of the {shape[-1]} readings.")
        return {"sigma": np.broadcast_to(sigma, shape)}
    columns, data = {}, state.sample.columns
    for name in data.keys() & {"sigma", "trials", *(x_error_names(data) if of_x else ())}:
        # With a link, a new reading is always of one trial.
        linked = name == "trials" and state.recipe.model.link
        values = np.ones(1) if linked else np.asarray(data[name])
        lowest, highest = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
        if converted:
            raise ValueError(
                "The errors of new readings are unknown after a calibration or transform. Pass "
                "them as sigma=, in the units of the fitted curve and not of the raw readings, or "
                "leave x out to use those of the data."
            )
        if lowest < highest:
            raise ValueError(
                "The errors differ from point to point, so those of new readings are unknown. "
                f"Pass them as sigma={', or leave x out to use those of the data' * of_x}."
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
    def of(cls, state: FitState, x: NewX) -> "_NewPoints":
        parts = [
            in_units(part, v.units, "x")
            for part, v in zip(_predictors(state, x), state.x, strict=True)
        ]
        names = predictor_names(sum(variable.width for variable in state.x))
        if isinstance(state.labels, PandasLabels):
            each = map(_measured, [state] * len(parts), state.x, parts)
            given = np.broadcast_arrays(*itertools.chain.from_iterable(each))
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
        measured = [
            array.copy(data=values)
            for variable, array in zip(state.x, arrays, strict=True)
            for values in _measured(state, variable, array)
        ]
        for name, array in zip(names, measured, strict=True):
            if len(own) == array.ndim:
                columns[name] = array.values.reshape(*[1] * len(state.batch.shape), array.size)
            else:
                places = np.ndindex(*(array.sizes[dim] for dim in own))
                points = (array.isel(dict(zip(own, place, strict=True))) for place in places)
                columns[name] = np.stack(
                    [state.labels.per_problem(a, "x") for a in points], axis=-1
                )
        shared = [dim for dim in arrays[0].dims if dim in problems]
        return cls(columns, like=arrays[0].isel(dict.fromkeys(shared, 0), drop=True))

    def table(
        self, state: FitState, title: str, values: Mapping[str, Array], fields: Mapping[str, Field]
    ) -> Table:
        if isinstance(state.labels, XarrayLabels):
            return self.dataset(state, values, fields)
        if self.index is None:
            return state.table(title, {name: v[..., 0] for name, v in values.items()}, fields)
        if state.labels.segments is None:
            by_lane = {name: v[..., 0, :] for name, v in values.items()}
            return replace(state.labels, index=self.index).row_table(by_lane, fields)
        along = {name: replace(field, axes=(_POINT,)) for name, field in fields.items()}
        table = state.table(title, values, along, **{_POINT: range(len(self.index))})
        labels = self.index.to_flat_index().take(table.index.get_level_values(-1))
        return table.droplevel(-1).set_index(labels, append=True)

    def dataset(
        self, state: FitState, values: Mapping[str, Array], fields: Mapping[str, Field]
    ) -> xr.Dataset:
        assert self.like is not None
        like, variables = self.like, {}
        for name, flat in values.items():
            field = replace(fields[name], axes=(_POINT,))
            array = state.labelled(name, flat, field, **{_POINT: range(like.size)})
            array = array.drop_vars(_POINT).transpose(_POINT, ...)
            data = array.data.reshape(like.shape + array.shape[1:])
            variables[name] = xr.Variable(like.dims + array.dims[1:], data, array.attrs)
        result = xr.Dataset(variables, array.coords)
        new = like.coords.to_dataset().drop_vars(list(result.coords), errors="ignore")
        return state.with_time_attrs(result.assign_coords(new.coords))


def _predictors(state: FitState, x: NewX) -> list[Any]:
    names = [variable.name for variable in state.x]
    if isinstance(x, pd.DataFrame) and names == [None] and state.names == ("intercept",):
        return [pd.Series(0, x.index)]  # A constant reads no variable.
    if isinstance(x, pd.DataFrame | xr.Dataset | Mapping):
        found = [x[name] if name in x else _part_of_dates(x, name) for name in names]
        if missing := [name for name, values in zip(names, found, strict=True) if values is None]:
            raise KeyError(f"x lacks {listing(missing)}. The predictors are {listing(names)}.")
        return found
    if len(names) == 1:
        return [x]
    if not isinstance(x, list | tuple) or len(x) != len(names):
        raise TypeError(f"x must be a table or a list that holds each of {listing(names)}.")
    return list(x)


def _part_of_dates(table: Any, name: Hashable) -> Any:
    """What a formula's "time.month" stands for in a table that holds the dates; or else None."""
    name = as_data_name(str(name))
    if isinstance(table, pd.DataFrame):
        return part_of_dates(table, name)
    if (source := name.rpartition(".")[0]) not in table:
        return None
    if isinstance(table, xr.Dataset):
        return table[name]
    part = part_of_dates(pd.DataFrame({source: pd.to_datetime(np.ravel(table[source]))}), name)
    return None if part is None else part.to_numpy().reshape(np.shape(table[source]))


def _measured(state: FitState, variable: FitVariable, given: Any) -> list[Array]:
    """The columns of numbers that new values of a predictor stand for."""
    if isinstance(given, xr.DataArray):
        given = given.compute().data
    elif isinstance(given, pd.Series):
        given = array_of(given)
    if variable.levels:
        return list(
            variable.columns_of(given, "x" if variable.name is None else repr(variable.name))
        )
    if state.time_scale is not None and variable.timed:
        return [np.asarray(state.time_scale.elapsed(given))]
    return [np.asarray(variable.from_origin(as_numbers(plain_array(given), "x")), np.float64)]


def _index_of(state: FitState, parts: list[Any]) -> pd.Index:
    for part in parts:
        if isinstance(part, pd.Series):
            return part.index
    if len(parts) > 1:
        return pd.RangeIndex(max(np.size(part) for part in parts))
    return _labels_of(state, parts[0]).rename(state.x[0].name)


def _labels_of(state: FitState, given: Any) -> pd.Index:
    index = given if isinstance(given, pd.Index) else pd.Index(plain_array(given))
    dated = state.time_scale is not None and isinstance(state.time_scale.origin, pd.Timestamp)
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
