"""How the tropical oceans follow El Niño: maps of the correlation with an index, at several lags.

The data are monthly means of the Met Office's OSTIA sea-surface temperature, 2006 to 2010, which
come with iris-sample-data. The picture is saved as lagged_correlation.png.
"""

import iris_sample_data
import matplotlib.pyplot as plt
import xarray as xr

import nrstats_accessors  # noqa: F401

sst = xr.load_dataset(f"{iris_sample_data.path}/ostia_monthly.nc")["surface_temperature"]
anomalies = sst.nr.groupby("time.month").detrend(degree=0)
nino34 = anomalies.sel(longitude=slice(190, 240)).mean(["latitude", "longitude"])

# At a positive lag the second operand, the index, leads.
result = anomalies.nr.pearson(nino34, lags=[0, 3, 6, 9], autocorrelation="auto")
significant = result.pvalue < 0.05
discoveries = result.pvalue.nr.adjust_pvalues("bh", dim=["latitude", "longitude"]) < 0.05

months, worth = sst.sizes["time"], result.n_eff.sel(lag=0).median()
print(f"In a typical cell, the {months} months are worth {worth:.0f} independent ones.")
print(f"{int(significant.sum())} correlations are significant at 5% one by one, and")
print(f"{int(discoveries.sum())} with the false-discovery rate of each map held at 5%.")

figure, panels = plt.subplots(4, sharex=True, figsize=(7.5, 4.6), layout="constrained")
for axes, lag in zip(panels, result.lag.values, strict=True):
    r = result.r.sel(lag=lag)
    shading = axes.pcolormesh(r.longitude, r.latitude, r, cmap="RdBu_r", vmin=-1, vmax=1)
    axes.contour(
        r.longitude, r.latitude, significant.sel(lag=lag), [0.5], colors="k", linewidths=0.6
    )
    axes.set(ylabel="°N", facecolor="0.75")
    axes.set_title(f"{lag} months after the Niño 3.4 index", fontsize="medium", loc="left")
panels[-1].set_xlabel("longitude (°E). Outlines: p < 0.05 in that cell, given its autocorrelation")
figure.colorbar(shading, ax=panels, label="correlation")
figure.savefig("lagged_correlation.png", dpi=100)
