"""A sigma that is a function of the model's value."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import nrstats_accessors as nr

X = np.linspace(0, 8, 60)


def decay(x, height, tau):
    return height * np.exp(-x / tau)


def spread(f):
    return 0.05 + 0.1 * f


Y = pd.Series(np.random.default_rng(0).normal(decay(X, 20, 2), spread(decay(X, 20, 2))), X)


def test_proportional_noise_is_a_gamma_regression():
    y = pd.Series(decay(X, 20, 2) * np.random.default_rng(0).gamma(50, 1 / 50, X.size), X)
    ours = y.nr.fit_curve(
        lambda x, a, b: np.exp(a + b * x), p0=[1, -1], sigma=lambda f: f, scale_errors=True
    )
    family = sm.families.Gamma(sm.families.links.Log())
    theirs = sm.GLM(y.to_numpy(), sm.add_constant(X), family).fit(tol=1e-13)
    assert_allclose(ours.params, theirs.params, rtol=1e-7)
    assert_allclose(ours.cov, theirs.cov_params(), rtol=1e-6)


@pytest.mark.parametrize("function", [spread, lambda f: 0.05 + 0.1 * math.fabs(f)])
@pytest.mark.parametrize(
    "keywords", [{}, {"loss": "huber"}, {"sigma_x": 0.01}, {"autocorrelation": "auto"}]
)
def test_the_passes_agree(function, keywords):
    fit = Y.nr.fit_curve(decay, sigma=function, **keywords)
    held = Y.nr.fit_curve(decay, sigma=spread(fit.fitted), **keywords)
    assert_allclose([fit.params, fit.stderr], [held.params, held.stderr], rtol=1e-5)
    assert_allclose(fit.pulls, held.pulls, atol=1e-5)
    assert_allclose(fit.q, held.q, rtol=1e-5)


def test_new_readings_have_the_noise_of_their_own_size():
    fit = pickle.loads(pickle.dumps(Y.nr.fit_curve(decay, sigma=spread)))
    curve, reading = fit.band([0.5, 7]), fit.band([0.5, 7], prediction=True)
    assert_allclose(reading["stderr"], np.hypot(curve["stderr"], spread(curve["value"])))
    found = fit.invert(5)
    slope = 5 / fit.params["tau"]
    assert found["stderr"] == pytest.approx(
        np.hypot(spread(5), fit.band(found["value"])["stderr"]) / slope
    )
    assert_allclose(fit.monte_carlo(500, seed=0)[["height", "tau"]].std(), fit.stderr, rtol=0.12)
    with pytest.raises(TypeError, match="weights of its own"):
        nr.compare_fits(Y.nr.fit_curve(decay, sigma=spread, fixed={"tau": 2}), fit)


def test_readings_beyond_the_range_of_the_function():
    y = Y.where(Y.index < 7.8, -0.1)
    assert y.nr.fit_curve(decay, sigma=lambda f: 0.3 * np.sqrt(f)).converged


@pytest.mark.parametrize("function", [lambda f: 0.1 * f, np.sqrt, lambda f: 0 * f])
def test_a_function_that_is_not_positive(function):
    table = pd.DataFrame(
        {"crosses zero": 4 - X + np.sin(9 * X) / 9, "fine": 9 - X + np.sin(9 * X) / 9}, X
    )
    with pytest.warns(nr.DataWarning, match="sigma is not positive"):
        fit = table.nr.fit_line(sigma=function)
    assert fit.params.loc["crosses zero"].isna().all()
    assert fit.converged["fine"] == (function(1) > 0)


def test_a_function_in_the_wrong_form_is_explained():
    y = pd.Series([1.0, 2.2, 2.9, 4.1])
    with pytest.raises(TypeError, match="one argument: the model's value"):
        y.nr.fit_line(sigma=lambda x, f: f)
    with pytest.raises(TypeError, match="sigma=lambda f"):
        y.nr.fit_line(weights=lambda f: f**-2)
