import itertools

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import nrstats_accessors as nr
import nrstats_accessors.dask
from tests.laziness import lazily

RANDOM = np.random.default_rng(0)
FRAME = pd.DataFrame(RANDOM.normal(size=(40, 4)).round(1), columns=[*"dbca"]).rename_axis("row")
FRAME = FRAME.mask(RANDOM.random(FRAME.shape) < 0.05)
KEYED = FRAME.assign(key=np.arange(40) % 2)
PAIRS = list(itertools.combinations(FRAME, 2))


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("pearson", {"level": 0.9}),
        ("pearson", {"weights": np.arange(40.0), "autocorrelation": "ar1"}),
        ("spearman", {}),
        ("kendall", {"method": "permutation", "n_resamples": 19, "seed": 0}),
        ("covariance", {}),
    ],
)
def test_each_row_is_the_single_pair(method, options):
    call = getattr(FRAME.nr, method)
    got = call(long=True, **options)
    assert got.index.tolist() == PAIRS and got.index.names == ["x", "y"]
    for pair, row in got.iterrows():
        pd.testing.assert_series_equal(row, pd.Series(call(*pair, **options)), check_names=False)
    assert got.n.dtype == np.int64
    assert got.attrs["title"] == repr(call("a", "b", **options)).splitlines()[0]


@pytest.mark.parametrize(
    "view",
    [
        lambda: KEYED.nr.groupby("key"),
        lambda: FRAME.nr.rolling(20, min_periods=9),
        lambda: KEYED.nr.groupby("key").bootstrap(3, seed=0),
        lambda: FRAME.nr.bootstrap(50, seed=0, interval="bca"),
    ],
)
def test_views(view):
    got = view().pearson(long=True)
    for pair in PAIRS:
        pd.testing.assert_frame_equal(got.xs(pair, level=["x", "y"]), view().pearson(*pair))


def test_lists_and_awkward_names():
    listed = FRAME.nr.pearson(["a", "b", "c"], ["b", "a", "d"], long=True)
    assert ["".join(pair) for pair in listed.index] == ["ab", "ad", "bd", "cb", "ca", "cd"]
    assert_allclose(listed.r, [FRAME[x].corr(FRAME[y]) for x, y in listed.index])
    wanted = FRAME.nr.pearson(long=True)
    for names in ([*"aabb"], pd.MultiIndex.from_product([["p", "q"], [1, 2]])):
        got = FRAME.set_axis(names, axis=1).nr.pearson(long=True)
        assert got.index.tolist() == list(itertools.combinations(names, 2))
        assert_allclose(got, wanted)
    assert FRAME[["a"]].nr.pearson(long=True).shape == (0, 6)


def test_xarray_and_dask():
    wanted = KEYED.nr.groupby("key").pearson(long=True)
    dataset = KEYED.to_xarray().set_coords("key")
    lazy = dataset.chunk(row=15).assign_coords(key=dataset.key)
    got = dataset.nr.groupby("key").pearson(long=True)
    assert list(zip(got.x.values, got.y.values, strict=True)) == PAIRS and got.x.dims == ("pair",)
    assert_allclose(got.to_dataarray().transpose("key", "pair", ...).values.reshape(12, 6), wanted)
    for method in ("pearson", "spearman"):
        found = lazily(lambda m=method: getattr(lazy.nr.groupby("key"), m)(long=True))
        xr.testing.assert_allclose(found, getattr(dataset.nr.groupby("key"), method)(long=True))
    table = dd.from_pandas(KEYED, npartitions=3)
    pd.testing.assert_frame_equal(table.nr.groupby("key").pearson(long=True).compute(), wanted)
    pd.testing.assert_frame_equal(
        table.nr.pearson(long=True).compute(), KEYED.nr.pearson(long=True)
    )
    pd.testing.assert_frame_equal(
        table.nr.groupby("key").spearman(given=["a"], long=True).compute(),
        KEYED.nr.groupby("key").spearman(given="a", long=True),
    )


def test_a_warning_counts_each_pair_once():
    with pytest.warns(nr.DataWarning, match="no variation in 3 of 6 problems"):
        FRAME.assign(a=1.0).nr.pearson(long=True)
    with pytest.warns(nr.DataWarning, match="no variation in 6 of 12 problems"):
        KEYED.assign(a=1.0).nr.groupby("key").pearson(long=True)


def test_wrong_calls():
    for arguments in ({"x": "a"}, {"x": "a", "y": "b"}, {"lags": [1]}):
        with pytest.raises(TypeError, match="matrix of pairs"):
            FRAME.nr.pearson(**arguments, long=True)
    with pytest.raises(ValueError, match="Rename yours"):
        FRAME.to_xarray().expand_dims("x").nr.pearson(dim="row", long=True)
