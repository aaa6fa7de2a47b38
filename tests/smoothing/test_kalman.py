import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import nrstats_accessors as nr


def state_space(y, x, sigma, drift, order):
    size, step = order + 1, np.append(np.diff(x), 1)
    model = KalmanSmoother(1, size, nobs=y.size)
    model.bind(y[:, None].copy())
    one = np.ones_like(step)
    model["design"], model["selection"] = np.eye(1, size), np.eye(size)
    model["obs_cov"] = sigma[None, None] ** 2
    model["transition"] = np.array([[one, step], [0 * one, one]])[:size, :size].copy()
    growth = [[step**3 / 3, step**2 / 2], [step**2 / 2, step]] if order else [[step]]
    model["state_cov"] = drift**2 * np.array(growth)
    model.initialize_diffuse()
    return model.smooth()


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("gaps", [[], [0, 1, 3, 20, 21, 22, 59]])
@pytest.mark.parametrize("smooth", [True, False])
def test_agrees_with_statsmodels(order, gaps, smooth):
    rng = np.random.default_rng(0)
    x, sigma = 0.7 * np.arange(60), rng.uniform(0.5, 2, 60)
    y = np.sin(x / 5) + sigma * rng.normal(size=60)
    y[gaps] = np.nan
    result = pd.Series(y, x).nr.kalman(sigma=sigma, drift=0.3, order=order, smooth=smooth)
    reference = state_space(y, x, sigma, 0.3, order)
    kind, rows = ("smoothed", slice(None)) if smooth else ("filtered", slice(4, None))
    state, cov = getattr(reference, f"{kind}_state"), getattr(reference, f"{kind}_state_cov")
    assert_allclose(result.iloc[rows, ::2], state.T[rows], rtol=1e-9, atol=1e-11)
    assert_allclose(result.iloc[rows, 1::2], np.sqrt(np.diagonal(cov))[rows], rtol=1e-9)


def test_uneven_steps_agree_with_one_big_least_squares_problem():
    rng = np.random.default_rng(3)
    x, y = np.cumsum(rng.uniform(0.3, 2, 20)), rng.normal(size=20)
    y[[0, 2, 9, 19]] = np.nan
    information = np.diag(np.kron(~np.isnan(y), [1.0, 0]))
    for row, step in enumerate(np.diff(x)):
        change = np.array([[-1, -step, 1, 0], [0, -1, 0, 1]])
        growth = 0.3**2 * np.array([[step**3 / 3, step**2 / 2], [step**2 / 2, step]])
        states = slice(2 * row, 2 * row + 4)
        information[states, states] += change.T @ np.linalg.solve(growth, change)
    cov = np.linalg.inv(information)
    result = pd.Series(y, x).nr.kalman(sigma=1, drift=0.3, order=1)
    states = cov @ np.kron(np.nan_to_num(y), [1, 0])
    assert_allclose(result[["value", "slope"]], states.reshape(-1, 2), 1e-9)
    assert_allclose(result[["stderr", "slope_stderr"]], np.sqrt(np.diag(cov)).reshape(-1, 2), 1e-9)


def test_no_drift_is_the_least_squares_line_in_either_direction():
    x = np.arange(30.0)
    series = pd.Series(1e9 + 2 * x + np.random.default_rng(1).normal(size=30), x)
    slope, intercept = np.polyfit(x, series - 1e9, 1)
    for ordered in (series, series[::-1]):
        result = ordered.nr.kalman(sigma=1, drift=0, order=1).sort_index()
        assert_allclose(result.value - 1e9, intercept + slope * x, atol=1e-6)
        assert_allclose(result.slope, slope, 1e-12)


def test_errors_cover_a_simulated_walk():
    rng = np.random.default_rng(2)
    level = np.cumsum(0.3 * rng.normal(size=(50, 2000)), axis=0)
    seen = xr.DataArray(level + rng.normal(size=level.shape), dims=("t", "walk"))
    result = seen.nr.kalman(sigma=1, drift=0.3, dim="t")
    assert (abs(result.value - level) < result.stderr).mean() == pytest.approx(0.683, abs=0.01)


def test_filter_starts_with_its_first_point():
    result = pd.Series([None, 5.0, 7.0]).nr.kalman(sigma=2, drift=1, order=1, smooth=False)
    assert_allclose(
        result[["value", "stderr", "slope"]].T,
        [[np.nan, 5, 7], [np.nan, 2, 2], [np.nan, np.nan, 2]],
    )


@pytest.mark.parametrize(
    ("values", "cause"), [([1, np.inf, 2], "infinite"), ([1, None], "too few")]
)
def test_data_that_cannot_answer(values, cause):
    with pytest.warns(nr.DataWarning, match=cause):
        result = pd.Series(values).nr.kalman(sigma=1, drift=1, order=1)
    assert result.slope.isna().all()


@pytest.mark.parametrize("wrong", [{"sigma": 0}, {"drift": -1}, {"order": 2}])
def test_wrong_calls(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        pd.Series([1, 2, 3]).nr.kalman(**{"sigma": 1, "drift": 1} | wrong)
