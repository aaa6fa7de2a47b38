"""Contours of χ², and the other parameters along a profile."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from iminuit import Minuit
from iminuit.cost import LeastSquares
from matplotlib.path import Path
from numpy.testing import assert_allclose

import nrstats_accessors as nr

X = np.linspace(0.2, 3, 12)
NOISE = np.random.default_rng(1).normal(size=X.size)


def saturating(x, top, half, base):
    return base + top * x / (half + x)


def noisy(sigma):
    return pd.Series(saturating(X, 4, 2, 1) + sigma * NOISE, X)


def rises(y, outline, **keywords):
    """By brute force: a fit with both parameters held at each point."""
    table = pd.DataFrame(dict.fromkeys(outline.index, y))
    held = table.nr.fit_curve(saturating, fixed=dict(outline.items()), **keywords)
    return held.deviance - y.nr.fit_curve(saturating, **keywords).deviance


def test_against_iminuit():
    y = noisy(0.03)
    fit = y.nr.fit_curve(saturating, sigma=0.03)
    ours = fit.contour(["top", "half"])
    minuit = Minuit(LeastSquares(X, y.to_numpy(), 0.03, saturating), **fit.params).migrad()
    theirs = minuit.mncontour("top", "half", cl=0.95, size=40)
    assert_allclose([ours.min(), ours.max()], [theirs.min(axis=0), theirs.max(axis=0)], rtol=1e-3)
    middle = theirs.mean(axis=0)
    inside = Path(ours.to_numpy()).contains_points
    assert inside(middle + 0.97 * (theirs - middle)).all()
    assert not inside(middle + 1.03 * (theirs - middle)).any()
    assert ours.shape == (200, 2) and ours.iloc[0].equals(ours.iloc[-1])


@pytest.mark.parametrize("params", [["top", "half"], ["half", "base"], ["base", "top"]])
@pytest.mark.parametrize("keywords", [{"sigma": 0.08}, {"noise": "poisson"}], ids=str)
def test_each_point_has_risen_by_the_threshold(params, keywords):
    y = noisy(0.08) if "sigma" in keywords else (700 * noisy(0.05)).round()
    keywords = keywords | {
        "p0": np.array([4, 2, 1]) * ([1, 1, 1] if "sigma" in keywords else [700, 1, 700])
    }
    outline = y.nr.fit_curve(saturating, **keywords).contour(params, 0.9)
    assert_allclose(rises(y, outline, **keywords), nr.delta_chi2(0.9, 2), rtol=1e-4)


def test_estimated_errors_widen_it_as_they_do_the_region():
    y = noisy(0.01)
    fit = y.nr.fit_curve(saturating)
    found = rises(y, fit.contour(["top", "half"])) / fit.residual_std**2
    assert_allclose(found, fit.region(["top", "half"]).delta_chi2, rtol=1e-4)


def test_a_linear_fit_gives_its_ellipse():
    fit = noisy(0.1).nr.fit_poly(degree=2)
    outline, region = fit.contour(["c2", "c0"]), fit.region(["c2", "c0"])
    offsets = outline - region.center
    assert region.contains(region.center + 0.999 * offsets).all()
    assert not region.contains(region.center + 1.001 * offsets).any()
    assert outline.index.equals(region.boundary().index)


def test_a_contour_shaped_like_a_horseshoe():
    """Slices along the first parameter would follow only one of its arms."""
    y = pd.Series([0.0, 0.3, 0.0])
    fit = y.nr.fit_curve(
        lambda x, a, b: (x == 0) * 30 * (a - b**2) + (x == 1) * b, sigma=1, p0=[0.1, 0.3]
    )
    outline = fit.contour(["a", "b"])
    assert_allclose(
        900 * (outline.a - outline.b**2) ** 2 + (outline.b - 0.3) ** 2, nr.delta_chi2(0.95, 2), 1e-5
    )
    assert_allclose(outline.b.agg(["min", "max"]), 0.3 + np.array([-1, 1]) * 2.4477, atol=1e-3)


def test_an_open_contour_and_one_that_meets_a_bound():
    fit = noisy(0.3).nr.fit_curve(saturating, sigma=0.3, fixed={"base": 1})
    with pytest.warns(nr.DataWarning, match="does not close"):
        outline = fit.contour(["top", "half"], 0.9999)
    assert 0 < outline.top.isna().sum() < 100
    bounded = noisy(0.3).nr.fit_curve(
        saturating, sigma=0.3, fixed={"base": 1}, bounds={"half": (0, 9)}
    )
    assert bounded.contour(["top", "half"], 0.9999).half.max() == pytest.approx(9)


def test_many_problems():
    grid = xr.DataArray([noisy(0.03), noisy(0.05), np.nan * X], {"x": X}, ("cell", "x"))
    found = grid.nr.fit_curve(saturating, "x", sigma=0.05).contour(["top", "half"])
    alone = noisy(0.05).nr.fit_curve(saturating, sigma=0.05).contour(["top", "half"])
    assert_allclose(found["half"][1], alone["half"], rtol=1e-5)
    assert found["top"][2].isnull().all()


@pytest.mark.parametrize("is_linear", [False, True])
def test_the_others_along_a_profile(is_linear):
    y, held = noisy(0.05), "c1" if is_linear else "half"

    def fit(data, **more):
        if is_linear:
            return data.nr.fit_poly(degree=2, sigma=0.05, **more)
        return data.nr.fit_curve(saturating, sigma=0.05, **more)

    profile = fit(y).profile(held, others=True)
    refits = fit(pd.DataFrame(dict.fromkeys(profile.index, y)), fixed={held: profile["value"]})
    assert_allclose(profile.iloc[:, 2:], refits.params.drop(columns=held), rtol=1e-5)
    assert_allclose(profile["delta_chi2"], refits.chi2 - fit(y).chi2, atol=1e-6)
    pd.testing.assert_frame_equal(profile.iloc[:, :2], fit(y).profile(held))


def test_refusals():
    y = noisy(0.05)
    for keywords, params, error, message in [
        ({}, ["top"], ValueError, "two different"),
        ({}, ["top", "haf"], KeyError, "Did you mean"),
        ({"fixed": {"top": 4}}, ["top", "half"], ValueError, "fixed"),
        ({"loss": "absolute"}, ["top", "half"], TypeError, "robust"),
    ]:
        with pytest.raises(error, match=message):
            y.nr.fit_curve(saturating, **keywords).contour(params)
