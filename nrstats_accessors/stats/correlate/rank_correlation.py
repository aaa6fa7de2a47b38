"""What Spearman's and Kendall's correlations share. Each is a function of a few sums over ranks."""

import functools
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from nrstats_accessors.engine.all_pairs import PairAnswerer, Pairwise
from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.ranks import min_ranks
from nrstats_accessors.engine.runs import Runs, SlidingWindows, as_column, concatenated_ranges
from nrstats_accessors.engine.statistic import LIMITS, Answer
from nrstats_accessors.errors import check_interval_level
from nrstats_accessors.kernels.engine.windows import Checkpoint
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled, split_range, thread_map
from nrstats_accessors.stats.pvalues.rank_tables import MANY_TIES, TiePatterns, refined_pvalues
from nrstats_accessors.stats.pvalues.resampling import PValueMethod
from nrstats_accessors.stats.pvalues.tails import (
    check_alternative,
)

# The ties of x and of y in some of a block's problems.
TiesOf = Callable[[Ints], Sequence[TiePatterns]]

WORTH_A_THREAD = 2**16
_VALUES_PER_PIECE = 2**20


@dataclass(frozen=True)
class RankCorrelation(Pairwise):
    """The sums are a table with a column for each problem, which three kernels can fill."""

    alternative: str = "two-sided"
    pvalue_method: PValueMethod = field(default_factory=PValueMethod)
    level: float = 0.95

    optional_fields = LIMITS
    counts_concordance: ClassVar[bool]
    sum_count: ClassVar[int]
    of_runs: ClassVar[Callable[..., None]]
    of_pairs: ClassVar[Callable[..., None]]
    of_windows: ClassVar[Callable[..., Checkpoint]]

    def __post_init__(self) -> None:
        check_alternative(self.alternative)
        check_interval_level(self.level)
        self.pvalue_method.allow("a rank correlation", "nr", "permutation")

    @abstractmethod
    def coefficient(self, sums: Floats) -> Floats: ...

    @abstractmethod
    def approximate(self, sums: Floats) -> Answer:
        """The answer that follows from the sums alone."""

    @abstractmethod
    def rank_squares(self, sums: Floats) -> tuple[Floats, Floats]:
        """The sums of squares of the centred midranks of x and of y."""

    @abstractmethod
    def to_count(self, sums: Floats, pvalue: Floats) -> Ints:
        """The problems for which the approximate p-value will not do."""

    @abstractmethod
    def whole_statistic(self, sums: Floats) -> Floats:
        """The number whose exact distribution is counted."""

    def finish(self, sums: Floats, ties_of: TiesOf) -> Answer:
        """With exact p-values where there are few points, or many ties."""
        answer = self.approximate(sums)
        if self.pvalue_method.method != "auto":
            return answer
        n, pvalue = sums[0], answer.fields["pvalue"]
        chosen = self.to_count(sums, pvalue)
        if not chosen.size:
            return answer
        is_tied = 12 * np.minimum(*self.rank_squares(sums))[chosen] < (n * (n * n - 1))[chosen]
        untied, tied = chosen[~is_tied], chosen[is_tied]
        doubtful, statistic = np.zeros(n.size, np.bool_), self.whole_statistic(sums)

        def refine(problems: Ints, x: TiePatterns, y: TiePatterns) -> None:
            pvalue[problems], doubtful[problems] = refined_pvalues(
                pvalue[problems],
                statistic[problems],
                x,
                y,
                self.alternative,
                self.counts_concordance,
            )

        if untied.size:
            no_ties = TiePatterns.untied(n[untied])
            refine(untied, no_ties, no_ties)
        for part in split_range(tied.size, _VALUES_PER_PIECE // int(n[tied].max(initial=1))):
            refine(tied[part], *ties_of(tied[part]))
        if "d_pvalue" in answer.fields:  # D orders the pairings as r does.
            answer.fields["d_pvalue"][tied] = np.maximum(answer.fields["d_pvalue"], pvalue)[tied]
        return Answer(answer.fields, {**answer.troubles, **self.too_many_ties(pvalue, doubtful)})

    def too_many_ties(self, pvalue: Floats, doubtful: Bools) -> dict[str, Bools]:
        return self.pvalue_method.out_of_range(pvalue, doubtful, MANY_TIES, "permutation")

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        answer = self.finish(self._sums(runs), lambda problems: ties_in(runs.select(problems)))
        if self.pvalue_method.resamples:
            answer.fields["pvalue"] = self.pvalue_method.permute_pairings(
                lambda shuffled: self.coefficient(self._sums(shuffled)), runs, self.alternative
            )
        return answer

    @property
    def can_slide(self) -> bool:
        return not self.pvalue_method.resamples

    def compute_sliding(self, *samples: SlidingWindows) -> Answer:
        (windows,) = samples
        sums = np.empty((self.sum_count, len(windows)))
        x, y, checkpoint = windows["x"], windows["y"], (0, 0, 0)
        carried = np.empty(max(2 * x.size, self.sum_count))
        while checkpoint[0] < len(windows):
            raise_if_cancelled()
            checkpoint = type(self).of_windows(
                x, y, windows.starts, windows.stops, sums, checkpoint, carried
            )

        def ties_of(problems: Ints) -> Sequence[TiePatterns]:
            rows, bounds = concatenated_ranges(windows.starts[problems], windows.stops[problems])
            return ties_in(Runs({"x": as_column(x[rows]), "y": as_column(y[rows])}, bounds))

        return self.finish(sums, ties_of)

    def prepare_pairs(self, table: Array) -> PairAnswerer:
        if self.pvalue_method.resamples:
            return functools.partial(self.pair_by_pair, table)
        return functools.partial(self._answer_pairs, _rank_columns(table))

    def fast_path(self, batch: Batch) -> Answer | None:
        """A resample of ranks can be ranked again by counting, so the data are sorted once."""
        (sample,) = batch.samples
        cut, rows = sample.cut, sample.columns["x"].size
        if batch.lanes or self.pvalue_method.resamples or not (rows and cut.redraws(rows)):
            return None
        ranks = _rank_columns(np.array([sample.columns["x"], sample.columns["y"]], np.float64))

        def answer(resamples: slice) -> Answer:
            drawn = np.take(ranks, np.asarray(cut.take(resamples)[0]), axis=1).reshape(-1, rows)
            firsts, seconds = np.arange(len(drawn)).reshape(2, -1)
            return self._answer_pairs(drawn, firsts, seconds)

        return Answer.joined(thread_map(answer, split_range(cut.count, self.block_values // rows)))

    def _answer_pairs(self, ranks: Array, firsts: Ints, seconds: Ints) -> Answer:
        sums = np.empty((self.sum_count, firsts.size))
        type(self).of_pairs(ranks, firsts, seconds, sums)

        def ties_of(pairs: Ints) -> Sequence[TiePatterns]:
            x, y = (
                np.where(v < 0, np.nan, v) for v in (ranks[firsts[pairs]], ranks[seconds[pairs]])
            )
            return ties_in(Runs.of_rows(x=x, y=y).without_missing())

        return self.finish(sums, ties_of)

    def _sums(self, runs: Runs) -> Floats:
        x, y, bounds = runs["x"], runs["y"], runs.bounds
        longest = x.size if bounds.size == 2 else int(runs.sizes.max(initial=0))
        if longest < WORTH_A_THREAD:
            ranks = [min_ranks(x, bounds, longest), min_ranks(y, bounds, longest)]
        else:
            ranks = thread_map(lambda values: min_ranks(values, bounds, longest), [x, y])
        sums = np.empty((self.sum_count, bounds.size - 1))
        type(self).of_runs(*ranks, bounds, longest, sums)
        return sums


def ties_in(runs: Runs) -> list[TiePatterns]:
    return [TiePatterns.of_values(runs[name], runs.bounds) for name in "xy"]


def _rank_columns(table: Array) -> Array:
    """Each value's count of smaller ones in its column, or -1 if it is missing."""
    ranks = np.full(table.shape, -1, np.int32)

    def rank(part: slice) -> None:
        runs = Runs.of_rows(x=table[part])
        present = runs.without_missing()
        ranks[part].reshape(-1)[~np.isnan(runs["x"])] = min_ranks(
            present["x"], present.bounds, table.shape[1]
        )

    thread_map(rank, split_range(len(table), WORTH_A_THREAD // table.shape[1]))
    return ranks
