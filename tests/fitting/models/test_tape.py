"""Recorded models: what records, and that the kernel computes what NumPy and mpmath do."""

import math

import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import nrstats_accessors as nr
from nrstats_accessors.fitting.models.calling import BatchedFunction
from nrstats_accessors.fitting.models.curve import Curve
from nrstats_accessors.fitting.models.tape import linear_parameters
from nrstats_accessors.fitting.models.tracing import record
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.fitting.solvers.objective import Objective
from nrstats_accessors.fitting.solvers.residuals import TapeResiduals
from nrstats_accessors.propagation.duals import _RULES
from tests.fitting.routes import called

X = np.linspace(0.11, 0.93, 301)
PARAMS = np.array([0.7, 0.23])


def on_tape(model, x, params, y=None):
    """Each problem's χ² and QR factors. x has a row for each problem."""
    params, y = np.tile(params, (len(x), 1)), 0 * x if y is None else y
    sizes, unbounded = np.full(len(x), x.shape[1]), np.full(params.shape, np.inf)
    points = Points(x[:, None], sizes, 0 * params, y, 1 + 0 * y, params, -unbounded, unbounded)
    names = tuple("abcd"[: params.shape[1]])
    with np.errstate(all="ignore"):
        curve = Curve(names, BatchedFunction(model, "model"), "model").suited_to(points, params)
        assert curve.recording is not None
        objective = Objective(curve, points, tuple(range(len(names))), np.ones((len(x), 1)))
        chi2, factors = TapeResiduals(objective).linearise(params, np.arange(len(x)))
        return chi2, QR.unpacked(factors), curve.gradient(points, params)


def of_ufunc(ufunc):
    if ufunc.nin == 2:
        return lambda x, a, b: ufunc(a * x, b + x / 3)
    return lambda x, a, b: ufunc(a * x + b + (ufunc is np.arccosh))


MODELS = {
    u.__name__: of_ufunc(u)
    for u in (*_RULES, special.erf, special.erfc, special.ndtr, special.expit)
    if u is not np.cbrt
} | {
    "maximum": lambda x, a, b: np.maximum(a * x, b) - np.minimum(x, 2 * b),
    "clip": lambda x, a, b: np.clip(a * x, b, 0.5) + (x * b).clip(max=0.1),
    "where": lambda x, a, b: np.where((x > b) & ~(x >= a) | (x <= 0.15), a * x, -b),
    "masks": lambda x, a, b: a * (x < 0.5) + b * (x != 2) * np.logical_and(x, np.isfinite(x)),
    "steps": lambda x, a, b: a * np.heaviside(x - 0.4, 0.5) + b * np.sign(0.6 - x),
    "rounding": lambda x, a, b: a * np.ceil(7 * x) + b * (np.rint(9 * x) + np.trunc(3 - 5 * x)),
    "powers": lambda x, a, b: (a * x) ** 3 + (b + x) ** -2 + (a + x) ** 2.5 + x**0 + b**-0.5,
    "signs": lambda x, a, b: -(-a * -x) / -(b - -x) - (0 - b) + -1 * a / -1 + abs(b - x),
    "sinc": lambda x, a, b: a * np.sinc(x / b),
    "polyval": lambda x, a, b: np.polyval([a, 2, b], x),
    "no x": lambda x, a, b: a * np.exp(b),
    "filled": lambda x, a, b: np.full_like(x, a) + b * np.ones_like(x) * x + np.zeros_like(x),
    "NumPy constants": lambda x, a, b: np.float32(2) * a * x + np.array(3) * b + np.pi,
}


@pytest.mark.parametrize("name", MODELS)
def test_values_and_derivatives(name):
    model, y = MODELS[name], np.cos(9 * X)
    chi2, qr, gradient = on_tape(model, X[None], PARAMS, y[None])
    residuals, steps = y - model(X, *PARAMS), 1e-6 * np.eye(2)
    jacobian = [(model(X, *PARAMS + h) - model(X, *PARAMS - h)) / 2e-6 + 0 * X for h in steps]
    r = qr.columns[0] * qr.lengths[0, :, None]
    assert_allclose(chi2, residuals @ residuals, rtol=1e-13)
    assert_allclose(gradient[0], jacobian, rtol=1e-6, atol=1e-7)
    assert_allclose(r @ r.T, gradient[0] @ gradient[0].T, rtol=1e-12)
    assert_allclose(r @ qr.projected[0], gradient[0] @ residuals, rtol=1e-11)


def test_the_exponential_is_right_to_the_last_bits():
    x = np.r_[np.random.default_rng(0).uniform(-660, 709, 300), np.linspace(-1, 1, 101)]
    got = on_tape(lambda x, a: a * np.exp(x), x[:, None], [1.0])[1].lengths[:, 0]
    with mpmath.workdps(40):
        errors = [abs(g / mpmath.exp(v) - 1) for g, v in zip(got, x, strict=True)]
    assert max(errors) < 2 * np.finfo(float).eps
    ends = np.array([-np.inf, -800, -740, 709.7, 709.8, np.inf, np.nan])
    chi2 = on_tape(lambda x, a: a * np.exp(x) ** 0.25, ends[:, None], [1.0], np.zeros((7, 1)))[0]
    with np.errstate(over="ignore"):
        assert_allclose(chi2, np.exp(ends) ** 0.5, rtol=1e-14)


@pytest.mark.parametrize("size", [1, 257, 300_001])
@pytest.mark.parametrize("unit", [1, 1e-170, 1e170])
def test_blocks_and_pieces_give_one_factorisation(size, unit):
    x = np.linspace(1, 2, size)
    qr = on_tape(lambda x, a, b: a * unit * x + b / x, x[None], [0.0, 1.0])[1]
    design = np.c_[x, 1 / x]
    r = np.linalg.qr(design / np.linalg.norm(design, axis=0), mode="r")
    assert_allclose(np.abs(qr.columns[0].T[: len(r)]), np.abs(r), atol=1e-13)
    assert_allclose(qr.lengths[0], np.linalg.norm(design, axis=0) * [unit, 1])


@pytest.mark.parametrize(
    "model",
    [
        lambda x, a: a * math.exp(x),
        lambda x, a: a * x if a > 0 else x,
        lambda x, a: a * np.cumsum(x),
        lambda x, a: a * (x - x.mean()),
        lambda x, a: a * (x - x[0]),
        lambda x, a: a * X,
        lambda x, a: special.gamma(a * x),
        lambda x, a: np.add.accumulate(a * x),
    ],
)
def test_what_cannot_be_recorded(model):
    assert record(model, None, 1) is None


def test_linear_parameters_are_linear_together():
    def model(x, a, b, k, c, step):
        return a * b * np.exp(-k * x) + c * (x > step)

    assert linear_parameters(record(model, None, 5), (0, 1, 2, 3, 4)) == (0, 3)


def test_a_closure_is_recorded_anew_at_each_call():
    y = pd.Series(3 * X, X)

    def model(x, a):
        return a * gain * x

    for gain in (1, 2, -0.5):
        assert y.nr.fit_curve(model).params["a"] == pytest.approx(3 / gain)


def differs_for_tracers(x, a, b):
    return a * x + b * (1 if isinstance(x, np.ndarray) else 2)


def differs_at_one_point(x, a, b):
    """NumPy adds truth values as `or`, and only this one point shows it."""
    return a * x + b * ((x == X[7]) + (x > 0))


def writes_through_an_alias(x, a, b):
    total = alias = a * x
    alias += b
    return total


@pytest.mark.parametrize("options", [{}, {"loss": "huber"}, {"prior": {"a": (2, 1)}}], ids=str)
@pytest.mark.parametrize(
    "model", [differs_for_tracers, differs_at_one_point, writes_through_an_alias]
)
def test_the_function_has_the_last_word(model, options):
    y = pd.Series(2 * X + 1 + 0.01 * np.sin(X * 1e4), X)
    wanted = y.nr.fit_linear(X, **{"prior": {"x": (2, 1)}} if "prior" in options else options)
    fit = y.nr.fit_curve(model, p0=[1, 0], **options)
    assert_allclose(fit.params, wanted.params.iloc[::-1], rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (lambda x, a, b: a * np.exp(-((x / b) ** 0.6)), [3, 2]),
        (lambda x, a, b: a * np.exp(-b / x), [3, 2]),
        (lambda x, a, b: a * np.sqrt(b * x) + b, [3, 2]),
        (lambda x, a, b: 1 / (1 + np.exp(a * 300 * (x - b))), [0.5, 0.21]),
    ],
)
def test_a_derivative_that_is_zero_times_infinity(model, truth):
    x = np.r_[0, np.geomspace(0.19, 0.23, 9), 1:9]
    with np.errstate(all="ignore"):
        y = pd.Series(model(x, *truth) + 1e-3 * np.sin(np.arange(18) ** 2), x)
    fit, other = (y.nr.fit_curve(m, p0=1.01 * np.array(truth)) for m in (model, called(model)))
    assert_allclose(fit.params, other.params, rtol=1e-7)
    assert_allclose(fit.band(), other.band(), rtol=1e-5, atol=1e-9)


def test_ready_models_record():
    models = nr.models
    for model in (models.exponential, models.gaussians(3), models.logistic, models.power_law):
        assert record(model, None, len(model.names)) is not None
