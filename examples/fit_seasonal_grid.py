"""A seasonal cycle and a trend in every cell of a grid of tropical sea-surface temperatures.

The data are monthly means of the Met Office's OSTIA analysis, from the package iris-sample-data,
under the Open Government Licence.
"""

from pathlib import Path

import iris_sample_data
import numpy as np
import xarray as xr

import nrstats_accessors as nr

sst = xr.load_dataset(Path(iris_sample_data.path) / "ostia_monthly.nc")["surface_temperature"]

# Counting years from a New Year's Day makes the phase a time of year.
basis = {"trend": lambda t: t, **nr.harmonics(period=1, count=2)}
fit = sst.nr.fit_linear("time", basis=basis, unit="year", origin="2006-01-01")
maps = fit.summary()
print(f"Fitted {int(fit.converged.sum())} ocean cells; land stays missing.\n")

maps["amplitude"] = np.hypot(maps["cos1"], maps["sin1"])
maps["warmest_month"] = 1 + 12 * (np.arctan2(maps["sin1"], maps["cos1"]) / (2 * np.pi) % 1) // 1
equator = maps.sel(latitude=0, longitude=[60, 160, 200, 260, 350], method="nearest")
print("Along the equator:")
print(equator.to_dataframe()[["amplitude", "warmest_month", "trend", "r2"]].round(2), end="\n\n")

cell = fit.sel(latitude=0, longitude=200, method="nearest")
print(cell, end="\n\n")

# The errors assume independent months, but El Niño lasts for many. The checks see that.
print(cell.diagnostics())
