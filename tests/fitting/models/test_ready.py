"""The ready models, their sums and their components."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import nrstats_accessors as nr
from tests.fitting.ready_cases import MODELS, reaches_its_minimum

M = nr.models
X = np.linspace(0, 10, 201)
NOISE = np.random.default_rng(0).normal(0, 0.03, X.size)
SPECTRUM = M.gaussians(2) + M.polynomial(1)
TRUTH = 5, 4, 0.8, 3, 5.5, 0.6, 20, -1.5
Y = pd.Series(SPECTRUM(X, *TRUTH) + NOISE, X)


def tail(x, amplitude, scale=2.0):
    return amplitude * np.exp(-x / scale)


@pytest.mark.parametrize("name", MODELS)
def test_the_minimum_is_reached_with_no_start(name):
    """The benchmark of accuracy runs 200 of each."""
    assert all(reaches_its_minimum(name, seed) for seed in range(6))


@pytest.mark.parametrize(
    ("model", "names", "expected"),
    [
        (M.polynomial(2), "c0 c1 c2", lambda x: 2 + 3 * x + 4 * x**2),
        (M.lorentzians(1), "amplitude1 center1 width1", lambda x: 2 / (1 + ((x - 3) / 4) ** 2)),
        (
            M.exponentials(2),
            "amplitude1 tau1 amplitude2 tau2",
            lambda x: 2 * np.exp(-x / 3) + 4 * np.exp(-x / 5),
        ),
        (
            M.damped_sine,
            "amplitude tau period phase offset",
            lambda x: 2 * np.exp(-x / 3) * np.sin(2 * np.pi * x / 4 + 5) + 6,
        ),
        (M.hill, "bottom top ec50 slope", lambda x: 2 + x**5 / (4**5 + x**5)),
    ],
)
def test_formulas(model, names, expected):
    params = {name: 2.0 + j for j, name in enumerate(names.split())}
    assert_allclose(model(X, **params), expected(X))
    assert_allclose(model(X, *params.values()), expected(X))


@pytest.mark.parametrize("gamma", [0, 1e-9, 1e-3, 0.3, 1, 30, 1e4, 1e12])
@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_voigt_profiles_against_scipy(gamma, unit):
    x = np.append(X - 5, np.geomspace(1e-3, 1e6, 200)) * (1 + gamma)
    expected = special.voigt_profile(x, 1, gamma) / special.voigt_profile(0, 1, gamma)
    assert_allclose(M.voigts(1)(x * unit, 1, 0, unit, gamma * unit), expected, 1e-12, 1e-14)


def test_a_voigt_peak_is_the_convolution():
    def convolved(x):
        def product(u):
            return stats.norm.pdf(u, scale=0.4) * stats.cauchy.pdf(x - u, scale=0.25)

        return integrate.quad(product, -6, 6, epsabs=1e-13)[0]

    expected = [7 * convolved(x - 3) / convolved(0) for x in (3, 3.5, 1)]
    assert_allclose(M.voigts(1)([3, 3.5, 1], 7, 3, 0.4, 0.25), expected, 1e-9)


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (SPECTRUM, TRUTH),
        (M.voigts(1) + M.polynomial(0), (4, 5, 0.5, 0.3, 2)),
        (M.polynomial(2) + M.lorentzian, (1, 2, -0.1, -3, 6, 0.3)),
        (M.exponential + M.gaussians(1), (8, 2, 1, 2, 6, 0.4)),
        (M.gaussians(1) + M.lorentzians(1), (2, 3, 0.7, 5, 7, 0.4)),
        (tail + M.gaussians(1), (8, 3, 2, 6, 0.4)),
        (M.exponentials(2) + M.polynomial(0), (5, 0.3, 4, 2.5, 10)),
        (M.logistic + M.polynomial(0), (3, 4, 0.5, 100)),
        (M.hill, (1, 5, 2, -1.5)),
        (M.damped_sine, (2, 4, 1.3, -3, 7)),
    ],
    ids=repr,
)
def test_against_scipy_started_at_the_truth(model, truth):
    y = model(X, *truth) + NOISE
    params, cov = optimize.curve_fit(model, X, y, truth, xtol=1e-14, ftol=1e-14)
    fit = pd.Series(y, X).nr.fit_curve(model)
    assert_allclose(fit.params, params, 1e-5)
    assert_allclose(fit.stderr, np.sqrt(np.diag(cov)), 1e-3)


def test_names_that_are_taken():
    model = sum([M.lorentzian, M.lorentzian, tail])
    assert model.names == (
        *("amplitude", "center", "width", "amplitude_2", "center_2", "width_2"),
        *("amplitude_3", "scale"),
    )
    assert repr(model) == "lorentzian + lorentzian + tail"


@pytest.mark.parametrize(
    ("term", "message"),
    [(1.5, "polynomial"), (lambda x, *p: x, "must name"), (M.polynomial, "Call it")],
)
def test_what_cannot_be_a_term(term, message):
    with pytest.raises(TypeError, match=message):
        M.lorentzian + term


def test_a_given_start_keeps_its_order():
    fit = Y.nr.fit_curve(SPECTRUM, p0={"center1": 5.5, "center2": 4})
    assert fit.params["center1"] > fit.params["center2"]


@pytest.mark.parametrize("model", [SPECTRUM, M.gaussians(2) + (tail + M.polynomial(0))], ids=repr)
def test_pickles(model):
    assert b"nrstats_accessors." not in pickle.dumps(model)
    assert pickle.loads(pickle.dumps(model)).names == model.names
    fit = pd.Series(Y + 20 * np.exp(-X / 3)).nr.fit_curve(model)
    assert b"fitting.models.sums" not in pickle.dumps(fit)
    again = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(fit))))
    pd.testing.assert_frame_equal(again.components(), fit.components())


def test_components():
    fit = Y.nr.fit_curve(SPECTRUM)
    terms, params = fit.components(), fit.params.to_numpy()
    assert list(terms) == ["gaussian1", "gaussian2", "polynomial"]
    assert_allclose(terms.sum(axis=1), fit.fitted)
    assert_allclose(terms.gaussian2, M.gaussians(1)(X, *params[3:6]))
    assert fit.components(20)["polynomial"] == pytest.approx(params[6] + 20 * params[7])


@pytest.mark.parametrize("chunks", [None, {"run": 1}])
def test_components_on_a_grid(chunks):
    grid = xr.DataArray([Y, 2 * Y], {"run": ["a", "b"], "x": X})
    fit = (grid.chunk(chunks) if chunks else grid).nr.fit_curve(SPECTRUM, "x")
    terms = fit.components([4.0, 5.0])
    assert_allclose(terms.gaussian1.sel(run="b"), 2 * terms.gaussian1.sel(run="a"), 1e-6)
    assert_allclose(fit.components().to_dataarray().sum("variable"), fit.fitted)


def test_components_of_other_fits():
    fit = Y.nr.fit_poly(degree=2)
    assert_allclose(fit.components(), fit.params.to_numpy() * X[:, None] ** [0, 1, 2], atol=1e-12)
    decay = Y.nr.fit_curve(tail)
    assert_allclose(decay.components()["tail"], decay.fitted)


@pytest.mark.parametrize("p0", [None, {"ec50": 1}])
@pytest.mark.parametrize("model", [M.hill, M.polynomial(1) + M.hill], ids=repr)
def test_log_doses_are_refused(model, p0):
    with pytest.raises(ValueError, match=r"x holds -10\. Pass the doses themselves"):
        Y.nr.fit_curve(model, X / 2 - 10, p0=p0)


def test_a_power_of_negative_x_must_be_fixed():
    y = pd.Series(3 * (X - 4) ** 2, X - 4)
    with pytest.raises(ValueError, match="power_law needs an x of zero or more"):
        y.nr.fit_curve(M.power_law, p0=[1, 1])
    assert_allclose(y.nr.fit_curve(M.power_law, fixed={"exponent": 2}).params, [3, 2])
    assert_allclose(y.where(y.index >= 0).nr.fit_curve(M.power_law).params, [3, 2])
