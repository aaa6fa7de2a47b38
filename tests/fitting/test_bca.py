"""BCa intervals of fitted parameters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import nrstats_accessors  # noqa: F401


@pytest.mark.parametrize("size", [30, 1500])
def test_limits_agree_with_scipy(size):
    y = np.random.default_rng(0).lognormal(0, 1.5, size)
    fit = pd.Series(y).nr.fit_poly(degree=0)
    found = fit.conf_int(0.9, method="bca", n_resamples=8000, seed=0).loc["c0"]
    plain = fit.conf_int(0.9, method="bootstrap", n_resamples=8000, seed=0).loc["c0"]
    peer = stats.bootstrap((y,), np.mean, confidence_level=0.9, n_resamples=8000, random_state=0)
    assert_allclose(found, peer.confidence_interval, atol=0.15 * peer.standard_error)
    assert (found > plain).all()


def test_groups_and_fixed_parameters():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"k": np.arange(90) % 2, "x": rng.random(90), "y": rng.normal(size=90)})
    fits = frame.nr.groupby("k").fit_line("x", "y", fixed={"intercept": 0})
    limits = fits.conf_int(method="bca", n_resamples=500, seed=0)
    assert (limits.xs("intercept", level="param") == 0).all(axis=None)
    assert_allclose(limits, fits.conf_int(), atol=0.2)
