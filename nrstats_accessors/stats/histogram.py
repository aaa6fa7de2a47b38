"""Counts in bins that all problems share."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import check_integer
from ..kernels.descriptions import count_bins
from ..kernels.runtime import Array, Floats
from ..options import check_result_size
from .runs import Runs
from .statistic import Answer, Field, Statistic

_PER_BIN = ("bin",)
_VALUES_PER_SLAB = 2**17


@dataclass(frozen=True)
class Histogram(Statistic):
    """A value outside the edges falls in no bin, but counts in the total."""

    edges: tuple[float, ...]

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
        return {"bin": range(len(self.edges) - 1)}

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        edges = np.array(self.edges)
        count = np.zeros((len(runs), edges.size - 1), np.int64)
        count_bins(runs["x"], runs.bounds, edges, count)
        probability = count / runs.sizes[:, None]
        fields = {
            "bin_left": np.tile(edges[:-1], (len(runs), 1)),
            "bin_right": np.tile(edges[1:], (len(runs), 1)),
            "count": count,
            "stderr": np.sqrt(count * (1 - probability)),
            "probability": probability,
        }
        return Answer(fields)


def finite_range(arrays: Iterable[Array]) -> tuple[float, float]:
    """The first pass of a histogram whose edges follow the data. It reads lazy data in full."""
    lowest, highest = np.inf, -np.inf
    for array in arrays:
        slabs = [array] if array.size else []
        if isinstance(array, np.ndarray) and array.size > _VALUES_PER_SLAB:
            count = min(array.size // _VALUES_PER_SLAB, max(array.shape))
            slabs = np.array_split(array, count, axis=int(np.argmax(array.shape)))
        for slab in slabs:
            finite = np.isfinite(slab)
            lowest = min(lowest, float(np.where(finite, slab, np.inf).min()))
            highest = max(highest, float(np.where(finite, slab, -np.inf).max()))
    return lowest, highest


def even_edges(bins: int, lowest: float, highest: float) -> tuple[float, ...]:
    """Edges as NumPy chooses them: one unit wide for a constant, and 0 to 1 for no data."""
    check_result_size(check_integer("bins", bins, minimum=1) * 8 * len(Histogram.fields))
    if lowest > highest:
        lowest, highest = 0.0, 1.0
    elif lowest == highest:
        lowest, highest = lowest - 0.5, highest + 0.5
    edges = np.linspace(lowest / 2, highest / 2, bins + 1) * 2  # The width itself may overflow.
    edges[0], edges[-1] = lowest, highest
    if not _rises(edges):
        raise ValueError(
            f"The range from {lowest} to {highest} is too narrow for {bins} bins. "
            "Ask for fewer, or give the edges as bins."
        )
    return tuple(edges.tolist())


def given_edges(bins: ArrayLike) -> tuple[float, ...]:
    edges = np.asarray(bins)
    if edges.ndim != 1 or edges.dtype.kind not in "iuf":
        raise TypeError(f"bins must be a number of bins or a list of edges, not {bins!r}.")
    edges = edges.astype(np.float64)
    if edges.size < 2 or not _rises(edges):
        raise ValueError(f"bins must hold at least two edges in rising order, not {bins!r}.")
    return tuple(edges.tolist())


def _rises(edges: Floats) -> bool:
    return bool(np.all(edges[1:] > edges[:-1]))
