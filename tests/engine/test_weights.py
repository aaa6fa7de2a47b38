import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.weightstats import DescrStatsW

import nrstats_accessors as nr

RANDOM = np.random.default_rng(0)
TABLE = pd.DataFrame(RANDOM.normal(size=(50, 3)), columns=list("abc")).assign(w=RANDOM.random(50))


@pytest.fixture
def grid():
    coords = {"time": range(4), "lat": np.linspace(-90, 90, 13, dtype="f4"), "lon": range(6)}
    array = xr.DataArray(np.random.default_rng(1).normal(size=(4, 13, 6)), coords)
    return array.where(array < 1.5)


def test_known_values():
    values, weights = pd.Series([1, 2, 4, 99]), [1, 2, 3, 0]
    moments = values.nr.moments(weights=weights)
    assert_allclose(moments[["mean", "var", "n", "n_eff"]], [2.833333, 2.409091, 3, 2.571429], 1e-6)
    pearson = values.nr.pearson([2, 1, 5, 0], weights=weights)
    assert_allclose(pearson[["r", "ci_low", "ci_high"]], [0.896871, -1, 1], 1e-6)


@pytest.mark.parametrize("scale", [1, 1e-30, 1e30])
def test_against_numpy_and_statsmodels(scale):
    table = TABLE.assign(w=TABLE.w * scale)
    data, w = table[list("abc")], table.w
    n_eff, mean = w.sum() ** 2 / (w**2).sum(), np.average(table.a, weights=w)
    moments = table.nr.moments(weights="w", convention="scipy").loc["a"]
    m2, m3, m4 = (np.average((table.a - mean) ** k, weights=w) for k in (2, 3, 4))
    var = np.cov(table.a, aweights=w)
    assert_allclose(
        moments[["mean", "var", "sem", "adev", "skew", "kurt", "n_eff"]],
        [
            mean,
            var,
            np.sqrt(var / n_eff),
            np.average(abs(table.a - mean), weights=w),
            m3 / m2**1.5,
            m4 / m2**2 - 3,
            n_eff,
        ],
    )
    assert_allclose(table.nr.covariance(weights="w")["covariance"], np.cov(data.T, aweights=w))
    assert_allclose(table.nr.pearson(weights="w")["r"], DescrStatsW(data, TABLE.w).corrcoef)
    r, pvalue = table.nr.pearson("a", "b", weights="w")[["r", "pvalue"]]
    assert_allclose(pvalue, 2 * stats.t.sf(abs(r) * np.sqrt((n_eff - 2) / (1 - r * r)), n_eff - 2))
    histogram = table.nr.histogram("a", bins=5, weights="w")
    assert_allclose(histogram.probability, np.histogram(table.a, 5, weights=w)[0] / w.sum())
    assert_allclose(histogram["count"].sum(), n_eff)


@pytest.mark.parametrize("method", ["moments", "histogram", "pearson", "covariance"])
def test_equal_weights_change_nothing(method):
    operands = ("a", "b")[: 1 + (method in ("pearson", "covariance"))]
    plain, weighted = (getattr(TABLE[:3].nr, method)(*operands, weights=w) for w in (None, 0.1))
    assert_allclose(weighted[list(plain.keys())], plain)
    assert_allclose(weighted["n_eff"], 3, rtol=0)


@pytest.mark.parametrize("dim", [None, ["lat", "lon"], "lat"])
@pytest.mark.parametrize("chunks", [None, {"lat": 1, "lon": 4}])
def test_area_means_are_xarrays(grid, dim, chunks):
    weights = np.cos(np.deg2rad(grid.lat))
    assert weights.min() < 0  # By rounding alone.
    data = grid if chunks is None else grid.chunk(chunks)
    ours = data.nr.moments(weights=weights, dim=dim)
    assert_allclose(ours["mean"], grid.weighted(weights.clip(0)).mean(dim), rtol=1e-6)
    assert_allclose(ours.n, grid[:, 1:-1].count(dim))
    xr.testing.assert_allclose(ours.compute(), grid.nr.moments(weights=weights, dim=dim))
    pattern = data.nr.pearson(grid[0] ** 3, weights=weights, dim=["lat", "lon"])
    assert_allclose(pattern.r, xr.corr(grid, grid[0] ** 3, ["lat", "lon"], weights.clip(0)), 1e-5)


def test_chunks_are_merged_rather_than_joined(grid):
    lazy = grid.chunk(lat=3).nr.moments(weights=abs(grid.lat))["mean"].data
    assert any(name.startswith("nr-partial") for name in lazy.dask.layers)


@pytest.mark.parametrize("method", ["moments", "histogram", "pearson"])
@pytest.mark.parametrize("wrong", [-0.01, np.inf])
def test_a_weight_that_cannot_be(method, wrong):
    with pytest.raises(ValueError, match="cannot be negative"):
        getattr(TABLE.assign(w=TABLE.w.shift(fill_value=wrong)).nr, method)(weights="w")


def test_too_little_weight():
    with pytest.warns(nr.DataWarning, match="No weight is above zero"):
        assert TABLE.a.nr.moments(weights=0 * TABLE.w).n == 0
    with pytest.warns(nr.DataWarning, match="too few points"):
        assert np.isnan(TABLE.a.nr.pearson(TABLE.b, weights=0.01 ** np.arange(50)).pvalue)
    with pytest.raises(ValueError, match="cannot take weights"):
        TABLE.nr.pearson("a", "b", weights="w", method="permutation")


def awkward_rows(kind):
    random = np.random.default_rng(2)
    table = pd.DataFrame(random.normal(size=(120, 2)), columns=["a", "b"])
    table["w"] = random.random(120)
    match kind:
        case "offset":
            table[["a", "b"]] += 1e9
        case "spike":
            table.loc[40, "a"], table.loc[80, "w"] = 1e12, 1e6  # n_eff - 1 keeps 11 digits.
        case "gaps":
            table.loc[30:60, "a"], table.loc[::7, "w"] = np.nan, 0
        case "tiny weights":
            table["w"] *= 1e-200
        case "uneven weights":
            table["w"] = 10 ** random.uniform(-3, 3, 120)
    return table


@pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")
@pytest.mark.parametrize("kind", ["offset", "spike", "gaps", "tiny weights", "uneven weights"])
@pytest.mark.parametrize("length", [12, None])
@pytest.mark.parametrize("method", ["moments", "pearson", "covariance"])
def test_sliding_sums_equal_each_window_alone(kind, length, method):
    table, names = awkward_rows(kind), ["a"] if method == "moments" else ["a", "b"]
    view = table.nr.rolling(length, min_periods=5) if length else table.nr.expanding(5)
    found = getattr(view, method)(*names, weights="w")
    for row in found.index[found.n >= 5]:
        window = table[max(row + 1 - length, 0) if length else 0 : row + 1]
        assert_allclose(found.loc[row], getattr(window.nr, method)(*names, weights="w"), 1e-8)
