"""A line through simulated readings, a few of which are far off."""

import numpy as np
import pandas as pd

import nrstats_accessors  # noqa: F401

rng = np.random.default_rng(3)
readings = pd.DataFrame({"load": np.linspace(0, 10, 50)})
readings["stretch"] = 1 + 2 * readings["load"] + rng.normal(0, 0.3, 50)
readings.loc[[38, 44, 47], "stretch"] -= [9, 14, 11]

fits = {
    loss or "least squares": readings.nr.fit_line("load", "stretch", loss=loss)
    for loss in (None, "absolute", "huber", "biweight")
}
table = pd.DataFrame({name: fit.summary() for name, fit in fits.items()}).T
print("The truth is an intercept of 1 and a slope of 2.")
print(table[["intercept", "slope", "slope_stderr", "abs_dev"]].round(3))

# Outliers inflate a least-squares scatter and hide in it. Against a robust one they stand out.
# A pull is a residual divided by its standard deviation.
pulls = pd.DataFrame({name: fits[name].pulls for name in ("least squares", "biweight")})
print("\nPulls of the suspect rows:")
print(pulls[pulls["biweight"].abs() > 4].round(1))
