"""The comoments of every pair of columns, from a few matrix products."""

import numpy as np

from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.evaluate import evaluate
from nrstats_accessors.engine.mergeable import FirstPass
from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.summaries import COMOMENTS, MOMENTS
from nrstats_accessors.kernels.engine.comoments import comoments_of_sums
from nrstats_accessors.kernels.engine.moments import NEEDS_TWO_PASSES
from nrstats_accessors.kernels.runtime import Array, Ints
from nrstats_accessors.kernels.runtime.threads import split_range

_VALUES_PER_PRODUCT = 2**20
_VALUES_PER_REDO = 2**17


class Gram:
    """Sums over each pair's shared rows, with every column scaled and centred on its own mean."""

    def __init__(self, table: Array) -> None:
        self._table = table
        count, rows = table.shape
        columns = evaluate(FirstPass(MOMENTS), Batch.of_arrays({"x": table})).fields["summary"]
        self._units, self._centers = columns["unit"][:, 0], columns["center"][:, 0]
        self._has_gaps = bool((columns["n"] < rows).any())
        self._products = np.zeros((count, count))
        # Element (i, j) sums over the rows of column i that column j has too.
        shape = (count, count if self._has_gaps else 1)
        self._n, self._sums, self._squares = np.zeros(shape), np.zeros(shape), np.zeros(shape)
        for part in split_range(rows, max(_VALUES_PER_PRODUCT // count, count)):
            self._add(table[:, part])

    def comoments(self, firsts: Ints, seconds: Ints) -> Array:
        """The summary of each pair, redone in two passes where the products lost digits."""
        with_second = (firsts, seconds if self._has_gaps else 0)
        with_first = (seconds, firsts if self._has_gaps else 0)
        sums = np.array(
            [
                self._n[with_second],
                self._sums[with_second],
                self._sums[with_first],
                self._squares[with_second],
                self._products[firsts, seconds],
                self._squares[with_first],
                self._centers[firsts],
                self._centers[seconds],
            ]
        )
        summaries = np.empty(firsts.size, COMOMENTS.record)
        comoments_of_sums(sums, summaries)
        summaries["x_unit"], summaries["y_unit"] = self._units[firsts], self._units[seconds]
        declined = np.flatnonzero(summaries["n"] == NEEDS_TWO_PASSES)
        for part in split_range(declined.size, _VALUES_PER_REDO // self._table.shape[1]):
            redo = declined[part]
            runs = Runs.of_rows(x=self._table[firsts[redo]], y=self._table[seconds[redo]])
            summaries[redo] = COMOMENTS.of_runs(runs.without_missing())
        return summaries

    def _add(self, values: Array) -> None:
        deviations = np.multiply(values, 1 / self._units[:, None], dtype=np.float64)
        deviations -= self._centers[:, None]
        if self._has_gaps:
            missing = np.isnan(values)
            np.copyto(deviations, 0, where=missing)
            present = (~missing).astype(np.float64)
            self._n += present @ present.T
            self._sums += deviations @ present.T
            self._squares += np.square(deviations) @ present.T
        else:
            self._n += values.shape[1]
            self._sums[:, 0] += deviations.sum(1)
            self._squares[:, 0] += np.einsum("ij,ij->i", deviations, deviations)
        self._products += deviations @ deviations.T
