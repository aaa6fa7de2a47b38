"""Labelled p-values as families of tests: one in all, or one for each group."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import warn
from ..kernels.runtime import Array, Floats, Ints
from .layout import Layout
from .values import all_at_once

# New values for flat p-values, given the number of each one's family.
Adjust = Callable[[Floats, Ints], Floats]
Axes = tuple[int, int]


class _Members:
    """An array of p-values and their families. A symmetric matrix lists each pair once."""

    def __init__(self, pvalues: Array, families: Array, square: list[Axes]) -> None:
        self.pvalues = np.asarray(pvalues, np.float64)
        self._families = np.broadcast_to(families, self.pvalues.shape)
        self._mirror = next((axes for axes in square if self._is_symmetric(axes)), None)

    @property
    def families(self) -> Ints:
        return np.where(self._side() > 0, self._families, -1)

    def filled(self, adjusted: Floats) -> Floats:
        """Mirror the adjusted half. A diagonal holds no tests, and stays as it was."""
        adjusted = adjusted.reshape(self.pvalues.shape)
        if self._mirror is None:
            return adjusted
        side = self._side()
        return np.select(
            [side > 0, side < 0], [adjusted, adjusted.swapaxes(*self._mirror)], self.pvalues
        )

    def _side(self) -> Ints:
        if self._mirror is None:
            return np.array(1)
        places = np.indices(self.pvalues.shape, sparse=True)
        return places[self._mirror[1]] - places[self._mirror[0]]

    def _is_symmetric(self, axes: Axes) -> bool:
        return (
            self.pvalues.shape[axes[0]] > 1
            and np.allclose(self.pvalues, self.pvalues.swapaxes(*axes), 1e-9, 0, equal_nan=True)
            and np.array_equal(self._families, self._families.swapaxes(*axes))
        )


def adjust_families(layout: Layout, adjust: Adjust) -> Any:
    """The container's numeric data, adjusted and labelled as before."""
    on_pandas = isinstance(layout.container, pd.Series | pd.DataFrame)
    result = (_on_pandas if on_pandas else _on_xarray)(layout, adjust)
    if layout.remarks:
        warn(" ".join(layout.remarks))
    return result


def _adjusted(parts: list[_Members], adjust: Adjust) -> list[Floats]:
    flat = adjust(
        np.concatenate([part.pvalues.ravel() for part in parts]),
        np.concatenate([part.families.ravel() for part in parts]),
    )
    pieces = np.split(flat, np.cumsum([part.pvalues.size for part in parts])[:-1])
    return [part.filled(piece) for part, piece in zip(parts, pieces, strict=True)]


def _on_pandas(layout: Layout, adjust: Adjust) -> pd.Series | pd.DataFrame:
    own, index = layout.own("pvalues"), layout.container.index
    pvalues, families = own.numbers().T, np.zeros(len(index), np.int64)
    if layout.view.grouping is not None:
        groups = layout.view.grouping.groups
        families[:] = -1
        families[groups.rows_at(slice(groups.bounds[-1]))] = np.repeat(
            np.arange(groups.count), groups.sizes
        )
    if own.stacked is None:
        members = _Members(pvalues, families, [])
    elif _holds_matrices(index, own.stacked):
        side = len(own.stacked)
        members = _Members(pvalues.reshape(-1, side, side), families.reshape(-1, side, 1), [(1, 2)])
    else:
        members = _Members(pvalues, families[:, None], [])
    (adjusted,) = _adjusted([members], adjust)
    labels = layout.arrange({"x": own}, along_one=True).labels
    return labels.rows(adjusted.reshape(pvalues.shape).T)


def _holds_matrices(index: pd.Index, columns: pd.Index) -> bool:
    """Whether the rows are labelled like the columns, once or for each of several groups."""
    if index.nlevels > columns.nlevels:
        index = index.droplevel(list(range(index.nlevels - columns.nlevels)))
    repeats = len(index) // len(columns)
    return repeats > 0 and index.equals(columns[np.tile(np.arange(len(columns)), repeats)])


def _on_xarray(layout: Layout, adjust: Adjust) -> xr.DataArray | xr.Dataset:
    own, grouping = layout.own("pvalues"), layout.view.grouping
    codes = xr.Variable((), 0) if grouping is None else grouping.codes
    pairs = zip(own.labels, own.values, strict=True) if layout.is_table else None
    arrays, values, layouts = [], [], []
    for array, pvalues in pairs or [(own.labels, own.numbers())]:
        if not set(codes.dims) <= set(array.dims):
            raise ValueError(f"{array.name!r} does not lie along the groups. Select the p-values.")
        families = codes.set_dims(dict(array.sizes)).transpose(*array.dims).values
        arrays.append(array)
        values.append(pvalues)
        layouts.append((families, _square_axes(array)))

    def adjust_all(*whole: Array) -> list[Floats]:
        parts = [_Members(p, *layout) for p, layout in zip(whole, layouts, strict=True)]
        return _adjusted(parts, adjust)

    results = all_at_once(adjust_all, *values)
    adjusted = [array.copy(data=result) for array, result in zip(arrays, results, strict=True)]
    for array in adjusted:
        array.encoding = {}  # A packing that suited the old values may not suit these.
    if not layout.is_table:
        return adjusted[0]
    return xr.Dataset({array.name: array for array in adjusted}, attrs=layout.container.attrs)


def _square_axes(array: xr.DataArray) -> list[Axes]:
    labelled = [(axis, array.indexes[d]) for axis, d in enumerate(array.dims) if d in array.indexes]
    return [(i, j) for (i, a), (j, b) in itertools.combinations(labelled, 2) if a.equals(b)]
