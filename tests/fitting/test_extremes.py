"""One enormous outlier, and data of an extreme size."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrstats_accessors as nr

X = np.arange(60.0)
NOISE = np.random.default_rng(0).normal(0, 0.5, (2, 60))
LINES = pd.DataFrame((1 + 0.1 * X + NOISE).T)
DECAYS = pd.DataFrame((8 * np.exp(-X / 15) + 1 + NOISE / 5).T)
ORDER = np.random.default_rng(0).permutation(60)
PEAK = nr.models.gaussians(1)
LOSSES = ["huber", "absolute", "biweight", "cauchy"]


def decay(x, a, tau, b):
    return a * np.exp(-x / tau) + b


ROBUST_FITS = {
    "line": (LINES, lambda t, **k: t.nr.fit_line(**k)),
    "stated": (LINES, lambda t, **k: t.nr.fit_poly(degree=2, sigma=0.5, fixed={"c2": 0}, **k)),
    "shared": (
        LINES,
        lambda t, **k: t[:59].nr.fit_line(shared="slope", **k),
    ),  # So that medians are unique.
    "curve": (DECAYS, lambda t, **k: t.nr.fit_curve(decay, p0=[7, 12, 1], **k)),
    "no start": (DECAYS, lambda t, **k: t.nr.fit_curve(decay, **k)),
    "ready": (DECAYS, lambda t, **k: t.nr.fit_curve(nr.models.exponential, **k)),
}


@pytest.mark.parametrize("outlier", [9.96921e36, -1e300])
@pytest.mark.parametrize("loss", ["huber", "absolute", "biweight"])
@pytest.mark.parametrize("name", ROBUST_FITS)
def test_an_enormous_outlier_counts_as_a_large_one(name, loss, outlier):
    table, fit = ROBUST_FITS[name]

    def with_outlier(value):
        spoilt = table.copy()
        spoilt.iloc[20, 0] = value
        return fit(spoilt, loss=loss)

    found, wanted = with_outlier(outlier), with_outlier(np.copysign(30, outlier))
    assert_allclose((found.params - wanted.params) / (wanted.stderr + 1e-300), 0, atol=0.02)
    assert_allclose(found.stderr, wanted.stderr, 0.02)
    assert found.abs_dev[0] == pytest.approx(abs(outlier) / found.n[0])


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("p0", [None, [1e9, 30, 1]])
def test_a_tall_peak_is_no_outlier(loss, noise, p0):
    y = pd.Series(PEAK(X, 1e9, 30, 1) + noise * NOISE[0])
    assert_allclose(y.nr.fit_curve(PEAK, p0=p0, loss=loss).params, [1e9, 30, 1], 1e-8)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_high_level_is_no_outlier(loss):
    table = pd.DataFrame({"x": X, "high": X % 10 == 0, "y": LINES[0]})
    wanted = table.nr.fit_linear(["x", "high"], "y", loss=loss)
    table["y"] += 1e9 * table["high"]
    found = table.nr.fit_linear(["x", "high"], "y", loss=loss)
    assert_allclose((found.params - [0, 0, 1e9] - wanted.params) / wanted.stderr, 0, atol=0.5)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("rows", [[31], [5, 29, 59]], ids=str)
def test_a_peak_is_not_drawn_to_a_spike(loss, rows):
    table = pd.DataFrame(dict.fromkeys([15, 1e3, 1e37], PEAK(X, 5, 30, 3) + NOISE[0] / 5))
    table.iloc[rows] = table.columns
    wanted = table.pop(15).nr.fit_curve(PEAK, p0=[5, 30, 3], loss=loss)
    found = table.iloc[ORDER].nr.fit_curve(PEAK, X[ORDER], loss=loss)
    assert_allclose((found.params - wanted.params) / wanted.stderr, 0, atol=0.05)


@pytest.mark.parametrize("size", [1e-200, 1e200])
@pytest.mark.parametrize("options", [{}, {"loss": "huber"}], ids=str)
@pytest.mark.parametrize(
    "fit",
    [
        lambda size, **k: (size * LINES).nr.fit_line(shared="slope", **k),
        lambda size, **k: (size * LINES).nr.fit_poly(degree=2, fixed={"c1": size / 10}, **k),
        lambda size, **k: (size * DECAYS).nr.fit_curve(decay, shared="tau", **k),
    ],
)
def test_extreme_sizes(fit, options, size):
    assert_allclose(fit(size, **options).pvalues, fit(1, **options).pvalues, 1e-3)
