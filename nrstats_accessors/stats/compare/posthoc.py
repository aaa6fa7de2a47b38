"""Every pair of levels, with p-values and intervals that allow for the number of pairs."""

import functools
import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import (
    COUNT,
    INFINITE,
    NO_VARIATION,
    Answer,
    Field,
    Statistic,
)
from nrstats_accessors.engine.subjects import Subjects
from nrstats_accessors.errors import check_choice, check_interval_level
from nrstats_accessors.kernels.runtime import Array, Floats
from nrstats_accessors.stats.compare.repeated_measures import (
    INCOMPLETE,
    NO_SCATTER,
    SUBJECTS,
    is_rounding,
    subject_troubles,
    units_of,
)
from nrstats_accessors.stats.compare.several_levels import (
    MANY_SMALL_LEVELS,
    SINGLE_POINT,
    LevelMeans,
    LevelRanks,
    OfLevelMoments,
    OfLevels,
    level_troubles,
)
from nrstats_accessors.stats.pvalues.multiple_tests import adjusted
from nrstats_accessors.stats.pvalues.rank_tables import MANY_TIES, may_mislead
from nrstats_accessors.stats.pvalues.studentized_range import range_pvalue, range_quantile
from nrstats_accessors.stats.pvalues.tails import normal_pvalue, student_pvalue

_TIED = f"{MANY_TIES} for the approximate p-values (use ranksum on each pair, and adjust_pvalues)"


class Pair(NamedTuple):
    first: Hashable
    second: Hashable


def _fields(of: str, units: Mapping[str, int]) -> dict[str, Field]:
    axes = ("pair",)
    return {
        "difference": Field(f"difference of {of}", units, axes=axes),
        "stderr": Field("standard error of the difference", units, axes=axes),
        "ci_low": Field("lower simultaneous confidence limit", units, axes=axes),
        "ci_high": Field("upper simultaneous confidence limit", units, axes=axes),
        "statistic": Field("difference over its standard error", axes=axes),
        "pvalue": Field("p-value, adjusted for the number of pairs", axes=axes),
        "n": Field("number of points in the two levels", dtype=COUNT.dtype, axes=axes),
    }


@dataclass(frozen=True)
class _OfPairs(OfLevels):
    names: tuple[Hashable, ...]

    @functools.cached_property
    def axes(self) -> Mapping[str, Sequence[Hashable]]:
        return {"pair": list(itertools.starmap(Pair, itertools.combinations(self.names, 2)))}

    @property
    def values_per_problem(self) -> int:
        return len(self.axes["pair"]) + 1

    def sides(self, table: Array) -> tuple[Array, Array]:
        """A (level, problem) table as (problem, pair) tables of the first and second levels."""
        first, second = np.triu_indices(len(self.names), 1)
        return table.T.take(first, axis=1), table.T.take(second, axis=1)


@dataclass(frozen=True)
class RangeTest(_OfPairs, OfLevelMoments):
    """Tukey and Kramer's test with one pooled variance, or else Games and Howell's."""

    equal_var: bool = True
    level: float = 0.95

    fields = _fields("means", {"x": 1})

    @property
    def title(self) -> str:
        return "Tukey–Kramer test" if self.equal_var else "Games–Howell test"

    def of_moments(self, summaries: Array) -> Answer:
        sizes, centers, offsets, spreads = means = LevelMeans.of(summaries)
        n, levels = sizes.sum(0), np.count_nonzero(sizes, axis=0)
        n1, n2 = self.sides(sizes)
        troubles = {INFINITE: np.isnan(spreads.sum(0)), **level_troubles(n, levels)}
        if self.equal_var:
            dof = np.broadcast_to((n - levels)[:, None], n1.shape)
            pooled = np.hypot.reduce(spreads * np.sqrt(sizes / (n - levels)))
            stderr = pooled[:, None] * np.sqrt(1 / n1 + 1 / n2)
        else:
            first, second = self.sides(means.stderrs)
            stderr = np.hypot(first, second)
            dof = 1 / ((first / stderr) ** 4 / (n1 - 1) + (second / stderr) ** 4 / (n2 - 1))
            troubles[SINGLE_POINT] = (sizes == 1).any(0)
        difference = np.subtract(*self.sides(np.where(sizes > 0, centers, np.nan)))
        difference += np.subtract(*self.sides(offsets))
        stderr = np.where(np.isnan(difference), np.nan, stderr)
        troubles[f"{NO_VARIATION} within the levels"] = (stderr == 0).any(1)
        if not self.equal_var and self.wants("pvalue", "ci_low", "ci_high"):
            troubles[MANY_SMALL_LEVELS] = means.are_many_and_small
        t = np.where(stderr > 0, difference / stderr, np.nan)
        count, dof = np.repeat(levels, t.shape[1]), np.where(np.isnan(t), np.nan, dof).ravel()
        fields = {"difference": difference, "stderr": stderr, "statistic": t, "n": n1 + n2}
        if self.wants("ci_low", "ci_high"):
            margin = range_quantile(self.level, count, dof).reshape(t.shape) / np.sqrt(2) * stderr
            fields["ci_low"], fields["ci_high"] = difference - margin, difference + margin
        if self.wants("pvalue"):
            ranges = np.sqrt(2) * np.abs(t).ravel()
            fields["pvalue"] = range_pvalue(ranges, count, dof).reshape(t.shape)
        return Answer(fields, troubles)


@dataclass(frozen=True)
class Dunn(_OfPairs):
    title = "Dunn's test, with Holm's adjustment"
    fields = _fields("mean ranks", {})

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        sizes, sums, variance = ranks = LevelRanks.of(runs, len(self.names))
        n1, n2 = self.sides(sizes)
        difference = np.subtract(*self.sides(sums / sizes))
        stderr = np.where(n1 * n2 > 0, np.sqrt(variance[:, None] * (1 / n1 + 1 / n2)), np.nan)
        z = difference / stderr
        fields = {
            "difference": difference,
            "stderr": stderr,
            "ci_low": np.full(z.shape, np.nan),
            "ci_high": np.full(z.shape, np.nan),
            "statistic": z,
            "pvalue": _holm(normal_pvalue(z, "two-sided")),
            "n": n1 + n2,
        }
        troubles = level_troubles(runs.sizes, np.count_nonzero(sizes, axis=0))
        troubles[NO_VARIATION] = np.isnan(variance)
        if self.wants("pvalue"):
            troubles[_TIED] = np.asarray(
                may_mislead(fields["pvalue"], ranks.skewness[:, None]).any(1)
            )
        return Answer(fields, troubles)


@dataclass(frozen=True)
class PairedTests(_OfPairs):
    """The limits are Bonferroni's, since Holm's method has none."""

    level: float = 0.95

    title = "Paired t-tests, with Holm's adjustment"
    fields = _fields("means", {"x": 1}) | {"n": replace(SUBJECTS, axes=("pair",))}

    def compute(self, *samples: Runs) -> Answer:
        subjects = Subjects.of(*samples)
        n, unit = subjects.sizes, units_of(subjects)
        values, sums = subjects.values / subjects.spread(unit), [np.empty((2, 0, n.size))]
        for k in range(len(self.names) - 1):
            changes = values[k] - values[k + 1 :]
            means = subjects.sums(changes) / n
            sums.append(
                np.array([means, subjects.sums(np.square(changes - subjects.spread(means)))])
            )
        both = np.logical_and(*self.sides(subjects.present))
        means, squares = np.where(both, np.concatenate(sums, axis=1).mT, np.nan)
        count = n[:, None] * both
        dof, constant = np.where(count > 1, count - 1, np.nan), is_rounding(squares, count)
        difference = means * unit[:, None]
        stderr = np.sqrt(np.where(constant, 0, squares) / count / dof) * unit[:, None]
        t = np.where(constant, np.nan, difference / stderr)
        fields = {"difference": difference, "stderr": stderr, "statistic": t, "n": count}
        if self.wants("ci_low", "ci_high"):
            tail = (1 - self.level) / (2 * both.sum(axis=1, keepdims=True))
            margin = -scipy.special.stdtrit(dof, tail) * np.where(constant, np.nan, stderr)
            fields["ci_low"], fields["ci_high"] = difference - margin, difference + margin
        if self.wants("pvalue"):
            fields["pvalue"] = _holm(student_pvalue(t, dof))
        troubles = {INFINITE: np.isnan(unit), **subject_troubles(subjects)}
        return Answer(
            fields, troubles | {NO_SCATTER: constant.sum(1) > 0, INCOMPLETE: subjects.incomplete}
        )


def posthoc_test(test: str, names: Sequence[Hashable], level: float, paired: bool) -> Statistic:
    check_choice("test", test, ("tukey", "games-howell", "dunn"))
    check_interval_level(level)
    if paired:
        if test != "tukey":
            raise TypeError(
                f"test={test!r} is for independent levels. With subject, leave test out, to get "
                "paired t-tests. For ranks, use signedrank on each pair, and adjust_pvalues."
            )
        return PairedTests(len(names), tuple(names), level)
    if test == "dunn":
        return Dunn(len(names), tuple(names))
    return RangeTest(len(names), tuple(names), test == "tukey", level)


def _holm(pvalues: Floats) -> Floats:
    problems, pairs = pvalues.shape
    families = np.repeat(np.arange(problems), pairs)
    return adjusted(pvalues.ravel(), families, "holm").reshape(pvalues.shape)
