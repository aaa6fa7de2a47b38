"""A radioactive decay over a background, from simulated counts that fall to nearly zero.

Counts set their own errors. The usual shortcut, sigma = √count, gives most weight to the bins
that happened to fall low, and so drags the fit down.
"""

import warnings

import numpy as np
import pandas as pd

import nrstats_accessors as nr


def decay(t, initial, half_life, background):
    return initial * 0.5 ** (t / half_life) + background


seconds = pd.Index(np.arange(0.0, 300, 2), name="seconds")
counts = pd.Series(np.random.default_rng(1).poisson(decay(seconds, 80, 25, 2)), seconds)
print(f"The truth is 80, 25 and 2. {(counts == 0).sum()} bins are empty.\n")

with warnings.catch_warnings():
    warnings.simplefilter("ignore", nr.DataWarning)  # The report repeats it.
    fit = counts.nr.fit_curve(decay, p0={"initial": 50, "half_life": 10}, noise="poisson")
print(fit)

# With such small counts χ² does not follow its usual distribution, so simulate that.
simulated = fit.monte_carlo(1000, seed=1)["chi2"]
print(f"\nq by simulation: {(simulated > fit.chi2).mean():.2f}")

shortcut = counts.nr.fit_curve(decay, p0=fit, sigma=np.sqrt(counts.clip(lower=1)))
print(f"Background with sigma = √count: {shortcut.params['background']:.2f}")
