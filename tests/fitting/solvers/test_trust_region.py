"""The solver reaches the minima that SciPy's does, by either route and with any option."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_less
from scipy import optimize

import nrstats_accessors  # noqa: F401
from tests.fitting.routes import ROUTES, called
from tests.fitting.standard_problems import PROBLEMS, is_reached, minima

T = np.linspace(0, 10, 60)
RNG = np.random.default_rng(3)
START = {"a": 3, "tau": 2, "b": 0.5}


def decay(t, a, tau, b):
    return a * np.exp(-t / tau) + b


def decay_slopes(t, a, tau, b):
    return [np.exp(-t / tau), a * t / tau**2 * np.exp(-t / tau), np.ones_like(t)]


def peak(t, a, centre, width):
    return a * np.exp(-(((t - centre) / width) ** 2))


CLEAN = pd.DataFrame(decay(T[:, None], *RNG.uniform([2, 0.7, 0.1], [5, 4, 1], (40, 3)).T), T)
NOISE = RNG.normal(0, 0.05, CLEAN.shape)
TABLE = CLEAN + NOISE
COUNTS = pd.DataFrame(RNG.poisson(100 * CLEAN), T)
PEAKS = pd.DataFrame(peak(T[:, None], 3, 5, 1.5) + NOISE, T + 1e7)
SOME_BOUNDS = pd.Series(np.where(np.arange(40) % 2, 10, np.inf))
MANY = {"p0": [300, 2, 50]}

CASES = {
    "plain": (TABLE, decay, {}),
    "noisy": (CLEAN + 6 * NOISE, decay, {}),
    "gaps": (TABLE.mask(RNG.random(TABLE.shape) < 0.3), decay, {}),
    "weights": (TABLE, decay, {"sigma": RNG.uniform(0.02, 0.2, T.size)}),
    "fixed": (TABLE, decay, {"p0": {"a": 3, "tau": 2}, "fixed": {"b": 0.5}}),
    "prior": (TABLE, decay, {"sigma": 0.05, "prior": {"tau": (2, 0.1)}}),
    "correlated": (TABLE, decay, {"cov": 0.05**2 * 0.5 ** abs(T - T[:, None])}),
    "huber": (TABLE, decay, {"loss": "huber"}),
    "errors in x": (TABLE, decay, {"sigma": 0.05, "sigma_x": 0.02}),
    "poisson": (COUNTS, decay, {"noise": "poisson", **MANY}),
    "binomial": (COUNTS, decay, {"noise": "binomial", "trials": 900, **MANY}),
    "some bounded": (TABLE, decay, {"bounds": {"tau": (None, SOME_BOUNDS)}}),
    "offset in y": (TABLE + 1e5, decay, {"p0": START | {"b": 1e5}}),
    "offset in x": (PEAKS, peak, {"p0": [2, 1e7 + 4.7, 1]}),
    "hard start": (TABLE, decay, {"p0": [100, 40, -20]}),
}


def assert_same_fit(fit, other):
    assert np.all(fit.converged)
    assert_array_less(np.abs(fit.params - other.params), 1e-5 * other.stderr + 1e-300)
    assert_allclose(fit.stderr, other.stderr, rtol=1e-5)
    assert_allclose(fit.chi2, other.chi2, rtol=1e-7)


@pytest.mark.parametrize("case", CASES)
def test_both_routes_give_one_fit(case):
    table, model, options = CASES[case]
    assert_same_fit(*(table.nr.fit_curve(r(model), **{"p0": START} | options) for r in ROUTES))


@pytest.mark.parametrize("case", ["plain", "poisson", "binomial", "prior"])
def test_a_given_jacobian_gives_the_same_fit(case):
    table, model, options = CASES[case]
    options = {"p0": START} | options
    assert_same_fit(*(table.nr.fit_curve(model, jac=j, **options) for j in (decay_slopes, None)))


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("name", PROBLEMS)
def test_standard_problems(name, route):
    assert is_reached(*minima(name, route))


@pytest.mark.filterwarnings("ignore:.*at its bound")
@pytest.mark.parametrize("method", ["lm", "gauss-newton"])
@pytest.mark.parametrize("route", ROUTES)
def test_random_boxes(route, method):
    rng = np.random.default_rng(5)
    low = rng.uniform([1, 0.5, -0.5], [4, 3, 1], (40, 3))
    high = low + rng.uniform(0.1, 2, (40, 3))
    start = np.where(rng.random(low.shape) < 0.3, low, rng.uniform(low, high))
    bounds = {name: (low[:, j], high[:, j]) for j, name in enumerate(START)}
    fit = TABLE.nr.fit_curve(route(decay), p0=list(start.T), bounds=bounds, method=method)
    for k, y in TABLE.items():
        tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14, "bounds": (low[k], high[k])}
        best = optimize.least_squares(lambda p, y=y: decay(T, *p) - y, start[k], **tight)
        assert_allclose(fit.params.loc[k], best.x, atol=1e-6)


@pytest.mark.parametrize("route", ROUTES)
def test_a_curve_alone_is_fitted_as_in_company(route):
    together = TABLE.nr.fit_curve(route(decay), p0=START)
    for k in range(5):
        alone = TABLE[k].nr.fit_curve(route(decay), p0=START)
        assert_allclose(alone.chi2, together.chi2[k], rtol=1e-12)
        assert_allclose(alone.params, together.params.loc[k], rtol=1e-9)


def test_a_long_series():
    t = np.linspace(0, 10, 300_000)
    y = decay(t, 4, 1.5, 0.8) + np.random.default_rng(1).normal(0, 0.1, t.size)
    params, cov = optimize.curve_fit(decay, t, y, [3, 2, 0.5], xtol=1e-12, ftol=1e-12)
    for model in (decay, called(decay)):
        fit = pd.Series(y, t).nr.fit_curve(model, p0=START)
        assert_allclose(fit.params, params, rtol=1e-7)
        assert_allclose(fit.cov, cov, rtol=1e-5)


def test_equal_weights_describe_the_scatter_as_no_weights_do():
    plain = TABLE.nr.fit_curve(decay, p0=START)
    weighted = TABLE.nr.fit_curve(decay, p0=START, sigma=np.full(T.size, 0.05))
    for name in ("r2", "residual_std", "abs_dev"):
        assert_allclose(getattr(plain, name), getattr(weighted, name), rtol=1e-8)
