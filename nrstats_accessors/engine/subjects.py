"""Subjects that were each measured at several levels, with a column for each level."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nrstats_accessors.engine.runs import Runs, bounds_of, concatenated_ranges
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints

# A missing value of a subject that has others. NaN would take the row away unseen.
GAP = -np.inf


def level_columns(count: int) -> list[str]:
    return ["x", *(f"x{k}" for k in range(1, count))]


@dataclass(frozen=True)
class Subjects:
    """A block's subjects that have a value at each level which is `present` in their problem.

    `values` is indexed (level, subject), and is zero at the other levels. `present` is indexed
    (level, problem). A problem is `incomplete` if it had further subjects.
    """

    values: Floats
    bounds: Ints
    present: Bools
    incomplete: Bools

    @classmethod
    def of(cls, runs: Runs) -> Self:
        table = np.array([runs[name] for name in level_columns(len(runs.columns))])
        known = table != GAP
        present = _sums(known, runs.bounds) > 0
        whole = known.sum(axis=0) == np.repeat(present.sum(axis=0), runs.sizes)
        sizes = _sums(whole[None], runs.bounds)[0].astype(np.int64)
        values = np.where(known, table, 0).compress(whole, axis=1)
        return cls(values, bounds_of(sizes), present, sizes < runs.sizes)

    @property
    def sizes(self) -> Ints:
        return np.diff(self.bounds)

    @property
    def levels(self) -> Ints:
        return self.present.sum(axis=0)

    def with_values(self, values: Floats) -> Self:
        return replace(self, values=values)

    def select(self, problems: Ints) -> Self:
        """The given problems alone, in the given order."""
        rows, bounds = concatenated_ranges(self.bounds[problems], self.bounds[problems + 1])
        present, incomplete = self.present[:, problems], self.incomplete[problems]
        return type(self)(self.values[:, rows], bounds, present, incomplete)

    def sums(self, table: Array) -> Floats:
        """From a value for each subject, along the last axis, to one for each problem."""
        return _sums(table, self.bounds)

    def spread(self, table: Array) -> Array:
        """From a value for each problem, along the last axis, to one for each subject."""
        return np.repeat(table, self.sizes, axis=-1)

    def largest(self, values: Floats) -> Floats:
        """Of each problem's subjects; zero if it has none."""
        largest, filled = np.zeros(self.sizes.size), self.sizes > 0
        largest[filled] = np.maximum.reduceat(values, self.bounds[:-1][filled])
        return largest


def _sums(table: Array, bounds: Ints) -> Floats:
    filled = bounds[1:] > bounds[:-1]
    sums = np.zeros((*table.shape[:-1], filled.size))
    sums[..., filled] = np.add.reduceat(table, bounds[:-1][filled], axis=-1, dtype=np.float64)
    return sums
