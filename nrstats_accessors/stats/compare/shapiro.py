"""Shapiro and Wilk's test of normality, in Royston's approximation (1992)."""

import functools
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.polynomial.polynomial import polyval

from nrstats_accessors.engine.ranks import sort_runs
from nrstats_accessors.engine.runs import Runs, as_column
from nrstats_accessors.engine.statistic import (
    COUNT,
    INFINITE,
    NO_VARIATION,
    PVALUE,
    TOO_FEW,
    Answer,
    Field,
    Statistic,
)
from nrstats_accessors.kernels.compare.shapiro import one_minus_w
from nrstats_accessors.kernels.runtime import Floats, Ints
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled, split_range, thread_map
from nrstats_accessors.stats.pvalues.resampling import AUTO, PValueMethod, SharedNull

_FEWEST, _MOST_FOR_SMALL, _MOST_FITTED = 3, 11, 5000
_SCORES_PER_TASK = 2**16

TOO_MANY = (
    f"more than {_MOST_FITTED} points, for which the approximate p-value is too large "
    '(use method="simulation")'
)

# Royston's polynomials, lowest power first. These two, in 1/√n, correct the outermost coefficients.
_CORRECTIONS = (
    (0, 0.221157, -0.147981, -2.071190, 4.434685, -2.706056),
    (0, 0.042981, -0.293762, -1.752461, 5.682633, -3.582633),
)
# In n, for small samples: the bound on log(1 - W), and the mean and log deviation once transformed.
_SMALL_BOUND = (-2.273, 0.459)
_SMALL_MEAN = (0.5440, -0.39978, 0.025054, -0.0006714)
_SMALL_LOG_STD = (1.3822, -0.77857, 0.062767, -0.0020322)
# In log n, for larger ones: the mean and log deviation of log(1 - W).
_MEAN = (-1.5861, -0.31082, -0.083751, 0.0038915)
_LOG_STD = (-0.4803, -0.082676, 0.0030302)


@dataclass(frozen=True)
class Shapiro(Statistic):
    pvalue_method: PValueMethod = AUTO

    title = "Shapiro–Wilk test of normality"
    fields = {"statistic": Field("Shapiro-Wilk W"), "pvalue": PVALUE, "n": COUNT}

    def __post_init__(self) -> None:
        self.pvalue_method.allow("shapiro", "nr", "simulation")

    @functools.cached_property
    def _null(self) -> SharedNull:
        return SharedNull(self.pvalue_method, _of_uniforms)

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        n, ordered = runs.sizes, sort_runs(runs["x"], runs.bounds)
        misfit = _misfit(ordered, runs.bounds)
        if self.pvalue_method.resamples:
            pvalue = self._null.upper_tail(misfit * n, n)
        else:
            pvalue = _royston_pvalue(misfit, n)
        infinite = np.isnan(misfit) & (n > 0)
        firsts, lasts = runs.bounds[:-1][infinite], runs.bounds[1:][infinite] - 1
        infinite[infinite] = np.isinf(ordered[firsts]) | np.isinf(ordered[lasts])
        troubles = {
            TOO_FEW: n < _FEWEST,
            INFINITE: infinite,
            NO_VARIATION: np.isnan(misfit),
            TOO_MANY: (n > _MOST_FITTED) & (self.pvalue_method.method == "auto"),
        }
        return Answer({"statistic": 1 - misfit, "pvalue": pvalue, "n": n}, troubles)


def _coefficients(n: int) -> Floats:
    """The lower half of Blom's scores, the outermost corrected. All have a sum of squares of 1."""
    lower = (np.arange(1, n // 2 + 1) - 0.375) / (n + 0.25)
    parts = [lower[part] for part in split_range(lower.size, _SCORES_PER_TASK)]
    thread_map(lambda part: scipy.special.ndtri(part, out=part), parts)
    lower /= np.sqrt(2 * np.sum(lower**2))
    if n > _FEWEST:
        outer = 2 if n > 5 else 1
        lower[:outer] -= [polyval(n**-0.5, terms) for terms in _CORRECTIONS[:outer]]
        share = 0.5 - np.sum(lower[:outer] ** 2)
        lower[outer:] *= np.sqrt(share / np.sum(lower[outer:] ** 2))
    return lower


def _misfit(ordered: Floats, bounds: Ints) -> Floats:
    """1 - W of each sorted run."""
    sizes, misfit = np.diff(bounds), np.full(bounds.size - 1, np.nan)
    for size in np.unique(sizes[sizes >= _FEWEST]).tolist():
        raise_if_cancelled()
        alike = np.flatnonzero(sizes == size)
        misfit[alike] = one_minus_w(ordered, bounds[alike], size, _coefficients(size))
    return misfit


def _of_uniforms(uniforms: Runs) -> Floats:
    """Times n, to be of order one."""
    ordered = sort_runs(as_column(scipy.special.ndtri(uniforms["x"])), uniforms.bounds)
    return _misfit(ordered, uniforms.bounds) * uniforms.sizes


def _royston_pvalue(misfit: Floats, n: Ints) -> Floats:
    """A transform of W is nearly normal. For three points the distribution is known exactly."""
    log_misfit, log_n = np.log(misfit), np.log(n)
    transformed = -np.log(np.maximum(polyval(n, _SMALL_BOUND) - log_misfit, 0))
    small = (transformed - polyval(n, _SMALL_MEAN)) / np.exp(polyval(n, _SMALL_LOG_STD))
    large = (log_misfit - polyval(log_n, _MEAN)) / np.exp(polyval(log_n, _LOG_STD))
    of_three = np.maximum(1 - 6 / np.pi * np.arcsin(np.sqrt(misfit)), 0)
    approximate = scipy.special.ndtr(-np.where(n <= _MOST_FOR_SMALL, small, large))
    return np.where(n == _FEWEST, of_three, approximate)
