"""Fasano and Franceschini's Kolmogorov–Smirnov test for points in a plane."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ..kernels.quadrants import largest_quadrants
from ..kernels.runtime import Bools, Floats
from .distributions import probabilities
from .quadrants import corner_sums
from .runs import Runs, as_column
from .samples import TWO_COUNTS, effective_size, two_counts
from .significance import AUTO, SharedNull, Significance, pooled
from .statistic import COUNT, INFINITE, NO_VARIATION, PVALUE, TOO_FEW, Answer, Field, Statistic
from .summaries import COMOMENTS

JointCdf = Callable[[Floats, Floats], Floats]

_TEST = {"statistic": Field("two-dimensional Kolmogorov-Smirnov D"), "pvalue": PVALUE}
_CELLS_PER_SIDE = 256
_DRAWS_PER_POINT = 3


@dataclass(frozen=True)
class TwoSampleKS2D(Statistic):
    significance: Significance = AUTO

    title = "Two-sample Kolmogorov–Smirnov test in two dimensions"
    fields = {**_TEST, **TWO_COUNTS}

    def __post_init__(self) -> None:
        self.significance.allow("ks2d on two samples", "nr", "permutation")

    def compute(self, *samples: Runs) -> Answer:
        first, second = samples
        n1, n2 = first.sizes, second.sizes
        distance = _between_samples(first, second)
        if self.significance.resamples:
            pvalue = self.significance.by_relabelling(_between_samples, first, second, "greater")
            troubles = {TOO_FEW: n1 * n2 == 0}
        else:
            pvalue, troubles = _classic_pvalue(distance, effective_size(n1, n2), first, second)
        return Answer({"statistic": distance, "pvalue": pvalue, **two_counts(n1, n2)}, troubles)


@dataclass(frozen=True)
class OneSampleKS2D(Statistic):
    cdf: JointCdf
    significance: Significance = AUTO

    title = "Kolmogorov–Smirnov test in two dimensions"
    fields = {**_TEST, "n": COUNT}

    def __post_init__(self) -> None:
        if not callable(self.cdf) or hasattr(self.cdf, "cdf"):
            raise TypeError(f"dist must be a joint CDF, called as dist(x, y), not {self.cdf!r}.")
        self.significance.allow("ks2d against a distribution", "nr", "simulation")

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        x, y = runs["x"], runs["y"]
        beyond = np.full(x.size, np.inf)
        model = [probabilities(self.cdf, *point) for point in ((x, beyond), (beyond, y), (x, y))]
        distance = _from_model(runs, *model)
        troubles: dict[str, Bools] = {}
        if self.significance.resamples:
            pvalue = self._shared_null.upper_tail(distance, runs.sizes * _DRAWS_PER_POINT)
        else:
            pvalue, troubles = _classic_pvalue(distance, runs.sizes.astype(np.float64), runs)
        return Answer({"statistic": distance, "pvalue": pvalue, "n": runs.sizes}, troubles)

    @cached_property
    def _shared_null(self) -> SharedNull:
        return SharedNull(self.significance, _Copula(self.cdf).null_distance)


class _Copula:
    """A joint CDF tabulated at even steps of its margins, and uniform within each cell.

    D does not change when either axis is stretched, so this is all that a simulation needs.
    """

    def __init__(self, cdf: JointCdf) -> None:
        beyond = np.full(_CELLS_PER_SIDE - 1, np.inf)
        x = _even_quantiles(lambda values: probabilities(cdf, values, beyond))
        y = _even_quantiles(lambda values: probabilities(cdf, beyond, values))
        corners = probabilities(cdf, np.repeat(x, y.size), np.tile(y, x.size))
        self._table = np.pad(corners.reshape(x.size, y.size), (1, 0))
        masses = np.diff(np.diff(self._table, axis=0), axis=1)
        self._cumulative = np.cumsum(np.maximum(masses, 0))

    def null_distance(self, uniforms: Runs) -> Floats:
        which, u, v = uniforms["x"].reshape(-1, _DRAWS_PER_POINT).T
        cells = np.searchsorted(self._cumulative, which * self._cumulative[-1])
        i, j = np.divmod(cells, _CELLS_PER_SIDE)
        table = self._table
        left = table[i, -1] * (1 - u) + table[i + 1, -1] * u
        under = table[-1, j] * (1 - v) + table[-1, j + 1] * v
        corner = (table[i, j] * (1 - u) + table[i + 1, j] * u) * (1 - v)
        corner += (table[i, j + 1] * (1 - u) + table[i + 1, j + 1] * u) * v
        points = {"x": as_column(i + u), "y": as_column(j + v)}
        return _from_model(Runs(points, uniforms.bounds // _DRAWS_PER_POINT), left, under, corner)


def _even_quantiles(margin: Callable[[Floats], Floats]) -> Floats:
    """Bisect on the floats' bit patterns, which needs no idea of the distribution's scale."""

    def as_float(place: np.ndarray) -> Floats:
        return np.copysign(np.abs(place).view(np.float64), place)

    wanted = np.arange(1, _CELLS_PER_SIDE) / _CELLS_PER_SIDE
    high = np.full(wanted.size, 1e150).view(np.int64)
    low = -high
    for _ in range(64):
        middle = low // 2 + high // 2
        short = margin(as_float(middle)) < wanted
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return np.append(as_float(high), np.inf)


def _from_model(runs: Runs, *model: Floats) -> Floats:
    """`model` is the probability left of each point, under it, and both."""
    sizes = np.repeat(runs.sizes, runs.sizes)
    counts = corner_sums(runs["x"], runs["y"], np.ones(sizes.size), runs.bounds)
    left, under, corner = (count / sizes - p for count, p in zip(counts, model, strict=True))
    return largest_quadrants(left, under, corner, runs.bounds[:-1], runs.bounds[1:])


def _between_samples(first: Runs, second: Runs) -> Floats:
    pool, n1, n2 = pooled(first, second), first.sizes, second.sizes
    # With these whole weights, each sum is exactly n1 * n2 times a difference of fractions.
    weights = np.repeat(np.column_stack([n2, -n1]).ravel(), np.column_stack([n1, n2]).ravel())
    sums = corner_sums(pool["x"], pool["y"], weights.astype(np.float64), pool.bounds)
    starts, middles, stops = pool.bounds[:-1], pool.bounds[:-1] + n1, pool.bounds[1:]
    from_first = largest_quadrants(*sums, starts, middles)
    return (from_first + largest_quadrants(*sums, middles, stops)) / (2 * n1 * n2)


def _classic_pvalue(
    distance: Floats, size: Floats, *samples: Runs
) -> tuple[Floats, dict[str, Bools]]:
    summaries = np.array([COMOMENTS.of_runs(runs) for runs in samples])
    spreads = summaries["sxx"] * summaries["syy"]
    r_squared = np.mean(np.minimum(summaries["sxy"] ** 2 / spreads, 1), axis=0)
    root = np.sqrt(size)
    scaled = root * distance / (1 + np.sqrt(1 - r_squared) * (0.25 - 0.75 / root))
    troubles = {
        INFINITE: np.isnan(spreads).any(0),
        TOO_FEW: (summaries["n"] < 2).any(0),
        NO_VARIATION: (spreads == 0).any(0),
    }
    return scipy.special.kolmogorov(scaled), troubles
