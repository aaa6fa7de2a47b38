import datetime

import cftime
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.time import TimeScale
from nrstats_accessors.layouts.inputs.values import plain_array

DAYS = pd.date_range("2020-02-27", periods=4)
CONSECUTIVE_DAYS = {
    **{unit: DAYS.as_unit(unit) for unit in ("s", "ms", "us", "ns")},
    "numpy days": DAYS.to_numpy().astype("M8[D]"),
    "year 1200": np.arange("1200-01-01", "1200-01-05", dtype="M8[D]").astype("M8[s]"),
    "zone": DAYS.tz_localize("Asia/Tokyo"),
    "dates": np.array([day.date() for day in DAYS]),
    "arrow": pd.array(DAYS, pd.ArrowDtype(pa.timestamp("ms"))),
    "arrow zone": pd.array(
        DAYS.tz_localize("UTC"), pd.ArrowDtype(pa.timestamp("us", "Asia/Tokyo"))
    ),
    "arrow dates": pd.array([day.date() for day in DAYS], pd.ArrowDtype(pa.date32())),
    "period": DAYS.to_period("D"),
    "timedelta": DAYS - pd.Timestamp("2020"),
    "360_day": np.array([cftime.Datetime360Day(2020, 2, 27 + day) for day in range(4)]),
    "noleap": np.array(
        [cftime.DatetimeNoLeap(20, 2, 27) + datetime.timedelta(d) for d in range(4)]
    ),
}


def clock_of(times, **options):
    return TimeScale.of(Operand("x", plain_array(times)), **options)


@pytest.mark.parametrize("kind", CONSECUTIVE_DAYS)
def test_a_slope_is_per_day_in_any_resolution_zone_or_calendar(kind):
    fit = pd.Series([0, 2, 4, 6]).nr.fit_line(CONSECUTIVE_DAYS[kind], sigma=1)
    assert_allclose(fit.params, [0, 2], atol=1e-14)
    assert fit.unit == "day"


@pytest.mark.parametrize(("kind", "days"), [("s", 365.25), ("360_day", 360), ("noleap", 365)])
def test_a_year_is_the_calendars_own(kind, days):
    times = CONSECUTIVE_DAYS[kind]
    assert_allclose(clock_of(times, unit="decade").elapsed(times), np.arange(4) / days / 10)


@pytest.mark.parametrize("kind", ["ns", "zone", "period", "360_day"])
def test_origins_and_dates_may_be_text(kind):
    clock = clock_of(CONSECUTIVE_DAYS[kind], unit="hour", origin="2020-02-26 12:00")
    assert clock.elapsed(CONSECUTIVE_DAYS[kind])[0] == 12
    assert clock.elapsed(["2020-02-28"]) == [36]


def test_nanoseconds_and_distant_origins_are_exact():
    times = pd.Timestamp("2020-01-01 00:00:00.9") + pd.to_timedelta([5, None, 0], "ns")
    assert_allclose(clock_of(times, unit="second").elapsed(times), [5e-9, np.nan, 0], 1e-15)
    origin = np.datetime64("0001-01-01", "s")
    assert clock_of(DAYS.as_unit("ns"), origin=origin).elapsed(DAYS)[0] == DAYS[0].toordinal() - 1


def test_time_is_elapsed_time_across_a_change_of_clocks():
    hours = pd.date_range("2020-10-25", periods=5, freq="h", tz="Europe/Paris")
    assert_allclose(clock_of(hours, unit="hour").elapsed(hours), range(5))


@pytest.mark.parametrize(
    ("times", "options", "error", "message"),
    [
        (DAYS, {"unit": "fortnight"}, ValueError, "unit must be one of"),
        (DAYS, {"origin": 2020}, TypeError, "origin must be a date"),
        (DAYS, {"origin": "soon"}, ValueError, "origin must be a date"),
        (DAYS, {"origin": "2020-01-01T00:00Z"}, ValueError, "time zone"),
        ([1990, 1991], {"unit": "decade"}, TypeError, "plain numbers"),
    ],
)
def test_wrong_calls(times, options, error, message):
    with pytest.raises(error, match=message):
        clock_of(times, **options)
