"""The part of the benchmark that is generated from the table of methods."""

import re
import tracemalloc
import warnings

import numpy as np
import pandas as pd

import nrstats_accessors as nr
from tests.benchmarks import shapes
from tests.benchmarks.timing import median_times
from tests.benchmarks.view_shapes import VIEW_SHAPES
from tests.methods import METHODS

TABLE_ROWS, GRID_CELLS = 300_000, 1000
FIXED_BYTES = 2**23  # A few blocks, whatever the size of the data.

warnings.simplefilter("ignore", nr.DataWarning)
warnings.filterwarnings("ignore", module="scipy|statsmodels")


def _matching(pattern):
    return [method for method in METHODS if re.search(pattern, str(method))]


def pairings(methods, shape_names):
    return [
        (method, shape)
        for shape in shapes.SHAPES + VIEW_SHAPES
        for method in _matching(methods)
        if method.peer and shape.applies(method) and re.search(shape_names, shape.name)
    ]


def timed(method, shape):
    """Our time, the peer's, and the most that ours may be."""
    race = shape.race(method)
    race.check(f"{method}, {shape.name}")
    ours, peer, floor = median_times(race.ours, race.peer, shape.floor(), seconds=0.4, fewest=1)
    peer *= race.peer_repeats
    return ours * race.our_repeats, peer, max(peer, floor * shape.floor_repeats)


def growing(methods, kinds):
    return [
        (m, kind)
        for kind in ("table", "grid")
        if re.search(kinds, kind)
        for m in _matching(methods)
    ]


def growth(method, kind):
    """The factor in time for ten times the data, and the extra memory then, over the input."""
    (small, _), (large, input_bytes) = (_call(method, kind, size) for size in (1, 10))
    small()
    ratio = np.divide(*median_times(large, small, seconds=0.4))
    # Numba allocates where tracemalloc looks. What stays allocated is the result.
    tracemalloc.start()
    _result = large()
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return ratio, max(peak - kept - FIXED_BYTES, 0) / input_bytes


def _call(method, kind, size):
    if kind == "table":
        data, more = shapes.table_for(method, size * TABLE_ROWS), {}
        data.index = pd.date_range("2020", periods=len(data), freq="min", name="time")
        reads_dates = method.in_time or (method.per_row and "x" not in method.operands)
        input_bytes = data.memory_usage(index=reads_dates).sum()
    else:
        data, more = shapes.grid_for(method, size * GRID_CELLS), {"dim": "time"}
        data = data.assign_coords(time=pd.date_range("2020", periods=data.sizes["time"]))
        input_bytes = data.nbytes
    return lambda: method.result(data[method.column].nr, data.get, **more), input_bytes
