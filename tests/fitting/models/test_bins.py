"""Histograms, fitted by the integral of a density over each bin."""

import itertools
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import nrstats_accessors as nr
import nrstats_accessors.dask

EDGES = np.array([-4, -3, -2.5, -1, 0, 0.5, 1, 2, 4.0])
DRAWS = pd.Series(np.random.default_rng(0).normal(0.2, 1.3, 20_000))
TABLE = DRAWS.nr.histogram(bins=EDGES)
BINS = "bin_left", "bin_right"


def density(x, total, mean, sigma):
    return total * np.exp(-0.5 * ((x - mean) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))


def counts(edges, total, mean, sigma):
    return total * np.diff(stats.norm.cdf(edges, mean, sigma))


def fitted(model=density, **options):
    return TABLE.nr.fit_curve(model, y="count", bins=BINS, noise="poisson", **options)


@pytest.mark.parametrize("model", [density, lambda x, n, m, s: n * stats.norm.pdf(x, m, s)])
def test_against_the_exact_likelihood(model):
    def score(params):
        expected = counts(EDGES, *params)
        slopes = optimize.approx_fprime(params, lambda p: counts(EDGES, *p), 1e-8 * params)
        return (TABLE["count"] / expected - 1) @ slopes

    fit = fitted(model)
    assert_allclose(fit.params, optimize.root(score, np.array([2e4, 0.2, 1.3])).x, 1e-5)
    assert_allclose(fit.fitted, counts(EDGES, *fit.params), 1e-9)
    assert fit.predict(0.3) == pytest.approx(density(0.3, *fit.params))


def test_bins_as_wide_as_sigma_leave_the_width_unbiased():
    edges = np.arange(-3.5, 4)
    draws = np.random.default_rng(1).poisson(counts(edges, 2e4, 0.3, 1), (400, edges.size - 1))
    grid = xr.DataArray(draws, {"bin": edges[:-1] + 0.5}, ("run", "bin"))
    peak = nr.models.gaussians(1)
    by_bins = grid.nr.fit_curve(peak, dim="bin", bins=edges, noise="poisson")
    at_centres = grid.nr.fit_curve(peak, "bin", noise="poisson")
    sigma, biased = (f.params.sel(param="width1") / 2**0.5 for f in (by_bins, at_centres))
    assert abs(sigma.mean() - 1) < 3 * sigma.std() / 20
    assert biased.mean() > 1.03


def test_ways_to_give_the_edges():
    expected, y = fitted().params, TABLE["count"]
    for bins in (EDGES, pd.IntervalIndex.from_breaks(EDGES), (TABLE.bin_left, TABLE.bin_right)):
        assert_allclose(y.nr.fit_curve(density, bins=bins, noise="poisson").params, expected)
    moved = y.nr.fit_curve(density, bins=EDGES + 1e9, origin=1e9, noise="poisson")
    assert_allclose(moved.params, expected)


def test_members_and_pickles():
    fit = pickle.loads(pickle.dumps(fitted(nr.models.gaussians(1) + nr.models.polynomial(0))))
    assert_allclose(fit.components().sum(axis=1), fit.fitted)
    assert_allclose(fit.components().polynomial, fit.params["c0"] * np.diff(EDGES))
    assert_allclose(fit.components([0.0]).sum(axis=1), fit.predict([0.0]))
    assert fit.monte_carlo(200, seed=0)["center1"].std() == pytest.approx(
        fit.stderr["center1"], 0.2
    )


def test_a_long_model():
    model, edges = nr.models.voigts(3), np.linspace(0, 12, 61)
    truth = 9, 3, 0.3, 0.2, 7, 6, 0.2, 0.3, 8, 9, 0.4, 0.1
    y = [integrate.quad(model, *ends, truth)[0] for ends in itertools.pairwise(edges)]
    assert_allclose(pd.Series(y).nr.fit_curve(model, bins=edges).params, truth, 1e-6)


def test_a_peak_too_sharp_for_its_bins():
    edges = np.arange(0.0, 200, 25)
    y = pd.Series(counts(edges, 1e3, 87, 1) + 5)
    with pytest.warns(nr.DataWarning, match="too sharply"):
        y.nr.fit_curve(lambda x, n, c: density(x, n, 87, 1) + c, bins=edges)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"bins": BINS[::-1]}, ValueError, "right edge above"),
        ({"bins": 10}, TypeError, "edges"),
        ({"y": None}, TypeError, "holds the counts"),
        ({"sigma_x": 0.1}, TypeError, "edges are exact"),
        ({"jac": density}, TypeError, "derivatives come from the integrals"),
    ],
)
def test_wrong_calls(options, error, message):
    with pytest.raises(error, match=message):
        TABLE.nr.fit_curve(density, **{"y": "count", "bins": BINS} | options)


def test_counts_indexed_by_their_intervals():
    by_size = pd.cut(DRAWS, EDGES).value_counts()
    fit = by_size.to_frame().nr.fit_curve(density, bins=by_size.index, noise="poisson")
    assert_allclose(fit.params.loc["count"], fitted().params, 1e-6)
    with pytest.raises(ValueError, match="another order"):
        by_size.nr.fit_curve(density, bins=EDGES)


def test_on_a_dask_table():
    groups = dd.from_pandas(TABLE.assign(run="a"), 2).nr.groupby("run")
    lazy = groups.fit_curve(density, y="count", bins=BINS, noise="poisson")
    assert_allclose(lazy.params.compute().loc["a"], fitted().params)
    with pytest.raises(TypeError, match="column's name"):
        groups.fit_curve(density, y="count", bins=EDGES)
