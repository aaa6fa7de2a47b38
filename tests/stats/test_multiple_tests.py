import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

P = (np.random.default_rng(0).random(24) ** 4).round(3)
P[5] = np.nan


def reference(pvalues, method="bh"):
    result, known = np.array(pvalues), ~np.isnan(pvalues)
    result[known] = multipletests(result[known], method=method.replace("bh", "fdr_bh"))[1]
    return result


@pytest.mark.parametrize("method", ["bh", "holm", "bonferroni"])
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
    with pytest.raises(ValueError, match="'bh', 'holm', 'bonferroni'"):
        pd.Series(P).nr.adjust_pvalues("fdr")
    with pytest.raises(TypeError, match="one value for each row"):
        pd.Series(P).nr.rolling(3).adjust_pvalues()
