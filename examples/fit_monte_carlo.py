"""How fitted parameters become Gaussian as points are added, when the noise is uniform.

Each parameter of a line is a weighted sum of the noise, so the central limit theorem applies.
The covariance is right for any number of points; the shape takes a dozen or so.
"""

import numpy as np
import pandas as pd

import nrstats_accessors  # noqa: F401

GAUSSIAN_SHARE = 1 - np.exp(-0.5)  # Inside the ellipse Δχ² = 1.

rows = {}
for points in (3, 5, 10, 20, 100):
    x = np.linspace(1, 20, points)
    fit = pd.Series(3 * x + 15, x).nr.fit_line(sigma=np.sqrt(12))  # Uniform on ±6.
    refits = fit.monte_carlo(20_000, seed=points, noise="uniform")
    slopes = refits["slope"].nr.moments()
    ellipse = fit.region(["intercept", "slope"], level=GAUSSIAN_SHARE)
    rows[points] = {
        "std / stderr": slopes["std"] / fit.stderr["slope"],
        "kurtosis": slopes["kurt"],
        "inside Δχ² = 1": ellipse.contains(refits).mean(),
    }
rows["Gaussian"] = dict(zip(rows[3], (1, 0, GAUSSIAN_SHARE), strict=True))
print(pd.DataFrame(rows).T.rename_axis("points").round(3))
