"""Errors that rest on too few residuals say so, and rounding is not taken for scatter."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose

import nrstats_accessors as nr

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {"y": RNG.normal(size=90), "x": RNG.uniform(size=90), "arm": np.arange(90) % 2}
)


@pytest.mark.parametrize("loss", ["huber", "biweight", "andrews", "lorentzian", np.tanh])
def test_a_robust_line_warns_on_eight_points_but_not_on_ninety(loss):
    with pytest.warns(nr.DataWarning, match="too few points for the errors of a robust fit"):
        fit = TABLE[:8].nr.fit_line("x", "y", loss=loss)
    assert "Too few points" in repr(fit)
    TABLE.nr.fit_line("x", "y", loss=loss)


@pytest.mark.parametrize(("loss", "zeros"), [("absolute", 0.4), ("absolute", 0.8), ("huber", 0.8)])
def test_a_robust_fit_to_mostly_zeros_has_no_errors(loss, zeros):
    y = TABLE.y.where(np.arange(90) >= 90 * zeros, 0)
    with pytest.warns(nr.DataWarning, match="a value that many points share"):
        fit = y.nr.fit_line(TABLE.x, loss=loss)
    assert_allclose(fit.params, 0, atol=1e-6)
    assert fit.pvalues.isna().all() and fit.conf_int().isna().all(axis=None)


def test_a_sandwich_of_nothing_is_nan():
    with pytest.warns(nr.DataWarning, match="sandwich error is NaN"):
        fit = TABLE.nr.fit_line("arm", "y", cluster="arm")
    assert fit.params.notna().all()
    for member in (fit.stderr, fit.pvalues, fit.conf_int(), fit.cov, fit.band([0.5, 1]).stderr):
        assert member.isna().all(axis=None)


@pytest.mark.parametrize("sigma", [None, np.linspace(1e-9, 3e-9, 90)])
def test_a_covariate_does_not_hide_a_contrast_of_two_clusters(sigma):
    with pytest.warns(nr.DataWarning, match="'arm', a few clusters") as caught:
        TABLE.nr.fit_linear(["arm", "x"], "y", sigma=sigma, cluster="arm")
    assert "'x'" not in str(caught[0].message)


def test_few_clusters_are_warned_of_by_parameter():
    with pytest.warns(nr.DataWarning, match="for 'intercept', a few clusters"):
        TABLE.nr.fit_line("x", "y", cluster=np.arange(90) % 4)
    treated = TABLE.assign(firm=np.arange(90) // 2, treated=TABLE.index < 6)
    with pytest.warns(nr.DataWarning, match="for 'treated', a few clusters"):
        treated.nr.fit_linear(["treated"], "y", cluster="firm")


def test_a_level_of_one_row_spoils_only_its_own_hc3_error():
    table = TABLE.assign(level=["c", *["a", "b"] * 44, "a"])
    with pytest.warns(nr.DataWarning, match="leverage 1"):
        fit = table.nr.fit_linear(["x", "level"], "y", cov_type="hc3")
    rest = table[1:]
    design = np.column_stack([np.ones(89), rest.x, rest.level == "b"])
    expected = sm.OLS(rest.y, design).fit(cov_type="HC3").bse
    for one in (fit, pickle.loads(pickle.dumps(fit))):
        assert_allclose(one.stderr, [*expected, np.nan])
        assert one.cov.iloc[:3, :3].notna().all(axis=None) and one.cov.iloc[3].isna().all()


def growth(x, h, r):
    return h * np.exp(r * x)


@pytest.mark.parametrize(
    "options", [{}, {"loss": "huber"}, {"cov_type": "hc3"}, {"autocorrelation": "auto"}]
)
@pytest.mark.parametrize("level", [0.1, 273.15, -7e-9, 3e11])
def test_rounding_gives_no_pvalue(level, options):
    x = np.arange(1950.0, 2010)
    constant, line = pd.Series(level, x), pd.Series(level * (0.3 * x - 590), x)
    for fit in (
        constant.nr.fit_curve(growth, (x - 1950) / 7, **options),
        constant.nr.fit_poly(degree=2, **options),
        line.nr.fit_line(**options),
        line.nr.fit_poly(degree=2, **options),
        line.nr.detrend().nr.fit_line(**options),
    ):
        assert fit.pvalues.isna().all()


@pytest.mark.parametrize("order", ["C", "F"])
def test_rounding_gives_no_pvalue_on_a_grid_or_in_windows(order):
    t = np.arange(50)
    lines = np.asarray(5 + np.outer(t, RNG.normal(size=40)), order=order)
    grid = xr.DataArray(lines, {"t": t}, ("t", "cell"))
    for fit in (
        grid.nr.fit_line("t"),
        grid.nr.fit_poly("t", degree=2),
        grid.nr.rolling(t=20).fit_line(),
    ):
        assert fit.pvalues.isnull().all()


def test_exact_fits_cannot_be_compared():
    line = pd.Series(0.1 * np.arange(30) + 0.7)
    with pytest.warns(nr.DataWarning, match="only rounding"):
        found = nr.compare_fits(line.nr.fit_line(), line.nr.fit_poly(degree=2))
    assert found[["statistic", "pvalue", "delta_aic"]].isna().all()


def test_fine_scatter_and_stated_errors_keep_their_pvalues():
    assert (1e12 + TABLE.y).nr.fit_line().pvalues["slope"] == pytest.approx(
        TABLE.y.nr.fit_line().pvalues["slope"], rel=1e-2
    )
    assert pd.Series(0.1 * np.arange(30)).nr.fit_line(sigma=1).pvalues["slope"] < 1e-5
