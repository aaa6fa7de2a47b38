"""Noise that AR(1) cannot describe is warned of, and series in bursts keep their power."""

import numpy as np
import pandas as pd
import pytest

import nrstats_accessors as nr
from tests.red_noise import red_noise

AUTO = {"autocorrelation": "auto"}
CALLS = {
    "fit_line": lambda a: a.nr.fit_line("time", **AUTO),
    "fit_poly": lambda a: a.nr.fit_poly("time", degree=2, **AUTO),
    "mann_kendall": lambda a: a.nr.mann_kendall("time", **AUTO),
    "ttest": lambda a: a.nr.ttest("time", **AUTO),
    "moments": lambda a: a.nr.moments("time", **AUTO),
    "pearson": lambda a: a.nr.pearson(a.roll(series=1), dim="time", **AUTO),
}


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("name", CALLS)
def test_a_slow_wander_under_weather_is_warned_of(name, missing):
    rng = np.random.default_rng(0)
    weather = red_noise(rng, 0.6, 3000, 20, missing)
    CALLS[name](weather)
    with pytest.warns(nr.DataWarning, match="far more slowly than AR"):
        CALLS[name](weather + 0.5 * red_noise(rng, 0.995, 3000, 20))


@pytest.mark.parametrize("points", [40, 100, 500])
@pytest.mark.parametrize("rho", [0, 0.5, 0.9])
def test_the_false_alarms_of_a_grid_are_kept_quiet(rho, points):
    noise = red_noise(np.random.default_rng(1), rho, points, 5000)
    assert noise.nr.fit_line("time", **AUTO).converged.all()


def test_a_short_record_is_warned_of_only_if_an_error_is_asked_for():
    short = red_noise(np.random.default_rng(2), 0.5, 20, 1)[:, 0]
    with pytest.warns(nr.DataWarning, match="fewer than 25 times"):
        short.nr.ttest(**AUTO)
    short.nr.moments(fields=["mean", "lag1"], **AUTO)


@pytest.mark.parametrize("rho", [0, 0.3, 0.7, 0.9])
def test_seasons_of_monthly_rows_have_nearly_the_power_of_their_means(rho):
    noise = red_noise(np.random.default_rng(3), rho, 480, 3000)
    noise["time"] = pd.date_range("1981-03", periods=480, freq="MS")

    def found(data):
        rows = data.nr.groupby("time.season").fit_line(**AUTO).pvalues.sel(season="JJA")
        summer = data.where(data.time.dt.season == "JJA")
        masked = summer.nr.fit_line("time", **AUTO).pvalues
        np.testing.assert_allclose(masked, rows, rtol=1e-6)
        means = (
            summer.dropna("time").groupby("time.year").mean().nr.fit_line("year", **AUTO).pvalues
        )
        return [float((p.sel(param="slope") < 0.05).mean()) for p in (rows, means)]

    assert 0.025 < found(noise)[0] < 0.075
    of_rows, of_means = found(noise + np.linspace(0, 1.1, 480)[:, None])
    assert of_rows > 0.8 * of_means
