"""A fit with ties is that of the model with the ties written into it."""

import math
import pickle

import lmfit
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import nrstats_accessors as nr

X = np.linspace(-6, 10, 161)
PEAKS = nr.models.gaussians(2)
TIES = {"width2": "width1", "center2": lambda center1: center1 + 3.67}
FREE = ["amplitude1", "center1", "width1", "amplitude2"]
SPECTRA = pd.DataFrame(
    PEAKS(X, 5, 0.2, 1.3, 3, 3.87, 1.3)[:, None]
    + np.random.default_rng(0).normal(0, 0.1, (161, 3)),
    X,
)
Y = SPECTRA[0]


def doublet(x, amplitude1, center1, width1, amplitude2):
    return PEAKS(x, amplitude1, center1, width1, amplitude2, center1 + 3.67, width1)


def test_against_lmfit():
    model = lmfit.Model(lambda x, h1, c1, w1, h2, c2, w2: PEAKS(x, h1, c1, w1, h2, c2, w2))
    params = model.make_params(h1=4, c1=0, w1=1, h2=3, c2=4, w2=1)
    for name, expression in {"c2": "c1 + 3.67", "w2": "w1", "h2": "h1 * sqrt(w1) / 2"}.items():
        params[name].expr = expression
    theirs = model.fit(Y.to_numpy(), params, x=X, fit_kws={"xtol": 1e-13, "ftol": 1e-13})
    for root in (np.sqrt, math.sqrt):
        ties = {"amplitude2": lambda amplitude1, width2: amplitude1 * root(width2) / 2, **TIES}  # noqa: B023
        ours = Y.nr.fit_curve(PEAKS, tied=ties)
        assert_allclose(ours.params, [p.value for p in theirs.params.values()], rtol=1e-6)
        assert_allclose(ours.stderr, [p.stderr for p in theirs.params.values()], rtol=1e-5)
        assert (ours.dof, ours.rank) == (theirs.nfree, 3)


@pytest.mark.filterwarnings("ignore:.*carry most:nrstats_accessors.DataWarning")
@pytest.mark.parametrize(
    "keywords",
    [
        {"sigma": 0.1},
        {"loss": "huber"},
        {"cov_type": "hc1"},
        {"shared": ["width1"]},
        {"fixed": {"center1": 0.2}},
        {"prior": {"width1": (1.2, 0.01)}},
        {
            "calibration": nr.Calibration(
                lambda raw, gain, zero: gain * raw + zero, [1.1, 0], np.eye(2) * 1e-4
            )
        },
        {"sigma": lambda f: 0.1 + 0.01 * f},
    ],
    ids="-".join,
)
def test_with_the_other_keywords(keywords):
    ours = SPECTRA.nr.fit_curve(PEAKS, tied=TIES, **keywords)
    plain = SPECTRA.nr.fit_curve(doublet, p0=[5, 0, 1, 3], **keywords)
    assert_allclose(ours.params[FREE], plain.params, rtol=1e-5)
    assert_allclose(ours.stderr[FREE], plain.stderr, rtol=1e-4)
    assert_allclose(ours.params["center2"], ours.params["center1"] + 3.67)
    assert_allclose(ours.stderr[["center2", "width2"]], ours.stderr[["center1", "width1"]])
    assert_allclose(ours.band(X[::40]), plain.band(X[::40]), rtol=1e-3, atol=1e-6)
    assert ours.pvalues["center2"].isna().all() == ("fixed" in keywords)


def test_what_follows_the_fit():
    fit = pickle.loads(pickle.dumps(Y.nr.fit_curve(PEAKS, tied=TIES)))
    plain = Y.nr.fit_curve(doublet, p0=[5, 0, 1, 3])
    assert "width2 is tied to width1." in str(fit)
    assert fit.corr.loc["width1", "width2"] == pytest.approx(1)
    assert fit.propagate(lambda center1, center2: center2 - center1)["stderr"] < 1e-12
    assert_allclose(fit.components().sum(axis=1), fit.fitted)
    assert fit.aic == pytest.approx(plain.aic)
    assert nr.compare_fits(fit, Y.nr.fit_curve(PEAKS))["dof"] == 2
    for table in (
        fit.conf_int(method="profile").T,
        fit.bootstrap(20, seed=0),
        fit.profile("amplitude1", True),
    ):
        assert_allclose(table["center2"], table["center1"] + 3.67)
        assert_allclose(table["width2"], table["width1"])
    assert_allclose(
        fit.conf_int(method="profile").loc[FREE], plain.conf_int(method="profile"), 1e-6
    )
    with pytest.raises(ValueError, match="tied to other"):
        fit.profile("width2")


def test_a_tie_to_several_has_no_profile():
    fit = Y.nr.fit_curve(
        PEAKS, tied={"amplitude2": lambda amplitude1, width1: amplitude1 / width1**2}
    )
    with pytest.warns(nr.DataWarning, match="tied to several"):
        limits = fit.conf_int(method="profile")
    assert list(limits.index[limits["low"].isna()]) == ["amplitude2"]


def test_a_histogram():
    edges = np.linspace(-3, 7, 26)
    counts = pd.Series(
        np.random.default_rng(0).poisson(200 * doublet(edges[1:] - 0.2, 5, 0.2, 1.3, 3))
    )
    ours = counts.nr.fit_curve(PEAKS, bins=edges, noise="poisson", tied=TIES)
    plain = counts.nr.fit_curve(doublet, bins=edges, noise="poisson", p0=ours.params[FREE] * 1.1)
    assert_allclose(ours.params[FREE], plain.params, rtol=1e-5)
    assert ours.components([0]).shape == (1, 2)


def test_linear_fits():
    frame = pd.DataFrame(
        {"u": np.sin(X), "v": X + 2000, "y": Y.to_numpy(), "arm": np.where(X > 0, "a", "b")}
    )
    ours = frame.nr.fit_linear(["u", "v", "arm"], "y", tied={"v": lambda u: 2 * u})
    plain = frame.nr.fit_linear("y ~ I(u + 2 * v) + arm")
    assert_allclose(ours.table().drop("v"), plain.table(), rtol=1e-7)
    assert_allclose(pickle.loads(pickle.dumps(ours)).predict(frame), plain.fitted, rtol=1e-7)
    assert_allclose(ours.components().sum(axis=1), ours.fitted)
    for basis, square in (("power", X**2), ("legendre", (3 * X**2 - 1) / 2)):
        ours = Y.nr.fit_poly(degree=2, basis=basis, tied={"c2": "c1"})
        assert_allclose(ours.table()[:2], Y.nr.fit_line(X + square).table(), rtol=1e-7)


def test_a_variable_that_changes_later_changes_nothing():
    gap = 3.67
    fit = Y.nr.fit_curve(PEAKS, tied={"center2": lambda center1: center1 + gap})
    gap = 1.0
    refits = fit.bootstrap(5, seed=0)
    assert_allclose(refits["center2"] - refits["center1"], 3.67)


def test_a_tie_that_leaves_its_bounds():
    with pytest.warns(nr.DataWarning, match="tied parameter .* outside its bounds"):
        Y.nr.fit_curve(PEAKS, tied=TIES, bounds={"center2": (0, 3)})


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"tied": {"width1": "width2", "width2": "width1"}}, ValueError, "circle"),
        ({"tied": {"width1": lambda width1: 2 * width1}}, ValueError, "circle"),
        ({"tied": {"widht2": "width1"}}, KeyError, "Did you mean"),
        ({"tied": {"width2": lambda w: w}}, KeyError, "takes 'w'"),
        ({"tied": {"width2": 1.3}}, TypeError, "fixed="),
        ({"tied": ["width2"]}, TypeError, "must map"),
        ({"tied": TIES, "fixed": {"width2": 1}}, ValueError, "tied and be fixed"),
        ({"tied": TIES, "prior": {"width2": (1, 1)}}, ValueError, "tied and have a prior"),
    ],
)
def test_bad_ties(keywords, error, message):
    with pytest.raises(error, match=message):
        Y.nr.fit_curve(PEAKS, **keywords)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_tied_interval_stops_where_its_source_does(lazy):
    x = np.arange(8.0)
    y = xr.DataArray([2 * x - 0.5 + 0.3 * np.cos(3 * x)] * 2, {"x": x}, ("run", "x"))
    fit = (y.chunk(run=1) if lazy else y).nr.fit_curve(
        lambda x, a, b: a * x + b,
        "x",
        sigma=1,
        tied={"b": lambda a: -a / 4},
        bounds={"a": (0, 2.05)},
    )
    limits = fit.conf_int().isel(run=0).to_pandas()
    assert limits.high["a"] == 2.05
    assert_allclose(limits.loc["b", ["low", "high"]], -limits.loc["a", ["high", "low"]] / 4)
