"""Two tables: each column meets the column of its name."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import nrstats_accessors as nr
import nrstats_accessors.dask


def table(seed, columns, rows):
    rng = np.random.default_rng(seed)
    values = rng.poisson(30, (len(rows), len(columns))).astype(float)
    values[rng.random(values.shape) < 0.1] = np.nan
    return pd.DataFrame(values, pd.Index(rows, name="row"), list(columns))


A, B = table(0, "uvw", range(60)), table(1, "wuv", range(69, 9, -1))
CORRELATIONS = ["pearson", "spearman", "kendall"]
CALLS = [
    *((name, {}) for name in [*CORRELATIONS, "covariance", "ttest", "ftest", "ranksum"]),
    *((name, {}) for name in ("signedrank", "kstest", "kuiper", "chisquare_2samp")),
    ("ttest", {"paired": True, "fields": "all"}),
    ("proportions", {"trials": 80}),
    ("spearman", {"level": 0.9, "autocorrelation": "auto"}),
]


@pytest.mark.parametrize("name", CORRELATIONS)
@pytest.mark.parametrize("offset", [0, 1e12])
def test_agrees_with_corrwith(name, offset):
    found = getattr((A + offset).nr, name)(B + offset).iloc[:, 0]
    pd.testing.assert_series_equal(found, A.corrwith(B, method=name), check_names=False, rtol=1e-10)


@pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")
@pytest.mark.parametrize(("name", "options"), CALLS, ids=str)
def test_each_column_gets_the_answer_of_its_own_pair(name, options):
    expected = pd.DataFrame({c: getattr(A[c].nr, name)(B[c], **options) for c in A}).T
    assert_allclose(getattr(A.nr, name)(B, **options), expected)
    on_xarray = getattr(A.to_xarray().nr, name)(B.to_xarray(), **options)
    assert_allclose(on_xarray.to_dataframe(), expected)


def test_in_views_with_keywords_and_on_dask():
    a, b = (t.assign(key=t.index % 2) for t in (A, B.reindex(A.index)))
    expected = a.groupby("key")[["u", "v", "w"]].apply(lambda g: g.corrwith(B)).stack()
    assert_allclose(a.groupby("key").nr.pearson(b).r, expected)
    lazy = dd.from_pandas(a, 3).nr.groupby("key").pearson(dd.from_pandas(b, 3))
    assert_allclose(lazy.compute().r, expected)
    assert_allclose(
        A.nr.rolling(20, min_periods=9).pearson(b[[*A]])["r"], A.rolling(20, 9).corr(b[[*A]])
    )
    assert_allclose(A.nr.pearson(b[[*A]], lags=[1]).r, A.corrwith(b[[*A]].shift(1)))
    weighted = A.nr.pearson(B, weights="w")
    assert list(weighted.index) == ["u", "v"]
    assert weighted.r["v"] == pytest.approx(A.v.nr.pearson(B.v, weights=A.w).r)


def test_datasets_keep_their_other_dimensions():
    a, b = (t.to_xarray().expand_dims(cell=2) for t in (A, B))
    for found in (
        a.nr.pearson(b, dim="row"),
        a.nr.pearson(b, "row"),
        a.chunk().nr.pearson(b, "row"),
    ):
        assert_allclose(found.r.isel(cell=1), A.corrwith(B))
    assert a.nr.ttest(b, "row").statistic.dims == ("variable", "cell")


def test_columns_without_a_namesake_are_named():
    a, b = A.assign(ours=1.0, name="a"), B.assign(theirs=2.0, name="b", w="text")
    for first, second in ((a, b), (a.to_xarray(), b.to_xarray())):
        with pytest.warns(nr.DataWarning, match="Left out 'w', 'ours', 'theirs', with no numeric"):
            assert len(first.nr.spearman(second)["r"]) == 2
    assert list(a.nr.spearman(["v", "u"], b).index) == ["v", "u"]


def test_units_are_compared_for_each_variable():
    a, b = A.to_xarray(), B.to_xarray()
    a.u.attrs["units"], b.u.attrs["units"] = "K", "degC"
    with pytest.warns(nr.DataWarning, match="is in K, but .* is in degC"):
        a.nr.ttest(b)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: A.nr.pearson(B.add_prefix("x")), ValueError, "no numeric column in common"),
        (lambda: A.to_xarray().nr.ttest(xr.Dataset({"z": B.u})), ValueError, "column in common"),
        (lambda: A.nr.pearson(B[["u", "u"]]), ValueError, "'u' stands for several"),
        (lambda: A.nr.pearson("u", B), TypeError, "each column meets its namesake"),
        (lambda: A.nr.pearson(B, long=True), TypeError, "a second table"),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call()
