import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import nrstats_accessors as nr

RANDOM = np.random.default_rng(0)
VALUES = np.where(RANDOM.random((60, 20)) < 0.2, np.nan, RANDOM.normal(size=(60, 20)).round(1))
TABLE = pd.DataFrame(VALUES[:, :2], columns=["a", "b"]).assign(key=np.arange(60) % 4)
GRID = xr.DataArray(VALUES, dims=["time", "cell"])
LISTS = [[0.9], [0.9, 0.1], [0, 0.013, 0.5, 0.77, 1]]


def test_a_known_value():
    found = pd.Series([1, 2, 3, 4, 10]).nr.quantile([0.25, 0.5, 0.9], weights=[1, 1, 2, 4, 2])
    assert_allclose(found.value, [3.11538, 3.88462, 6.90769], atol=5e-6)


@pytest.mark.parametrize("q", [0.3, *LISTS], ids=str)
@pytest.mark.parametrize("offset", [0, 1e12])
def test_agrees_with_pandas_and_xarray(q, offset):
    table, grid, atol = TABLE + offset, GRID + offset, max(4e-16 * offset, 1e-14)
    grouped = table.groupby("key").a
    ours, theirs = grouped.nr.quantile(q).value, grouped.quantile(q)
    assert ours.index.tolist() == theirs.index.tolist()
    assert_allclose(ours, theirs, rtol=0, atol=atol)
    theirs = grid.quantile(q, "time")
    assert_allclose(grid.nr.quantile(q, "time").value.T, theirs, rtol=0, atol=atol)
    last = np.atleast_1d(q)[-1]
    ours = table.a.nr.rolling(9, min_periods=3).quantile(q).value[np.size(q) - 1 :: np.size(q)]
    assert_allclose(ours, table.a.rolling(9, min_periods=3).quantile(last), rtol=0, atol=atol)


@pytest.mark.parametrize("q", LISTS, ids=str)
@pytest.mark.parametrize("offset", [0, 1e9])
def test_weights_agree_with_xarray(q, offset):
    weights = xr.DataArray(RANDOM.exponential(size=60) * (np.arange(60) % 7 > 0), dims="time")
    expected = GRID.weighted(weights).quantile(q, dim="time").transpose("cell", ...)
    for scale in (1, 1e-200, 1e200):
        found = (GRID + offset).nr.quantile(q, dim="time", weights=scale * weights)
        assert_allclose(
            found.value.squeeze() - offset, expected, rtol=0, atol=max(4e-16 * offset, 1e-12)
        )


def test_equal_weights_change_nothing():
    plain, weighted = (
        GRID.nr.quantile(LISTS[2], "time", level=0.9, weights=w) for w in (None, 0.3)
    )
    xr.testing.assert_allclose(weighted.drop_vars("n_eff"), plain, atol=1e-14)


@pytest.mark.parametrize("n", [1, 5, 6, 29, 100, 5000])
@pytest.mark.parametrize("level", [0.8, 0.95, 0.999])
def test_the_interval_is_scipys_and_open_where_that_has_none(n, level):
    x, q = RANDOM.normal(size=n), [0.01, 0.25, 0.5, 0.9]
    found = pd.Series(x).nr.quantile(q, level=level)
    low, high = np.transpose([stats.quantile_test(x, p=p).confidence_interval(level) for p in q])
    assert_array_equal(found.ci_low, np.where(np.isnan(low), -np.inf, low))
    assert_array_equal(found.ci_high, np.where(np.isnan(high), np.inf, high))


def test_labels_units_and_fields():
    assert list(TABLE.a.nr.quantile().index) == ["value", "n"]
    assert TABLE.a.nr.quantile().value == TABLE.a.nr.robust_summary()["median"]
    found = GRID.assign_attrs(units="K").nr.quantile([0.1, 0.9], dim="time", fields="all")
    assert found.value.dims == ("cell", "quantile") and found.ci_low.units == "K"
    assert found["quantile"].values.tolist() == [0.1, 0.9]


def test_gaps_and_infinities():
    assert pd.Series([np.nan]).nr.quantile(level=0.9).drop("n").isna().all()
    assert pd.Series([np.nan]).nr.quantile(level=0.9, weights=1)[["value", "ci_low"]].isna().all()
    for weights in (None, [1, 1, 1, 1.1]):
        spiked = pd.Series([1, 2, 3, np.inf])
        assert spiked.nr.quantile(0.1, weights=weights).value < 2
        with pytest.warns(nr.DataWarning, match="infinite values"):
            assert np.isnan(spiked.nr.quantile(0.9, weights=weights).value)


@pytest.mark.parametrize(
    ("q", "error", "message"),
    [
        (90, ValueError, "from 0 to 1, but holds 90. For that percentile, pass 0.9"),
        ([0.5, -0.1], ValueError, "from 0 to 1"),
        (np.nan, ValueError, "from 0 to 1"),
        ("a", TypeError, "The column comes second"),
        ([], TypeError, "q must be a probability"),
        ([[0.5]], TypeError, "q must be a probability"),
    ],
)
def test_bad_probabilities(q, error, message):
    with pytest.raises(error, match=message):
        TABLE.nr.quantile(q)
