"""From a netCDF grid to a map of trends, stippled where they are significant.

The data are winter sea-surface temperatures of the Pacific, 1963 to 2012, which come with the eofs
package. The picture is saved as trend_map.png.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from eofs.examples import example_data_path

import nrstats_accessors  # noqa: F401

sst = xr.load_dataset(example_data_path("sst_ndjfm_anom.nc"))["sst"]

# With monthly data, take each month's own mean off: sst.nr.groupby("time.month").detrend(degree=0).
anomalies = sst.nr.detrend(degree=0, dim="time")

plain = anomalies.nr.fit_line("time", unit="decade").summary()
trend = anomalies.nr.fit_line("time", unit="decade", autocorrelation="auto").summary()
significant = trend.slope_pvalue.nr.adjust_pvalues("bh") < 0.05

print(f"Of {int(trend.slope.count())} ocean cells, the trend is significant at 5% in")
print(f"{int((plain.slope_pvalue < 0.05).sum()):5} if the winters are taken as independent,")
print(f"{int((trend.slope_pvalue < 0.05).sum()):5} allowing for autocorrelation,")
print(f"{int(significant.sum()):5} with the false-discovery rate held at 5% too.")

area = np.cos(np.deg2rad(sst.latitude))
mean = anomalies.nr.moments(dim=["latitude", "longitude"], weights=area)["mean"]
print(f"\nThe area mean:\n{mean.nr.fit_line(unit='decade', autocorrelation='auto')}")

figure, axes = plt.subplots(figsize=(7.5, 4.6), layout="constrained")
trend.slope.plot(ax=axes, center=0, robust=True, cbar_kwargs={"label": "trend (°C per decade)"})
dots = significant.to_series().loc[lambda kept: kept].reset_index()
axes.scatter(dots.longitude, dots.latitude, s=4, color="black")
axes.set(
    title="Winter sea-surface temperature, 1963–2012\nDots: false-discovery rate of 5%",
    xlabel="longitude (°E)",
    ylabel="latitude (°N)",
    facecolor="0.75",
    aspect="equal",
)
figure.savefig("trend_map.png", dpi=100)
