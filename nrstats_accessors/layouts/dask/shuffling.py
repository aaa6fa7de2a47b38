"""Moving a Dask table's rows between partitions: groups together, and each row to its place."""

from collections.abc import Hashable
from datetime import datetime, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

import dask.dataframe as dd
import numpy as np
import pandas as pd

from nrstats_accessors.kernels.runtime import Array, Floats, Ints
from nrstats_accessors.layouts.dask.partitions import Keys

Collection: TypeAlias = dd.Series | dd.DataFrame

PLACE = "nr place"
_ROW_BITS = 40
_HASH, _LABEL, _VALUE = "nr hash", "nr label", "nr value"


def place_of(partition: int | Ints, row: Ints) -> Ints:
    """One number for a partition and a row in it, which sorts in the table's order."""
    return (partition << _ROW_BITS) + row


def shuffled(frame: dd.DataFrame, keys: Keys) -> dd.DataFrame:
    """Each group in one partition, with a column that remembers where each row stood."""
    by = [column.key for column in keys.columns]
    return frame.map_partitions(_numbered, by, meta=_numbered(frame._meta, by)).shuffle(on=_HASH)


def in_table_order(partition: pd.DataFrame) -> pd.DataFrame:
    return partition.sort_values(PLACE)


def with_places(rows: pd.Series | pd.DataFrame, places: Any) -> pd.DataFrame:
    """Values, labels and places as columns, whose names are text, as a shuffle may need."""
    values = [rows] if rows.ndim == 1 else [column for _, column in rows.items()]
    labels = map(rows.index.get_level_values, range(rows.index.nlevels))
    columns = {f"{_VALUE} {i}": column.array for i, column in enumerate(values)}
    columns |= {f"{_LABEL} {i}": level.array for i, level in enumerate(labels)}
    return pd.DataFrame(columns | {PLACE: places})


def with_places_by_count(
    rows: pd.Series | pd.DataFrame, sizes: list[list[int]], partition_info: Any = None
) -> pd.DataFrame:
    """`with_places`, to go from partitions of the first `sizes` to partitions of the second."""
    own, wanted = (np.cumsum([0, *lengths[:-1]]) for lengths in sizes)
    numbers = own[partition_info["number"]] + np.arange(len(rows))
    partitions = np.searchsorted(wanted, numbers, side="right") - 1
    return with_places(rows, place_of(partitions, numbers - wanted[partitions]))


def sent_to_places(rows: dd.DataFrame, npartitions: int, meta: Any) -> dd.Series | dd.DataFrame:
    """Rows made by `with_places`, each in its place, and again in the form of `meta`."""
    divisions = [number << _ROW_BITS for number in range(npartitions + 1)]
    placed = rows.set_index(PLACE, divisions=divisions)
    return placed.map_partitions(_restored, meta=meta, clear_divisions=True, form=meta)


def _numbered(
    partition: pd.DataFrame, by: list[Hashable], partition_info: Any = None
) -> pd.DataFrame:
    number = 0 if partition_info is None else partition_info["number"]
    keys = pd.DataFrame({i: _hashable(partition[name]) for i, name in enumerate(by)})
    hashes = pd.util.hash_pandas_object(keys, index=False).to_numpy()
    return partition.assign(**{PLACE: place_of(number, np.arange(len(partition))), _HASH: hashes})


def _hashable(key: pd.Series) -> Floats:
    """Numbers that are equal wherever keys are, though each partition has a dtype of its own.

    Keys that differ may share one: they then merely share a partition.
    """
    if key.dtype.kind in "iufb":
        numbers = key.to_numpy(np.float64, na_value=np.nan)
    elif key.dtype.kind in "Mm" and not isinstance(key.dtype, pd.ArrowDtype):
        numbers = np.where(key.isna(), np.nan, key.dt.as_unit("us").array.asi8)
    else:
        codes, levels = pd.factorize(key)
        labels = np.asarray(levels, object)
        if pd.api.types.infer_dtype(labels) == "string":
            known = _hashed_text(labels)
        else:
            known = np.array([_number_for(label) for label in labels], np.float64)
        numbers = np.append(known, np.nan)[codes]
    # They are hashed by their bits, which differ for 0.0 and -0.0, or two NaN.
    return np.where(np.isnan(numbers), np.nan, numbers + 0.0)


def _number_for(label: Any) -> float:
    if isinstance(label, datetime | np.datetime64):
        return pd.Timestamp(label).as_unit("us").asm8.astype(np.int64)
    if isinstance(label, timedelta | np.timedelta64):
        return pd.Timedelta(label).as_unit("us").asm8.astype(np.int64)
    if isinstance(label, Real | Decimal | np.bool_):
        return float(label)
    return _hashed_text(np.array([str(label)], object))[0]


def _hashed_text(labels: Array) -> Floats:
    return pd.util.hash_array(labels, categorize=False).astype(np.float64)


def _restored(partition: pd.DataFrame, form: Any) -> pd.Series | pd.DataFrame:
    rows = partition.set_index([f"{_LABEL} {i}" for i in range(form.index.nlevels)])
    rows.index.names = form.index.names
    if form.ndim == 1:
        return rows.iloc[:, 0].rename(form.name)
    return rows.set_axis(form.columns, axis="columns")
