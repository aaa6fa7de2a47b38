"""How format_4.pickle was written, on the oldest pandas, xarray and formulaic.

It holds a fit for each record that format 4 added, beside what was read from it. Never write it
again.
"""

import pickle
import sys

import numpy as np
import pandas as pd

import nrstats_accessors as nr

X = np.arange(1.0, 25)
TABLE = pd.DataFrame({"x": X, "arm": list("abc") * 8, "firm": X % 4, "year": X // 4})
TABLE["y"] = 2 + 3 * np.exp(-X / 8) + np.sin(X**2) / 10 + (X % 3) / 5
NEW = pd.DataFrame({"x": [2.5, 20], "arm": ["c", "a"], "firm": [1.0, 3.0]})


def noise(value):
    return 0.05 + 0.02 * value


def half_as_much_again(offset):
    return 1.5 * offset


def read(fit):
    parts = [fit.params, fit.cov, fit.pulls, fit.conf_int(), fit.band(NEW, prediction=True)]
    for member in (fit.anova, lambda: fit.conf_int(method="profile")):
        try:
            parts.append(member())
        except TypeError:
            parts.append(np.nan)
    return [np.asarray(part, float).ravel().tolist() for part in parts]


def objects():
    fits, xy = TABLE.nr, ("x", "y")
    ties = {"amplitude": half_as_much_again}
    return {
        "formula": fits.fit_linear("np.log(y) ~ arm * center(x) + C(firm)"),
        "spline": fits.groupby("arm").fit_linear("y ~ bs(x, df=4)"),
        "hc1": fits.fit_line(*xy, cov_type="hc1"),
        "hac": fits.fit_line(*xy, cov_type="hac", maxlags=2),
        "two ways": fits.fit_line(*xy, cluster=["firm", "year"]),
        "sigma function": fits.fit_line(*xy, sigma=noise),
        "tied curve": fits.fit_curve(nr.models.exponential, *xy, tied=ties),
        "tied linear": fits.fit_linear("y ~ arm + x", tied={"arm[T.c]": "arm[T.b]"}),
    }


if __name__ == "__main__":
    from tests.results.stored import write_format_4 as by_name  # So that its functions import.

    with open(sys.argv[1], "wb") as file:
        pickle.dump({n: (pickle.dumps(o), read(o)) for n, o in by_name.objects().items()}, file)
