"""NIST's certified regressions, with default settings."""

import numpy as np
import pandas as pd
import pytest

import nrstats_accessors  # noqa: F401
from tests.fitting.certified import MODELS, read
from tests.fitting.routes import ROUTES, recorded
from tests.nist import digits

DEGREES = {"Norris": 1, "Pontius": 2, "Filip": 10} | {f"Wampler{i}": 5 for i in range(1, 6)}
LINEAR = [*DEGREES, "Longley", "NoInt1", "NoInt2"]


def fit_nonlinear(name, start, y_unit=1.0, units=1.0, route=recorded):
    """The digits of the parameters and of the errors, when y and the parameters are rescaled."""
    data, table = read("nonlinear", name)
    y = np.log(data[:, 0]) if name == "Nelson" else data[:, 0]
    x = list(data[:, 1:].T) if name == "Nelson" else data[:, 1]
    units = np.resize(units, table.shape[1])

    def model(x, *params):
        return y_unit * MODELS[name](x, *(p / u for p, u in zip(params, units, strict=True)))

    fit = pd.Series(y * y_unit).nr.fit_curve(route(model), x, p0=table[start] * units)
    assert fit.converged
    return digits(fit.params / units, table[2]), digits(fit.stderr / units, table[3])


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("scales", [(), (1e-19, [1e7, 1e-12, 3.0]), (3e23, [1e-30, 1e9])], ids=str)
@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("name", MODELS)
def test_nonlinear(name, start, scales, route):
    of_params, of_errors = fit_nonlinear(name, start, *scales, route=route)
    assert of_params >= 6
    # The residuals of Lanczos1 are rounding errors, which change with y's units.
    assert of_errors >= (4 if name != "Lanczos1" else 2 if scales else 3)


@pytest.mark.parametrize("start", [0, 1])
def test_lanczos1_on_a_tape(start):
    """Elsewhere its model is summed in extended precision, which cannot be recorded."""
    data, table = read("nonlinear", "Lanczos1")
    fit = pd.Series(data[:, 0]).nr.fit_curve(MODELS["Lanczos2"], data[:, 1], p0=table[start])
    assert digits(fit.params, table[2]) >= 6 and digits(fit.stderr, table[3]) >= 2


def fit_linear(name, lanes=None):
    data, (params, errors) = read("linear", name)
    y, xs = pd.Series(data[:, 0]), list(data[:, 1:].T)
    y = pd.concat([y] * lanes, axis=1, ignore_index=True) if lanes else y
    if name in DEGREES:
        fit = y.nr.fit_poly(xs[0], degree=DEGREES[name])
    else:
        fit = y.nr.fit_linear(xs, intercept=name == "Longley")
    fit = fit.isel(0) if lanes else fit
    return digits(fit.params, params), digits(fit.stderr, errors)


@pytest.mark.parametrize("lanes", [None, 20], ids=["alone", "in a shared basis"])
@pytest.mark.parametrize("name", LINEAR)
def test_linear(name, lanes):
    assert min(fit_linear(name, lanes)) >= 13


def test_norris_by_the_line():
    data, (params, errors) = read("linear", "Norris")
    fit = pd.Series(data[:, 0]).nr.fit_line(data[:, 1])
    assert min(digits(fit.params, params), digits(fit.stderr, errors)) >= 10


def test_nelson_by_transform():
    data, table = read("nonlinear", "Nelson")
    frame = pd.DataFrame(data, columns=["y", "u", "v"])
    fit = frame.nr.fit_curve(MODELS["Nelson"], ["u", "v"], "y", p0=table[0], transform=np.log)
    assert digits(fit.params, table[2]) >= 6
