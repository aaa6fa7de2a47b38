"""What a `Fit` holds, and the operations on it that its members share."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import listing
from ..fitting.estimation import independent_moves
from ..fitting.forms import Line, Linear, Powers
from ..fitting.recipe import Recipe
from ..fitting.rowwise import Rowwise
from ..fitting.statistic import GOODNESS, Fitting
from ..kernels.runtime import Array, Floats
from ..layouts.execution import answer, filtered
from ..layouts.pandas_labels import PandasLabels
from ..layouts.time import Clock
from ..layouts.values import is_lazy
from ..layouts.xarray_labels import XarrayLabels
from ..stats.batch import Batch, Sample
from ..stats.cuts import Cut, Elsewhere, Groups, Resamples, Whole, Windows
from ..stats.statistic import Field, Statistic

# The fields from which the curve and its error follow.
_CURVE_FIELDS = (
    "params",
    "coefficients",
    "centre",
    "root",
    "drifts",
    "rank",
    "dof",
    "scale",
    "converged",
)
_POSITION = Field("position", dtype=np.int64)


@dataclass(frozen=True)
class Quantity:
    """One variable of a fit. A `timed` one was measured by the fit's clock."""

    name: Hashable
    units: str | None
    timed: bool = False


@dataclass(frozen=True)
class FitState:
    """`fields` are those of `Fitting`, in the batch's shape; they and the data may be lazy.

    `sources` only keeps pandas objects alive, so that writing to the user's own makes a copy.
    """

    recipe: Recipe
    fields: Mapping[str, Array]
    batch: Batch
    labels: PandasLabels | XarrayLabels
    x: tuple[Quantity, ...]
    y: Quantity
    clock: Clock | None
    sources: Sequence[Any] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return self.recipe.form.names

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
        return not self.batch.lanes and isinstance(self.sample.cut, Whole)

    @property
    def is_lazy(self) -> bool:
        return is_lazy(self.fields["params"])

    @property
    def positions(self) -> Array:
        return np.arange(self.count).reshape(self.batch.shape)

    def member(self, name: str) -> Any:
        return self.labelled(name, self.fields[name].copy(), Fitting(self.recipe).fields[name])

    def labelled(self, name: str, values: Array, field: Field, **axes: Any) -> Any:
        axes = {"param": self.names, "param2": self.names} | axes
        return self.stamped(self.labels.array(name, values, field, axes))

    def table(
        self, title: str, values: Mapping[str, Array], fields: Mapping[str, Field], **axes: Any
    ) -> Any:
        return self.stamped(self.labels.table(title, values, fields, axes))

    def stamped(self, result: Any) -> Any:
        """Note on an xarray result how time was measured."""
        if self.clock is not None and isinstance(result, xr.DataArray | xr.Dataset):
            result.attrs |= {"origin": str(self.clock.origin), "unit": self.clock.unit}
        return result

    def param_units(self, j: int) -> dict[str, int]:
        """The powers of the units of y and x in a parameter, where they are known."""
        form = self.recipe.form
        if isinstance(form, Line | Powers):
            return {"y": 1, "x": -j} if j else {"y": 1}
        return {"y": 1} if isinstance(form, Linear) and form.intercept and j == 0 else {}

    def moves(self, of_params: bool = True) -> Floats:
        """Independent one-sigma moves of the parameters, or coefficients; shaped (problem, move,
        parameter). They give the covariance without the cancellation that `cov` suffers.
        """
        fields = {name: self.flat(name) for name in _CURVE_FIELDS if name in self.fields}
        with np.errstate(all="ignore"):
            moves = independent_moves(self.recipe.form, fields, of_params)
        return np.where(np.isfinite(self.flat("stderr"))[:, None], moves, np.nan)

    def flat(self, name: str) -> Array:
        """A field in memory, with the problems along one axis."""
        values = np.asarray(self.fields[name])
        return values.reshape(self.count, *values.shape[len(self.batch.shape) :])

    def run(self, statistic: Statistic) -> dict[str, Array]:
        """Answer a statistic of the data and their fit."""
        settings = {**self.batch.per_problem, **self.fields, "number": self.positions}
        return answer(statistic, replace(self.batch, per_problem=settings))

    def at_rows(self, rowwise: Rowwise) -> dict[str, Array]:
        """Evaluate at the data's own rows. A row in many windows takes the one that it labels."""
        columns = {name: values for name, values in self.sample.columns.items() if name != "row"}
        batch = Batch((Sample(columns, _own_rows(self.sample.cut)),), self.batch.lanes)
        batch.per_problem = self._curve_fields()
        return filtered(rowwise, batch)

    def at_new(self, rowwise: Rowwise, columns: Mapping[str, Array]) -> dict[str, Array]:
        """Evaluate every problem at new points, which lie along the columns' last axis."""
        axes = len(self.batch.shape)
        no_y = np.broadcast_to(np.nan, columns["x"].shape)
        sample = Sample({"y": no_y, **columns}, Whole(no_y.shape[-1]))
        rowwise = replace(rowwise, recipe=replace(rowwise.recipe, calibration=None, transform=None))
        fields = {name: np.expand_dims(v, axes) for name, v in self._curve_fields().items()}
        return filtered(rowwise, Batch((sample,), self.batch.shape, fields))

    def points(self) -> dict[str, Floats]:
        """The points that a single fit used: "x" ("x1", ...) as numbers; "y" as fitted; "sigma",
        the standard deviation of each residual; "value"; "residuals"; "pulls"; and any "sigma_x".
        """
        found = self.at_rows(Rowwise(self.recipe, ("y", "sigma", "value", "residuals", "pulls")))
        given = {name: np.asarray(v, np.float64) for name, v in self.sample.columns.items()}
        used = ~np.isnan(list(given.values())).any(axis=0)
        return {name: np.asarray(values)[used] for name, values in (given | found).items()}

    def _curve_fields(self) -> dict[str, Array]:
        return {name: self.fields[name] for name in _CURVE_FIELDS if name in self.fields}

    def locate(self, label: Any, indexers: Mapping[str, Any], by_position: bool) -> int:
        """The position of the one problem that has these labels."""
        if self.is_single:
            raise TypeError("This Fit holds a single problem, so there is nothing to select.")
        # Counting from one leaves zero for the rows that belong to no problem.
        found = self.labels.array("position", self.positions + 1, _POSITION, {})
        if isinstance(found, xr.DataArray):
            found = (found.isel if by_position else found.sel)(label, **indexers)
            left = [dim for dim, size in found.sizes.items() if size > 1]
        elif by_position:
            if indexers:
                raise TypeError("On pandas, isel takes the position of the problem alone.")
            found, left = found.iloc[[label]], []
        else:
            found = _by_levels(found, indexers)
            found = found if label is None else found.loc[label]
            left = list(found.index.names) if np.size(found) > 1 else []
        if np.size(found) != 1 or not np.all(found):
            more = f" Also choose along {listing(left)}." if any(left) else ""
            raise KeyError(f"The selection must give one problem, not {np.size(found)}.{more}")
        return int(np.asarray(found).item()) - 1

    def one(self, position: int) -> "FitState":
        """One problem, as if it had been fitted alone."""
        place = tuple(map(int, np.unravel_index(position, self.batch.shape)))
        lane, segment = place[:-1], place[-1]
        elsewhere = isinstance(self.sample.cut, Elsewhere)
        rows = slice(0) if elsewhere else self.sample.cut.take(slice(segment, segment + 1))[0]
        columns = {name: _at(values, lane)[rows] for name, values in self.sample.columns.items()}
        settings = {
            name: _at(values, place)[None] for name, values in self.batch.per_problem.items()
        }
        cut = Elsewhere(1) if elsewhere else Whole(len(columns["y"]))
        batch = Batch((Sample(columns, cut),), (), settings)
        fields = {name: _at(values, place)[None] for name, values in self.fields.items()}
        labels: PandasLabels | XarrayLabels
        if isinstance(self.labels, PandasLabels):
            name = self.labels.name if self.labels.columns is None else self.labels.columns[lane[0]]
            labels = PandasLabels(self.labels.index[rows], name=name, attrs=self.labels.attrs)
        else:
            labels = _one_cell(self.labels, lane, rows, len(columns["y"]))
        y = replace(self.y, name=labels.name) if self.y.name is None else self.y
        return replace(self, fields=fields, batch=batch, labels=labels, y=y)


def column_name(param: str) -> str:
    """A parameter's name in a table that also holds the goodness of fit."""
    return f"param_{param}" if param in GOODNESS else param


def _own_rows(cut: Cut) -> Cut:
    if isinstance(cut, Resamples):
        raise TypeError(
            "A row lies in many resamples, so it has no one fitted value. "
            "Use predict(x), or choose a resample with sel."
        )
    return Groups(cut.groups.order, np.arange(cut.count + 1)) if isinstance(cut, Windows) else cut


def _at(values: Array, place: tuple[int, ...]) -> Array:
    """Index the leading axes, of which those of length one stand for every place."""
    return values[(*(i * (n > 1) for i, n in zip(place, values.shape, strict=False)), ...)]


def _by_levels(positions: pd.Series, indexers: Mapping[str, Any]) -> pd.Series:
    for level, label in indexers.items():
        if level not in positions.index.names:
            known = listing(name for name in positions.index.names if name is not None)
            raise KeyError(f"The problems have no label {level!r}. Their labels are: {known}.")
        labels = positions.index.get_level_values(level)
        positions = positions.iloc[np.atleast_1d(np.arange(len(labels))[labels.get_loc(label)])]
    return positions


def _one_cell(labels: XarrayLabels, lane: tuple[int, ...], rows: Any, size: int) -> XarrayLabels:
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
