"""A list of names picks the data, in a call or on a view."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.methods import METHODS, example_frame

pytestmark = pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")

TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 4)), columns=list("abcd"))
VIEWS = {
    "groupby": lambda t: t.nr.groupby(np.arange(30) % 2),
    "rolling": lambda t: t.nr.rolling(9),
    "expanding": lambda t: t.nr.expanding(),
    "bootstrap": lambda t: t.nr.bootstrap(3, seed=0),
}
containers = pytest.mark.parametrize("of", [lambda t: t, xr.Dataset], ids=["pandas", "xarray"])


def assert_same(ours, expected):
    if isinstance(ours, xr.Dataset):
        xr.testing.assert_identical(ours, expected)
    else:
        pd.testing.assert_frame_equal(ours, expected)


@containers
@pytest.mark.parametrize("method", [m for m in METHODS if m.subject and m.every_column], ids=str)
def test_as_if_they_were_the_only_data_columns(method, of):
    frame = example_frame()
    table = of(frame.assign(another=example_frame(seed=1)[method.column]))
    names = ["another", method.column]
    alone = table[[*names, *method.operands.values()]]
    assert_same(method.call(table.nr, str, names), method.call(alone.nr, str))


@containers
@pytest.mark.parametrize("view", [lambda t: t.nr, *VIEWS.values()], ids=["whole", *VIEWS])
@pytest.mark.parametrize("method", ["pearson", "spearman", "covariance"])
def test_all_pairs_and_each_against_each(method, view, of):
    every = getattr(view(of(TABLE)), method)()
    assert_same(
        getattr(view(of(TABLE)), method)(TABLE.columns[:3]),
        getattr(view(of(TABLE[["a", "b", "c"]])), method)(),
    )
    some = getattr(view(of(TABLE)), method)(["b", "a", "c"], ["c", "d"])
    if isinstance(some, xr.Dataset):
        xr.testing.assert_allclose(some, every.sel(variable=["b", "a", "c"], variable2=["c", "d"]))
    else:
        assert some["n"].columns.tolist() == ["c", "d"]
        pd.testing.assert_frame_equal(some, every.loc[some.index, some.columns])


@containers
def test_one_against_several(of):
    table = of(TABLE)
    assert_allclose(table.nr.pearson("a", ["b", "d"])["r"], TABLE.corr().a[["b", "d"]])
    means = TABLE.mean()
    assert_allclose(table.nr.ttest("a", ["b", "d"])["difference"], means.a - means[["b", "d"]])
    with pytest.raises(TypeError, match="Only one of the two samples"):
        table.nr.ttest(["a", "b"], ["c", "d"])
    with pytest.raises(KeyError, match=r"'B'.*Did you mean 'b'"):
        table.nr.moments(["a", "B"])


def test_a_list_that_works_as_an_array_stays_one():
    table = pd.DataFrame(TABLE.to_numpy()[:3])
    assert table.nr.moments([0, 1, 3])["mean"] == pytest.approx(4 / 3)
    assert table.nr.ttest(0, [1, 2]).n2 == 2
    assert table.nr.moments([1, 3]).index.tolist() == [1, 3]


def test_a_listed_column_of_text_is_refused():
    with pytest.raises(TypeError, match=r"'d'.*holds text"):
        TABLE.assign(d="x").nr.moments(["a", "d"])


@containers
@pytest.mark.parametrize("view", VIEWS.values(), ids=VIEWS)
def test_columns_of_a_view(view, of):
    table = of(TABLE)
    assert_same(view(table)["b"].moments(), view(table["b"]).moments())
    assert_same(view(table)[["b", "a"]].pearson(), view(table[["b", "a"]]).pearson())
    with pytest.raises(KeyError, match="Did you mean 'b'"):
        view(table)["B"]
    with pytest.raises(TypeError, match="no columns"):
        view(table["a"])["a"]
    with pytest.raises(TypeError):
        iter(view(table))


def test_selected_columns_keep_the_keys_of_the_whole_table():
    table = TABLE.assign(k=np.arange(30) % 3)
    ours, theirs = table.nr.groupby("k"), table.groupby("k")
    assert_allclose(ours["a"].rolling(4).moments()["mean"], theirs["a"].rolling(4).mean())
    assert_allclose(ours[["a", "k"]].moments()["mean"], theirs[["a", "k"]].mean().stack())


@containers
def test_names_still_reach_the_columns_that_were_not_selected(of):
    grouped = VIEWS["groupby"](of(TABLE))
    assert_same(grouped["a"].fit_line("b").summary(), grouped.fit_line("b", "a").summary())
    with pytest.raises(KeyError, match="Did you mean 'b'"):
        grouped[["a"]].pearson("B")
