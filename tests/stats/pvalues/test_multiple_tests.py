import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

from tests.laziness import lazily

P = (np.random.default_rng(0).random(24) ** 4).round(3)
P[5] = np.nan


def reference(pvalues, method="bh"):
    result, known = np.array(pvalues), ~np.isnan(pvalues)
    result[known] = multipletests(
        result[known], method={"bh": "fdr_bh", "by": "fdr_by"}.get(method, method)
    )[1]
    return result


@pytest.mark.parametrize("method", ["bh", "by", "holm", "bonferroni"])
def test_the_family_is_every_value(method):
    expected = reference(P, method)
    series = pd.Series(P, index=np.arange(24)[::-1], name="p")
    pd.testing.assert_series_equal(series.nr.adjust_pvalues(method), series * 0 + expected)
    frame = pd.DataFrame(P.reshape(8, 3), columns=list("abc"))
    adjusted = frame * 0 + expected.reshape(8, 3)
    pd.testing.assert_frame_equal(frame.nr.adjust_pvalues(method), adjusted)
    xr.testing.assert_allclose(frame.to_xarray().nr.adjust_pvalues(method), adjusted.to_xarray())
    xr.testing.assert_allclose(
        xr.DataArray(frame).nr.adjust_pvalues(method), xr.DataArray(adjusted)
    )


def test_each_group_is_a_family():
    frame = pd.DataFrame({"p": P, "key": [np.nan, *np.arange(23) % 3]})
    expected = frame.groupby("key")["p"].transform(lambda p: reference(p.to_numpy()))
    assert_allclose(frame.nr.groupby("key").adjust_pvalues()["p"], expected)
    assert_allclose(
        frame.to_xarray().set_coords("key").p.nr.groupby("key").adjust_pvalues(), expected
    )


def symmetric(values):
    matrix = np.zeros((4, 4))
    matrix[np.triu_indices(4, 1)] = values
    return pd.DataFrame(matrix + matrix.T, list("abcd"), list("abcd"))


def test_a_symmetric_matrix_counts_each_pair_once():
    matrix, expected = symmetric(P[:6]), symmetric(reference(P[:6], "holm"))
    pd.testing.assert_frame_equal(matrix.nr.adjust_pvalues("holm"), expected)
    assert_allclose(xr.DataArray(matrix).nr.adjust_pvalues("holm"), expected)
    relabelled = matrix.set_axis(list("wxyz")).nr.adjust_pvalues("holm")
    assert_allclose(relabelled, reference(matrix.to_numpy(), "holm"))


def test_so_does_a_matrix_for_each_group():
    halves = P[6:18].reshape(2, 6)
    stacked = pd.concat(dict(enumerate(map(symmetric, halves))))
    assert_allclose(stacked.nr.adjust_pvalues(), np.vstack([*map(symmetric, reference(halves))]))
    apart = np.vstack([symmetric(reference(half)) for half in halves])
    assert_allclose(stacked.nr.groupby(level=0).adjust_pvalues(), apart)


def test_nothing_to_adjust():
    assert pd.Series([np.nan]).nr.adjust_pvalues().isna().all()
    assert pd.Series([], dtype=float).nr.adjust_pvalues().empty


def test_wrong_calls():
    with pytest.raises(ValueError, match=r"between 0 and 1, but one is 1\.5"):
        pd.Series([0.1, 1.5]).nr.adjust_pvalues()
    with pytest.raises(ValueError, match="'bh', 'by', 'holm', 'bonferroni'"):
        pd.Series(P).nr.adjust_pvalues("fdr")
    with pytest.raises(TypeError, match="one value for each row"):
        pd.Series(P).nr.rolling(3).adjust_pvalues()


@pytest.mark.parametrize("method", ["bh", "holm"])
def test_all_pairs_count_once_however_they_are_laid_out(method):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 5)), columns=list("abcde"))
    pvalues = table.nr.pearson()["pvalue"]
    adjusted = pvalues.nr.adjust_pvalues(method)
    for laid_out in (
        lambda p: p.stack(),
        lambda p: p.stack().sample(frac=1, random_state=0).to_frame(),
        lambda p: p.stack()[lambda s: s.index.codes[0] != s.index.codes[1]],
        lambda p: p[::-1],
        lambda p: xr.DataArray(p).stack(pair=[...]),
        lambda p: xr.DataArray(p[list("cabed")]),
    ):
        np.testing.assert_allclose(laid_out(pvalues).nr.adjust_pvalues(method), laid_out(adjusted))
    grouped = table.nr.groupby(np.arange(20) % 2).pearson()["pvalue"]
    np.testing.assert_allclose(
        grouped.stack().nr.groupby(level=0).adjust_pvalues(method),
        grouped.nr.groupby(level=0).adjust_pvalues(method).stack(),
    )


@pytest.mark.parametrize(
    ("alias", "method"), [("fdr_bh", "bh"), ("FDR_BY", "by"), ("BY", "by"), ("Holm", "holm")]
)
def test_other_names_for_the_methods(alias, method):
    assert_allclose(pd.Series(P).nr.adjust_pvalues(alias), reference(P, method))


MAPS = xr.DataArray(P.reshape(2, 3, 4), {"side": ("lon", [0, 1, np.nan, 1])}, ("lat", "lag", "lon"))


@pytest.mark.parametrize("method", ["bh", "by", "bonferroni"])
def test_dim_names_the_dimensions_of_a_family(method):
    by_lag = np.stack([reference(MAPS.values[:, lag], method) for lag in range(3)], axis=1)
    xr.testing.assert_allclose(
        MAPS.nr.adjust_pvalues(method, dim=["lon", "lat"]), MAPS * 0 + by_lag
    )
    along_lag = np.apply_along_axis(reference, 1, MAPS.values, method)
    assert_allclose(MAPS.nr.adjust_pvalues(method, dim="lag"), along_lag)
    assert_allclose(MAPS.nr.adjust_pvalues(method, dim=...), reference(MAPS.values, method))
    both = xr.Dataset({"a": MAPS, "b": MAPS / 2}).nr.adjust_pvalues(method, dim="lag")
    assert_allclose(both.a, along_lag)
    lazy = MAPS.chunk(1)
    assert_allclose(lazily(lambda: lazy.nr.adjust_pvalues(method, dim=["lat", "lon"])), by_lag)
    assert lazy.nr.adjust_pvalues(method, dim=["lat", "lon"]).chunksizes["lag"] == (1, 1, 1)


def test_groups_divide_the_families_along_dim():
    adjusted = MAPS.nr.groupby("side").adjust_pvalues("by", dim=["lat", "lon"])
    for lag in range(3):
        for members in ([0], [1, 3]):
            expected = reference(MAPS.values[:, lag][:, members], "by")
            assert_allclose(adjusted[:, lag, members], expected)
    assert adjusted[..., 2].isnull().all()


def test_pairs_along_dim():
    halves = P[6:18].reshape(2, 6)
    matrices = xr.concat([xr.DataArray(symmetric(half)) for half in halves], "group")
    apart = [symmetric(reference(half)) for half in halves]
    assert_allclose(matrices.nr.adjust_pvalues(dim=["dim_0", "dim_1"]), apart)
    # Each row is a family, but its place on the diagonal is still no test.
    off_diagonal = matrices.where(~np.eye(4, dtype=bool)).values
    by_row = np.nan_to_num(np.apply_along_axis(reference, -1, off_diagonal))
    assert_allclose(lazily(lambda: matrices.chunk(1).nr.adjust_pvalues(dim="dim_1")), by_row)


def test_wrong_dims():
    with pytest.raises(ValueError, match="Did you mean 'lag'"):
        MAPS.nr.adjust_pvalues(dim="lags")
    with pytest.raises(ValueError, match="view runs along 'lon'"):
        MAPS.nr.groupby("side").adjust_pvalues(dim="lag")
    with pytest.raises(ValueError, match="'b' has no dimension 'lag'"):
        xr.Dataset({"a": MAPS, "b": MAPS[:, 0]}).nr.adjust_pvalues(dim="lag")
    with pytest.raises(TypeError, match="dim is for xarray"):
        pd.Series(P).nr.adjust_pvalues(dim="lag")
    with pytest.raises(ValueError, match="not 'fdr'"):
        MAPS.chunk().nr.adjust_pvalues("fdr")
