"""Kendall's tau from an ordered table of counts, at a cost that follows its cells."""

from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.ranks import Ordering
from nrstats_accessors.engine.runs import Runs, run_sums
from nrstats_accessors.engine.statistic import INFINITE, Answer, Wrapper
from nrstats_accessors.kernels.compare.quadrants import concordance
from nrstats_accessors.kernels.runtime import Floats, Ints
from nrstats_accessors.stats.correlate.kendall import Kendall
from nrstats_accessors.stats.counts.permuted_tables import (
    counts_of,
    margin,
    margins,
    permuted_pvalue,
)
from nrstats_accessors.stats.counts.totals import (
    FRACTIONAL,
    TOTAL,
    any_fractional,
    check_counts,
    rounded_count,
)
from nrstats_accessors.stats.pvalues.rank_tables import TiePatterns


@dataclass(frozen=True)
class KendallTable(Wrapper):
    """Each row is a cell: its place in "x" and "y", and its "count"."""

    inner: Kendall

    fields = Kendall.fields | {"n": TOTAL}

    def compute(self, *samples: Runs) -> Answer:
        (cells,) = samples
        check_counts(cells["count"])
        sums, kendall = _sums(cells), self.inner
        fractional, n = any_fractional(cells["count"], cells.bounds), sums[0]

        def ties_of(problems: Ints) -> list[TiePatterns]:
            return [TiePatterns.of_totals(totals) for totals in margins(cells.select(problems))]

        # Fractions of events have no arrangements to count.
        answer = kendall.approximate(sums)
        if (whole := np.flatnonzero(~fractional)).size:
            own = sums.take(whole, axis=1)
            answer.put(whole, kendall.finish(own, lambda problems: ties_of(whole[problems])))
        if kendall.pvalue_method.resamples:
            answer.fields["pvalue"] = permuted_pvalue(
                kendall.pvalue_method,
                lambda shuffled: kendall.coefficient(_sums(shuffled)),
                cells,
                answer.fields["tau"],
                kendall.alternative,
            )
        troubles = {INFINITE: np.isinf(n), **answer.troubles}
        troubles[FRACTIONAL] = fractional
        return Answer(answer.fields | {"n": rounded_count(n)}, troubles)


def _sums(cells: Runs) -> Floats:
    """Those that `Kendall` takes."""
    counts, bounds = counts_of(cells), cells.bounds
    by_x, y_ranks = Ordering.of(cells["x"], bounds), Ordering.of(cells["y"], bounds).min_ranks()
    score = concordance(by_x.tied, y_ranks[by_x.rows], counts[by_x.rows], bounds)
    ties = *_ties(margin(cells, by_x.min_ranks())), *_ties(margin(cells, y_ranks))
    return np.array([run_sums(counts, bounds), score, *ties])


def _ties(of_margin: Runs) -> tuple[Floats, Floats]:
    """The sums of t (t - 1) / 2 and of t (t - 1) (t - 2) over the totals t of one margin."""
    t, bounds = of_margin["x"], of_margin.bounds
    return run_sums(t * (t - 1) / 2, bounds), run_sums(t * (t - 1) * (t - 2), bounds)
