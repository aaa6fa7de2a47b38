"""Parameters that a bound, an empty point or a separation stops, and limits that are lopsided."""

import pickle
import warnings

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import nrstats_accessors as nr
from tests.fitting.routes import ROUTES

pytestmark = pytest.mark.filterwarnings("ignore:.*(q is unreliable|at its bound)")

X = np.arange(100.0)
POISSON = {"noise": "poisson"}
START = [30, 50, 8, 0.1]
EMPTY_TAILS = pd.Series(np.round(30 * np.exp(-0.5 * ((X - 50) / 3) ** 2)))


def peak(x, height, center, sigma, base):
    return height * np.exp(-0.5 * ((x - center) / sigma) ** 2) + base


def decay(x, height, tau, base):
    return height * np.exp(-x / tau) + base


def saturation(x, top, half):
    return top * x / (half + x)


def poisson_table(expected, count, x=None):
    return pd.DataFrame(np.random.default_rng(0).poisson(expected, (count, len(expected))).T, x)


def misses(limits, truth):
    low, high = (limits[side].to_numpy().reshape(-1, len(truth)) for side in ("low", "high"))
    return ~((low <= truth) & (truth <= high))


def warned(call):
    """The result, and the words of any warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(), " ".join(str(each.message) for each in caught)


@pytest.mark.filterwarnings("ignore:.*poorly known")
@pytest.mark.parametrize(
    ("fit", "truth"),
    [
        (lambda table: table.nr.fit_curve(peak, p0=START, **POISSON), [30, 50, 8, 0.03]),
        (
            lambda table: table.nr.fit_curve(
                nr.models.gaussians(1) + nr.models.polynomial(0), **POISSON
            ),
            [30, 50, 8 * 2**0.5, 0.03],
        ),
        (
            lambda table: table.nr.fit_linear(
                basis={"height": lambda x: peak(x, 1, 50, 8, 0)}, **POISSON
            ),
            [0.03, 30],
        ),
    ],
    ids=["own", "ready", "linear"],
)
def test_a_faint_background_is_covered(fit, truth):
    with pytest.warns(nr.DataWarning, match='at its bound.*method="profile"'):
        found = fit(poisson_table(peak(X, 30, 50, 8, 0.03), 600))
    limits, base = found.conf_int(), found.params.columns[truth.index(0.03)]
    assert found.converged.all() and (found.params[base] == 0).mean() > 0.2
    assert (misses(limits, truth).mean(axis=0) < 0.08).all()
    assert limits.low.xs(base, level="param").min() == 0


@pytest.mark.parametrize("route", ROUTES)
def test_empty_points_give_the_exact_limit_for_no_counts(route):
    fit = EMPTY_TAILS.nr.fit_curve(route(peak), p0=[30, 50, 3, 0.1], **POISSON)
    for method in ("covariance", "profile"):
        low, high = fit.conf_int(method=method).loc["base"]
        best = optimize.minimize(
            lambda p, base=high: special.kl_div(EMPTY_TAILS, peak(X, *p, base)).sum(), [30, 50, 3]
        )
        assert low == 0
        assert best.fun - fit.deviance / 2 == pytest.approx(stats.gamma.ppf(0.975, 1), 1e-4)
    held = EMPTY_TAILS.nr.fit_curve(peak, p0=[30, 50, 3, 0], fixed={"base": 0}, **POISSON)
    assert_allclose(fit.stderr[:3], held.stderr[:3], 0.1)
    assert "errors_overstated" not in fit.diagnostics().findings


@pytest.mark.parametrize("shift", [0, 5, -20])
def test_a_line_stops_where_it_expects_no_counts(shift):
    counts = np.array([0, 0, 1, 2, 5, 4, 7, 6, 9, 10])
    fit = pd.Series(counts, X[:10] + shift).nr.fit_line(**POISSON)
    assert_allclose(fit.fitted, X[:10] * counts.sum() / X[:10].sum(), atol=1e-5)
    assert fit.band().stderr.iloc[0] > 0.5
    for slope in fit.conf_int(method="profile").loc["slope"]:
        held = optimize.minimize_scalar(
            lambda first, slope=slope: 2 * special.kl_div(counts, first + slope * X[:10]).sum(),
            bounds=(0, 5),
            options={"xatol": 1e-9},
        )
        assert held.fun - fit.deviance == pytest.approx(stats.chi2.ppf(0.95, 1), 1e-4)


BELOW_ZERO = pd.Series(decay(X[:20], 5, 4, -0.05) + np.sin(X[:20] ** 2) / 10)
BOUNDED = {"p0": [5, 4, 0.1], "bounds": {"base": (0, None)}}


def test_the_error_at_a_bound_is_that_of_the_profile():
    fit = BELOW_ZERO.nr.fit_curve(decay, sigma=0.1, **BOUNDED)
    base = fit.conf_int().high["base"]
    held = BELOW_ZERO.nr.fit_curve(decay, sigma=0.1, p0=[5, 4, base], fixed={"base": base})
    assert held.chi2 - fit.chi2 == pytest.approx(stats.chi2.ppf(0.95, 1), 1e-5)


@pytest.mark.parametrize("options", [{"loss": "huber"}, {"cov_type": "hc3"}, {"shared": "tau"}])
def test_without_a_profile_there_is_no_error_at_a_bound(options):
    table = pd.DataFrame({"a": BELOW_ZERO, "b": 2 * BELOW_ZERO})
    stderr = table.nr.fit_curve(decay, **BOUNDED, **options).stderr
    assert stderr["base"].isna().all() and np.isfinite(stderr[["height", "tau"]]).all(axis=None)


@pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")
@pytest.mark.parametrize("method", ["covariance", "profile", "bootstrap", "bca", "monte-carlo"])
def test_no_interval_passes_a_bound(method):
    doses = np.logspace(-1, 2, 12)
    y = pd.Series(nr.models.hill(doses, 0, 10, 3, 1) + np.sin(X[:12] ** 2), doses)
    fit = y.nr.fit_curve(nr.models.hill, sigma=2, bounds={"top": (None, 12)})
    assert fit.params["ec50"] < 1.96 * fit.stderr["ec50"]
    limits = fit.conf_int(method=method, n_resamples=100, seed=0)
    assert limits.low["ec50"] >= 0 and limits.high["top"] <= 12


def test_a_level_that_the_counts_do_not_stop_may_be_negative():
    counts = pd.Series(np.round(decay(X, 1000, 100, 5)))
    assert counts.nr.fit_curve(decay, **POISSON).conf_int().low["base"] < 0


@pytest.mark.parametrize(("sigma", "least", "most"), [(0.1, 0, 0), (0.8, 0.5, 1)])
def test_symmetric_limits_warn_where_they_miss_too_often(sigma, least, most):
    x, truth, count = np.array([1.0, 2, 3, 4, 6, 8]), [10, 4], 2000
    y = np.random.default_rng(0).normal(saturation(x, *truth), sigma, (count, x.size))
    fit, _ = warned(lambda: pd.DataFrame(y.T, x).nr.fit_curve(saturation, sigma=sigma, p0=truth))
    limits, words = warned(fit.conf_int)
    assert ('method="profile"' in words) == (least > 0)
    assert (misses(limits, truth).mean(axis=0).max() > 0.08) == (least > 0)
    share = int(words.split(" in ")[-1].split()[0]) / count if words else 0
    assert least <= share <= most
    assert bool(warned(lambda: fit.region(["top", "half"]))[1]) == (least > 0)


@pytest.mark.parametrize(("link", "fewest"), [(None, 7), ("log", 3)])
def test_a_rate_of_few_counts(link, fewest):
    """Counts so few that they warn are the ones that would make the limits miss."""
    totals, means = np.arange(1, 60), np.linspace(0.05, 30, 600)
    fits = [pd.Series([k, 0]).nr.fit_poly(degree=0, link=link, **POISSON) for k in totals]
    limits, words = zip(*(warned(fit.conf_int) for fit in fits), strict=True)
    low, high = np.array([each.iloc[0] for each in limits]).T[..., None]
    truth = np.log(means / 2) if link else means / 2
    silent = np.array(words)[:, None] == ""
    missed = silent & ((truth < low) | (truth > high))
    assert (stats.poisson.pmf(totals[:, None], means) * missed).sum(axis=0).max() < 0.08
    assert silent[fewest:].all()


def test_the_check_waits_for_lazy_fits_and_leaves_stored_ones_and_reports_alone():
    grid = xr.DataArray(poisson_table(peak(X, 30, 50, 8, 0.06), 4).to_numpy(), dims=["x", "cell"])
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("It was computed.")):
        lazy = grid.chunk(cell=2).nr.fit_curve(peak, "x", p0=START, **POISSON).conf_int()
    fit = grid.nr.fit_curve(peak, "x", p0=START, **POISSON)
    limits, words = warned(fit.conf_int)
    assert "poorly known" in words
    computed, words = warned(lazy.compute)
    assert "poorly known" in words
    xr.testing.assert_allclose(computed, limits)
    lost = pickle.loads(pickle.dumps(fit).replace(b"test_limits", b"test_nobody"))
    xr.testing.assert_allclose(lost.conf_int().high, limits.high)
    assert not warned(lambda: (repr(fit), fit.summary()))[1]


@pytest.mark.parametrize(
    "options", [{"noise": "binomial", "link": "logit"}, POISSON | {"link": "log"}]
)
@pytest.mark.parametrize("rare", ["a", "c"])
def test_a_level_with_no_events(options, rare):
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"kind": np.repeat(list("abc"), 40), "u": rng.normal(size=120)})
    df["y"] = (rng.random(120) < special.expit(df.u)) & (df.kind != rare)
    with pytest.warns(nr.DataWarning, match=r"no finite value for .*'kind\[c\]'"):
        fit = df.nr.fit_linear(["kind", "u"], "y", **options)
    rest = df[df.kind != rare].nr.fit_linear(["kind", "u"], "y", **options)
    known = ["u"] if rare == "a" else ["intercept", "kind[b]", "u"]
    assert fit.params.dropna().index.tolist() == known and fit.dof == rest.dof
    for member in (lambda f: f.params, lambda f: f.stderr, lambda f: f.conf_int(method="profile")):
        assert_allclose(member(fit).loc[known], member(rest).loc[known], 1e-6)
    assert fit.deviance == pytest.approx(rest.deviance)
    assert nr.compare_fits(df.nr.fit_linear(["u"], "y", **options), fit).dof == 2
