"""A Dask table and the Dask Series among a call's arguments, paired row by row."""

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import dask.dataframe as dd
import pandas as pd

from nrstats_accessors.layouts.dask.partitions import Column
from nrstats_accessors.layouts.dask.shuffling import Collection

Build = Callable[[dd.DataFrame], Collection]


@dataclass(frozen=True)
class SideBySide:
    """`series` holds each further column by its key, with the argument that gave it."""

    frame: dd.DataFrame
    series: tuple[tuple[str, str, dd.Series], ...] = ()

    @property
    def meta(self) -> pd.DataFrame:
        return self.frame._meta.assign(**{key: s._meta.array for key, _, s in self.series})

    def with_series(self, series: dd.Series, argument: str) -> tuple[Self, Column]:
        if series.npartitions != self.frame.npartitions:
            raise _other_rows(argument)
        key = f"nr operand {len(self.series)}"
        added = replace(self, series=(*self.series, (key, argument, series)))
        return added, Column(key, series.name)

    def select(self, names: list[Hashable]) -> dd.DataFrame:
        """These of the table's columns, and every Series."""
        own = replace(self, frame=self.frame[[n for n in self.frame.columns if n in names]])
        return own.map_rows(_unchanged, own.meta) if self.series else own.frame

    def map_rows(self, build: Build, meta: Any) -> Collection:
        """``build`` of all the columns, as a collection that combines with the table by row."""
        from nrstats_accessors.layouts.dask.expressions import co_aligned

        columns = [(key, argument) for key, argument, _ in self.series]
        paired = functools.partial(_build_paired, build, columns)
        return co_aligned(paired, meta, self.frame, *(series for _, _, series in self.series))


def _unchanged(frame: dd.DataFrame) -> dd.DataFrame:
    return frame


def _build_paired(
    build: Build, columns: list[tuple[str, str]], frame: dd.DataFrame, *others: dd.Series
) -> Collection:
    if others:
        meta = frame._meta.assign(
            **{key: series._meta.array for (key, _), series in zip(columns, others, strict=True)}
        )
        frame = dd.map_partitions(
            _paired, frame, *others, columns=columns, meta=meta, align_dataframes=False
        )
    return build(frame)


def _paired(
    partition: pd.DataFrame, *others: pd.Series, columns: list[tuple[str, str]]
) -> pd.DataFrame:
    for (key, argument), series in zip(columns, others, strict=True):
        if not partition.index.equals(series.index):
            raise _other_rows(argument)
        partition = partition.assign(**{key: series.array})
    return partition


def _other_rows(argument: str) -> ValueError:
    return ValueError(
        f"{argument} must have the same rows and partitions as the table. Put both in one "
        "DataFrame: side by side to pair them, or one above the other to use between=."
    )
