"""What a `Fit` holds, and the operations on it that its members share."""

import functools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from nrstats_accessors.engine.batch import Batch, Sample
from nrstats_accessors.engine.cuts import (
    DiscardedRows,
    Rows,
    Whole,
)
from nrstats_accessors.engine.filters import Filter
from nrstats_accessors.engine.runs import missing_rows
from nrstats_accessors.engine.statistic import Field, Statistic
from nrstats_accessors.errors import import_extra, suggestion, warn
from nrstats_accessors.fitting.covariance.autocorrelated import EFFECTIVE_SIZE, Autocorrelated
from nrstats_accessors.fitting.covariance.factors import total_cov_factor
from nrstats_accessors.fitting.inference.prediction import Prediction
from nrstats_accessors.fitting.models.bins import unbinned
from nrstats_accessors.fitting.models.linear import Line, Linear, Powers
from nrstats_accessors.fitting.outputs import FIELDS, GOODNESS, Derivation, Outputs
from nrstats_accessors.fitting.points import predictor_names
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.x_as_given import DRAWN, WHOLE_X
from nrstats_accessors.kernels.runtime import Array, Floats
from nrstats_accessors.layouts.execution import answer, filtered
from nrstats_accessors.layouts.formulas.design import Design
from nrstats_accessors.layouts.inputs.indicators import indicators, level_codes
from nrstats_accessors.layouts.inputs.time import TimeScale
from nrstats_accessors.layouts.inputs.values import is_lazy
from nrstats_accessors.layouts.outputs.attributes import VARIABLE_UNITS, time_attrs, units_in
from nrstats_accessors.layouts.pandas.labels import PandasLabels
from nrstats_accessors.layouts.typing import Values
from nrstats_accessors.layouts.xarray.labels import XarrayLabels

# The fields from which the curve and its error follow.
_CURVE_FIELDS = (
    "params",
    "coefficients",
    "centre",
    "cov_factor",
    "systematic_shifts",
    "rank",
    "dof",
    "error_dof",
    "scale",
    "converged",
)
# The column of a formula's one numeric variable, if its terms are not just that.
ONLY_VARIABLE = "variable"
_MOST_DERIVED_AT_ONCE = 2**13


@dataclass(frozen=True)
class FitVariable:
    """One variable of a fit. A `timed` one was measured by the fit's time scale.

    A categorical predictor has `levels`, and an indicator column for each from `first_level` on.
    In a formula it is `coded` instead, as one column that numbers them.
    A categorical y has its failure and its success as `levels`.
    A plain number may have had an `origin` subtracted.
    """

    name: Hashable
    units: str | None
    timed: bool = False
    levels: tuple[Hashable, ...] = ()
    first_level: int = 1
    origin: float | None = None
    coded: bool = False

    @property
    def width(self) -> int:
        """The number of columns that it becomes."""
        return len(self.levels[self.first_level :]) if self.levels and not self.coded else 1

    def columns_of(self, labels: Values, what: str) -> list[Floats]:
        if self.coded:
            return [level_codes(labels, self.levels, what)]
        return indicators(labels, self.levels, self.first_level, what)

    def from_origin(self, numbers: Values) -> Values:
        """Subtract integers as integers, whose last digits may not fit in a float."""
        if self.origin is None:
            return numbers
        exact = numbers.dtype.kind == "i" and isinstance(self.origin, int)
        return numbers.astype(np.int64 if exact else np.float64) - self.origin


@dataclass(frozen=True)
class FitState:
    """`fields` are those that the fit keeps, in the batch's shape; they and the data may be lazy.

    `sources` only keeps pandas objects alive, so that writing to the user's own makes a copy.
    `check_functions` raises if an unpickled fit has found others under its functions' names.
    A formula's `design` turns the variables `x` into the model's predictors.
    """

    recipe: Recipe
    fields: Mapping[str, Array]
    batch: Batch
    labels: PandasLabels | XarrayLabels
    x: tuple[FitVariable, ...]
    y: FitVariable
    time_scale: TimeScale | None
    sources: Sequence[Any] = ()
    check_functions: Callable[[], None] = lambda: None
    design: Design | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return self.recipe.model.names

    @property
    def sample(self) -> Sample:
        return self.batch.samples[0]

    @property
    def count(self) -> int:
        return math.prod(self.batch.shape)

    @property
    def is_single(self) -> bool:
        if isinstance(self.labels, PandasLabels):
            return not self.batch.lanes and self.labels.segments is None
        return not self.batch.lanes and self.sample.cut.is_whole

    @property
    def has_one_x(self) -> bool:
        """Whether the model is a curve: a function of one number."""
        return len(self.x) == 1 and not (self.x[0].levels or ONLY_VARIABLE in self.sample.columns)

    def predictors_at(self, variables: Sequence[Array]) -> dict[str, Array]:
        """The model's columns, from those that new values of the variables `x` have become."""
        if self.design is not None:
            if not self.design.is_pointwise:
                raise ValueError(
                    f"A term of {self.design.text!r} depends on all the rows, so it would mean "
                    "something else at new ones. Use center(x) or scale(x), which remember theirs."
                )
            variables = self.design.columns(variables, warn)
        return dict(zip(predictor_names(len(variables)), variables, strict=True))

    @property
    def is_lazy(self) -> bool:
        return is_lazy(self.fields["params"])

    @property
    def is_converted(self) -> bool:
        return self.recipe.calibration is not None or self.recipe.transform is not None

    def in_memory(self) -> "FitState":
        if not self.is_lazy:
            return self
        parts = self.fields, self.sample.columns, self.batch.per_problem
        fields, columns, settings = import_extra("dask", "dask").compute(*parts)
        batch = replace(
            self.batch, samples=(Sample(columns, self.sample.cut),), per_problem=settings
        )
        return replace(self, fields=fields, batch=batch)

    @property
    def positions(self) -> Array:
        return np.arange(self.count).reshape(self.batch.shape)

    def place_of(self, param: str) -> int:
        if not isinstance(param, str) or param not in self.names:
            raise KeyError(f"{param!r} is no parameter. {suggestion(param, self.names)}")
        return self.names.index(param)

    def member(self, name: str) -> Any:
        return self.labelled(name, self.output(name).copy(), (FIELDS | EFFECTIVE_SIZE)[name])

    def output(self, name: str) -> Array:
        """A field in the batch's shape, whether it is kept or follows from those that are."""
        return self.fields[name] if name in self.fields else self.outputs([name])[name]

    def outputs(self, names: Sequence[str]) -> dict[str, Array]:
        derived, shape = self._derived, self.batch.shape
        wanted = [name for name in names if name not in self.fields and name not in derived]
        if wanted and (math.prod(shape) > _MOST_DERIVED_AT_ONCE or self.is_lazy):
            derived |= self.from_fields(Derivation(self.recipe).only(wanted))
        elif wanted:
            kept = {name: self.fields[name] for name in self._first_pass}
            if len(shape) > 1:
                kept = {name: self.flat(name) for name in kept}
            fit = Outputs(self.recipe, kept)
            with np.errstate(all="ignore"):
                derived |= {name: fit[name].reshape(shape + fit[name].shape[1:]) for name in wanted}
        return {name: derived[name] if name in derived else self.fields[name] for name in names}

    @functools.cached_property
    def _derived(self) -> dict[str, Array]:
        return {}

    @property
    def _first_pass(self) -> list[str]:
        """Nothing follows from the one field that may still need a second pass over the data."""
        return [name for name in self.fields if name != "abs_dev"]

    def from_fields(
        self, statistic: Statistic, settings: Mapping[str, Array] | None = None
    ) -> dict[str, Array]:
        """Answer a statistic that reads the kept fields alone, with a placeholder for the data."""
        axes = len(self.batch.shape)
        placeholder = Sample({"x": np.zeros((1,) * (axes + 1))}, Whole(1))
        given = {name: self.fields[name] for name in self._first_pass} | dict(settings or {})
        fit = {name: np.expand_dims(values, axes) for name, values in given.items()}
        found = answer(statistic, Batch((placeholder,), self.batch.shape, fit))
        return {name: values.squeeze(axes) for name, values in found.items()}

    def labelled(self, name: str, values: Array, field: Field, **axes: Sequence[Hashable]) -> Any:
        axes = {"param": self.names, "param2": self.names} | axes
        return self.with_time_attrs(self.labels.array(name, values, field, axes))

    def table(
        self,
        title: str,
        values: Mapping[str, Array],
        fields: Mapping[str, Field],
        **axes: Sequence[Hashable],
    ) -> Any:
        return self.with_time_attrs(self.labels.table(title, values, fields, axes))

    def with_time_attrs(self, result: Any) -> Any:
        """Note on an xarray result how time was measured."""
        if self.time_scale is not None and isinstance(result, xr.DataArray | xr.Dataset):
            result.attrs |= time_attrs(result, self.time_scale.origin, self.time_scale.unit)
        return result

    def param_units(self, j: int) -> dict[str, int]:
        """The powers of the units of y and x in a parameter, where they are known."""
        model = self.recipe.model
        of_y = {} if model.link else {"y": 1}
        if isinstance(model, Line | Powers):
            return of_y | {"x": -j} if j else of_y
        if not isinstance(model, Linear):
            return {}
        if model.intercept and j == 0:
            return of_y
        if type(model) is not Linear or model.basis is not None:
            return {}
        if self.design is not None:
            return self._units_of_term(self.names[j], of_y)
        term = j - model.intercept
        is_indicator = [bool(x.levels) for x in self.x for _ in range(x.width)][term]
        return of_y if is_indicator else of_y | {predictor_names(term + 1)[-1]: -1}

    def _units_of_term(self, name: str, of_y: dict[str, int]) -> dict[str, int]:
        for role, x in zip(predictor_names(len(self.x)), self.x, strict=True):
            if name == x.name:
                return of_y | {role: -1}
            if x.levels and name.startswith(f"{x.name}[") and "]:" not in name:
                return of_y
        return {}

    def cov_factor(self, of_params: bool = True) -> Floats:
        """A factor F of the covariance FᵀF of the parameters, or of the coefficients.

        It is indexed (problem, row, parameter), and spares the cancellation that `cov` suffers.
        """
        fields = {name: self.flat(name) for name in _CURVE_FIELDS if name in self.fields}
        with np.errstate(all="ignore"):
            cov_factor = total_cov_factor(self.recipe.model, fields, of_params)
        return np.where(np.isfinite(self.flat("stderr"))[:, None], cov_factor, np.nan)

    def flat(self, name: str) -> Array:
        """A field in memory, with the problems along one axis."""
        values = np.asarray(self.output(name))
        return values.reshape(self.count, *values.shape[len(self.batch.shape) :])

    def reduce(self, statistic: Statistic) -> dict[str, Array]:
        """Answer a statistic of the data and their fit."""
        self.check_functions()
        settings = {**self.batch.per_problem, **self.fields, "number": self.positions}
        return answer(statistic, replace(self.batch, per_problem=settings))

    def at_rows(self, predictor: Prediction) -> dict[str, Array]:
        """Evaluate at the data's own rows. A row in many windows takes the one that it labels."""
        self.check_functions()
        columns = {name: values for name, values in self.sample.columns.items() if name != "row"}
        batch = Batch((Sample(columns, self.sample.cut.own_rows()),), self.batch.lanes)
        drawn = {name: v for name, v in self.batch.per_problem.items() if name in (WHOLE_X, DRAWN)}
        batch.per_problem = self._curve_fields() | drawn
        return filtered(replace(predictor, windows=self.sample.cut.spans), batch)

    def at_new(self, predictor: Prediction, columns: Mapping[str, Array]) -> dict[str, Array]:
        """Evaluate every problem at new points, which lie along the columns' last axis."""
        recipe = predictor.recipe
        recipe = replace(recipe, model=unbinned(recipe.model), calibration=None, transform=None)
        no_y = np.broadcast_to(np.nan, columns["x"].shape)
        return self.for_each_problem(replace(predictor, recipe=recipe), {"y": no_y, **columns}, {})

    def for_each_problem(
        self, filter_: Filter, columns: Mapping[str, Array], settings: Mapping[str, Array]
    ) -> dict[str, Array]:
        """Apply a filter to new rows, once for every problem, whose fit is among its settings."""
        self.check_functions()
        axes, sample = len(self.batch.shape), Sample(columns, Whole(columns["y"].shape[-1]))
        fields = {**self._curve_fields(), **settings}
        fields = {name: np.expand_dims(values, axes) for name, values in fields.items()}
        return filtered(filter_, Batch((sample,), self.batch.shape, fields))

    def points(self) -> dict[str, Floats]:
        """The points that a single fit used: "x" ("x1", ...) as numbers; "y" as fitted; "sigma",
        the standard deviation of each residual; "value"; "residuals"; "pulls"; and any "sigma_x".
        """
        found = self.at_rows(Prediction(self.recipe, ("y", "sigma", "value", "residuals", "pulls")))
        given = {name: np.asarray(v, np.float64) for name, v in self.sample.columns.items()}
        used = ~missing_rows(given)
        return {name: np.asarray(values)[used] for name, values in (given | found).items()}

    def _curve_fields(self) -> dict[str, Array]:
        return {name: self.fields[name] for name in _CURVE_FIELDS if name in self.fields}

    def one(self, position: int) -> "FitState":
        """One problem, as if it had been fitted alone."""
        place = tuple(map(int, np.unravel_index(position, self.batch.shape)))
        lane, segment, cut = place[:-1], slice(place[-1], place[-1] + 1), self.sample.cut
        rows = slice(0) if cut.why_no_rows else cut.take(segment)[0]
        columns = {name: _at(values, lane)[rows] for name, values in self.sample.columns.items()}
        settings = {
            name: _at(values, place)[None] for name, values in self.batch.per_problem.items()
        }
        if cut.is_drawn and self.recipe.model.may_use_whole_x():
            (start,), (stop,), drawn = cut.draws(segment)
            group = self.sample.groups.rows_at(np.arange(start, stop))
            names = predictor_names(self.recipe.model.predictors)
            whole = np.stack([_at(self.sample.columns[name], lane)[group] for name in names])
            settings[WHOLE_X], settings[DRAWN] = whole[None], drawn[None] - start
        cut = DiscardedRows(1, cut.why_no_rows) if cut.why_no_rows else Whole(len(columns["y"]))
        batch = Batch((Sample(columns, cut),), (), settings)
        fields = {name: _at(values, place)[None] for name, values in self.fields.items()}
        labels: PandasLabels | XarrayLabels
        if isinstance(self.labels, PandasLabels):
            name = self.labels.name if self.labels.columns is None else self.labels.columns[lane[0]]
            labels = PandasLabels(self.labels.index[rows], name=name, attrs=self.labels.attrs)
            units = units_in(labels.attrs, name)
        else:
            labels = _one_cell(self.labels, lane, rows, len(columns["y"]))
            units = (
                str(labels.coords[VARIABLE_UNITS].item())
                if VARIABLE_UNITS in labels.coords
                else None
            )
        units = self.y.units or (None if self.is_converted else units or None)
        if isinstance(labels, XarrayLabels):
            labels.units = {**labels.units, "y": units}
        y = replace(self.y, name=labels.name) if self.y.name is None else self.y
        return replace(self, fields=fields, batch=batch, labels=labels, y=replace(y, units=units))


def column_name(param: str, recipe: Recipe) -> str:
    """A parameter's name in a table that also holds the goodness of fit."""
    taken = param in GOODNESS or (
        isinstance(recipe.covariance, Autocorrelated) and param in EFFECTIVE_SIZE
    )
    return f"param_{param}" if taken else param


def _at(values: Array, place: tuple[int, ...]) -> Array:
    """Index the leading axes, of which those of length one stand for every place."""
    return values[(*(i * (n > 1) for i, n in zip(place, values.shape, strict=False)), ...)]


def _one_cell(labels: XarrayLabels, lane: tuple[int, ...], rows: Rows, size: int) -> XarrayLabels:
    coords = labels.coords.isel(dict(zip(labels.lanes, lane, strict=True)), missing_dims="ignore")
    row_sizes = dict(labels.row_sizes)
    if len(row_sizes) == 1:
        coords = coords.isel(dict.fromkeys(row_sizes, rows), missing_dims="ignore")
        row_sizes = dict.fromkeys(row_sizes, size)
    elif not (isinstance(rows, slice) and rows == slice(None)):
        coords, row_sizes = coords.drop_dims(list(row_sizes), errors="ignore"), {"point": size}
    return replace(
        labels,
        lanes={},
        row_sizes=row_sizes,
        dim_order=tuple(row_sizes),
        coords=coords,
        segments={},
        rolling=False,
        window_of_row=None,
    )
