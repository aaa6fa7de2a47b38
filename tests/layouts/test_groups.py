"""The grouped view takes what the container's own groupby takes."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from xarray.groupers import BinGrouper, TimeResampler, UniqueGrouper

import nrstats_accessors as nr
from nrstats_accessors.engine.cuts import Groups

pytestmark = pytest.mark.filterwarnings("ignore:.*too few points:nrstats_accessors.DataWarning")


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    days = pd.to_datetime("2020-01-01") + pd.to_timedelta(rng.choice([0, 3, 40, 100], 60), "D")
    return pd.DataFrame(
        {
            "y": rng.normal(size=60),
            "dense": rng.integers(-2, 3, 60).astype("i1"),
            "sparse": rng.choice([-(10**15), 7, 10**15], 60),
            "text": rng.choice(np.array(["b", "a", None]), 60),
            "real": rng.choice([0.5, -1, np.nan], 60),
            "flag": rng.random(60) < 0.5,
            "nullable": pd.array(rng.choice(np.array([3, 1, None]), 60), "Int64"),
            "kind": pd.Categorical(rng.choice(np.array(["x", "z", None]), 60), list("zyx")),
            "day": days,
        },
        pd.MultiIndex.from_arrays([rng.integers(3, size=60), days[::-1]], names=["site", "date"]),
    )


def assert_like_pandas(ours, theirs):
    expected = theirs.agg(["count", "mean", "var"]).rename(columns={"count": "n"})
    pd.testing.assert_frame_equal(ours[["n", "mean", "var"]], expected)


@pytest.mark.parametrize(
    "by",
    [
        "dense",
        "sparse",
        "text",
        "real",
        "flag",
        "nullable",
        "kind",
        "day",
        "site",
        ["dense"],
        ["text", "kind"],
        ["site", "real"],
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "options", [{}, {"sort": False}, {"dropna": False}, {"observed": False}], ids=str
)
def test_named_keys(frame, by, options):
    ours = frame.nr.groupby(by, **options).moments("y")
    assert_like_pandas(ours, frame.groupby(by, **{"observed": True} | options).y)


@pytest.mark.parametrize(
    "keys",
    [
        lambda f: {"level": 0},
        lambda f: {"level": ["date", "site"]},
        lambda f: {"by": f.dense.to_numpy()},
        lambda f: {"by": f.dense.tolist()},
        lambda f: {"by": [f.flag, "text"]},
        lambda f: {"by": lambda label: label[0] > 0},
        lambda f: {"by": pd.Grouper(key="day", freq="MS")},
        lambda f: {"by": pd.Grouper(level="date", freq="MS")},
        lambda f: {"by": ["flag", pd.Grouper(key="day", freq="MS")]},
    ],
)
def test_other_keys(frame, keys):
    assert_like_pandas(frame.nr.groupby(**keys(frame)).moments("y"), frame.groupby(**keys(frame)).y)


def test_a_series_key_is_aligned(frame):
    frame = frame.reset_index()
    assert_like_pandas(
        frame.y.nr.groupby(frame.dense[:9:-1]).moments(), frame.y.groupby(frame.dense[:9:-1])
    )


def test_many_rows_in_many_groups():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"key": rng.integers(10**5, size=600_000), "y": rng.normal(size=600_000)})
    assert_like_pandas(frame.nr.groupby("key").moments("y"), frame.groupby("key").y)


def test_groups_gathered_by_column_equal_those_gathered_by_block():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"y": rng.normal(size=300_000), "side": rng.random(300_000) < 0.5})
    grouped = frame.nr.groupby(np.where(frame.y > 3, np.nan, rng.integers(999, size=300_000)))
    for named, every in [
        (grouped.ttest("y", between="side"), grouped.ttest(between="side")),
        (grouped.weighted_mean("y", sigma=2), grouped.weighted_mean(sigma=2)),
    ]:
        pd.testing.assert_frame_equal(named, every.xs("y", level=-1), rtol=1e-12)


def test_no_rows(frame):
    assert frame[:0].nr.groupby("dense").spearman("y", "real").shape == (0, 6)


def test_keys_are_not_data(frame):
    for key in ("dense", frame.dense):
        result = frame[["dense", "y"]].nr.groupby(key).moments()
        assert result.index.unique(-1).tolist() == ["y"]


def test_missing_group_key():
    key = pd.Categorical(["a", "a", None, None])
    assert pd.Series([1, 3, 10, 30]).nr.groupby(key, dropna=False).moments()["var"].tolist() == [
        2,
        200,
    ]


def test_one_bad_group_warns_once_and_spoils_no_other():
    frame = pd.DataFrame(
        {"key": np.repeat(range(5), 4), "x": [1.0, 2, 3, 5] * 5, "y": [1.0, 3, 2, 4] * 5}
    )
    frame.loc[4:7, "y"], frame.loc[8, "x"], frame.loc[12:15, "x"] = 0.1, np.inf, np.nan
    with pytest.warns(nr.DataWarning) as caught:
        result = frame.nr.groupby("key").pearson("x", "y")
    assert [str(warning.message) for warning in caught] == [
        "Pearson correlation: infinite values in 1 of 5 problems; no variation in 1 of 5 problems."
    ]
    assert result.r.isna().tolist() == [False, True, True, True, False]
    assert result.r[0] == result.r[4] == frame[:4].nr.pearson("x", "y").r


def test_a_second_sample_is_cut_alike_or_taken_whole():
    first = pd.Series(np.arange(8.0) ** 2)
    grouped = first.nr.groupby([0, 1] * 4)
    assert grouped.ttest(first + 1).n2.tolist() == [4, 4]
    assert grouped.ttest([1, 5, 6]).n2.tolist() == [3, 3]
    with pytest.raises(ValueError, match="only some labels"):
        grouped.ttest(first[2:])


def test_unknown_key(frame):
    with pytest.raises(KeyError, match="Did you mean 'dense'"):
        frame.nr.groupby("Dense")


@pytest.fixture
def grid():
    rng = np.random.default_rng(2)
    coords = {"time": pd.date_range("2000", periods=40, freq="45D"), "lat": np.arange(6.0)}
    array = xr.DataArray(rng.normal(size=(40, 6, 3)), coords, ("time", "lat", "lon"))
    region = xr.DataArray(rng.choice([1, 2, np.nan], (6, 3)), dims=("lat", "lon"))
    return array.assign_coords(region=region, run=("time", rng.choice(["b", "a"], 40)))


@pytest.mark.parametrize(
    "keys",
    [
        lambda g: {"group": "time.month"},
        lambda g: {"group": "time.season"},
        lambda g: {"group": "run"},
        lambda g: {"group": "region"},
        lambda g: {"group": g.time.dt.year},
        lambda g: {"group": ["run", "time.year"]},
        lambda g: {"lat": BinGrouper([0, 2, 4, 4.5, 9])},
        lambda g: {"time": TimeResampler("YS")},
        lambda g: {"run": UniqueGrouper()},
    ],
)
def test_xarray_keys(grid, keys):
    arguments = keys(grid)
    ours = grid.nr.groupby(arguments.pop("group", None), **arguments).moments()["mean"]
    expected = grid.groupby(**keys(grid)).mean()
    xr.testing.assert_allclose(
        ours.transpose(*expected.dims).reset_coords(drop=True), expected.reset_coords(drop=True)
    )


def test_xarray_groups_may_reduce_more_dimensions(grid):
    ours = grid.nr.groupby("run").moments(["time", "lon"])["mean"]
    xr.testing.assert_allclose(ours, grid.groupby("run").mean(["time", "lon"]))
    with pytest.raises(ValueError, match="runs along 'time'"):
        grid.nr.groupby("run").moments("lat")


def test_keys_that_share_a_name_or_have_none(grid):
    north, outer = grid.lat > 2, abs(grid.lat - 2.5) > 2
    result = grid.nr.groupby([north, outer]).moments(["lat", "lon", "time"])
    assert result.n.dims == ("lat", "lat_2")
    assert result.n.values.tolist() == [[240, 120], [240, 120]]
    unnamed = grid.nr.groupby([north.rename(None), outer.rename(None)]).fit_line("lat")
    assert unnamed.n.dims[:2] == ("group", "group_2")


def test_a_code_beyond_the_groups_is_refused_before_any_row_is_placed():
    with pytest.raises(ValueError, match="beyond them"):
        Groups.from_codes(np.array([0, 1, 2**40]), 2)


def test_keys_with_too_many_combinations():
    array = xr.DataArray(np.arange(70_000.0), dims="row")
    with pytest.raises(ValueError, match="max_result_bytes"):
        array.nr.groupby([array.rename(name) for name in "abcd"])


@pytest.mark.skipif(not hasattr(xr.groupers, "SeasonGrouper"), reason="It came in xarray 2025.04")
def test_groups_that_overlap_give_no_value_for_a_row(grid):
    seasons = grid.nr.groupby(time=xr.groupers.SeasonGrouper(["DJFM", "MAMJ"]))
    for call in (
        lambda: seasons.savgol(3, 1),
        lambda: seasons.rolling(time=2),
        lambda: seasons.fit_line().residuals,
        seasons.adjust_pvalues,
    ):
        with pytest.raises(TypeError, match="overlap"):
            call()
    chunked = grid.chunk(time=7).nr.groupby(time=xr.groupers.SeasonGrouper(["DJFM", "MAMJ"]))
    xr.testing.assert_allclose(chunked.moments().compute(), seasons.moments())


@pytest.mark.parametrize("key", ["site", ("site", ""), ["site"], [("site", ""), ("run", "first")]])
def test_a_key_among_columns_of_several_levels_is_not_data(key):
    columns = pd.MultiIndex.from_tuples([("site", ""), ("run", "first"), ("y", "a"), ("y", "b")])
    table = pd.DataFrame(np.c_[[0, 1] * 4, [0] * 8, np.arange(8), np.arange(8) ** 2], None, columns)
    with warnings.catch_warnings(action="ignore"):
        theirs = table.groupby(key).mean()
        ours = table.nr.groupby(key).moments()["mean"]
    assert ours.tolist() == theirs.to_numpy().ravel().tolist()
    assert table.nr.groupby(key).savgol(3, 1).columns.equals(theirs.columns)


@pytest.mark.parametrize(
    "view",
    [lambda t: t.nr.groupby("k"), lambda t: t.nr.rolling("2D", on="t")],
    ids=["groups", "on"],
)
@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.drop([0, 1], inplace=True),
        lambda t: t.sort_values("y", ascending=False, inplace=True, ignore_index=True),
    ],
    ids=["dropped", "sorted"],
)
@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_a_view_that_outlives_its_rows(view, change):
    table = pd.DataFrame(
        {"k": [0, 0, 1, 1], "y": [1, 2, 4, 8], "t": pd.date_range("2030", None, 4)}
    )
    made = view(table)
    table["z"] = 2 * table.y
    assert made.moments("z")["mean"].iloc[-1] == 12
    change(table)
    with pytest.raises(ValueError, match="rows have changed"):
        made.moments("y")


def test_a_key_that_is_wholly_missing(frame, grid):
    with pytest.warns(nr.DataWarning, match="No row lies in any group"):
        assert frame.assign(real=np.nan).nr.groupby(["dense", "real"]).moments("y").empty
    with pytest.warns(nr.DataWarning, match="No row lies in any group"):
        grid.nr.groupby(grid.region * np.nan)


def test_periods_of_a_column_imply_its_dates_as_x():
    table = pd.DataFrame(
        {"t": pd.date_range("2030", periods=8, freq="2D"), "v": 6.0 * np.arange(8)}
    )
    np.testing.assert_allclose(table.nr.resample("8D", on="t").fit_line(y="v").params.slope, 3)
    np.testing.assert_allclose(table.nr.resample("8D", on="t").savgol(3, 1, deriv=1).v, 3)
    with pytest.warns(nr.DataWarning, match="x is the number of the row, not 't'"):
        table.nr.groupby(pd.Grouper(key="t", freq="8D")).fit_line(y="v")
    panel = table.assign(site=0).set_index(["site", "t"]).v
    by_period = panel.nr.groupby(["site", pd.Grouper(level="t", freq="8D")])
    np.testing.assert_allclose(by_period.fit_line().params.slope, 3)


def test_chunking_leaves_a_key_in_memory_usable(grid):
    lazy = grid.chunk(time=9).nr.groupby("run").moments()
    xr.testing.assert_allclose(lazy.compute(), grid.nr.groupby("run").moments())


@pytest.mark.parametrize("rule", ["Y", "Q"])
@pytest.mark.filterwarnings("ignore:Resampling with a PeriodIndex")
def test_periods_are_resampled_by_their_own_names(rule):
    series = pd.Series(np.arange(30.0), pd.period_range("2020-01", periods=30, freq="M"))
    expected = series.resample(rule).mean()
    pd.testing.assert_series_equal(
        series.nr.resample(rule).moments()["mean"], expected.rename("mean")
    )


def test_the_dates_of_a_resample_are_its_x_whatever_they_are_called():
    dates, values = pd.date_range("2030-01-01", periods=20, freq="3D"), np.arange(20.0)
    index = pd.MultiIndex.from_arrays([dates, range(20)], names=[None, "k"])
    for view in (
        pd.DataFrame({0: dates, 1: values}).nr.resample("MS", on=0),
        pd.Series(values, index).nr.resample("MS", level=0),
    ):
        assert view.mann_kendall()["slope"].tolist() == pytest.approx([1 / 3, 1 / 3])
        assert view.fit_line().params["slope"].tolist() == pytest.approx([1 / 3, 1 / 3])
