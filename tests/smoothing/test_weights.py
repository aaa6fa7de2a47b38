"""Relative weights in the smoothers."""

import numpy as np
import pandas as pd
import pytest

from tests.laziness import lazily

RNG = np.random.default_rng(0)
X = np.sort(RNG.uniform(0, 10, 60))
SERIES = pd.Series(np.sin(X) + 0.3 * RNG.standard_normal(60), pd.Index(X, name="x"))
WEIGHTS = RNG.uniform(0.1, 4, 60)
CALLS = {
    "savgol": {"window": 9},
    "whittaker": {"smoothing": 20},
    "lowess": {"frac": 0.4},
    "detrend": {"degree": 2},
    "lowpass": {"period": 3},
    "bandpass": {"period": (2, 6)},
}


def call(name, data=SERIES, **more):
    return getattr(data.nr, name)(**CALLS[name], **more)


@pytest.mark.parametrize("name", CALLS)
def test_only_ratios_matter(name):
    np.testing.assert_allclose(call(name, weights=np.full(60, 7)), call(name), atol=1e-10)
    found = call(name, weights=WEIGHTS)
    for scale in (1e-200, 1e200):
        np.testing.assert_allclose(call(name, weights=scale * WEIGHTS), found, atol=1e-10)
    array = SERIES.to_xarray()
    weights = array.copy(data=WEIGHTS).chunk(x=25)
    lazy = lazily(lambda: call(name, array.chunk(x=25), weights=weights))
    np.testing.assert_allclose(lazy, found, atol=1e-10)


@pytest.mark.parametrize("name", CALLS)
def test_zero_has_no_say_and_nan_is_missing(name):
    is_odd_one = np.arange(60) == 30
    zero, nan = (np.where(is_odd_one, value, WEIGHTS) for value in (0, np.nan))
    found = call(name, SERIES + 1e6 * is_odd_one, weights=zero)
    assert found.notna().all()
    np.testing.assert_allclose(found.mask(is_odd_one), call(name, weights=nan), atol=1e-9)


@pytest.mark.parametrize("name", CALLS)
def test_bad_weights(name):
    with pytest.raises(ValueError, match="weights must be finite and cannot be negative"):
        call(name, weights=WEIGHTS - 1)


def test_sigma_is_the_same_but_for_its_scale():
    for name in ("savgol", "whittaker"):
        sigma = (WEIGHTS / WEIGHTS.mean()) ** -0.5
        np.testing.assert_allclose(call(name, weights=WEIGHTS), call(name, sigma=sigma))
        with pytest.raises(TypeError, match="not both"):
            call(name, weights=WEIGHTS, sigma=sigma)


@pytest.mark.parametrize("degree", [0, 1, 3])
def test_detrend_is_weighted_least_squares(degree):
    wanted = SERIES - np.polyval(np.polyfit(X, SERIES, degree, w=WEIGHTS**0.5), X)
    table = pd.DataFrame({"y": SERIES, "w": WEIGHTS})
    found = table.nr.detrend(degree=degree, weights="w", keep_mean=True)
    np.testing.assert_allclose(found.y, wanted + np.average(SERIES, weights=WEIGHTS), atol=1e-12)
    np.testing.assert_array_equal(found.w, WEIGHTS)


def test_lowess_is_weighted_local_lines():
    robustness, y = np.ones(60), SERIES.to_numpy() + 5 * (np.arange(60) == 20)
    for _ in range(3):
        fitted = []
        for at in X:
            distance = np.abs(X - at)
            tricube = np.clip(1 - (distance / np.sort(distance)[23]) ** 3, 0, 1) ** 3
            fitted.append(np.polyfit(X - at, y, 1, w=(tricube * WEIGHTS * robustness) ** 0.5)[1])
        residuals = np.abs(y - fitted) * WEIGHTS**0.5
        robustness = np.clip(1 - (residuals / (6 * np.median(residuals))) ** 2, 0, 1) ** 2
    found = pd.Series(y).nr.lowess(0.4, x=X, iterations=2, weights=WEIGHTS)
    np.testing.assert_allclose(found, fitted, atol=1e-10)
