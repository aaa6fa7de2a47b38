"""Dask tables, however they are stored and cut, against the same calls in memory."""

import tempfile
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import nrstats_accessors.dask  # noqa: F401
from tests.layouts.dask.sources import ROWS, SOURCES
from tests.layouts.dask.test_tables import assert_same

pytestmark = pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")


def drawn(examples):
    phases = [Phase.explicit, Phase.generate]  # Shrinking a Dask graph takes minutes.
    return settings(
        max_examples=examples, derandomize=True, database=None, deadline=None, phases=phases
    )


# `other` has the table's rows, but is stored by itself.
ROW_CALLS = {
    "savgol": lambda t, other: t.x.nr.savgol(5, 2, spacing=1),
    "causal": lambda t, other: t.x.nr.savgol((4, 0), 1, x=t.t, deriv=1),
    "mirrored": lambda t, other: t.nr.savgol(7, 2, x="t", edges="mirror", fill=True)["y"],
    "weighted": lambda t, other: t[["x", "y"]].nr.savgol(5, 1, spacing=2, sigma=other.s)["x"],
    "grouped": lambda t, other: t.x.nr.groupby(t.k).savgol(5, 2, spacing=1),
    "grouped table": lambda t, other: t.nr.groupby("name").savgol(3, 1, x="t")["y"],
    "other keys": lambda t, other: t.y.nr.groupby(other.k).savgol(3, 1, spacing=1, edges="wrap"),
    "kalman": lambda t, other: t.x.nr.groupby(t.k).kalman(sigma=t.s * 2, drift=1, x=t.t)["value"],
    "adjusted": lambda t, other: (t.s / 2).nr.groupby([t.k, t.y > 0]).adjust_pvalues(),
    "propagate": lambda t, other: t.nr.propagate(lambda x, y: x * y, sigma={"x": "s"})["stderr"],
    "other errors": lambda t, other: t.x.nr.propagate(np.exp, sigma=other.s)["stderr"],
}

USES = {
    "alone": lambda t, result: result,
    "assigned": lambda t, result: t.assign(z=result),
    "assigned, then selected": lambda t, result: t.assign(z=result)[["z", "s"]],
    "assigned to a selection": lambda t, result: t[["y"]].assign(z=result),
    "assigned, then filtered": lambda t, result: t.assign(z=result).query("y > 0"),
    "subtracted": lambda t, result: t.y - result,
    "filtered by itself": lambda t, result: result[result > 0.5],
    "filtered by the table": lambda t, result: result[t.y > 0],
    "filtering the table": lambda t, result: t[result > 0.5],
    "smoothed again": lambda t, result: t.x - result.nr.savgol(3, 1, spacing=1),
    "as an operand": lambda t, result: t.nr.groupby("k").covariance("y", result),
}

REDUCTIONS = {
    "moments": lambda t, other: t[["x", "y"]].nr.moments(),
    "pearson": lambda t, other: t.x.nr.pearson(other.y),
    "weighted": lambda t, other: t.nr.groupby("k").weighted_mean("x", sigma=other.s),
    "between": lambda t, other: t.nr.ttest("x", between="name"),
    "line": lambda t, other: t.nr.groupby("name").fit_line("t", "x").summary(),
    "ranks": lambda t, other: t.nr.groupby(other.k).spearman("x", "y"),
    "two keys": lambda t, other: t.nr.groupby(["k", "name"]).robust_summary("y"),
    "signed zeros": lambda t, other: t.x.nr.groupby((t.y / 9).round()).robust_summary(),
}

# Each keeps enough rows for any window. Those on t empty whole partitions.
FILTERS = {
    "all": lambda t: t,
    "scattered": lambda t: t[t.s > 0.8],
    "late": lambda t: t[t.t > 18],
    "both ends": lambda t: t[(t.t < 6) | (t.t > 28)],
}

# Nearby and equal cuts give one-row and empty partitions.
cuts = st.lists(st.sampled_from([0, 1, 2, 11, 12, 13, 15, 24, ROWS - 1, ROWS]), max_size=5)


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def draw_tables(data, source, folder):
    """A lazy table, another with the same rows, and those rows in memory."""
    ends = sorted(data.draw(cuts))
    keep = FILTERS[data.draw(st.sampled_from(list(FILTERS)))]
    files = ["csv", "parquet"]
    other_source = data.draw(st.sampled_from(files if source in files else [source]))
    table = SOURCES[source](ends, Path(folder, "table"))
    other = SOURCES[other_source](ends, Path(folder, "other"))
    return keep(table), keep(other), keep(table.compute())


@pytest.mark.parametrize("use", USES)
@drawn(3)
@given(st.data(), st.sampled_from(list(SOURCES)), st.sampled_from(list(ROW_CALLS)))
def test_a_value_for_each_row(use, data, source, call):
    with tempfile.TemporaryDirectory() as folder:
        table, other, frame = draw_tables(data, source, folder)
        result, expected = ROW_CALLS[call](table, other), ROW_CALLS[call](frame, frame)
        assert result.divisions == table.divisions
        assert_same(USES[use](table, result).compute(), USES[use](frame, expected))


@pytest.mark.parametrize("call", ROW_CALLS)
@drawn(2)
@given(st.data(), st.sampled_from(list(SOURCES)))
def test_some_partitions_of_a_result(call, data, source):
    with tempfile.TemporaryDirectory() as folder:
        table, other, frame = draw_tables(data, source, folder)
        chosen = data.draw(st.integers(0, table.npartitions - 1))
        result = ROW_CALLS[call](table, other)
        own_rows = frame.t.isin(table.partitions[chosen].compute().t)
        assert_same(result.partitions[chosen].compute(), ROW_CALLS[call](frame, frame)[own_rows])


@pytest.mark.parametrize("call", REDUCTIONS)
@drawn(2)
@given(st.data(), st.sampled_from(list(SOURCES)))
def test_reductions(call, data, source):
    with tempfile.TemporaryDirectory() as folder:
        table, other, frame = draw_tables(data, source, folder)
        assert_same(REDUCTIONS[call](table, other).compute(), REDUCTIONS[call](frame, frame))


@pytest.mark.parametrize("source", ["csv", "parquet"])
@pytest.mark.parametrize("call", ["savgol", "grouped", "other errors"])
def test_a_repeated_index_with_empty_and_short_partitions(source, call, tmp_path):
    ends = [2, 12, 12, 13, 24]
    table = SOURCES[source](ends, tmp_path / "table")
    frame = table.compute()
    result = ROW_CALLS[call](table, SOURCES["csv"](ends, tmp_path / "other"))
    expected = ROW_CALLS[call](frame, frame)
    assert_same(table.assign(z=result).compute(), frame.assign(z=expected))
    assert_same((table.y - result).partitions[1:5].compute(), (frame.y - expected).iloc[2:24])
    assert_same(result.tail(3), expected.tail(3))


@pytest.mark.parametrize(
    "arrange", [lambda t: t[t.s > 0.8], lambda t: t.sort_values("y")], ids=["filter", "sort"]
)
def test_a_filter_on_the_result_stays_after_what_chose_the_neighbours(arrange):
    def peaks(table):
        return table[table.x.nr.savgol(5, 2, spacing=1) > 0]

    table = arrange(SOURCES["known"]([11, 24], None))
    assert_same(peaks(table).compute(), peaks(table.compute()))


def test_partitions_whose_rows_arrow_numbers_anew(tmp_path):
    SOURCES["parquet"]([2, 12, 13, 20, 24], tmp_path / "table")
    table = dd.read_parquet(tmp_path / "table", filesystem="arrow")
    frame = table.compute()
    some = table.assign(z=table.x.nr.savgol(5, spacing=1)).partitions[1:5].compute()
    expected = frame.assign(z=frame.x.nr.savgol(5, spacing=1)).set_index("t").z
    assert_same(some.set_index("t").z, expected[expected.index.isin(some.t)])
