"""AR(1) noise, and the share of true null hypotheses that each test rejects on it.

``python -m tests.red_noise`` prints the manual's table.
"""

import warnings

import numpy as np
import xarray as xr
from scipy.signal import lfilter

import nrstats_accessors  # noqa: F401


def red_noise(rng, rho, points, series, missing=0.0):
    """Stationary, with unit variance."""
    shocks = rng.normal(size=(points, series))
    shocks[1:] *= np.sqrt(1 - rho**2)
    values = lfilter([1], [1, -rho], shocks, axis=0)
    values[rng.random(values.shape) < missing] = np.nan
    return xr.DataArray(values, {"time": np.arange(points)}, ("time", "series"))


def _with_trend(noise, size):
    return noise + size * 3**0.5 * noise.time / noise.time.size


# Each takes two independent series, the size of a real effect, and the keyword.
TESTS = {
    "`fit_line`": lambda a, b, size, **k: (
        _with_trend(a, size).nr.fit_line("time", **k).pvalues.sel(param="slope")
    ),
    "`mann_kendall`": lambda a, b, size, **k: (
        _with_trend(a, size).nr.mann_kendall("time", **k).pvalue
    ),
    "`ttest`, one sample": lambda a, b, size, **k: (a + size / 2).nr.ttest("time", **k).pvalue,
    "`ttest`, two samples": lambda a, b, size, **k: (
        (a + size / 2**0.5).nr.ttest(b, dim="time", **k).pvalue
    ),
    "`ttest`, Welch's": lambda a, b, size, **k: (
        (a + size / 2**0.5).nr.ttest(b, equal_var=False, dim="time", **k).pvalue
    ),
    "`pearson`": lambda a, b, size, **k: (a + size / 2 * b).nr.pearson(b, dim="time", **k).pvalue,
    "`spearman`": lambda a, b, size, **k: (a + size / 2 * b).nr.spearman(b, dim="time", **k).pvalue,
}


def rejected(test, rho, points, missing=0.0, size=0.0, series=10_000, autocorrelation="auto"):
    rng = np.random.default_rng(0)
    first = red_noise(rng, rho, points, series, missing)
    second = red_noise(rng, rho, points, series, missing if "ttest" in test else 0)
    with warnings.catch_warnings(action="ignore"):
        pvalues = TESTS[test](first, second, size, autocorrelation=autocorrelation)
    return 100 * float((pvalues < 0.05).mean())


def table_row(test):
    """Uncorrected; the range of the corrected size, on short records too; and the power."""

    def extremes(lengths, rhos, **keywords):
        shares = [
            rejected(test, rho, points, missing, **keywords)
            for points in lengths
            for rho in rhos
            for missing in (0, 0.2)
        ]
        return f"{min(shares):.1f}–{max(shares):.1f}"

    rhos = 0, 0.3, 0.5, 0.8
    cells = [
        *(extremes((40, 100), rhos, autocorrelation=name) for name in (None, "ar1", "auto")),
        extremes((20,), rhos),
        extremes((40, 100), (0.95,)),
        ", ".join(f"{rejected(test, rho, 100, size=1):.0f}" for rho in (0, 0.5, 0.8)),
    ]
    return f"| {test} | {' | '.join(cells)} |"


if __name__ == "__main__":
    print(*map(table_row, TESTS), sep="\n")
