"""Chi-square tests on binned counts: against expected counts, and against a second set."""

from dataclasses import dataclass

import numpy as np
import scipy

from nrstats_accessors.engine.runs import Runs, as_column, bounds_of, concatenated_ranges, run_sums
from nrstats_accessors.engine.samples import pooled
from nrstats_accessors.engine.statistic import COUNT, INFINITE, PVALUE, Answer, Field, Statistic
from nrstats_accessors.errors import check_integer
from nrstats_accessors.kernels.counts.chi_square import against_expected
from nrstats_accessors.kernels.counts.sampling import multinomial_counts, poisson_counts
from nrstats_accessors.kernels.runtime import Floats, Ints
from nrstats_accessors.stats.counts.permuted_tables import (
    by_events_or_cells,
    has_many_events,
    positive,
)
from nrstats_accessors.stats.counts.totals import (
    CHI_SQUARE,
    DOF,
    FRACTIONAL,
    SMALL_COUNTS,
    TOTAL,
    any_fractional,
    check_counts,
    check_whole,
    is_sparse,
    least_positive,
    one_row_per_event,
    rounded_count,
)
from nrstats_accessors.stats.pvalues.resampling import AUTO, PValueMethod

# A missing count in one of two samples, which has to hold its place until the bins are paired.
PLACEHOLDER = -np.inf

_LEAST_WITH_FREE_TOTAL = 5

NO_COUNTS = "no counts"
TOO_FEW_BINS = "too few bins"
NOT_SCALED = "expected sums to 1, but constraints=0 reads it as counts"


@dataclass(frozen=True)
class _OnBins(Statistic):
    constraints: int = 1
    pvalue_method: PValueMethod = AUTO

    def __post_init__(self) -> None:
        if check_integer("constraints", self.constraints) > 1 and self.pvalue_method.resamples:
            raise ValueError(
                f"method={self.pvalue_method.method!r} cannot repeat a fit that it has not seen, "
                f"so constraints must be 0 or 1, not {self.constraints}."
            )


@dataclass(frozen=True)
class ChiSquare(_OnBins):
    """Counts in column "x" against column "expected", or against equal counts without it."""

    title = "Chi-square test"
    fields = {"statistic": CHI_SQUARE, "pvalue": PVALUE, "n": TOTAL, "dof": DOF}

    def __post_init__(self) -> None:
        super().__post_init__()
        self.pvalue_method.allow("chisquare", "nr", "simulation")

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        observed, bounds = runs["x"], runs.bounds
        expected = (
            runs["expected"] if "expected" in runs.columns else as_column(np.ones(observed.size))
        )
        check_counts(observed)
        check_counts(expected, "Expected counts")
        sums = _sums_against(observed, expected, bounds, self.constraints > 0)
        total, expected_total, bins, fractional, factor, chi2 = sums
        dof = np.maximum(bins - self.constraints, 0)
        troubles = {
            INFINITE: np.isinf(total + expected_total),
            NO_COUNTS: (total * expected_total == 0) & (self.constraints > 0),
            TOO_FEW_BINS: dof == 0,
        }
        unanswerable = np.logical_or.reduce(list(troubles.values()))
        chi2 = np.where(unanswerable, np.nan, chi2)
        if self.pvalue_method.resamples:
            check_whole(observed)
            pvalue = self._simulated_pvalue(chi2, expected * np.repeat(factor, runs.sizes), bounds)
        else:
            pvalue = scipy.special.chdtrc(dof, chi2)
        troubles[FRACTIONAL] = fractional > 0
        troubles[NOT_SCALED] = (abs(expected_total - 1) < 1e-9) & (self.constraints == 0)
        mean_expected = expected_total * factor / bins
        sparse = is_sparse(least_positive(expected, bounds) * factor, mean_expected, dof)
        if not self.constraints:  # A fixed total would have shortened the tail.
            sparse |= mean_expected < _LEAST_WITH_FREE_TOTAL
        troubles |= self.pvalue_method.out_of_range(pvalue, sparse, SMALL_COUNTS, "simulation")
        fields = {
            "statistic": chi2,
            "pvalue": pvalue,
            "n": rounded_count(total),
            "dof": rounded_count(dof),
        }
        return Answer(fields, troubles)

    def _simulated_pvalue(self, chi2: Floats, expected: Floats, bounds: Ints) -> Floats:
        def simulate(problems: Ints, uniforms: Runs) -> Floats:
            means = expected[concatenated_ranges(bounds[problems], bounds[problems + 1])[0]]
            if self.constraints:
                counts = multinomial_counts(as_column(means), uniforms["x"], uniforms.bounds)
            else:
                counts = poisson_counts(means, uniforms["x"])
            return _sums_against(counts, means, uniforms.bounds, rescale=False)[-1]

        return self.pvalue_method.by_simulation(chi2, simulate, np.diff(bounds), "greater")


@dataclass(frozen=True)
class TwoSetChiSquare(_OnBins):
    """Counts in column "x" against those of the same bins in column "y", or in a second sample."""

    title = "Chi-square test of two sets of counts"
    fields = {
        "statistic": CHI_SQUARE,
        "pvalue": PVALUE,
        "n": TOTAL,
        "n1": Field("total count of the first set", dtype=COUNT.dtype),
        "n2": Field("total count of the second set", dtype=COUNT.dtype),
        "dof": DOF,
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        self.pvalue_method.allow("chisquare_2samp", "nr", "permutation")

    def compute(self, *samples: Runs) -> Answer:
        runs = samples[0] if len(samples) == 1 else _bin_by_bin(*samples)
        first, second, bounds = runs["x"], runs["y"], runs.bounds
        check_counts(first)
        check_counts(second)
        n1, n2 = run_sums(first, bounds), run_sums(second, bounds)
        bins = run_sums(first + second > 0, bounds)
        dof = np.maximum(bins - self.constraints, 0)
        troubles = {
            INFINITE: np.isinf(n1 + n2),
            NO_COUNTS: (n1 * n2 if self.constraints else n1 + n2) == 0,
            TOO_FEW_BINS: dof == 0,
        }
        unanswerable = np.logical_or.reduce(list(troubles.values()))
        chi2 = np.where(unanswerable, np.nan, self._between_sets(first, second, bounds))
        if self.pvalue_method.resamples:
            pvalue = self._permuted_pvalue(runs, chi2, n1, n2, bins)
        else:
            pvalue = scipy.special.chdtrc(dof, chi2)
        troubles[FRACTIONAL] = any_fractional(first, bounds) | any_fractional(second, bounds)
        share = np.minimum(n1, n2) / (n1 + n2) if self.constraints else 0.5
        sparse = is_sparse(
            least_positive(first + second, bounds) * share, (n1 + n2) / 2 / bins, dof
        )
        troubles |= self.pvalue_method.out_of_range(pvalue, sparse, SMALL_COUNTS, "permutation")
        counts = {"n": rounded_count(n1 + n2), "n1": rounded_count(n1), "n2": rounded_count(n2)}
        return Answer(
            {"statistic": chi2, "pvalue": pvalue, **counts, "dof": rounded_count(dof)}, troubles
        )

    def _between_sets(self, first: Floats, second: Floats, bounds: Ints) -> Floats:
        both = first + second
        if not self.constraints:
            return run_sums(np.where(both > 0, (first - second) ** 2 / both, 0), bounds)
        n1, n2, sizes = run_sums(first, bounds), run_sums(second, bounds), np.diff(bounds)
        gap = np.repeat(n2, sizes) * first - np.repeat(n1, sizes) * second
        return run_sums(np.where(both > 0, gap**2 / both, 0), bounds) / (n1 * n2)

    def _permuted_pvalue(
        self, runs: Runs, chi2: Floats, n1: Floats, n2: Floats, bins: Floats
    ) -> Floats:
        check_whole(runs["x"])
        check_whole(runs["y"])
        arrangements = scipy.special.binom(n1 + n2, n1) if self.constraints else 2 ** (n1 + n2)
        tries_all = np.rint(arrangements) <= self.pvalue_method.n_resamples
        return by_events_or_cells(
            chi2,
            has_many_events(n1 + n2, 2 * bins) & ~tries_all,
            lambda few: self._by_events(runs.select(few)),
            lambda many: self._by_cells(runs.select(many), chi2[many], n1[many], n2[many]),
        )

    def _by_cells(self, runs: Runs, chi2: Floats, n1: Floats, n2: Floats) -> Floats:
        bins = positive(runs["x"] + runs["y"], runs.bounds)

        def of_tables(cells: Runs) -> Floats:
            return self._between_sets(cells["count"][::2], cells["count"][1::2], cells.bounds // 2)

        def halved(problems: Ints, uniforms: Runs) -> Floats:
            means = as_column(np.repeat(bins.select(problems)["x"] / 2, 2))
            counts = multinomial_counts(means, uniforms["x"], np.arange(0, means.size + 1, 2))
            return of_tables(Runs({"count": counts}, uniforms.bounds))

        if not self.constraints:
            return self.pvalue_method.by_simulation(chi2, halved, 2 * bins.sizes, "greater")
        sets = Runs.of_rows(x=np.column_stack([n1, n2]))
        return self.pvalue_method.permute_tables(of_tables, chi2, bins, sets, "greater")

    def _by_events(self, runs: Runs) -> Floats:
        """Each event is the number of its bin, from one, negative if it is in the second set."""
        occupied = runs["x"] + runs["y"] > 0
        before = bounds_of(occupied.astype(np.int64))
        numbers = (before[1:] - np.repeat(before[runs.bounds[:-1]], runs.sizes)).astype(np.float64)
        first = one_row_per_event(runs["x"], runs.bounds, x=numbers)
        second = one_row_per_event(runs["y"], runs.bounds, x=numbers)
        if self.constraints:
            return self.pvalue_method.permute_labels(self._of_events, first, second, "greater")
        # With the totals under test too, each event falls in either set with even chances.
        events = _signed(first, second)
        return self.pvalue_method.permute_signs(self._of_signed_events, events, "greater")

    def _of_events(self, first: Runs, second: Runs) -> Floats:
        return self._of_signed_events(_signed(first, second))

    def _of_signed_events(self, events: Runs) -> Floats:
        """A run has no more occupied bins than events, so its own rows can stand for them."""
        signed = events["x"]
        bins = np.repeat(events.bounds[:-1] - 1, events.sizes) + np.abs(signed).astype(np.int64)
        first = np.bincount(bins[signed > 0], minlength=signed.size).astype(np.float64)
        second = np.bincount(bins, minlength=signed.size) - first
        return self._between_sets(first, second, events.bounds)


def _bin_by_bin(first: Runs, second: Runs) -> Runs:
    unequal = np.flatnonzero(first.sizes != second.sizes)
    if unequal.size:
        raise ValueError(
            "The two levels of between must list the same bins, but their lengths are "
            f"{first.sizes[unequal[0]]} and {second.sizes[unequal[0]]}. Count empty bins as 0."
        )
    pairs = {"x": first["x"], "y": second["x"]}
    columns = {k: as_column(np.where(v == PLACEHOLDER, np.nan, v)) for k, v in pairs.items()}
    return Runs(columns, first.bounds).without_missing()


def _signed(first: Runs, second: Runs) -> Runs:
    return pooled(first, Runs({"x": -second["x"]}, second.bounds))


def _sums_against(observed: Floats, expected: Floats, bounds: Ints, rescale: bool) -> Floats:
    sums = np.empty((6, bounds.size - 1))
    against_expected(as_column(observed), as_column(expected), bounds, rescale, sums)
    return sums
