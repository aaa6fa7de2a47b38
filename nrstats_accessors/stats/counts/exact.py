"""The binomial test and Fisher's. Two-sided, they add up the outcomes that are no likelier."""

import numpy as np

from nrstats_accessors.engine.runs import as_column
from nrstats_accessors.kernels.counts.exact import exact_tails
from nrstats_accessors.kernels.runtime import Floats
from nrstats_accessors.kernels.runtime.threads import split_range, thread_map
from nrstats_accessors.stats.counts.totals import check_totals

_TAILS = ("less", "greater", "two-sided")
_SIGMAS_PER_CALL = 2**18


def binomial_pvalue(successes: Floats, n: Floats, p: float, alternative: str) -> Floats:
    """NaN successes give NaN."""
    check_totals(n)
    mode = np.minimum(np.floor((n + 1) * p), n)
    return _pvalue([successes, mode, n, p, 1 - p], 0.0, alternative)


def fisher_pvalue(
    cell: Floats, row: Floats, column: Floats, total: Floats, alternative: str
) -> Floats:
    """From one cell of each 2 × 2 table, or NaN, and the totals that hold it."""
    check_totals(total)
    mode = np.floor((row + 1) * (column + 1) / (total + 2))
    mode = np.clip(mode, np.maximum(row + column - total, 0), np.minimum(row, column))
    return _pvalue([cell, mode, row, column, total - column - row], 1.0, alternative)


def _pvalue(terms: list[Floats | float], depletion: float, alternative: str) -> Floats:
    table = np.array(np.broadcast_arrays(*terms), np.float64)
    pvalue, problems = np.full(table.shape[1], np.nan), np.flatnonzero(~np.isnan(table[0]))

    def fill(part: slice) -> None:
        counts, modes, n, a, b = map(as_column, table[:, problems[part]])
        tails = exact_tails(counts, modes, n, a, b, depletion)
        pvalue[problems[part]] = tails[_TAILS.index(alternative)]

    # A sum runs over some dozens of standard deviations, each at most the root of the mode.
    sigma = np.sqrt(table[1, problems].max(initial=1))
    thread_map(fill, split_range(problems.size, int(_SIGMAS_PER_CALL / sigma)))
    return pvalue
