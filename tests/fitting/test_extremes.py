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


def test_a_tall_peak_is_no_outlier():
    y = pd.Series(nr.models.gaussians(1)(X, 1e9, 30, 1) + NOISE[0])
    fit = y.nr.fit_curve(nr.models.gaussians(1), loss="huber")
    assert_allclose(fit.params, [1e9, 30, 1], 1e-8)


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
