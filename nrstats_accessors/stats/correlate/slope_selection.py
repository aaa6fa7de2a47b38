"""Order statistics of the slopes between all pairs of a long series, in expected O(N log N).

Counting the slopes below a trial value takes one sort. A random sample of the slopes between two
trials suggests closer ones, until few enough are left to list. The draws affect only the time.
"""

import bisect
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.ranks import Ordering, sort_runs
from nrstats_accessors.kernels.correlate import kendall, slope_inversions
from nrstats_accessors.kernels.runtime import EPSILON, Array, Floats, Ints, read_only
from nrstats_accessors.kernels.runtime.threads import Item, Output, raise_if_cancelled, thread_map

_LISTED_PER_POINT = 4
_POINTS_PER_DRAW = 2
_MARGIN = 3  # In standard deviations of a sample's quantile.
_WORTH_A_THREAD = 2**14
# With x below 1 and y below this power of two, the trials stay far from underflow and overflow.
_Y_EXPONENT = 200
_SMALLEST, _LARGEST = 2.0**-900, 2.0**900

# A slope, and whether to stand just below it (-1) or just above it (1).
Position = tuple[float, int]


@dataclass(frozen=True, slots=True)
class _Trial:
    """A value `near` a slope, the `count` of slopes below it, and the residuals' order there."""

    near: float
    value: float
    count: int
    order: Array | None = None  # At an infinite value it is worked out only if needed.


@dataclass(frozen=True, slots=True)
class _Bracket:
    low: _Trial
    high: _Trial
    ranks: list[int]

    @property
    def pairs(self) -> int:
        return self.high.count - self.low.count

    @property
    def is_tie(self) -> bool:
        return self.high.near - self.low.near <= 2 * _rounding(self.low.near) < math.inf

    def holds(self, position: Position) -> bool:
        return max(self.low.value, -_LARGEST) < _value(position) < min(self.high.value, _LARGEST)


def select_slopes(x: Floats, y: Floats, bounds: Ints, pairs: int, ranks: Ints) -> Floats:
    """The slopes of these ranks among the `pairs` that lie within one run and differ in x.

    Each run is in rising x. Slopes that only rounding separates count as equal.
    """
    x_shift, y_shift = -_exponent(x), _Y_EXPONENT - _exponent(y)
    x, y = np.ldexp(x, x_shift), np.ldexp(y, y_shift)
    by_x = Ordering.of(x, bounds)
    if by_x.tied.any():  # In rising y, points that tie in x never change places.
        y = y[_rows_with_ties_broken(by_x, y)]
    del by_x
    found = _Selection(read_only(x), read_only(y), bounds, pairs).select(
        sorted(set(ranks.tolist()))
    )
    return np.ldexp([found[rank] for rank in ranks.tolist()], x_shift - y_shift)


@dataclass(frozen=True)
class _Selection:
    x: Floats
    y: Floats
    bounds: Ints
    pairs: int

    def select(self, ranks: list[int]) -> dict[int, float]:
        ends = _Trial(-math.inf, -math.inf, 0), _Trial(math.inf, math.inf, self.pairs)
        found: dict[int, float] = {}
        brackets = [_Bracket(*ends, ranks)]
        for step in itertools.count():
            most = _LISTED_PER_POINT * self.x.size
            settled = [b for b in brackets if b.is_tie or b.pairs <= most]
            for slopes in self._map(self._settle, settled):
                found |= slopes
            brackets = [b for b in brackets if b.ranks[0] not in found]
            if not brackets:
                break
            brackets = self._narrow(brackets, step, found)
        return found

    def _narrow(
        self, brackets: list[_Bracket], step: int, found: dict[int, float]
    ) -> list[_Bracket]:
        def propose(bracket: _Bracket) -> list[Position]:
            # The first bracket is so narrow that, ties apart, slopes lie evenly across it.
            if step == 1 and (positions := self._interpolated(bracket)):
                return positions
            sample = self._sample(bracket, step)
            positions = _around_quantiles(bracket, sample)
            if not positions:  # Only slopes that overflow leave no room for another trial.
                found.update({r: sample[_place(bracket, r, sample.size)] for r in bracket.ranks})
            return positions

        trials = self._map(self._try, list(itertools.chain(*self._map(propose, brackets))))
        trials += [end for bracket in brackets for end in (bracket.low, bracket.high)]
        trials.sort(key=lambda trial: trial.value)
        counts = [trial.count for trial in trials]
        ranks = [rank for bracket in brackets for rank in bracket.ranks if rank not in found]
        return [
            _Bracket(trials[above - 1], trials[above], list(inside))
            for above, inside in itertools.groupby(ranks, lambda r: bisect.bisect_right(counts, r))
        ]

    def _map(self, function: Callable[[Item], Output], items: Sequence[Item]) -> list[Output]:
        if self.x.size < _WORTH_A_THREAD:
            return [function(item) for item in items]
        return thread_map(function, items)

    def _try(self, position: Position) -> _Trial:
        size, value = self.x.size, _value(position)
        rounded, rest = np.empty(size), np.empty(size)
        slope_inversions.residuals(self.x, self.y, value, rounded, rest)
        order = _rows_with_ties_broken(Ordering.of(rounded, self.bounds), rest).astype(np.int32)
        del rounded, rest
        raise_if_cancelled()
        sums, places = np.empty((kendall.SUMS, 1)), np.arange(size, dtype=np.int32)
        kendall.kendall_of_runs(places, order, np.array([0, size]), size, sums)
        return _Trial(position[0], value, (size * (size - 1) // 2 - int(sums[1, 0])) // 2, order)

    def _interpolated(self, bracket: _Bracket) -> list[Position]:
        low, high, reach = bracket.low, bracket.high, self.x.size // 2
        step = (high.value - low.value) / bracket.pairs
        if step == math.inf:
            return []
        edges = _merged([(rank - reach, rank + reach) for rank in bracket.ranks])
        positions = [(low.value + (e - low.count) * step, 1) for pair in edges for e in pair]
        return [position for position in positions if bracket.holds(position)]

    def _sample(self, bracket: _Bracket, key: int) -> Floats:
        drawn = np.empty(self.x.size // _POINTS_PER_DRAW + 1)
        if bracket.pairs == self.pairs:
            points = self.x, self.y, self.bounds
            count = slope_inversions.sample_pairs(*points, self.pairs, key, drawn)
        else:
            points = self._inversions(bracket)
            count = slope_inversions.sample_inversions(*points, bracket.pairs, key, drawn)
        raise_if_cancelled()
        return sort_runs(drawn[:count], np.array([0, count]))

    def _settle(self, bracket: _Bracket) -> dict[int, float]:
        if bracket.is_tie:
            return dict.fromkeys(bracket.ranks, bracket.low.near)
        slopes = np.empty(bracket.pairs)
        slopes = slopes[: slope_inversions.list_inversions(*self._inversions(bracket), slopes)]
        raise_if_cancelled()
        places = [_place(bracket, rank, slopes.size) for rank in bracket.ranks]
        slopes.partition(places)
        return dict(zip(bracket.ranks, slopes[places].tolist(), strict=True))

    def _inversions(self, bracket: _Bracket) -> tuple[Floats, Floats, Array]:
        """The points in their order at the bracket's top, and their places there at its bottom."""
        bottom, top = self._order(bracket.low), self._order(bracket.high)
        return self.x.take(top), self.y.take(top), slope_inversions.places_in(bottom, top)

    def _order(self, trial: _Trial) -> Array:
        if trial.order is not None:
            return trial.order
        return Ordering.of(-np.sign(trial.value) * self.x, self.bounds).rows.astype(np.int32)


def _around_quantiles(bracket: _Bracket, sample: Floats) -> list[Position]:
    """Positions that very likely enclose each rank, from a sorted sample of the bracket."""
    size, positions = sample.size, []
    places = [_place(bracket, rank, size) for rank in bracket.ranks]
    margins = [int(_MARGIN * (math.sqrt(place * (1 - place / size)) + 1)) for place in places]
    for start, stop in _merged([(p - m, p + m) for p, m in zip(places, margins, strict=True)]):
        ends = [(sample[max(start, 0)], -1), (sample[min(stop, size - 1)], 1)]
        enclosed = np.diff(np.searchsorted(sample, [_value(end) for end in ends]))[0]
        ends = [end for end, real in zip(ends, (start >= 0, stop < size), strict=True) if real]
        if 2 * enclosed > size or not any(map(bracket.holds, ends)):
            # Ties fill the bracket, so try whether each rank lies among the likeliest of them.
            ends = [(sample[p], side) for p in places if start <= p <= stop for side in (-1, 1)]
        positions += ends
    return [position for position in dict.fromkeys(positions) if bracket.holds(position)]


def _place(bracket: _Bracket, rank: int, size: int) -> int:
    """Where a rank falls among this many evenly drawn slopes of a bracket."""
    return (rank - bracket.low.count) * size // bracket.pairs


def _merged(ranges: list[tuple[int, int]]) -> list[tuple[int, int]]:
    merged: list[tuple[int, int]] = []
    for start, stop in sorted(ranges):
        if merged and start <= merged[-1][1]:
            start, before = merged.pop()
            stop = max(stop, before)
        merged.append((start, stop))
    return merged


def _rounding(slope: float) -> float:
    """More than the error of a slope worked out from two differences."""
    return 2 * EPSILON * abs(slope) + _SMALLEST


def _value(position: Position) -> float:
    slope, side = position
    return slope + side * _rounding(slope)


def _exponent(values: Floats) -> int:
    return math.frexp(max(values.max(), -values.min()))[1]


def _rows_with_ties_broken(ordering: Ordering, second: Floats) -> Ints:
    """The rows in order, with those that tie in the order of a second key."""
    rows, tied = ordering.rows, ordering.tied
    if not tied.any():
        return rows
    places = np.flatnonzero(tied | np.append(tied[1:], False))
    bounds = np.append(np.flatnonzero(~tied[places]), places.size)
    inner = rows[places]
    rows[places] = inner[Ordering.of(second[inner], bounds).rows]
    return rows
