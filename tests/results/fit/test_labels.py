"""Dates, categories and units, on their way into a fit and out of it."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import nrstats_accessors as nr

RNG = np.random.default_rng(0)
DATES = pd.date_range("2020-01-01", periods=60, name="time")


def peak(t, height, center, width):
    return height * np.exp(-(((t - center) / width) ** 2))


PEAK = pd.Series(peak(np.arange(60), 3, 40, 5) + RNG.normal(0, 0.05, 60), DATES)
DAY_39, FOUR_DAYS = pd.Timestamp("2020-02-09"), pd.Timedelta(days=4)


@pytest.mark.parametrize("data", [PEAK, PEAK.to_xarray()], ids=["pandas", "xarray"])
@pytest.mark.parametrize(
    ("dated", "plain"),
    [
        ({"p0": [1, DAY_39, FOUR_DAYS]}, {"p0": [1, 39, 4]}),
        ({"p0": {"center": "2020-02-09"}}, {"p0": {"center": 39}}),
        ({"starts": [{"center": DAY_39.to_datetime64()}]}, {"p0": {"center": 39}}),
        ({"fixed": {"width": FOUR_DAYS.to_pytimedelta()}}, {"fixed": {"width": 4}}),
        ({"bounds": {"center": (None, DAY_39.date())}}, {"bounds": {"center": (None, 39)}}),
        ({"prior": {"center": (DAY_39, FOUR_DAYS / 40)}}, {"prior": {"center": (39, 0.1)}}),
        (
            {"fixed": {"center": DAY_39, "width": FOUR_DAYS}, "unit": "hour", "origin": "2020-02"},
            {"fixed": {"center": 8 * 24, "width": 96}, "unit": "hour", "origin": "2020-02"},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*at its bound")
def test_dates_and_durations_as_settings(data, dated, plain):
    fit = data.nr.fit_curve(peak, **dated)
    assert fit.converged
    assert_allclose(fit.params, data.nr.fit_curve(peak, **plain).params)


def test_a_date_for_each_problem():
    table = pd.DataFrame({"late": PEAK, "early": PEAK.to_numpy()[::-1]})
    for data, p0 in (
        (table, table.idxmax()),
        (xr.DataArray(table), xr.DataArray(table).idxmax("time")),
    ):
        fit = data.nr.fit_curve(
            peak, p0={"center": p0, "width": FOUR_DAYS}, dim=None if data is table else "time"
        )
        assert_allclose(np.asarray(fit.params)[:, 1], [40, 19], atol=0.1)


def test_a_duration_in_a_linear_fit():
    fit = PEAK.nr.fit_line(fixed={"intercept": FOUR_DAYS}, unit="hour")
    assert fit.params["intercept"] == 96


@pytest.mark.parametrize("date", [DAY_39, DAY_39.to_datetime64(), FOUR_DAYS])
def test_a_date_needs_dates_in_x(date):
    with pytest.raises(TypeError, match=r"p0\['center'\] is a date or a duration"):
        PEAK.reset_index(drop=True).nr.fit_curve(peak, p0={"center": date})


DOSES = pd.DataFrame({"dose": [1, 1, 2, 2, 9, 9, 9], "u": RNG.random(7), "y": RNG.random(7)})


@pytest.mark.parametrize("kind", ["category", "string", object])
def test_labels_become_indicators(kind):
    arm = "" if kind == "category" else "arm "
    df = DOSES.assign(dose=(arm + DOSES.dose.astype(str) if arm else DOSES.dose).astype(kind))
    design = np.c_[np.ones(7), DOSES.dose == 2, DOSES.dose == 9, DOSES.u]
    wanted = np.linalg.lstsq(design, DOSES.y)[0]
    fit = pickle.loads(pickle.dumps(df.nr.fit_linear(["dose", "u"], "y")))
    assert fit.params.index.tolist() == ["intercept", f"dose[{arm}2]", f"dose[{arm}9]", "u"]
    assert_allclose(fit.params, wanted)
    assert_allclose(fit.predict(df.iloc[[6, 0]]), design[[6, 0]] @ wanted)


def test_indicators_on_xarray_in_groups_and_without_an_intercept():
    df = DOSES.assign(dose=[*"aabbccc"])
    means = df.groupby("dose").y.mean()
    fit = df.to_xarray().nr.fit_linear(["dose"], "y", intercept=False)
    assert_allclose(fit.params, means)
    assert_allclose(fit.predict(["c", "a"]), means[["c", "a"]])
    both = pd.concat([df.assign(k=0), df.assign(k=1, y=2 * df.y)], ignore_index=True)
    assert_allclose(
        both.nr.groupby("k").fit_linear("dose", "y").predict("b"), means["b"] * np.r_[1, 2]
    )


def test_a_missing_label_is_left_out_and_an_unknown_one_refused():
    fit = DOSES.assign(dose=[*"aabbcc", None]).nr.fit_linear(["dose"], "y")
    assert fit.n == 6
    with pytest.raises((KeyError, ValueError), match="'z'"):
        fit.predict(["z"])


WEATHER = xr.Dataset(
    {
        "temp": (("time", "cell"), 280 + RNG.random((60, 4)), {"units": "K"}),
        "rain": (("time", "cell"), RNG.random((60, 4)), {"units": "mm"}),
    },
    {"time": DATES},
)


@pytest.mark.parametrize(
    "call", [lambda nr: nr.fit_line("time"), lambda nr: nr.fit_poly("time", degree=1)]
)
def test_variables_keep_their_own_rows_and_units(call):
    fit = call(WEATHER.nr)
    level = fit.params.param.values[0]
    many = repr(call(WEATHER.isel(cell=[0, 1, 2, 3] * 2).nr))
    rows = {line.split()[0]: line.split() for line in many.splitlines() if f" {level}" in line}
    assert float(rows["temp:"][2]) > 279 and float(rows["rain:"][2]) < 1
    for name, units in (("temp", "K"), ("rain", "mm")):
        assert fit.sel(variable=name, cell=0).summary()[level].attrs["units"] == units
        assert fit.sel(variable=name, cell=1).residuals.attrs["units"] == units


def test_the_columns_of_a_table_keep_their_own_rows():
    report = repr(WEATHER.isel(cell=0).to_pandas().nr.fit_line())
    assert [line.split()[0] for line in report.splitlines()[2:4]] == ["temp", "rain"]


def test_empty_is_not_failed():
    sea = WEATHER.temp.where(WEATHER.cell > 0)
    for fit in (sea.nr.fit_line("time"), sea.to_pandas().nr.fit_curve(lambda t, a: a + 0 * t)):
        assert "problems = 4, converged = 3, empty = 1" in repr(fit)
        assert "Warning" not in repr(fit)


@pytest.mark.parametrize("call", ["fit_line", "fit_linear"])
def test_the_unit_of_time_is_no_unit_of_a_result(call):
    plotting = pytest.importorskip("xarray.plot.utils")
    fit = getattr(WEATHER.temp.nr, call)("time", unit="decade")
    for member in (fit.params.isel(param=1), fit.r2, fit.stderr, fit.predict("2021-01-01")):
        assert "[decade]" not in plotting.label_from_attrs(member)
        assert "unit" not in member.attrs
    assert fit.params.attrs["time_unit"] == fit.summary().attrs["unit"] == "decade"


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.conf_int(0.05),
        lambda fit: fit.band(level=0.05),
        lambda fit: fit.region(["intercept", "slope"], 0.05),
    ],
)
def test_a_level_that_was_meant_as_alpha(call):
    with pytest.warns(nr.DataWarning, match=r"5% interval.*level=0.95"):
        call(PEAK.nr.fit_line())


def test_a_low_level_still_gives_what_it_says():
    fit = PEAK.nr.fit_line(sigma=1)
    with pytest.warns(nr.DataWarning):
        assert_allclose(fit.conf_int(0.05).high, fit.params + 0.0627067779 * fit.stderr)
    assert_allclose(fit.conf_int(0.5).high, fit.params + 0.6744897502 * fit.stderr)
