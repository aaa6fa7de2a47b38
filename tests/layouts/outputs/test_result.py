"""Results that could be read wrongly."""

import pandas as pd
import pytest
import xarray as xr

import nrstats_accessors as nr

VALUES = pd.Series([1, 2, 3, 9, 99.5])
BIRDS = pd.DataFrame(
    {"mass": [5, 7, 9, 1, 2, 4], "wing": range(6), "sex": ["male"] * 3 + ["female"] * 3}
)


def test_a_field_called_as_a_method():
    moments, robust = VALUES.nr.moments(), VALUES.nr.robust_summary()
    for name in ("mean", "std", "var", "sem", "skew", "kurt"):
        assert getattr(moments, name)() == moments[name]
    assert moments.kurtosis() == moments["kurt"]
    assert (robust.median(), robust.mode()) == (3, robust["mode"])
    with pytest.warns(nr.DataWarning, match="no field 'median'"):
        assert moments.median() == pd.Series(moments).median()


@pytest.mark.parametrize(
    ("call", "title"),
    [
        (lambda b: b.nr.ttest("mass", between="sex"), "Two-sample t-test: female − male"),
        (
            lambda b: b.nr.ttest(between="sex", groups=("male", "female"), alternative="less"),
            "Two-sample t-test: male − female, one-sided (less)",
        ),
        (lambda b: b.nr.ttest("wing", "mass", paired=True), "Paired t-test: wing − mass"),
        (lambda b: b.nr.ttest("mass", level=0.9), "One-sample t-test: 90% interval"),
        (lambda b: b.nr.ftest("mass", between="sex"), "F-test of two variances: female / male"),
        (
            lambda b: b.nr.ranksum("mass", "wing"),
            "Rank-sum test (Mann–Whitney U): mass against wing",
        ),
        (lambda b: b.nr.pearson(alternative="greater"), "Pearson correlation: one-sided (greater)"),
        (lambda b: b.mass.nr.ttest(b.mass + 1), "Two-sample t-test"),
    ],
)
@pytest.mark.parametrize("table", [BIRDS, xr.Dataset(BIRDS)], ids=["pandas", "xarray"])
def test_the_title_says_which_way_round(call, title, table):
    result = call(table)
    found = str(result).splitlines()[0] if isinstance(result, nr.Result) else result.attrs["title"]
    assert found == title
