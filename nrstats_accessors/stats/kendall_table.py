"""Kendall's tau from an ordered table of counts, at a cost that follows its cells."""

from dataclasses import dataclass

import numpy as np

from ..kernels.runtime import Floats
from .contingency import events_of
from .counts import FRACTIONAL, TOTAL, any_fractional, check_counts, totals, whole
from .quadrants import corner_sums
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
            # Cells that tie in x or in y are in both corners, or cancel each other in turn.
            agreeing = corner_sums(x, y, counts, bounds)[2] - corner_sums(x, -y, counts, bounds)[2]
            score = totals(counts * agreeing, bounds)
            answer = self.kendall.finish(np.array([n, score, *_ties(cells, x), *_ties(cells, y)]))
        troubles = {INFINITE: np.isinf(n), **answer.troubles}
        troubles[FRACTIONAL] = any_fractional(counts, bounds)
        return Answer(answer.fields | {"n": whole(n)}, troubles)


def _ties(cells: Runs, levels: Floats) -> tuple[Floats, Floats]:
    """The sums of t (t - 1) / 2 and of t (t - 1) (t - 2) over the totals t of one margin."""
    places = np.repeat(cells.bounds[:-1], cells.sizes)
    places += Ordering.of(levels, cells.bounds).lowest_ranks()
    t = np.bincount(places, cells["count"], places.size).astype(np.float64)
    return totals(t * (t - 1) / 2, cells.bounds), totals(t * (t - 1) * (t - 2), cells.bounds)
