"""What a statistic sees: a block of problems as plain float64 numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from nrstats_accessors.kernels.engine.rows import compact, count_kept
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints, read_only

Columns = Mapping[str, Floats]


@dataclass(slots=True)
class Runs:
    """Problems laid end to end: problem i is ``bounds[i]:bounds[i + 1]`` of every column.

    Columns are contiguous and read-only. A run may be empty. `per_problem` holds settings
    with one value for each run, such as the start of a fit. `source` is the sample, tile and
    segments that the runs were copied from, for a model that must see the rows that were dropped.
    """

    columns: Columns
    bounds: Ints
    per_problem: Mapping[str, Array] = field(default_factory=dict)
    source: tuple[Any, tuple[slice, ...], slice] | None = None

    @classmethod
    def of_rows(cls, **tables: Array) -> Self:
        """One problem for each row of equally shaped tables, or one for 1-D arrays."""
        count, size = np.atleast_2d(next(iter(tables.values()))).shape
        columns = {name: as_column(table) for name, table in tables.items()}
        return cls(columns, np.arange(count + 1) * size)

    def __getitem__(self, name: str) -> Floats:
        return self.columns[name]

    def __len__(self) -> int:
        return self.bounds.size - 1

    @property
    def sizes(self) -> Ints:
        return self.bounds[1:] - self.bounds[:-1]

    def without_missing(self) -> "Runs":
        """Drop the `missing_rows`."""
        columns, kept_before = _drop_missing(self.columns)
        if kept_before is None:
            return self
        return Runs(columns, kept_before[self.bounds], self.per_problem, self.source)

    def select(self, problems: Ints) -> "Runs":
        """The given problems alone, in the given order."""
        rows, bounds = concatenated_ranges(self.bounds[problems], self.bounds[problems + 1])
        columns = {name: read_only(values[rows]) for name, values in self.columns.items()}
        settings = {name: values[problems] for name, values in self.per_problem.items()}
        return Runs(columns, bounds, settings)


@dataclass(slots=True)
class SlidingWindows:
    """Overlapping problems: problem i is ``starts[i]:stops[i]``, and neither ever falls."""

    columns: Columns
    starts: Ints
    stops: Ints

    def __getitem__(self, name: str) -> Floats:
        return self.columns[name]

    def __len__(self) -> int:
        return self.starts.size

    @property
    def sizes(self) -> Ints:
        return self.stops - self.starts

    @property
    def are_expanding(self) -> bool:
        """Whether each window either holds all of the one before it, or none."""
        return bool(np.all((np.diff(self.starts) == 0) | (self.starts[1:] >= self.stops[:-1])))

    def without_missing(self) -> "SlidingWindows":
        """Drop the `missing_rows`."""
        columns, kept_before = _drop_missing(self.columns)
        if kept_before is None:
            return self
        return SlidingWindows(columns, kept_before[self.starts], kept_before[self.stops])


def as_column(values: Array) -> Floats:
    """Flatten to the one array type that kernels are compiled for, copying only if need be."""
    column = np.asarray(values, np.float64, "C").ravel()  # Always a new view, or a copy.
    column.setflags(write=False)
    return column


def bounds_of(sizes: Ints) -> Ints:
    bounds = np.zeros(sizes.size + 1, np.int64)
    np.cumsum(sizes, out=bounds[1:])
    return bounds


def concatenated_ranges(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Every ``range(start, stop)`` end to end, and the bounds between them."""
    sizes = stops - starts
    bounds = bounds_of(sizes)
    return np.repeat(starts - bounds[:-1], sizes) + np.arange(bounds[-1]), bounds


def run_sums(values: Floats | Bools, bounds: Ints) -> Floats:
    """The sum of each run."""
    filled = bounds[1:] > bounds[:-1]
    sums = np.zeros(filled.size)
    sums[filled] = np.add.reduceat(values, bounds[:-1][filled], dtype=np.float64)
    return sums


def missing_rows(columns: Columns) -> Bools:
    """The rows that hold a NaN, or that an infinite "sigma" leaves with no weight."""
    first, *others = columns.values()
    missing = np.isnan(first)
    for other in others:
        missing |= np.isnan(other)
    if "sigma" in columns:
        missing |= columns["sigma"] == np.inf
    return missing


def _drop_missing(columns: Columns) -> tuple[Columns, Ints | None]:
    missing = missing_rows(columns)
    if not np.count_nonzero(missing):
        return columns, None
    kept_before = count_kept(missing)
    kept = {name: read_only(compact(values, kept_before)) for name, values in columns.items()}
    return kept, kept_before
