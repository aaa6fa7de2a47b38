"""Models that change after the call, that jump, or whose `jac` is wrong."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import integrate

import nrstats_accessors as nr

X = np.linspace(0, 10, 50)
NOISE = np.random.default_rng(0).normal(0, 0.05, 50)
DECAY = pd.Series(3 * np.exp(-X / 2) + 1, X)


def test_a_variable_that_changes_after_the_fit():
    def model(t, a, tau):
        return a * np.exp(-t / tau) + floor

    floor = 1.0
    fit = DECAY.nr.fit_curve(model)
    line = DECAY.nr.fit_linear(basis={"decay": lambda t: np.exp(-t * floor / 2)})
    lazy = xr.DataArray(DECAY).expand_dims(copy=2).chunk(copy=1).nr.fit_curve(model, "dim_0")
    floor = 0.0
    assert_allclose([fit.residuals, line.residuals], 0, atol=1e-9)
    assert_allclose(fit.bootstrap(5, seed=0)["tau"], 2)
    assert_allclose(lazy.params, [[3, 2]] * 2)
    with pytest.warns(nr.DataWarning, match="has changed since the fit"):
        pickle.dumps(fit)


def test_a_conversion_that_changes_after_the_fit():
    gain = 2.0
    calibration = nr.Calibration(lambda raw, offset: gain * raw + offset, [0.0], [[0.01]])
    transformed = DECAY.nr.fit_line(transform=lambda y: gain * y)
    calibrated = DECAY.nr.fit_line(calibration=calibration)
    gain = 3.0
    for fit in (transformed, calibrated):
        assert_allclose(fit.residuals, (2 * DECAY).nr.fit_line().residuals, atol=1e-12)
        with pytest.warns(nr.DataWarning, match="has changed since the fit"):
            pickle.dumps(fit)


def test_a_wrong_jacobian():
    def jac(t, a, tau, c):
        return [np.exp(-t / tau), a * t / tau * np.exp(-t / tau), np.ones_like(t)]

    with pytest.warns(nr.DataWarning, match="jac does not match"):
        (DECAY + NOISE).nr.fit_curve(
            lambda t, a, tau, c: a * np.exp(-t / tau) + c, p0=[2, 1, 1], jac=jac
        )


def test_the_jumps_of_an_adaptive_integrator_are_not_derivatives():
    def consumption(rtol):
        def model(t, start, rate, half):
            return integrate.solve_ivp(
                lambda t, u: -rate * u / (half + u), (0, 10), [start], "LSODA", t, rtol=rtol
            ).y[0]

        return model

    truth = integrate.odeint(lambda u, t: -1.5 * u / (2 + u), 5, X)[:, 0]
    runs = pd.DataFrame(
        {s: truth + np.random.default_rng(s).normal(0, 0.05, 50) for s in range(6)}, X
    )
    fine = runs.nr.fit_curve(consumption(1e-10), p0=[5, 1.5, 2])
    silent = []
    for seed in runs:
        with warnings.catch_warnings(record=True, action="always") as caught:
            rough = runs[seed].nr.fit_curve(consumption(1e-3), p0=[4, 1, 1])
        # Rounding decides whether a descent ends against a jump. One that does must say so.
        assert all(re.search("no convergence|the model jumps", str(w.message)) for w in caught)
        if not caught:
            silent.append(seed)
            assert_allclose(rough.stderr, fine.stderr.loc[seed], 0.2)
    assert len(silent) >= 3
