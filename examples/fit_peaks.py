"""Two simulated spectral lines that overlap, and what knowing their widths would gain."""

import numpy as np
import pandas as pd

import nrstats_accessors as nr

wavelength = pd.Index(np.linspace(585, 594, 181), name="wavelength")
noise = np.random.default_rng(2).normal(0, 0.15, wavelength.size)
two_peaks = nr.models.gaussians(2)
spectrum = pd.Series(two_peaks(wavelength, 8, 589.0, 0.6, 4, 589.9, 0.6) + noise, wavelength)

# A ready model finds its own start, and q says how many peaks the data need.
for count in (1, 2):
    fit = spectrum.nr.fit_curve(nr.models.gaussians(count), sigma=0.15)
    print(fit, end="\n\n")

print("Overlap ties the parameters together:")
print(fit.corr.round(2), end="\n\n")

known_widths = spectrum.nr.fit_curve(two_peaks, sigma=0.15, fixed={"width1": 0.6, "width2": 0.6})
print("Errors, with the widths free and fixed:")
print(pd.DataFrame({"free": fit.stderr, "fixed": known_widths.stderr}).round(4))
