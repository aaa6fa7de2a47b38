"""The shapes that data come in, each of which makes a race of any method and its peer.

Where a user would loop, the peer loops over the first few problems, and its time is scaled up.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from tests.benchmarks.timing import Race, seconds_for

GROUPS, GROUP_ROWS = 10**4, 100
WINDOWS = 2000  # Where the peer must loop over them.
SECONDS_PER_LOOP = 0.03
_MOST_VALUES_FOR_PEER = 2 * 10**6


@functools.lru_cache(maxsize=12)
def column(name, rows, lanes=None):
    """As that of the tests' example table, but of any size and without gaps."""
    rng, shape = np.random.default_rng(list(name.encode())), (rows, lanes or 1)
    values = {
        "value": lambda: 1 + 0.5 * column("other", rows)[:, None] + rng.standard_normal(shape),
        "other": lambda: rng.standard_normal(shape),
        "count": lambda: rng.poisson(8, shape),
        "kind": lambda: rng.integers(3, size=shape),
        "success": lambda: rng.integers(2, size=shape),
        "position": lambda: np.cumsum(rng.uniform(0.05, 0.15, shape), axis=0),
        "sigma": lambda: rng.uniform(0.5, 1.5, shape),
        "label": lambda: rng.integers(2, size=shape),
        "arm": lambda: rng.integers(3, size=shape),
    }[name.removeprefix("other_")]()
    values = values.astype(int if name in ("label", "arm") else float)
    return values if lanes else values[:, 0]


def table_for(method, rows):
    return pd.DataFrame({method.column: column(method.column, rows), **_operands(method, rows)})


def _operands(method, rows):
    if method.has_subjects:
        who, arm = np.divmod(np.arange(rows), 4)
        return {"arm": arm, "who": who}
    return {name: column(name, rows) for name in method.operands.values()}


def grid_for(method, cells=10**4, time_last=False, missing=0.0, rows=1000):
    values = column(method.column, rows, cells).reshape(rows, -1, 100)
    if missing:
        values = np.where(np.random.default_rng(0).random(values.shape) < missing, np.nan, values)
    array = xr.DataArray(values, {"time": np.arange(rows)}, ("time", "lat", "lon"))
    if time_last:
        array = array.transpose(..., "time")
        array = array.copy(data=np.ascontiguousarray(array))
    operands = {name: ("time", values) for name, values in _operands(method, rows).items()}
    return xr.Dataset({method.column: array, **operands})


def ours(method, accessor, find, subject=None, **more):
    """Our answer for just the peer's fields."""
    more |= method.peer.options
    if method.is_fit:
        return {"params": method.result(accessor, find, subject, **more).params}
    fields = {"fields": method.peer.fields} if method.peer.fields else {}
    return method.result(accessor, find, subject, **fields, **more)


def ours_on_table(method, table, view=lambda accessor: accessor):
    if method.subject is None:
        return ours(method, view(table[method.column].nr), table.get)
    return ours(method, view(table.nr), lambda name: name, method.column)


def peer_on_table(method, table):
    operands = {role: table[name].to_numpy() for role, name in method.operands.items()}
    return method.peer.call(table[method.column].to_numpy(), **operands)


def race(method, our_call, peer_call, arrange=np.asarray, **repeats):
    """`arrange` puts one of our fields in the peer's order. The peer may stop short."""

    def compared(found, theirs):
        fields = [found[name] for name in method.peer.fields] or [found]
        for own, other in zip(fields, theirs, strict=True):
            other = np.asarray(other, float).ravel()
            yield np.ravel(arrange(own))[: other.size], other

    return Race(our_call, peer_call, compared, rtol=method.peer.rtol, **repeats)


def _looped(answer, count):
    """A call that answers the first few of so many problems, and how many times more there are."""
    answer(0)
    few = int(np.clip(SECONDS_PER_LOOP / seconds_for(lambda: answer(0)), 1, count))
    return lambda: list(zip(*map(answer, range(few)), strict=True)), count / few


def on_lanes(method, values, operands, gappy=False):
    """The peer on a (row, lane) array, which it cannot take at once if there are gaps."""
    peer, (rows, lanes) = method.peer, values.shape
    if peer.vectorised and not gappy:
        part = values[:, : _MOST_VALUES_FOR_PEER // rows]
        part = part.copy(order="K")
        columns = {role: v.reshape(rows, -1)[:, : part.shape[1]] for role, v in operands.items()}
        turn = np.transpose if method.per_row else np.asarray
        return lambda: list(map(turn, peer.call(part, **columns))), lanes / part.shape[1]

    def answer(lane):
        own = {role: v if v.ndim == 1 else v[:, lane] for role, v in operands.items()}
        if not gappy:
            return peer.call(values[:, lane], **own)
        kept = ~np.isnan(values[:, lane])
        independent = "second" in own and method.name != "signedrank"
        if "paired" in method.options or not independent:
            own = {role: v[kept] for role, v in own.items()}
        return peer.call(values[kept, lane], **own)

    return _looped(answer, lanes)


def operands_of(method, table):
    return {role: np.asarray(table[name]) for role, name in method.operands.items()}


def one_series(method, rows):
    table = table_for(method, min(rows, method.peer.most_rows))
    return race(method, lambda: ours_on_table(method, table), lambda: peer_on_table(method, table))


def wide_table(method):
    others, wide = table_for(method, 100), pd.DataFrame(column(method.column, 100, 20_000))
    peer, repeats = on_lanes(method, wide.to_numpy(), operands_of(method, others))
    arrange = np.transpose if method.per_row else np.asarray
    return race(
        method, lambda: ours(method, wide.nr, others.get), peer, arrange, peer_repeats=repeats
    )


def _groups(method, count):
    rows = count * GROUP_ROWS
    return table_for(method, rows).assign(key=np.random.default_rng(3).permutation(rows) % count)


def _applied(table, function):
    return table.groupby("key")[list(table.columns[:-1])].apply(function)


def _applied_peer(method, table):
    return list(zip(*_applied(table, functools.partial(peer_on_table, method)), strict=True))


def _first_groups(method, table):
    """As many as the peer can loop over in a moment."""
    first = table[table.key == 0]
    _, share = _looped(lambda _: peer_on_table(method, first), GROUPS)
    count = max(round(GROUPS / share), 3)
    return table[table.key < count], GROUPS / count


def grouped_view(method):
    table = _groups(method, GROUPS)
    if method.per_row:  # Each group's rows are then evenly spaced.
        table = table.sort_values("key", kind="stable", ignore_index=True)

    def our_call():
        return ours_on_table(method, table, lambda accessor: accessor.groupby(table.key))

    if method.peer.groups:
        return race(method, our_call, lambda: method.peer.groups(table.groupby("key")))
    part, repeats = _first_groups(method, table)
    return race(method, our_call, lambda: _applied_peer(method, part), peer_repeats=repeats)


def grouped_apply(method):
    part, repeats = _first_groups(method, _groups(method, GROUPS))
    part = part.sort_values("key", kind="stable", ignore_index=True)

    def answer(group):
        found = ours_on_table(method, group)
        return [found[name] for name in method.peer.fields] or [found]

    def our_call():
        found = list(zip(*_applied(part, answer), strict=True))
        return dict(zip(method.peer.fields, found, strict=False)) or found[0]

    both = {"our_repeats": repeats, "peer_repeats": repeats}
    return race(method, our_call, lambda: _applied_peer(method, part), **both)


def windows(method, length):
    table = table_for(method, 10**6 if method.peer.windows else length + WINDOWS)
    rows, operands = len(table), operands_of(method, table)

    def our_call():
        return ours_on_table(method, table, lambda accessor: accessor.rolling(length))

    if method.peer.windows:
        return race(method, our_call, lambda: method.peer.windows(table, length))

    def each(values):
        return sliding_window_view(values, length).T

    columns = {role: each(values) for role, values in operands.items()}
    values = each(table[method.column].to_numpy())
    if operands.keys() <= {"second", "y"} and method.name != "covariance":
        peer, repeats = on_lanes(method, values, columns)
    else:  # No peer takes levels, weights or an x that differ from column to column.
        peer, repeats = _looped(
            lambda i: method.peer.call(values[:, i], **{r: c[:, i] for r, c in columns.items()}),
            values.shape[1],
        )

    def full_windows(found):
        return np.reshape(found.to_numpy(), (rows, -1))[length - 1 :]

    return race(method, our_call, peer, full_windows, peer_repeats=repeats)


def grid(method, **options):
    data = grid_for(method, **options)
    array, gappy = data[method.column], "missing" in options

    def our_call():
        return ours(method, array.nr, data.get, dim="time")

    if method.peer.grid:
        return race(method, our_call, lambda: method.peer.grid(data))
    # No peer filters across gaps, so it gets the same grid without them.
    given = grid_for(method, **options | {"missing": 0})[method.column] if method.per_row else array
    values = given.transpose("time", ...).values.reshape(given.sizes["time"], -1)
    peer, repeats = on_lanes(method, values, operands_of(method, data), gappy and given is array)
    found = race(
        method, our_call, peer, lambda v: v.transpose("lat", "lon", ...), peer_repeats=repeats
    )
    if gappy and method.per_row:
        found.compared = lambda own, _: [(own[{"lat": 0, "lon": 0}], _one_cell(method, data))]
    return found


def _one_cell(method, data):
    table = data.isel(lat=0, lon=0).to_dataframe()
    return ours_on_table(method, table)


def floor():
    """What labels may cost, however quick the peer is: one `linregress` on 100 points."""
    table = pd.DataFrame({"x": column("other", 100), "y": column("value", 100)})
    return lambda: stats.linregress(table.x, table.y)


def _applied_floor():
    table = pd.DataFrame({"x": column("other", 2000), "y": column("value", 2000)})
    table["key"] = np.arange(len(table)) // GROUP_ROWS
    return lambda: _applied(table, lambda group: stats.linregress(group.x, group.y))


@dataclass(frozen=True)
class Shape:
    """Our side may always take as long as so many `floor_repeats` of the `floor`."""

    name: str
    race: Callable
    applies: Callable = lambda method: True
    floor: Callable = floor
    floor_repeats: float = 1


def _of(name, race, *more, **options):
    return Shape(name, functools.partial(race, **options), *more)


def _has_windows(method):
    return not method.per_row


SHAPES = [
    _of("100 rows", one_series, rows=100),
    _of("10⁶ rows", one_series, lambda method: math.isinf(method.peer.most_rows), rows=10**6),
    Shape("20,000 columns", wide_table, lambda method: method.every_column),
    Shape("10⁴ groups", grouped_view),
    Shape("10⁴ groups by `apply`", grouped_apply, floor=_applied_floor, floor_repeats=GROUPS / 20),
    _of("windows of 100", windows, _has_windows, length=100),
    _of("windows of 2000", windows, _has_windows, length=2000),
    _of("grid", grid),
    _of("grid, time last", grid, time_last=True),
    _of("grid with gaps", grid, missing=0.05),
    _of("grid with gaps, time last", grid, missing=0.05, time_last=True),
]
