"""Giving each row its time, by the first clock that its series can believe, or else by counting."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nrstats_accessors.engine.batch import Sample
from nrstats_accessors.engine.cuts import Groups
from nrstats_accessors.engine.levels import LEVEL, by_level, level_count
from nrstats_accessors.engine.positions import PLACE, Positions, runs_in_order
from nrstats_accessors.engine.runs import Runs, as_column
from nrstats_accessors.kernels.runtime import Array, Floats, Ints
from nrstats_accessors.layouts.guesses.order import (
    Clock,
    clock_of_labels,
    is_default_index,
    may_be_times,
    measures_time,
    on_leftover_index,
    on_unsorted_times,
    on_unused_dates,
)
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.time import measured
from nrstats_accessors.layouts.inputs.values import is_lazy, unwrapped

if TYPE_CHECKING:
    from nrstats_accessors.layouts.layout import Arrangement, Layout, Roles


def arrange_in_time(
    layout: Layout, *samples: Roles, along_one: bool = False, keyword: str = "autocorrelation"
) -> Arrangement:
    """As `Layout.arrange`, with a column of each row's time: by its `clock`, or else the labels."""
    layout.view.check_allows("autocorrelation")
    found = layout.row_labels(samples, keyword)
    kinds = [clock_of_labels(labels) if labels else None for labels in found]
    labelled = [
        {**sample, PLACE: replace(measured(labels), auxiliary=True, implies_dims=False)}
        if labels and kind
        else sample
        for sample, labels, kind in zip(samples, found, kinds, strict=True)
    ]
    arranged, x = layout.arrange_matched(*labelled, along_one=along_one), layout.clock
    for sample, kind in zip(arranged.batch.samples, kinds, strict=True):
        clocks = [(sample.columns[x[0]], x[1])] if x else []
        place_rows(sample, clocks + ([(sample.columns[PLACE], kind)] if kind else []))
    is_timed = Clock.TIME in (kinds[0], x and x[1])
    if not is_timed and LEVEL not in samples[0]:  # With each level, the dates may start again.
        check_row_order(layout, found[0], may_fall=True, may_repeat=False)
    return arranged


def default_x(layout: Layout, *others: Operand | None) -> Operand:
    """The index or coordinate, as the x of a fit or a trend."""
    axis = layout.axis("x", *others)
    if is_default_index(axis):
        if leftover := on_leftover_index(axis, layout.groups_along(axis)):
            layout.remark(leftover)
        else:
            check_row_order(layout, axis, may_fall=False, may_repeat=True)
    return axis


def times_beside(layout: Layout, labels: Operand | None) -> list[Operand]:
    """The container's variables that lie along these labels, and may be the rows' times."""
    found = layout.dates_beside(labels)
    return [times for times in found if may_be_times(times, layout.groups_along(times))]


def check_row_order(
    layout: Layout, labels: Operand | None, *, may_fall: bool, may_repeat: bool
) -> None:
    """Remark if the rows are taken in an order that the container's other times contradict."""
    if dates := times_beside(layout, labels):
        groups = layout.groups_along(dates[0])
        layout.remark(on_unused_dates(dates, groups, may_fall=may_fall, may_repeat=may_repeat))


def check_blocks(layout: Layout, samples: Sequence[Roles]) -> None:
    """Remark if the bootstrap's blocks of rows are no spans of time."""
    if layout.view.repeat.block == 1 or LEVEL in samples[0]:
        return
    try:
        labels = layout.row_labels(samples, "block")[0]
    except ValueError:  # The rows run along several dimensions.
        return
    if labels and clock_of_labels(labels) is Clock.TIME:
        layout.remark(on_unsorted_times(labels, layout.groups_along(labels), "block"))
    else:
        check_row_order(layout, labels, may_fall=True, may_repeat=True)


def place_rows(sample: Sample, clocks: Sequence[tuple[Array, Clock]]) -> None:
    """Give a sample its column `PLACE`. Of two clocks of one kind, the first leads."""
    clocks = sorted(clocks, key=lambda clock: clock[1].value)
    shape = next(iter(sample.columns.values())).shape
    if clocks and clocks[0][1] is Clock.TIME:
        places = clocks[0][0]
        if (times := _shared_by_lanes(places)) is not None:
            places = times
    else:
        places = _by_doubtful_clocks(sample, shape[-1], clocks)
    if places.ndim == 1 and not is_lazy(places):  # A row with no time still counts.
        places = np.where(np.isnan(places), np.inf, places).reshape(*[1] * (len(shape) - 1), -1)
    sample.columns = {**sample.columns, PLACE: places}


def sorted_in_time(sample: Sample) -> Sample:
    """The sample, cut so that each series' column "x" only rises or only falls.

    Times that start again are likely those of several series, so they stay for a filter to refuse.
    """
    times, groups = _shared_by_lanes(sample.columns["x"]), sample.groups
    if times is None or groups.overlapping:
        return sample
    bounds = groups.bounds
    times = as_column(times[groups.rows_at(slice(bounds[-1]))])
    if (in_order := runs_in_order(times, bounds)).all():
        return sample
    positions = Positions.of(times, bounds)
    instants = np.where(np.isnan(times), np.nan, positions.instant_of_row)
    one_series = (positions.instant_counts == groups.sizes) | runs_in_order(instants, bounds)
    rows = np.asarray(groups.rows_at(np.arange(bounds[-1])))
    moved = np.repeat(one_series & ~in_order, groups.sizes)
    return replace(sample, cut=Groups(np.where(moved, positions.ordered(rows), rows), bounds))


def _by_doubtful_clocks(sample: Sample, rows: int, clocks: Sequence[tuple[Array, Clock]]) -> Floats:
    order, bounds = _rows_by_series(sample, rows)
    chosen, undecided = np.arange(order.size, dtype=np.float64), np.ones(bounds.size - 1, np.bool_)
    for column, clock in clocks:
        if undecided.any() and (times := _shared_by_lanes(column)) is not None:
            with np.errstate(all="ignore"):
                believed = undecided & measures_time(clock, times[order], bounds)
            chosen = np.where(np.repeat(believed, np.diff(bounds)), times[order], chosen)
            undecided &= ~believed
    places = np.full(rows, np.nan)
    places[order] = chosen
    return places


def _shared_by_lanes(column: Array) -> Floats | None:
    if column.size != column.shape[-1] or is_lazy(column := unwrapped(column)):
        return None
    return as_column(column)


def _rows_by_series(sample: Sample, rows: int) -> tuple[Ints, Ints]:
    """The rows of each series: a group or, if the sample is split, one level of it."""
    groups = Groups.single(rows) if sample.groups.overlapping else sample.groups
    order, bounds = np.asarray(groups.rows_at(np.arange(groups.bounds[-1]))), groups.bounds
    levels = _shared_by_lanes(sample.columns[LEVEL]) if LEVEL in sample.columns else None
    if levels is None:
        return order, bounds
    runs = Runs(
        {"row": as_column(order), LEVEL: as_column(levels[order])}, bounds
    ).without_missing()
    series = by_level(runs, level_count(runs))
    return series["row"].astype(np.int64), series.bounds
