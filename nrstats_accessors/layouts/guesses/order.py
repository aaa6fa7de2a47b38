"""What says where the rows lie: their labels, an x, or only their order."""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np
import pandas as pd

from nrstats_accessors.engine.cuts import Groups
from nrstats_accessors.engine.positions import Positions, never_falls, runs_in_order
from nrstats_accessors.engine.runs import as_column, run_sums
from nrstats_accessors.kernels.runtime import Bools, Floats, Ints
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.time import NAMES_OF_YEARS, local_days, measured
from nrstats_accessors.layouts.inputs.values import holds_numbers, time_kind

_NAMES_OF_TIME = {"time", "times", "date", *NAMES_OF_YEARS}
# These may count from the start of the record, or go round and round.
_NAMES_OF_CYCLES = {"month", "months", "week", "weeks", "day", "days", "hour", "hours"}
_YEARS = 1700, 2300

_LEAST_EVEN_SHARE = 0.75
_FEWEST_INSTANTS = 10
# An ensemble has about as many rows at every time. A rounded measurement crowds its middle.
_MOST_CROWDING = 1.5
_FEWEST_WORKING_DAYS = 4
_MOST_HOLIDAYS = 0.1


class Clock(Enum):
    """What a variable is, which decides when it is believed to measure time. The surest first."""

    TIME = auto()  # Dates, or a name such as "year": in any order.
    X = auto()  # If in order, or evenly spaced once sorted.
    CYCLE = auto()  # The same, unless the rows run through it again and again, as through months.
    LABELS = auto()  # If in order, and all different.
    ROW_NUMBERS = auto()  # If evenly spaced too.


def is_default_index(axis: Operand) -> bool:
    """Whether labels merely number the rows, as an unnamed index of integers does."""
    return axis.name is None and axis.values.dtype.kind in "iu"


def is_named_like_time(name: object) -> bool:
    return str(name).lower() in {*_NAMES_OF_TIME, *_NAMES_OF_CYCLES, "t"}  # Or a temperature.


def clock_of_x(name: object, has_time_type: bool) -> Clock:
    if has_time_type or str(name).lower() in _NAMES_OF_TIME:
        return Clock.TIME
    return Clock.CYCLE if str(name).lower() in _NAMES_OF_CYCLES else Clock.X


def clock_of_labels(labels: Operand) -> Clock | None:
    if not (has_time_type := bool(time_kind(labels.values))) and not holds_numbers(labels.values):
        return None
    if has_time_type or is_named_like_time(labels.name):
        return clock_of_x(labels.name, has_time_type)
    return Clock.ROW_NUMBERS if is_default_index(labels) else Clock.LABELS


def level_of_time(levels: Sequence[Operand], keys: Sequence[object] = ()) -> Operand | None:
    """The level that holds dates; or of those that are no keys, the only one, or one of time."""
    free = [level for level in levels if level.name not in keys]
    dated = [level for level in levels if time_kind(level.values)]
    found = dated or [level for level in free if is_named_like_time(level.name)] or free
    return found[0] if len(found) == 1 else None


def measures_time(clock: Clock, times: Floats, bounds: Ints) -> Bools:
    """Whether each series can believe this clock."""
    if clock is Clock.TIME:
        return np.ones(bounds.size - 1, np.bool_)
    in_order = runs_in_order(times, bounds)
    positions, sizes = Positions.of(times, bounds), np.diff(bounds)
    instants = positions.instant_counts
    distinct, even = instants == sizes, positions.neighbour_share >= _LEAST_EVEN_SHARE
    if clock in (Clock.LABELS, Clock.ROW_NUMBERS):
        return in_order & distinct & (even | (clock is Clock.LABELS))
    if not positions.has_repeats:
        return in_order | even
    crowded = np.diff(positions.instant_bounds) > np.repeat(
        _MOST_CROWDING * sizes / instants, instants
    )
    balanced = distinct | (run_sums(crowded, positions.instants.bounds) == 0)
    if clock is Clock.CYCLE:
        advances = np.diff(positions.instant_of_row, prepend=0) == 1
        balanced &= distinct | (run_sums(advances, bounds) < _LEAST_EVEN_SHARE * sizes)
    return (distinct | (instants >= _FEWEST_INSTANTS)) & (in_order | (even & balanced))


def times_by_group(times: Operand, groups: Groups | None) -> tuple[Floats, Ints]:
    """A variable along the rows as numbers, group after group, and the bounds between them."""
    numbers = measured(times).numbers()
    groups = groups or Groups.single(numbers.size)
    return as_column(numbers[groups.rows_at(slice(groups.bounds[-1]))]), groups.bounds


def may_be_times(variable: Operand, groups: Groups | None) -> bool:
    """Dates may. So may even numbers with such a name, unless they only say each row's year."""
    if time_kind(variable.values):
        return True
    numbers, bounds = times_by_group(variable, groups)
    positions = Positions.of(numbers, bounds)
    if positions.order is None and positions.has_repeats:
        return False
    intervals = np.count_nonzero(np.isfinite(positions.instants.intervals))
    return bool(0 < _LEAST_EVEN_SHARE * intervals <= np.count_nonzero(positions.follows_neighbour))


def on_unsorted_times(
    times: Operand, groups: Groups | None, keyword: str, may_fall: bool = True
) -> str | None:
    """A keyword goes by the rows, though their labels are times in another order."""
    fault = _fault_of_order(times, groups, may_fall, may_repeat=True)
    return fault and (
        f"{keyword} takes the rows in their order, but their time {fault}. Use .sort_index() or "
        ".sortby() first or, if these are several series, group them."
    )


def on_leftover_index(axis: Operand, groups: Groups | None) -> str | None:
    """Sorting a table leaves its row numbers out of order, and nobody means those as x."""
    if not is_default_index(axis) or _never_falls(axis, groups) or _look_like_years(axis):
        return None
    return (
        "The index was taken as x, but it has no name and is out of order, as sorting a table "
        "leaves it. Pass the times as x=; to count rows, use .reset_index(drop=True); or to keep "
        "the index as x, name it."
    )


def on_counted_rows(axis: Operand, has_scale: bool, has_spacing: bool) -> str | None:
    """Unnamed integers that would give a filter another result if they were its positions.

    The wording holds no label, so that Python shows it once for all the groups of a loop.
    """
    steps = np.diff(np.asarray(axis.values, np.float64))
    one_way = (steps > 0).all() or (steps < 0).all()
    if not steps.size or not (one_way or _look_like_years(axis)):
        return None
    if (steps == (1 if has_scale else steps[0])).all():
        return None
    return (
        "The index has no name, so rows were counted instead. To use it as the positions, name it "
        f"or pass it as x=; to count rows, {'pass spacing=1' if has_spacing else 'reset it'}."
    )


def on_unused_dates(
    dates: Sequence[Operand], groups: Groups | None, *, may_fall: bool, may_repeat: bool
) -> str | None:
    """The rows were counted, though the data have dates, none of which bear that order out."""
    faults = [_fault_of_order(times, groups, may_fall, may_repeat) for times in dates]
    if not faults or None in faults:
        return None
    return (
        f"The rows were taken in their order, but {dates[0].name!r} {faults[0]}. If that is their "
        "time, make it the index, or pass it as x= where the method takes one."
    )


def on_falling_times(times: Floats, bounds: Ints) -> str | None:
    """A filter that looks back along the rows looks ahead in time, if the newest row is first."""
    in_order = np.repeat(runs_in_order(times, bounds), np.diff(bounds))
    if never_falls(np.where(in_order, times, np.nan), bounds):
        return None
    return (
        "The times run backwards, so the rows before each one, which this filter looks at, lie in "
        "its future. To look at the past, use .sort_index() or .sortby() first."
    )


def on_near_repeats(times: Floats, bounds: Ints, rows: int, needed: int) -> str | None:
    """Windows of so many rows have the `needed` positions only by stamps that nearly repeat."""
    positions = Positions.of(times, bounds)
    if not positions.has_repeats or times.size < rows:
        return None
    run = np.repeat(np.arange(bounds.size - 1), np.diff(bounds))
    stamps = np.cumsum(np.diff(positions.ordered(times), prepend=np.nan) != 0)
    runs, instants, stamps = (
        numbers[rows - 1 :] - numbers[: numbers.size - rows + 1] + 1
        for numbers in (run, np.cumsum(positions.intervals > 0), stamps)
    )
    if not ((runs == 1) & (instants < needed) & (stamps >= needed)).any():
        return None
    return (
        "The window counts rows, and so many times nearly repeat that some windows hold too few "
        "others for the polynomial. Average the repeats first, or widen the window."
    )


def fault_of_lags(times: Operand, groups: Groups | None) -> str | None:
    """Why a count of rows is no fixed time along these labels, if it is not."""
    numbers, bounds = times_by_group(times, groups)
    positions = Positions.of(numbers, bounds)
    if positions.order is not None or positions.has_repeats or np.isnan(numbers).any():
        return "do not rise from row to row"
    if not positions.has_gaps:
        return None
    if getattr(times.labels, "freq", None) is not None:  # Such as business hours.
        counted = times_by_group(times.with_values(np.arange(len(times.values))), groups)
        if not Positions.of(*counted).has_gaps:
            return None
    return None if _are_working_days(times, groups) else "have gaps"


def _are_working_days(times: Operand, groups: Groups | None) -> bool:
    """Whether all that is missing is the same days of each week, and a few holidays."""
    if time_kind(times.values) not in ("datetime", "period"):
        return False
    days = local_days(times.values)
    days = np.where(np.isnat(days), np.nanmin(days), days)
    worked = np.isin(range(7), pd.DatetimeIndex(days).day_of_week)
    if not _FEWEST_WORKING_DAYS <= worked.sum() < worked.size:
        return False
    counted = np.busday_count(days.min(), days, weekmask=worked.tolist())
    positions = Positions.of(*times_by_group(times.with_values(counted), groups))
    if positions.has_repeats or (positions.strides > 1).any():
        return False
    spans = run_sums(np.nan_to_num(positions.intervals, posinf=0), positions.bounds)
    holidays = spans - np.maximum(np.diff(positions.bounds) - 1, 0)
    return bool(holidays.sum() <= _MOST_HOLIDAYS * spans.sum())


def _fault_of_order(
    times: Operand, groups: Groups | None, may_fall: bool, may_repeat: bool
) -> str | None:
    are_dates = time_kind(times.values) == "datetime"
    if may_repeat and are_dates and pd.Index(times.values, copy=False).is_monotonic_increasing:
        return None  # Dates in order need not be turned into numbers.
    numbers, bounds = times_by_group(times, groups)
    if not runs_in_order(numbers, bounds).all():
        return "is out of order"
    if not (may_fall or never_falls(numbers, bounds)):
        return "runs backwards"
    if may_repeat:
        return None
    instants = Positions.of(numbers, bounds).instant_counts.sum()
    return "repeats" if instants < _LEAST_EVEN_SHARE * numbers.size else None


def _never_falls(axis: Operand, groups: Groups | None) -> bool:
    if isinstance(axis.labels, pd.RangeIndex) and axis.labels.step > 0:
        return True
    return never_falls(*times_by_group(axis, groups))


def _look_like_years(axis: Operand) -> bool:
    values = axis.values
    return len(values) > 0 and _YEARS[0] <= values.min() <= values.max() <= _YEARS[1]
