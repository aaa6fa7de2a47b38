"""Shuffling a Dask table's groups together, and methods that give a value for each row."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .partitions import Call, Column, Keys

_ROW_BITS = 40
_PLACE, _LABEL, _VALUE = "nr place", "nr label", "nr value"


def shuffled(frame: Any, call: Call) -> Any:
    """Each group in one partition, with a column that remembers where each row stood."""
    assert call.keys is not None
    numbered = frame.map_partitions(_numbered, meta=_numbered(frame._meta))
    return numbered.shuffle(on=[column.key for column in call.keys.columns])


def in_table_order(partition: pd.DataFrame) -> pd.DataFrame:
    return partition.sort_values(_PLACE)


def cannot_merge(call: Call) -> TypeError:
    return TypeError(
        f"{call.method} needs all its rows at once, so it cannot be merged across partitions. "
        "Use .nr.groupby(...), or select the columns that it needs and .compute() them first."
    )


def lazy_rows(frame: Any, call: Call) -> Any:
    """A Dask Series or DataFrame with the table's own partitions and order."""
    # Calling by group, on no rows, gives the result's form without any check of its length.
    any_key = Keys((Column(_PLACE, None),), dropna=True, observed=True)
    meta = replace(call, keys=call.keys or any_key).plainly(_numbered(frame._meta))
    if isinstance(meta, pd.DataFrame) and meta.columns.nlevels > 1:
        raise TypeError("Dask cannot hold several fields of several columns. Select one column.")
    if call.method == "propagate":
        return frame.map_partitions(call.plainly, meta=meta)
    if call.keys is None:
        adjusts = call.method == "adjust_pvalues"
        reach = None if adjusts else call.prepare(frame._meta, frame._meta).task.reach
        if reach is None:
            raise cannot_merge(call)
        return frame.map_overlap(call.plainly, reach, reach, meta=meta)
    by_group = shuffled(frame, call)
    rows = by_group.map_partitions(_filtered, call, meta=_filtered(by_group._meta, call))
    divisions = [number << _ROW_BITS for number in range(frame.npartitions + 1)]
    returned = rows.set_index(_PLACE, divisions=divisions)
    return returned.map_partitions(_Relabel(meta), meta=meta, clear_divisions=True)


def _numbered(partition: pd.DataFrame, partition_info: Any = None) -> pd.DataFrame:
    first = 0 if partition_info is None else partition_info["number"] << _ROW_BITS
    return partition.assign(**{_PLACE: first + np.arange(len(partition))})


def _filtered(partition: pd.DataFrame, call: Call) -> pd.DataFrame:
    partition = in_table_order(partition)
    result = call.plainly(partition)
    table = result.to_frame(_VALUE) if isinstance(result, pd.Series) else result
    return table.assign(**{_PLACE: partition[_PLACE].array, _LABEL: partition.index})


class _Relabel:
    """Gives rows that are back in their own partition the labels and form of `meta`."""

    def __init__(self, meta: Any) -> None:
        self._meta = meta

    def __call__(self, partition: pd.DataFrame) -> Any:
        table = partition.set_index(_LABEL).rename_axis(self._meta.index.name)
        return table[_VALUE].rename(self._meta.name) if _VALUE in table else table
