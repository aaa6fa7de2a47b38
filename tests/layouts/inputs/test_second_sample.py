"""Whether groups cut a second sample that has labels of its own."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from xarray.groupers import BinGrouper

import nrstats_accessors as nr

MONTHS = pd.date_range("2000", periods=240, freq="MS", name="time")
DECADE = np.tile(np.arange(12.0), 10) + np.random.default_rng(0).normal(size=120)
SERIES = pd.Series(np.tile(DECADE, 2), MONTHS)
ARRAY = xr.DataArray(SERIES).assign_coords(number=("time", MONTHS.month))
PANEL = SERIES.set_axis(pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month], names=["y", "m"]))

KEYS = {
    "part of the date": (ARRAY, {"by": "time.month"}),
    "coordinate": (ARRAY, {"by": "number"}),
    "DataArray": (ARRAY, {"by": ARRAY.time[:120].dt.month}),
    "plain array": (ARRAY, {"by": MONTHS.month[:120].to_numpy()}),
    "grouper": (ARRAY, {"number": BinGrouper(12)}),
    "chunked": (ARRAY.chunk(time=50), {"by": "time.month"}),
    "index attribute": (SERIES, {"by": MONTHS[:120].month}),
    "function": (SERIES, {"by": lambda date: date.month}),
    "Series for both": (SERIES, {"by": pd.Series(MONTHS.month, MONTHS)}),
    "level": (PANEL, {"level": "m"}),
    "level by name": (PANEL, {"by": "m"}),
}


@pytest.mark.parametrize(("data", "keys"), KEYS.values(), ids=KEYS)
def test_two_equal_decades(data, keys):
    first, second = data[:120], data[120:]
    with pytest.warns(nr.DataWarning, match="group_both"):
        by_default = first.nr.groupby(**keys).ttest(second)
    whole = first.nr.groupby(**keys, group_both=False).ttest(second)
    assert_allclose(by_default["n2"], 120)
    assert_allclose(by_default["pvalue"], whole["pvalue"])
    both = first.nr.groupby(**keys, group_both=True).ttest(second)
    assert_allclose(both["n2"], 10)
    assert_allclose(both["pvalue"], 1)


def test_groups_match_by_label():
    first, second = SERIES[:120], (SERIES[100:] ** 2)[lambda s: s.index.month > 2][::-1]
    result = first.nr.groupby(first.index.month, group_both=True)
    with pytest.warns(nr.DataWarning, match="too few points in 2 of 12"):
        result = result.ranksum(second)
    expected = stats.mannwhitneyu(*(s[s.index.month == 7] for s in (first, second)))
    assert_allclose(result.loc[7, ["statistic", "pvalue"]], expected)


def test_windows_and_resamples_within_the_groups():
    grouped = ARRAY[:120].nr.groupby("time.month", group_both=True)
    rolled = grouped.rolling(time=10).ttest(ARRAY[120:])
    assert_allclose(rolled.pvalue[-12:], 1)
    resampled = grouped.bootstrap(200, seed=0).ttest(ARRAY[120:])
    assert (resampled.n2 == 10).all()
    assert (abs(resampled.difference.mean("resample")) < 0.2).all()


def test_false_keeps_even_the_first_samples_own_labels_whole():
    for data in (SERIES, ARRAY):
        assert_allclose(data.nr.groupby(MONTHS.month, group_both=False).ttest(data)["n2"], 240)


@pytest.mark.parametrize("data", [SERIES, ARRAY], ids=["pandas", "xarray"])
def test_a_reference_that_no_group_would_cut_is_taken_whole_in_silence(data):
    assert_allclose(data[:120].nr.groupby(MONTHS.year[:120]).ttest(data[120:])["n2"], 120)
    assert_allclose(data[:120].nr.groupby(MONTHS.month[:120]).ttest(data[120::12])["n2"], 10)
    assert_allclose(data[:120].nr.groupby(np.arange(120) % 7).ttest(data[120:])["n2"], 120)
    for key in (MONTHS.year[:120], np.arange(120) % 7):
        with pytest.raises(ValueError, match="has the keys of any group"):
            data[:120].nr.groupby(key, group_both=True).ttest(data[120:])


@pytest.mark.parametrize(
    "part", [lambda d: d.month_name(), lambda d: d.day_name(), lambda d: d.isocalendar().week]
)
def test_other_parts_of_the_date(part):
    first, second = SERIES[:120], SERIES[120:]
    with warnings.catch_warnings(action="ignore"):
        result = first.nr.groupby(part(first.index), group_both=True).ttest(second)
    assert_allclose(
        result.n2, second.groupby(part(second.index)).count().reindex(result.index).fillna(0)
    )


@pytest.mark.parametrize("of", [lambda t: t, xr.Dataset.from_dataframe], ids=["pandas", "xarray"])
def test_another_table_is_cut_by_its_own_column_and_never_by_row_number(of):
    rng = np.random.default_rng(1)
    new, old = (
        pd.DataFrame(
            {"x": rng.normal(size=n), "y": rng.normal(size=n), "k": rng.integers(2, size=n)}
        )
        for n in (80, 60)
    )
    grouped = of(new).nr.groupby("k", group_both=True)
    assert_allclose(grouped.ks2d("x", "y", other=of(old))["n2"], old.groupby("k").size())
    with pytest.raises(ValueError, match="has the keys of any group"):
        grouped.ttest("x", of(old)["x"])


@pytest.mark.parametrize("of", [lambda t: t, xr.Dataset.from_dataframe], ids=["pandas", "xarray"])
def test_two_tables_of_one_length_do_not_share_their_keys_by_chance(of):
    first = pd.DataFrame({"k": [*"aaabbb"], "x": [1.0, 2, 4, 11, 12, 14]})
    second = first[::-1].reset_index(drop=True)

    def means(other, **options):
        return np.ravel(of(first).nr.groupby("k", **options).ttest(of(other), fields="mean2").mean2)

    by_key = first.groupby("k").x.mean()
    assert_allclose(means(second, group_both=True), by_key)
    assert_allclose(means(second, group_both=False), first.x.mean())
    with pytest.raises(ValueError, match="but other keys"):
        means(second)
    for agreeing in (first.astype({"k": "category"}), first.drop(columns="k")):
        assert_allclose(means(agreeing), by_key)
