"""A global fit of simulated kinetic runs, which start differently but should share their rate."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import nrstats_accessors as nr


def approach(seconds, rise, rate, blank):
    return rise * (1 - np.exp(-rate * seconds)) + blank


rng = np.random.default_rng(1)
runs = pd.DataFrame({"run": np.repeat(["10 µM", "20 µM", "40 µM", "80 µM"], 15)})
runs["seconds"] = np.tile(np.linspace(0, 70, 15), 4)
truth = approach(runs.seconds, np.repeat([0.12, 0.24, 0.48, 0.96], 15), 0.04, 0.05)
runs["absorbance"] = rng.normal(truth, 0.015)

by_run = runs.nr.groupby("run")
separate = by_run.fit_curve(approach, "seconds", "absorbance")
together = by_run.fit_curve(approach, "seconds", "absorbance", shared=["rate"])
print(separate, together, sep="\n\n", end="\n\n")

print("Does each run need a rate of its own?")
print(nr.compare_fits(together, separate))

together.plot()
plt.savefig("kinetics.png", dpi=150)
print("Drew kinetics.png")
