"""Permutation tests on tables of counts: by shuffling the events, or by drawing the cells.

Both give tables with the same chances, so each problem takes whichever is less work for it.
"""

from collections.abc import Callable

import numpy as np

from nrstats_accessors.engine.ranks import Ordering
from nrstats_accessors.engine.runs import Runs, as_column, bounds_of, run_sums
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints
from nrstats_accessors.stats.counts.totals import (
    check_totals,
    check_whole,
    one_row_per_event,
)
from nrstats_accessors.stats.pvalues.resampling import PValueMethod

# Drawing a cell takes about as long as shuffling so many events. A table with more than these
# also has far too many arrangements for all of them to be tried.
_EVENTS_PER_CELL = 4


def permuted_pvalue(
    pvalue_method: PValueMethod,
    statistic: Callable[[Runs], Floats],
    cells: Runs,
    observed: Floats,
    alternative: str,
) -> Floats:
    """For a statistic of "x" and "y", in which a row stands for one event or for its "count"."""
    counts = counts_of(cells)
    check_whole(counts)
    rows, columns = margins(cells)

    def by_events(problems: Ints) -> Floats:
        few = cells.select(problems)
        events = one_row_per_event(counts_of(few), few.bounds, x=few["x"], y=few["y"])
        return pvalue_method.permute_pairings(statistic, events, alternative)

    def by_cells(problems: Ints) -> Floats:
        totals = rows.select(problems), columns.select(problems)
        return pvalue_method.permute_tables(statistic, observed[problems], *totals, alternative)

    many = has_many_events(run_sums(counts, cells.bounds), rows.sizes * columns.sizes)
    return by_events_or_cells(observed, many, by_events, by_cells)


def has_many_events(total: Floats, cells: Array) -> Bools:
    check_totals(total)
    return total > _EVENTS_PER_CELL * cells


def by_events_or_cells(
    observed: Floats,
    many_events: Bools,
    by_events: Callable[[Ints], Floats],
    by_cells: Callable[[Ints], Floats],
) -> Floats:
    """Send each problem that has a statistic to one of the two ways."""
    pvalue = np.full(observed.size, np.nan)
    for chosen, way in ((~many_events, by_events), (many_events, by_cells)):
        if (problems := np.flatnonzero(chosen & ~np.isnan(observed))).size:
            pvalue[problems] = way(problems)
    return pvalue


def counts_of(cells: Runs) -> Floats:
    return cells["count"] if "count" in cells.columns else as_column(np.ones(cells.bounds[-1]))


def margins(cells: Runs) -> list[Runs]:
    """The totals of the rows, and those of the columns."""
    return [margin(cells, Ordering.of(cells[name], cells.bounds).min_ranks()) for name in "xy"]


def margin(cells: Runs, ranks: Array) -> Runs:
    """The totals of the occupied rows or columns, in order, from each cell's rank along them."""
    places = np.repeat(cells.bounds[:-1], cells.sizes) + ranks
    return positive(np.bincount(places, counts_of(cells), places.size), cells.bounds)


def positive(counts: Array, bounds: Ints) -> Runs:
    kept = counts > 0
    return Runs({"x": as_column(counts[kept])}, bounds_of(kept.astype(np.int64))[bounds])
