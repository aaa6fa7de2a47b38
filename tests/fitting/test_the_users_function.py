"""Only the plain call on one problem is the user's meaning, whichever way a model is run."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.fitting.routes import ROUTES, called

X = np.linspace(0, 10, 81)
NOISE = np.random.default_rng(0).normal(0, 0.05, 81)


def decay(x, a, tau, b):
    return a * np.exp(-x / tau) + b


def without_negative_floor(x, a, tau, b):
    if np.any(b < 0):
        b = 0 * b
    return decay(x, a, tau, b)


def above_a_share_of_its_top(x, a, tau, b):
    y = decay(x, a, tau, b)
    return np.maximum(y, 1e-3 * y.max())


ACROSS_A_BLOCK = {
    without_negative_floor: {
        "low": decay(X, 3, 2, -0.1) + NOISE,
        "high": decay(X, 3, 2, 0.08) + NOISE,
    },
    above_a_share_of_its_top: {
        "dim": decay(X, 3, 2, 1) + NOISE,
        "bright": 1e5 * (decay(X, 3, 2, 1) + NOISE),
    },
}


@pytest.mark.filterwarnings("ignore:.*do not determine")
@pytest.mark.parametrize("options", [{}, {"loss": "huber"}, {"prior": {"a": (3, 1e9)}}], ids=str)
@pytest.mark.parametrize("model", ACROSS_A_BLOCK)
def test_a_model_that_looks_across_a_block(model, options):
    def never_on_a_block(x, a, tau, b):
        return model(x, float(a), tau, b)

    table, p0 = pd.DataFrame(ACROSS_A_BLOCK[model], X), [2, 1, 0.5]
    fit, plain = (table.nr.fit_curve(f, p0=p0, **options) for f in (model, never_on_a_block))
    assert_allclose(fit.params["tau"], plain.params["tau"], 1e-6)
    assert_allclose(fit.stderr, plain.stderr, 1e-4)
    assert_allclose(fit.fitted, plain.fitted, 1e-5)
    assert_allclose(fit.band([1.0])["stderr"], plain.band([1.0])["stderr"], 1e-4)


def test_shared_fits_profiles_and_refits_of_such_a_model():
    model = above_a_share_of_its_top
    table, p0 = pd.DataFrame(ACROSS_A_BLOCK[model], X), [2, 1, 0.5]
    for member in (
        lambda f: table.nr.fit_curve(f, p0=p0, shared="tau").params,
        lambda f: table.nr.fit_curve(f, p0=p0).conf_int(method="profile"),
        lambda f: table.nr.fit_curve(f, p0=p0).bootstrap(4, seed=0),
    ):
        assert_allclose(member(model), member(decay), 1e-5)


def test_a_recording_that_is_not_the_model_in_a_shared_fit_and_a_profile():
    def model(x, a, tau, b):
        rare = isinstance(x, np.ndarray) * (x == X[7]) * (tau > 1.9) * (tau < 2.01)
        return decay(x, a, tau, b) + 0.05 * rare

    def plain(x, a, tau, b):
        return model(np.asarray(x), a, tau, b)

    table = pd.DataFrame({"u": decay(X, 3, 2, 1) + NOISE, "v": decay(X, 2, 2, 0) + NOISE}, X)
    for member in (
        lambda f: table.nr.fit_curve(f, p0=[3, 2, 1], shared="tau").params,
        lambda f: table.u.nr.fit_curve(f, p0=[3, 2, 1], fixed={"tau": 2}).profile("a"),
    ):
        assert_allclose(member(model), member(plain), 1e-6, 1e-6)


def about_the_mean(x, a, b, c):
    x -= x.mean()
    return a + b * x + c * x**2


def away_from_zero(x, a, b, c):
    x[x == 0] = 1e-9
    return a + b * np.log(x) + c * x


def from_one(x, a, b, c):
    x -= 1
    return a + b * x + c * x**2


@pytest.mark.parametrize("model", [about_the_mean, away_from_zero, from_one])
def test_a_model_that_writes_to_x(model):
    frame = pd.DataFrame({"x": X, "y": model(X.copy(), 3, 0.5, 0.2) + NOISE})
    design = np.transpose([model(X.copy(), *unit) for unit in np.eye(3)])
    fit = frame.nr.fit_curve(model, "x", "y")
    assert_allclose(fit.params, np.linalg.lstsq(design, frame.y)[0], 1e-7)
    assert_allclose(fit.fitted, design @ fit.params)
    assert_allclose(frame.assign(z=frame.y).nr.fit_curve(model, "x").params, [fit.params] * 2, 1e-7)
    np.testing.assert_array_equal(frame.x, X)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("onset", [lambda t0: 0, lambda t0: t0], ids=["pure", "with a slope"])
def test_a_step_in_a_parameter(route, onset):
    def model(x, a, tau, b, t0):
        return np.where(x < t0, b, b + a * np.exp((onset(t0) - x) / tau))

    y = pd.Series(model(X, 3, 2, 1, 2.06) + NOISE, X)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = y.nr.fit_curve(route(model), p0=[3, 2, 1, 1.5])
    if caught:
        assert "the model is a step in 't0'" in str(caught[0].message) and "is a step" in str(fit)
    else:  # Differences across the jumps have led to the minimum.
        assert route is called and 2 < fit.params["t0"] <= 2.125
