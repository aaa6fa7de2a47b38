"""How format_1_objects.pickle was written: by commit 940cf80, on the oldest pandas and xarray.

Never write it again. Each entry is pickled by itself, beside what that commit read from it.
"""

import functools
import pickle
import sys

import numpy as np
import pandas as pd
import xarray as xr

import nrstats_accessors as nr

X = np.arange(1.0, 13)
POINT = {"intercept": 1.0, "slope": 2.0, "c0": 1.0, "c1": 2.0, "amplitude": 3.0, "tau": 4.0}


def read(kind, stored):
    """The numbers and words that a user could get from an object."""
    match kind:
        case "region":
            inside = stored.contains({name: POINT[name] for name in stored.params})
            parts = stored.center, abs(stored.axes), stored.delta_chi2, inside
        case "diagnostics":
            summary = stored.summary()
            parts = stored.vif, summary["r2"], summary["largest_pull"]
        case "function":
            parts = (stored(X),)
        case "model":
            params = [3, 4, 1, 2, 9, 1.5][: len(stored.names)]
            y = pd.Series(stored(X, *params), X)
            parts = y, y.nr.fit_curve(stored).params.round(6)
        case "basis":
            parts = (pd.Series(np.sqrt(X)).nr.fit_linear(basis=stored).params,)
        case "calibration":
            parts = (pd.Series(X).nr.fit_line(sigma=0.1, calibration=stored).cov,)
        case "fit":
            parts = stored.params, stored.band([1.5, 2.5])["high"]
        case "container":
            parts = (stored.nr.moments(dim="time")["mean"],)
    words = repr(stored) if kind in ("region", "diagnostics", "model", "fit") else ""
    return words, [np.asarray(part, float).ravel().tolist() for part in parts]


def objects():
    noise = np.sin(np.arange(24.0) ** 2).reshape(2, 12) / 10
    days = pd.date_range("2020-01-01", periods=12, name="time")
    table = pd.DataFrame({"x": X, "y": 1 + 2 * X + noise[0], "key": X % 2}, days)
    decays = nr.models.exponential(X, 3, 4, 1) + noise
    grid = xr.DataArray(decays, {"cell": [10, 20], "time": days}, attrs={"units": "K"}, name="sst")
    gain = nr.Calibration(nr.models.power_law, [1, 1], np.eye(2) * 1e-4)
    fits = {
        "line": table.nr.fit_line("x", "y", sigma=0.1),
        "groups": table.nr.groupby("key").fit_poly("x", "y", degree=2),
        "windows": table.nr.rolling(6).fit_poly("x", "y", degree=1, basis="legendre"),
        "resamples": table.nr.bootstrap(2, seed=0).fit_line("x", "y", loss="huber"),
        "harmonics": table["y"].nr.fit_linear(basis=nr.harmonics(7, 1)),
        "calibrated": table.nr.fit_line("x", "y", sigma=0.1, calibration=gain, transform=np.sqrt),
        "grid": grid.nr.fit_curve(nr.models.exponential, "time"),
    }
    fits["reopened"] = pickle.loads(pickle.dumps(fits["calibrated"]))
    for name, fit in fits.items():
        params = [p for p in fit._state.names if p in POINT]
        yield f"region of {name}", "region", fit.region(params, 0.9)
        yield f"diagnostics of {name}", "diagnostics", fit.diagnostics()
    for name in ("exponential", "lorentzian", "logistic", "power_law"):
        yield name, "model", getattr(nr.models, name)
    yield "gaussians", "model", nr.models.gaussians(2)
    yield "harmonic", "function", nr.harmonics(7, 2)["sin2"]
    yield "harmonics", "basis", nr.harmonics(7, 2)
    yield "calibration", "calibration", gain
    yield "calibrated fit", "fit", fits["calibrated"]
    wrapped = functools.partial(nr.models.exponential, offset=1)
    yield "fit of a wrapped model", "fit", pd.Series(decays[0], X).nr.fit_curve(wrapped, p0=[3, 4])
    yield "DataArray", "container", grid
    yield "Dataset", "container", grid.to_dataset()


if __name__ == "__main__":
    entries = {}
    for name, kind, made in objects():
        readings = read(kind, made)
        entries[name] = kind, pickle.dumps(made), readings
    with open(sys.argv[1], "wb") as file:
        pickle.dump(entries, file)
