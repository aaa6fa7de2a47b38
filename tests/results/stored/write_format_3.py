"""How format_3.pickle was written, on the oldest pandas and xarray.

It holds a fit for each record that format 3 added, beside what was read from it. Release 0.2.0
wrote format_2_settings.pickle in the same way, but for the last fit. Never write either again.
"""

import pickle
import sys

import numpy as np
import pandas as pd

import nrstats_accessors as nr
from tests.results.stored import write_format_2

X = write_format_2.X


def decay(x, a, shape="plain", tau=4.0, *, floor=0.0):
    return a * np.exp(-x / tau) + floor


def read(fit):
    """With a profile and refits, which need the stored bounds and priors, if the fit has them."""
    parts = [fit.cov, fit.summary()["r2"]]
    for member in (lambda: fit.conf_int(method="profile"), lambda: fit.bootstrap(3, seed=0)):
        try:
            parts.append(member())
        except TypeError:
            parts.append(np.nan)
    return write_format_2.read(fit) + [np.asarray(part, float).ravel().tolist() for part in parts]


def objects():
    noise = np.sin(X**2) / 10
    line, curve = pd.Series(1 + 2 * X + noise, X), pd.Series(decay(X, 3, floor=1) + noise, X)
    counts, fits = (10 * curve).round(), line.nr
    gain = fits.fit_line(sigma=0.1)
    return {
        "gaussian": fits.fit_poly(degree=2, sigma=0.1, scale_errors=True, fixed={"c2": 0}),
        "correlated": fits.fit_line(cov=0.01 * 0.5 ** abs(X - X[:, None])),
        "poisson": counts.nr.fit_line(noise="poisson", link="log"),
        "binomial": counts.nr.fit_line(noise="binomial", trials=50, link="logit"),
        "errors in x": fits.fit_line(sigma=0.1, sigma_x=0.1, prior={"slope": (2, 0.01)}),
        "named loss": fits.fit_line(loss="biweight", tuning=5),
        "given loss": fits.fit_line(loss=np.tanh),
        "hc3": fits.fit_line(cov_type="hc3", calibration=gain),
        "clustered": fits.fit_line(cluster=X % 4),
        "autocorrelated": fits.fit_line(autocorrelation="auto"),
        "earlier fit": fits.fit_line(sigma=0.1, prior=gain),
        "bounds": curve.nr.fit_curve(nr.models.exponential, bounds={"tau": (3.9, 4.2)}),
        "keywords": curve.nr.fit_curve(decay, starts=[{"floor": 1}, {"a": 2}]),
    }


if __name__ == "__main__":
    from tests.results.stored import write_format_3 as by_name  # So that `decay` can be imported.

    with open(sys.argv[1], "wb") as file:
        pickle.dump({n: (pickle.dumps(o), read(o)) for n, o in by_name.objects().items()}, file)
