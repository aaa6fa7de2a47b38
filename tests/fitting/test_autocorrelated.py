"""Fits with autocorrelation= and weights=."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.datasets import nile

import nrstats_accessors as nr
from tests.red_noise import red_noise

FLOW = nile.load_pandas().data.set_index("year")["volume"]
LINES = {
    "line": lambda y, **k: y.nr.fit_line(**k),
    "poly": lambda y, **k: y.nr.fit_poly(degree=1, **k),
    "curve": lambda y, **k: y.nr.fit_curve(lambda t, a, b: a + b * t, **k),
}


@pytest.mark.parametrize("route", LINES)
@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("ar1", [0.375503, 45.40139, 0.783719, 0.00121196]),
        ("auto", [0.411982, 41.64487, 0.820010, 0.00199359]),
    ],
)
def test_the_nile(route, method, expected):
    fit = LINES[route](FLOW, autocorrelation=method)
    assert_allclose([fit.lag1, fit.n_eff, fit.stderr.iloc[1], fit.pvalues.iloc[1]], expected, 4e-6)
    assert_allclose(fit.params.iloc[1], -2.714305, 1e-6)
    assert list(fit.summary().index[-2:]) == ["n_eff", "lag1"]


@pytest.mark.parametrize("route", LINES)
def test_every_interval_widens_alike(route):
    plain, fit = LINES[route](FLOW), LINES[route](FLOW, autocorrelation="auto")
    fit = pickle.loads(pickle.dumps(fit))
    growth = np.sqrt(98 / (fit.n_eff - 2))
    ratio = growth * stats.t.ppf(0.975, fit.n_eff - 2) / stats.t.ppf(0.975, 98)
    assert_allclose(fit.cov, plain.cov * growth**2)
    for limits in (
        lambda f: f.conf_int(),
        lambda f: f.conf_int(method="profile"),
        lambda f: f.band([1900, 2000]),
    ):
        assert_allclose(
            limits(fit).eval("high - low"), limits(plain).eval("high - low") * ratio, 1e-6
        )
    region = fit.region(list(fit.params.index))
    assert_allclose(region.delta_chi2, 2 * stats.f.ppf(0.95, 2, fit.n_eff - 2))
    with pytest.raises(TypeError, match="independent"):
        fit.conf_int(method="bootstrap")


def test_a_time_first_grid_equals_its_cells():
    grid = red_noise(np.random.default_rng(0), 0.6, 60, 40, missing=0.15) * 1e-9 + 5
    grid[:, 3], grid[:, 4] = np.nan, 2.0
    grid = grid.drop_isel(time=[20, 21, 22])
    found = grid.nr.fit_line("time", autocorrelation="auto").summary()
    for other in (grid.T.copy(data=grid.T.values.copy()), grid.chunk(time=10, series=25)):
        general = other.nr.fit_line("time", autocorrelation="auto").summary()
        for name in ("lag1", "n_eff", "slope_stderr"):
            assert_allclose(found[name], general[name], 1e-5)
    series = grid[:, 7].to_series().reindex(range(60))
    residuals = series.nr.fit_line().residuals
    fit = series.dropna().nr.fit_line(autocorrelation="ar1")
    assert_allclose(fit.lag1, residuals.corr(residuals.shift()))


def test_groups_and_shuffled_dates():
    rng = np.random.default_rng(1)
    noise = red_noise(rng, 0.7, 80, 2).values
    dates = pd.date_range("2000", periods=80, freq="MS")
    frame = pd.DataFrame({"t": np.tile(dates, 2), "y": noise.T.ravel(), "k": np.repeat([0, 1], 80)})
    mixed = frame.sample(frac=1, random_state=0)
    found = mixed.nr.groupby("k").fit_line("t", "y", autocorrelation="auto")
    alone = [pd.Series(y, dates).nr.fit_line(autocorrelation="auto").n_eff for y in noise.T]
    assert_allclose(found.n_eff, alone)
    assert_allclose(found.sel(1).n_eff, alone[1])


def test_no_freedom_left_and_exact_data():
    fit = pd.Series(np.sin(np.arange(30) / 5)).nr.fit_line(autocorrelation="auto")
    assert np.isinf(fit.stderr).all()
    assert (fit.pvalues == 1).all()
    assert fit.conf_int().loc["slope"].tolist() == [-np.inf, np.inf]
    assert "errors are infinite" in repr(fit)
    exact = pd.Series(0.1 * np.arange(30) + 0.7).nr.fit_line(autocorrelation="auto")
    assert exact.stderr.max() < 1e-14


def test_the_report_names_the_keyword():
    advice = 'autocorrelation="auto"'
    assert advice in repr(FLOW.nr.fit_line())
    assert advice not in repr(FLOW.nr.fit_line(autocorrelation="auto"))
    assert advice not in repr(FLOW.rename_axis("dose").nr.fit_line())
    for rho in (0, 0.6):
        grid = red_noise(np.random.default_rng(2), rho, 100, 50)
        assert (advice in repr(grid.nr.fit_line("time"))) == (rho > 0)
    assert not hasattr(FLOW.nr.fit_line(), "n_eff")


@pytest.mark.parametrize("other", [{"loss": "huber"}, {"noise": "poisson"}, {"sigma_x": 1}])
def test_only_least_squares(other):
    with pytest.raises(TypeError, match="least squares"):
        FLOW.nr.fit_line(autocorrelation="auto", **other)


@pytest.mark.parametrize("route", LINES)
def test_weights_agree_with_statsmodels(route):
    weights = pd.Series(np.arange(100) % 7 * 1e4, FLOW.index)
    used = weights > 0
    peer = sm.WLS(FLOW[used], sm.add_constant(FLOW.index[used]), weights[used]).fit()
    fit = LINES[route](FLOW, weights=weights)
    assert fit.n == used.sum()
    assert_allclose(
        [fit.params, fit.stderr, fit.pvalues], [peer.params, peer.bse, peer.pvalues], 1e-6
    )
    with pytest.raises(ValueError, match="negative"):
        LINES[route](FLOW, weights=weights - 1)


def test_a_column_of_weights_is_not_data():
    frame = pd.DataFrame({"y": [1.0, 2, 4, 9], "w": [1, 2, 3, 0]})
    assert frame.nr.fit_line(weights="w").n.to_dict() == {"y": 3}
    with pytest.warns(nr.DataWarning, match="No weight"):
        frame.y.nr.fit_line(weights=np.zeros(4))
