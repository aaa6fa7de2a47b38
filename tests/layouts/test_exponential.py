"""Exponential windows, against pandas and against the plain methods under the same weights."""

import pickle
from fractions import Fraction

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import nrstats_accessors as nr
import nrstats_accessors.dask
from nrstats_accessors.engine import decay
from tests.laziness import lazily
from tests.methods import METHODS, example_frame

quiet = pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")


def table(rows=120, seed=0):
    rng = np.random.default_rng(seed)
    times = pd.Timestamp("2030") + pd.to_timedelta(rng.integers(1, 72, rows).cumsum(), "h")
    x = rng.normal(size=rows)
    frame = pd.DataFrame({"x": x, "y": 1 + 0.7 * x + rng.exponential(size=rows)}, times)
    frame = frame.mask(rng.random(frame.shape) < 0.1).rename_axis("time")
    return frame.assign(w=rng.uniform(0.5, 3, rows))


TABLE = table()
DECAYS = [{"span": 9}, {"alpha": 0.03}, {"halflife": 2.5}, {"span": 20, "min_periods": 15}]


@pytest.mark.parametrize("options", DECAYS, ids=str)
def test_agrees_with_pandas(options):
    ours, x, y = TABLE.nr.ewm(**options), TABLE.x.ewm(**options), TABLE.y
    moments = ours.moments("x")
    for name in ("mean", "std", "var"):
        assert_allclose(moments[name], getattr(x, name)(), rtol=1e-11)
    assert_allclose(ours.covariance("x", "y").covariance, x.cov(y), rtol=1e-10)
    assert_allclose(ours.pearson("x", "y").r, x.corr(y), rtol=1e-10)
    paired = TABLE.x.where(y.notna()).ewm(**options)
    assert_allclose(ours.fit_line("x", "y")["slope"], paired.cov(y) / paired.var(), rtol=1e-10)
    pairs = TABLE[["x", "y"]]
    assert_allclose(pairs.nr.ewm(**options).pearson()["r"], pairs.ewm(**options).corr(), rtol=1e-10)


@pytest.mark.parametrize("halflife", ["3D", pd.Timedelta(days=3), np.timedelta64(72, "h")])
def test_a_half_life_in_time_agrees_with_pandas(halflife):
    expected = TABLE.x.ewm(halflife="3D", times=TABLE.index).mean()
    assert_allclose(TABLE.x.nr.ewm(halflife=halflife).moments()["mean"], expected, rtol=1e-11)
    by_column = TABLE.reset_index().nr.ewm(halflife=halflife, on="time").moments()["mean"]
    assert list(by_column) == ["x", "y", "w"]
    assert_allclose(by_column["x"], expected, rtol=1e-11)
    on_xarray = TABLE.x.to_xarray().nr.ewm(halflife=halflife).moments()["mean"]
    assert_allclose(on_xarray, expected, rtol=1e-11)


def test_a_half_life_in_any_calendar():
    times = xr.date_range("2030", periods=40, freq="5D", calendar="360_day", use_cftime=True)
    series = xr.DataArray(TABLE.w.values[:40], {"time": times})
    expected = TABLE.w[:40].ewm(halflife=2).mean()
    assert_allclose(series.nr.ewm(halflife="10D").moments()["mean"], expected)


CALLS = {
    "moments": lambda view, **more: view.moments("x", fields="all", **more),
    "pandas' moments": lambda view, **more: view.moments("y", convention="pandas", **more),
    "covariance": lambda view, **more: view.covariance("x", "y", ddof=0, **more),
    "pearson": lambda view, **more: view.pearson("x", "y", r0=0.2, level=0.9, **more),
}


@quiet
@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("halflife", [0.3, 6, "4D"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_each_row_is_the_plain_method_under_those_weights(name, halflife, weights, monkeypatch):
    monkeypatch.setattr(decay, "_SUMMARIES_AT_ONCE", 17)
    found = CALLS[name](TABLE.nr.ewm(halflife=halflife), weights=weights)
    if isinstance(halflife, str):
        ages = (TABLE.index - TABLE.index[0]) / pd.Timedelta(halflife)
    else:
        ages = np.arange(120) / halflife
    for row in range(3, 120, 4):
        decayed = 2 ** np.asarray(ages[: row + 1] - ages[row])
        part = TABLE[: row + 1]
        expected = CALLS[name](part.nr, weights=decayed * (part.w if weights else 1))
        assert_allclose(found.iloc[row], expected, rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize(("offset", "scale"), [(2.0**40, 1), (0, 2.0**-600), (2.0**540, 2.0**500)])
def test_keeps_its_digits_at_any_offset_and_scale(offset, scale):
    plain = (64 * TABLE[["x", "y"]]).round() / 64
    views = plain.nr.ewm(span=12), (offset + scale * plain).nr.ewm(span=12)
    for call, factors in [
        (lambda v: v.moments("x", fields=["std", "adev", "skew", "kurt"]), [scale, scale, 1, 1]),
        (lambda v: v.pearson("x", "y", fields=["r", "pvalue"]), 1),
        (lambda v: v.fit_line("x", "y").table().xs("slope", level="param")[5:], 1),
    ]:
        assert_allclose(call(views[1]) / factors, call(views[0]), rtol=1e-9, atol=1e-13)


def test_a_spike_and_a_step_are_forgotten_as_their_weight_fades():
    values = np.random.default_rng(0).normal(size=400)
    values[20], values[100:] = 1e30, values[100:] + 1e9
    found = pd.Series(values).nr.ewm(alpha=0.5).moments()
    for row in (60, 150, 250, 399):
        exact, weights = (
            np.array(list(map(Fraction, values[: row + 1]))),
            2 ** np.r_[: row + 1].astype(object),
        )
        total = weights.sum()
        mean = (weights * exact).sum() / total
        variance = (weights * (exact - mean) ** 2).sum() / (
            total - Fraction((weights**2).sum(), total)
        )
        adev = (weights * abs(exact - mean)).sum() / total
        expected = list(map(float, (mean, variance, adev)))
        assert_allclose(found[["mean", "var", "adev"]].iloc[row], expected, rtol=1e-12)


def test_a_nearly_perfect_line_keeps_its_errors():
    x = pd.Series(np.arange(200.0))
    noise = pd.Series(np.random.default_rng(0).integers(-9, 9, 200) * 2.0**-20)
    on_line, alone = ((y + noise).nr.ewm(span=30).fit_line(x).stderr[5:] for y in (3 * x, 0))
    assert_allclose(on_line, alone, rtol=1e-6)


@pytest.mark.parametrize("level", [0.0, 5.0])
def test_a_long_constant_stretch_or_gap_does_no_lasting_harm(level):
    start, end = TABLE[["x", "y"]].values, table(300, 1)[["x", "y"]].values
    alone = pd.DataFrame(end).nr.ewm(span=5)
    for filler in (level, np.nan):
        view = pd.DataFrame(np.vstack([start, np.full((5000, 2), filler), end])).nr.ewm(span=5)
        with pytest.warns(nr.DataWarning, match=r"no variation|too few"):
            found = view.moments(0), view.pearson(0, 1)
        for ours, theirs in zip(found, (alone.moments(0), alone.pearson(0, 1)), strict=True):
            assert_allclose(ours.drop(columns="n")[-9:], theirs.drop(columns="n")[-9:], rtol=1e-9)
        assert found[0]["mean"].notna().all() and not (found[1].r.abs() > 1).any()


def test_the_errors_of_a_line_rest_on_the_effective_points():
    view = table(3000).nr.ewm(span=40)
    fit, pearson = view.fit_line("x", "y"), view.pearson("x", "y")
    assert_allclose(fit.pvalues["slope"], pearson.pvalue, rtol=1e-8)
    assert_allclose(fit.n_eff, pearson.n_eff)
    assert_allclose(fit.dof[5:], pearson.n_eff[5:] - 2)
    assert_allclose(fit.r2[5:], pearson.r[5:] ** 2)
    assert fit.stderr["slope"][100:].median() == pytest.approx(fit["slope"][100:].std(), rel=0.15)
    whole = table(3000).nr.fit_line("x", "y")
    assert (fit.residual_std[100:] ** 2).mean() == pytest.approx(whole.residual_std**2, rel=0.03)


def test_a_line_is_stored_and_refuses_what_needs_its_rows():
    fit = pickle.loads(pickle.dumps(TABLE.nr.ewm(halflife="9D").fit_line("x", "y")))
    weights = 2 ** np.asarray((TABLE.index - TABLE.index[-1]) / pd.Timedelta("9D"))
    last, plain = fit.isel(-1), TABLE.nr.fit_line("x", "y", weights=weights)
    assert_allclose(last.params, plain.params)
    assert_allclose(fit.fitted, fit["intercept"] + fit["slope"] * TABLE.x)
    assert last.predict(2) == pytest.approx(plain.predict(2))
    assert "n_eff" in repr(last) and "problems = 120" in repr(fit)
    for one in (fit, last, pickle.loads(pickle.dumps(last))):
        for call in (one.bootstrap, one.diagnostics, lambda one=one: one.profile("slope")):
            with pytest.raises(TypeError, match="keeps only their sums"):
                call()
    with pytest.warns(nr.DataWarning, match="likelihood is NaN"):
        assert np.isnan(last.aic)


@pytest.mark.parametrize("name", ["moments", "pearson", "fit_line"])
@pytest.mark.parametrize("grouped", [False, True])
def test_grids_and_dask_give_each_cell_its_own_answer(name, grouped):
    rng, key = np.random.default_rng(0), xr.DataArray(np.arange(120) % 3, {"time": TABLE.index})
    values = np.where(rng.random((120, 20)) < 0.1, np.nan, rng.normal(size=(120, 20)))
    grid = xr.DataArray(values.astype(np.float32), {"time": TABLE.index}, ("time", "cell"))

    def call(data, **dim):
        accessor = data.nr.groupby(key if dim else key.values) if grouped else data.nr
        other = [TABLE.w.to_xarray() if dim else TABLE.w] * (name != "moments")
        result = getattr(accessor.ewm(halflife="20D", **dim), name)(*other)
        return result.summary() if name == "fit_line" else result

    found = call(grid, dim="time")
    xr.testing.assert_allclose(lazily(lambda: call(grid.chunk(time=50, cell=7), dim="time")), found)
    for cell in (0, 19):
        alone = call(grid[:, cell].to_series())
        alone = alone.droplevel(0).sort_index() if grouped else alone
        assert_allclose(found.isel(cell=cell).to_dataframe().astype(float), alone.astype(float))


def test_lags_long_tables_and_namesakes():
    view = TABLE.nr.ewm(span=9)
    lagged = TABLE.reset_index(drop=True).nr.ewm(span=9).pearson("x", "y", lags=[0, 2])
    assert_allclose(lagged.r.xs(2, level="lag"), TABLE.x.ewm(span=9).corr(TABLE.y.shift(2)))
    pair = view.pearson(long=True).r.xs(("x", "y"), level=("x", "y"))
    assert_allclose(pair, view.pearson("x", "y").r)
    other = table(seed=1).set_axis(TABLE.index)
    assert_allclose(view.pearson(other)["r"], TABLE.ewm(span=9).corr(other))


def test_warns_once_the_window_has_filled():
    with pytest.warns(nr.DataWarning, match="infinite values in 70 of 120"):
        TABLE.w.mask(np.arange(120) == 50, np.inf).nr.ewm(span=9).moments()
    with pytest.warns(nr.DataWarning, match="no variation in 1 of 4"):
        pd.Series([2.0] * 4).nr.ewm(span=9).moments()
    assert TABLE.w.nr.ewm(alpha=1).moments(fields="mean")["mean"].equals(TABLE.w)
    assert TABLE[:0].nr.ewm(span=3).moments().empty


@quiet
@pytest.mark.parametrize("method", METHODS, ids=str)
def test_every_other_method_is_refused(method):
    frame = example_frame()
    view, keywords = frame[method.column].nr.ewm(span=9), {*method.operands, *method.options}
    is_plain = keywords <= {"x", "y", "weights", "level"}
    if is_plain and method.name in ("moments", "covariance", "pearson", "fit_line"):
        assert len(method.call(view, frame.get)) == len(frame)
    else:
        with pytest.raises(TypeError, match=r"exponential window|many windows"):
            method.call(view, frame.get)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, TypeError, "exactly one of halflife, span and alpha, but got none"),
        ({"span": 3, "alpha": 0.5}, TypeError, "but got 'span', 'alpha'"),
        ({"alpha": 1.5}, ValueError, "alpha must be at most 1"),
        ({"span": 0.5}, ValueError, "span must be at least 1"),
        ({"halflife": 0}, ValueError, "above 0"),
        ({"span": "3D"}, TypeError, "span must be a number"),
        ({"halflife": "1ME"}, ValueError, "halflife must be a number or a fixed time span"),
        ({"halflife": "3D", "on": "w"}, ValueError, "needs an index of dates"),
        ({"com": 3}, TypeError, "Use alpha="),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        TABLE.nr.ewm(**options)


def test_unsorted_dates_and_dask_tables_are_refused():
    with pytest.raises(ValueError, match="dates that rise"):
        TABLE[::-1].nr.ewm(halflife="3D").moments()
    with pytest.raises(TypeError, match="exponential"):
        dd.from_pandas(TABLE, 2).nr.ewm(span=3)
