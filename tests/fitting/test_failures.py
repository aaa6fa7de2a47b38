"""Awkward models, hopeless data and wrong calls."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import nrstats_accessors as nr
from tests.fitting.routes import called, recorded

T = np.linspace(0, 5, 30)
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {k: (3 + k) * np.exp(-T / (1 + k / 5)) + 1 + RNG.normal(0, 0.05, 30) for k in range(5)}, T
)
Y = TABLE[0]


def decay(t, a, tau, b):
    return a * np.exp(-t / tau) + b


def with_math(t, a, tau, b):
    return a * math.exp(-t / tau) + b


def branching_on_a_parameter(t, a, tau, b):
    return decay(t, a, tau, b) if tau > 0 else np.full_like(t, np.nan)


def branching_on_x(t, a, tau, b):
    return a + b if t == 0 else decay(t, a, tau, b)


def filling_an_array(t, a, tau, b):
    out = np.empty(len(t))
    out[:] = decay(t, a, tau, b)
    return out


@pytest.mark.parametrize(
    "model", [with_math, branching_on_a_parameter, branching_on_x, filling_an_array]
)
def test_models_that_do_not_broadcast(model):
    assert_allclose(TABLE.nr.fit_curve(model).params, TABLE.nr.fit_curve(decay).params, rtol=1e-7)


@pytest.mark.parametrize(
    "model",
    [
        lambda t, a, tau, b: a * np.exp(-t / tau) / np.mean(np.exp(-t / tau)) + b,
        lambda t, a, tau, b: decay(t - t.mean(), a, tau, b),
        lambda t, a, tau, b: decay(t - t.min(), a, tau, b),
        lambda t, a, tau, b: decay(t - t[0], a, tau, b),
        lambda t, a, tau, b: decay(t, a, np.max([tau]), b),
    ],
)
@pytest.mark.parametrize("gaps", [False, True])
def test_models_that_would_broadcast_wrongly(model, gaps):
    table = TABLE.copy()
    table.iloc[:3, 1] = np.nan if gaps else table.iloc[:3, 1]
    apart = [table[k].nr.fit_curve(model).params for k in table]
    assert_allclose(table.nr.fit_curve(model).params, apart, rtol=1e-7)


@pytest.mark.parametrize(("route", "most"), [(recorded, 10), (called, 500 + 100 * TABLE.shape[1])])
def test_a_plain_model_is_called_on_whole_blocks(route, most):
    """Without a recording, one more call for each problem confirms its answer."""
    calls = []

    def counted(t, a, tau, b):
        calls.append(1)
        return decay(t, a, tau, b)

    pd.concat([TABLE] * 100, axis=1).nr.fit_curve(route(counted))
    assert len(calls) < most


@pytest.mark.parametrize("unit", [1e-9, 1e4, 1e12])
def test_a_start_in_the_wrong_units(unit):
    assert_allclose(
        (Y * unit).nr.fit_curve(decay).params / [unit, 1, unit], Y.nr.fit_curve(decay).params, 1e-6
    )


def test_an_amplitude_with_no_start_does_not_push_the_others_across_a_pole():
    y = pd.Series([1.9, 2.8, 4.6, 4.7, 5.9, 6.6], [1, 2, 3, 4, 6, 8])
    blind, told = (y.nr.fit_curve(lambda x, a, k: a * x / (k + x), p0=p) for p in (None, [10, 4]))
    assert_allclose(blind.params, told.params, rtol=1e-7)


def test_a_breakpoint_may_lie_on_a_point():
    def hinge(t, slope, corner, level):
        return slope * np.maximum(t - corner, 0) + level

    noise = np.random.default_rng(1).normal(0, 0.15, (30, 100))
    table = pd.DataFrame(hinge(T, 1, 2, 0)[:, None] + noise, T)
    fit = table.nr.fit_curve(hinge, p0=[1, 1.5, 0])
    corner = fit.params["corner"]
    assert (np.abs(corner.values[:, None] - T).min(axis=1) < 1e-4).sum() > 3
    for shift in (-1e-3, 0, 1e-3):
        beside = table.nr.fit_curve(hinge, fixed={"corner": corner + shift})
        assert (beside.chi2 > fit.chi2 * (1 - 1e-9)).all()


def test_hopeless_cells_spoil_no_others():
    table = TABLE.assign(line=2 * T, gap=np.nan, infinite=Y.where(T > 0, np.inf), few=Y[T < 0.3])
    with pytest.warns(nr.DataWarning) as caught:
        fit = table.nr.fit_curve(decay)
    (message,) = [str(warning.message) for warning in caught]
    for cause in ("no convergence", "infinite values", "too few points"):
        assert f"{cause} in 1 of 9" in message
    assert fit.converged.tolist() == [True] * 5 + [False] * 4
    assert fit.params[5:].isna().all(axis=None) and fit.fitted["line"].isna().all()
    assert_allclose(fit.params[:5], TABLE.nr.fit_curve(decay).params, rtol=1e-8)
    assert "No convergence (1 of 9)" in repr(fit) and "p0, starts or bounds" in repr(fit)
    assert "No convergence" in repr(fit.sel("line"))


@pytest.mark.parametrize(
    ("cause", "call"),
    [
        ("not finite at its start", lambda: Y.nr.fit_curve(lambda t, a: np.log(t - a), p0=[1])),
        (
            "no convergence",
            lambda: Y.nr.fit_curve(lambda t, a, c: a * np.exp(-((t + c**2 + 99) ** 2))),
        ),
        ("jac does not match", lambda: Y.nr.fit_curve(decay, jac=lambda t, *p: [t, -(t**2), -1])),
        ("no variation", lambda: Y.nr.fit_line(np.full(30, 0.1))),
        ("no variation", lambda: Y.nr.fit_line(np.full(30, 0.1), loss="huber")),
        ("no variation", lambda: (0 * Y).nr.fit_line(noise="poisson")),
        ("transform", lambda: (Y - 2).nr.fit_line(transform=np.log)),
        ("infinite", lambda: Y.nr.fit_linear(basis={"log": np.log})),
        ("prior", lambda: Y.nr.fit_line(sigma=1, prior={"slope": (np.nan, 1)})),
        (
            "impossible counts",
            lambda: Y.nr.fit_line(noise="poisson", fixed={"slope": -9, "intercept": 5}),
        ),
        ("too few", lambda: Y.iloc[:0].nr.fit_poly(degree=1)),
    ],
)
def test_a_failure_says_why(cause, call):
    with pytest.warns(nr.DataWarning, match=cause):
        fit = call()
    assert not fit.converged and fit.params.isna().all()
    assert cause in repr(fit).lower()


def test_an_exception_in_the_model_arrives_as_itself():
    class Mine(Exception):
        pass

    def model(t, a, tau, b):
        if np.any(a > 2):
            raise Mine
        return decay(t, a, tau, b)

    for data in (Y, TABLE):
        with pytest.raises(Mine):
            data.nr.fit_curve(model)
    with pytest.raises(ValueError, match="invalid literal"):
        Y.nr.fit_curve(lambda t, a: int("a"))


@pytest.mark.parametrize(
    ("error", "words", "options"),
    [
        (ValueError, "sigma must be positive", {"sigma": 0}),
        (ValueError, "sigma must be positive", {"sigma": T - 1}),
        (ValueError, "sigma_x must be positive", {"sigma_x": -1}),
        (ValueError, "sigma_x is zero", {"sigma_x": T}),
        (ValueError, "positive definite", {"cov": np.ones((30, 30))}),
        (ValueError, "positive definite", {"cov": np.tri(30)}),
        (ValueError, "each of the 30 points", {"cov": np.ones(30)}),
        (KeyError, "Did you mean 'tau'", {"fixed": {"Tau": 1}}),
        (KeyError, "p0 names 'c'", {"p0": {"c": 1}}),
        (KeyError, "bounds names 'c'", {"bounds": {"c": (0, 1)}}),
        (KeyError, "prior names 'c'", {"prior": {"c": (0, 1)}}),
        (ValueError, "std of a prior", {"prior": {"a": (0, 0)}}),
        (ValueError, r"must be \(mean, std\)", {"prior": {"a": 1}}),
        (ValueError, "both be fixed", {"prior": {"a": (0, 1)}, "fixed": {"a": 1}}),
        (ValueError, "p0 must have a value for each", {"p0": [1, 2]}),
        (ValueError, "outside its bounds", {"p0": {"a": 5}, "bounds": {"a": (0, 1)}}),
        (ValueError, "low < high", {"bounds": {"a": (1, 1)}}),
        (TypeError, "sigma or noise", {"sigma": 1, "noise": "poisson"}),
        (TypeError, "loss or cov", {"loss": "huber", "cov": np.eye(30)}),
        (TypeError, "go together", {"noise": "binomial"}),
        (ValueError, "more than trials", {"noise": "binomial", "trials": 2}),
        (TypeError, "tuning needs", {"tuning": 2}),
        (ValueError, "loss must be one of", {"loss": "l1"}),
        (ValueError, "method must be one of", {"method": "trf"}),
        (TypeError, "Did you mean 'sigma'", {"sigmas": 1}),
        (TypeError, "plain numbers", {"unit": "year"}),
        (TypeError, "calibration must be", {"calibration": np.exp}),
        (ValueError, "jac must return a list of 3", {"jac": lambda t, *p: [t, t]}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_keywords(error, words, options):
    with pytest.raises(error, match=words):
        Y.nr.fit_curve(decay, **options)


@pytest.mark.parametrize(
    ("error", "words", "model"),
    [
        (ValueError, r"one value for each point, shape \(30,\)", lambda t, a: a * t[1:]),
        (ValueError, "one value for each point", lambda t, a: a * t[:, None]),
        (TypeError, "returned None", lambda t, a: None),
        (TypeError, "complex", lambda t, a: a * t * 1j),
        (TypeError, "then its parameters", lambda t: t),
        (TypeError, "pass p0", lambda t, *p: t),
        (TypeError, "must be a function", "exponential"),
        (ValueError, "two things", lambda t, a, a_stderr: t),
    ],
)
def test_wrong_models(error, words, model):
    for data in (Y, TABLE):
        with pytest.raises(error, match=words):
            data.nr.fit_curve(model)


def test_other_wrong_calls():
    with pytest.raises(ValueError, match="must hold counts"):
        (Y - 2).nr.fit_line(noise="poisson")
    with pytest.raises(TypeError, match="use fit_linear"):
        Y.nr.fit_line([T, T**2])
    with pytest.raises(TypeError, match="resampled"):
        Y.nr.bootstrap().fit_line(cov=np.eye(30))
    with pytest.raises(ValueError, match="dim="):
        xr.DataArray(TABLE.values).nr.fit_line()
