"""Units in the plural, and units for an x that numbers the years."""

import pickle

import numpy as np
import pandas as pd
import pytest

import nrstats_accessors as nr

YEARS = pd.RangeIndex(1980, 2020, name="year")
SERIES = pd.Series(0.02 * np.arange(40) + np.random.default_rng(0).normal(0, 0.1, 40), YEARS)
DATED = SERIES.set_axis(pd.date_range("2000", periods=40))


def test_plurals():
    assert DATED.nr.fit_line(unit="weeks").unit == "week"
    for call in [
        lambda unit: DATED.nr.fit_line(unit=unit).params,
        lambda unit: DATED.nr.mann_kendall(unit=unit),
        lambda unit: DATED.nr.savgol(5, deriv=1, unit=unit),
        lambda unit: SERIES.nr.savgol(5, deriv=1, spacing=2, unit=unit),
    ]:
        assert call("weeks").equals(call("week")) and call("days").equals(call("day"))
    with pytest.raises(ValueError, match="'fortnights'"):
        DATED.nr.fit_line(unit="fortnights")


def test_slopes_per_decade():
    slope = np.polyfit(YEARS, SERIES, 1)[0]
    assert SERIES.nr.fit_line(unit="decade")["slope"] == pytest.approx(10 * slope)
    array = SERIES.to_xarray().assign_attrs(units="K")
    assert array.nr.fit_line("year", unit="decade")["slope"].units == "K/decade"
    plain = SERIES.nr.mann_kendall()["slope"]
    assert SERIES.nr.mann_kendall(unit="decade")["slope"] == pytest.approx(10 * plain)
    found = SERIES.nr.savgol(9, deriv=1, unit="decade")
    np.testing.assert_allclose(found, 10 * SERIES.nr.savgol(9, deriv=1))
    np.testing.assert_allclose(SERIES.nr.lowpass(1, unit="decade"), SERIES.nr.lowpass(10))
    np.testing.assert_allclose(SERIES.nr.lowpass("3652.5D"), SERIES.nr.lowpass(10))


@pytest.mark.parametrize("origin", [None, 2000])
def test_a_fit_still_speaks_of_years(origin):
    plain = SERIES.nr.fit_line(origin=origin)
    fit = pickle.loads(pickle.dumps(SERIES.nr.fit_line(unit="decade", origin=origin)))
    assert fit["intercept"] == pytest.approx(plain["intercept"])
    pd.testing.assert_series_equal(fit.predict([2030, 2050]), plain.predict([2030, 2050]))
    assert f"decades since the year {origin or 0}" in str(fit)


def test_other_numbers_take_no_unit():
    with pytest.raises(TypeError, match="plain numbers"):
        SERIES.rename_axis("depth").nr.fit_line(unit="decade")


def test_harmonics_of_a_span():
    found = DATED.nr.fit_linear(basis=nr.harmonics("14D"), unit="week")
    wanted = DATED.nr.fit_linear(basis=nr.harmonics(14))
    stored = pickle.loads(pickle.dumps(found))
    np.testing.assert_allclose(stored.predict(DATED.index), wanted.predict(DATED.index))
    with pytest.raises(TypeError, match="time span"):
        SERIES.nr.fit_linear(basis=nr.harmonics("14D"))


def test_errors_in_x_and_inversions_are_in_years():
    plain = SERIES.nr.fit_line(sigma=0.1, sigma_x=3, origin=2000)
    fit = SERIES.nr.fit_line(sigma=0.1, sigma_x=3, unit="decade", origin=2000)
    assert fit["slope"] == pytest.approx(10 * plain["slope"])
    np.testing.assert_allclose(
        fit.invert([0.2, 0.5], sigma=0.1), plain.invert([0.2, 0.5], sigma=0.1)
    )
    assert "units" not in SERIES.to_xarray().nr.fit_line(unit="decade").invert(0.5)["value"].attrs


@pytest.mark.parametrize("unit", ["day", "days"])
def test_days_are_days_when_they_are_asked_for(unit):
    for call in [
        lambda **unit: SERIES.nr.fit_line(**unit)["slope"],
        lambda **unit: SERIES.nr.mann_kendall(**unit)["slope"],
        lambda **unit: SERIES.nr.savgol(9, deriv=1, **unit),
    ]:
        np.testing.assert_allclose(365.25 * call(unit=unit), call())
