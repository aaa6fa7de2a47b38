"""Spearman's and Kendall's correlations, each a function of a few sums over ranks."""

import functools
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import scipy

from nrstats_accessors.engine.all_pairs import PairAnswerer, Pairwise
from nrstats_accessors.engine.autocorrelation import Correctable, EffectiveSize
from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.cuts import Resamples
from nrstats_accessors.engine.ranks import Ordering, min_ranks
from nrstats_accessors.engine.runs import Runs, SlidingWindows, as_column, concatenated_ranges
from nrstats_accessors.engine.statistic import COUNT, NO_VARIATION, PVALUE, TOO_FEW, Answer, Field
from nrstats_accessors.kernels.correlate import kendall, spearman
from nrstats_accessors.kernels.engine.windows import Checkpoint
from nrstats_accessors.kernels.pvalues.rank_tables import crowded_problems, problems_to_count
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled, split_range, thread_map
from nrstats_accessors.stats.pvalues.rank_tables import MANY_TIES, TiePatterns, refined_pvalues
from nrstats_accessors.stats.pvalues.resampling import PValueMethod
from nrstats_accessors.stats.pvalues.tails import (
    check_alternative,
    normal_pvalue,
    pvalue_of_tails,
    sides_of,
    student_pvalue,
)

# The ties of x and of y in some of a block's problems.
TiesOf = Callable[[Ints], Sequence[TiePatterns]]

_WORTH_A_THREAD = 2**16
_VALUES_PER_PIECE = 2**20
_LARGEST_EXACT_KENDALL = 33


@dataclass(frozen=True)
class _RankCorrelation(Pairwise):
    """The sums are a table with a column for each problem, which three kernels can fill."""

    alternative: str = "two-sided"
    pvalue_method: PValueMethod = field(default_factory=PValueMethod)

    counts_concordance: ClassVar[bool]
    sum_count: ClassVar[int]
    of_runs: ClassVar[Callable[..., None]]
    of_pairs: ClassVar[Callable[..., None]]
    of_windows: ClassVar[Callable[..., Checkpoint]]

    def __post_init__(self) -> None:
        check_alternative(self.alternative)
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
            refine(untied, *[TiePatterns.untied(n[untied])] * 2)
        for part in split_range(tied.size, _VALUES_PER_PIECE // int(n[tied].max(initial=1))):
            refine(tied[part], *ties_of(tied[part]))
        if "d_pvalue" in answer.fields:  # D orders the pairings as r does.
            answer.fields["d_pvalue"][tied] = np.maximum(answer.fields["d_pvalue"], pvalue)[tied]
        return Answer(answer.fields, {**answer.troubles, **self.too_many_ties(pvalue, doubtful)})

    def too_many_ties(self, pvalue: Floats, doubtful: Bools) -> dict[str, Bools]:
        return self.pvalue_method.out_of_range(pvalue, doubtful, MANY_TIES, "permutation")

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        answer = self.finish(self._sums(runs), lambda problems: _ties_in(runs.select(problems)))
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
            return _ties_in(Runs({"x": as_column(x[rows]), "y": as_column(y[rows])}, bounds))

        return self.finish(sums, ties_of)

    def prepare_pairs(self, table: Array) -> PairAnswerer:
        if self.pvalue_method.resamples:
            return functools.partial(self.pair_by_pair, table)
        return functools.partial(self._answer_pairs, _rank_columns(table))

    def fast_path(self, batch: Batch) -> Answer | None:
        """A resample of ranks can be ranked again by counting, so the data are sorted once."""
        (sample,) = batch.samples
        cut = sample.cut
        if batch.lanes or not isinstance(cut, Resamples) or self.pvalue_method.resamples:
            return None
        rows = sample.columns["x"].size
        if not rows or cut.groups.count > 1 or cut.groups.bounds[-1] < rows:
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
            return _ties_in(Runs.of_rows(x=x, y=y).without_missing())

        return self.finish(sums, ties_of)

    def _sums(self, runs: Runs) -> Floats:
        x, y, bounds = runs["x"], runs["y"], runs.bounds
        longest = x.size if bounds.size == 2 else int(runs.sizes.max(initial=0))
        if longest < _WORTH_A_THREAD:
            ranks = [min_ranks(x, bounds, longest), min_ranks(y, bounds, longest)]
        else:
            ranks = thread_map(lambda values: min_ranks(values, bounds, longest), [x, y])
        sums = np.empty((self.sum_count, bounds.size - 1))
        type(self).of_runs(*ranks, bounds, longest, sums)
        return sums


@dataclass(frozen=True)
class Spearman(_RankCorrelation, Correctable):
    title = "Spearman rank correlation"
    fields = {
        "r": Field("Spearman rank correlation coefficient"),
        "pvalue": PVALUE,
        "n": COUNT,
        "d": Field("sum of squared rank differences"),
        "d_zscore": Field("standard score of d"),
        "d_pvalue": Field("p-value of d"),
    }
    fitted_parameters = 0
    counts_concordance = False
    sum_count = spearman.SUMS
    of_runs = spearman.spearman_of_runs
    of_pairs = spearman.spearman_of_pairs
    of_windows = spearman.spearman_of_windows

    def coefficient(self, sums: Floats) -> Floats:
        return spearman.spearman_scores(sums)[0]

    def rank_squares(self, sums: Floats) -> tuple[Floats, Floats]:
        return sums[1], sums[2]

    def to_count(self, sums: Floats, pvalue: Floats) -> Ints:
        return problems_to_count(sums[0], sums[1], sums[2], sides_of(self.alternative), pvalue)

    def whole_statistic(self, sums: Floats) -> Floats:
        return 4 * sums[3]

    def approximate(self, sums: Floats) -> Answer:
        scores = spearman.spearman_scores(sums)
        r, dof, d_zscore = scores[0], scores[2], scores[4]
        fields = {"r": r, "n": sums[0], "d": scores[3], "d_zscore": d_zscore}
        if self.wants("pvalue", "d_pvalue"):
            fields["pvalue"] = student_pvalue(scores[1], dof, self.alternative)
        if self.wants("d_pvalue"):
            fields["d_pvalue"] = normal_pvalue(-d_zscore, self.alternative)
        return Answer(fields, {TOO_FEW: dof < 1, NO_VARIATION: np.isnan(r)})

    def series(self, runs: Runs) -> Sequence[Floats]:
        return [Ordering.of(runs[name], runs.bounds).midranks()[0] for name in "xy"]

    def corrected(self, fields: Mapping[str, Array], *sizes: EffectiveSize) -> dict[str, Array]:
        r, dof = fields["r"], sizes[0].dof(2)
        spent = (dof == 0) & ~np.isnan(fields["pvalue"])
        pvalue = student_pvalue(r * np.sqrt(dof / ((1 - r) * (1 + r))), dof, self.alternative)
        d_zscore = 0 - r * np.sqrt(sizes[0].dof(1))
        tests = {"pvalue": pvalue, "d_pvalue": normal_pvalue(-d_zscore, self.alternative)}
        for name, corrected in tests.items():
            # Dependence cannot make evidence stronger than the exact p-value says that it is.
            plain = np.where(corrected < 0.5, fields[name], 0)
            tests[name] = np.where(spent, 1, np.maximum(corrected, plain))
        return {**tests, "d_zscore": d_zscore}

    def prepare_pairs(self, table: Array) -> PairAnswerer:
        if self.pvalue_method.resamples or np.isnan(table).any():
            return super().prepare_pairs(table)
        count, rows = table.shape
        centred = np.empty(table.shape)

        def rank(part: slice) -> None:
            runs = Runs.of_rows(x=table[part])
            ranks, _ = Ordering.of(runs["x"], runs.bounds).midranks()
            np.subtract(ranks.reshape(-1, rows), (rows + 1) / 2, out=centred[part])

        thread_map(rank, split_range(count, _WORTH_A_THREAD // rows))
        products = centred @ centred.T

        def answer_pairs(firsts: Ints, seconds: Ints) -> Answer:
            sxx, syy = products[firsts, firsts], products[seconds, seconds]
            sxy = products[firsts, seconds]
            n = np.full(firsts.size, float(rows))
            return self.finish(
                np.array([n, sxx, syy, sxy, sxx + syy - 2 * sxy]),
                lambda pairs: _ties_in(
                    Runs.of_rows(x=centred[firsts[pairs]], y=centred[seconds[pairs]])
                ),
            )

        return answer_pairs


@dataclass(frozen=True)
class Kendall(_RankCorrelation):
    title = "Kendall rank correlation"
    fields = {
        "tau": Field("Kendall's tau-b"),
        "pvalue": PVALUE,
        "n": COUNT,
        "zscore": Field("standard score of tau"),
    }
    counts_concordance = True
    sum_count = kendall.SUMS
    of_runs = kendall.kendall_of_runs
    of_pairs = kendall.kendall_of_pairs
    of_windows = kendall.kendall_of_windows

    def coefficient(self, sums: Floats) -> Floats:
        n, score, x_pairs, _, y_pairs, _ = sums
        pairs = n * (n - 1) / 2
        return score / np.sqrt((pairs - x_pairs) * (pairs - y_pairs))

    def rank_squares(self, sums: Floats) -> tuple[Floats, Floats]:
        return rank_squares_of_kendall(sums)

    def to_count(self, sums: Floats, pvalue: Floats) -> Ints:
        return crowded_problems(sums[0], *self.rank_squares(sums), pvalue)

    def whole_statistic(self, sums: Floats) -> Floats:
        return sums[1]

    def approximate(self, sums: Floats) -> Answer:
        n, score, x_pairs, _, y_pairs, _ = sums
        tau = self.coefficient(sums)
        if self.pvalue_method.method == "nr":
            zscore = tau / np.sqrt((4 * n + 10) / (9 * n * (n - 1)))
        else:
            zscore = score / np.sqrt(kendall_variance(sums))
        fields = {"tau": tau, "n": n, "zscore": zscore}
        if self.wants("pvalue"):
            fields["pvalue"] = pvalue = normal_pvalue(zscore, self.alternative)
            if self.pvalue_method.method == "auto":
                self._make_exact(pvalue, n, score, untied=(x_pairs + y_pairs == 0) & (n > 1))
        return Answer(fields, {TOO_FEW: n < 2, NO_VARIATION: np.isnan(tau)})

    def _make_exact(self, pvalue: Floats, n: Floats, score: Floats, untied: Array) -> None:
        """Count permutations for small samples, and for those at most one swap from perfect."""
        fewer = (n * (n - 1) / 2 - np.abs(score)) / 2  # The concordant or the discordant pairs.
        exact = np.flatnonzero(untied & ((n <= _LARGEST_EXACT_KENDALL) | (fewer <= 1)))
        if exact.size:
            n, fewer, rising = n[exact], fewer[exact], score[exact] > 0
            near, far = _inversion_cdf(n, fewer), 1 - _inversion_cdf(n, fewer - 1)
            lower, upper = np.where(rising, far, near), np.where(rising, near, far)
            pvalue[exact] = pvalue_of_tails(lower, upper, self.alternative)


def _ties_in(runs: Runs) -> list[TiePatterns]:
    return [TiePatterns.of_values(runs[name], runs.bounds) for name in "xy"]


def rank_squares_of_kendall(sums: Floats) -> tuple[Floats, Floats]:
    n, _, x_pairs, x_triples, y_pairs, y_triples = sums
    untied = n * (n * n - 1)
    return (untied - x_triples - 6 * x_pairs) / 12, (untied - y_triples - 6 * y_pairs) / 12


def kendall_variance(sums: Floats) -> Floats:
    """The null variance of S, as a sum of positive terms, which heavy ties cannot make cancel."""
    n, _, x_pairs, x_triples, y_pairs, y_triples = sums
    pairs, triples = n * (n - 1) / 2, n * (n - 1) * (n - 2)
    variance = (pairs - x_pairs) * (pairs - y_pairs) / pairs
    return variance + (triples - x_triples) * (triples - y_triples) / (9 * np.maximum(triples, 1))


def _inversion_cdf(n: Floats, inversions: Floats) -> Floats:
    """The share of permutations of n with at most these inversions; beyond the table, 0 or 1."""
    tabulated = np.minimum(n, _LARGEST_EXACT_KENDALL).astype(np.int64)
    small = _inversion_table()[tabulated, inversions.astype(np.int64)]
    large = np.where(inversions == 1, n, 1) * scipy.special.rgamma(n + 1)
    return np.where(inversions < 0, 0, np.where(n <= _LARGEST_EXACT_KENDALL, small, large))


@functools.cache
def _inversion_table() -> Floats:
    most = _LARGEST_EXACT_KENDALL
    table = np.ones((most + 1, most * (most - 1) // 2 + 1))
    shares = np.ones(1)
    for n in range(2, most + 1):  # The nth item adds from 0 to n - 1 inversions, equally often.
        shares = np.convolve(shares, np.full(n, 1 / n))
        table[n, : shares.size] = np.cumsum(shares)
    return table


def _rank_columns(table: Array) -> Array:
    """Each value's count of smaller ones in its column, or -1 if it is missing."""
    ranks = np.full(table.shape, -1, np.int32)

    def rank(part: slice) -> None:
        runs = Runs.of_rows(x=table[part])
        present = runs.without_missing()
        ranks[part].reshape(-1)[~np.isnan(runs["x"])] = min_ranks(
            present["x"], present.bounds, table.shape[1]
        )

    thread_map(rank, split_range(len(table), _WORTH_A_THREAD // table.shape[1]))
    return ranks
