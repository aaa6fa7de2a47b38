"""Series on which a quick route is likeliest to part from the definition."""

import numpy as np
import pandas as pd
import xarray as xr


def awkward_table(rows, seed=0):
    """A column of each kind."""
    rng, t = np.random.default_rng(seed), np.arange(rows)

    def noise():
        return rng.standard_normal(rows)

    def gaps(share):
        return np.where(rng.random(rows) < share, np.nan, noise())

    return pd.DataFrame(
        {
            "plain": noise(),
            "offset": 1e9 + noise(),
            "spike": np.where(t == rows // 3, 1e15, noise()),
            "first spike": np.where(t == 0, -1e12, noise()),
            "step": np.where(t < rows // 2, 0, 1e8) + noise(),
            "steep": 1e5 * t + noise(),
            "huge": 1e170 * noise(),
            "tiny": 1e-170 * noise(),
            "ties": np.round(noise()),
            "constant": np.full(rows, 0.1),
            "zero": np.zeros(rows),
            "few gaps": gaps(0.05),
            "many gaps": gaps(0.3),
            "mostly gaps": gaps(0.85),
            "long gap": np.where((t > rows // 5) & (t < rows // 2), np.nan, 5 + noise()),
            "late": np.where(t < 0.9 * rows, np.nan, 1e6 + noise()),
            "one point": np.where(t == 3, 2.0, np.nan),
            "empty": np.full(rows, np.nan),
            "infinite": np.where(t == rows // 2, np.inf, noise()),
        }
    )


def as_grid(table, time_last=False, dtype=np.float64):
    with np.errstate(over="ignore"):
        values = table.to_numpy(dtype)
    array = xr.DataArray(values, {"time": table.index.values}, ("time", "cell"))
    array = array.T if time_last else array
    return array.copy(data=np.ascontiguousarray(array))
