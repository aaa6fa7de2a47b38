"""Chi-square tests on binned counts: against expected counts, and against a second set."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..errors import check_integer
from ..kernels.counts import multinomial_counts, poisson_counts
from ..kernels.runtime import Floats, Ints
from .counts import (
    CHI_SQUARE,
    DOF,
    FRACTIONAL,
    TOTAL,
    any_fractional,
    check_counts,
    check_whole,
    one_row_per_event,
    totals,
    whole,
)
from .runs import Runs, as_column, bounds_of, concatenated_ranges
from .samples import pooled
from .significance import AUTO, Significance
from .statistic import COUNT, INFINITE, PVALUE, Answer, Field, Statistic

# A missing count in one of two samples, which has to hold its place until the bins are paired.
PLACEHOLDER = -np.inf

NO_COUNTS = "no counts"
TOO_FEW_BINS = "too few bins"
NOT_SCALED = "expected sums to 1, but constraints=0 reads it as counts"


@dataclass(frozen=True)
class _OnBins(Statistic):
    constraints: int = 1
    significance: Significance = AUTO

    def __post_init__(self) -> None:
        if check_integer("constraints", self.constraints) > 1 and self.significance.resamples:
            raise ValueError(
                f"method={self.significance.method!r} cannot repeat a fit that it has not seen, "
                f"so constraints must be 0 or 1, not {self.constraints}."
            )


@dataclass(frozen=True)
class ChiSquare(_OnBins):
    """Counts in column "x" against column "expected", or against equal counts without it."""

    title = "Chi-square test"
    fields = {"statistic": CHI_SQUARE, "pvalue": PVALUE, "n": TOTAL, "dof": DOF}

    def __post_init__(self) -> None:
        super().__post_init__()
        self.significance.allow("chisquare", "nr", "simulation")

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        observed, bounds = runs["x"], runs.bounds
        expected = runs.columns.get("expected", np.ones(observed.size))
        check_counts(observed)
        check_counts(expected, "Expected counts")
        total, expected_total = totals(observed, bounds), totals(expected, bounds)
        bins = totals((observed > 0) | (expected > 0), bounds)
        dof = np.maximum(bins - self.constraints, 0)
        if self.constraints:
            expected = expected * np.repeat(total / expected_total, runs.sizes)
        troubles = {
            INFINITE: np.isinf(total + expected_total),
            NO_COUNTS: (total * expected_total == 0) & (self.constraints > 0),
            TOO_FEW_BINS: dof == 0,
        }
        unanswerable = np.logical_or.reduce(list(troubles.values()))
        chi2 = np.where(unanswerable, np.nan, _against_expected(observed, expected, bounds))
        if self.significance.resamples:
            check_whole(observed)
            pvalue = self._simulated_pvalue(chi2, expected, bounds)
        else:
            pvalue = scipy.special.chdtrc(dof, chi2)
        troubles[FRACTIONAL] = any_fractional(observed, bounds)
        troubles[NOT_SCALED] = (abs(expected_total - 1) < 1e-9) & (self.constraints == 0)
        fields = {"statistic": chi2, "pvalue": pvalue, "n": whole(total), "dof": whole(dof)}
        return Answer(fields, troubles)

    def _simulated_pvalue(self, chi2: Floats, expected: Floats, bounds: Ints) -> Floats:
        def simulate(problems: Ints, uniforms: Runs) -> Floats:
            means = expected[concatenated_ranges(bounds[problems], bounds[problems + 1])[0]]
            if self.constraints:
                counts = multinomial_counts(means, uniforms["x"], uniforms.bounds)
            else:
                counts = poisson_counts(means, uniforms["x"])
            return _against_expected(counts, means, uniforms.bounds)

        return self.significance.by_simulation(chi2, simulate, np.diff(bounds), "greater")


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
        self.significance.allow("chisquare_2samp", "nr", "permutation")

    def compute(self, *samples: Runs) -> Answer:
        runs = samples[0] if len(samples) == 1 else _bin_by_bin(*samples)
        first, second, bounds = runs["x"], runs["y"], runs.bounds
        check_counts(first)
        check_counts(second)
        n1, n2 = totals(first, bounds), totals(second, bounds)
        dof = np.maximum(totals(first + second > 0, bounds) - self.constraints, 0)
        troubles = {
            INFINITE: np.isinf(n1 + n2),
            NO_COUNTS: (n1 * n2 if self.constraints else n1 + n2) == 0,
            TOO_FEW_BINS: dof == 0,
        }
        unanswerable = np.logical_or.reduce(list(troubles.values()))
        chi2 = np.where(unanswerable, np.nan, self._between_sets(first, second, bounds))
        if self.significance.resamples:
            pvalue = np.where(unanswerable, np.nan, self._permuted_pvalue(runs))
        else:
            pvalue = scipy.special.chdtrc(dof, chi2)
        troubles[FRACTIONAL] = any_fractional(first, bounds) | any_fractional(second, bounds)
        counts = {"n": whole(n1 + n2), "n1": whole(n1), "n2": whole(n2)}
        return Answer({"statistic": chi2, "pvalue": pvalue, **counts, "dof": whole(dof)}, troubles)

    def _between_sets(self, first: Floats, second: Floats, bounds: Ints) -> Floats:
        both = first + second
        if not self.constraints:
            return totals(np.where(both > 0, (first - second) ** 2 / both, 0), bounds)
        n1, n2, sizes = totals(first, bounds), totals(second, bounds), np.diff(bounds)
        gap = np.repeat(n2, sizes) * first - np.repeat(n1, sizes) * second
        return totals(np.where(both > 0, gap**2 / both, 0), bounds) / (n1 * n2)

    def _permuted_pvalue(self, runs: Runs) -> Floats:
        """Each event is the number of its bin, from one, negative if it is in the second set."""
        occupied = runs["x"] + runs["y"] > 0
        before = bounds_of(occupied.astype(np.int64))
        numbers = (before[1:] - np.repeat(before[runs.bounds[:-1]], runs.sizes)).astype(np.float64)
        first = one_row_per_event(runs["x"], runs.bounds, x=numbers)
        second = one_row_per_event(runs["y"], runs.bounds, x=numbers)
        if self.constraints:
            return self.significance.by_relabelling(self._of_events, first, second, "greater")
        # With the totals under test too, each event falls in either set with even chances.
        events = _signed(first, second)
        return self.significance.by_sign_flips(self._of_signed_events, events, "greater")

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


def _against_expected(observed: Floats, expected: Floats, bounds: Ints) -> Floats:
    return totals(np.where(observed == expected, 0, (observed - expected) ** 2 / expected), bounds)
