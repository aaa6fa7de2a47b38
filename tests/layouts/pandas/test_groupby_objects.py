"""``.nr`` on pandas' own groupby objects. Their groups are also drawn in the differential tests."""

import copy

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import nrstats_accessors as nr
import nrstats_accessors.dask
from tests.methods import METHODS, example_frame

FRAME = example_frame()


@pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")
@pytest.mark.parametrize("method", METHODS[::3], ids=str)
def test_it_is_the_grouped_view(method):
    series = FRAME[method.column]
    expected = method.call(series.nr.groupby(FRAME.key), FRAME.get)
    for grouped in (series.groupby(FRAME.key), FRAME.groupby("key")[method.column]):
        assert method.call(grouped.nr, FRAME.get).equals(expected)


@pytest.mark.parametrize("as_index", [True, False])
def test_selection_and_further_views(as_index):
    theirs, ours = (
        FRAME.groupby(["key", "label"], as_index=as_index),
        FRAME.nr.groupby(["key", "label"]),
    )
    pair = ["other", "value"]
    assert_frame_equal(theirs.nr.quantile(0.9), ours.quantile(0.9))
    assert_frame_equal(theirs[pair].nr.pearson(), ours[pair].pearson())
    assert_frame_equal(
        theirs[pair].nr.moments(weights="sigma"), ours[pair].moments(weights="sigma")
    )
    assert_frame_equal(theirs.sigma.nr.rolling(5).moments(), ours.sigma.rolling(5).moments())
    assert_series_equal(theirs.value.nr.detrend(), ours.value.detrend())


def test_a_level_that_is_a_key_is_not_the_x_of_a_fit():
    panel = FRAME.set_index("key", append=True)
    for key in ({"by": "key"}, {"level": 1}, {"by": ["key", "label"]}):
        expected = panel.nr.groupby(**key)["value"].fit_line().params
        assert_frame_equal(panel.groupby(**key)["value"].nr.fit_line().params, expected)


def test_a_column_called_nr_stays_the_column():
    grouped = FRAME.rename(columns={"value": "nr"}).groupby("key")
    assert_series_equal(grouped.nr.mean(), grouped["nr"].mean())
    assert grouped["nr"].nr.moments().n.sum() == FRAME.value.count()
    labelled = pd.Series([1.0, 2, 4], ["nr", "b", "c"]).groupby(np.zeros(3))
    assert labelled.nr.quantile().value.item() == 2


def test_columns_as_attributes_of_a_view():
    view = FRAME.assign(moments=1.0).nr.groupby("key")
    assert_frame_equal(copy.copy(view).value.moments(), view["value"].moments())
    assert callable(view.moments)
    with pytest.raises(AttributeError, match=r"Use \.nr\.moments"):
        view.mean()
    on_xarray = FRAME.to_xarray().nr.groupby("key")
    assert on_xarray.value.moments().equals(on_xarray["value"].moments())
    lazy = dd.from_pandas(FRAME, 2).nr.groupby("key").value.moments()
    assert_frame_equal(lazy.compute(), view.value.moments())


def test_a_key_that_is_wholly_missing_is_remarked_on():
    with pytest.warns(nr.DataWarning, match="No row lies in any group"):
        FRAME.assign(key=np.nan).groupby("key").value.nr.moments()


SHUFFLED = FRAME[["value", "other", "sigma"]].reset_index(drop=True)
SHUFFLED["date"] = np.random.default_rng(0).permutation(pd.date_range("2030", periods=len(FRAME)))
BY_PLACE = {
    "operand": lambda view, values: view.pearson("value", values),
    "weights": lambda view, values: view.quantile(0.5, "value", weights=values),
    "x": lambda view, values: view.fit_line(values, "value").params,
    "on": lambda view, values: view.rolling(5, on=values).fit_line(y="value").params,
    "sigma": lambda view, values: view.value.propagate(np.square, sigma=values),
    "cluster": lambda view, values: view.bootstrap(5, seed=0, cluster=values).moments("value"),
}


@pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")
@pytest.mark.parametrize("call", BY_PLACE.values(), ids=BY_PLACE)
def test_rows_that_pandas_has_sorted_are_matched_by_label_and_never_by_place(call):
    months = pd.Grouper(key="date", freq="MS")
    expected = call(SHUFFLED.sort_values("date").nr.groupby(months), "sigma").to_numpy()
    repeated = SHUFFLED.set_axis([0] * len(SHUFFLED))
    for table, values in [(SHUFFLED, "sigma"), (SHUFFLED, SHUFFLED.sigma), (repeated, "sigma")]:
        np.testing.assert_allclose(call(table.groupby(months).nr, values), expected)
    for table, values in [(SHUFFLED, SHUFFLED.sigma.to_numpy()), (repeated, repeated.sigma)]:
        with pytest.raises(ValueError, match="pandas sorts the rows"):
            call(table.groupby(months).nr, values)


@pytest.mark.parametrize("by", [{"key": "key"}, {"level": 0}], ids=str)
def test_a_grouper_that_sorts_and_has_no_frequency(by):
    table = FRAME.set_index(FRAME.key.rename("level"))
    expected = table.groupby("key").value.mean()
    for view in (
        table.nr.groupby(pd.Grouper(**by, sort=True)),
        table.groupby(pd.Grouper(**by, sort=True)).nr,
    ):
        np.testing.assert_allclose(view.moments("value")["mean"], expected)
    with pytest.raises(ValueError, match="pandas sorts the rows"):
        view.pearson("value", table.other.to_numpy())


def test_nor_is_a_second_sample_or_a_covariance_matrix_placed_on_sorted_rows():
    view = SHUFFLED.groupby(pd.Grouper(key="date", freq="MS")).nr
    with pytest.raises(ValueError, match="pandas sorts the rows"):
        view.ttest("value", SHUFFLED.other.to_numpy())
    with pytest.raises(ValueError, match="pandas sorts the rows"):
        view.fit_line("other", "value", cov=np.eye(len(SHUFFLED)))


@pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")
@pytest.mark.parametrize("method", METHODS[1::3], ids=str)
def test_a_tables_own_columns_always_have_their_places(method):
    dates = pd.date_range("2030", periods=len(FRAME))
    table, months = FRAME.assign(date=dates), pd.Grouper(key="date", freq="MS")
    expected = method.call(table.nr.groupby(months)[method.column], table.get)
    assert method.call(table.groupby(months)[method.column].nr, table.get).equals(expected)


def test_what_to_pass_in_place_of_a_name_or_a_groupby():
    grouped = FRAME.reset_index(drop=True).groupby("key")
    with pytest.raises(KeyError, match=r"as in df\['other'\]"):
        grouped.value.nr.pearson("other")
    with pytest.raises(TypeError, match="is a groupby object"):
        grouped.nr.ttest(grouped)
