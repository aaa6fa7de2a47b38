"""Reading a fixed length of time, such as "90D"."""

import re
from datetime import timedelta
from typing import TypeAlias

import numpy as np
import pandas as pd

TimeSpan: TypeAlias = str | timedelta | np.timedelta64 | pd.offsets.BaseOffset


def signed_duration(span: TimeSpan, argument: str, advice: str = "") -> pd.Timedelta:
    try:
        size = _in_nanoseconds(span)
    except (OverflowError, TypeError, ValueError):
        size = pd.NaT
    if size is pd.NaT:
        raise ValueError(
            f'{argument} must be a number or a fixed time span such as "30D", not {span!r}. '
            f"Months and years vary in length, and the limit of a span is 292 years.{advice}"
        )
    return size


def duration(span: TimeSpan, argument: str, advice: str = "") -> pd.Timedelta:
    size = signed_duration(span, argument, advice)
    if size <= pd.Timedelta(0):
        raise ValueError(f"{argument} must be a positive time span, not {span!r}.")
    return size


def _in_nanoseconds(span: TimeSpan) -> pd.Timedelta:
    is_spelt_out = isinstance(span, str) and re.search("day|hour|minute|second", span)
    if is_spelt_out or isinstance(span, timedelta | np.timedelta64):
        return pd.Timedelta(span).as_unit("ns")
    offset = pd.tseries.frequencies.to_offset(span)
    if isinstance(offset, pd.offsets.Week):
        return pd.Timedelta(weeks=offset.n).as_unit("ns")
    return pd.Timedelta(offset.nanos)
