"""Dealing a sample's rows to its levels, which are numbered from 0, and summarising each."""

import numpy as np

from nrstats_accessors.kernels.engine.moments import moments_from_sums, moments_of_ranges
from nrstats_accessors.kernels.runtime import Array, Floats, Ints, kernel, work


@work(lambda bounds, count: bounds.size * count)
@kernel
def level_bounds(levels: Floats, bounds: Ints, count: int) -> Ints:
    """The bounds of every run's rows of the first level, then of the second, and so on."""
    runs = bounds.size - 1
    ends = np.zeros(count * runs + 1, np.int64)
    for run in range(runs):
        for level in levels[bounds[run] : bounds[run + 1]]:
            ends[np.uint64(int(level) * runs + run + 1)] += 1
    for cell in range(1, ends.size):
        ends[cell] += ends[cell - 1]
    return ends


@kernel
def in_level_order(values: Floats, levels: Floats, bounds: Ints, cell_bounds: Ints) -> Floats:
    """The values laid out as `level_bounds` says, each level's in the order of their rows."""
    runs = bounds.size - 1
    dealt, next_place = np.empty(values.size), cell_bounds.copy()
    for run in range(runs):
        own, own_levels = (
            values[bounds[run] : bounds[run + 1]],
            levels[bounds[run] : bounds[run + 1]],
        )
        for row in range(own.size):
            cell = np.uint64(int(own_levels[row]) * runs + run)
            dealt[np.uint64(next_place[cell])] = own[row]
            next_place[cell] += 1
    return dealt


@kernel
def _add_row(row: Floats, anchors: Floats, n: Floats, s1: Floats, s2: Floats) -> None:
    for lane in range(row.size):
        value, anchor = row[lane], anchors[lane]
        anchors[lane] = anchor = value if np.isnan(anchor) else anchor
        d = 0.0 if np.isnan(value) else value - anchor
        n[lane] += 0.0 if np.isnan(value) else 1.0
        s1[lane] += d
        s2[lane] += d * d


@kernel
def _in_two_passes(lane: Floats, stride: int, rows: Ints, summaries: Array) -> None:
    """Redo the first of these summaries, whose sums about one value cancelled too far."""
    present, ends = np.empty(rows.size), np.zeros(2, np.int64)
    for row in rows:
        present[ends[1]] = lane[row * stride]
        ends[1] += not np.isnan(lane[row * stride])
    moments_of_ranges(present, ends[:1], ends[1:], summaries)


@kernel
def variances_across_lanes(table: Floats, order: Ints, bounds: Ints, summaries: Array) -> None:
    """Summarise each lane and level up to "m2", taking many lanes in each instruction.

    `table` holds one row after another, gaps and all, and ``order[bounds[i]:bounds[i + 1]]``
    are the rows of level i.
    """
    lanes = summaries.shape[0]
    anchors, n, s1, s2 = np.empty(lanes), np.empty(lanes), np.empty(lanes), np.empty(lanes)
    for level in range(bounds.size - 1):
        rows = order[bounds[level] : bounds[level + 1]]
        for lane in range(lanes):
            anchors[lane], n[lane], s1[lane], s2[lane] = np.nan, 0.0, 0.0, 0.0
        for row in rows:
            _add_row(table[row * lanes : (row + 1) * lanes], anchors, n, s1, s2)
        for lane in range(lanes):
            sums = s1[lane], s2[lane], np.nan, np.nan
            if not moments_from_sums(summaries[lane, level], n[lane], anchors[lane], sums):
                _in_two_passes(table[lane:], lanes, rows, summaries[lane, level:])


@kernel
def variances_along_lanes(table: Floats, order: Ints, bounds: Ints, summaries: Array) -> None:
    """As `variances_across_lanes`, where `table` holds one lane after another."""
    length = table.size // summaries.shape[0]
    for lane in range(summaries.shape[0]):
        for level in range(bounds.size - 1):
            place, stop = bounds[level], bounds[level + 1]
            anchor, s1, s2 = np.nan, 0.0, 0.0
            while place < stop and np.isnan(anchor):
                anchor, place = table[lane * length + order[place]], place + 1
            n = int(not np.isnan(anchor))
            for later in range(np.uint64(place), np.uint64(stop)):
                value = table[np.uint64(lane * length + order[later])]
                if not np.isnan(value):
                    n, s1, s2 = n + 1, s1 + (value - anchor), s2 + (value - anchor) ** 2
            if not moments_from_sums(summaries[lane, level], n, anchor, (s1, s2, np.nan, np.nan)):
                rows = order[bounds[level] : bounds[level + 1]]
                _in_two_passes(table[lane * length :], 1, rows, summaries[lane, level:])
