"""Pairs in long form give the answer of the same pairs side by side."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import nrstats_accessors as nr
import nrstats_accessors.dask
from tests.laziness import lazily

# Each site numbers its own people from 0.
WIDE = pd.DataFrame(np.random.default_rng(0).normal(size=(24, 2)), columns=["after", "before"])
WIDE = WIDE.assign(site=np.arange(24) // 12, local=np.arange(24) % 12, person=range(24))
WIDE.loc[3, "after"] = np.nan
LONG = WIDE.melt(["site", "local", "person"], var_name="visit")
SHUFFLED = LONG.sample(frac=1, random_state=0).reset_index(drop=True)
PAIRS = {"between": "visit", "subject": "person"}
WITHIN_SITES = {"between": "visit", "subject": "local"}

each_test = pytest.mark.parametrize(
    "test",
    [
        lambda view, *names, **options: view.ttest(*names, paired=True, **options),
        lambda view, *names, **options: view.signedrank(*names, **options),
    ],
    ids=["ttest", "signedrank"],
)


def as_table(dataset):
    return dataset.to_dataarray().T


@each_test
def test_in_memory(test):
    whole, by_site = (test(view, "after", "before") for view in (WIDE.nr, WIDE.nr.groupby("site")))
    assert str(test(SHUFFLED.nr, "value", **PAIRS)) == str(whole)
    assert_allclose(test(SHUFFLED[["value", "visit", "person"]].nr, **PAIRS), [whole])
    assert_allclose(test(SHUFFLED.nr.groupby("site"), "value", **WITHIN_SITES), by_site)
    grouped = xr.Dataset(SHUFFLED).nr.groupby("site")
    assert_allclose(as_table(test(grouped, "value", **WITHIN_SITES)), by_site)
    other_visit = pd.concat([SHUFFLED, SHUFFLED.assign(visit="later")], ignore_index=True)
    turned = test(other_visit.nr, "value", groups=("before", "after"), **PAIRS)
    assert str(turned) == str(test(WIDE.nr, "before", "after"))


@each_test
def test_the_bootstrap_draws_whole_pairs(test):
    got = test(LONG.nr.groupby("site").bootstrap(5, seed=0), "value", **WITHIN_SITES)
    assert_allclose(got, test(WIDE.nr.groupby("site").bootstrap(5, seed=0), "after", "before"))


@pytest.mark.filterwarnings("ignore:.*fewer than 25 times")
def test_autocorrelation_is_that_of_the_pairs():
    options = {"paired": True, "autocorrelation": "auto"}
    expected = WIDE.nr.ttest("after", "before", **options)
    assert_allclose(LONG.nr.ttest("value", **PAIRS, **options), expected)


@each_test
def test_on_dask(test):
    table = dd.from_pandas(SHUFFLED, npartitions=3)
    got = lazily(lambda: test(table.nr.groupby("site"), "value", **WITHIN_SITES))
    assert_allclose(got, test(WIDE.nr.groupby("site"), "after", "before"))
    coords = {name: ("row", SHUFFLED[name].tolist()) for name in PAIRS.values()}
    grid = xr.DataArray([SHUFFLED.value] * 2, coords, ("cell", "row"))
    got = lazily(lambda: test(grid.chunk(row=10).nr, **PAIRS))
    assert_allclose(as_table(got), [test(WIDE.nr, "after", "before")] * 2)


def test_the_paired_ttest_of_a_whole_dask_table():
    table = dd.from_pandas(SHUFFLED, npartitions=3)
    got = lazily(
        lambda: table.value.nr.ttest(paired=True, between=table.visit, subject=table.person)
    )
    assert_allclose(got, WIDE.nr.ttest("after", "before", paired=True))


@each_test
def test_subjects_that_make_no_pair(test):
    with pytest.raises(ValueError, match=r"'local' .* repeats: 0 has 2 rows at the level 'after'"):
        test(LONG.nr, "value", **WITHIN_SITES)
    with pytest.warns(nr.DataWarning, match="no partner in 'person' .* those of 0, 1"):
        got = test(LONG[2:].nr, "value", **PAIRS)
    assert_allclose(got, test(WIDE[2:].nr, "after", "before"))
    with pytest.warns(nr.DataWarning, match="no partner"):
        assert test(LONG.nr, "value", between="visit", subject=range(48))["n"] == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LONG.nr.signedrank("value", between="visit"), "Pass subject="),
        (lambda: LONG.nr.signedrank("value", subject="person"), "pass between"),
        (lambda: LONG.nr.ttest("value", **PAIRS), "pass paired=True"),
        (lambda: LONG.nr.rolling(9).signedrank("value", **PAIRS), "half of a pair"),
    ],
)
def test_wrong_calls(call, message):
    with pytest.raises(TypeError, match=message):
        call()
