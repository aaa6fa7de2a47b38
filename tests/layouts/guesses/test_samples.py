import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrstats_accessors as nr

RANDOM = np.random.default_rng(0)
TRIAL = pd.DataFrame(
    {
        "age": RANDOM.normal(50, 10, 600),
        "rating": RANDOM.integers(1, 6, 600),
        "treated": RANDOM.integers(2, size=600),
        "cured": RANDOM.integers(2, size=600),
        "site": np.arange(600) % 3,
    }
)


@pytest.mark.parametrize("method", ["ttest", "ftest", "ranksum", "kstest"])
@pytest.mark.parametrize("column", ["age", "rating"])
def test_an_arm_taken_for_a_sample(method, column):
    for data in (TRIAL, TRIAL.to_xarray(), TRIAL.assign(treated=9 + 2 * TRIAL.treated)):
        for names in ((column, "treated"), ("treated", column)):
            with pytest.warns(nr.DataWarning, match="between='treated'"):
                getattr(data.nr, method)(*names)


def test_samples_that_are_alike_are_quiet():
    TRIAL.nr.ttest("cured", "treated")
    TRIAL.nr.ttest("age", "rating")
    pd.Series(RANDOM.poisson(0.7, 600)).nr.ttest(TRIAL.treated)
    TRIAL.age.nr.ttest(TRIAL.treated[:100])
    TRIAL.nr.signedrank("rating", "treated")


def test_raw_rows_taken_for_counts():
    for table in (TRIAL, TRIAL.astype(bool), TRIAL.rename_axis("patient")):
        with pytest.warns(nr.DataWarning, match=r"contingency\('treated', 'cured'\)"):
            table[["treated", "cured"]].nr.contingency()
    with pytest.warns(nr.DataWarning, match=r"kendall\('rating', 'site'\)"):
        TRIAL[["rating", "site"]].nr.kendall_table()
    with pytest.warns(nr.DataWarning, match="value_counts"):
        TRIAL.rating.nr.chisquare()
    with pytest.warns(nr.DataWarning, match="value_counts"):
        TRIAL.rating.to_xarray().nr.chisquare()
    with pytest.warns(nr.DataWarning, match="value_counts"):
        TRIAL.nr.chisquare_2samp("rating", "site")


def test_counts_taken_for_raw_rows():
    counted = TRIAL.value_counts(["treated", "cured", "site", "rating"]).reset_index()
    with pytest.warns(nr.DataWarning, match="'count' was not used"):
        counted.nr.contingency("treated", "cured")
    counted.rename(columns={"count": "N"}).assign(N=0.19).nr.contingency("treated", "cured")
    summed = counted.groupby(["treated", "cured"])["count"].sum().nr.contingency()
    assert_allclose(summed, TRIAL.assign(count=1).nr.contingency("treated", "cured"))


def test_real_counts_are_quiet():
    few = {"method": "permutation", "n_resamples": 9, "seed": 0}
    pd.crosstab(np.arange(600) % 200, TRIAL.cured).nr.contingency(**few)
    TRIAL.rating.value_counts().nr.chisquare()
    for seed in range(20):
        counts = pd.DataFrame(np.random.default_rng(seed).poisson(8, (40, 2)))
        counts.nr.contingency(**few)
        counts[0].nr.chisquare()


@pytest.mark.parametrize(
    ("method", "options"),
    [
        *((name, {}) for name in ("ttest", "ftest", "ranksum", "kstest", "anova", "kruskal")),
        ("levene", {}),
        ("ttest", {"groups": (1, 0)}),
    ],
)
def test_a_group_that_lacks_an_arm(method, options):
    table = TRIAL[(TRIAL.site != 1) | (TRIAL.treated == 1)]

    def test(data):
        return getattr(data, method)("age", between="treated", **options)

    with pytest.warns(nr.DataWarning):
        expected = test(table.nr.groupby("site"))
    with pytest.warns(nr.DataWarning, match="'treated'"):
        applied = table.groupby("site")[["age", "treated"]].apply(lambda group: test(group.nr))
    with pytest.warns(nr.DataWarning, match="'treated'"):
        mapped = table.to_xarray().groupby("site").map(lambda group: test(group.nr))
    assert applied.pvalue.isna().tolist() == [False, True, False]
    for found in (applied, mapped):
        for field in ("statistic", "pvalue", "n"):
            assert_allclose(found[field], expected[field])


def test_a_misspelt_level_is_still_an_error():
    table = TRIAL.assign(arm=RANDOM.choice(list("abc"), 600))
    with pytest.raises(ValueError, match="groups names 'B'"):
        table.nr.ttest("age", between="arm", groups=("a", "B"))
    table = table[(table.site != 1) | (table.arm != "b")]
    with pytest.warns(nr.DataWarning, match="groups names 'b'"):
        found = table.groupby("site")[["age", "arm"]].apply(
            lambda group: group.nr.ttest("age", between="arm", groups=("a", "b"))
        )
    assert found.pvalue.isna().tolist() == [False, True, False]
