"""A sample that is split into levels, as `between` splits it.

It is one sample, with a column `LEVEL`. So cuts, blocks and Dask chunks know nothing of levels,
and only a statistic deals the rows out. A test of two samples is the case of two levels.
"""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from nrstats_accessors.engine.all_pairs import mergeable
from nrstats_accessors.engine.in_place import BlockInPlace
from nrstats_accessors.engine.mergeable import MergeableStatistic
from nrstats_accessors.engine.runs import Columns, Runs, SlidingWindows
from nrstats_accessors.engine.statistic import Answer, Wrapper
from nrstats_accessors.engine.summaries import Summary, stacked
from nrstats_accessors.kernels.engine.levels import (
    in_level_order,
    level_bounds,
)
from nrstats_accessors.kernels.engine.rows import compact, count_kept
from nrstats_accessors.kernels.runtime import Array, Floats, Ints, read_only

# The column that numbers each row's level from 0. It is NaN in a row that has none.
LEVEL = "level"


def level_count(runs: Runs) -> int:
    """Enough levels for these rows."""
    return int(runs[LEVEL].max(initial=1)) + 1


def by_level(runs: Runs, count: int) -> Runs:
    """A run for each level and problem: every problem's first level, then the second, and so on."""
    levels = runs[LEVEL]
    bounds = level_bounds(levels, runs.bounds, count)
    columns = {
        name: read_only(in_level_order(values, levels, runs.bounds, bounds))
        for name, values in runs.columns.items()
        if name != LEVEL
    }
    return Runs(columns, bounds)


def level_table(values: Array, count: int) -> Array:
    """A value for each run of `by_level`, as a (problem, level) table."""
    return np.ascontiguousarray(values.reshape(count, -1).T)


def level_sizes(runs: Runs, count: int) -> Ints:
    """The number of rows of each problem and level."""
    return level_table(np.diff(level_bounds(runs[LEVEL], runs.bounds, count)), count)


def _runs_of_each_level(runs: Runs, count: int) -> list[Runs]:
    dealt, samples = by_level(runs, count), []
    for level in range(count):
        bounds = dealt.bounds[level * len(runs) : (level + 1) * len(runs) + 1]
        columns = {name: values[bounds[0] : bounds[-1]] for name, values in dealt.columns.items()}
        samples.append(Runs(columns, bounds - bounds[0], runs.per_problem))
    return samples


def _windows_of_level(windows: SlidingWindows, level: int) -> SlidingWindows:
    before = count_kept(windows[LEVEL] != level)
    columns = {
        name: read_only(compact(values, before))
        for name, values in windows.columns.items()
        if name != LEVEL
    }
    return SlidingWindows(columns, before[windows.starts], before[windows.stops])


class ByLevel(Summary):
    """A `base` summary of each level, along the last axis of the field "levels"."""

    def __init__(self, base: Summary, count: int) -> None:
        self._base, self._count = base, count
        self.record = np.dtype([("levels", base.record, (count,))])

    def of_runs(self, runs: Runs, absolute: bool = False) -> Array:
        summaries = self._base.of_runs(by_level(runs, self._count))
        return self._packed(level_table(summaries, self._count))

    def of_piece(self, block: BlockInPlace) -> Array:
        others = {name: column for name, column in block.columns.items() if name != LEVEL}
        levels, block = block.columns[LEVEL], replace(block, columns=others)
        if levels.size > levels.shape[-1]:  # Each lane has levels of its own.
            masked = (np.where(levels == k, others["x"], np.nan) for k in range(self._count))
            each = (replace(block, columns=others | {"x": x}) for x in masked)
        elif block.sliding or block.across or block.lane_count == 1:
            each = (block.where(levels.reshape(-1) == k) for k in range(self._count))
        else:  # Each lane is then gathered only once.
            summaries = self._base.of_piece(block.dealt(levels.reshape(-1), self._count))
            return self._packed(summaries.reshape(-1, self._count))
        return self._packed(stacked(list(map(self._base.of_piece, each))))

    def counts(self, summaries: Array) -> Floats:
        return self._base.counts(summaries["levels"]).sum(-1)

    def fill(self, columns: Columns, starts: Ints, stops: Ints, summaries: Array) -> None:
        raise NotImplementedError("The base fills in the rows of each level.")

    def absolute(self, columns: Columns, starts: Ints, stops: Ints, summaries: Array) -> Floats:
        raise NotImplementedError("No statistic of levels has a second pass.")

    def merge(self, parts: Array) -> Array:
        return self._packed(self._base.merge(parts["levels"].swapaxes(-1, -2)))

    def _packed(self, table: Array) -> Array:
        """The count is the table's own, which a Dask graph may not have known when it was made."""
        record = np.dtype([("levels", table.dtype, table.shape[-1:])])
        return np.ascontiguousarray(table).view(record)[..., 0]


@dataclass(frozen=True)
class TwoLevels(Wrapper, MergeableStatistic):
    """A test of two independent samples, on the two levels of one."""

    @property
    def needs_rows(self) -> bool:
        return mergeable(self.inner) is None

    @property
    def summary(self) -> ByLevel:  # type: ignore[override]
        return ByLevel(cast(MergeableStatistic, self.inner).summary, 2)

    def compute(self, *samples: Runs) -> Answer:
        return self.inner.compute(*_runs_of_each_level(samples[0], 2))

    def compute_sliding(self, *samples: SlidingWindows) -> Answer:
        return self.inner.compute_sliding(*(_windows_of_level(samples[0], i) for i in range(2)))

    def finish(self, *summaries: Array) -> Answer:
        return cast(MergeableStatistic, self.inner).finish(*summaries[0]["levels"].T)
