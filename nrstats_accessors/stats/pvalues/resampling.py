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

from nrstats_accessors.engine.levels import LEVEL, level_count, level_sizes
from nrstats_accessors.engine.runs import Runs, bounds_of, concatenated_ranges
from nrstats_accessors.engine.samples import pooled
from nrstats_accessors.engine.seeds import Seed, random_key
from nrstats_accessors.engine.subjects import Subjects
from nrstats_accessors.errors import check_choice, check_resamples, listing
from nrstats_accessors.kernels.counts.random_tables import random_tables
from nrstats_accessors.kernels.pvalues import permutations
from nrstats_accessors.kernels.pvalues.rank_tables import LEAST_HARMLESS_PVALUE
from nrstats_accessors.kernels.runtime import Bools, Floats, Ints, read_only
from nrstats_accessors.kernels.runtime.threads import split_range, thread_map
from nrstats_accessors.stats.pvalues.tails import pvalue_of_tails

N_RESAMPLES = 9999
FEW_POINTS = "too few points"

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
class PValueMethod:
    """A test's `method`, `n_resamples` and the key drawn from its `seed`.

    In the methods that return p-values, `alternative` names the tail of the statistic that
    counts against the null hypothesis; two-sided is twice the smaller tail. The method may
    be "exact" only if the test says that it `has_exact`.
    """

    method: str = "auto"
    n_resamples: int = N_RESAMPLES
    key: int = 0
    has_exact: bool = False

    def __post_init__(self) -> None:
        if self.method in ("pearson", "spearman", "kendall"):  # As pandas' corr takes it.
            raise ValueError(
                f"method says how the p-value is found. Instead, use .nr.{self.method}."
            )
        check_choice("method", self.method, _METHODS + ("exact",) * self.has_exact)
        check_resamples(self.n_resamples)

    @classmethod
    def of(
        cls,
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        has_exact: bool = False,
    ) -> Self:
        """From the user's arguments. Fresh entropy is drawn only if the method resamples."""
        if seed is None and method in ("auto", "nr", "exact"):
            return cls(method, n_resamples, 0, has_exact)
        return cls(method, n_resamples, random_key(seed), has_exact)

    @property
    def resamples(self) -> bool:
        return self.method in ("permutation", "simulation")

    def unneeded(self) -> "PValueMethod":
        """For a call that wants no p-value. Only "nr" bears on other fields."""
        return self if self.method == "nr" else _Unneeded("none")

    def allow(self, test: str, *methods: str) -> None:
        """Raise unless the method is "auto" or one of these."""
        if self.method != "auto" and self.method not in methods:
            raise ValueError(
                f"method={self.method!r} has no meaning for {test}: {_WHY_NOT[self.method]}. "
                f"Choose from: {listing(['auto', *methods])}."
            )

    def out_of_range(
        self, pvalue: Floats, outside: Bools, cause: str, *remedies: str
    ) -> dict[str, Bools]:
        """The trouble of problems `outside` an approximation's range, which `remedies` would mend.

        A large p-value misleads nobody, and "nr" asks for the approximation by name.
        """
        if self.method != "auto":
            return {}
        methods = " or ".join(f'method="{remedy}"' for remedy in remedies)
        trouble = f"{cause} for the approximate p-value (use {methods})"
        return {trouble: outside & (pvalue < LEAST_HARMLESS_PVALUE)}

    def permute_pairings(
        self, statistic: Callable[[Runs], Floats], runs: Runs, alternative: str
    ) -> Floats:
        """Permutation p-values from pairing column "y" with the rest in other orders."""
        sizes = runs.sizes
        totals = self._if_few(scipy.special.gamma(sizes + 1.0))

        def resample(problems: Ints, numbers: Ints) -> Floats:
            starts = runs.bounds[problems]
            rows, bounds = concatenated_ranges(starts, starts + sizes[problems])
            others = permutations.shuffled_rows(starts, bounds, numbers, totals[problems], self.key)
            columns = {
                name: read_only(values[others if name == "y" else rows])
                for name, values in runs.columns.items()
            }
            return statistic(Runs(columns, bounds))

        return self._tally(statistic(runs), resample, sizes, totals, alternative)

    def permute_labels(
        self, statistic: Callable[[Runs, Runs], Floats], first: Runs, second: Runs, alternative: str
    ) -> Floats:
        """Permutation p-values from dealing the rows of two samples between them afresh."""
        pool, sizes1, sizes2 = pooled(first, second), first.sizes, second.sizes
        totals = self._if_few(scipy.special.binom(pool.sizes, sizes1))

        def resample(problems: Ints, numbers: Ints) -> Floats:
            bounds1, bounds2 = bounds_of(sizes1[problems]), bounds_of(sizes2[problems])
            rows1, rows2 = permutations.split_rows(
                pool.bounds[problems], bounds1, bounds2, numbers, totals[problems], self.key
            )
            return statistic(_take(pool, rows1, bounds1), _take(pool, rows2, bounds2))

        return self._tally(statistic(first, second), resample, pool.sizes, totals, alternative)

    def permute_levels(self, statistic: Callable[[Runs], Floats], runs: Runs) -> Floats:
        """Upper tails from dealing the values "x" of a split sample among its levels afresh."""
        sizes, count = runs.sizes, level_count(runs)
        orders = scipy.special.gammaln(level_sizes(runs, count) + 1.0).sum(-1)
        totals = self._if_few(np.exp(scipy.special.gammaln(sizes + 1.0) - orders))

        def resample(problems: Ints, numbers: Ints) -> Floats:
            dealt = runs.select(problems)
            levels = permutations.dealt_levels(
                dealt[LEVEL], dealt.bounds, count, numbers, totals[problems], self.key
            )
            return statistic(Runs({"x": dealt["x"], LEVEL: read_only(levels)}, dealt.bounds))

        return self._tally(statistic(runs), resample, sizes, totals, "greater")

    def permute_within(self, statistic: Callable[[Subjects], Floats], subjects: Subjects) -> Floats:
        """Upper tails from putting each subject's values in another order among the levels."""
        sizes, levels = subjects.sizes, subjects.levels
        orders = scipy.special.gamma(levels + 1.0)
        totals = self._if_few(orders**sizes)

        def resample(problems: Ints, numbers: Ints) -> Floats:
            dealt = subjects.select(problems)
            place = np.arange(dealt.bounds[-1]) - dealt.spread(dealt.bounds[:-1])
            number, size = dealt.spread(numbers), dealt.spread(dealt.sizes)
            # If all are tried, a subject's order is one digit of the number. Or it has a stream.
            base = dealt.spread(np.where(totals > 0, orders, 0).astype(np.int64)[problems])
            digit = number // np.maximum(base, 1) ** place % np.maximum(base, 1)
            own = np.where(base > 0, digit, number * size + place)
            bounds, present = bounds_of(dealt.spread(dealt.levels)), dealt.spread(dealt.present).T
            rows = permutations.shuffled_rows(bounds[:-1], bounds, own, base, self.key)
            dealt.values.T[present] = dealt.values.T[present][rows]
            return statistic(dealt)

        return self._tally(statistic(subjects), resample, sizes * levels, totals, "greater")

    def permute_signs(
        self, statistic: Callable[[Runs], Floats], runs: Runs, alternative: str
    ) -> Floats:
        """Permutation p-values from changing the signs of the differences in column "x"."""
        sizes = runs.sizes
        totals = self._if_few(2.0 ** np.minimum(sizes, 100))

        def resample(problems: Ints, numbers: Ints) -> Floats:
            bounds = bounds_of(sizes[problems])
            flipped = permutations.flipped_signs(
                runs["x"], runs.bounds[problems], bounds, numbers, totals[problems], self.key
            )
            return statistic(Runs({"x": read_only(flipped)}, bounds))

        return self._tally(statistic(runs), resample, sizes, totals, alternative)

    def permute_tables(
        self,
        statistic: Callable[[Runs], Floats],
        observed: Floats,
        rows: Runs,
        columns: Runs,
        alternative: str,
    ) -> Floats:
        """As `permute_pairings` of the events that tables count, but drawing a cell at a time.

        `rows` and `columns` hold each table's totals as "x". The statistic gets tables with those
        totals, row by row, each cell with its place in "x" and "y" and its "count".
        """
        sizes = rows.sizes * columns.sizes
        margins = rows["x"], rows.bounds, columns["x"], columns.bounds

        def resample(problems: Ints, numbers: Ints) -> Floats:
            bounds = bounds_of(sizes[problems])
            cells = read_only(random_tables(*margins, problems, numbers, bounds, self.key))
            return statistic(Runs(dict(zip(("x", "y", "count"), cells, strict=True)), bounds))

        return self._tally(observed, resample, sizes, np.zeros_like(sizes), alternative)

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

        blocks = split_range(self.n_resamples, _VALUES_PER_BLOCK // size)
        values = np.concatenate(thread_map(block, blocks))
        return np.sort(values[~np.isnan(values)])

    def _uniforms(self, sizes: Ints, numbers: Ints) -> Runs:
        bounds = bounds_of(sizes)
        return Runs({"x": read_only(permutations.uniform_runs(bounds, numbers, self.key))}, bounds)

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
        for problems, hits in thread_map(count, split_range(int(work[-1]), step)):
            tallies[:, problems] += hits
        lower, upper, tried = np.where(counts > 0, tallies, np.nan)
        return pvalue_of_tails(lower / tried, upper / tried, alternative)


class _Unneeded(PValueMethod):
    """No resampling, no exact tail, and no warning about an approximation."""

    def __post_init__(self) -> None:
        pass


AUTO = PValueMethod()


class SharedNull:
    """A simulated null distribution that depends on nothing but the size of the sample.

    Each size is simulated once, however many problems and blocks have it.
    """

    def __init__(self, pvalue_method: PValueMethod, simulate: Callable[[Runs], Floats]) -> None:
        self._pvalue_method, self._simulate = pvalue_method, simulate
        self._by_size: dict[int, Floats] = {}

    def upper_tail(self, observed: Floats, sizes: Ints) -> Floats:
        pvalue = np.full(observed.size, np.nan)
        floor, _ = _within_rounding(observed)
        answerable = ~np.isnan(observed)
        for size in np.unique(sizes[answerable]).tolist():
            if size not in self._by_size:
                self._by_size[size] = self._pvalue_method.null_statistics(self._simulate, size)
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
