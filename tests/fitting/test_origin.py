"""A number as the origin of x."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import nrstats_accessors as nr

ELAPSED = 10 * np.arange(60)
VALUES = 5 * np.exp(-ELAPSED / 120) + 1 + np.random.default_rng(0).normal(0, 0.02, 60)
NEAR, FAR = pd.Series(VALUES, ELAPSED), pd.Series(VALUES, 1.7e9 + ELAPSED)


def test_a_large_offset_fails_with_advice_that_works():
    with pytest.warns(nr.DataWarning, match=r"pass origin="):
        FAR.nr.fit_curve(nr.models.exponential)
    fit = pickle.loads(pickle.dumps(FAR.nr.fit_curve(nr.models.exponential, origin=1.7e9)))
    near = NEAR.nr.fit_curve(nr.models.exponential)
    assert_allclose(fit.params, near.params)
    assert_allclose(fit.band([1.7e9 + 35]), near.band([35]))
    assert (fit.origin, fit.unit, near.origin) == (1.7e9, None, None)
    assert "x - 1700000000.0" in repr(fit)


def test_integers_keep_their_last_digits():
    first = 1_700_000_000_000_000_001
    array = xr.DataArray(VALUES, {"ns": first + ELAPSED})
    fit, near = array.nr.fit_line("ns", origin=first), NEAR.nr.fit_line()
    assert_allclose(fit.params, near.params)
    assert_allclose(fit.predict([first + 3]), near.predict([3]))


def test_a_plot_shows_x_as_given():
    pytest.importorskip("matplotlib")
    from matplotlib.figure import Figure

    ax = FAR.nr.fit_poly(degree=2, origin=1.7e9).plot(ax=Figure().subplots())
    for line in ax.lines:
        assert_allclose(np.sort(line.get_xdata())[[0, -1]] - 1.7e9, [0, 590])


def test_a_prior_hands_on_its_origin():
    first = FAR.iloc[:30].nr.fit_line(sigma=1, origin=1.7e9)
    assert_allclose(
        FAR.iloc[30:].nr.fit_line(sigma=1, prior=first).params, NEAR.nr.fit_line().params
    )
    with pytest.raises(ValueError, match="Leave origin out"):
        FAR.nr.fit_line(sigma=1, prior=first, origin=0)


def test_wrong_origins():
    with pytest.raises(TypeError, match="one predictor"):
        NEAR.nr.fit_linear([ELAPSED, ELAPSED**2], origin=3)
    with pytest.raises(ValueError, match="finite"):
        NEAR.nr.fit_line(origin=np.nan)
    with pytest.raises(TypeError, match="plain numbers"):
        NEAR.nr.fit_line(origin="2020-01-01")
    with pytest.raises(TypeError, match="calibration must be"):
        NEAR.nr.fit_line(calibration=NEAR.nr.fit_line(origin=3))
