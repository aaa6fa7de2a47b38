"""Spearman's and Kendall's correlations, each a function of a few sums over ranks."""

import functools
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import scipy

from ..kernels import kendall, spearman
from ..kernels.runtime import Array, Floats, Ints
from ..kernels.threads import spans, stop_if_abandoned, thread_map
from ..kernels.windows import Place
from .batch import Batch
from .cuts import Resamples
from .pairs import PairAnswerer, Pairwise
from .ranks import Ordering, lowest_ranks
from .runs import Runs, Slides
from .significance import Significance
from .statistic import COUNT, NO_VARIATION, PVALUE, TOO_FEW, Answer, Field
from .tails import check_alternative, normal_pvalue, pvalue_of_tails, student_pvalue

_WORTH_A_THREAD = 2**16
_LARGEST_EXACT_KENDALL = 33


@dataclass(frozen=True)
class _RankCorrelation(Pairwise):
    """The sums are a table with a column for each problem, which three kernels can fill."""

    alternative: str = "two-sided"
    significance: Significance = field(default_factory=Significance)

    sum_count: ClassVar[int]
    of_runs: ClassVar[Callable[..., None]]
    of_pairs: ClassVar[Callable[..., None]]
    of_slides: ClassVar[Callable[..., Place]]

    def __post_init__(self) -> None:
        check_alternative(self.alternative)
        self.significance.allow("a rank correlation", "nr", "permutation")

    @abstractmethod
    def coefficient(self, sums: Floats) -> Floats: ...

    @abstractmethod
    def finish(self, sums: Floats) -> Answer: ...

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        answer = self.finish(self._sums(runs))
        if self.significance.resamples:
            answer.fields["pvalue"] = self.significance.by_pairing(
                lambda shuffled: self.coefficient(self._sums(shuffled)), runs, self.alternative
            )
        return answer

    @property
    def slides(self) -> bool:
        return not self.significance.resamples

    def slide(self, *samples: Slides) -> Answer:
        (slides,) = samples
        sums = np.empty((self.sum_count, len(slides)))
        x, y, place = slides["x"], slides["y"], (0, 0, 0)
        carried = np.empty(max(2 * x.size, self.sum_count))
        while place[0] < len(slides):
            stop_if_abandoned()
            place = type(self).of_slides(x, y, slides.starts, slides.stops, sums, place, carried)
        return self.finish(sums)

    def prepare_pairs(self, table: Array) -> PairAnswerer:
        if self.significance.resamples:
            return functools.partial(self.pair_by_pair, table)
        return functools.partial(self._answer_pairs, _rank_columns(table))

    def shortcut(self, batch: Batch) -> Answer | None:
        """A resample of ranks can be ranked again by counting, so the data are sorted once."""
        (sample,) = batch.samples
        cut = sample.cut
        if batch.lanes or not isinstance(cut, Resamples) or self.significance.resamples:
            return None
        rows = sample.columns["x"].size
        if not rows or cut.groups.count > 1 or cut.groups.bounds[-1] < rows:
            return None
        ranks = _rank_columns(np.array([sample.columns["x"], sample.columns["y"]], np.float64))

        def answer(resamples: slice) -> Answer:
            drawn = np.take(ranks, np.asarray(cut.take(resamples)[0]), axis=1).reshape(-1, rows)
            firsts, seconds = np.arange(len(drawn)).reshape(2, -1)
            return self._answer_pairs(drawn, firsts, seconds)

        return Answer.joined(thread_map(answer, spans(cut.count, self.block_values // rows)))

    def _answer_pairs(self, ranks: Array, firsts: Ints, seconds: Ints) -> Answer:
        sums = np.empty((self.sum_count, firsts.size))
        type(self).of_pairs(ranks, firsts, seconds, sums)
        return self.finish(sums)

    def _sums(self, runs: Runs) -> Floats:
        x, y, bounds = runs["x"], runs["y"], runs.bounds
        longest = x.size if bounds.size == 2 else int(runs.sizes.max(initial=0))
        if longest < _WORTH_A_THREAD:
            ranks = [lowest_ranks(x, bounds, longest), lowest_ranks(y, bounds, longest)]
        else:
            ranks = thread_map(lambda values: lowest_ranks(values, bounds, longest), [x, y])
        sums = np.empty((self.sum_count, bounds.size - 1))
        type(self).of_runs(*ranks, bounds, longest, sums)
        return sums


@dataclass(frozen=True)
class Spearman(_RankCorrelation):
    title = "Spearman rank correlation"
    fields = {
        "r": Field("Spearman rank correlation coefficient"),
        "pvalue": PVALUE,
        "n": COUNT,
        "d": Field("sum of squared rank differences"),
        "d_zscore": Field("standard score of d"),
        "d_pvalue": Field("p-value of d"),
    }
    sum_count = spearman.SUMS
    of_runs = spearman.spearman_of_runs
    of_pairs = spearman.spearman_of_pairs
    of_slides = spearman.spearman_of_slides

    def coefficient(self, sums: Floats) -> Floats:
        return spearman.spearman_scores(sums)[0]

    def finish(self, sums: Floats) -> Answer:
        scores = spearman.spearman_scores(sums)
        r, dof, d_zscore = scores[0], scores[2], scores[4]
        fields = {
            "r": r,
            "pvalue": student_pvalue(scores[1], dof, self.alternative),
            "n": sums[0],
            "d": scores[3],
            "d_zscore": d_zscore,
            "d_pvalue": normal_pvalue(-d_zscore, self.alternative),
        }
        return Answer(fields, {TOO_FEW: dof < 1, NO_VARIATION: np.isnan(r)})

    def prepare_pairs(self, table: Array) -> PairAnswerer:
        if self.significance.resamples or np.isnan(table).any():
            return super().prepare_pairs(table)
        count, rows = table.shape
        centred = np.empty(table.shape)

        def rank(part: slice) -> None:
            runs = Runs.of_rows(x=table[part])
            ranks, _ = Ordering.of(runs["x"], runs.bounds).midranks()
            np.subtract(ranks.reshape(-1, rows), (rows + 1) / 2, out=centred[part])

        thread_map(rank, spans(count, _WORTH_A_THREAD // rows))
        products = centred @ centred.T

        def answer_pairs(firsts: Ints, seconds: Ints) -> Answer:
            sxx, syy = products[firsts, firsts], products[seconds, seconds]
            sxy = products[firsts, seconds]
            n = np.full(firsts.size, float(rows))
            return self.finish(np.array([n, sxx, syy, sxy, sxx + syy - 2 * sxy]))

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
    sum_count = kendall.SUMS
    of_runs = kendall.kendall_of_runs
    of_pairs = kendall.kendall_of_pairs
    of_slides = kendall.kendall_of_slides

    def coefficient(self, sums: Floats) -> Floats:
        n, score, x_pairs, _, y_pairs, _ = sums
        pairs = n * (n - 1) / 2
        return score / np.sqrt((pairs - x_pairs) * (pairs - y_pairs))

    def finish(self, sums: Floats) -> Answer:
        n, score, x_pairs, x_triples, y_pairs, y_triples = sums
        tau = self.coefficient(sums)
        if self.significance.method == "nr":
            zscore = tau / np.sqrt((4 * n + 10) / (9 * n * (n - 1)))
        else:
            # The variance as a sum of positive terms, which heavy ties cannot make cancel.
            pairs, triples = n * (n - 1) / 2, n * (n - 1) * (n - 2)
            variance = (pairs - x_pairs) * (pairs - y_pairs) / pairs
            variance += (triples - x_triples) * (triples - y_triples) / (9 * np.maximum(triples, 1))
            zscore = score / np.sqrt(variance)
        pvalue = normal_pvalue(zscore, self.alternative)
        if self.significance.method == "auto":
            self._make_exact(pvalue, n, score, untied=(x_pairs + y_pairs == 0) & (n > 1))
        fields = {"tau": tau, "pvalue": pvalue, "n": n, "zscore": zscore}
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
        ranks[part].reshape(-1)[~np.isnan(runs["x"])] = lowest_ranks(
            present["x"], present.bounds, table.shape[1]
        )

    thread_map(rank, spans(len(table), _WORTH_A_THREAD // table.shape[1]))
    return ranks
