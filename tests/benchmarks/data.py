"""Seeded inputs. Each option is one way in which real data differ from the plain case."""

import numpy as np
import pandas as pd
import xarray as xr


def normal(shape, seed=0, missing=0.0, ties=False, ordered=False, dtype=np.float64):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal(shape).astype(dtype, copy=False)
    if ties:
        values = np.round(3 * values)
    if ordered:
        values.sort(axis=0)
    if missing:
        values[rng.random(shape, np.float32) < missing] = np.nan
    return values


def pairs(rows, **options):
    return pd.DataFrame({"x": normal(rows, 1, **options), "y": normal(rows, 2, **options)})


def grouped(rows, groups, text=False, giant=False, **options):
    """Shuffled rows in groups of equal size, each half in either level of "side"."""
    places = np.random.default_rng(3).permutation(rows)
    key = places % groups
    if giant:
        key = np.where(places < 0.9 * rows, 0, key)
    key = pd.Series(key).map("site {:06}".format) if text else key
    return pairs(rows, **options).assign(key=key, side=places // groups % 2)


def grid(cells=20_000, time_last=False, irregular=False, **options):
    days = np.cumsum(np.random.default_rng(4).integers(1, 4, 1000)) if irregular else range(1000)
    time = pd.Timestamp("2000") + pd.to_timedelta(days, "D")
    sizes = {"time": 1000, "lat": cells // 200, "lon": 200}
    dims = ("lat", "lon", "time") if time_last else tuple(sizes)
    return xr.DataArray(normal([sizes[d] for d in dims], **options), {"time": time}, dims)


def series_for(array):
    return xr.DataArray(normal(array.sizes["time"], 5), {"time": array.time})
