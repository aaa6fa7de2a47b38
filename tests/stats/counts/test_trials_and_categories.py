"""`proportions` of counts, and of a categorical, against the same outcomes as ones and zeros."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrstats_accessors as nr
import nrstats_accessors.dask

COUNTS = pd.DataFrame({"arm": [*"abab"], "cured": [30, 12, 9, 0], "size": [50, 40, 25, 7]})
ROWS = COUNTS.loc[COUNTS.index.repeat(COUNTS["size"])]
ROWS = ROWS.assign(cured=ROWS.groupby(level=0).cumcount() < ROWS.cured).reset_index(drop=True)
FATES = ROWS.assign(cured=pd.Categorical.from_codes(ROWS.cured.astype(int), ["sick", "better"]))


@pytest.mark.parametrize("between", [None, "arm"])
@pytest.mark.parametrize("method", ["auto", "exact"])
def test_counts_and_categories_are_their_outcomes(between, method):
    options = {"between": between, "method": method}
    expected = ROWS.nr.proportions("cured", **options)
    gappy = pd.concat([COUNTS, COUNTS.assign(size=np.nan), COUNTS.assign(size=0, cured=0)])
    for found in (
        gappy.nr.proportions("cured", trials="size", **options),
        COUNTS.nr.proportions(trials="size", **options).loc["cured"],
        COUNTS.nr.expanding(4).proportions("cured", trials="size", **options).iloc[-1],
        dd.from_pandas(COUNTS, 2).nr.proportions("cured", trials="size", **options).compute(),
        FATES.nr.proportions("cured", **options),
        FATES.nr.proportions(["cured"], **options).loc["cured"],
        dd.from_pandas(FATES, 2).nr.proportions("cured", **options).compute(),
    ):
        assert_allclose(found, expected)
    assert "the share of 'better'" in repr(FATES.nr.proportions("cured", **options))


def test_two_samples_with_trials_of_their_own():
    expected = ROWS.nr.proportions("cured", between="arm")
    (_, a), (_, b) = COUNTS.groupby("arm")
    assert_allclose(a.cured.nr.proportions(b.cured, trials=(a["size"], b["size"])), expected)
    assert_allclose(pd.Series([39]).nr.proportions([12], trials=(75, 47)), expected)
    wide = pd.DataFrame({"k1": [39], "n1": [75], "k2": [12], "n2": [47]})
    assert_allclose(wide.nr.proportions("k1", "k2", trials=("n1", "n2")), expected)
    (_, a), (_, b) = FATES.groupby("arm").cured
    assert_allclose(a.nr.proportions(b), expected)
    with pytest.raises(ValueError, match="different orders"):
        a.nr.proportions(b.cat.reorder_categories(["better", "sick"]))


def test_trials_that_vary_from_cell_to_cell():
    grid = COUNTS[["cured", "size"]].to_xarray().expand_dims(year=1)
    with pytest.warns(nr.DataWarning, match="1 of 4"):
        found = grid.cured.nr.proportions(trials=grid["size"], dim="year")
    assert_allclose(found.proportion, COUNTS.cured / COUNTS["size"])


def test_categories_that_are_ones_and_zeros_keep_their_meaning():
    backwards = ROWS.cured.astype(int).astype(pd.CategoricalDtype([1, 0]))
    with pytest.warns(nr.DataWarning, match="as numbers"):
        assert backwards.nr.proportions().proportion == ROWS.cured.mean()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: COUNTS.nr.proportions("cured", trials=20), ValueError, "more successes.*30 of 20"),
        (lambda: COUNTS.nr.proportions("cured", trials=60.5), ValueError, "whole counts"),
        (
            lambda: (COUNTS.cured / 50).nr.proportions(trials=50),
            ValueError,
            "successes include 0.6",
        ),
        (lambda: COUNTS.nr.proportions("cured"), ValueError, "pass trials="),
        (lambda: ROWS.nr.proportions("arm"), TypeError, "does not say what a success is"),
        (lambda: pd.Series([*"abc"], dtype="category").nr.proportions(), ValueError, "two categ"),
        (lambda: FATES.astype("category").nr.proportions("cured", "arm"), TypeError, "between="),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_listed_categoricals_meet_their_namesakes():
    first, second = (FATES[FATES.arm == arm] for arm in "ab")
    expected = ROWS.nr.proportions("cured", between="arm")
    assert_allclose(first.nr.proportions(["cured"], second).iloc[0], expected)
    reordered = second.assign(cured=second.cured.cat.reorder_categories(["better", "sick"]))
    with pytest.raises(ValueError, match="different orders"):
        first.nr.proportions(["cured"], reordered)
