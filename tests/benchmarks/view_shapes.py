"""Every kind of view, on tables, on grids in both orders and on Dask, as shapes for any method.

Where the container's own view has the method, that is the peer. Otherwise a user loops over the
groups, and the peer's time for the first one is scaled up.
"""

import functools

import numpy as np
import pandas as pd

from tests.benchmarks import shapes
from tests.benchmarks.shapes import Shape

_DAYS, _CELLS, _FEW_CELLS, _ROWS = 3650, 2400, 1000, 400_000

# Our accessor and the container spell these alike.
_OF_TABLES = {
    "two keys": lambda own: own.groupby(["key", "side"]),
    "`resample`": lambda own: own.resample("6h"),
    "time spans": lambda own: own.rolling("1h"),
    "`expanding`": lambda own: own.expanding(),
}
_OF_GRIDS = {
    "by month": lambda own: own.groupby("time.month"),
    "by month and regime": lambda own: own.groupby(["time.month", "regime"]),
    "`resample`": lambda own: own.resample(time="MS"),
    "windows of 31": lambda own: own.rolling(time=31),
}
_GROUPS = "two keys", "`resample`", "by month", "by month and regime"
_GRIDS = {"grid": {}, "grid, time last": {"time_last": True}, "Dask grid": {"lazy": True}}


def on_table(method, view):
    table, rng = shapes.table_for(method, _ROWS), np.random.default_rng(5)
    table.index = pd.Timestamp("2001") + pd.to_timedelta(
        np.cumsum(rng.integers(1, 4, _ROWS)), "min"
    )
    table = table.assign(key=rng.integers(1000, size=_ROWS), side=rng.integers(2, size=_ROWS))

    def our_call():
        return shapes.ours_on_table(method, table, view)

    if method.peer.viewed:
        return shapes.race(method, our_call, lambda: method.peer.viewed(view(table).value))
    (_, first), count = next(iter(view(table))), len(view(table).size())
    peer = functools.partial(shapes.peer_on_table, method, first)
    return shapes.race(method, our_call, peer, peer_repeats=count)


def on_grid(method, view, lazy=False, **options):
    cells = _CELLS if method.peer.viewed else _FEW_CELLS
    data = shapes.grid_for(method, cells, rows=_DAYS, **options)
    regime = np.arange(_DAYS) // 365 % 2
    data = data.assign_coords(time=pd.date_range("2001", periods=_DAYS), regime=("time", regime))
    array = data[method.column]

    def chunked(days):
        return array.chunk(time=days).assign_coords(regime=data.regime) if lazy else array

    # Of xarray's own, only means and variances merge across chunks.
    array, of_peer = chunked(365), chunked(365 if method.name == "moments" else -1)

    def our_call():
        found = shapes.ours(method, view(array.nr), data.get, dim="time")
        return {name: values.compute() for name, values in found.items()}

    def cells_last(values):
        return values.transpose(*(d for d in values.dims if d not in ("lat", "lon")), ...)

    if method.peer.viewed:

        def peer():
            return [cells_last(own.compute()) for own in method.peer.viewed(view(of_peer))]

        return shapes.race(method, our_call, peer, cells_last)
    groups = list(view(data))
    first = groups[0][1].transpose("time", ...)
    values = first[method.column].values.reshape(first.sizes["time"], -1)
    peer, repeats = shapes.on_lanes(method, values, shapes.operands_of(method, first))
    return shapes.race(method, our_call, peer, peer_repeats=repeats * len(groups))


def _shape(label, name, race, **options):
    may_loop = name in _GROUPS and not options.get("lazy")
    return Shape(
        f"{label}, {name}",
        functools.partial(race, **options),
        lambda method: not method.per_row and (may_loop or bool(method.peer.viewed)),
    )


VIEW_SHAPES = [
    *(_shape("table", name, on_table, view=view) for name, view in _OF_TABLES.items()),
    *(
        _shape(label, name, on_grid, view=view, **options)
        for label, options in _GRIDS.items()
        for name, view in _OF_GRIDS.items()
    ),
]
