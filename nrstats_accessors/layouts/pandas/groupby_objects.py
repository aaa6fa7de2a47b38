"""The groups and the selection of pandas' own groupby objects, read through their public side."""

from collections.abc import Hashable
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy

from nrstats_accessors.engine.cuts import Groups
from nrstats_accessors.layouts.pandas.groups import PandasGrouping, group_rows, sorts_rows
from nrstats_accessors.layouts.typing import PandasObject
from nrstats_accessors.layouts.views import View

GroupBy: TypeAlias = DataFrameGroupBy | SeriesGroupBy


def view_of(groupby: GroupBy) -> tuple[PandasObject, View, list[Hashable] | None]:
    """The data, their view in these groups, and any columns that were selected."""
    data = groupby.obj
    keys = groupby.keys if isinstance(groupby.keys, list) else [groupby.keys]
    options = {name: getattr(groupby, name) for name in ("level", "sort", "dropna", "observed")}
    if isinstance(data, pd.Series) and groupby.exclusions:
        # The keys were columns of a table that the groupby no longer holds.
        groups, labels = _numbered_by_pandas(groupby)
        grouping = PandasGrouping.of(data, groups, labels, keys, options)
    else:
        # Reading the keys again is several times as fast as asking pandas for its numbers.
        grouping = group_rows(data, groupby.keys, **options)
    selection = _selection(groupby) if isinstance(data, pd.DataFrame) else None
    # A groupby that has sorted its rows has no public record of their first order.
    may_be_sorted = len(keys) == 1 and sorts_rows(keys[0])
    return data, View(grouping, rows=data.index, rows_may_have_moved=may_be_sorted), selection


def _selection(groupby: DataFrameGroupBy) -> list[Hashable] | None:
    try:
        groupby[[]]
    except IndexError:  # Columns have been selected already.
        return list(groupby.nth([]).columns.unique())
    return None


def _numbered_by_pandas(groupby: SeriesGroupBy) -> tuple[Groups, pd.Index]:
    sizes = groupby.size()
    if isinstance(sizes, pd.DataFrame):  # With as_index=False, the keys are its first columns.
        sizes = sizes.set_index(list(sizes.columns[:-1])).iloc[:, 0]
    numbers = groupby.ngroup().fillna(-1).to_numpy(np.int64)
    # Groups with no rows may or may not have been given numbers.
    numbered = Groups.from_codes(numbers, len(sizes))
    counts, expected = numbered.sizes, sizes.to_numpy(np.int64)
    if not np.array_equal(counts[counts > 0], expected[expected > 0]):
        raise ValueError(
            "pandas gives no consistent groups for these keys. Use df.nr.groupby(...) instead."
        )
    return Groups(numbered.order, np.append(0, np.cumsum(expected))), sizes.index
