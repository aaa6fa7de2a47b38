"""`converged` is true at every kind of minimum, and nowhere else."""

import numpy as np
import pandas as pd
import pytest
from numpy import exp
from numpy.testing import assert_allclose
from scipy import optimize

import nrstats_accessors as nr
from tests.fitting.random_curves import KINDS, Case, damped_sine, false_claims
from tests.fitting.routes import ROUTES

pytestmark = pytest.mark.parametrize("route", ROUTES)

ONE_TO_TEN = np.arange(1.0, 11)


def exact(model, x, *truth):
    return pd.Series(model(x, *truth), x)


def test_a_start_far_above_the_data(route):
    def model(x, a, b):
        return a**x + b**x

    fit = exact(model, ONE_TO_TEN, 1.2, 0.7).nr.fit_curve(route(model), p0=[20, 1])
    assert_allclose(fit.params, [1.2, 0.7])
    assert fit.chi2 == pytest.approx((fit.residuals**2).sum(), rel=1e-12, abs=0)


def test_a_start_at_which_only_the_first_point_matters(route):
    def model(x, a, b, c):
        return (a - c) * exp(-x / b) + c

    y = exact(model, np.linspace(80, 3000, 40), 90, 350, 15)
    assert_allclose(y.nr.fit_curve(route(model)).params, [90, 350, 15])


@pytest.mark.parametrize("tiny", [1e-12, 1e-17, 1e-30, 0])
def test_a_tiny_start(route, tiny):
    y = pd.Series([3.1, 4.9, 7.2, 8.8, 11.1], range(1, 6))
    assert_allclose(
        y.nr.fit_curve(route(lambda x, a, b: a + b * x), p0=[7, tiny]).params, [1.05, 1.99]
    )


@pytest.mark.parametrize("p0", [None, [1, 1, 1, 1]])
def test_a_symmetric_start(route, p0):
    def model(x, a, k, b, m):
        return a * exp(-k * x) + b * exp(-m * x)

    fit = exact(model, np.arange(16) / 2, 3, 2, 1, 0.3).nr.fit_curve(route(model), p0=p0)
    assert_allclose(sorted(fit.params.to_numpy().reshape(2, 2).tolist()), [[1, 0.3], [3, 2]])


def test_a_start_on_a_saddle(route):
    fit = exact(lambda x: 2 * np.sin(0.3 * x), ONE_TO_TEN).nr.fit_curve(
        route(lambda x, a, w: a * np.sin(w * x)), p0=[0, 0]
    )
    assert_allclose(fit.params.abs(), [2, 0.3])


def test_a_start_on_a_maximum_at_which_the_jacobian_has_full_rank(route):
    def model(x, center):
        return exp(-((x - center) ** 2))

    x = np.linspace(-5, 5, 41)
    fit = pd.Series(model(x, -2) + model(x, 2), x).nr.fit_curve(route(model), p0=[0])
    assert abs(fit.params["center"]) == pytest.approx(2, abs=0.01)


def test_a_derivative_that_vanishes_at_the_minimum(route):
    y = pd.Series([2.1, 2, 2.05, 1.9, 1.95], range(1, 6))
    with pytest.warns(nr.DataWarning, match="do not determine 'b',"):
        fit = y.nr.fit_curve(route(lambda x, a, b: np.hypot(a, b * x)))
    assert_allclose(fit.params, [2, 0], atol=1e-6)
    assert_allclose(fit.stderr, [y.sem(), np.inf], rtol=1e-5)


def test_two_terms_that_merge_at_the_minimum(route):
    y = pd.Series(2 + 2 * ONE_TO_TEN, ONE_TO_TEN)
    with pytest.warns(nr.DataWarning, match="do not determine 'a', 'b'"):
        fit = y.nr.fit_curve(route(lambda x, a, b: exp(a * x) + exp(b * x)), p0=[0.3, 0.4])
    assert_allclose(fit.params, 0.257825, atol=1e-6)
    assert fit.chi2 == pytest.approx(124.362, abs=1e-3)


def test_a_bound_that_leaves_a_parameter_no_effect(route):
    y, bounds = pd.Series([1, 1.2, 1.1, 1.3, 1.2, 1.4]), {"a": (0, None), "k": (0.1, 5)}
    with pytest.warns(nr.DataWarning, match="do not determine 'k',"):
        fit = y.nr.fit_curve(route(lambda x, a, k, c: a * exp(-k * x) + c), bounds=bounds)
    assert_allclose(fit.params[["a", "c"]], [0, 1.2])
    assert np.isinf(fit.stderr).tolist() == [False, True, False]


def test_an_unused_parameter(route):
    y = pd.Series([3.1, 4.9, 7.2, 8.8, 11.1], range(1, 6))
    with pytest.warns(nr.DataWarning, match="do not determine 'unused',"):
        fit = y.nr.fit_curve(route(lambda x, a, unused, b: a + b * x), p0=[1, 7, 1])
    line = y.nr.fit_line()
    assert_allclose(fit.params, [1.05, 7, 1.99])
    assert_allclose(fit.stderr, np.insert(line.stderr, 1, np.inf))
    assert fit.dof == line.dof and "'unused'" in repr(fit)


def ramp(x, a, m, w):
    return a * np.clip((x - m) / w + 0.5, 0, 1)


def test_a_crease_across_two_parameters(route):
    y, start = pd.Series([-0.6, 0, 0.5, -0.1, 1.7, 3.2, 4.7, 5.2, 4.6, 5.2]), [5, 4.4, 3.5]
    fit = y.nr.fit_curve(route(ramp), p0=start)
    theirs = optimize.least_squares(lambda p: ramp(np.arange(10), *p) - y, start)
    assert fit.converged and fit.chi2 <= 2 * theirs.cost * (1 + 1e-9)


@pytest.mark.filterwarnings("ignore:.*do not determine")
def test_no_simplex_goes_further_down_a_crease(route):
    x, rng = np.arange(14.0), np.random.default_rng(2)
    table = pd.DataFrame(ramp(x, 5, 6, 6)[:, None] + rng.normal(0, 0.4, (14, 40)))
    fit = table.nr.fit_curve(route(ramp), p0=[5, 6.2, 5.5])
    for k, y in table.items():
        start, y = fit.params.loc[k].to_numpy(), y.to_numpy()
        simplex = start + 1e-5 * np.vstack([np.zeros(3), np.eye(3)])
        lowest = optimize.minimize(
            lambda p, y=y: np.sum((ramp(x, *p) - y) ** 2),
            start,
            method="Nelder-Mead",
            bounds=np.c_[start - 1e-3, start + 1e-3],
            options={"initial_simplex": simplex, "xatol": 1e-8, "fatol": 1e-10},
        )
        assert fit.chi2[k] <= lowest.fun * (1 + 1e-6)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("p0", [None, [1, 1]])
def test_parameters_that_run_off_together_have_no_minimum(route, p0, noise):
    y = pd.Series(ONE_TO_TEN + noise * ONE_TO_TEN**2, ONE_TO_TEN)
    with pytest.warns(nr.DataWarning, match="no convergence"):
        y.nr.fit_curve(route(lambda x, a, k: a * x / (k**2 + x)), p0=p0)


def test_a_badly_conditioned_exact_fit_is_a_minimum(route):
    def cubic(x, a, b, c, d):
        return a + x * (b + x * (c + x * d))

    x = np.arange(200.0, 221)
    y = pd.Series((x - 210) ** 3, x)
    assert_allclose(y.nr.fit_curve(route(cubic)).fitted, y, atol=1e-5)


@pytest.mark.parametrize("model", KINDS)
def test_wild_starts_make_no_false_claim(route, model):
    cases = [Case.drawn(model, seed) for seed in range(40 if route is ROUTES[0] else 6)]
    claims = [false_claims(case, route, case.wild_start(k)) for k, case in enumerate(cases)]
    assert not any(faults for _, faults in claims)
    assert np.mean([converged for converged, _ in claims]) >= 0.5


def test_a_bound_at_which_a_derivative_is_infinite(route):
    def model(x, a, b, c):
        return a * (x - c) ** b

    x = np.linspace(0, 10, 50)
    y = exact(model, x, 2, 0.5, -0.001) + np.random.default_rng(2).normal(0, 0.05, (2, 50))[1]
    fit = y.nr.fit_curve(route(model), p0=[1, 1, -1], bounds={"c": (None, 0)})
    peer = optimize.curve_fit(model, x, y, [1, 1, -1], bounds=(-np.inf, [np.inf, np.inf, 0]))
    assert_allclose(fit.params, peer[0], 1e-3)


@pytest.mark.parametrize(
    ("model", "truth", "p0"),
    [
        (lambda x, a, tau, c: a * exp(-x / tau) + c, [3, 2, 1], [0, 2, 0]),
        (lambda x, a, tau, c: a * exp(-x / tau) + c, [3, 2, 1], [0, 10, 0]),
        (lambda x, a, m, w: a / (1 + exp((m - x) / w)), [3, 5, 1], [0, 1, 10]),
        (lambda x, top, half: top * x / (half + x), [3, 2], [0, 1]),
    ],
)
def test_an_amplitude_that_starts_at_zero(route, model, truth, p0):
    fit = exact(model, np.linspace(0, 10, 50), *truth).nr.fit_curve(route(model), p0=p0)
    assert_allclose(fit.params, truth)


def test_an_alias_beyond_the_precision_of_its_frequency(route):
    case = Case.drawn(damped_sine, 149)
    assert not false_claims(case, route, case.wild_start(149))[1]


@pytest.mark.parametrize("seed", range(6))
def test_growth_that_only_speeds_up_has_no_logistic(route, seed):
    days = np.arange(0.0, 24, 2)
    weight = 40 * np.exp(days / 12 + (days / 40) ** 2) + np.random.default_rng(seed).normal(size=12)

    def logistic(x, amplitude, center, width):
        return amplitude / (1 + exp((center - x) / width))

    p0 = [10.0 ** (seed + 3), 11 * np.log(10.0 ** (seed + 3) / 40), 11]
    with pytest.warns(nr.DataWarning, match="no convergence"):
        assert not pd.Series(weight, days).nr.fit_curve(route(logistic), p0=p0).converged
