"""Methods that give a value for each row of a Dask table."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask import delayed
from dask.dataframe.dispatch import concat

from nrstats_accessors.kernels.runtime import Ints
from nrstats_accessors.layouts.dask.partitions import (
    Call,
    Column,
    Keys,
    PartialLayout,
    cannot_merge,
)
from nrstats_accessors.layouts.dask.shuffling import (
    PLACE,
    Collection,
    in_table_order,
    sent_to_places,
    shuffled,
    with_places,
)
from nrstats_accessors.layouts.dask.side_by_side import SideBySide


def lazy_rows(table: SideBySide, call: Call) -> Collection:
    """A Dask Series or DataFrame with the table's own partitions, divisions and order."""
    # Calling by group, on no rows, gives the result's form without any check of its length.
    any_key = Keys((Column(PLACE, None),), dropna=True, observed=True)
    meta = replace(call, keys=call.keys or any_key).in_memory(table.meta.assign(**{PLACE: 0}))
    if isinstance(meta, pd.DataFrame) and meta.columns.nlevels > 1:
        raise TypeError("Dask cannot hold several fields of several columns. Select one column.")
    # `_by_overlap` may read this result twice, and must then find the same digits.
    call = replace(call, options=replace(call.options, compiles_first=True))
    if call.method == "propagate":
        return table.map_rows(functools.partial(_by_partition, call, meta), meta)
    if call.keys is not None:
        return table.map_rows(functools.partial(_by_group, call, meta), meta)
    adjusts = call.method == "adjust_pvalues"
    depth = None if adjusts else call.prepare(table.meta, table.meta).task.overlap_depth
    if depth is None:
        raise cannot_merge(call)
    return table.map_rows(functools.partial(_by_overlap, call, meta, depth), meta)


def _by_partition(call: Call, meta: Any, frame: dd.DataFrame) -> Collection:
    return frame.map_partitions(call.in_memory, meta=meta)


def _by_group(call: Call, meta: Any, frame: dd.DataFrame) -> Collection:
    assert call.keys is not None
    rows = shuffled(frame, call.keys).map_partitions(_filtered, call, meta=with_places(meta, 0))
    return sent_to_places(rows, frame.npartitions, meta)


def _filtered(partition: pd.DataFrame, call: Call) -> pd.DataFrame:
    partition = in_table_order(partition)
    return with_places(call.in_memory(partition), partition[PLACE].to_numpy())


@dataclass(frozen=True)
class _Ends:
    """The first and last rows of every partition. Those of partition i start at ``bounds[i]``."""

    rows: pd.DataFrame
    bounds: Ints


def _by_overlap(call: Call, meta: Any, depth: int, frame: dd.DataFrame) -> Collection:
    """A partition's neighbours may be short or empty, so its nearest rows may lie in any other."""
    from nrstats_accessors.layouts.dask.expressions import first_pass, for_every_partition

    if frame.npartitions == 1:
        return _by_partition(call, meta, frame)
    ends = for_every_partition(delayed(_gather_ends, pure=True)(first_pass(frame, _ends_of, depth)))
    return frame.map_partitions(_filtered_with_neighbours, ends, call, depth, meta=meta)


def _ends_of(partition: pd.DataFrame, depth: int) -> pd.DataFrame:
    size = len(partition)
    return partition.take(np.r_[: min(depth, size), max(depth, size - depth) : size])


def _gather_ends(parts: list[pd.DataFrame]) -> _Ends:
    return _Ends(_stacked(parts), np.cumsum([0, *map(len, parts)]))


def _stacked(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """An empty partition may have other types than the rest, and must not change theirs."""
    return concat([part for part in parts if len(part)] or parts[:1])


def _filtered_with_neighbours(
    partition: pd.DataFrame, ends: _Ends, call: Call, depth: int, partition_info: Any = None
) -> pd.Series | pd.DataFrame:
    start, stop = ends.bounds[partition_info["number"] :][:2]
    if not _same_numbers(_ends_of(partition, depth), ends.rows.iloc[start:stop]):
        raise ValueError(
            f"{call.method} reads each partition twice, and this table gave other rows the second "
            "time. Call .persist() on it first, or seed whatever is random in it."
        )
    before = ends.rows.iloc[max(start - depth, 0) : start]
    after = ends.rows.iloc[stop : stop + depth]
    result = call.in_memory(_stacked([before, partition, after]), PartialLayout)
    return result.iloc[len(before) : len(before) + len(partition)]


def _same_numbers(own: pd.DataFrame, gathered: pd.DataFrame) -> bool:
    """Compares as floats, since stacking partitions of different types changes the type."""
    numeric = [place for place, dtype in enumerate(gathered.dtypes) if dtype.kind in "iuf"]
    first, second = (
        rows.iloc[:, numeric].astype(np.float64).to_numpy() for rows in (own, gathered)
    )
    return np.array_equal(first, second, equal_nan=True)
