"""Any method, on any container, in any view, gives the single-Series answer to each problem."""

import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from nrstats_accessors.engine.cuts import Groups
from nrstats_accessors.layouts.bootstrap import Bootstrap
from tests.laziness import lazily
from tests.methods import METHODS, ROWS, example_frame

pytestmark = pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")

FRAMES = [example_frame(seed) for seed in range(2)]
KEY = FRAMES[0]["key"]
GROUPS = [np.flatnonzero(key == KEY) for key in range(3)]
WINDOW, MIN_PERIODS, RESAMPLES, SEED = 14, 9, 3, 7
CELLS = 16  # Enough for the time-first routes; the cells repeat the two frames.


def windows(rows):
    return [rows[max(end - WINDOW, 0) : end] for end in range(1, len(rows) + 1)]


def resamples(groups, labels):
    cut = Bootstrap.of(RESAMPLES, SEED, None).cut(groups, labels)
    rows, bounds = cut.take(slice(0, cut.count))
    return np.split(rows, bounds[1:-1])


SEGMENTS = {
    "whole": lambda: [np.arange(ROWS)],
    "groupby": lambda: GROUPS,
    "rolling": lambda: windows(np.arange(ROWS)),
    "groupby.rolling": lambda: [window for rows in GROUPS for window in windows(rows)],
    "bootstrap": lambda: resamples(Groups.single(ROWS), None),
    "groupby.bootstrap": lambda: resamples(Groups.from_codes(KEY.values, 3), pd.Index(range(3))),
}


def viewed(container, view):
    accessor = container.nr
    if "groupby" in view:
        accessor = accessor.groupby(KEY if isinstance(container, pd.Series) else "key")
    if "rolling" in view:
        on_pandas = isinstance(container, pd.Series | pd.DataFrame)
        window = WINDOW if on_pandas else {"time": WINDOW}
        accessor = accessor.rolling(window, min_periods=MIN_PERIODS)
    if "bootstrap" in view:
        accessor = accessor.bootstrap(RESAMPLES, seed=SEED)
    return accessor


def table(method):
    """Both subjects, as "a" and "b", with the key and the method's other operands."""
    frame = FRAMES[0][["key", *method.operands.values()]]
    return frame.assign(a=FRAMES[0][method.column], b=FRAMES[1][method.column])


def grid(method):
    values = np.tile(table(method)[["a", "b"]].to_numpy(), CELLS // 2)
    coords = {"time": KEY.index, "key": ("time", KEY.values)}
    return xr.DataArray(np.ascontiguousarray(values), coords, ("time", "cell"))


def by_name(column):
    return column


def as_array(column):
    return xr.DataArray(FRAMES[0][column])


def on_series(method, view):
    return method.call(viewed(table(method)["a"], view), FRAMES[0].get)


def on_named_column(method, view):
    return method.call(viewed(table(method), view), by_name, "a")


def on_every_column(method, view):
    frame = table(method)
    return method.call(
        viewed(frame if "groupby" in view else frame.drop(columns="key"), view), by_name
    )


def on_grid(method, view):
    return method.call(viewed(grid(method), view), as_array, dim="time")


def on_time_last_grid(method, view):
    array = grid(method)[:, :2].T
    return method.call(viewed(array.copy(data=array.values.copy()), view), as_array, dim="time")


def on_named_variable(method, view):
    return method.call(viewed(table(method).to_xarray(), view), by_name, "a", dim="time")


def on_every_variable(method, view):
    dataset = table(method).to_xarray().set_coords("key")
    return method.call(viewed(dataset, view), by_name, dim="time")


def on_dask_grid(method, view):
    lazy = (
        grid(method)[:, :4].chunk(time=(20, 1, 12, 15), cell=3).assign_coords(key=as_array("key"))
    )
    return lazily(lambda: method.call(viewed(lazy, view), as_array, dim="time"))


CONTAINERS = [
    on_series,
    on_named_column,
    on_every_column,
    on_grid,
    on_time_last_grid,
    on_named_variable,
    on_every_variable,
    on_dask_grid,
]


def applies(method, container):
    if container in (on_named_column, on_named_variable):
        return method.subject is not None
    return method.every_column or container not in (on_every_column, on_every_variable)


def fields_of(result, method):
    """Each field of a plain single-Series result as a flat array."""
    if method.per_row and isinstance(result, pd.Series):
        return {None: result.to_numpy()}
    return {name: np.atleast_1d(result[name]) for name in result.keys()}  # noqa: SIM118


@functools.cache
def expected(row, view, lane):
    """For each segment, the plain method's fields on those rows; None for an unfilled window."""
    method, frame, answers = METHODS[row], FRAMES[lane], []
    for rows in SEGMENTS[view]():
        part = frame.iloc[rows]
        pairs = "paired" in method.options or method.name in ("chisquare_2samp", "signedrank")
        paired = [c for a, c in method.operands.items() if a != "second" or pairs]
        separate = [c for c in method.operands.values() if c not in paired]
        usable = [len(part[[method.column, *paired]].dropna()), *part[separate].count()]
        if "rolling" in view and min(usable) < MIN_PERIODS:
            answers.append(None)
        else:
            answers.append(fields_of(method.call(part[method.column].nr, part.get), method))
    return answers


def by_segment_and_lane(result, name, view, lanes):
    """One field of any result as (segment, lane, whatever else)."""
    count = len(SEGMENTS[view]())
    if isinstance(result, pd.Series | pd.DataFrame):
        return np.asarray(result[name], float).reshape(count, lanes, -1)
    leading = [d for d in ("key", "resample", "time", "cell", "variable") if d in result[name].dims]
    values = result[name].transpose(*leading, ...).values.astype(float).reshape(count, lanes, -1)
    return values[np.concatenate(GROUPS)] if view == "groupby.rolling" else values


def lane_count(result, container):
    if container in (on_every_column, on_every_variable):
        return 2
    return getattr(result, "sizes", {}).get("cell", 1)


def cases(per_row):
    return [
        pytest.param(row, container, id=f"{method}-{container.__name__}")
        for row, method in enumerate(METHODS)
        for container in CONTAINERS
        if method.per_row == per_row and applies(method, container)
    ]


def in_views(pairs):
    """Each method meets every container whole, and every other view on a third of them."""
    return [
        pytest.param(*pair.values, view, id=f"{pair.id}-{view}")
        for pair in pairs
        for place, view in enumerate(SEGMENTS)
        if not place or (pair.values[0] + CONTAINERS.index(pair.values[1]) + place) % 3 == 0
        if view in ("whole", "groupby") or not METHODS[pair.values[0]].has_subjects
    ]


@pytest.mark.parametrize(("row", "container", "view"), in_views(cases(per_row=False)))
def test_statistic(row, container, view):
    method = METHODS[row]
    if method.in_time and "bootstrap" in view:
        with pytest.raises(TypeError, match="breaks up the series"):
            container(method, view)
        return
    if (
        method.in_time and view == "groupby.rolling"
    ):  # The usual step is the group's, not a window's.
        found, plain = container(method, view), on_series(method, view)
        assert by_segment_and_lane(found, "n_eff", view, lane_count(found, container))[
            :, 0, 0
        ] == pytest.approx(plain.n_eff.to_numpy(), nan_ok=True)
        return
    result = container(method, view)
    lanes = lane_count(result, container)
    for name in expected(row, "whole", 0)[0]:
        got = by_segment_and_lane(result, name, view, lanes)
        for lane in range(lanes):
            answers = expected(row, view, lane % 2)
            filled = np.array([answer is not None for answer in answers])
            wanted = [answer[name] for answer in answers if answer is not None]
            np.testing.assert_allclose(
                np.broadcast_to(got[filled, lane], np.shape(wanted)),
                wanted,
                rtol=method.rtol,
                atol=method.rtol * 1e-3,
                err_msg=name,
            )
            if name not in ("n", "n1", "n2", "bin_left", "bin_right"):
                assert not np.nan_to_num(got[~filled, lane]).any(), name


@pytest.mark.parametrize("method", [m for m in METHODS if not m.per_row], ids=str)
def test_apply_and_map_give_the_grouped_table(method):
    frame = table(method)
    applied = frame.groupby("key")[list(frame.columns[1:])].apply(
        lambda group: method.call(group.nr, by_name, "a")
    )
    grouped = on_named_column(method, "groupby")
    pd.testing.assert_frame_equal(grouped, applied, check_dtype=False, rtol=method.rtol)

    dataset = frame.to_xarray()
    mapped = dataset.groupby("key").map(lambda g: method.call(g.nr, by_name, "a", dim="time"))
    xr.testing.assert_allclose(on_named_variable(method, "groupby"), mapped, rtol=method.rtol)


def row_values(result, name, lane, container):
    if container in (on_every_column, on_every_variable):
        column = "ab"[lane]
        if name is None:
            return result[column]
        return (
            result[name][column]
            if container is on_every_column
            else result[name].sel(variable=column)
        )
    values = result if name is None else result[name]
    return values.isel(cell=lane) if "cell" in getattr(values, "dims", ()) else values


@pytest.mark.parametrize("view", ["whole", "groupby"])
@pytest.mark.parametrize(("row", "container"), cases(per_row=True))
def test_filter(row, container, view):
    method = METHODS[row]
    result = container(method, view)
    for lane in range(lane_count(result, container)):
        for rows, answer in zip(SEGMENTS[view](), expected(row, view, lane % 2), strict=True):
            for name, wanted in answer.items():
                got = np.asarray(row_values(result, name, lane, container))[rows]
                np.testing.assert_allclose(got, wanted, rtol=method.rtol, atol=method.rtol * 1e-3)


@pytest.mark.parametrize("view", ["rolling", "groupby.bootstrap"])
@pytest.mark.parametrize(("row", "container"), cases(per_row=True))
def test_filter_has_no_meaning_where_rows_repeat(row, container, view):
    with pytest.raises(TypeError, match="one value for each row"):
        container(METHODS[row], view)
