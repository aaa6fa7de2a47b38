"""Tests and intervals for one proportion, and for the difference and the ratios of two."""

from dataclasses import dataclass, field

import numpy as np
import scipy

from nrstats_accessors.engine.derived_summaries import DerivedSummary, JointSummary, moments_of
from nrstats_accessors.engine.mergeable import MergeableStatistic
from nrstats_accessors.engine.runs import Columns, Runs, as_column
from nrstats_accessors.engine.samples import TWO_COUNTS, two_counts
from nrstats_accessors.engine.statistic import COUNT, NO_VARIATION, PVALUE, TOO_FEW, Answer, Field
from nrstats_accessors.engine.summaries import VARIANCES, Summary, mean_of
from nrstats_accessors.errors import check_interval_level, check_number
from nrstats_accessors.kernels.counts.sampling import multinomial_counts
from nrstats_accessors.kernels.runtime import Array, Floats, Ints
from nrstats_accessors.stats.counts.exact import binomial_pvalue, fisher_pvalue
from nrstats_accessors.stats.counts.totals import SMALL_COUNTS
from nrstats_accessors.stats.pvalues.resampling import AUTO, PValueMethod
from nrstats_accessors.stats.pvalues.tails import (
    check_alternative,
    interval_probability,
    normal_pvalue,
    pvalue_of_tails,
)

TRIALS = "trials"

_TEST = {"statistic": Field("standard score"), "pvalue": PVALUE}
_LEAST_EXPECTED = 5
_MOST_RARE = 3
_MOST_TINY = 4  # Trials in a sample, for which Newcombe's interval needs the wider limits.


def _limits_of(quantity: str, prefix: str = "ci") -> dict[str, Field]:
    return {
        f"{prefix}_low": Field(f"lower confidence limit of the {quantity}"),
        f"{prefix}_high": Field(f"upper confidence limit of the {quantity}"),
    }


def check_outcomes(x: Floats) -> Floats:
    if np.count_nonzero(other := (x != 0) & (x != 1) & ~np.isnan(x)):
        raise ValueError(
            f"proportions takes two values, true and false or 1 and 0, but the data hold "
            f"{x[other][0]:g}. Name a column of those, or say what counts as true with a "
            "comparison. For counts of successes, pass trials=. For more outcomes than two, use "
            "contingency."
        )
    return x


def _checked(columns: Columns) -> Columns:
    return {"x": check_outcomes(columns["x"])}


def _checked_counts(columns: Columns) -> Columns:
    successes, trials = np.broadcast_arrays(columns["x"], columns[TRIALS])
    for name, counts in (("trials", trials), ("successes", successes)):
        if np.count_nonzero(wrong := (counts < 0) | (counts % 1 > 0) | np.isinf(counts)):
            raise ValueError(
                f"With trials, proportions needs whole counts from 0 up, but the {name} include "
                f"{counts[wrong][0]:g}."
            )
    if np.count_nonzero(wrong := successes > trials):
        raise ValueError(
            f"There cannot be more successes than trials, but a row has {successes[wrong][0]:g} "
            f"of {trials[wrong][0]:g}."
        )
    return {"x": successes}


_OUTCOMES = DerivedSummary(VARIANCES, _checked)
_COUNTS = JointSummary(
    successes=DerivedSummary(VARIANCES, _checked_counts), trials=moments_of(TRIALS)
)


@dataclass(frozen=True)
class _OfProportions(MergeableStatistic):
    """Every p-value follows from the counts alone, so none needs the rows.

    Each row is one outcome or, if there is a column of `TRIALS`, a count of successes.
    """

    alternative: str = "two-sided"
    level: float = 0.95
    pvalue_method: PValueMethod = AUTO
    has_trials: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        check_alternative(self.alternative)
        check_interval_level(self.level)

    @property
    def summary(self) -> Summary:  # type: ignore[override]
        return _COUNTS if self.has_trials else _OUTCOMES

    def _counts(self, summary: Array) -> tuple[Floats, Floats]:
        """The successes, NaN for an empty sample, and the trials."""
        if not self.has_trials:
            return total_of(summary), summary["n"]
        trials = np.nan_to_num(total_of(summary["trials"]))
        return np.where(trials > 0, total_of(summary["successes"]), np.nan), trials

    @property
    def _z(self) -> float:
        return scipy.special.ndtri(interval_probability(self.level, self.alternative))

    def _wilson(self, successes: Floats, n: Floats) -> tuple[Floats, Floats]:
        """The proportions at which the score test would just reject."""
        z = self._z
        center, margin = successes + z * z / 2, np.sqrt(successes * (n - successes) / n + z * z / 4)
        low, high = ((center + side * z * margin) / (n + z * z) for side in (-1, 1))
        share = successes / n
        if z > 0:  # Rounding must not leave a share of 0 or 1 outside its own interval.
            low, high = np.where(share == 0, 0, low), np.where(share == 1, 1, high)
        return low, high

    def _interval(self, successes: Floats, n: Floats) -> tuple[Floats, Floats]:
        """Wilson's, which stops too soon below a rare outcome. There the exact limit stands in."""
        low, high = self._wilson(successes, n)
        if self.pvalue_method.method == "nr":
            return low, high

        def exact_low(count: Floats) -> Floats:
            rare, limits = (count > 0) & (count <= _MOST_RARE), np.ones(n.size)
            limits[rare] = scipy.special.betaincinv(
                count[rare], (n - count + 1)[rare], 1 - self.level
            )
            return limits

        return np.minimum(low, exact_low(successes)), np.maximum(high, 1 - exact_low(n - successes))

    def _limits(
        self, low: Floats, high: Floats, least: float, most: float, prefix: str = "ci"
    ) -> dict[str, Floats]:
        """Open the side that a one-sided test does not question, to the end of the range."""
        if self.alternative == "less":
            low = np.where(np.isnan(high), np.nan, least)
        elif self.alternative == "greater":
            high = np.where(np.isnan(low), np.nan, most)
        return {f"{prefix}_low": low, f"{prefix}_high": high}


@dataclass(frozen=True)
class OneProportion(_OfProportions):
    p: float = 0.5

    title = "One-sample test of a proportion"
    fields = {**_TEST, "n": COUNT, "proportion": Field("proportion"), **_limits_of("proportion")}

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("p", self.p, above=0, below=1)
        self.pvalue_method.allow("one proportion", "nr", "exact", "simulation")

    def finish(self, *summaries: Array) -> Answer:
        (successes, n), p = self._counts(summaries[0]), self.p
        z = (successes - n * p) / np.sqrt(n * p * (1 - p))
        if self.pvalue_method.resamples:
            pvalue = self._simulated_pvalue(successes, n)
        elif self.pvalue_method.method == "exact":
            pvalue = binomial_pvalue(successes, n, p, self.alternative)
        else:
            pvalue = normal_pvalue(z, self.alternative)
        fields = {"statistic": z, "pvalue": pvalue, "n": n, "proportion": successes / n}
        fields |= self._limits(*self._interval(successes, n), 0, 1)
        sparse = n * min(p, 1 - p) < _LEAST_EXPECTED
        small_counts = self.pvalue_method.out_of_range(pvalue, sparse, SMALL_COUNTS, "exact")
        return Answer(fields, {TOO_FEW: n == 0, **small_counts})

    def _simulated_pvalue(self, successes: Floats, n: Floats) -> Floats:
        def simulate(problems: Ints, uniforms: Runs) -> Floats:
            means = as_column(n[problems, None] * [self.p, 1 - self.p])
            return multinomial_counts(means, uniforms["x"], uniforms.bounds)[::2]

        outcomes = np.full(n.size, 2)
        return self.pvalue_method.by_simulation(successes, simulate, outcomes, self.alternative)


@dataclass(frozen=True)
class TwoProportions(_OfProportions):
    title = "Two-sample test of proportions"
    name_separator = "−"
    fields = {
        **_TEST,
        **TWO_COUNTS,
        "p1": Field("proportion in the first sample"),
        "p2": Field("proportion in the second sample"),
        "difference": Field("difference of proportions"),
        **_limits_of("difference"),
        "risk_ratio": Field("ratio of the proportions"),
        **_limits_of("risk ratio", "risk_ratio"),
        "odds_ratio": Field("ratio of the odds"),
        **_limits_of("odds ratio", "odds_ratio"),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        self.pvalue_method.allow("two proportions", "nr", "exact", "permutation")

    def finish(self, *summaries: Array) -> Answer:
        (k1, n1), (k2, n2) = map(self._counts, summaries)
        p1, p2, k, n = k1 / n1, k2 / n2, k1 + k2, n1 + n2
        z = (p1 - p2) / np.sqrt(k * (n - k) / (n * n1 * n2))
        if self.pvalue_method.resamples:
            pvalue = self._permuted_pvalue(np.where(np.isnan(z), np.nan, k1), n1, k, n)
        elif self.pvalue_method.method == "exact":
            pvalue = fisher_pvalue(np.where(np.isnan(k), np.nan, k1), n1, k, n, self.alternative)
        else:
            pvalue = normal_pvalue(z, self.alternative)
        fields = {"statistic": z, "pvalue": pvalue, **two_counts(n1, n2), "p1": p1, "p2": p2}

        fields["difference"] = difference = p1 - p2
        if self.wants("ci_low", "ci_high"):
            (low1, high1), (low2, high2) = (
                np.where(size <= _MOST_TINY, self._interval(count, size), self._wilson(count, size))
                for count, size in ((k1, n1), (k2, n2))
            )
            below, above = np.hypot(p1 - low1, high2 - p2), np.hypot(high1 - p1, p2 - low2)
            side = np.sign(self._z)  # A one-sided limit below 50% lies beyond the estimate.
            fields |= self._limits(difference - side * below, difference + side * above, -1, 1)
        if self.wants("risk_ratio", "risk_ratio_low", "risk_ratio_high"):
            fields |= self._risk_ratio(k1, n1, k2, n2)
        if self.wants("odds_ratio", "odds_ratio_low", "odds_ratio_high"):
            odds_variance = 1 / k1 + 1 / (n1 - k1) + 1 / k2 + 1 / (n2 - k2)
            fields |= self._ratio("odds_ratio", k1 * (n2 - k2) / (k2 * (n1 - k1)), odds_variance)

        sparse = np.minimum(n1, n2) * np.minimum(k, n - k) < _LEAST_EXPECTED * n
        small_counts = self.pvalue_method.out_of_range(pvalue, sparse, SMALL_COUNTS, "exact")
        return Answer(fields, {TOO_FEW: np.isnan(k), NO_VARIATION: np.isnan(z), **small_counts})

    def _risk_ratio(self, k1: Floats, n1: Floats, k2: Floats, n2: Floats) -> dict[str, Floats]:
        """Few failures make the variance seem small, so the samples' own intervals widen it."""
        p1, p2 = k1 / n1, k2 / n2
        found = self._ratio("risk_ratio", p1 / p2, (1 - p1) / k1 + (1 - p2) / k2)
        few = (np.minimum(n1 - k1, n2 - k2) < _LEAST_EXPECTED) & (k1 * k2 > 0) & (self._z > 0)
        few &= k1 + k2 < n1 + n2
        if self.pvalue_method.method == "nr" or not few.any():
            return found
        (low1, high1), (low2, high2) = self._interval(k1, n1), self._interval(k2, n2)
        low = p1 / p2 / np.exp(np.hypot(np.log(p1 / low1), np.log(high2 / p2)))
        high = p1 / p2 * np.exp(np.hypot(np.log(high1 / p1), np.log(p2 / low2)))
        low = np.where(few, np.fmin(low, found["risk_ratio_low"]), found["risk_ratio_low"])
        high = np.where(few, np.fmax(high, found["risk_ratio_high"]), found["risk_ratio_high"])
        return found | self._limits(low, high, 0, np.inf, "risk_ratio")

    def _ratio(self, name: str, ratio: Floats, log_variance: Floats) -> dict[str, Floats]:
        """With normal limits on the log scale, which an empty cell leaves at 0 and infinity."""
        factor = np.exp(self._z * np.sqrt(np.where(log_variance > 0, log_variance, np.nan)))
        unbounded = np.isinf(log_variance) & ~np.isnan(ratio)
        low = np.where(unbounded, 0, ratio / factor)
        high = np.where(unbounded, np.inf, ratio * factor)
        return {name: ratio, **self._limits(low, high, 0, np.inf, name)}

    def _permuted_pvalue(self, k1: Floats, n1: Floats, k: Floats, n: Floats) -> Floats:
        method = self.pvalue_method
        tries_all = np.rint(scipy.special.binom(n, n1)) <= method.n_resamples
        few, many = np.where(tries_all, k1, np.nan), np.where(tries_all, np.nan, k1)
        lower, upper = (fisher_pvalue(few, n1, k, n, tail) for tail in ("less", "greater"))
        samples, outcomes = (Runs.of_rows(x=np.column_stack([v, n - v])) for v in (n1, k))
        sampled = method.permute_tables(
            lambda cells: cells["count"][::4], many, samples, outcomes, self.alternative
        )
        return np.where(tries_all, pvalue_of_tails(lower, upper, self.alternative), sampled)


def total_of(summary: Array) -> Floats:
    return np.rint(mean_of(summary) * summary["n"])
