"""What the tests of several levels have in common. Their tables are by (level, problem)."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from nrstats_accessors.engine.levels import LEVEL, ByLevel, level_count
from nrstats_accessors.engine.mergeable import MergeableStatistic
from nrstats_accessors.engine.ranks import min_ranks
from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import Answer, Statistic
from nrstats_accessors.engine.summaries import VARIANCES
from nrstats_accessors.kernels.compare.anova import in_own_units, on_common_scale
from nrstats_accessors.kernels.compare.rank_sum import rank_sums_by_level
from nrstats_accessors.kernels.pvalues.rank_tables import excess_skewness
from nrstats_accessors.kernels.runtime import Array, Bools, Floats

ONE_LEVEL = "fewer than two levels of between with data"
MANY_LEVELS = "nearly as many levels of between as points"
SINGLE_POINT = "a level with a single point"
MANY_SMALL_LEVELS = (
    "too many small levels for each to have a variance of its own, so p-values are too small (pool "
    "the variances, or merge levels)"
)

_MOST_LEVELS_PER_POINT = 0.75
_MANY_LEVELS = 5
_LEAST_SIZE_PER_ROOT_OF_LEVELS = 2.4
# Up to so many values for each problem, a block's tables are no larger than a few of its columns.
_NARROW = 32


def level_troubles(n: Array, levels: Array) -> dict[str, Bools]:
    """From each problem's number of points, and of levels that have any."""
    return {ONE_LEVEL: levels < 2, MANY_LEVELS: levels > _MOST_LEVELS_PER_POINT * n}


class LevelMoments(NamedTuple):
    """Sizes, means from a common origin, and sums of squares, in each problem's `unit`."""

    sizes: Floats
    means: Floats
    squares: Floats
    unit: Floats

    @classmethod
    def of(cls, summaries: Array) -> Self:
        """From a (problem, level) table of moments."""
        return cls(*on_common_scale(np.ascontiguousarray(summaries)))


class LevelMeans(NamedTuple):
    """Sizes, means in two parts, and root mean square deviations, in the data's own units.

    Levels share neither an origin nor a unit, and nothing is squared. So a level that lies
    far from the others costs those none of their digits.
    """

    sizes: Floats
    centers: Floats
    offsets: Floats
    spreads: Floats

    @classmethod
    def of(cls, summaries: Array) -> Self:
        """From a (problem, level) table of moments."""
        return cls(*in_own_units(np.ascontiguousarray(summaries)))

    @property
    def stderrs(self) -> Floats:
        return self.spreads / np.sqrt(self.sizes - 1)

    @property
    def are_many_and_small(self) -> Bools:
        """Among many rough variances, one is likely to be far too small."""
        levels = np.count_nonzero(self.sizes, axis=0)
        harmonic_size = levels / np.sum(1 / self.sizes, axis=0, where=self.sizes > 0)
        least = _LEAST_SIZE_PER_ROOT_OF_LEVELS * np.sqrt(levels)
        return (levels >= _MANY_LEVELS) & (harmonic_size < least)


class LevelRanks(NamedTuple):
    """Sizes, sums of the midranks less their mean, and the variance of each problem's ranks."""

    sizes: Floats
    sums: Floats
    variance: Floats

    @classmethod
    def of(cls, runs: Runs, count: int) -> Self:
        ranks = min_ranks(runs["x"], runs.bounds, int(runs.sizes.max(initial=0)))
        sizes, sums, tie_sums = rank_sums_by_level(ranks, runs[LEVEL], runs.bounds, count)
        n = runs.sizes.astype(np.float64)
        # With any two values apart, this is at least 3n(n - 1).
        spread = (n * n * n - n) - tie_sums
        return cls(sizes, sums, np.where(spread > n * n, spread / (12 * (n - 1)), np.nan))

    @property
    def skewness(self) -> Floats:
        """The `excess_skewness` that ties give to the smallest level's sum of ranks."""
        n = self.sizes.sum(0)
        smallest = np.where(self.sizes > 0, self.sizes, np.inf).min(0)
        return excess_skewness(n, self.variance * (n - 1), n * smallest * (n - smallest) / 4)


@dataclass(frozen=True)
class OfLevels(Statistic):
    """A statistic of column "x" split into `count` levels; None if only the rows can tell."""

    count: int | None

    @property
    def values_per_problem(self) -> int:
        return self.count or _NARROW

    @property
    def block_values(self) -> int:
        return max(super().block_values * _NARROW // max(self.values_per_problem, _NARROW), 1)

    def count_in(self, runs: Runs) -> int:
        return self.count or level_count(runs)


@dataclass(frozen=True)
class OfLevelMoments(OfLevels, MergeableStatistic):
    """One that needs only the size, mean and variance of each level."""

    @abstractmethod
    def of_moments(self, summaries: Array) -> Answer:
        """From a (problem, level) table of moments."""

    @property
    def summary(self) -> ByLevel:  # type: ignore[override]
        assert self.count is not None
        return ByLevel(VARIANCES, self.count)

    @property
    def needs_rows(self) -> bool:
        return self.count is None

    @property
    def can_slide(self) -> bool:
        return not self.needs_rows and self.values_per_problem <= _NARROW

    def moments_in(self, runs: Runs) -> Array:
        return ByLevel(VARIANCES, self.count_in(runs)).of_runs(runs)["levels"]

    def compute(self, *samples: Runs) -> Answer:
        return self.of_moments(self.moments_in(samples[0]))

    def finish(self, *summaries: Array) -> Answer:
        return self.of_moments(summaries[0]["levels"])
