import numpy as np
import pytest

from tests.other_libraries.data import a, arm, da, index, s, same

xs = pytest.importorskip("xskillscore", reason="It comes with the extra [peers].")
mk = pytest.importorskip("pymannkendall", reason="It comes with the extra [peers].")


def test_xskillscore():
    for name in ("pearson", "spearman"):
        ours = getattr(da.nr, name)(index)
        same(ours.r, getattr(xs, f"{name}_r")(da, index, "time"))
        same(ours.pvalue, getattr(xs, f"{name}_r_p_value")(da, index, "time"))
    w = index.copy(data=s)
    same(da.nr.pearson(index, weights=w).r, xs.pearson_r(da, index, "time", weights=w))
    same(da.nr.fit_line(index).params.sel(param="slope"), xs.linslope(index, da, "time"))


def test_xskillscore_rounds_the_effective_size_down():
    red, red_index = (v.rolling(time=3, min_periods=1).mean() for v in (da, index))
    ours = red.nr.pearson(red_index, autocorrelation="ar1")
    same(np.floor(ours.n_eff), xs.effective_sample_size(red, red_index, "time"))
    same(ours.pvalue, xs.pearson_r_eff_p_value(red, red_index, "time"), 0.1)


def test_pymannkendall():
    y = a.rolling(4, min_periods=1).mean() + a.index / 50
    fields = ["statistic", "zscore", "pvalue", "slope", "intercept"]
    for options, theirs in (
        ({}, mk.original_test(y)),
        ({"autocorrelation": "hamed-rao"}, mk.hamed_rao_modification_test(y)),
    ):
        wanted = theirs.s, theirs.z, theirs.p, theirs.slope, theirs.intercept
        same(y.nr.mann_kendall(**options)[fields], wanted)
    ours, theirs = y.nr.mann_kendall(season=arm), mk.seasonal_test(y, period=3)
    same([*ours[fields[:3]], 3 * ours.slope], [theirs.s, theirs.z, theirs.p, theirs.slope])
    tied = y.round(1)
    assert tied.nr.mann_kendall().tau > mk.original_test(tied).Tau
    gappy = y.drop(range(10, 25))
    same(gappy.reset_index(drop=True).nr.mann_kendall().slope, mk.original_test(gappy).slope)
    assert gappy.nr.mann_kendall().slope != mk.original_test(gappy).slope
