"""Series split into seasons, whose points are compared only with their own season's."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from nrstats_accessors.engine.ranks import Ordering, min_ranks
from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.kernels.correlate import kendall, pair_slopes
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints, read_only
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled
from nrstats_accessors.stats.correlate.slope_selection import select_slopes

# Beyond this, selection by sorting residuals is faster than working out every slope.
_MOST_PAIRS_HELD = 2**19


@dataclass(slots=True)
class Seasons:
    """A run in rising x for each season: problem i has the runs ``firsts[i]:firsts[i + 1]``.

    Without seasons, each problem is one run. `rows` says where each point came from, if it moved.
    """

    x: Floats
    y: Floats
    bounds: Ints
    firsts: Ints
    rows: Ints | None = None

    @classmethod
    def of(cls, runs: Runs) -> Self:
        x, y, bounds = runs["x"], runs["y"], runs.bounds
        firsts, rows = np.arange(bounds.size), None
        if "season" in runs.columns:
            by_season = Ordering.of(runs["season"], bounds)
            rows, bounds = by_season.rows, np.append(np.flatnonzero(~by_season.tied), x.size)
            firsts, x = np.searchsorted(bounds, runs.bounds), x[rows]
        if not _is_rising(x, bounds):
            by_x = Ordering.of(x, bounds).rows
            rows, x = by_x if rows is None else rows[by_x], x[by_x]
        return cls(read_only(x), y if rows is None else read_only(y[rows]), bounds, firsts, rows)

    def total(self, by_season: Array) -> Floats:
        """Add up each problem's seasons."""
        count = self.firsts.size - 1
        problems = np.repeat(np.arange(count), np.diff(self.firsts))
        return np.bincount(problems, by_season, count).astype(np.float64, copy=False)

    def less_means(self, values: Floats) -> Floats:
        """Take off the seasonal cycle, if there are seasons."""
        sizes = np.diff(self.bounds)
        if np.diff(self.firsts).max(initial=0) < 2:
            return values
        means = np.add.reduceat(values, self.bounds[:-1]) / sizes
        several = np.repeat(np.diff(self.firsts) > 1, np.diff(self.firsts))
        return values - np.repeat(np.where(several, means, 0), sizes)

    def in_first_order(self, values: Floats) -> Floats:
        """Put a value for each point back where the point came from."""
        if self.rows is None:
            return values
        restored = np.empty_like(values)
        restored[self.rows] = values
        return restored

    def kendall_sums(self) -> Floats:
        """The sums of `kernels.correlate.kendall`, with a column for each season."""
        longest = int(np.diff(self.bounds).max(initial=0))
        x, y = (min_ranks(values, self.bounds, longest) for values in (self.x, self.y))
        sums = np.empty((kendall.SUMS, self.bounds.size - 1))
        kendall.kendall_of_runs(x, y, self.bounds, longest, sums)
        return sums

    def slopes(self, ranks: Floats, pairs: Floats, wanted: Bools) -> Floats:
        """A row of order statistics, counted from 0, of each wanted problem's slopes.

        There is a slope for each of the `pairs` of points that share a season and differ in x.
        """
        ranks = np.where(wanted[:, None], np.clip(ranks, 0, pairs[:, None] - 1), 0)
        whole_ranks, found = ranks.astype(np.int64, order="C"), np.full(ranks.shape, np.nan)
        long = pairs > _MOST_PAIRS_HELD
        if (short := np.flatnonzero(wanted & ~long)).size:
            most = int(pairs[short].max())
            pair_slopes.select_among_all(
                self.x, self.y, self.bounds, self.firsts, short, most, whole_ranks, found
            )
        for problem in np.flatnonzero(wanted & long):
            raise_if_cancelled()
            bounds = self.bounds[self.firsts[problem] : self.firsts[problem + 1] + 1]
            x, y = self.x[bounds[0] : bounds[-1]], self.y[bounds[0] : bounds[-1]]
            found[problem] = select_slopes(
                x, y, bounds - bounds[0], int(pairs[problem]), whole_ranks[problem]
            )
        return found


def _is_rising(x: Floats, bounds: Ints) -> bool:
    falls = np.zeros(x.size + 1, np.bool_)
    np.less(x[1:], x[:-1], out=falls[1:-1])
    falls[bounds] = False
    return not falls.any()
