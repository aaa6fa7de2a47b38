"""Which rows are neighbours in time: those about one median step apart. Gaps are never closed up.

The steps are those of x or of the labels, wherever these can be a clock. Otherwise rows that
follow each other in their group are neighbours, whether or not their values are missing.
"""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from nrstats_accessors.engine.autocorrelation import PLACE
from nrstats_accessors.engine.batch import Sample
from nrstats_accessors.engine.cuts import Groups, Windows
from nrstats_accessors.engine.filters import any_in_run
from nrstats_accessors.engine.levels import LEVEL, by_level, level_count
from nrstats_accessors.engine.ranks import Ordering, sort_runs
from nrstats_accessors.engine.runs import Runs, as_column, bounds_of
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints
from nrstats_accessors.layouts.inputs.values import is_lazy, unwrapped

_LEAST_EVEN_SHARE = 0.75


class Clock(Enum):
    """What a column holds, which decides when it is believed to measure time."""

    DATES = auto()  # If in order, or all different.
    X = auto()  # If in order, or evenly spaced once sorted.
    LABELS = auto()  # If in order and evenly spaced.


def number_rows(sample: Sample, clocks: Sequence[tuple[Array, Clock]]) -> None:
    """Give a sample its column `PLACE`, by the first clock that each group can believe."""
    shape = next(iter(sample.columns.values())).shape
    order, bounds = _rows_by_group(sample, shape[-1])
    adjacent = np.ones(order.size, np.bool_)
    for column, kind in reversed(clocks):
        if (times := _shared_by_lanes(column)) is not None and np.isfinite(times[order]).all():
            by_time, near, believed = _by_clock(times[order], bounds, kind)
            if by_time is not None:
                order = np.where(believed, order[by_time], order)
            adjacent = np.where(believed, near, adjacent)
    places = np.arange(-2.0, -2 * shape[-1] - 1, -2)  # A row in no group is nobody's neighbour.
    places[order] = np.cumsum(2 - adjacent.view(np.int8), dtype=np.float64)
    sample.columns = {**sample.columns, PLACE: places.reshape(*[1] * (len(shape) - 1), -1)}


def _shared_by_lanes(column: Array) -> Floats | None:
    column = unwrapped(column)
    shared = not is_lazy(column) and column.size == column.shape[-1]
    return as_column(column) if shared else None


def _rows_by_group(sample: Sample, rows: int) -> tuple[Ints, Ints]:
    """The rows of each series: a group or, if the sample is split, one level of it."""
    groups = sample.cut.groups if isinstance(sample.cut, Windows) else sample.cut
    if not isinstance(groups, Groups) or groups.overlapping:
        groups = Groups.single(rows)
    order, bounds = np.asarray(groups.rows_at(np.arange(groups.bounds[-1]))), groups.bounds
    levels = _shared_by_lanes(sample.columns[LEVEL]) if LEVEL in sample.columns else None
    if levels is None:
        return order, bounds
    runs = Runs(
        {"row": as_column(order), LEVEL: as_column(levels[order])}, bounds
    ).without_missing()
    series = by_level(runs, level_count(runs))
    return series["row"].astype(np.int64), series.bounds


def _by_clock(times: Floats, bounds: Ints, kind: Clock) -> tuple[Ints | None, Bools, Bools]:
    """Any new order of the rows in time, which follow a neighbour, and which groups believe it."""
    sizes, rows = np.diff(bounds), None
    later = np.ones(times.size, np.bool_)  # Not the first of its group.
    later[bounds[:-1][sizes > 0]] = False
    steps = np.diff(times, prepend=times[:1])
    in_order = ~(any_in_run(later & (steps > 0), bounds) & any_in_run(later & (steps < 0), bounds))
    if not in_order.all():
        rows = Ordering.of(times, bounds).rows
        rows = np.where(np.repeat(in_order, sizes), np.arange(times.size), rows)
        steps = np.diff(times[rows], prepend=times[:1])
    del times
    np.abs(steps, out=steps)
    step_bounds = bounds_of(np.maximum(sizes - 1, 0))
    middle = (step_bounds[:-1] + np.maximum(step_bounds[1:] - 1, step_bounds[:-1])) // 2
    half = np.repeat(np.append(sort_runs(steps[later], step_bounds), np.nan)[middle] / 2, sizes)
    near = later & (((steps > half) & (steps < 3 * half)) | (half == 0))
    even = np.diff(np.searchsorted(np.flatnonzero(near), bounds)) >= _LEAST_EVEN_SHARE * (sizes - 1)
    distinct = ~any_in_run(later & (steps == 0), bounds)
    believed = {
        Clock.DATES: in_order | distinct,
        Clock.X: in_order | (distinct & even),
        Clock.LABELS: in_order & even,
    }[kind]
    return rows, near, np.repeat(believed, sizes)
