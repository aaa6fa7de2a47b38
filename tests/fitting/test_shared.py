"""Shared parameters, against one large problem."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, stats

import nrstats_accessors as nr
import nrstats_accessors.dask
from tests.fitting.routes import ROUTES


def decay(t, a, tau, c):
    return a * np.exp(-t / tau) + c


def runs(seed=0, sizes=(12, 40, 25, 70, 9)):
    rng = np.random.default_rng(seed)
    run = np.repeat(np.arange(len(sizes)), sizes)
    t, sigma = rng.uniform(0, 8, run.size), rng.uniform(0.05, 0.15, run.size)
    y = rng.normal(decay(t, 2.0 + run, 1.7, 0.5 + 0.1 * run), sigma)
    table = pd.DataFrame({"run": run, "t": t, "y": y, "sigma": sigma, "k": rng.poisson(40 * y + 9)})
    return table.sample(frac=1, random_state=0)


RUNS = runs()
BY_RUN = RUNS.nr.groupby("run")


def one_large_problem(shared, sigma=1.0, priors=(), **options):
    """Each run's parameters and their covariance for unit errors, and the solution."""
    places = np.arange(15).reshape(5, 3)
    places[:, shared] = places[0, shared]
    places = np.unique(places, return_inverse=True)[1].reshape(5, 3)

    def residuals(params):
        data = (decay(RUNS.t, *params[places[RUNS.run]].T) - RUNS.y) / sigma
        extra = [(params[k] - mean) / std for j, mean, std in priors for k in set(places[:, j])]
        return np.append(data, extra)

    tight = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15)
    found = optimize.least_squares(
        residuals, np.ones(places.max() + 1), "3-point", **tight, **options
    )
    cov = np.linalg.inv(found.jac.T @ found.jac)
    return found.x[places], cov[places[..., None], places[:, None]], found


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("sigma", [None, "sigma"])
@pytest.mark.parametrize("shared", [[1], [2], [1, 2], [0, 1, 2]])
def test_against_least_squares(route, sigma, shared):
    names = [["a", "tau", "c"][j] for j in shared]
    fit = BY_RUN.fit_curve(route(decay), "t", "y", shared=names, sigma=sigma)
    params, cov, found = one_large_problem(shared, RUNS.sigma if sigma else 1.0)
    dof = len(RUNS) - found.x.size
    assert_allclose(fit.params, params, 1e-5)
    assert_allclose(
        fit.cov.values.reshape(5, 3, 3), cov * (1 if sigma else 2 * found.cost / dof), 1e-4
    )
    assert (fit.params[names].nunique() == 1).all()
    q = stats.chi2.sf(2 * found.cost, dof) if sigma else np.nan
    assert_allclose(fit.overall, [len(RUNS), dof, 2 * found.cost, 2 * found.cost / dof, q], 1e-7)
    assert fit.chi2.sum() == pytest.approx(fit.overall.chi2)


def test_priors_count_once_if_shared():
    prior = {"tau": (1.5, 0.02), "c": (0.6, 0.05)}
    fit = BY_RUN.fit_curve(decay, "t", "y", shared="tau", sigma="sigma", prior=prior)
    params, cov, found = one_large_problem([1], RUNS.sigma, [(1, 1.5, 0.02), (2, 0.6, 0.05)])
    assert_allclose(fit.params, params, 1e-6)
    assert_allclose(fit.cov.values.reshape(5, 3, 3), cov, 1e-5)
    assert_allclose(fit.overall[["dof", "chi2"]], [len(RUNS) + 6 - 11, 2 * found.cost])


def test_a_vague_prior_changes_nothing_when_sigma_is_unknown():
    plain = BY_RUN.fit_curve(decay, "t", "y", shared="tau")
    vague = BY_RUN.fit_curve(decay, "t", "y", shared="tau", prior={"tau": (1, 1e4)})
    assert_allclose(vague.cov, plain.cov, 1e-4)


def test_bounds():
    with pytest.warns(nr.DataWarning, match="at its bound"):
        fit = BY_RUN.fit_curve(decay, "t", "y", shared="tau", bounds={"c": (0.75, None)})
    low = np.full(11, -np.inf)
    low[[2, 4, 6, 8, 10]] = 0.75
    assert_allclose(fit.params, one_large_problem([1], bounds=(low, np.inf))[0], 1e-5)
    with pytest.warns(nr.DataWarning, match="at its bound"):
        fit = BY_RUN.fit_curve(decay, "t", "y", shared="tau", bounds={"tau": (0, 1.2)})
    assert_allclose(fit.params, BY_RUN.fit_curve(decay, "t", "y", fixed={"tau": 1.2}).params, 1e-6)


def test_a_robust_loss():
    fit = BY_RUN.fit_curve(decay, "t", "y", shared="tau", sigma="sigma", loss="huber")
    params = one_large_problem([1], RUNS.sigma, loss="huber", f_scale=1.345)[0]
    assert_allclose(fit.params, params, 1e-5)


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({"loss": "huber"}, 1e-4),
        ({"loss": "biweight"}, 1e-4),
        ({"sigma": "sigma", "sigma_x": 0.03}, 1e-5),
        ({"weights": "sigma"}, 1e-5),
        ({"transform": np.sqrt}, 1e-5),
        ({"fixed": {"c": 0.6}}, 1e-5),
    ],
)
def test_sharing_everything_is_one_fit(options, tolerance):
    names = [name for name in ("a", "tau", "c") if name not in options.get("fixed", ())]
    fit = BY_RUN.fit_curve(decay, "t", "y", shared=names, **options)
    whole = RUNS.nr.fit_curve(decay, "t", "y", **options)
    assert_allclose(fit.params.iloc[0], whole.params, tolerance)
    assert_allclose(fit.stderr.iloc[0], whole.stderr, 10 * tolerance)


@pytest.mark.parametrize(("y", "options"), [("y", {}), ("k", {"noise": "poisson", "link": "log"})])
def test_a_common_slope_is_a_regression_on_indicators(y, options):
    table = RUNS.assign(t=RUNS.t + 50)
    fit = table.nr.groupby("run").fit_line("t", y, shared=["slope"], **options)
    design = pd.get_dummies(table.run, dtype=float).assign(t=table.t)
    model = sm.GLM(table.k, design, sm.families.Poisson()) if options else sm.OLS(table.y, design)
    theirs = model.fit(tol=1e-13) if options else model.fit()
    for ours, expected in [
        (fit.params, theirs.params),
        (fit.stderr, theirs.bse),
        (fit.pvalues, theirs.pvalues),
    ]:
        assert_allclose(
            [*ours.intercept, ours.slope[0]], expected, 1e-4 if ours is not fit.params else 1e-6
        )
    assert_allclose([fit.loglik, fit.aic], [theirs.llf, theirs.aic])
    assert_allclose(fit.band().stderr, theirs.get_prediction().summary_frame().mean_se, 1e-6)


def test_a_common_intercept():
    fit = BY_RUN.fit_line("t", "y", shared="intercept")
    design = pd.get_dummies(RUNS.run, dtype=float).mul(RUNS.t, axis=0).assign(one=1)
    theirs = sm.OLS(RUNS.y, design).fit()
    assert_allclose([*fit.stderr.slope, fit.stderr.intercept[0]], theirs.bse)
    assert_allclose([*fit.params.slope, fit.params.intercept[0]], theirs.params)


def test_coverage_and_the_size_of_the_comparison():
    rng, t = np.random.default_rng(0), np.linspace(0, 6, 8)
    truth = np.array([[2, 1.5, 0], [3, 1.5, 1], [5, 1.5, -1]])
    covered, pvalues = [], []
    for _ in range(250):
        table = pd.DataFrame(rng.normal(decay(t[:, None], *truth.T), 0.1), t)
        fit = table.nr.fit_curve(decay, p0=[3, 1.5, 0], shared="tau")
        limits = fit.conf_int(0.8)
        covered.append((limits.low < truth.ravel()) & (truth.ravel() < limits.high))
        pvalues.append(nr.compare_fits(fit, table.nr.fit_curve(decay, p0=[3, 1.5, 0])).pvalue)
    assert_allclose(np.mean(covered, axis=0), 0.8, atol=3 * np.sqrt(0.16 / 250))
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_problems_too_short_to_fit_alone():
    table = runs(sizes=(2,) * 6 + (3,) * 6).assign(y=lambda d: decay(d.t, 1 + d.run, 1.7, 0))
    fit = table.nr.groupby("run").fit_curve(decay, "t", "y", shared=["tau", "c"], sigma=0.1)
    assert_allclose(fit.params.a, 1 + np.arange(12), 1e-6)


def test_terms_that_separate_fits_put_in_either_order():
    def two(t, a, k, b, m):
        return a * np.exp(-k * t) + b * np.exp(-m * t)

    rng, t = np.random.default_rng(0), np.linspace(0, 10, 80)
    heights = rng.uniform(1, 5, (2, 12))
    table = pd.DataFrame(rng.normal(two(t[:, None], heights[0], 3, heights[1], 0.3), 0.02), t)
    fit = table.nr.fit_curve(two, shared=["k", "m"])
    assert_allclose(sorted(fit.params.loc[0, ["k", "m"]]), [0.3, 3], 0.02)


def test_bad_problems_leave_the_others_alone():
    bad = pd.DataFrame(
        {"run": [5, 6, 6, 6, 7], "t": [1, 1, 2, 3, 1], "y": [1, 1, np.inf, 2, np.nan]}
    )
    with pytest.warns(nr.DataWarning, match="too few points in 1 of 8.*infinite values in 1"):
        fit = pd.concat([RUNS, bad]).nr.groupby("run").fit_curve(decay, "t", "y", shared="tau")
    clean = BY_RUN.fit_curve(decay, "t", "y", shared="tau")
    assert_allclose(fit.stderr[:5], clean.stderr, 1e-6)
    assert fit.params[5:].isna().all(axis=None)
    assert_allclose(fit.overall, clean.overall)


def test_a_shared_parameter_that_the_data_do_not_determine():
    with pytest.warns(nr.DataWarning, match="do not determine 'a', 'b'"):
        fit = BY_RUN.fit_curve(lambda t, a, b, c: a * b * t + c, "t", "y", shared="b")
    assert_allclose(fit.stderr.c / BY_RUN.fit_line("t", "y").stderr.intercept, 1, atol=0.9)
    assert fit.overall.dof == len(RUNS) - 10


def test_grids_chunks_and_blocks():
    rng, t = np.random.default_rng(0), np.linspace(0, 8, 120)
    y = rng.normal(decay(t, rng.uniform(1, 3, (40, 50, 1)), 2, 1), 0.1)
    y[rng.random(y.shape) < 0.1], y[0, 0] = np.nan, np.nan
    grid = xr.DataArray(y, {"t": t}, ("row", "column", "t"))
    fit = grid.nr.fit_curve(nr.models.exponential, "t", shared="tau")
    tau, error = (member.sel(param="tau")[1, 1].item() for member in (fit.params, fit.stderr))
    for side in (-1, 1):
        held = grid.nr.fit_curve(decay, "t", fixed={"tau": tau + side * error})
        rise = (held.overall.chi2 - fit.overall.chi2) / fit.overall.reduced_chi2
        assert rise == pytest.approx(1, abs=0.01)
    lazy = grid.chunk(row=7, t=50).nr.fit_curve(nr.models.exponential, "t", shared="tau")
    assert lazy.params.chunks
    xr.testing.assert_allclose(lazy.stderr.compute(), fit.stderr)


def test_pickles_and_selection():
    fit = pickle.loads(pickle.dumps(BY_RUN.fit_curve(decay, "t", "y", shared="tau")))
    assert "All problems share tau" in repr(fit)
    assert_allclose(fit.sel(3).conf_int(), fit.conf_int().loc[3])
    assert not fit.diagnostics().summary().failed.any()
    with pytest.raises(TypeError, match="whole Fit"):
        _ = fit.sel(3).aic
    for member in (fit.bootstrap, fit.monte_carlo, lambda: fit.profile("tau")):
        with pytest.raises(TypeError, match="shared"):
            member()


@pytest.mark.parametrize(
    ("view", "options", "error", "message"),
    [
        (BY_RUN, {"shared": ["tua"]}, KeyError, "Did you mean 'tau'"),
        (BY_RUN, {"shared": True}, TypeError, "must list names"),
        (BY_RUN, {"fixed": {"tau": 1}}, ValueError, "both fixed and shared"),
        (BY_RUN, {"cov_type": "hc3"}, TypeError, "one problem at a time"),
        (RUNS.nr, {}, TypeError, "many problems"),
        (RUNS.nr.rolling(20), {}, TypeError, "same rows many times"),
        (RUNS.nr.bootstrap(20), {}, TypeError, "same rows many times"),
        (dd.from_pandas(RUNS, 2).nr.groupby("run"), {}, TypeError, "compute"),
    ],
)
def test_wrong_calls(view, options, error, message):
    with pytest.raises(error, match=message):
        view.fit_curve(decay, "t", "y", **{"shared": ["tau"]} | options)
