"""Kendall's tau from an ordered table of counts, at a cost that follows its cells."""

from dataclasses import dataclass

import numpy as np

from ..kernels.quadrants import concordance
from ..kernels.runtime import Array, Floats
from .contingency import events_of
from .counts import FRACTIONAL, TOTAL, any_fractional, check_counts, totals, whole
from .rank_correlation import Kendall
from .ranks import Ordering
from .runs import Runs
from .statistic import INFINITE, Answer, Statistic


@dataclass(frozen=True)
class KendallTable(Statistic):
    """Each row is a cell: its place in "x" and "y", and its "count"."""

    kendall: Kendall

    title = Kendall.title
    fields = Kendall.fields | {"n": TOTAL}

    def compute(self, *samples: Runs) -> Answer:
        (cells,) = samples
        x, y, counts, bounds = cells["x"], cells["y"], cells["count"], cells.bounds
        check_counts(counts)
        n = totals(counts, bounds)
        if self.kendall.significance.resamples:
            answer = self.kendall.compute(events_of(cells))
        else:
            by_x, y_ranks = Ordering.of(x, bounds), Ordering.of(y, bounds).lowest_ranks()
            score = concordance(by_x.tied, y_ranks[by_x.rows], counts[by_x.rows], bounds)
            ties = *_ties(cells, by_x.lowest_ranks()), *_ties(cells, y_ranks)
            answer = self.kendall.finish(np.array([n, score, *ties]))
        troubles = {INFINITE: np.isinf(n), **answer.troubles}
        troubles[FRACTIONAL] = any_fractional(counts, bounds)
        return Answer(answer.fields | {"n": whole(n)}, troubles)


def _ties(cells: Runs, ranks: Array) -> tuple[Floats, Floats]:
    """The sums of t (t - 1) / 2 and of t (t - 1) (t - 2) over the totals t of one margin."""
    places = np.repeat(cells.bounds[:-1], cells.sizes) + ranks
    t = np.bincount(places, cells["count"], places.size).astype(np.float64)
    return totals(t * (t - 1) / 2, cells.bounds), totals(t * (t - 1) * (t - 2), cells.bounds)
