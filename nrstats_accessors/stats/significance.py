"""How a test gets its p-value: from a formula, by permutation or by simulation.

Resampling calls the test's own statistic on blocks of rearranged or simulated `Runs`. That
statistic must be a pure number, of order one under the null hypothesis, so that values
which differ only by rounding can be counted as ties. Every problem uses the same random
streams, so its p-value depends on its data and the seed alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from ..errors import check_choice, check_integer, listing
from ..kernels import rearranging
from ..kernels.runtime import Floats, Ints, read_only
from ..kernels.threads import spans, thread_map
from .runs import Runs, bounds_of, concatenated_ranges
from .samples import pooled
from .seeds import Seed, random_key
from .tails import pvalue_of_tails

N_RESAMPLES = 9999

# The statistic of each resample, given the problem that it comes from and its number there.
Resampler = Callable[[Ints, Ints], Floats]

_METHODS = ("auto", "nr", "permutation", "simulation")
_WHY_NOT = {
    "nr": "it has no classic approximation",
    "permutation": "it has no labels or pairs to exchange",
    "simulation": "its null hypothesis names no distribution to draw from",
}
_VALUES_PER_BLOCK = 2**16
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Significance:
    """A test's `method`, `n_resamples` and settled `seed`.

    In the methods that return p-values, `alternative` names the tail of the statistic that
    counts against the null hypothesis; two-sided is twice the smaller tail.
    """

    method: str = "auto"
    n_resamples: int = N_RESAMPLES
    key: int = 0

    def __post_init__(self) -> None:
        check_choice("method", self.method, _METHODS)
        check_integer("n_resamples", self.n_resamples, minimum=1)

    @classmethod
    def of(cls, method: str = "auto", n_resamples: int = N_RESAMPLES, seed: Seed = None) -> Self:
        """From the user's arguments. Fresh entropy is drawn only if the method resamples."""
        if seed is None and method in ("auto", "nr"):
            return cls(method, n_resamples)
        return cls(method, n_resamples, random_key(seed))

    @property
    def resamples(self) -> bool:
        return self.method in ("permutation", "simulation")

    def allow(self, test: str, *methods: str) -> None:
        """Raise unless the method is "auto" or one of these."""
        if self.method != "auto" and self.method not in methods:
            raise ValueError(
                f"method={self.method!r} has no meaning for {test}: {_WHY_NOT[self.method]}. "
                f"Choose from: {listing(['auto', *methods])}."
            )

    def by_pairing(
        self, statistic: Callable[[Runs], Floats], runs: Runs, alternative: str
    ) -> Floats:
        """Permutation p-values from pairing column "y" with column "x" in other orders."""
        sizes = runs.sizes
        totals = self._if_few(scipy.special.gamma(sizes + 1.0))

        def resample(problems: Ints, numbers: Ints) -> Floats:
            starts = runs.bounds[problems]
            rows, bounds = concatenated_ranges(starts, starts + sizes[problems])
            others = rearranging.shuffled_rows(starts, bounds, numbers, totals[problems], self.key)
            columns = {"x": read_only(runs["x"][rows]), "y": read_only(runs["y"][others])}
            return statistic(Runs(columns, bounds))

        return self._tally(statistic(runs), resample, sizes, totals, alternative)

    def by_relabelling(
        self, statistic: Callable[[Runs, Runs], Floats], first: Runs, second: Runs, alternative: str
    ) -> Floats:
        """Permutation p-values from dealing the rows of two samples between them afresh."""
        pool, sizes1, sizes2 = pooled(first, second), first.sizes, second.sizes
        totals = self._if_few(scipy.special.binom(pool.sizes, sizes1))

        def resample(problems: Ints, numbers: Ints) -> Floats:
            bounds1, bounds2 = bounds_of(sizes1[problems]), bounds_of(sizes2[problems])
            rows1, rows2 = rearranging.split_rows(
                pool.bounds[problems], bounds1, bounds2, numbers, totals[problems], self.key
            )
            return statistic(_take(pool, rows1, bounds1), _take(pool, rows2, bounds2))

        return self._tally(statistic(first, second), resample, pool.sizes, totals, alternative)

    def by_sign_flips(
        self, statistic: Callable[[Runs], Floats], runs: Runs, alternative: str
    ) -> Floats:
        """Permutation p-values from changing the signs of the differences in column "x"."""
        sizes = runs.sizes
        totals = self._if_few(2.0 ** np.minimum(sizes, 100))

        def resample(problems: Ints, numbers: Ints) -> Floats:
            bounds = bounds_of(sizes[problems])
            flipped = rearranging.flipped_signs(
                runs["x"], runs.bounds[problems], bounds, numbers, totals[problems], self.key
            )
            return statistic(Runs({"x": read_only(flipped)}, bounds))

        return self._tally(statistic(runs), resample, sizes, totals, alternative)

    def by_simulation(
        self,
        observed: Floats,
        simulate: Callable[[Ints, Runs], Floats],
        sizes: Ints,
        alternative: str,
    ) -> Floats:
        """Simulated p-values.

        `simulate` gets the problem that each resample belongs to, and a run of that
        problem's size with uniform draws in column "x". It returns each one's statistic.
        """

        def resample(problems: Ints, numbers: Ints) -> Floats:
            return simulate(problems, self._uniforms(sizes[problems], numbers))

        return self._tally(observed, resample, sizes, np.zeros_like(sizes), alternative)

    def null_statistics(self, simulate: Callable[[Runs], Floats], size: int) -> Floats:
        """The statistics of `n_resamples` runs of uniform draws, in rising order."""

        def block(part: slice) -> Floats:
            numbers = np.arange(part.start, part.stop)
            return simulate(self._uniforms(np.full(numbers.size, size), numbers))

        blocks = spans(self.n_resamples, _VALUES_PER_BLOCK // size)
        values = np.concatenate(thread_map(block, blocks))
        return np.sort(values[~np.isnan(values)])

    def _uniforms(self, sizes: Ints, numbers: Ints) -> Runs:
        bounds = bounds_of(sizes)
        return Runs({"x": read_only(rearranging.uniform_runs(bounds, numbers, self.key))}, bounds)

    def _if_few(self, arrangements: Floats) -> Ints:
        """The number of arrangements where all of them are to be tried, and elsewhere zero."""
        arrangements = np.rint(arrangements)
        return np.where(arrangements <= self.n_resamples, arrangements, 0).astype(np.int64)

    def _tally(
        self, observed: Floats, resample: Resampler, sizes: Ints, totals: Ints, alternative: str
    ) -> Floats:
        """Count the resamples in each tail, a block at a time, among those with a statistic."""
        counts = np.where(np.isnan(observed), 0, np.where(totals > 0, totals, self.n_resamples))
        firsts, work = bounds_of(counts), bounds_of(counts * (sizes + 1))
        floor, ceiling = _within_rounding(observed)

        def first_resample_from(place: int) -> int:
            problem = min(int(np.searchsorted(work, place, side="right")), counts.size) - 1
            return firsts[problem] + (place - work[problem]) // (sizes[problem] + 1)

        def count(part: slice) -> tuple[Ints, Ints]:
            serial = np.arange(first_resample_from(part.start), first_resample_from(part.stop))
            problems = np.searchsorted(firsts, serial, side="right") - 1
            if not serial.size:
                return problems, np.zeros((3, 0), np.int64)
            values = resample(problems, serial - firsts[problems])
            hits = [values <= ceiling[problems], values >= floor[problems], ~np.isnan(values)]
            heads = np.flatnonzero(np.diff(problems, prepend=-1))
            return problems[heads], np.add.reduceat(hits, heads, axis=1, dtype=np.int64)

        # Random resamples leave out the data's own arrangement, which belongs to both tails.
        tallies = np.tile(totals == 0, (3, 1)).astype(np.int64)
        step = max(_VALUES_PER_BLOCK, int(sizes.max(initial=0)) + 1)
        for problems, hits in thread_map(count, spans(int(work[-1]), step)):
            tallies[:, problems] += hits
        lower, upper, tried = np.where(counts > 0, tallies, np.nan)
        return pvalue_of_tails(lower / tried, upper / tried, alternative)


AUTO = Significance()


class SharedNull:
    """A simulated null distribution that depends on nothing but the size of the sample.

    Each size is simulated once, however many problems and blocks have it.
    """

    def __init__(self, significance: Significance, simulate: Callable[[Runs], Floats]) -> None:
        self._significance, self._simulate = significance, simulate
        self._by_size: dict[int, Floats] = {}

    def upper_tail(self, observed: Floats, sizes: Ints) -> Floats:
        pvalue = np.full(observed.size, np.nan)
        floor, _ = _within_rounding(observed)
        answerable = ~np.isnan(observed)
        for size in np.unique(sizes[answerable]).tolist():
            if size not in self._by_size:
                self._by_size[size] = self._significance.null_statistics(self._simulate, size)
            null, chosen = self._by_size[size], answerable & (sizes == size)
            pvalue[chosen] = (null.size + 1 - np.searchsorted(null, floor[chosen])) / (
                null.size + 1
            )
        return pvalue


def _take(runs: Runs, rows: Ints, bounds: Ints) -> Runs:
    return Runs({name: read_only(values[rows]) for name, values in runs.columns.items()}, bounds)


def _within_rounding(observed: Floats) -> tuple[Floats, Floats]:
    slack = np.where(np.isfinite(observed), _ROUNDING * np.maximum(np.abs(observed), 1), 0)
    return observed - slack, observed + slack
