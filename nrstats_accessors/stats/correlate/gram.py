"""The comoments of every pair of columns, from a few matrix products."""

import numpy as np

from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.evaluate import evaluate
from nrstats_accessors.engine.mergeable import FirstPass
from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.summaries import COMOMENTS, MOMENTS
from nrstats_accessors.kernels.correlate.pearson import comoments_of_pairs
from nrstats_accessors.kernels.engine.moments import NEEDS_TWO_PASSES
from nrstats_accessors.kernels.runtime import Array, Floats, Ints
from nrstats_accessors.kernels.runtime.threads import split_range, thread_map

_VALUES_PER_PRODUCT = 2**21
_VALUES_PER_PIECE = 2**17
_SAFE_RANGE = 1e100


class Gram:
    """Sums over each pair's shared rows, with every column scaled and centred on its own mean."""

    def __init__(self, table: Array) -> None:
        self._table = table
        count, rows = table.shape
        summary = evaluate(FirstPass(MOMENTS), Batch.of_arrays({"x": table})).fields["summary"]
        self._columns = columns = summary[:, 0]
        self._frames = np.array([columns["unit"], columns["center"] + columns["offset"]])
        self._has_gaps = bool((columns["n"] < rows).any())
        self._sums = np.zeros((3, count, count if self._has_gaps else 1))
        first, *others = split_range(rows, max(_VALUES_PER_PRODUCT // count, count))
        self._products = self._add(table[:, first])
        for part in others:
            self._products += self._add(table[:, part])
        if not self._has_gaps:
            # What rounding left between each mean and the center that stands for it.
            rest = (columns["center"] - self._frames[1]) + columns["offset"]
            self._sums[0], self._sums[1, :, 0] = rows, rows * rest
            self._sums[2, :, 0] = self._products.diagonal()

    def comoments(self, firsts: Ints, seconds: Ints) -> Array:
        """The summary of each pair, redone in two passes where the products lost digits."""
        summaries = np.empty(firsts.size, COMOMENTS.record)
        pairs = np.array(firsts), np.array(seconds)
        comoments_of_pairs(self._products, self._sums, self._frames, *pairs, summaries)
        declined = np.flatnonzero(summaries["n"] == NEEDS_TWO_PASSES)
        for part in split_range(declined.size, _VALUES_PER_PIECE // self._table.shape[1]):
            redo = declined[part]
            runs = Runs.of_rows(x=self._table[firsts[redo]], y=self._table[seconds[redo]])
            summaries[redo] = COMOMENTS.of_runs(runs.without_missing())
        return summaries

    def cross_products(self) -> tuple[Floats, Floats] | None:
        """Every Σ dx·dy about the means, and the columns' units, if each column is ordinary.

        The matrix is the Gram's own, which is of no use once it has been changed.
        """
        squares, units = self._products.diagonal(), self._frames[0]
        sizes = np.array([squares, units])
        in_range = (sizes > 1 / _SAFE_RANGE) & (sizes < _SAFE_RANGE)
        centred = np.abs(self._sums[1, :, 0]) < 1e-9 * np.sqrt(squares)
        return (
            (self._products, units) if not self._has_gaps and (in_range & centred).all() else None
        )

    def _add(self, values: Array) -> Floats:
        deviations = np.empty_like(values, np.float64)
        per_unit, centers = 1 / self._frames[0, :, None], self._frames[1, :, None]

        def centre(part: slice) -> None:
            scaled = values[part]
            if (per_unit[part] != 1).any():
                scaled = np.multiply(scaled, per_unit[part], out=deviations[part])
            np.subtract(scaled, centers[part], out=deviations[part])

        thread_map(centre, split_range(len(values), max(_VALUES_PER_PIECE // values.shape[1], 64)))
        if self._has_gaps:
            missing = np.isnan(values)
            np.copyto(deviations, 0, where=missing)
            present = (~missing).astype(np.float64)
            self._sums[0] += present @ present.T
            self._sums[1] += deviations @ present.T
            self._sums[2] += np.square(deviations) @ present.T
        return deviations @ deviations.T
