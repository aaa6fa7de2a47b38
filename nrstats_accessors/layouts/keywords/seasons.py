"""Reading `season`, a key as for groupby, into a column of codes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.layout import Layout
from nrstats_accessors.layouts.pandas.groups import group_rows
from nrstats_accessors.layouts.pandas.layout import PandasLayout
from nrstats_accessors.layouts.xarray.groups import group_positions

_ARGUMENT = "season"


def season_codes(layout: Layout, given: Any) -> tuple[Operand, list[Operand]]:
    """Each row's season, NaN where it has none; and the operands that are keys rather than data."""
    on_pandas = isinstance(layout, PandasLayout)
    if _needs_grouping(layout, given):
        key, used = (_by_pandas if on_pandas else _by_xarray)(layout, given)
    else:
        key = layout.operand(given, _ARGUMENT)
        used = [key]
    codes = key.coded()
    codes.auxiliary = True
    return codes, used


def _needs_grouping(layout: Layout, given: Any) -> bool:
    """Whether this is a rule, or several keys, rather than one label for each row."""
    if not isinstance(given, list) or not given:
        return callable(given) or isinstance(given, Mapping | pd.Grouper)
    container = layout.container
    if isinstance(layout, PandasLayout):
        names = [*getattr(container, "columns", ()), *container.index.names]
    else:
        names = [*container.coords, *getattr(container, "data_vars", ())]
    return all(
        isinstance(key, pd.Series | xr.DataArray | pd.Grouper)
        or (isinstance(key, str) and (key in names or key.partition(".")[0] in names))
        for key in given
    )


def _by_pandas(layout: Layout, given: Any) -> tuple[Operand, list[Operand]]:
    index = layout.container.index
    grouping = group_rows(layout.container, given, None, True, True, True)
    codes = pd.Series(grouping.groups.codes(len(index)), index)
    used = [layout.operand(name, _ARGUMENT) for name in grouping.key_names if name is not None]
    return layout.operand(codes.where(codes >= 0), _ARGUMENT), used


def _by_xarray(layout: Layout, given: Any) -> tuple[Operand, list[Operand]]:
    grouping = group_positions(layout.container, given, {}, True, True)
    if grouping.overlapping:
        raise ValueError("A point can belong to only one season, but these seasons overlap.")
    codes = xr.DataArray(np.where(grouping.codes < 0, np.nan, grouping.codes), dims=grouping.dims)
    codes = codes.assign_coords(
        {dim: layout.container[dim] for dim in grouping.dims if dim in layout.container.coords}
    )
    used = [layout.operand(key.values, _ARGUMENT) for key in grouping.sources]
    return layout.operand(codes, _ARGUMENT), used
