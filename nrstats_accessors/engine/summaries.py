"""Mergeable summaries: the few sums that many statistics are a function of.

A summary is an array of records, one per problem; the kernels' `moments` and `comoments`
say what they hold. Only ``absolute``, the sum of absolute deviations, cannot be merged: it
takes a second pass once the merged mean or line is known.
"""

import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from nrstats_accessors.engine.batch import Sample, Tile, tile_shape
from nrstats_accessors.engine.checks import check_sigma
from nrstats_accessors.engine.in_place import LanesInPlace, SharedWeights
from nrstats_accessors.engine.runs import Columns, Runs, SlidingWindows
from nrstats_accessors.kernels.engine import comoments, lane_sums, moments
from nrstats_accessors.kernels.engine.windows import WORK_PER_CALL
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled, split_range, thread_map

SecondPassOver = Callable[[slice], Floats]

_VALUES_PER_REDO = 2**17
_ROWS_PER_MERGE = 500  # Reading so many rows takes about as long as merging two summaries.


class Summary(ABC):
    record: np.dtype

    @abstractmethod
    def fill(
        self, columns: Columns, starts: Ints, stops: Ints, summaries: Array, sliding: bool
    ) -> None:
        """Summarise each range of rows. When `sliding`, some may be declined."""

    @abstractmethod
    def absolute(self, columns: Columns, starts: Ints, stops: Ints, summaries: Array) -> Floats:
        """The sum of absolute deviations of each range from its summary."""

    @abstractmethod
    def merge(self, parts: Array) -> Array:
        """Combine the summaries along the last axis."""

    def of_runs(self, runs: Runs, absolute: bool = False) -> Array:
        return self._of_ranges(runs.columns, runs.bounds[:-1], runs.bounds[1:], absolute)

    def of_windows(self, windows: SlidingWindows, absolute: bool = False) -> Array:
        columns, starts, stops = windows.columns, windows.starts, windows.stops
        summaries = np.empty(len(windows), self.record)
        self.fill(columns, starts, stops, summaries, sliding=True)
        redo = np.flatnonzero(summaries["n"] == moments.NEEDS_TWO_PASSES)
        rows_to_redo = (stops[redo] - starts[redo]).sum()
        if rows_to_redo > _ROWS_PER_MERGE * len(windows) and windows.are_expanding:
            summaries = self._accumulated(windows)
        elif redo.size:
            for part in _few_at_a_time(stops[redo] - starts[redo]):
                few = redo[part]
                summaries[few] = self._of_ranges(columns, starts[few], stops[few], False)
        if absolute:
            summaries["absolute"] = self.absolute_of_windows(windows, summaries)
        return summaries

    def absolute_of_windows(self, windows: SlidingWindows, summaries: Array) -> Floats:
        totals = np.empty(len(windows))
        for part in _few_at_a_time(windows.sizes):
            ranges = windows.starts[part], windows.stops[part]
            totals[part] = self.absolute(windows.columns, *ranges, summaries[part])
        return totals

    def in_place(self, sample: Sample, absolute: bool) -> Array | None:
        """Summarise a sample's own whole lanes where they lie; or decline with None."""
        lanes = self.lanes_in_place(sample.columns, absolute)
        if lanes is None:
            return None
        summaries, pieces = np.empty(lanes.y.shape[:-1], self.record), lanes.pieces

        def of_piece(tile: Tile, rows: slice) -> Array:
            found = self.of_lane_sums(lanes.sums(tile, rows), lanes, sample.columns)
            declined = np.flatnonzero(found["n"] == moments.NEEDS_TWO_PASSES)
            for few in split_range(declined.size, _VALUES_PER_REDO // (rows.stop - rows.start)):
                runs = sample.some_lanes(tile, rows, declined[few])
                found[declined[few]] = self.of_runs(runs.without_missing())
            return found

        def summarise(tile: Tile) -> None:
            parts = thread_map(functools.partial(of_piece, tile), pieces)
            found = parts[0] if len(parts) == 1 else self.merge(np.stack(parts, axis=-1))
            if absolute:
                deviate = self.deviations(found, lanes, tile)
                # Backwards, since the last pieces are still in the cache.
                found["absolute"] = sum(thread_map(deviate, pieces[::-1]))
            as_floats(summaries)[tile] = as_floats(found.reshape(tile_shape(tile)))

        thread_map(summarise, lanes.tiles)
        return summaries

    def lanes_in_place(self, columns: Columns, absolute: bool) -> LanesInPlace | None:
        """How `in_place` should read these columns, if it can."""
        return None

    def of_lane_sums(self, sums: Floats, lanes: LanesInPlace, columns: Columns) -> Array:
        """The summaries of one pass, some of which may be declined."""
        raise NotImplementedError

    def deviations(self, summaries: Array, lanes: LanesInPlace, tile: Tile) -> SecondPassOver:
        """A function that gives the "absolute" of some rows."""
        return functools.partial(lanes.absolute, tile, lines=self.lines(summaries))

    def lines(self, summaries: Array) -> Floats:
        """Each mean or line, as `lane_sums.lines_of` gives it."""
        raise NotImplementedError

    def _accumulated(self, windows: SlidingWindows) -> Array:
        """Expanding windows, by merging the rows that each adds to the one before."""
        afresh = np.append(True, np.diff(windows.starts) > 0)
        firsts = np.where(afresh, windows.starts, np.roll(windows.stops, 1))
        return self._scan(self._of_ranges(windows.columns, firsts, windows.stops, False), afresh)

    def _scan(self, parts: Array, afresh: Bools) -> Array:
        """Merge each part with those since the last fresh start, in two merges for each."""
        if len(parts) < 2:
            return parts

        def joined(before: Array, own: slice) -> Array:
            merged = self.merge(np.stack([before[: len(parts[own])], parts[own]], axis=-1))
            return np.where(afresh[own], parts[own], merged)

        raise_if_cancelled()
        odd, even, scanned = slice(1, None, 2), slice(2, None, 2), parts.copy()
        scanned[odd] = self._scan(joined(parts[::2], odd), afresh[:-1:2] | afresh[odd])
        scanned[even] = joined(scanned[odd], even)
        return scanned

    def _of_ranges(self, columns: Columns, starts: Ints, stops: Ints, absolute: bool) -> Array:
        summaries = np.empty(starts.size, self.record)
        self.fill(columns, starts, stops, summaries, sliding=False)
        if absolute:
            summaries["absolute"] = self.absolute(columns, starts, stops, summaries)
        return summaries


def _few_at_a_time(sizes: Ints) -> Iterator[slice]:
    """Split windows that are each read whole, so that a long call can be interrupted."""
    for part in split_range(sizes.size, WORK_PER_CALL // int(sizes.max(initial=1))):
        raise_if_cancelled()
        yield part


class _Moments(Summary):
    """The mean and central sums up to the fourth power of column "x"."""

    record = moments.MOMENTS_RECORD

    def fill(
        self, columns: Columns, starts: Ints, stops: Ints, summaries: Array, sliding: bool
    ) -> None:
        summarise = moments.moments_of_windows if sliding else moments.moments_of_ranges
        summarise(columns["x"], starts, stops, summaries)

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
        merged = np.full(parts.shape[:-1], np.nan, self.record)
        n = parts["n"]
        ratio, d = _merge_means(parts, merged, n)
        m2, m3, m4 = parts["m2"] * ratio**2, parts["m3"] * ratio**3, parts["m4"] * ratio**4
        merged["n"] = n.sum(-1)
        merged["m2"] = (m2 + n * d**2).sum(-1)
        merged["m3"] = (m3 + d * (3 * m2 + n * d**2)).sum(-1)
        merged["m4"] = (m4 + d * (4 * m3 + d * (6 * m2 + n * d**2))).sum(-1)
        return merged

    def lanes_in_place(self, columns: Columns, absolute: bool) -> LanesInPlace | None:
        return LanesInPlace.of(columns["x"], None, None) if len(columns) == 1 else None

    def of_lane_sums(self, sums: Floats, lanes: LanesInPlace, columns: Columns) -> Array:
        summaries = np.empty(sums.shape[1], self.record)
        lane_sums.moments_of_lane_sums(sums, summaries)
        return summaries

    def lines(self, summaries: Array) -> Floats:
        lines = np.zeros((6, summaries.size))
        lines[2], lines[3], lines[5] = (
            1 / summaries["unit"],
            summaries["center"],
            summaries["offset"],
        )
        return lines


class _Comoments(Summary):
    """Means, cross-products and the line of columns "x" and "y", weighted if there is a "sigma"."""

    record = comoments.COMOMENTS_RECORD

    def fill(
        self, columns: Columns, starts: Ints, stops: Ints, summaries: Array, sliding: bool
    ) -> None:
        sigma = columns.get("sigma")
        if sigma is not None:
            check_sigma(sigma)
        given = columns["x"], columns["y"], sigma, starts, stops
        if sliding:
            comoments.comoments_of_windows(*given, _room_behind(starts, stops), summaries, None)
        else:
            comoments.comoments_of_ranges(*given, summaries)

    def products_of_windows(self, windows: SlidingWindows) -> Floats:
        """Each window's r and Σ dx·dy, without the rest. Where r is NaN, neither can be used."""
        ranges, count = (windows.starts, windows.stops), len(windows)
        # Rows a power of two apart would evict each other from the cache.
        table, products = np.empty((6, count | 8)), np.empty((2, count))
        comoments.comoments_of_windows(
            windows["x"], windows["y"], None, *ranges, _room_behind(*ranges), None, table
        )
        comoments.correlate_sums(table, *products)
        return products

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

    def lanes_in_place(self, columns: Columns, absolute: bool) -> LanesInPlace | None:
        if columns.keys() == {"x", "y"}:
            return paired_lanes(columns, None, absolute)
        weights = (
            SharedWeights.of(columns["sigma"], -2) if columns.keys() == {*"xy", "sigma"} else None
        )
        return paired_lanes(columns, weights, absolute) if weights else None

    def of_lane_sums(self, sums: Floats, lanes: LanesInPlace, columns: Columns) -> Array:
        summaries = np.empty(sums.shape[1], self.record)
        lane_sums.comoments_of_lane_sums(sums, lanes.y is not columns["y"], summaries)
        if weights := lanes.weights:
            summaries["sigma_unit"] = weights.sigma_unit
        return summaries

    def deviations(self, summaries: Array, lanes: LanesInPlace, tile: Tile) -> SecondPassOver:
        unweighted = replace(lanes, weights=lanes.weights and replace(lanes.weights, power=0))
        return super().deviations(summaries, unweighted, tile)

    def lines(self, summaries: Array) -> Floats:
        return lane_sums.lines_of(summaries)


MOMENTS = _Moments()
COMOMENTS = _Comoments()


def paired_lanes(
    columns: Columns, weights: SharedWeights | None, absolute: bool
) -> LanesInPlace | None:
    """Either "x" or "y" may have the lanes, but residuals are those of "y"."""
    x, y = columns["x"], columns["y"]
    if x.size > y.size and not absolute:
        x, y = y, x
    return LanesInPlace.of(y, x, weights)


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


def _merge_means(
    parts: Array, merged: Array, weight: Floats, prefix: str = ""
) -> tuple[Floats, Floats]:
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


def _room_behind(starts: Ints, stops: Ints) -> Floats:
    return np.empty((moments.longest(starts, stops) + 1, 6))


def as_floats(records: Array) -> Floats:
    """A view with the fields along a last axis. NumPy copies that several times as fast."""
    return records[..., None].view(np.float64)


def _ratio_or_zero(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom != 0)
