"""The kernels' linear fits, alone and in a shared basis, equal those of the general mechanism."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize

import nrstats_accessors as nr
from nrstats_accessors.fitting.routes import choice
from nrstats_accessors.fitting.routes.general import Fitting
from nrstats_accessors.fitting.solvers import designs
from tests.awkward import as_grid, awkward_table

pytestmark = pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")

ROWS = 300
RNG = np.random.default_rng(0)
X = xr.DataArray(np.sort(RNG.uniform(1950, 2020, ROWS)), dims="time", name="x")
# Powers of four, or the general mechanism would round y when it whitens it.
SIGMA = xr.DataArray(4.0 ** RNG.integers(-2, 2, ROWS), dims="time").where(np.arange(ROWS) != 7)
NEAR_X = (X + 1e-3 * RNG.standard_normal(ROWS)).rename("near")
MODELS = {
    "mean": ("fit_poly", {"x": X, "degree": 0}),
    "cubic": ("fit_poly", {"x": X, "degree": 3}),
    "ninth degree": ("fit_poly", {"x": X - 1985, "degree": 9}),
    "errors": ("fit_poly", {"x": X, "degree": 2, "sigma": SIGMA}),
    "weights": ("fit_poly", {"x": X, "degree": 2, "weights": SIGMA}),
    "harmonics": ("fit_linear", {"x": X, "basis": nr.harmonics(11, 2)}),
    "whole x": ("fit_linear", {"x": X, "basis": {"step": np.gradient, "x": np.asarray}}),
    "no intercept": ("fit_linear", {"x": [X, SIGMA], "intercept": False}),
    "collinear": ("fit_linear", {"x": [X, NEAR_X]}),
    "singular": ("fit_linear", {"x": [X, (2 * X).rename("twice")]}),
}


def assert_equals_general(fit, monkeypatch, rtol=1e-9):
    """Parameters agree to a share of themselves or of their errors."""
    found = fit()
    with monkeypatch.context() as patch:
        patch.setattr(choice, "ROUTES", [Fitting])
        wanted = fit()
    allowed = rtol * np.fmax(np.abs(wanted.params), wanted.stderr)
    allowed += 1e-20 * (np.abs(wanted.params) < 1e-20)  # What the general one leaves of a zero.
    assert not np.any(np.abs(found.params - wanted.params) > allowed)
    np.testing.assert_array_equal(np.isnan(found.params), np.isnan(wanted.params))
    for name in ("n", "dof", "rank", "converged"):
        np.testing.assert_array_equal(getattr(found, name), getattr(wanted, name), name)
    for name in ("stderr", "chi2"):
        np.testing.assert_allclose(getattr(found, name), getattr(wanted, name), rtol, err_msg=name)
    for name in ("r2", "q", "residual_std", "abs_dev"):
        # The general mechanism rounds each fitted value, which an offset of 1e9 shows.
        np.testing.assert_allclose(
            getattr(found, name), getattr(wanted, name), 1e-5, 1e-6, err_msg=name
        )
    np.testing.assert_array_equal(found._state.fields["trouble"], wanted._state.fields["trouble"])
    return found, wanted


@pytest.mark.parametrize("lanes", ["shared", "time last", "alone"])
@pytest.mark.parametrize("model", MODELS)
def test_least_squares(model, lanes, monkeypatch):
    grid, (method, options) = as_grid(awkward_table(ROWS), lanes == "time last"), MODELS[model]
    own = grid.nr.groupby(xr.zeros_like(X).rename("all")) if lanes == "alone" else grid.nr
    found, wanted = assert_equals_general(lambda: getattr(own, method)(**options), monkeypatch)
    ordinary = {"cell": [0, 11, 12, 14]}
    np.testing.assert_allclose(found.fitted[ordinary], wanted.fitted[ordinary], atol=1e-9)


def test_ordinary_problems_never_reach_the_general_mechanism(monkeypatch):
    monkeypatch.setattr(Fitting, "compute", None)
    table = awkward_table(ROWS).drop(columns=["huge", "tiny", "one point", "empty", "infinite"])
    assert as_grid(table).nr.fit_poly(X, degree=3).converged.all()
    assert table.plain.nr.fit_poly(X.values, degree=9, loss="biweight").converged
    assert table.ties.abs().nr.fit_line(X.values, noise="poisson", link="log").converged


def contaminated(share, rows):
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 10, rows)
    wild = 1e3 * rng.exponential(size=(rows, 30)) * (rng.random((rows, 30)) < share)
    table = pd.DataFrame(1e4 + 2 * x[:, None] + rng.standard_normal((rows, 30)) + wild, x)
    return table.assign(exact=2 * x, ties=np.round(x), constant=1.0, empty=np.nan)


@pytest.mark.parametrize("errors", [{}, {"sigma": np.linspace(0.5, 2, 60)}], ids=["", "sigma"])
@pytest.mark.parametrize("share", [0, 0.25])
@pytest.mark.parametrize("loss", ["absolute", "huber", "cauchy", "andrews", "biweight"])
def test_robust(loss, share, errors, monkeypatch):
    table = contaminated(share, 60)
    assert_equals_general(lambda: table.nr.fit_line(loss=loss, **errors), monkeypatch, 1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_least_absolute_deviations_against_linear_programming(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.integers(6, size=(2, 40)).astype(float)
    design = np.c_[np.vander(x, 3), np.eye(40), -np.eye(40)]
    bounds = [(None, None)] * 3 + [(0, None)] * 80
    best = optimize.linprog(np.r_[0, 0, 0, np.ones(80)], A_eq=design, b_eq=y, bounds=bounds)
    fit = pd.Series(y).nr.fit_poly(x, degree=2, loss="absolute")
    assert fit.abs_dev * 40 == pytest.approx(best.fun, rel=1e-9)


@pytest.mark.parametrize("scale_errors", [False, True])
@pytest.mark.parametrize("trials", [None, 1, 30])
def test_counts(trials, scale_errors, monkeypatch):
    rng, x = np.random.default_rng(2), np.linspace(1000, 1010, 80)
    total = np.outer(x - 1005, np.linspace(-1.5, 1.5, 12)) + rng.uniform(-2, 4, 12)
    counts = (
        rng.binomial(trials, 1 / (1 + np.exp(-total))) if trials else rng.poisson(np.exp(total))
    )
    table = pd.DataFrame(counts, x).assign(none=0, separated=1 * (x > 1004), empty=np.nan)
    noise = {"noise": "binomial", "link": "logit", "trials": trials}
    options = (noise if trials else {"noise": "poisson", "link": "log"}) | {
        "scale_errors": scale_errors
    }
    assert_equals_general(lambda: table.nr.fit_line(**options), monkeypatch, 1e-6)


@pytest.mark.parametrize("options", [{"loss": "huber"}, {"noise": "poisson", "link": "log"}])
def test_pausing_changes_no_bit(options, monkeypatch):
    table = contaminated(0.1, 700).round()
    whole = table.nr.fit_line(**options).summary()
    monkeypatch.setattr(designs, "_ROWS_PER_CALL", 1)
    pd.testing.assert_frame_equal(table.nr.fit_line(**options).summary(), whole, check_exact=True)


@pytest.mark.parametrize("rows", [50, 300_000])
def test_a_rolling_line_keeps_its_members_when_the_data_are_overwritten(rows):
    values = awkward_table(rows)["few gaps"].to_numpy(copy=True)
    array = xr.DataArray(values, {"t": np.arange(rows)})
    wanted = array.nr.rolling(t=9, min_periods=3).fit_line("t").summary()
    fit = array.nr.rolling(t=9, min_periods=3).fit_line("t")
    values[:] = 0
    stored = pickle.loads(pickle.dumps(fit))
    xr.testing.assert_identical(fit.summary(), wanted)
    xr.testing.assert_identical(stored.summary(), wanted)


def test_a_rolling_line_warns_at_the_call_and_never_again(recwarn):
    series = pd.Series([1.0, 2, np.nan, np.nan, 4, 5, 7, 9])
    with pytest.warns(nr.DataWarning, match="too few points to estimate errors"):
        fit = series.nr.rolling(3, min_periods=2).fit_line()
    assert np.isnan(fit.stderr.slope[2]) and not recwarn
