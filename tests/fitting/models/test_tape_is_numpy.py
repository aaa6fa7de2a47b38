"""A tape computes what NumPy computes, or else the function is not recorded."""

import operator

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import nrstats_accessors  # noqa: F401
from nrstats_accessors.fitting.models.tape import tape_of
from nrstats_accessors.fitting.models.tracing import record
from nrstats_accessors.kernels.fitting.tape import Data, linearise_tape
from nrstats_accessors.kernels.runtime import EPSILON, read_only
from nrstats_accessors.propagation import duals
from tests.fitting.routes import called

SIZES = np.r_[
    np.arange(12),
    np.arange(1, 12) / 10,
    49 * np.arange(1, 8),
    10.0 ** np.arange(-5, 17, 2),
    [1.5, 2.5, 0.49999999999999994, 2**52 + 1, 2**53, 30, 60, 709.9, 710.4, 711, 745, 1074],
    [5e-324, 1e-310, 1e-160, 1e-40, 1e40, 1e155, 1.7e308, np.inf],
    np.random.default_rng(0).lognormal(0, 2, 20),
]
X = np.r_[SIZES, -SIZES, np.nan]
PARAMS = np.array([0.1, -49.0])
CONSTANTS = [0, 1, -1, 2, 3, 49, 0.0, -0.0, 1.0, -1.0, 0.1, 0.5, 1e300, np.inf, np.nan, True, False]
CONSTANTS += [np.float32(0.1), np.int8(100), 2**40]
EXPONENTS = [*(np.arange(-17, 18) / 2).tolist(), -2, 0, 2, 3]
# Which of 0 and -0 is the greater depends on the processor.
SECOND_WINS_TIES = np.signbit(np.maximum([0.0, -0.0], [-0.0, 0.0])).tolist() == [True, False]

EXACT_UFUNCS = {
    *(np.add, np.subtract, np.multiply, np.divide, np.remainder, np.maximum, np.minimum),
    *(np.positive, np.negative, np.absolute, np.fabs, np.reciprocal, np.square, np.sqrt),
    *(np.radians, np.deg2rad, np.degrees, np.rad2deg, np.heaviside, *duals._PIECEWISE_CONSTANT),
}
EXACT = [(u, u.nin) for u in sorted(EXACT_UFUNCS, key=str)] + [
    *[(f, 2) for f in (operator.add, operator.sub, operator.mul, operator.truediv, operator.lt)]
    * 3,
    *[(operator.neg, 1), (np.where, 3)] * 3,
    (lambda v: np.clip(v, -0.5, 3), 1),
    (lambda v, low: np.clip(v, low, None), 2),
    (lambda v: np.polyval([2.0, 0.1, -0.0], v), 1),
    (lambda v: v**2, 1),
    (np.zeros_like, 1),
    (np.ones_like, 1),
]
if not SECOND_WINS_TIES:
    EXACT = [(f, n) for f, n in EXACT if n != 2 or isinstance(f, np.ufunc)]
    EXACT = [(f, n) for f, n in EXACT if f not in (np.maximum, np.minimum)]
ROUNDED = [(u, u.nin) for u in duals._RULES if u not in EXACT_UFUNCS]
ROUNDED += [(getattr(special, name), 1) for name in duals._SPECIAL_RULES] + [(np.sinc, 1)]


def on_tape(recording, x):
    tape = tape_of(recording, (), values_alone)
    table, one = read_only(x[None, None]), read_only(np.ones((1, 1, 1)))
    data = Data((table, table, one, one), read_only(np.array([x.size])))
    registers, chi2, factors = np.zeros((tape.registers, x.size)), np.zeros(1), np.zeros((1, 3, 0))
    owners = np.zeros(1, np.int64)
    linearise_tape(tape, data, 0, x.size, owners, PARAMS[None], registers, chi2, factors)
    return registers[0]


def values_alone(values, y, trials):
    return values


def drawn(rng, depth, functions=EXACT):
    """A function of x and two parameters. All but its last operation are exact."""
    if depth == 0 or (functions is EXACT and rng.random() < 0.15):
        k, constant = (
            rng.choice(4, p=[0.5, 0.07, 0.07, 0.36]),
            CONSTANTS[rng.integers(len(CONSTANTS))],
        )
        return lambda *inputs: (*inputs, constant)[k]
    function, count = functions[rng.integers(len(functions))]
    operands = [drawn(rng, depth - 1) for _ in range(count)]
    return lambda *inputs: function(*(operand(*inputs) for operand in operands))


def is_recorded_as_numpy_has_it(model, x=X, ulps=0, atol=0.0):
    """False if it is not recorded at all."""
    with np.errstate(all="ignore"):
        recording = record(model, None, 2)
        if recording is None:
            return False
        wanted = np.broadcast_to(model(x, *PARAMS), x.shape).astype(float)
        for found in (on_tape(recording, x), np.broadcast_to(recording([x], PARAMS), x.shape)):
            assert_allclose(found, wanted, ulps * EPSILON, atol, err_msg=str(recording))
            zero = (wanted == 0) & (found == 0)
            assert_array_equal(
                np.signbit(1.0 * found[zero]), np.signbit(wanted[zero]), str(recording)
            )
    return True


@pytest.mark.parametrize("seed", range(2))
def test_exact_operations_bit_for_bit(seed):
    rng = np.random.default_rng(seed)
    assert sum(is_recorded_as_numpy_has_it(drawn(rng, 1 + k % 4)) for k in range(400)) > 200


@pytest.mark.parametrize("seed", range(1))
def test_other_operations_to_a_few_ulp(seed):
    rng, recorded = np.random.default_rng(seed), set()
    for function, count in ROUNDED:
        ulps, atol = 4, 1e-323
        if function in (
            special.erfc,
            special.ndtr,
        ):  # SciPy rounds x² in their tails, and ends them.
            ulps, atol = 800, 1e-308
        elif function is np.logaddexp:  # Its terms may cancel.
            atol = EPSILON
        for depth in (1, 1, 1, 2, 2, 2, 3, 3):
            if is_recorded_as_numpy_has_it(drawn(rng, depth, [(function, count)]), X, ulps, atol):
                recorded.add(function)
    assert len(recorded) >= len(ROUNDED) - 2


@pytest.mark.parametrize("exponent", EXPONENTS)
def test_powers(exponent):
    assert is_recorded_as_numpy_has_it(lambda x, a, b: x**exponent, ulps=8, atol=1e-322)
    squares = np.array([0.25, 1, 4, 9, 25, 49])
    if exponent >= 0:
        assert is_recorded_as_numpy_has_it(lambda x, a, b: x**exponent, squares)


@pytest.mark.parametrize(
    ("function", "x"),
    [
        (np.log10, 10.0 ** np.arange(23)),
        (np.log2, 2.0 ** np.arange(-100, 100)),
        (np.exp2, np.arange(-100.0, 100)),
        (lambda x: 10**x, np.arange(23.0)),
        (lambda x: x**-3, 2.0 ** np.arange(-100, 100)),
        (lambda x: np.exp(x) + np.cosh(x), np.array([0.0, -0.0])),
    ],
)
def test_exact_cases(function, x):
    assert is_recorded_as_numpy_has_it(lambda x, a, b: function(x), x)


@pytest.mark.parametrize(
    "model",
    [
        lambda x, a, b: a * (1 - (x > 0)) + b / (-3 * (x > 1)),
        lambda x, a, b: a * np.where(x > 0, 1, -1) * ((x > 1) + (x > 2)),
        lambda x, a, b: a * ~((x > 1) * (x < 5) | False),
    ],
)
def test_usual_arithmetic_on_masks_is_recorded(model):
    assert is_recorded_as_numpy_has_it(model)


@pytest.mark.parametrize(
    "model",
    [
        lambda x, a: a * np.cbrt(x),
        lambda x, a: a * np.exp(x > 0),
        lambda x, a: a * ((x > 0) * np.float32(0.1) + 0.1),
        lambda x, a: a * ((x > 0) * 2**40 * 2**40),
        lambda x, a: a * ~(1 * (x > 0)),
        lambda x, a: a * (x > np.longdouble(1) / 3) * np.complex128(1),
        lambda x, a: np.full_like(x > 0, a),
    ],
)
def test_what_a_tape_cannot_match_is_refused(model):
    assert record(model, None, 1) is None


STEPS = {
    "remainder": (lambda x, a, b: a * np.exp(-(x % 0.1) / b), np.arange(1000) / 100, 0.03),
    "quotient": (lambda x, a, b: a * np.exp(-np.floor(x / 49) / b), 7.0 * np.arange(60), 3),
    "log10": (lambda x, a, b: a * np.exp(-np.floor(np.log10(x)) / b), 50.0 * np.arange(1, 40), 3),
    "masks": (lambda x, a, b: a * np.exp(-1.0 * ((x > 30) + (x > 60)) / b), np.arange(90.0), 3),
}


@pytest.mark.parametrize("name", STEPS)
def test_shared_fits_and_profiles_of_models_with_steps(name):
    model, x, b = STEPS[name]
    assert record(model, None, 2) is not None
    noise = np.random.default_rng(0).normal(0, 1e-3, (x.size, 2))
    table = pd.DataFrame(model(x, 1, b)[:, None] + noise, x)
    shared = table.nr.fit_curve(model, p0=[1.1, 1.2 * b], shared=["b"])
    assert_allclose(shared.params, [[1, b]] * 2, rtol=3e-3)
    fit, plain = (table[0].nr.fit_curve(m, p0=[1.1, 1.2 * b]) for m in (model, called(model)))
    assert_allclose(*(f.conf_int(method="profile") for f in (fit, plain)), rtol=1e-7)


@pytest.mark.parametrize(
    ("model", "x"),
    [
        (lambda x, a, b: a * (x / 49 - 1) ** b, np.arange(49.0, 99)),
        (lambda x, a, b: a * np.exp(-b / abs(x)), -np.arange(50.0) / 10),
    ],
)
def test_a_tape_is_finite_where_the_model_is(model, x):
    with np.errstate(divide="ignore"):
        fit = pd.Series(model(x, 2, 0.5), x).nr.fit_curve(model, p0=[1, 1])
    assert fit.converged
    assert_allclose(fit.params, [2, 0.5], rtol=1e-9)
