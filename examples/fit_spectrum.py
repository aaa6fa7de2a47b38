"""A simulated spectrum of overlapping lines on a sloping background, drawn with its components."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import nrstats_accessors as nr

wavelength = np.linspace(585, 594, 181)
background = nr.models.polynomial(1)
lines = 800, 589.0, 0.6, 400, 589.9, 0.6, 150, 592.0, 0.4
expected = nr.models.gaussians(3)(wavelength, *lines) + 260 - 15 * (wavelength - 585)
spectrum = xr.DataArray(
    np.random.default_rng(2).poisson(expected),
    {"wavelength": ("wavelength", wavelength, {"units": "nm"})},
    name="photons",
)

# A sum of ready models finds its own start. The BIC says how many lines there are.
fits = {
    k: spectrum.nr.fit_curve(nr.models.gaussians(k) + background, noise="poisson")
    for k in (1, 2, 3)
}
for k, fit in fits.items():
    print(f"{k} lines: BIC {fit.bic.item():.0f}, q = {fit.q.item():.2g}")
fit = min(fits.values(), key=lambda fit: fit.bic.item())
print(fit, end="\n\n")

ratio = fit.propagate(
    lambda amplitude1, width1, amplitude2, width2: amplitude1 * width1 / (amplitude2 * width2)
)
print(f"The first two areas are in the ratio {ratio.value:.2f} ± {ratio.stderr:.2f}.")

fit.plot()
plt.savefig("spectrum.png", dpi=150)
print("Drew spectrum.png")
