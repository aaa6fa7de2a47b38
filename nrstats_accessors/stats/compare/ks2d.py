"""Fasano and Franceschini's Kolmogorov–Smirnov test for points in a plane."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy

from nrstats_accessors.engine.ranks import Ordering
from nrstats_accessors.engine.runs import Runs, as_column
from nrstats_accessors.engine.samples import TWO_COUNTS, effective_size, pooled_column, two_counts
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
from nrstats_accessors.engine.summaries import COMOMENTS
from nrstats_accessors.kernels.compare.quadrants import largest_quadrants
from nrstats_accessors.kernels.runtime import Bools, Floats, Ints
from nrstats_accessors.stats.compare.null_distributions import probabilities
from nrstats_accessors.stats.pvalues.resampling import AUTO, FEW_POINTS, PValueMethod, SharedNull

JointCdf = Callable[[Floats, Floats], Floats]

_TEST = {"statistic": Field("two-dimensional Kolmogorov-Smirnov D"), "pvalue": PVALUE}
_CELLS_PER_SIDE = 256
_DRAWS_PER_POINT = 3
_LEAST_SIZE = 10  # With fewer in a sample, the formula rejects up to twice as often as it should.


@dataclass(frozen=True)
class TwoSampleKS2D(Statistic):
    pvalue_method: PValueMethod = AUTO

    title = "Two-sample Kolmogorov–Smirnov test in two dimensions"
    fields = {**_TEST, **TWO_COUNTS}

    def __post_init__(self) -> None:
        self.pvalue_method.allow("ks2d on two samples", "nr", "permutation")

    def compute(self, *samples: Runs) -> Answer:
        first, second = samples
        n1, n2 = first.sizes, second.sizes
        distance = _between_samples(first, second)
        if self.pvalue_method.resamples:
            pvalue = self.pvalue_method.permute_labels(_between_samples, first, second, "greater")
            troubles = {TOO_FEW: n1 * n2 == 0}
        else:
            pvalue, troubles = _classic_pvalue(distance, effective_size(n1, n2), first, second)
            small = np.minimum(n1, n2) < _LEAST_SIZE
            troubles |= self.pvalue_method.out_of_range(pvalue, small, FEW_POINTS, "permutation")
        return Answer({"statistic": distance, "pvalue": pvalue, **two_counts(n1, n2)}, troubles)


@dataclass(frozen=True)
class OneSampleKS2D(Statistic):
    cdf: JointCdf
    pvalue_method: PValueMethod = AUTO

    title = "Kolmogorov–Smirnov test in two dimensions"
    fields = {**_TEST, "n": COUNT}

    def __post_init__(self) -> None:
        if not callable(self.cdf) or hasattr(self.cdf, "cdf"):
            raise TypeError(f"dist must be a joint CDF, called as dist(x, y), not {self.cdf!r}.")
        self.pvalue_method.allow("ks2d against a distribution", "nr", "simulation")

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        x, y = runs["x"], runs["y"]
        beyond, model = np.broadcast_to(np.inf, x.shape), np.empty((3, x.size))
        for row, point in zip(model, [(x, beyond), (beyond, y), (x, y)], strict=True):
            row[:] = probabilities(self.cdf, *point)
        distance = _from_model(runs, model)
        troubles: dict[str, Bools] = {}
        if self.pvalue_method.resamples:
            pvalue = self._shared_null.upper_tail(distance, runs.sizes * _DRAWS_PER_POINT)
        else:
            pvalue, troubles = _classic_pvalue(distance, runs.sizes.astype(np.float64), runs)
        return Answer({"statistic": distance, "pvalue": pvalue, "n": runs.sizes}, troubles)

    @cached_property
    def _shared_null(self) -> SharedNull:
        return SharedNull(self.pvalue_method, _Copula(self.cdf).null_distance)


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
        runs = Runs(points, uniforms.bounds // _DRAWS_PER_POINT)
        return _from_model(runs, np.array([left, under, corner]))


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


def _largest_quadrants(
    column: Callable[[str], Floats], bounds: Ints, splits: Ints, model: Floats
) -> Floats:
    """Columns are asked for one at a time, so that only one pooled copy exists at once."""
    ranks = Ordering.of(column("y"), bounds).min_ranks()
    by_x = Ordering.of(column("x"), bounds)
    ranks, work = ranks[by_x.rows], np.zeros((2, ranks.size))
    return largest_quadrants(by_x.order, by_x.tied, ranks, bounds, splits, model, work)


def _from_model(runs: Runs, model: Floats) -> Floats:
    """The rows of `model` are the probability left of each point, under it, and both."""
    largest = _largest_quadrants(runs.__getitem__, runs.bounds, runs.sizes, model)
    return np.where(runs.sizes > 0, largest[:, 0], np.nan)


def _between_samples(first: Runs, second: Runs) -> Floats:
    column, bounds = partial(pooled_column, first, second), first.bounds + second.bounds
    largest = _largest_quadrants(column, bounds, first.sizes, np.empty((3, 0)))
    return np.where(first.sizes * second.sizes > 0, largest.mean(axis=1), np.nan)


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
