"""Matrices of pairs as a table with one row for each pair."""

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors.kernels.runtime import Ints
from nrstats_accessors.layouts.outputs.attributes import VARIABLE_UNITS
from nrstats_accessors.layouts.pandas.labels import stack_indexes
from nrstats_accessors.layouts.typing import LongTable, Table
from nrstats_accessors.layouts.xarray.labels import refuse_clashes
from nrstats_accessors.layouts.xarray.variables import OTHER_VARIABLE, VARIABLE

PAIR = "pair"


def long_table(matrices: Table, rows: pd.Index, columns: pd.Index) -> LongTable:
    """From the result of setting each of some variables against each of some others."""
    if isinstance(matrices, xr.Dataset):
        return _along_pair(matrices)
    i, j = _distinct_pairs(rows, columns)
    segments = np.arange(0, len(matrices), len(rows))
    at_rows, i, j = (segments[:, None] + i).ravel(), *(np.tile(k, segments.size) for k in (i, j))
    levels = [(rows.to_flat_index().rename("x"), i), (columns.to_flat_index().rename("y"), j)]
    if (outer := matrices.index.nlevels) > rows.nlevels:
        keys = matrices.index.droplevel(list(range(outer - rows.nlevels, outer)))
        levels.insert(0, (keys, at_rows))
    fields = {
        matrices.columns[start][0]: matrices.iloc[:, start : start + len(columns)].to_numpy()[
            at_rows, j
        ]
        for start in range(0, matrices.shape[1], len(columns))
    }
    table = pd.DataFrame(fields, stack_indexes(*levels), copy=False)
    table.attrs = matrices.attrs
    return table


def _along_pair(matrices: xr.Dataset) -> xr.Dataset:
    refuse_clashes(matrices, matrices.dims, [PAIR, "x", "y"])
    names = [matrices.indexes[dim] for dim in (VARIABLE, OTHER_VARIABLE)]
    i, j = (xr.DataArray(places, dims=PAIR) for places in _distinct_pairs(*names))
    matrices = matrices.drop_vars(VARIABLE_UNITS, errors="ignore")
    pairs = matrices.isel({VARIABLE: i, OTHER_VARIABLE: j})
    return pairs.rename({VARIABLE: "x", OTHER_VARIABLE: "y"})


def _distinct_pairs(rows: pd.Index, columns: pd.Index) -> tuple[Ints, ...]:
    """The places of each pair of different variables, where it first occurs."""
    if rows.equals(columns):
        return np.triu_indices(len(rows), 1)
    codes, names = rows.to_flat_index().append(columns.to_flat_index()).factorize()
    x, y = codes[: len(rows), None], codes[len(rows) :]
    wanted = x != y
    if rows.is_unique and columns.is_unique:
        pairs = pd.Index((np.minimum(x, y) * len(names) + np.maximum(x, y)).ravel())
        wanted &= ~pairs.duplicated().reshape(wanted.shape)
    return np.nonzero(wanted)
