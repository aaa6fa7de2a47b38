"""Names such as "time.month", which stand for a part of a column's or an index's dates."""

from typing import Any

import numpy as np
import pandas as pd

from nrstats_accessors.errors import suggestion
from nrstats_accessors.layouts.inputs.time import as_dates
from nrstats_accessors.layouts.inputs.values import array_of, time_kind
from nrstats_accessors.layouts.typing import PandasObject, Values

# xarray's name for each part, and pandas'.
_PARTS = {
    **{name: name for name in ("year", "quarter", "month", "day", "hour", "minute", "second")},
    **{name: name for name in ("microsecond", "date", "time", "days_in_month", "is_leap_year")},
    **dict.fromkeys(("dayofyear", "day_of_year"), "day_of_year"),
    **dict.fromkeys(("dayofweek", "day_of_week", "weekday"), "day_of_week"),
    **dict.fromkeys(("week", "weekofyear"), "week"),
    "season": "season",
}
_SEASONS = np.array(["DJF", "MAM", "JJA", "SON", None])


def split_name(container: Any, name: object) -> tuple[str, str] | None:
    """The dates' name and the part's, unless the whole name is taken or the dates' is unknown."""
    if not isinstance(name, str) or "." not in name:
        return None
    known = [*getattr(container, "columns", ()), *_index_names(container.index)]
    source, _, part = name.rpartition(".")
    return (source, part) if source in known and name not in known else None


def part_of_dates(container: PandasObject, name: object) -> pd.Series | None:
    """A Series that is called after the part, as on xarray; or None if this is no such name."""
    if (names := split_name(container, name)) is None:
        return None
    source, part = names
    if source in getattr(container, "columns", ()):
        dates = container[source]
    else:
        dates = container.index.get_level_values(_index_names(container.index).index(source))
    if dates.ndim > 1:
        raise ValueError(f"Several columns are called {source!r}. Rename them to use {name!r}.")
    if time_kind(values := array_of(dates)) in (None, "timedelta"):
        if part not in _PARTS:
            return None
        raise TypeError(
            f"{source!r} holds no dates, so it has no {part}. Convert it with pd.to_datetime."
        )
    if part not in _PARTS:
        raise KeyError(f"Dates have no part called {part!r}. {suggestion(part, _PARTS)}")
    return pd.Series(_part(values, _PARTS[part]), container.index, name=part)


def _index_names(index: Any) -> list[Any]:
    """An index of dates that has no name answers to "time"."""
    is_dated = index.name is None and (index.dtype.kind == "M" or isinstance(index, pd.PeriodIndex))
    return ["time"] if is_dated else list(index.names)


def _part(values: Values, part: str) -> Any:
    dates = as_dates(values)
    if part == "season":
        month = np.asarray(dates.month, np.float64)
        return _SEASONS[np.nan_to_num(month % 12 // 3, nan=-1).astype(np.int64)]
    if part == "week":
        return dates.isocalendar()["week"].array
    # An index of cftime dates has "dayofyear" for pandas' "day_of_year".
    return getattr(
        dates, part if isinstance(dates, pd.DatetimeIndex) else part.replace("_of_", "of")
    )
