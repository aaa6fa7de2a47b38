"""Counts in bins that all problems share."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nrstats_accessors.engine.autocorrelation import EFFECTIVE_COUNT
from nrstats_accessors.engine.batch import lane_tiles
from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import Answer, Field, Statistic
from nrstats_accessors.engine.weights import WEIGHTS, kish_size, weight_totals
from nrstats_accessors.kernels.describe.histogram import count_bins
from nrstats_accessors.kernels.runtime import Array, Floats, read_only

_PER_BIN = ("bin",)
_NO_WEIGHTS = read_only(np.empty(0))
_VALUES_PER_SLAB = 2**17


@dataclass(frozen=True)
class Histogram(Statistic):
    """A value outside the edges falls in no bin, but counts in the total.

    The edges come as ``per_problem["edges"]``, the same for all, since they may be lazy.
    """

    bins: int

    title = "Histogram"
    fields = {
        "bin_left": Field("left edge of the bin", {"x": 1}, axes=_PER_BIN),
        "bin_right": Field("right edge of the bin", {"x": 1}, axes=_PER_BIN),
        "count": Field("number of points in the bin", dtype=np.int64, axes=_PER_BIN),
        "stderr": Field("standard error of the count", axes=_PER_BIN),
        "probability": Field("share of the points in the bin", axes=_PER_BIN),
    }

    @property
    def axes(self) -> Mapping[str, Sequence[Hashable]]:
        return {"bin": range(self.bins)}

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        edges = np.array(runs.per_problem["edges"][0])
        count = np.zeros((len(runs), edges.size - 1))
        count_bins(runs["x"], runs.columns.get(WEIGHTS, _NO_WEIGHTS), runs.bounds, edges, count)
        total, n_eff = self._total_and_size(runs)
        probability = count / total[:, None]
        count *= np.where(total > 0, n_eff / total, 0)[:, None]
        fields = {
            "bin_left": np.tile(edges[:-1], (len(runs), 1)),
            "bin_right": np.tile(edges[1:], (len(runs), 1)),
            "count": count,
            "stderr": np.sqrt(count * np.maximum(1 - probability, 0)),
            "probability": probability,
            "n_eff": n_eff,
        }
        return Answer(fields)

    def _total_and_size(self, runs: Runs) -> tuple[Array, Array]:
        return runs.sizes, runs.sizes


@dataclass(frozen=True)
class WeightedHistogram(Histogram):
    """A bin's count is its share of the weight, times n_eff."""

    fields = {
        **Histogram.fields,
        "count": Field("effective number of points in the bin", axes=_PER_BIN),
        "n_eff": EFFECTIVE_COUNT,
    }

    def _total_and_size(self, runs: Runs) -> tuple[Array, Array]:
        totals = weight_totals(runs)
        return totals["total_weight"] * totals["weight_unit"], kish_size(totals)


def finite_range(array: Array) -> Floats:
    """The lowest and highest finite values; (inf, -inf) if there are none."""
    lowest, highest = np.inf, -np.inf
    for tile in lane_tiles(array.shape, _VALUES_PER_SLAB):
        slab = array[tile].astype(np.float64, copy=False)
        finite = np.isfinite(slab)
        lowest = slab.min(where=finite, initial=lowest)
        highest = slab.max(where=finite, initial=highest)
    return np.array([lowest, highest])


def even_edges(bins: int, ranges: Floats) -> Floats:
    """Edges as NumPy chooses them: one unit wide for a constant, and 0 to 1 for no data."""
    lowest, highest = ranges[..., 0].min(), ranges[..., 1].max()
    if lowest > highest:
        lowest, highest = np.float64(0), np.float64(1)
    elif lowest == highest:
        lowest, highest = lowest - 0.5, highest + 0.5
    edges = np.linspace(lowest / 2, highest / 2, bins + 1) * 2  # The width itself may overflow.
    edges[0], edges[-1] = lowest, highest
    if not _rises(edges):
        raise ValueError(
            f"The range from {lowest} to {highest} is too narrow for {bins} bins. "
            "Ask for fewer, or give the edges as bins."
        )
    return edges


def given_edges(bins: ArrayLike) -> Floats:
    edges = np.asarray(bins)
    if edges.ndim != 1 or edges.dtype.kind not in "iuf":
        raise TypeError(f"bins must be a number of bins or a list of edges, not {bins!r}.")
    edges = edges.astype(np.float64)
    if edges.size < 2 or not _rises(edges):
        raise ValueError(f"bins must hold at least two edges in rising order, not {bins!r}.")
    return edges


def _rises(edges: Floats) -> bool:
    return bool(np.all(edges[1:] > edges[:-1]))
