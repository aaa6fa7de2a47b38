"""A simulated immunoassay, whose calibration curve is read backwards for unknown samples."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import nrstats_accessors as nr

standards = pd.DataFrame({"concentration": np.repeat(np.geomspace(0.1, 300, 8), 2)})
response = nr.models.hill(standards.concentration, 0.08, 2.4, 7, 1.1)
standards["absorbance"] = np.random.default_rng(3).normal(response, 0.04)

fit = standards.nr.fit_curve(nr.models.hill, "concentration", "absorbance")
print(fit, end="\n\n")

# Each sample was read twice. The errors hold both those readings' noise and the curve's.
readings = pd.Series({"A": 0.45, "B": 1.30, "C": 2.10})
found = fit.invert(readings, replicates=2)
print(found.round(2), end="\n\n")
print(fit.to_latex())

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
fit.plot(ax=left).set_xscale("log")
reach = [found.value - found.low, found.high - found.value]
left.errorbar(found.value, readings, xerr=reach, fmt="D", color="C1", zorder=4, label="samples")
left.legend(frameon=False)
fit.plot_profile("ec50", ax=right)
plt.savefig("calibration.png", dpi=150)
print("Drew calibration.png")
