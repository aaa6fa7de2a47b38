import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.datasets import nile
from statsmodels.nonparametric.smoothers_lowess import lowess

import nrstats_accessors as nr
from nrstats_accessors.kernels.smoothing.lowess import MOST_SUMMED_DIRECTLY, fit_lines

NILE = nile.load_pandas().data.set_index("year")["volume"]
LONG = 3 * MOST_SUMMED_DIRECTLY

POSITIONS = {
    "even": lambda rng, size: np.arange(size, 0.0, -1),
    "uniform": lambda rng, size: rng.random(size),
    "skewed": lambda rng, size: rng.lognormal(0, 2, size),
    "tied": lambda rng, size: rng.integers(20, size=size) * 1.0,
    "clustered": lambda rng, size: rng.normal(0, 0.01, size) + rng.integers(4, size=size) ** 2,
}


def scatter(kind, size):
    rng = np.random.default_rng(size)
    x = POSITIONS[kind](rng, size)
    return x, np.sin(3 * x / x.std()) + 0.2 * rng.standard_t(2, size)


def test_the_nile():
    smooth = NILE.nr.lowess(0.3)
    assert_allclose(smooth.iloc[[0, 28, 99]], [1127.407362, 981.824249, 823.473674], atol=5e-7)
    assert smooth.name == "volume" and smooth.index.equals(NILE.index)


@pytest.mark.parametrize("kind", POSITIONS)
@pytest.mark.parametrize(
    ("size", "frac", "iterations"),
    [(20, 2 / 3, 3), (100, 0.29, 0), (100, 1, 2), (300, 0.2, 3), (LONG, 0.4, 2), (LONG, 1, 0)],
)
def test_against_statsmodels(kind, size, frac, iterations):
    x, y = scatter(kind, size)
    y[3], x[5] = np.nan, np.nan
    expected = lowess(y, x, frac, iterations, return_sorted=False)
    assert_allclose(pd.Series(y).nr.lowess(frac, iterations=iterations, x=x), expected, atol=1e-8)


@pytest.mark.parametrize("size", [80, LONG])
def test_gaps_are_filled_from_the_same_curve(size):
    x, y = scatter("uniform", size)
    y[::7] = y[x < 0.03] = np.nan
    known = ~np.isnan(y)
    expected = lowess(y[known], x[known], 0.6, xvals=x)
    assert_allclose(pd.Series(y).nr.lowess(0.6, x=x, fill=True), expected, atol=1e-9)


@pytest.mark.parametrize("size", [80, LONG])
def test_offsets_and_scales_cost_nothing(size):
    x, y = np.arange(size), scatter("even", size)[1].round(3)
    plain = pd.Series(y).nr.lowess(0.4)
    assert_allclose(pd.Series(y).nr.lowess(0.4, x=1e15 + x), plain, atol=1e-10)
    assert_allclose(pd.Series(y * 1e-30).nr.lowess(0.4, x=x * 1e-30) * 1e30, plain, atol=1e-10)
    assert_allclose(
        pd.Series(1e12 + (1000 * y).round()).nr.lowess(0.4) - 1e12, 1000 * plain, atol=2e-4
    )
    assert_allclose(pd.Series(y, pd.date_range("2000", periods=size)).nr.lowess(0.4), plain)


def test_a_huge_value_spoils_only_the_neighbourhoods_that_hold_it():
    _, y = scatter("even", LONG)
    spoilt = pd.Series(y).mask(np.arange(LONG) == 600, 1e30).nr.lowess(0.34, iterations=0)
    far = abs(np.arange(LONG) - 600) > 0.17 * LONG + 1
    assert_allclose(spoilt[far], pd.Series(y).nr.lowess(0.34, iterations=0)[far], atol=1e-9)


def test_a_long_series_against_single_lines():
    x, y = scatter("skewed", 150_000)
    smooth = pd.Series(y).nr.lowess(0.3, iterations=0, x=x)
    for row in np.argsort(x)[[0, 40_000, 74_999, 75_000, 140_000, -1]]:
        u = (x - x[row]) / np.sort(abs(x - x[row]))[44_999]
        line = np.polyfit(u, y, 1, w=np.clip(1 - abs(u) ** 3, 0, None) ** 1.5)
        assert smooth[row] == pytest.approx(line[1], abs=1e-9)


def test_a_tight_cluster_far_from_zero():
    rng = np.random.default_rng(0)
    x, y = np.append(rng.integers(1000, size=40), [10**8] * 20) * 1.0, rng.normal(size=60)
    smooth = pd.Series(y).nr.lowess(0.8, iterations=0, x=1e15 + x)
    for row in range(40):
        u = (x - x[row]) / (10**8 - x[row])
        line = np.polyfit(u[:40], y[:40], 1, w=(1 - abs(u[:40]) ** 3) ** 1.5)
        assert smooth[row] == pytest.approx(line[1], abs=1e-12)
    assert_allclose(smooth[40:], pd.Series(y).nr.lowess(0.8, iterations=0, x=x)[40:], atol=1e-9)


def test_exact_data_and_crowded_positions():
    line = pd.Series(0.1 * np.arange(50) + 7)
    assert_allclose(line.nr.lowess(0.2), line, rtol=1e-13)
    assert_allclose((line * 0 + 0.3).nr.lowess(), 0.3, rtol=0)
    doses = pd.DataFrame({"dose": np.arange(50) % 2, "y": line})
    means = doses.groupby("dose").y.transform("mean")
    assert_allclose(doses.nr.lowess(0.2, iterations=0, x="dose").y, means)


@pytest.mark.parametrize("iterations", range(5))
@pytest.mark.parametrize(
    ("level", "slope", "dtype"),
    [(0, 0, np.float64), (0.3, 0, np.float64), (1e6, 0.1, np.float64), (20, 0.1, np.float32)],
)
def test_with_no_scatter_there_are_no_refits(iterations, level, slope, dtype):
    x = np.arange(41.0)
    spike = 9.0 * (x == 20)
    line = level + slope * x
    noisy = scatter("even", x.size)[1]
    table = pd.DataFrame({"spike": line + spike, "noisy": noisy}, dtype=dtype)
    smooth = table.nr.lowess(0.25, iterations=iterations)
    assert smooth.spike[20] - line[20] == pytest.approx(1.555, abs=5e-4)  # As in R.
    rounding = 4 * np.finfo(dtype).eps * table.spike.max()
    assert_allclose(smooth.spike, line + lowess(spike, x, 0.25, 0)[:, 1], 0, rounding)
    assert_allclose(smooth.noisy, lowess(noisy, x, 0.25, iterations)[:, 1], 0, 1e-5)


def test_refits_that_reach_an_exact_line_stay_there():
    line = 0.1 * np.arange(41.0)
    for iterations in range(3, 7):
        smooth = pd.Series(line + 9 * (line == 2)).nr.lowess(1, iterations=iterations)
        assert_allclose(smooth, line, atol=1e-13)


def test_data_that_cannot_answer():
    frame = pd.DataFrame({"good": NILE, "empty": np.nan, "infinite": NILE.replace(1120, np.inf)})
    frame["lone"] = NILE.iloc[:1]
    with pytest.warns(nr.DataWarning, match="infinite values in 1 of 4.*too few points in 1 of 4"):
        smooth = frame.nr.lowess(fill=True)
    assert_allclose(smooth.pop("good"), NILE.nr.lowess())
    assert smooth.isna().all(axis=None)
    with pytest.warns(nr.DataWarning, match="too few neighbours to smooth"):
        assert_allclose(NILE.nr.lowess(0.03), NILE)
    with pytest.warns(nr.DataWarning, match="far outside the range"):
        pd.Series([0.1, 0.2, 0.35, 0.4, 0.5, 0.6, *[np.nan] * 30]).nr.lowess(1, fill=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"frac": 0}, "above 0"),
        ({"frac": 30}, "at most 1"),
        ({"iterations": -1}, "at least 0"),
        ({"iterations": 10**9}, "its limit"),
        ({"x": np.full(100, np.inf)}, "infinite positions"),
    ],
)
def test_wrong_calls(arguments, message):
    with pytest.raises(ValueError, match=message):
        NILE.nr.lowess(**arguments)


def test_a_fit_that_must_visit_whole_neighbourhoods_pauses_and_resumes(monkeypatch):
    rng, stops = np.random.default_rng(0), []
    x = np.sort(np.arange(30_000) % 3 + rng.normal(0, 1e-6, 30_000))
    y = pd.Series(x**2 + rng.normal(size=x.size))

    def watched(*arguments):
        stops.append(fit_lines(*arguments))
        return stops[-1]

    monkeypatch.setattr("nrstats_accessors.kernels.smoothing.lowess.fit_lines", watched)
    smooth = y.nr.lowess(0.5, x=x, iterations=0)
    assert len(stops) > 2
    for row in [0, x.size - 1, *(stop + side for stop in stops[:2] for side in (-1, 0))]:
        distances = np.abs(x - x[row])
        weights = np.clip(1 - (distances / np.sort(distances)[x.size // 2 - 1]) ** 3, 0, 1) ** 3
        assert_allclose(smooth[row], np.polyfit(x - x[row], y, 1, w=np.sqrt(weights))[1], 1e-7)
