"""One-way analysis of variance, Fisher's and Welch's, and Levene's test, which is built on it."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from nrstats_accessors.engine.levels import LEVEL, by_level, level_sizes, level_table
from nrstats_accessors.engine.ranks import sort_runs
from nrstats_accessors.engine.runs import Runs, as_column
from nrstats_accessors.engine.statistic import (
    COUNT,
    INFINITE,
    NO_VARIATION,
    PVALUE,
    Answer,
    Field,
)
from nrstats_accessors.engine.summaries import MOMENTS
from nrstats_accessors.errors import check_choice, check_flag
from nrstats_accessors.kernels.pvalues.rank_tables import LEAST_HARMLESS_PVALUE
from nrstats_accessors.kernels.runtime import Array, Bools, Floats
from nrstats_accessors.stats.compare.several_levels import (
    MANY_SMALL_LEVELS,
    SINGLE_POINT,
    LevelMeans,
    LevelMoments,
    OfLevelMoments,
    OfLevels,
    level_troubles,
)
from nrstats_accessors.stats.pvalues.resampling import AUTO, FEW_POINTS, PValueMethod
from nrstats_accessors.stats.pvalues.tails import f_pvalue

CONSTANT_LEVEL = "a level with no variation"
EQUAL_DEVIATIONS = "no variation among the distances from each level's centre, as with two points"
_NO_VARIATION_WITHIN = f"{NO_VARIATION} within the levels"

_FIELDS = {
    "statistic": Field("F ratio"),
    "pvalue": PVALUE,
    "n": COUNT,
    "dof1": Field("degrees of freedom between levels", dtype=np.int64),
    "dof2": Field("degrees of freedom within levels"),
}
# A sum of squares this far below another is what rounding left of zero.
_ROUNDING = 1e-26
_FEWEST_ABOUT_MEDIAN = 5


class _Squares(NamedTuple):
    """The counts of points and of levels, and the sums of squares between and within levels."""

    n: Floats
    levels: Floats
    between: Floats
    within: Floats

    @classmethod
    def of(cls, summaries: Array) -> Self:
        sizes, means, squares, _ = LevelMoments.of(summaries)
        deviations = means - _weighted_mean(means, sizes)
        between = (sizes * deviations * deviations).sum(0)
        return cls(sizes.sum(0), np.count_nonzero(sizes, axis=0), between, squares.sum(0))

    @property
    def dof1(self) -> Floats:
        return np.maximum(self.levels - 1, 0)

    @property
    def dof2(self) -> Floats:
        return self.n - self.levels

    @property
    def ratio(self) -> Floats:
        """Infinite if only the levels differ, which in a resample counts as extreme."""
        return np.where(self.levels > 1, self.between / self.within * self.dof2 / self.dof1, np.nan)


@dataclass(frozen=True)
class Anova(OfLevelMoments):
    equal_var: bool = True
    pvalue_method: PValueMethod = AUTO

    fields = {
        **_FIELDS,
        "eta2": Field("share of the sum of squares that lies between levels"),
        "omega2": Field("estimated share of the population's variance that lies between levels"),
    }

    def __post_init__(self) -> None:
        check_flag("equal_var", self.equal_var)
        self.pvalue_method.allow("anova", "nr", "permutation")

    @property
    def title(self) -> str:
        return "One-way analysis of variance" if self.equal_var else "Welch's analysis of variance"

    @property
    def needs_rows(self) -> bool:
        return super().needs_rows or self.pvalue_method.resamples

    def compute(self, *samples: Runs) -> Answer:
        answer = super().compute(*samples)
        if self.pvalue_method.resamples:
            pvalue = self.pvalue_method.permute_levels(self._ratio, samples[0])
            answer.fields["pvalue"] = np.where(np.isnan(answer.fields["statistic"]), np.nan, pvalue)
        return answer

    def of_moments(self, summaries: Array) -> Answer:
        n, levels, between, within = squares = _Squares.of(summaries)
        troubles = {INFINITE: np.isnan(within), **level_troubles(n, levels)}
        if self.equal_var:
            ratio, dof2 = squares.ratio, squares.dof2
            troubles[_NO_VARIATION_WITHIN] = undefined = within == 0
        else:
            means = LevelMeans.of(summaries)
            ratio, dof2 = _welch(means)
            troubles[_NO_VARIATION_WITHIN] = (means.spreads == 0).all(0)
            troubles[SINGLE_POINT] = (means.sizes == 1).any(0)
            troubles[CONSTANT_LEVEL] = undefined = _has_constant_level(means)
        ratio = np.where(undefined, np.nan, ratio)
        total = np.where((levels > 1) & (n > levels), between + within, np.nan)
        mean_square = within / squares.dof2
        fields = {
            "statistic": ratio,
            "n": n,
            "dof1": squares.dof1,
            "dof2": dof2,
            "eta2": between / total,
            "omega2": (between - squares.dof1 * mean_square) / (total + mean_square),
        }
        if self.wants("pvalue"):
            fields["pvalue"] = f_pvalue(ratio, squares.dof1, dof2)
        if not self.equal_var and self.pvalue_method.method == "auto":
            is_small = fields["pvalue"] < LEAST_HARMLESS_PVALUE
            troubles[MANY_SMALL_LEVELS] = means.are_many_and_small & is_small
        return Answer(fields, troubles)

    def _ratio(self, runs: Runs) -> Floats:
        summaries = self.moments_in(runs)
        if self.equal_var:
            return _Squares.of(summaries).ratio
        means = LevelMeans.of(summaries)
        return np.where(_has_constant_level(means), np.inf, _welch(means)[0])


@dataclass(frozen=True)
class Levene(OfLevels):
    """The analysis of variance of each point's distance from the centre of its level."""

    center: str = "median"
    pvalue_method: PValueMethod = AUTO

    fields = _FIELDS

    def __post_init__(self) -> None:
        check_choice("center", self.center, ("median", "mean"))
        self.pvalue_method.allow("levene", "nr", "permutation")

    @property
    def title(self) -> str:
        return f"Levene's test of equal variances, about the {self.center}"

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        n, levels, between, within = squares = self._squares(runs)
        constant = within <= _ROUNDING * between
        ratio = np.where(constant, np.nan, squares.ratio)
        if self.pvalue_method.resamples:
            # Left in, a difference of centres would pass for spread in every resample.
            pvalue = self.pvalue_method.permute_levels(self._ratio, self._residuals(runs))
            pvalue = np.where(np.isnan(ratio), np.nan, pvalue)
        else:
            pvalue = f_pvalue(ratio, squares.dof1, squares.dof2)
        fields = {
            "statistic": ratio,
            "pvalue": pvalue,
            "n": n,
            "dof1": squares.dof1,
            "dof2": squares.dof2,
        }
        troubles = {INFINITE: np.isnan(within), **level_troubles(n, levels)}
        troubles[EQUAL_DEVIATIONS] = constant
        few = n / levels < self._fewest_per_level(levels)
        # Two points lie equally far from their centre, so they seem to show no scatter.
        few |= (level_sizes(runs, self.count_in(runs)) == 2).any(axis=1)
        troubles |= self.pvalue_method.out_of_range(pvalue, few, FEW_POINTS, "permutation")
        return Answer(fields, troubles)

    def _fewest_per_level(self, levels: Floats) -> Floats | float:
        """Distances from a small level's centre are correlated, and many levels add that up."""
        return _FEWEST_ABOUT_MEDIAN if self.center == "median" else np.maximum(3.5 * levels**0.5, 8)

    def _deviations(self, cells: Runs) -> Floats:
        """Each value less the centre of its run, which comes in two parts to keep its digits."""
        if self.center == "mean":
            summaries = MOMENTS.of_runs(cells)
            near, rest = (summaries[name] * summaries["unit"] for name in ("center", "offset"))
        else:
            ordered = np.append(sort_runs(cells["x"], cells.bounds), np.nan)
            near = ordered[cells.bounds[:-1] + (cells.sizes - 1) // 2]
            rest = (ordered[cells.bounds[:-1] + cells.sizes // 2] - near) / 2
        return (cells["x"] - np.repeat(near, cells.sizes)) - np.repeat(rest, cells.sizes)

    def _squares(self, runs: Runs) -> _Squares:
        count = self.count_in(runs)
        cells = by_level(runs, count)
        distances = Runs({"x": as_column(np.abs(self._deviations(cells)))}, cells.bounds)
        return _Squares.of(level_table(MOMENTS.of_runs(distances), count))

    def _ratio(self, runs: Runs) -> Floats:
        return self._squares(runs).ratio

    def _residuals(self, runs: Runs) -> Runs:
        numbered = {**runs.columns, "row": as_column(np.arange(runs.bounds[-1]))}
        cells = by_level(Runs(numbered, runs.bounds), self.count_in(runs))
        residuals = np.empty(runs.bounds[-1])
        residuals[cells["row"].astype(np.int64)] = self._deviations(cells)
        return Runs({"x": as_column(residuals), LEVEL: runs[LEVEL]}, runs.bounds)


def _weighted_mean(means: Floats, weights: Floats) -> Floats:
    return (weights * means).sum(0) / weights.sum(0)


def _has_constant_level(levels: LevelMeans) -> Bools:
    return ((levels.sizes > 0) & (levels.spreads == 0)).any(0)


def _welch(levels: LevelMeans) -> tuple[Floats, Floats]:
    """The ratio and its second degrees of freedom, with each mean weighted by its precision."""
    sizes, centers, offsets, _ = levels
    present = sizes > 0
    k = np.count_nonzero(present, axis=0)
    k = np.where(k > 1, k, np.nan)
    stderrs = np.where(present, levels.stderrs, np.inf)
    # The levels that count lie near the most precise one, so it sets the origin and the unit.
    best = stderrs.argmin(0), np.arange(k.size)
    means, weights = (centers - centers[best]) + offsets, (stderrs[best] / stderrs) ** 2
    between = (((means - _weighted_mean(means, weights)) / stderrs) ** 2).sum(0)
    uncertainty = np.where(present, (1 - weights / weights.sum(0)) ** 2 / (sizes - 1), 0).sum(0)
    dof2 = (k * k - 1) / (3 * uncertainty)
    return between / (k - 1) / (1 + 2 * (k - 2) / (3 * dof2)), dof2
