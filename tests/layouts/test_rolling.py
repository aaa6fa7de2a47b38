import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import nrstats_accessors as nr
from nrstats_accessors.engine.mergeable import MergeableStatistic
from tests.awkward import awkward_table

quietly = pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2020") + pd.to_timedelta(np.cumsum(rng.integers(0, 4, 80)), "D")
    frame = pd.DataFrame(rng.normal(size=(80, 2)), times.rename("time"), ["a", "b"])
    return frame.mask(rng.random(frame.shape) < 0.1).assign(key=rng.integers(3, size=80))


@quietly
@pytest.mark.parametrize("window", [1, 4, 5, 100, "7D", "36h", pd.Timedelta(days=8)], ids=str)
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("min_periods", [None, 1])
@pytest.mark.parametrize("step", [1, -1])
def test_windows_are_those_of_pandas(frame, window, center, min_periods, step):
    frame, options = frame[::step], {"min_periods": min_periods, "center": center}
    pd.testing.assert_frame_equal(
        frame.nr.rolling(window, **options).moments()["mean"],
        frame.rolling(window, **options).mean(),
    )
    pd.testing.assert_series_equal(
        frame.nr.groupby("key").rolling(window, **options).moments("a")["mean"],
        frame.groupby("key").a.rolling(window, **options).mean().rename("mean"),
    )


@quietly
@pytest.mark.parametrize("center", [False, True])
def test_windows_are_those_of_xarray(frame, center):
    array = xr.DataArray(frame[["a", "b"]].to_numpy().T, dims=("cell", "time"))
    ours = array.nr.rolling(time=4, center=center, min_periods=2).moments()["mean"]
    xr.testing.assert_allclose(ours, array.rolling(time=4, center=center, min_periods=2).mean())


def test_dates_in_a_column(frame):
    by_column = frame.reset_index().nr.rolling("30D", on="time", min_periods=5).pearson("a", "b")
    assert_allclose(by_column, frame.nr.rolling("30D", min_periods=5).pearson("a", "b"))


def test_all_pairs_are_laid_out_as_in_pandas(frame):
    pairs = frame[["a", "b"]].reset_index(drop=True).rolling(20, min_periods=9).corr()
    ours = frame[["a", "b"]].reset_index(drop=True).nr.rolling(20, min_periods=9).pearson()["r"]
    pd.testing.assert_frame_equal(ours, pairs)


def test_a_spike_leaves_the_window():
    assert pd.Series([3e9, 1, 2, 3, 4, 5]).nr.rolling(3).moments()["std"][3:].tolist() == [1, 1, 1]


@quietly
@pytest.mark.parametrize(
    "method", ["moments", "covariance", "pearson", "spearman", "kendall", "fit_line"]
)
@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (1e9, 1), (0, 1e-170)])
def test_each_window_equals_the_plain_method_after_any_upset(method, offset, scale):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(size=(130, 2)).round(1), columns=["x", "y"])
    frame.iloc[[10, 23], 0], frame.iloc[31, 1] = 1e12, -1e200
    frame.iloc[45, 0], frame.iloc[52, 1], frame.iloc[60:70, 0] = np.inf, -np.inf, np.nan
    frame.iloc[80:92, 0], frame.iloc[100:112, 1] = 0.1, 0
    frame = frame * scale + offset

    def call(accessor):
        result = getattr(accessor, method)(*frame.columns[: 1 if method == "moments" else 2])
        return result.summary() if method == "fit_line" else result

    rolled = call(frame.nr.rolling(7, min_periods=5)).astype(float)
    for end in range(1, 131):
        plain = call(frame[max(end - 7, 0) : end].nr)
        if plain.n >= 5:
            noise = 1e-12 * np.nan_to_num(np.abs(rolled.iloc[120:]).max().to_numpy(), posinf=0)
            close = np.isclose(rolled.iloc[end - 1], plain, rtol=1e-9, atol=noise, equal_nan=True)
            assert close.all(), (end, rolled.iloc[end - 1][~close], plain[~close])


@pytest.mark.parametrize("method", ["pearson", "spearman", "kendall"])
def test_long_series_are_cut_into_blocks_seamlessly(method):
    frame = pd.DataFrame(np.random.default_rng(2).normal(size=(40_000, 2)).round(1))
    rolled = getattr(frame.nr.rolling(50), method)(0, 1)
    for end in (50, 13_333, 13_334, 13_335, 26_668, 40_000):
        assert_allclose(
            rolled.iloc[end - 1], getattr(frame[end - 50 : end].nr, method)(0, 1), 1e-10
        )


@pytest.mark.parametrize(
    ("method", "options"),
    [("pearson", {"fields": ["r", "n"]}), ("covariance", {}), ("covariance", {"ddof": 4})],
)
def test_a_lone_coefficient_slides_to_the_answer_of_each_window(method, options, monkeypatch):
    table, results = awkward_table(200), []
    for _ in range(2):
        with warnings.catch_warnings(record=True, action="always") as caught:
            view = table.nr.rolling(12, min_periods=1)
            found = [getattr(view, method)(y=table[y] + 0, **options) for y in ("step", "ties")]
        results.append((pd.concat(found), [sorted(str(w.message)) for w in caught]))
        monkeypatch.setattr(MergeableStatistic, "can_slide", False)
    (found, causes), (wanted, wanted_causes) = results
    assert causes == wanted_causes
    nearby = wanted.abs().rolling(5, min_periods=1, center=True).median()
    assert found.isna().equals(wanted.isna())
    assert not ((found - wanted).abs() > 1e-10 * (wanted.abs() + nearby)).any(axis=None)


def test_only_windows_that_have_filled_warn():
    series = pd.Series([1.0, 2, 4, 4, 4, np.nan, 5])
    with pytest.warns(nr.DataWarning, match="^Moments: no variation in 1 of 7 problems.$"):
        series.nr.rolling(3).moments()
    assert series[:3].nr.rolling(3, min_periods=1).moments().n.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "view", [lambda nr: nr.rolling(2000), lambda nr: nr.bootstrap(2000, seed=0)]
)
def test_windows_and_resamples_are_never_all_held(view):
    series = pd.Series(np.random.default_rng(3).normal(size=12_000))
    series.nr.cumulants()
    tracemalloc.start()
    with nr.set_options(threads=2):
        view(series.nr).cumulants()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * series.nbytes / 10


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda f: f.nr.rolling(0), ValueError, "window must be at least 1"),
        (lambda f: f.nr.rolling(3, min_periods=4), ValueError, "min_periods"),
        (lambda f: f.nr.rolling("MS"), ValueError, "fixed time span"),
        (lambda f: f.reset_index().nr.rolling("3D"), ValueError, "index of dates"),
        (lambda f: f.sort_values("a").nr.rolling("3D").moments(), ValueError, "in order"),
        (lambda f: f.nr.rolling(3, closed="open"), ValueError, "closed must be one of"),
        (lambda f: f.nr.rolling(3, step=0), ValueError, "step must be at least 1"),
        (lambda f: f.nr.rolling(3, center="yes"), TypeError, "True or False"),
        (lambda f: f.nr.groupby("key").rolling(3, step=2), TypeError, "within groups"),
        (lambda f: f.nr.expanding(dim="time"), TypeError, "dim is for xarray"),
        (lambda f: xr.DataArray(f).nr.expanding(), TypeError, "Roll along one of"),
        (lambda f: xr.DataArray(f).nr.resample("MS"), TypeError, "name one coordinate"),
        (lambda f: f.nr.resample(time="MS"), TypeError, "frequency itself"),
        (lambda f: f.nr.rolling(time=3), TypeError, "On pandas"),
        (lambda f: xr.DataArray(f).nr.rolling(3), TypeError, "Roll along one of"),
        (lambda f: xr.DataArray(f).nr.rolling(tme=3), ValueError, "Did you mean 'time'"),
    ],
)
def test_wrong_calls(frame, call, error, message):
    with pytest.raises(error, match=message):
        call(frame)


@pytest.mark.parametrize("window", ["7D", np.timedelta64(7, "D"), 4])
def test_on_is_the_x_of_a_fit_and_not_data(window):
    table = pd.DataFrame(
        {"t": pd.date_range("2030", periods=8, freq="2D"), "v": 6.0 * np.arange(8)}
    )
    view = table.nr.rolling(window, on="t", min_periods=4)
    assert_allclose(view.fit_line(y="v").params.slope[3:], 3)
    assert_allclose(view["v"].fit_line(unit="week").params.slope[3:], 21)
    numbered = table.assign(t=2 * table.index).nr.rolling(4, on="t")
    assert numbered.moments()["mean"].columns.tolist() == ["v"]


def test_a_dimension_called_step():
    forecast = xr.DataArray([1.0, 2, 4, 8], dims="step")
    xr.testing.assert_equal(
        forecast.nr.rolling(step=2).moments()["mean"].drop_attrs(), forecast.rolling(step=2).mean()
    )
    assert forecast.nr.rolling({"step": 2}, step=3).moments()["mean"][1] == 6


@pytest.mark.parametrize("options", [{"step": 7}, {"closed": "left"}, {"closed": "both"}], ids=str)
def test_fits_and_chunks_in_stepped_and_closed_windows(options):
    rng = np.random.default_rng(4)
    array = xr.DataArray(rng.normal(size=(60, 2)), {"t": np.arange(60.0)}, ("t", "cell"))
    fit = array.nr.rolling(t=20, **options).fit_line()
    start, stop = 1 + ("closed" not in options), 21 + (options.get("closed") != "left")
    alone = array.isel(t=slice(start, stop), cell=1).nr.fit_line()
    assert_allclose(fit.params.sel(t=21, cell=1), alone.params)
    assert_allclose(fit.residuals.sel(t=21, cell=1), array[21, 1] - alone.predict([21.0])[0])
    lazy = array.chunk(t=25).nr.rolling(t=20, **options).moments()
    xr.testing.assert_allclose(lazy.compute(), array.nr.rolling(t=20, **options).moments())


@quietly
@pytest.mark.parametrize("method", ["moments", "pearson", "kendall", "fit_line"])
@pytest.mark.parametrize("first", [0.5, 1e4, np.nan])
@pytest.mark.parametrize("offset", [0, 1e12])
def test_each_expanding_window_equals_the_plain_method(method, first, offset):
    rng = np.random.default_rng(5)
    frame = pd.DataFrame(rng.normal(size=(6000, 2)).round(2), columns=["x", "y"])
    frame.iloc[[0, 3000]], frame.iloc[rng.random(6000) < 0.1, 0] = first, np.nan
    frame.iloc[5500, 0] = np.inf
    frame += offset

    def call(accessor):
        result = getattr(accessor, method)(*frame.columns[: 1 if method == "moments" else 2])
        return result.summary() if method == "fit_line" else result

    expanding = call(frame.nr.groupby(frame.index // 3000).expanding()).astype(float)
    for end in (40, 1777, 3000, 3050, 5400, 6000):
        plain = call(frame[3000 * (end > 3000) : end].nr)
        assert_allclose(expanding.iloc[end - 1], plain, rtol=1e-7, atol=1e-12)


def test_only_the_last_expanding_window_warns():
    assert pd.Series([1.0, 1, 1, 2]).nr.expanding().moments().n.tolist() == [1, 2, 3, 4]
    with pytest.warns(nr.DataWarning, match="no variation in 1 of 3"):
        pd.Series([1.0, 1, 1]).nr.expanding().moments()


def test_a_window_given_twice_is_refused():
    with pytest.raises(TypeError, match="given twice: as 2, and by 'time'"):
        xr.DataArray(np.arange(6.0), dims="time").nr.rolling(2, time=4)


@pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")
@pytest.mark.parametrize("method", ["pearson", "covariance", "fit_line"])
def test_windows_in_which_y_is_x_or_all_but(method):
    x = pd.Series(np.random.default_rng(5).normal(1e6, 1, 90))
    x[20], x[70:] = 1e12, 3.0
    y = x + 1e-6 * x.index.isin([0, 40])

    def answer(accessor, other):
        found = getattr(accessor, method)(other)
        return found.stderr if method == "fit_line" else found

    found = answer(y.nr.rolling(10), x)
    for stop in [*range(10, 21), *range(31, 91)]:
        alone = answer(y[stop - 10 : stop].nr, x[stop - 10 : stop])
        np.testing.assert_allclose(found.iloc[stop - 1], alone, 1e-7)
