"""From the weekly Mauna Loa CO₂ record, gaps and all, to a smooth curve and a growth rate.

The measurements are by C. D. Keeling and T. P. Whorf of the Scripps Institution of Oceanography,
and come with statsmodels. The picture is saved as co2.png.
"""

import matplotlib.pyplot as plt
from statsmodels.datasets import co2

import nrstats_accessors as nr

weekly = co2.load_pandas().data["co2"]
print(f"{weekly.size} weeks, of which {weekly.isna().sum()} are missing.")

# Take out the seasons first, or a window that holds a gap would see only some of them.
waves = nr.harmonics(period=1, count=3)
fit = weekly.nr.fit_linear(basis={"t": lambda t: t, "t2": lambda t: t**2, **waves}, unit="year")
years = (weekly.index - fit.origin).days / 365.25
cycle = sum(fit.params[name] * wave(years) for name, wave in waves.items())
adjusted = weekly - cycle

# A parabola through the two years around each week gives both the curve and its slope.
smooth = adjusted.nr.savgol(105, 2, fill=True)
growth = adjusted.nr.savgol(105, 2, deriv=1, unit="year", fill=True, edges="nan")

print("\nMean growth in ppm per year:")
for decade in range(1960, 2000, 10):
    print(f"{decade}s  {growth[str(decade) : str(decade + 9)].mean():.2f}")
print(f"\nFastest: {growth.max():.2f} ppm per year, in {growth.idxmax():%B %Y}.")

figure, (top, bottom) = plt.subplots(
    2, sharex=True, figsize=(7.5, 4.2), height_ratios=(3, 2), layout="constrained"
)
top.plot(weekly, color="0.6", linewidth=0.7, label="weekly measurements")
top.plot(smooth, label="smoothed, without the seasons")
top.set(title="Carbon dioxide at Mauna Loa", ylabel="CO₂ (ppm)")
top.legend(frameon=False)
bottom.plot(growth)
bottom.set(ylabel="growth (ppm/year)", ylim=(0, None))
figure.savefig("co2.png", dpi=100)
