"""The Mann–Kendall test for a monotonic trend, with Sen's slope."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from nrstats_accessors.engine.autocorrelation import (
    EFFECTIVE_COUNT,
    FEW_NEIGHBOURS,
    LAG1,
    METHODS,
    Dependence,
    EffectiveSize,
)
from nrstats_accessors.engine.medians import run_medians
from nrstats_accessors.engine.positions import PLACE, Positions
from nrstats_accessors.engine.ranks import Ordering
from nrstats_accessors.engine.runs import Runs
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
from nrstats_accessors.errors import check_choice, check_interval_level
from nrstats_accessors.kernels.pvalues.rank_tables import excess_skewness
from nrstats_accessors.kernels.runtime import EPSILON, Bools, Floats, Ints, read_only
from nrstats_accessors.stats.correlate.hamed_rao import hamed_rao_factor, residual_ranks
from nrstats_accessors.stats.correlate.kendall import (
    kendall_variance,
    rank_squares_of_kendall,
)
from nrstats_accessors.stats.correlate.seasons import Seasons
from nrstats_accessors.stats.pvalues.rank_tables import MANY_TIES, may_mislead
from nrstats_accessors.stats.pvalues.resampling import PValueMethod
from nrstats_accessors.stats.pvalues.tails import (
    check_alternative,
    interval_probability,
    normal_pvalue,
)

_SLOPE_UNITS = {"y": 1, "x": -1}
_FIELDS = {
    "slope": Field("Sen's slope", _SLOPE_UNITS),
    "intercept": Field("intercept of Sen's line", {"y": 1}),
    "ci_low": Field("lower confidence limit of the slope", _SLOPE_UNITS),
    "ci_high": Field("upper confidence limit of the slope", _SLOPE_UNITS),
    "tau": Field("Kendall's tau-b"),
    "statistic": Field("Mann-Kendall S"),
    "zscore": Field("standard score of S"),
    "pvalue": PVALUE,
    "n": COUNT,
}
_LEAST_SHARE_OF_VARIANCE = 0.75
_LINE_PARAMETERS = 2
_NEGATIVE_VARIANCE = 'a negative variance from "hamed-rao" (use autocorrelation="auto")'


@dataclass(slots=True)
class Trend:
    """A block's sums over its seasons, and the medians that Sen's line passes through."""

    seasons: Seasons
    score: Floats
    variance: Floats
    interval_variance: Floats
    pairs: Floats  # Those that have a slope.
    tau: Floats
    too_few: Bools
    skewness: Floats
    center_x: Floats
    center_y: Floats

    @classmethod
    def of(cls, runs: Runs) -> "Trend":
        seasons = Seasons.of(runs)
        n, score, x_pairs, x_triples, y_pairs, y_triples = sums = seasons.kendall_sums()
        pairs, triples = n * (n - 1) / 2, n * (n - 1) * (n - 2)
        variance = seasons.total(np.where(pairs > 0, kendall_variance(sums), 0))
        # SciPy's interval takes off the ties of x and of y, without adding back what they share.
        # If both are heavily tied, that leaves far too little.
        rough = seasons.total(pairs - x_pairs - y_pairs + (triples - x_triples - y_triples) / 9)
        score, sloped = seasons.total(score), seasons.total(pairs - x_pairs)
        return cls(
            seasons,
            score,
            variance,
            np.where(rough > _LEAST_SHARE_OF_VARIANCE * variance, rough, variance),
            sloped,
            score / np.sqrt(sloped * seasons.total(pairs - y_pairs)),
            seasons.total(pairs) < 2,
            seasons.total(excess_skewness(n, *rank_squares_of_kendall(sums))),
            _center(runs["x"], runs.bounds),
            _center(runs["y"], runs.bounds),
        )

    @property
    def is_finite(self) -> Bools:
        return ~np.isnan(self.center_x) & ~np.isnan(self.center_y)

    def slope_and_others(self, *ranks: Floats) -> tuple[Floats, ...]:
        """The median slope, and those of further ranks."""
        middle = (self.pairs - 1) // 2, self.pairs // 2
        wanted = self.is_finite & (self.pairs > 0)
        lower, upper, *others = self.seasons.slopes(
            np.stack([*middle, *ranks], axis=1), self.pairs, wanted
        ).T
        return lower / 2 + upper / 2, *others

    def residuals(self) -> tuple[Floats, Floats]:
        """About Sen's line, in the rows' own order; and how far rounding may have moved each."""
        seasons, (slope,) = self.seasons, self.slope_and_others()
        bounds = seasons.bounds[seasons.firsts]
        sizes = np.diff(bounds)
        rise = np.repeat(slope, sizes) * (seasons.x - np.repeat(self.center_x, sizes))
        values = seasons.less_means(seasons.y - np.repeat(self.center_y, sizes) - rise)
        # Rounding has a pattern, which on an exact line would pass for autocorrelation.
        magnitude = 2 * np.abs(self.center_y) + 32 * run_medians(
            np.abs(np.nan_to_num(rise)), bounds
        )
        rounding = np.repeat(EPSILON * magnitude, sizes)
        return seasons.in_first_order(np.where(np.abs(values) > rounding, values, 0)), rounding


def _center(values: Floats, bounds: Ints) -> Floats:
    """Each run's median; NaN unless all its differences are finite."""
    medians, filled = run_medians(values, bounds), np.flatnonzero(np.diff(bounds))
    highest, lowest = (f.reduceat(values, bounds[filled]) for f in (np.maximum, np.minimum))
    medians[filled[~np.isfinite(highest - lowest)]] = np.nan
    return medians


@dataclass(frozen=True)
class MannKendall(Statistic):
    """Of columns "x" and "y" and, if `seasonal`, the codes in "season"."""

    seasonal: bool = False
    autocorrelation: str | None = None
    alternative: str = "two-sided"
    level: float = 0.95
    pvalue_method: PValueMethod = field(default_factory=PValueMethod)

    def __post_init__(self) -> None:
        check_alternative(self.alternative)
        check_interval_level(self.level)
        self.pvalue_method.allow("mann_kendall", "permutation")
        if self.autocorrelation is not None:
            check_choice("autocorrelation", self.autocorrelation, (*METHODS, "hamed-rao"))
            if self.pvalue_method.resamples:
                raise ValueError(
                    "Shuffling takes the points as independent, so it cannot allow for "
                    'autocorrelation. Use method="auto".'
                )

    @property
    def uses_neighbours(self) -> bool:
        return self.autocorrelation is not None

    @property
    def title(self) -> str:
        return "Seasonal " * self.seasonal + "Mann–Kendall trend test"

    @property
    def fields(self) -> Mapping[str, Field]:
        return _FIELDS | ({"n_eff": EFFECTIVE_COUNT, "lag1": LAG1} if self.autocorrelation else {})

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        trend = Trend.of(runs)
        if self.autocorrelation:
            return self._corrected(runs, trend, self.autocorrelation)
        answer = self._answer(runs, trend, np.ones(len(runs)))
        if self.pvalue_method.resamples:
            answer.fields["pvalue"] = self._permuted(runs, trend)
        return answer

    def _corrected(self, runs: Runs, trend: Trend, method: str) -> Answer:
        (residuals, rounding), n = trend.residuals(), runs.sizes
        positions = Positions.of(runs[PLACE], runs.bounds)
        if method == "hamed-rao":
            ranks = residual_ranks(residuals, rounding, runs.bounds)
            factor, lag1 = hamed_rao_factor(ranks, positions)
            n_eff, doubts = n / factor, {}
        else:
            dependence = Dependence.of(residuals, positions)
            if method == "auto":
                # S depends on ranks alone. Skew or an outlier lowers ρ, but not that of the ranks.
                ranks = residual_ranks(residuals, rounding, runs.bounds)
                of_ranks, rho = Dependence.of(ranks, positions), dependence.lag1
                is_hidden = of_ranks.lag1 > rho + positions.instant_counts**-0.5
                dependence = of_ranks._replace(lag1=np.where(is_hidden, of_ranks.lag1, rho))
            size = EffectiveSize.of(method, dependence, n, _LINE_PARAMETERS)
            factor, lag1, n_eff = size.inflation(_LINE_PARAMETERS) ** 2, size.lag1, size.n_eff
            doubts = dependence.doubts(n)
        has_line = trend.is_finite & (trend.pairs > 0)
        known = has_line & (factor > 0)
        answer = self._answer(runs, trend, np.where(known, factor, np.nan))
        fields = {"n_eff": np.where(known, n_eff, np.nan), "lag1": np.where(has_line, lag1, np.nan)}
        troubles = {_NEGATIVE_VARIANCE: factor <= 0, FEW_NEIGHBOURS: ~known}
        return Answer(answer.fields | fields, {**answer.troubles, **troubles, **doubts})

    def _answer(self, runs: Runs, trend: Trend, variance_factor: Floats) -> Answer:
        score, factor = trend.score, np.where(trend.too_few, np.nan, variance_factor)
        zscore = (score - np.sign(score)) / np.sqrt(trend.variance * factor)
        pvalue = normal_pvalue(zscore, self.alternative)
        line = {}
        if self.wants("ci_low", "ci_high"):
            line["slope"], line["ci_low"], line["ci_high"] = self._slope_and_limits(trend, factor)
        elif self.wants("slope", "intercept"):
            (line["slope"],) = trend.slope_and_others()
        if line:
            line["intercept"] = trend.center_y - line["slope"] * trend.center_x
        fields = {
            **line,
            "tau": trend.tau,
            "statistic": np.where(trend.pairs > 0, score, np.nan),
            "zscore": zscore,
            "pvalue": np.where(trend.variance * factor == np.inf, 1, pvalue),
            "n": runs.sizes,
        }
        troubles = {
            TOO_FEW: trend.too_few,
            INFINITE: ~trend.is_finite,
            NO_VARIATION: trend.variance == 0,
            **self.pvalue_method.out_of_range(
                pvalue, may_mislead(pvalue, trend.skewness), MANY_TIES, "permutation"
            ),
        }
        return Answer(fields, troubles)

    def _slope_and_limits(self, trend: Trend, factor: Floats) -> tuple[Floats, Floats, Floats]:
        """The limits are the slopes that, once taken off the data, leave S just significant."""
        quantile = scipy.special.ndtri(interval_probability(self.level, self.alternative))
        reach = quantile * np.sqrt(trend.interval_variance * factor)
        first, last = np.rint((trend.pairs - reach) / 2) - 1, np.rint((trend.pairs + reach) / 2)
        slope, low, high = trend.slope_and_others(np.nan_to_num(first), np.nan_to_num(last))
        unbounded = last >= trend.pairs  # Even the extreme slopes would cover too seldom.
        low = np.where(unbounded | (self.alternative == "less"), -np.inf, low)
        high = np.where(unbounded | (self.alternative == "greater"), np.inf, high)
        unknown = np.isnan(reach) | np.isnan(slope)
        return slope, np.where(unknown, np.nan, low), np.where(unknown, np.nan, high)

    def _permuted(self, runs: Runs, trend: Trend) -> Floats:
        seasons = trend.seasons
        sizes = np.diff(seasons.bounds)
        season_of = np.repeat(np.arange(sizes.size, dtype=np.float64), sizes)

        def score(rows: Runs) -> Floats:
            own, drawn = (rows[name].astype(np.int64) for name in "xy")
            if self.seasonal:
                # The order in which a season's rows come up in a shuffle is a shuffle of them.
                drawn = drawn[Ordering.of(season_of[drawn], rows.bounds).rows]
            columns = {"x": seasons.x[own], "y": read_only(seasons.y[drawn])}
            columns |= {"season": season_of[own]} if self.seasonal else {}
            shuffled = Seasons.of(replace(rows, columns=columns))
            return shuffled.total(shuffled.kendall_sums()[1])

        numbers = read_only(np.arange(season_of.size, dtype=np.float64))
        pvalue = self.pvalue_method.permute_pairings(
            score, Runs({"x": numbers, "y": numbers}, runs.bounds), self.alternative
        )
        return np.where(trend.too_few | (trend.variance == 0), np.nan, pvalue)
