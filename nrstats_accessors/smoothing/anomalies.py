"""Anomalies: the data less their mean cycle over a base period."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.batch import Batch, Sample, Tile, lane_tiles, view_tile
from nrstats_accessors.engine.cuts import Groups
from nrstats_accessors.engine.evaluate import count_troubles, evaluate
from nrstats_accessors.engine.filters import CompositeFilter, Output
from nrstats_accessors.engine.in_place import BlockInPlace
from nrstats_accessors.engine.slabs import adjacent_lanes
from nrstats_accessors.engine.statistic import INFINITE, Field
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints
from nrstats_accessors.kernels.runtime.threads import split_range, thread_map
from nrstats_accessors.kernels.runtime.vectors import VECTOR_WIDTH
from nrstats_accessors.smoothing.cycles import Climatology, smoothed
from nrstats_accessors.smoothing.subtraction import lie_across, subtract

# The columns that all the lanes share: each row's key, which is -1 if it has no date; whether it
# lies in the base period; and its time, in cycles.
KEY, IN_BASE, CYCLES = "key", "in base", "cycles"

_NO_BASE = "no data in the base period"
_EMPTY_KEY = "a {} with no data in the base period"
_LOOSE_WAVES = "too little of the cycle in the base period to fit its harmonics"
_NO_SPREAD = "a {} whose base period has no spread to standardize by"
_SHORT = "a record shorter than one cycle, which is then its own mean cycle"
_ALONE = "most points alone in their {}, so that their anomalies are zero"
_THIN_BASE = "data for less than a third of the base period"
_WILD_SPREAD = "a spread that the harmonics cannot follow (pass more of them, or none)"
_NEARLY_ONE, _LEAST_COVER = 0.99, 1 / 3
_MOST_VARIANCE = 2  # Of the standardized anomalies of the base period, which should have 1.
_KEYS_PER_TILE, _VALUES_ALONG, _VALUES_ACROSS = 2**20, 2**18, 2**20


@dataclass(frozen=True)
class Anomalies(CompositeFilter):
    """Key k is a `part` of the cycle, at ``phases[k]`` of it. That of a `leap_day` has no mean.

    The base period was asked to span at least `base_cycles`.
    """

    part: str
    phases: tuple[float, ...]
    leap_day: int | None = None
    harmonics: int | None = None
    standardize: bool = False
    base_cycles: int = 0

    title = "Anomalies"
    fields = {"value": Field("anomaly", {"y": 1})}

    @property
    def output(self) -> Output:
        return Output.STANDARDIZED if self.standardize else Output.ANOMALY

    def fill(self, batch: Batch, out: Array) -> Counter[str]:
        (sample,) = batch.samples
        y = np.broadcast_to(sample.columns["y"], out.shape)
        rows = _Rows.of(sample, len(self.phases), self.leap_day)
        across = lie_across(sample.columns["y"], out)

        def fill(tile: Tile) -> Counter[str]:
            return self._fill_tile(view_tile(y, tile), view_tile(out, tile), rows, across)

        out[..., rows.codes < 0] = np.nan
        if not (out.size and rows.every.count):
            return Counter()
        if not across:
            tiles = lane_tiles(batch.lanes, max(_VALUES_ALONG // sample.rows, 1))
            return sum(thread_map(fill, tiles), Counter())
        # Wide tiles read memory best, so the threads share the keys of each.
        wide = max(_KEYS_PER_TILE // rows.every.count, 4 * VECTOR_WIDTH)
        tiles = lane_tiles(batch.lanes, min(wide, adjacent_lanes(y), adjacent_lanes(out)))
        return sum(map(fill, tiles), Counter())

    def _fill_tile(self, y: Array, out: Array, rows: "_Rows", across: bool) -> Counter[str]:
        lanes, keys = y.shape[:-1], len(self.phases)
        climatology = Climatology(wanted=("n", "mean", "std")[: 2 + self.standardize])
        base = evaluate(climatology, Batch((Sample({"x": y}, rows.base),), lanes)).fields
        n, mean = (base[name].reshape(*lanes, -1, keys) for name in ("n", "mean"))
        cycle = self._cycle(mean, n)
        if across:
            _subtract_across(Sample({"y": y, "out": out}, rows.every), cycle.reshape(*lanes, -1))
        else:
            rows.combine(np.subtract, y, cycle, out)
        gaps = {self._cause_of_no_cycle: np.isnan(cycle)}
        doubts: dict[str, Bools] = {}
        if self.standardize:
            spread = self._cycle(base["std"].reshape(n.shape), np.where(n > 1, n, 0))
            if self.harmonics is not None:
                doubts[_WILD_SPREAD] = _is_far_below(spread, base["std"].reshape(n.shape), n)
            gaps[_NO_SPREAD.format(self.part)] = ~(spread > 0)
            rows.combine(np.divide, out, np.where(spread > 0, spread, np.nan), out)
        return self._troubles(y, rows, n, mean, gaps, doubts)

    def _cycle(self, values: Floats, counts: Floats) -> Floats:
        """From a value for each key, along the last axis."""
        if self.harmonics is not None:
            shape, phases = values.shape, np.array(self.phases)
            values, counts = values.reshape(-1, phases.size), counts.reshape(-1, phases.size)
            values = smoothed(values, counts, phases, self.harmonics).reshape(shape)
        if (day := self.leap_day) is not None:
            values[..., day] = values[..., day - 1] / 2 + values[..., day + 1] / 2
        return values

    @property
    def _cause_of_no_cycle(self) -> str:
        return _EMPTY_KEY.format(self.part) if self.harmonics is None else _LOOSE_WAVES

    def _troubles(
        self,
        y: Array,
        rows: "_Rows",
        n: Floats,
        mean: Floats,
        gaps: dict[str, Bools],
        doubts: dict[str, Bools],
    ) -> Counter[str]:
        """`gaps` are the keys that have no answer. That matters only where they have data."""
        in_base, troubles = n.sum(-1), dict(doubts)
        has_data = in_base > 0
        has_rows = rows.every.sizes.reshape(n.shape[-2:]) > 0
        if any(keys.any() and (keys & has_rows).any() for keys in gaps.values()):
            counts = Climatology(wanted=("n", "mean"))
            every = evaluate(counts, Batch((Sample({"x": y}, rows.every),), y.shape[:-1]))
            has_points = every.fields["n"].reshape(n.shape) > 0
            has_data = has_points.any(-1)
            troubles[_NO_BASE] = in_base == 0
            for cause, keys in {INFINITE: (n > 0) & np.isnan(mean), **gaps}.items():
                troubles[cause] = np.asarray((keys & has_points).any(-1))
        troubles[_SHORT] = np.broadcast_to(rows.is_short, in_base.shape)
        if self.base_cycles > 0:
            # The best-covered key tells how long a series lasts, whatever its scattered gaps.
            share = n.max(-1) / rows.base.sizes.reshape(n.shape[-2:]).max(-1)
            troubles[_THIN_BASE] = share * rows.base_cycles < _LEAST_COVER * self.base_cycles
        # If half the points are alone, the keys have fewer than two each on average.
        if self.harmonics is None and rows.are_all_in_base and (in_base < 2 * n.shape[-1]).any():
            troubles[_ALONE.format(self.part)] = 2 * (n == 1).sum(-1) > in_base
        return count_troubles(troubles, ~has_data)


def _is_far_below(fitted: Floats, spread: Floats, n: Floats) -> Bools:
    """Whether the spread that was fitted to each series' keys makes its scores far too large."""
    used = (spread > 0) & ~np.isnan(fitted)
    squares = np.where(used, n * (spread / np.maximum(fitted, 0)) ** 2, 0)
    return squares.sum(-1) > _MOST_VARIANCE * (n * used).sum(-1)


def _subtract_across(sample: Sample, cycle: Floats) -> None:
    tile = tuple(slice(0, size) for size in cycle.shape[:-1])

    def fill(keys: slice) -> None:
        block = BlockInPlace.of(sample, tile, keys, across=True)
        subtract(block, np.moveaxis(cycle[..., keys], -1, 0))

    values = sample.columns["y"].size
    thread_map(fill, split_range(sample.cut.count, sample.cut.count * _VALUES_ACROSS // values))


@dataclass(frozen=True)
class _Rows:
    """The rows by group and key: their `codes`, all of them, and those of the base period."""

    codes: Ints
    every: Groups
    base: Groups
    are_all_in_base: bool
    is_short: Bools  # This and the next are for each group.
    base_cycles: Floats

    @classmethod
    def of(cls, sample: Sample, keys: int, leap_day: int | None) -> "_Rows":
        key, in_base, cycles = (sample.columns[name].reshape(-1) for name in (KEY, IN_BASE, CYCLES))
        groups = sample.groups
        codes, count = groups.codes(sample.rows), groups.count * keys
        is_placed = (codes >= 0) & (key >= 0)
        codes *= keys
        codes += key.astype(np.int16)
        codes[~is_placed] = -1
        is_left_out = is_placed & ((in_base == 0) | (key == leap_day))
        every = base = Groups.from_codes(codes, count)
        if is_left_out.any():
            base = Groups.from_codes(np.where(is_left_out, -1, codes), count)
        is_short = _cycles_covered(cycles, every, keys) < _NEARLY_ONE
        are_all_in_base = bool(in_base[is_placed].all())
        return cls(
            codes, every, base, are_all_in_base, is_short, _cycles_covered(cycles, base, keys)
        )

    def combine(self, operation: np.ufunc, values: Array, cycle: Floats, out: Array) -> None:
        """Combine each row with the value of the cycle at its key."""
        lanes = values.shape[:-1]
        # A row with no key has the code -1, and so meets the NaN.
        table = np.concatenate([cycle.reshape(*lanes, -1), np.full((*lanes, 1), np.nan)], -1)
        for part in split_range(self.codes.size, _VALUES_ALONG // math.prod(lanes)):
            at_rows = table[..., self.codes[part]]
            operation(values[..., part], at_rows, out=out[..., part], casting="same_kind")


def _cycles_covered(cycles: Floats, rows: Groups, keys: int) -> Floats:
    """By each group. The mean interval stands for the time that its last row covers."""
    bounds, times = rows.bounds[::keys], cycles[rows.rows_at(slice(None))]
    sizes, spans = np.diff(bounds), np.zeros(bounds.size - 1)
    firsts = bounds[:-1][sizes > 0]
    spans[sizes > 0] = np.maximum.reduceat(times, firsts) - np.minimum.reduceat(times, firsts)
    return spans * sizes / np.maximum(sizes - 1, 1)
