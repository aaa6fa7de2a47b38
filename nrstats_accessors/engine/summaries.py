"""Mergeable summaries: the few sums that many statistics are a function of.

A summary is an array of records, one per problem; the kernels' `moments` and `comoments`
say what they hold. Only ``absolute``, the sum of absolute deviations, cannot be merged: it
takes a second pass once the merged mean or line is known.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nrstats_accessors.engine.checks import check_sigma
from nrstats_accessors.engine.in_place import BlockInPlace
from nrstats_accessors.engine.passes import (
    SharedWeights,
    Terms,
    distances,
    table_of_sums,
)
from nrstats_accessors.engine.runs import Columns, Runs, SlidingWindows
from nrstats_accessors.kernels.engine import comoments, moments, range_distances, sums
from nrstats_accessors.kernels.engine.rows import count_kept
from nrstats_accessors.kernels.engine.windows import WORK_PER_CALL
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints, contiguous
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled, split_range, thread_map

_ROWS_PER_MERGE = 500  # Reading so many rows takes about as long as merging two summaries.


class Summary(ABC):
    """`fill` is the definition, in two passes over copied rows.

    `of_block` gets the same from one pass over the rows where they lie, and falls back on `fill`
    for each problem whose sums cancelled too far.
    """

    record: np.dtype
    copies = False  # Whether it works out other columns from a block, before the pass.

    @abstractmethod
    def fill(self, columns: Columns, starts: Ints, stops: Ints, summaries: Array) -> None:
        """Summarise each range of rows."""

    @abstractmethod
    def absolute(self, columns: Columns, starts: Ints, stops: Ints, summaries: Array) -> Floats:
        """The sum of absolute deviations of each range from its summary."""

    @abstractmethod
    def merge(self, parts: Array) -> Array:
        """Combine the summaries along the last axis."""

    def terms(self, columns: Columns) -> Terms | None:
        """What one pass should sum, if one can serve these columns."""
        return None

    def of_sums(self, table: Floats, terms: Terms, block: BlockInPlace, summaries: Array) -> None:
        """Fill in the summaries of that pass. Some may be declined."""
        raise NotImplementedError

    def distances(self, block: BlockInPlace, terms: Terms, summaries: Array) -> Floats:
        """As `absolute`, where the rows lie."""
        raise NotImplementedError

    def counts(self, summaries: Array) -> Floats:
        """The number of rows behind each summary."""
        return summaries["n"]

    def of_runs(self, runs: Runs, absolute: bool = False) -> Array:
        starts, stops = runs.bounds[:-1], runs.bounds[1:]
        summaries = self._of_ranges(runs.columns, starts, stops)
        if absolute:
            summaries["absolute"] = self.absolute(runs.columns, starts, stops, summaries)
        return summaries

    def of_block(self, block: BlockInPlace, absolute: bool = False) -> Array:
        """Long segments are summed in pieces, on the threads, and merged."""
        pieces = block.pieces(self.copies)
        parts = thread_map(self.of_piece, pieces)
        summaries = parts[0] if len(parts) == 1 else self.merge(stacked(parts))
        if absolute:
            # Backwards, since the last pieces are still in the cache.
            totals = thread_map(lambda p: self._absolute_of_piece(p, summaries), pieces[::-1])
            summaries["absolute"] = sum(totals)
        return summaries

    def of_piece(self, block: BlockInPlace) -> Array:
        block = block.ready()
        if (terms := self.terms(block.columns)) is None:
            return self.of_problems(block, np.arange(len(block)), in_two_passes=True)
        summaries = np.empty(len(block), self.record)
        self.of_sums(table_of_sums(block, terms), terms, block, summaries)
        declined = np.flatnonzero(summaries["n"] == moments.NEEDS_TWO_PASSES)
        if declined.size:
            # A window may just have had a poor anchor, because of a gap.
            in_two_passes = block.is_copy or not block.sliding
            summaries[declined] = self.of_problems(block, declined, in_two_passes)
        return summaries

    def of_problems(self, block: BlockInPlace, problems: Ints, in_two_passes: bool) -> Array:
        """The summaries of some of a block's problems, from copies of their lanes."""
        summaries = np.empty(problems.size, self.record)
        for own, copied in block.copies_of(problems):
            if in_two_passes:
                summaries[own] = self._in_two_passes(copied)
            else:
                summaries[own] = self.of_piece(BlockInPlace.of_windows(copied))
        return summaries

    def absolute_of_windows(self, windows: SlidingWindows, summaries: Array) -> Floats:
        totals = np.empty(len(windows))
        for part in _few_at_a_time(windows.sizes):
            ranges = windows.starts[part], windows.stops[part]
            totals[part] = self.absolute(windows.columns, *ranges, summaries[part])
        return totals

    def _absolute_of_piece(self, block: BlockInPlace, summaries: Array) -> Floats:
        block = block.ready()
        if block.is_copy:
            windows = SlidingWindows(block.columns, block.starts, block.stops)
            return self.absolute_of_windows(windows, summaries)
        if not block.sliding and (terms := self.terms(block.columns)):
            return self.distances(block, terms, summaries)
        totals = np.empty(len(block))
        for own, copied in block.copies_of(np.arange(len(block))):
            totals[own] = self.absolute_of_windows(copied, summaries[own])
        return totals

    def _in_two_passes(self, windows: SlidingWindows) -> Array:
        overlap = windows.sizes.sum() - (windows.stops[-1] - windows.starts[0])
        if overlap > _ROWS_PER_MERGE * len(windows) and windows.are_expanding:
            return self._accumulated(windows)
        parts = [
            self._of_ranges(windows.columns, windows.starts[part], windows.stops[part])
            for part in _few_at_a_time(windows.sizes)
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _accumulated(self, windows: SlidingWindows) -> Array:
        """Expanding windows, by merging the rows that each adds to the one before."""
        afresh = np.append(True, np.diff(windows.starts) > 0)
        firsts = np.where(afresh, windows.starts, np.roll(windows.stops, 1))
        return self._scan(self._of_ranges(windows.columns, firsts, windows.stops), afresh)

    def _scan(self, parts: Array, afresh: Bools) -> Array:
        """Merge each part with those since the last fresh start, in two merges for each."""
        if len(parts) < 2:
            return parts

        def joined(before: Array, own: slice) -> Array:
            merged = self.merge(stacked([before[: len(parts[own])], parts[own]]))
            return np.where(afresh[own], parts[own], merged)

        raise_if_cancelled()
        odd, even, scanned = slice(1, None, 2), slice(2, None, 2), parts.copy()
        scanned[odd] = self._scan(joined(parts[::2], odd), afresh[:-1:2] | afresh[odd])
        scanned[even] = joined(scanned[odd], even)
        return scanned

    def _of_ranges(self, columns: Columns, starts: Ints, stops: Ints) -> Array:
        summaries = np.empty(starts.size, self.record)
        self.fill(columns, starts, stops, summaries)
        return summaries


def _few_at_a_time(sizes: Ints) -> Iterator[slice]:
    """Split windows that are each read whole, so that a long call can be interrupted."""
    for part in split_range(sizes.size, WORK_PER_CALL // int(sizes.max(initial=1))):
        raise_if_cancelled()
        yield part


class _Moments(Summary):
    """The mean and central sums of column "x". Unless it `has_shape`, "m3" and "m4" may be NaN."""

    record = moments.MOMENTS_RECORD

    def __init__(self, has_shape: bool) -> None:
        self.has_shape = has_shape

    def fill(self, columns: Columns, starts: Ints, stops: Ints, summaries: Array) -> None:
        moments.moments_of_ranges(columns["x"], starts, stops, summaries)

    def absolute(self, columns: Columns, starts: Ints, stops: Ints, summaries: Array) -> Floats:
        return moments.absolute_deviations(columns["x"], starts, stops, summaries)

    def absolute_of_windows(self, windows: SlidingWindows, summaries: Array) -> Floats:
        """Long expanding windows keep sums by rank, and look up those below each mean."""
        x = windows["x"]
        long = windows.sizes.sum() > _ROWS_PER_MERGE * max(x.size, len(windows))
        if not long or not windows.are_expanding or np.any((np.abs(x) > 1e280) & np.isfinite(x)):
            return super().absolute_of_windows(windows, summaries)
        totals = np.empty(len(windows))
        edges = np.flatnonzero(np.diff(windows.starts, prepend=-1, append=x.size + 1))
        for own in itertools.starmap(slice, itertools.pairwise(edges)):
            start, stops, of_own = windows.starts[own.start], windows.stops[own], summaries[own]
            anchor, unit = x[start : start + 1].sum(), of_own["unit"]
            values = x[start : stops[-1]] - anchor
            means = (of_own["center"] * unit - anchor) + of_own["offset"] * unit
            ordered = np.sort(values)
            ranks, mean_ranks = np.searchsorted(ordered, values), np.searchsorted(ordered, means)
            below = moments.deviations_below(values, ranks, stops - start, means, mean_ranks)
            totals[own] = 2 * below / unit
        return totals

    def merge(self, parts: Array) -> Array:
        merged = np.empty(parts.shape[:-1], self.record)
        moments.merge_moments(contiguous(parts).reshape(-1), parts.shape[-1], merged.reshape(-1))
        return merged

    def terms(self, columns: Columns) -> Terms | None:
        return Terms(columns["x"], has_shape=self.has_shape) if len(columns) == 1 else None

    def of_sums(self, table: Floats, terms: Terms, block: BlockInPlace, summaries: Array) -> None:
        sums.moments_of_sums(table, terms.kinds, summaries)

    def distances(self, block: BlockInPlace, terms: Terms, summaries: Array) -> Floats:
        lines = np.zeros((range_distances.LINE_ROWS, summaries.size))
        lines[range_distances.PER_Y] = 1 / summaries["unit"]
        lines[range_distances.Y_CENTER] = summaries["center"]
        lines[range_distances.HEIGHT] = summaries["offset"]
        return distances(block, terms, lines)


class _Comoments(Summary):
    """Means, cross-products and the line of columns "x" and "y", weighted if there is a "sigma"."""

    record = comoments.COMOMENTS_RECORD

    def fill(self, columns: Columns, starts: Ints, stops: Ints, summaries: Array) -> None:
        sigma = columns.get("sigma")
        if sigma is not None:
            check_sigma(sigma)
        comoments.comoments_of_ranges(columns["x"], columns["y"], sigma, starts, stops, summaries)

    def absolute(self, columns: Columns, starts: Ints, stops: Ints, summaries: Array) -> Floats:
        return comoments.absolute_residuals(columns["x"], columns["y"], starts, stops, summaries)

    def merge(self, parts: Array) -> Array:
        merged = np.full(parts.shape[:-1], np.nan, self.record)
        used = parts["n"] > 0
        sigma_unit = np.where(used, parts["sigma_unit"], np.inf).min(-1, keepdims=True)
        reweight = np.where(used, sigma_unit / parts["sigma_unit"], 0) ** 2
        weight = parts["weight"] * reweight
        x_ratio, dx = _merge_means(parts, merged, weight, "x_")
        y_ratio, dy = _merge_means(parts, merged, weight, "y_")
        sxx = parts["sxx"] * reweight * x_ratio**2
        sxy = parts["sxy"] * reweight * x_ratio * y_ratio
        merged["n"] = parts["n"].sum(-1)
        merged["weight"] = weight.sum(-1)
        merged["sigma_unit"] = np.where(used.any(-1), sigma_unit[..., 0], 1)
        merged["sxx"] = (sxx + weight * dx * dx).sum(-1)
        merged["sxy"] = (sxy + weight * dx * dy).sum(-1)
        merged["syy"] = (parts["syy"] * reweight * y_ratio**2 + weight * dy * dy).sum(-1)
        # Every term is a square, so nothing cancels: each part's own scatter, then how far
        # its line's slope and height are from the common one.
        slope = _ratio_or_zero(merged["sxy"], merged["sxx"])[..., None]
        slope_term = sxx * (_ratio_or_zero(sxy, sxx) - slope) ** 2
        offset_term = weight * (dy - slope * dx) ** 2
        merged["rss"] = (parts["rss"] * reweight * y_ratio**2 + slope_term + offset_term).sum(-1)
        return merged

    def terms(self, columns: Columns) -> Terms | None:
        if columns.keys() == {"x", "y"}:
            return paired_terms(columns, None)
        has_sigma = columns.keys() == {"x", "y", "sigma"}
        weights = SharedWeights.of(columns["sigma"], -2) if has_sigma else None
        return paired_terms(columns, weights) if weights else None

    def of_sums(self, table: Floats, terms: Terms, block: BlockInPlace, summaries: Array) -> None:
        sums.comoments_of_sums(table, terms.kinds, terms.swapped, _alike(block), summaries)
        if terms.weights:
            summaries["sigma_unit"] = terms.weights.sigma_unit

    def distances(self, block: BlockInPlace, terms: Terms, summaries: Array) -> Floats:
        unweighted = terms.weights and replace(terms.weights, power=0)
        of_y = Terms(block.columns["y"], block.columns["x"], unweighted)
        return distances(block, of_y, range_distances.lines_of(summaries))


MOMENTS = _Moments(has_shape=True)
VARIANCES = _Moments(has_shape=False)
COMOMENTS = _Comoments()


def paired_terms(columns: Columns, weights: SharedWeights | None) -> Terms:
    """Of "x" and "y", the one with more lanes is summed against the other."""
    x, y = columns["x"], columns["y"]
    return Terms(x, y, weights, swapped=True) if x.size > y.size else Terms(y, x, weights)


def _alike(block: BlockInPlace) -> Bools:
    """Whether each window of a series has y equal to x, as on the diagonal of all pairs.

    It is empty if none has.
    """
    if block.is_copy:
        is_equal = block.columns["x"] == block.columns["y"]
        if is_equal.any():
            differing_before = count_kept(is_equal)
            return differing_before[block.stops] == differing_before[block.starts]
    return np.empty(0, np.bool_)


def empty_summaries(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """Summaries, or plain sums, of no rows at all: merging them in changes nothing."""
    empty = np.zeros(shape, dtype)
    for name in dtype.names or ():
        if name.endswith("unit"):
            empty[name] = moments.SMALLEST_UNIT
        elif dtype[name].base.names:
            empty[name] = empty_summaries((), dtype[name].base)
    return empty


def mean_of(summaries: Array, prefix: str = "") -> Floats:
    """The mean in the data's own units; `prefix` is "x_" or "y_" for comoments."""
    mean = (summaries[f"{prefix}center"] + summaries[f"{prefix}offset"]) * summaries[
        f"{prefix}unit"
    ]
    return np.where(summaries["n"] > 0, mean, np.nan)


def _merge_means(parts: Array, merged: Array, weight: Floats, prefix: str) -> tuple[Floats, Floats]:
    """Fill in the common unit and mean; return each part's unit ratio and distance from it."""
    unit = parts[f"{prefix}unit"].max(-1, keepdims=True)
    ratio = parts[f"{prefix}unit"] / unit
    centers = parts[f"{prefix}center"] * ratio
    center = np.take_along_axis(centers, weight.argmax(-1, keepdims=True), -1)
    distance = (centers - center) + parts[f"{prefix}offset"] * ratio
    offset = _ratio_or_zero((weight * distance).sum(-1), weight.sum(-1))
    merged[f"{prefix}unit"] = unit[..., 0]
    merged[f"{prefix}center"] = center[..., 0]
    merged[f"{prefix}offset"] = offset
    return ratio, np.where(weight == 0, 0, distance - offset[..., None])


def as_floats(records: Array) -> Floats:
    """A view with the fields along a last axis. NumPy copies that several times as fast."""
    return records[..., None].view(np.float64)


def stacked(parts: Sequence[Array]) -> Array:
    """Flat arrays of records, side by side."""
    return np.stack([as_floats(part) for part in parts], axis=1).view(parts[0].dtype)[..., 0]


def _ratio_or_zero(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom != 0)
