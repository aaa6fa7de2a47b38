import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from uncertainties import correlated_values, covariance_matrix

import nrstats_accessors as nr

X = np.arange(1.0, 9)
TABLE = pd.DataFrame(3 + 2 * X[:, None] + np.random.default_rng(0).normal(0, 0.3, (8, 3)), X)
FUNCTIONS = {
    "root": lambda intercept, slope: -intercept / slope,
    "square": lambda slope: slope**2,
}
GAIN = nr.Calibration(lambda raw, gain: gain * raw, [2.0], [[1e-3]])


@pytest.mark.parametrize("options", [{}, {"sigma": 0.3}, {"sigma": 0.3, "calibration": GAIN}])
def test_agrees_with_uncertainties(options):
    fit = TABLE[0].nr.fit_line(**options)
    intercept, slope = correlated_values(fit.params.to_numpy(), fit.cov.to_numpy())
    root, square = -intercept / slope, slope**2
    got = fit.propagate(FUNCTIONS)
    assert isinstance(got, nr.Result)
    wanted = [root.n, root.s, square.n, square.s, covariance_matrix([root, square])[0][1]]
    np.testing.assert_allclose(got, wanted, rtol=1e-10)


@pytest.mark.parametrize(
    ("method", "rtol"), [("linear", 1e-6), ("second-order", 1e-6), ("monte-carlo", 0.03)]
)
def test_a_far_origin_does_not_cancel_the_error_away(method, rtol):
    fit = TABLE[0].nr.fit_line(X + 1e9, sigma=0.3)
    got = fit.propagate(
        lambda intercept, slope: intercept + slope * (1e9 + X.mean()), method=method, seed=0
    )
    np.testing.assert_allclose(got, [TABLE[0].mean(), 0.3 / np.sqrt(8)], rtol=rtol)


@pytest.mark.parametrize("method", ["linear", "second-order", "monte-carlo"])
def test_many_problems_each_get_their_own_answer(method):
    table, options = TABLE.assign(empty=np.nan), {"method": method, "seed": 0}
    many = table.nr.fit_line().propagate(FUNCTIONS, **options)
    assert many.loc["empty"].isna().all()
    for column in TABLE:
        one = TABLE[column].nr.fit_line().propagate(FUNCTIONS, **options)
        np.testing.assert_allclose(many.loc[column], one, rtol=1e-9)

    def refuse(*args, **kwargs):
        raise AssertionError("Building a lazy result computed something.")

    grid = xr.DataArray(table.to_numpy(), {"x": X}, ("x", "cell")).chunk(cell=3)
    with dask.config.set(scheduler=refuse):
        lazy = grid.nr.fit_line("x").propagate(FUNCTIONS, **options)
    np.testing.assert_allclose(lazy.to_pandas(), many, rtol=1e-9)


def test_views():
    fit = TABLE[0].nr.rolling(4).fit_line()
    got = fit.propagate(lambda slope: 2 * slope)
    np.testing.assert_allclose(got.T, [2 * fit.params.slope, 2 * fit.stderr.slope])


def test_a_fixed_parameter_is_exact():
    fit = TABLE[0].nr.fit_line(fixed={"intercept": 3}, sigma=0.3)
    got = fit.propagate(lambda intercept, slope: intercept * slope)
    assert got.stderr == pytest.approx(3 * 0.3 / np.sqrt(X @ X))


def test_unknown_errors_stay_unknown():
    with pytest.warns(nr.DataWarning):
        exact = pd.Series([1, 3]).nr.fit_line()
    np.testing.assert_array_equal(exact.propagate(lambda slope: slope**2), [4, np.nan])
    with pytest.warns(nr.DataWarning):
        fit = TABLE[0].nr.fit_curve(lambda x, a, b, c: (a + b) * x + c)
    assert fit.propagate(lambda c: c).stderr == pytest.approx(fit.stderr["c"])
    with pytest.warns(nr.DataWarning, match="do not determine"):
        got = fit.propagate({"twice": lambda a: 2 * a, "c": lambda c: c})
    np.testing.assert_array_equal(got[["twice_stderr", "cov_twice_c"]], [np.inf, np.nan])


def test_names():
    fit = pd.DataFrame({"load (N)": X, "y": TABLE[0].to_numpy()}).nr.fit_linear(["load (N)"], "y")
    got = fit.propagate(lambda **params: params["load (N)"])
    assert got.stderr == pytest.approx(fit.stderr["load (N)"])
    with pytest.raises(KeyError, match="Did you mean 'intercept'"):
        fit.propagate(lambda intercpt: intercpt)
