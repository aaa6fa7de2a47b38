import math

import mpmath
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special
from uncertainties import correlated_values, covariance_matrix, ufloat, unumpy

import nrstats_accessors as nr
from nrstats_accessors.propagation.duals import _RULES

CIRCUIT = pd.DataFrame({"V": [12.2], "A": [0.076]})
CIRCUIT_SIGMA = {"V": 0.2, "A": 0.003}
OHM_AND_WATT = {"R": lambda V, A: V / A, "P": lambda V, A: V * A}
METHODS = ["linear", "second-order", "monte-carlo"]


def readings(rows=40):
    rng = np.random.default_rng(0)
    values = rng.uniform([1, 1, 0.001, -0.9], [3, 3, 0.02, 0.9], (rows, 4))
    return pd.DataFrame(values, columns=["x", "y", "dx", "r"], index=rng.permutation(rows))


def hidden(function):
    """The same function of x and y, in a form that only numerical differences can follow."""
    return lambda x, y: function(np.asarray(x), np.asarray(y))


def test_known_values():
    linear = CIRCUIT.nr.propagate(OHM_AND_WATT, sigma=CIRCUIT_SIGMA).iloc[0]
    assert list(linear.index) == ["R", "R_stderr", "P", "P_stderr", "cov_R_P"]
    np.testing.assert_allclose(linear, [160.5263, 6.86129, 0.9272, 0.0396308, -0.191918], rtol=3e-6)
    second = CIRCUIT.nr.propagate(OHM_AND_WATT, sigma=CIRCUIT_SIGMA, method="second-order").iloc[0]
    assert pytest.approx(0.25013, abs=5e-6) == second.R - linear.R
    assert second.P == linear.P
    np.testing.assert_allclose(second[["R_stderr", "P_stderr"]], [6.871185, 0.0396353], rtol=2e-6)


@pytest.mark.parametrize("square", [lambda x: x**2, lambda x: math.pow(x, 2)])
def test_a_stationary_point(square):
    zero = pd.Series([0.0])
    second = zero.nr.propagate(square, sigma=2, method="second-order")
    np.testing.assert_allclose(second.iloc[0], [4, 32**0.5])
    with pytest.warns(nr.DataWarning, match="far from linear .* in 2 of 3 problems") as caught:
        linear = pd.Series([0, 0.01, 50]).nr.propagate(square, sigma=2)
    assert len(caught) == 1
    np.testing.assert_allclose(linear.stderr, [0, 0.04, 200])


@pytest.mark.parametrize("func", [lambda x, y: x * y, lambda x, y: x * x - y * y])
def test_a_saddle_warns_too(func):
    with pytest.warns(nr.DataWarning, match="far from linear"):
        pd.DataFrame({"x": [0], "y": [0]}).nr.propagate(func, sigma={"x": 1, "y": 1})


FORMULAS = [
    lambda m, x, y: x / y + x**y,
    lambda m, x, y: m.exp(-x) * m.sin(3 * y) + m.log(x * y),
    lambda m, x, y: m.sqrt(x * x + y * y) - m.arctan2(y, x),
]


@pytest.mark.parametrize("wrap", [lambda f: f, hidden], ids=["traced", "opaque"])
@pytest.mark.parametrize("formula", FORMULAS)
def test_agrees_with_uncertainties(formula, wrap):
    df = readings()
    wanted = formula(unumpy, unumpy.uarray(df.x, df.dx), unumpy.uarray(df.y, 0.01))
    got = df.nr.propagate(wrap(lambda x, y: formula(np, x, y)), sigma={"x": "dx", "y": 0.01})
    assert got.index.equals(df.index)
    np.testing.assert_allclose(got.value, unumpy.nominal_values(wanted), rtol=1e-13)
    np.testing.assert_allclose(got.stderr, unumpy.std_devs(wanted), rtol=1e-10)


@pytest.mark.parametrize("wrap", [lambda f: f, hidden], ids=["traced", "opaque"])
@pytest.mark.parametrize(
    ("func", "x", "dx", "slope"),
    [
        (lambda x, y: 1 / x, 3e-170, 1e-172, lambda x: 1 / x**2),
        (lambda x, y: np.log(x), 3e170, 1e168, lambda x: 1 / x),
        (lambda x, y: np.sin(x), 1e9, 1e-3, mpmath.cos),
        (lambda x, y: x**3, 7.0, 1e-11, lambda x: 3 * x**2),
        (lambda x, y: np.exp(x), 0.0, 1e-4, mpmath.exp),
        (lambda x, y: x + np.sin(x) / 1000, 5.0, 0.5, lambda x: 1 + mpmath.cos(x) / 1000),
    ],
)
def test_any_scale(func, x, dx, slope, wrap):
    got = pd.DataFrame({"x": [x], "y": 0}).nr.propagate(wrap(func), sigma={"x": dx})
    assert got.stderr[0] == pytest.approx(float(abs(slope(mpmath.mpf(x))) * dx), rel=1e-8, abs=0)


def test_an_error_far_below_the_rounding_of_the_value():
    got = pd.Series([1e-9]).nr.propagate(lambda x: 1e12 + np.cos(x), sigma=1e-12)
    assert got.stderr[0] == pytest.approx(1e-21, rel=1e-12, abs=0)


@pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")
@pytest.mark.parametrize(
    "func",
    [
        *(lambda x, y, u=u: u(x, y) for u in [*_RULES, np.maximum, np.minimum] if u.nin == 2),
        *(lambda x, y, u=u: u(x * y) + x for u in _RULES if u.nin == 1),
        lambda x, y: np.where((x > 0.5) & (y > 0), np.sqrt(x - 0.5), -y * x),
        lambda x, y: np.clip(x * y, 0, 1) + np.polyval([1, x, 2], y) + np.floor(y) * x,
    ],
)
def test_each_rule_against_differences(func):
    df = pd.DataFrame({"x": [0.3, 1.7, -0.6], "y": [0.8, 1.3, 0.7]})
    options = {"sigma": {"x": 1e-3, "y": 2e-3}, "corr": {("x", "y"): 0.4}}
    results = []
    for form in (func, hidden(func)):
        linear = df.nr.propagate({"f": form, "x": lambda x: x}, **options)
        shift = df.nr.propagate(form, method="second-order", **options).value - linear.f
        results.append(linear.assign(shift=shift * 1e3))
    assert results[0].f_stderr.notna().any()
    pd.testing.assert_frame_equal(*results, rtol=1e-6, atol=1e-10)


def test_correlations_that_differ_by_row():
    df = readings(5)
    functions = {"a": lambda x, y: x / y, "b": lambda x, y: x * y * y}
    got = df.nr.propagate(functions, sigma={"x": "dx", "y": 0.01}, corr={("y", "x"): "r"})
    for row, answer in zip(df.itertuples(), got.itertuples(), strict=True):
        cross = row.r * row.dx * 0.01
        x, y = correlated_values([row.x, row.y], [[row.dx**2, cross], [cross, 1e-4]])
        wanted = covariance_matrix([f(x, y) for f in functions.values()])
        found = [[answer.a_stderr**2, answer.cov_a_b], [answer.cov_a_b, answer.b_stderr**2]]
        np.testing.assert_allclose(found, wanted, rtol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_a_common_error_cancels(method):
    got = readings().nr.propagate(
        lambda x, y: x - y, sigma={"x": 0.1, "y": 0.1}, corr={("x", "y"): 1}, method=method
    )
    assert (got.stderr < 1e-14).all()


def test_second_order_and_draws_give_the_moments_of_a_quadratic():
    (x, y), (sx, sy), r = (1.0, -2.0), (1.0, 1.5), 0.6
    cross = r * sx * sy
    product = (x * sy) ** 2 + (y * sx) ** 2 + 2 * x * y * cross + (sx * sy) ** 2 + cross**2
    wanted = {
        "p": x * y + cross,
        "p_stderr": product**0.5,
        "s": x**2 + sx**2,
        "s_stderr": (4 * x**2 * sx**2 + 2 * sx**4) ** 0.5,
        "cov_p_s": 2 * x * (y * sx**2 + x * cross) + 2 * sx**2 * cross,
    }
    df = pd.DataFrame({"x": [x], "y": [y]})
    functions = {"p": lambda x, y: x * y, "s": lambda x: x**2}
    options = {"sigma": {"x": sx, "y": sy}, "corr": {("x", "y"): r}}
    second = df.nr.propagate(functions, method="second-order", **options)
    assert second.iloc[0].to_dict() == pytest.approx(wanted, abs=1e-12)
    drawn = df.nr.propagate(functions, method="monte-carlo", n_resamples=10**6, seed=0, **options)
    assert drawn.iloc[0].to_dict() == pytest.approx(wanted, abs=0.05)  # Four standard errors.


@pytest.mark.parametrize("scale", [1e-170, 1, 1e170])
def test_draws_give_the_lognormal_moments(scale):
    got = pd.Series([1.0]).nr.propagate(
        lambda x: scale * np.exp(x), sigma=0.5, method="monte-carlo", n_resamples=200_000, seed=1
    )
    mean = np.exp(1.125)
    np.testing.assert_allclose(got.iloc[0] / scale, [mean, mean * np.expm1(0.25) ** 0.5], rtol=0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("wrap", [lambda f: f, hidden], ids=["traced", "opaque"])
def test_a_row_does_not_depend_on_its_company(method, wrap):
    def run(data):
        return data.nr.propagate(
            {"a": wrap(lambda x, y: np.exp(x) / y), "b": lambda y: y},
            sigma={"x": "dx", "y": 0.01},
            corr={("x", "y"): "r"},
            method=method,
            seed=3,
        )

    df = readings()
    whole = run(df)
    with nr.set_options(threads=1):
        pd.testing.assert_frame_equal(run(df[::-1])[::-1], whole, check_exact=True)
    pd.testing.assert_frame_equal(run(df.iloc[[7]]), whole.iloc[[7]], check_exact=True)
    lazy = run(df.to_xarray().chunk(index=(1, 9, 30)))
    pd.testing.assert_frame_equal(lazy.to_pandas(), whole, check_exact=True, check_names=False)


def test_a_long_table():
    df = readings(50_000)
    got = df.nr.propagate(lambda x, y: x * y, sigma={"x": "dx", "y": 0.01})
    np.testing.assert_allclose(got.stderr, np.hypot(df.y * df.dx, df.x * 0.01), rtol=1e-14)


def test_functions_beyond_numpy():
    def branching(x):
        x *= 2
        return math.log(x) if x > 1 else x - 1

    x = pd.Series([0.2, 3.0])
    np.testing.assert_allclose(x.nr.propagate(branching, sigma=0.01).stderr, [0.02, 0.01 / 3])
    assert x.tolist() == [0.2, 3.0]
    wanted = 0.02 / np.sqrt(np.pi) * np.exp(-(x**2))
    np.testing.assert_allclose(x.nr.propagate(special.erf, sigma=0.01).stderr, wanted, rtol=1e-13)
    by_differences = x.nr.propagate(lambda x: special.j0(x), sigma=0.01).stderr
    np.testing.assert_allclose(by_differences, 0.01 * special.j1(x), rtol=1e-8)


def test_an_exact_column_can_choose_a_constant():
    df = pd.DataFrame({"x": [1.0, 1.0, 1.0], "channel": [2, None, 1]})
    got = df.nr.propagate(lambda x, channel: {1: 10, 2: 20}[channel] * x, sigma={"x": 0.1})
    np.testing.assert_allclose(got.stderr, [2, np.nan, 1])


def test_grids_of_any_shape():
    ds = xr.Dataset(
        {"gain": ("lat", [2.0, 3.0]), "t": (("time", "lat", "lon"), np.ones((4, 2, 3))), "c": 5.0},
        {"lat": [10, 20]},
    )
    error = xr.DataArray([0.2, 0.1], {"lat": [20, 10]})
    got = ds.nr.propagate(lambda gain, t, c, lat: gain * t + c + lat, sigma={"t": error, "c": 0.4})
    wanted = np.hypot(ds.gain * error, 0.4).broadcast_like(ds.t)
    xr.testing.assert_allclose(got.stderr, wanted)
    xr.testing.assert_allclose(got.value, ds.t * ds.gain + ds.c + ds.lat)
    assert ds.c.nr.propagate(np.square, sigma=0.1).stderr.item() == pytest.approx(1)
    xr.testing.assert_allclose(ds.nr.propagate(lambda c: c, sigma={"c": error}).stderr, error)
    across = ds.nr.propagate(lambda gain, lon: gain * lon, sigma={"gain": 1})
    xr.testing.assert_allclose(across.value.transpose("lat", "lon"), ds.gain * ds.lon)


def test_groups_change_nothing():
    df = readings(4).assign(key=["a", None, "b", "a"])
    grouped = df.nr.groupby("key").propagate(lambda x: x**2, sigma={"x": "dx"})
    pd.testing.assert_frame_equal(grouped, df.nr.propagate(lambda x: x**2, sigma={"x": "dx"}))


@pytest.mark.parametrize("method", METHODS)
def test_a_gap_silently_spoils_only_the_outputs_that_use_it(method):
    df = pd.DataFrame({"x": [np.nan, 1, 1], "y": [1, 1, 1], "dy": [0.1, None, 0.1]})
    got = df.nr.propagate(
        {"a": lambda x: x, "b": lambda y: y}, sigma={"x": 0.1, "y": "dy"}, method=method
    )
    assert got.isna().astype(int).to_numpy().tolist() == [[1, 1, 0, 0, 1], [0, 0, 1, 1, 1], [0] * 5]
    assert df[:0].nr.propagate(lambda x: x, sigma={"x": 1}, method=method).shape == (0, 2)


def test_rows_that_cannot_answer():
    x = pd.Series([4, -1, 0, np.inf, 0])
    causes = "infinite values in 1 .* no finite value in 1 .* no finite derivative in 1 of 5"
    with pytest.warns(nr.DataWarning, match=causes):
        got = x.nr.propagate(np.sqrt, sigma=[0.4, 0.1, 0.1, 0.1, 0])
    np.testing.assert_allclose(got.value, [2, np.nan, 0, np.nan, 0])
    np.testing.assert_allclose(got.stderr, [0.1, np.nan, np.nan, np.nan, 0])
    with pytest.warns(nr.DataWarning, match="some of the draws in 1 of 2"):
        got = pd.Series([9, 1]).nr.propagate(np.log, sigma=1, method="monte-carlo", seed=0)
    assert got.value.isna().tolist() == [False, True]


def test_defaults_stand_unless_sigma_names_them():
    df = pd.DataFrame({"x": [2.0], "y": [3.0]})
    assert df.nr.propagate(lambda x, k=5: k * x, sigma={"x": 1, "y": 1}).stderr[0] == 5
    got = df.nr.propagate(lambda x, y=5: y * x, sigma={"x": 0.1, "y": 0})
    assert got.stderr[0] == pytest.approx((ufloat(2, 0.1) * 3).s)
    assert df.x.nr.propagate(lambda v: 2 * v, sigma={"v": 1}).stderr[0] == 2


def test_names_that_python_cannot_spell():
    df = pd.DataFrame({"mass (g)": [2.0]})
    got = df.nr.propagate(lambda **row: row["mass (g)"] ** 2, sigma={"mass (g)": 0.125})
    assert got.iloc[0].tolist() == [4, 0.5]


ALL = {"x": 0.01, "y": 0.01, "r": 0.01}


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"func": 3}, TypeError, "func must be a function"),
        ({"func": lambda *x: x}, TypeError, "must name its inputs"),
        ({"func": lambda X: X}, KeyError, "Did you mean 'x'"),
        ({"func": lambda x, dx=2: x}, ValueError, "default for 'dx'"),
        ({"func": lambda x: x - x.mean()}, ValueError, "using no other row"),
        ({"func": lambda x: np.cumsum(x)}, ValueError, "using no other row"),
        ({"func": lambda x: x * np.ones(40)}, ValueError, "column of its own"),
        ({"func": lambda x, y: (x, y)}, ValueError, "mapping of functions"),
        ({"func": lambda x: x * 1j}, TypeError, "real numbers"),
        ({"func": lambda x: None}, TypeError, "real numbers"),
        ({"func": {"a": lambda x: x, "a_stderr": lambda x: x}}, ValueError, "'a_stderr' twice"),
        ({"sigma": 0.1}, TypeError, "sigma must map"),
        ({"sigma": {"X": 0.1}}, KeyError, "Did you mean 'x'"),
        ({"sigma": {"x": -1}}, ValueError, r"sigma\['x'\] must not be negative"),
        ({"corr": {("x", "y"): 1.2}}, ValueError, "from -1 to 1"),
        ({"corr": {("x", "y"): "x"}}, ValueError, "from -1 to 1"),
        ({"corr": {("x", "y"): 0.9, ("x", "r"): 0.9}}, ValueError, "semi-definite"),
        ({"corr": {("x", "y"): 0.1, ("y", "x"): 0.1}}, ValueError, "both orders"),
        ({"corr": {("x", "dx"): 0.1}}, KeyError, "which sigma lacks"),
        ({"corr": {"xy": 0.1}}, ValueError, "pairs of different names"),
        ({"method": "exact"}, ValueError, "method must be one of"),
        ({"n_resamples": 1}, ValueError, "n_resamples"),
    ],
)
def test_wrong_calls(options, error, message):
    with pytest.raises(error, match=message):
        readings().nr.propagate(**{"func": lambda x, y, r: x + y + r, "sigma": ALL} | options)


def test_wrong_calls_on_one_variable():
    with pytest.raises(TypeError, match="takes one argument"):
        readings().x.nr.propagate(lambda x, y: x, sigma=1)
    with pytest.raises(ValueError, match="only one variable"):
        readings().x.nr.propagate(np.exp, sigma={"y": 1})


@pytest.mark.parametrize(
    "func",
    [np.mean, np.sum, np.max, np.median, lambda x: x - np.mean(x), lambda x: x / np.nansum(x)],
)
@pytest.mark.parametrize("method", ["linear", "monte-carlo"])
def test_a_reduction_is_refused(func, method):
    with pytest.raises(ValueError, match="using no other row"):
        pd.Series([1.0, 2, 3]).nr.propagate(func, sigma=0.1, method=method)


def test_a_reduction_across_the_arguments_is_row_by_row():
    table = pd.DataFrame({"a": [1.0, 2], "b": [3.0, 8]})
    result = table.nr.propagate(lambda a, b: np.mean([a, b]), sigma={"a": 0.6, "b": 0.8})
    np.testing.assert_allclose(result, [[2, 0.5], [5, 0.5]])


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_a_series_as_one_row(kind):
    row, sigma = pd.Series({"V": 12.2, "A": 0.076, "note": "first"}), {"V": 0.2, "A": 0.003}
    result = row.nr.propagate(lambda V, A: V / A, sigma=kind(sigma))
    assert isinstance(result, nr.Result)
    value = 12.2 / 0.076
    np.testing.assert_allclose(result, [value, value * np.hypot(0.2 / 12.2, 0.003 / 0.076)])
