"""Drawn keys, windows and joins: `n` and `mean` are the container's own, or the call is refused."""

import os
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, reject, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from xarray import groupers

import nrstats_accessors  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")
drawn = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("EXAMPLES", 80)),
    suppress_health_check=list(HealthCheck),
)

RANDOMS = st.integers(0, 2**32 - 1).map(np.random.default_rng)
START = pd.Timestamp("2020-01-01")


def by_container(call):
    """What the container cannot do has no right answer to compare with."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return call()
    except Exception:
        reject()


def with_gaps(rng, shape):
    return np.where(rng.random(shape) < 0.15, np.nan, rng.normal(size=shape))


@st.composite
def tables(draw):
    rng, rows = draw(RANDOMS), draw(st.integers(1, 25))
    days = START + pd.to_timedelta(rng.integers(0, 120, rows), "D")
    days = draw(st.sampled_from([days, days.sort_values(), days.sort_values(ascending=False)]))
    table = pd.DataFrame(
        {
            "y": with_gaps(rng, rows),
            "whole": rng.integers(-1, 2, rows),
            "text": rng.choice(np.array(["b", "a", None]), rows),
            "real": rng.choice([0.5, -1, np.nan], rows),
            "kind": pd.Categorical(rng.choice(np.array(["x", "z", None]), rows), list("zyx")),
            "day": days,
            "gappy day": days.where(rng.random(rows) < 0.8),
        }
    )
    site = pd.Index(rng.integers(2, size=rows), name="site")
    indexes = [table.index, site, pd.MultiIndex.from_arrays([site, days.rename("date")])]
    return table.set_axis(draw(st.sampled_from([*indexes, days.rename("date")])))


PANDAS_KEYS = {
    **{
        name: lambda t, name=name: name for name in ("whole", "text", "real", "kind", "day", "site")
    },
    "array": lambda t: t.whole.to_numpy() % 2,
    "unnamed": lambda t: (t.real > 0).rename(None),
    "namesake": lambda t: t.whole > 0,
    "other namesake": lambda t: t.whole < 0,
    "categories": lambda t: pd.cut(t.y, [-9, -1, 0, 0.001, 9]).array,
    "function": lambda t: lambda label: len(str(label)) % 2,
    "months": lambda t: pd.Grouper(key="day", freq="MS"),
    "gappy months": lambda t: pd.Grouper(key="gappy day", freq="ME"),
    "weeks of a level": lambda t: pd.Grouper(level="date", freq="3W", closed="left"),
    "plain grouper": lambda t: pd.Grouper(key="text"),
    "sorting grouper": lambda t: pd.Grouper(key="real", sort=True),
}
KEY_LISTS = st.lists(st.sampled_from(list(PANDAS_KEYS)), min_size=1, max_size=3, unique=True)
OPTIONS = st.fixed_dictionaries(dict.fromkeys(["sort", "dropna", "observed"], st.booleans()))


def keys_of(table, names):
    keys = [PANDAS_KEYS[name](table) for name in names]
    return keys[0] if len(keys) == 1 else keys


def our_groups(table, names, options):
    try:
        return table.nr.groupby(keys_of(table, names), **options)
    except ValueError as refusal:
        assert "no consistent groups" in str(refusal) and "gappy months" in names
        reject()


@drawn
@given(tables(), KEY_LISTS, OPTIONS)
def test_pandas_keys(table, names, options):
    theirs = by_container(
        lambda: table.groupby(keys_of(table, names), **options).y.agg(["count", "mean"])
    )
    ours = our_groups(table, names, options).moments("y")
    pd.testing.assert_index_equal(ours.index, theirs.index, exact=False)
    assert_allclose(ours[["n", "mean"]], theirs, atol=1e-12)


GROUPBY_OBJECTS = {
    "table": lambda grouped: grouped.nr.moments("y"),
    "column": lambda grouped: grouped["y"].nr.moments(),
    "columns": lambda grouped: grouped[["y"]].nr.moments().droplevel(-1),
    "attribute": lambda grouped: grouped.nr.y.moments(),
}


@pytest.mark.parametrize("way", GROUPBY_OBJECTS)
@drawn
@given(tables(), KEY_LISTS, OPTIONS)
def test_pandas_groupby_objects(way, table, names, options):
    def grouped():
        return table.groupby(keys_of(table, names), **options)

    theirs = by_container(lambda: grouped().y.agg(["count", "mean"]))
    try:
        ours = GROUPBY_OBJECTS[way](grouped())
    except ValueError as refusal:
        assert "no consistent groups" in str(refusal) and "gappy months" in names
        reject()
    assert list(map(str, ours.index)) == list(map(str, theirs.index))
    assert_allclose(ours[["n", "mean"]], theirs, atol=1e-12)


WINDOWS = st.fixed_dictionaries(
    {
        "window": st.integers(1, 6) | st.sampled_from(["1D", "36h", "10D", "31D"]),
        "min_periods": st.sampled_from([None, 0, 1]),
        "center": st.booleans(),
        "closed": st.sampled_from([None, "right", "left", "both", "neither"]),
    }
)


@drawn
@given(tables(), WINDOWS, st.sampled_from([None, 1, 2, 5]), st.sampled_from([None, "day"]))
def test_pandas_windows(table, window, step, on):
    table = table[["y", "day"]] if on else table[["y"]]
    theirs = by_container(lambda: table.rolling(**window, on=on).mean().y[::step])
    counts = table.rolling(**window | {"min_periods": 0}, on=on).count().y[::step]
    view = table.nr.rolling(**window, step=step, on=on)
    ours = view.moments("y")
    pd.testing.assert_series_equal(ours["mean"], theirs, check_names=False, check_freq=False)
    assert_array_equal(ours["n"], counts)
    assert_array_equal(view.spearman("y", table.y.round())["n"], counts)
    assert_array_equal(view.robust_summary("y")["n"], counts)


@drawn
@given(tables(), st.sampled_from(list(PANDAS_KEYS)), st.none() | WINDOWS, st.booleans())
def test_pandas_windows_in_groups(table, name, window, sort):
    def in_windows(grouped):
        return grouped.expanding(2) if window is None else grouped.rolling(**window)

    groups = by_container(
        lambda: list(table.groupby(keys_of(table, [name]), sort=sort, observed=True))
    )
    theirs = by_container(lambda: pd.concat([in_windows(rows.y).mean() for _, rows in groups]))
    ours = in_windows(our_groups(table, [name], {"sort": sort})).moments("y")["mean"]
    assert ours.droplevel(0).index.equals(theirs.index)
    assert_allclose(ours, theirs, atol=1e-12)


@drawn
@given(tables(), st.sampled_from(list(PANDAS_KEYS)), st.integers(0, 3))
def test_pandas_exponential_windows_in_groups(table, name, min_periods):
    groups = by_container(lambda: list(table.groupby(keys_of(table, [name]), observed=True)))
    options = {"span": 4, "min_periods": min_periods}
    theirs = by_container(lambda: pd.concat([rows.y.ewm(**options).mean() for _, rows in groups]))
    ours = our_groups(table, [name], {}).ewm(**options).moments("y")["mean"]
    assert ours.droplevel(0).index.equals(theirs.index)
    assert_allclose(ours, theirs, atol=1e-12)


@drawn
@given(
    tables(),
    st.sampled_from(["MS", "ME", "10D", "W", "QE"]),
    st.sampled_from([{}, {"on": "day"}, {"on": "gappy day"}, {"level": "date"}, {"level": 1}]),
    st.sampled_from([{}, {"closed": "right"}, {"label": "right"}, {"origin": "epoch"}]),
)
@pytest.mark.filterwarnings("ignore:The .origin. keyword")
def test_pandas_periods(table, rule, source, options):
    resampled = by_container(
        lambda: table.resample(rule, **source, **options).y.agg(["count", "mean"])
    )
    ours = table.nr.resample(rule, **source, **options)["y"].moments()
    pd.testing.assert_index_equal(ours.index, resampled.index)
    assert_allclose(ours[["n", "mean"]], resampled, atol=1e-12)


@st.composite
def grids(draw):
    rng, steps = draw(RANDOMS), draw(st.integers(2, 30))
    times = pd.date_range(START, periods=steps, freq="40D")
    coords = {"time": times, "lat": rng.permutation(np.arange(-60.0, 61, 30))}
    coords["run"] = "time", rng.choice(["b", "a"], steps)
    coords["level"] = "time", rng.choice([200, 500, 850], steps)
    coords["region"] = ("lat", "lon"), rng.choice([1, 2, np.nan], (5, 2))
    grid = xr.DataArray(with_gaps(rng, (steps, 5, 2)), coords, ("time", "lat", "lon"))
    return grid.transpose(*draw(st.permutations(grid.dims)))


XARRAY_KEYS = {
    **{name: lambda g, name=name: g[name] for name in ("run", "region", "lat", "time.season")},
    "north": lambda g: g.lat > 0,
    "polar": lambda g: abs(g.lat) > 45,
    "unnamed": lambda g: (g.time.dt.month % 2).rename(None),
    "other unnamed": lambda g: (g.region > 1).rename(None),
}


@drawn
@given(grids(), st.lists(st.sampled_from(list(XARRAY_KEYS)), min_size=1, max_size=3, unique=True))
def test_xarray_keys(grid, names):
    keys = [XARRAY_KEYS[name](grid) for name in names]
    named = grid.assign_coords({f"key{k}": key.variable for k, key in enumerate(keys)})
    grouped = by_container(lambda: named.groupby([f"key{k}" for k in range(len(keys))]))
    ours = grid.nr.groupby(keys).moments()
    ours = ours.rename(
        dict(zip(ours["n"].dims, [f"key{k}" for k in range(len(keys))], strict=False))
    )
    assert_like_xarray(ours, grouped)


GROUPERS = {
    "bins": lambda: {"lat": groupers.BinGrouper([-90, -40, -35, 30])},
    "a keyword's name": lambda: {"level": groupers.BinGrouper(2)},
    "unique": lambda: {"run": groupers.UniqueGrouper()},
    "periods": lambda: {"time": groupers.TimeResampler("MS", closed="right")},
    "seasons": lambda: {"time": groupers.SeasonGrouper(["DJF", "JJA"])},
    "overlapping": lambda: {"time": groupers.SeasonGrouper(["DJFM", "MAMJ", "JJAS", "SOND"])},
    "each season": lambda: {"time": groupers.SeasonResampler(["DJF", "MAM", "JJA", "SON"])},
    "two": lambda: {"run": groupers.UniqueGrouper(), "lat": groupers.BinGrouper(2)},
}


@drawn
@given(grids(), st.sampled_from(list(GROUPERS)))
def test_xarray_groupers(grid, name):
    grouped = by_container(lambda: grid.groupby(**GROUPERS[name]()))
    assert_like_xarray(grid.nr.groupby(**GROUPERS[name]()).moments(), grouped)


def assert_like_xarray(ours, grouped):
    mean, count = by_container(lambda: (grouped.mean(), grouped.count().fillna(0)))
    for found, expected in ((ours["mean"], mean), (ours["n"], count)):
        assert set(found.dims) == set(expected.dims)
        places = {d: found.indexes[d].get_indexer(index) for d, index in expected.indexes.items()}
        assert_allclose(found.isel(places).transpose(*expected.dims), expected, atol=1e-12)
    assert ours["n"].sum() == count.sum()


@drawn
@given(grids(), st.integers(1, 6), st.sampled_from([None, 1]), st.booleans(), st.booleans())
def test_xarray_windows(grid, size, min_periods, center, by_dim):
    options = {"min_periods": min_periods, "center": {"time": center} if by_dim else center}
    theirs = by_container(lambda: grid.rolling(time=size, **options).mean())
    xr.testing.assert_allclose(grid.nr.rolling(time=size, **options).moments()["mean"], theirs)
    stepped = grid.nr.rolling(time=size, step=3, **options).moments()["mean"]
    xr.testing.assert_allclose(stepped, theirs.isel(time=slice(None, None, 3)))
    expanding = grid.nr.expanding(dim="time").moments()["mean"]
    xr.testing.assert_allclose(expanding, grid.cumulative("time").mean())
    assert_like_xarray(grid.nr.resample(time="QS").moments(), grid.resample(time="QS"))


@st.composite
def panels(draw):
    """Some rows of a 3 × 3 panel, in any order of rows and of levels, or one level alone."""
    rng, levels = draw(RANDOMS), draw(st.sampled_from(["ab", "ba", "a", "b"]))
    index = pd.MultiIndex.from_product([range(3)] * len(levels), names=list(levels))
    index = index if len(levels) > 1 else index.get_level_values(0)
    rows = draw(st.sampled_from([slice(None), rng.permutation(len(index))[: len(index) * 3 // 4]]))
    return pd.Series(with_gaps(rng, len(index)), index).iloc[rows]


@drawn
@given(panels(), panels(), st.booleans())
def test_joins(first, second, stacked):
    shared = [name for name in first.index.names if name in second.index.names]
    if not shared:
        reject()
    pairs = first.rename("x").reset_index().merge(second.rename("y").reset_index(), on=shared)
    difference = pairs.x - pairs.y
    if stacked and first.index.nlevels == second.index.nlevels:
        first, second = (
            xr.DataArray(s.rename_axis(s.index.names), dims="z") for s in (first, second)
        )
    if pairs.empty:
        with pytest.raises(ValueError, match="shares no labels"):
            first.nr.ttest(second, paired=True)
        return
    ours = first.nr.ttest(second, paired=True)
    assert_allclose(
        [ours["n"], ours["difference"]], [difference.count(), difference.mean()], atol=1e-12
    )
    assert first.nr.fit_line(second).n == difference.count()
