"""Exponential windows: a weighted statistic, from summaries that decay from row to row."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NoReturn, cast

import numpy as np

from nrstats_accessors.engine.all_pairs import mergeable
from nrstats_accessors.engine.batch import Batch, Sample, Tile, tile_size
from nrstats_accessors.engine.cuts import Cut, Groups
from nrstats_accessors.engine.evaluate import (
    BatchAnswer,
    Block,
    Composite,
    blank,
    blank_answer,
    count_troubles,
    plan_blocks,
    put_block,
)
from nrstats_accessors.engine.ranks import Ordering
from nrstats_accessors.engine.runs import Runs, as_column, concatenated_ranges, missing_rows
from nrstats_accessors.engine.statistic import Statistic, Wrapper
from nrstats_accessors.engine.summaries import COMOMENTS, MOMENTS
from nrstats_accessors.engine.weights import WEIGHTS, Weighted, check_weights
from nrstats_accessors.kernels.engine import decay
from nrstats_accessors.kernels.runtime import Array, Floats, Ints
from nrstats_accessors.kernels.runtime.threads import Turns, split_range, thread_map

_VALUES_PER_BLOCK = 2**16
_SUMMARIES_AT_ONCE = 2**15
# A window of fewer points is still filling, so if it has no answer, that is no cause for a warning.
_POINTS_TO_FILL = 10
# In half-lives. Rows that lie further back than one era weigh under 1e-60.
_ERA = 200
_NO_WEIGHTS = as_column(np.empty(0))
_MOMENTS, _COMOMENTS = (
    np.dtype([*summary.record.descr, ("count", np.float64)]) for summary in (MOMENTS, COMOMENTS)
)


@dataclass(slots=True)
class DecayingWindows(Cut):
    """A window at each grouped row, in which the weights halve `rate` times in each unit of time.

    With no `times`, the unit is a row. A window needs `min_count` usable rows.
    """

    groups: Groups
    rate: float
    times: Floats | None
    min_count: int

    why_no_rows = (
        "This needs the rows of each window, but an exponential window keeps only their sums. "
        "Use table(), predict(x) or band(), or fit a rolling window instead."
    )
    has_segment_for_each_row = True

    @property
    def count(self) -> int:
        return int(self.groups.bounds[-1])

    @property
    def sizes(self) -> NoReturn:
        raise TypeError(self.why_no_rows)

    def take(self, segments: slice) -> NoReturn:
        raise TypeError(self.why_no_rows)

    def groups_among(self, rows: int) -> Groups:
        return self.groups

    def own_rows(self) -> Groups:
        return self.groups.one_by_one()

    def times_at(self, places: slice) -> Floats:
        if self.times is None:
            return np.arange(places.start, places.stop, dtype=np.float64)
        return self.times[self.groups.rows_at(places)]

    def decays(self, places: slice) -> Floats:
        """The factor on the earlier rows' weights at each place; NaN at the first of a group."""
        if self.times is None:
            decays = np.full(places.stop - places.start, 2.0**-self.rate)
        else:
            before = self.times_at(slice(max(places.start - 1, 0), places.stop))[:1]
            decays = np.exp2(-self.rate * np.diff(self.times_at(places), prepend=before))
        decays[self.bounds_among(places)] = np.nan
        return decays

    def bounds_among(self, places: slice, ahead: int = 0) -> Ints:
        """Which of these places lie so many rows before the start of a group, or the end of all."""
        bounds = self.groups.bounds
        first, last = np.searchsorted(bounds, [places.start + ahead, places.stop + ahead])
        return bounds[first:last] - ahead - places.start


@dataclass(frozen=True)
class Decayed(Wrapper, Composite):
    """A `Weighted` statistic, on a batch of `DecayingWindows`."""

    @classmethod
    def within(cls, statistic: Statistic) -> Statistic | None:
        """The statistic with its weighted part decayed; None if it has no such part."""
        if isinstance(statistic, Composite) and isinstance(statistic, Wrapper):
            inner = cls.within(statistic.inner)
            return inner and replace(statistic, inner=inner)
        weighted = mergeable(statistic)
        return cls(weighted, wanted=statistic.wanted) if isinstance(weighted, Weighted) else None

    def evaluate(self, batch: Batch) -> BatchAnswer:
        (sample,) = batch.samples
        fields, groups = blank_answer(self, batch), sample.groups
        in_groups = replace(batch, samples=(Sample(sample.columns, groups),))
        blocks = plan_blocks(in_groups, _VALUES_PER_BLOCK)
        troubles = thread_map(lambda block: self._fill(fields, sample, block), blocks)
        return BatchAnswer(fields, sum(troubles, Counter()), math.prod(batch.shape))

    def _fill(self, fields: dict[str, Array], sample: Sample, block: Block) -> Counter[str]:
        """Run through a block of whole groups. One thread at a time sums, while others finish."""
        weighted, cut = cast(Weighted, self.inner), cast(DecayingWindows, sample.cut)
        (tile, groups), lanes = block, tile_size(block[0])
        first, last = cut.groups.bounds[[groups.start, groups.stop]].tolist()
        pieces = split_range(last - first, _SUMMARIES_AT_ONCE // lanes)
        turns, carried = Turns(len(pieces)), np.zeros((lanes, decay.CARRIED))
        fewest, deviations = max(cut.min_count, weighted.innermost.min_points), None
        if weighted.needs_second_pass and "y" not in sample.columns:
            deviations = _mean_deviations(sample, tile, groups).reshape(lanes, -1)

        def fill(number: int) -> Counter[str]:
            piece = pieces[number]
            places = slice(first + piece.start, first + piece.stop)
            summarise, summaries = _summing_at(sample, tile, places)
            with turns.of(number):
                summarise(carried, summaries)
            if deviations is not None:
                in_unit = deviations[:, piece].reshape(-1) / summaries["unit"]
                summaries["absolute"] = in_unit * summaries["n"]
            answer = weighted.finish_equal(summaries)
            troubles, n = weighted.troubles_in(answer), answer.fields["n"]
            unfilled = n < fewest if fewest > 1 else False
            blank(weighted, answer, unfilled)
            put_block(fields, (tile, places), answer)
            if not any(map(np.count_nonzero, troubles.values())):
                return Counter()
            filling = (n < _POINTS_TO_FILL).reshape(lanes, -1)
            filling[:, cut.bounds_among(places, ahead=1)] = False
            return count_troubles(troubles, unfilled | (n == 0) | filling.reshape(-1))

        return sum(thread_map(fill, range(len(pieces))), Counter())


def _summing_at(sample: Sample, tile: Tile, places: slice) -> tuple[Callable[..., None], Array]:
    """The kernel with these rows, and room for the summaries that `finish_equal` takes."""
    cut = cast(DecayingWindows, sample.cut)
    rows = Groups(cut.groups.order, np.array([places.start, places.stop]))
    columns = Sample(sample.columns, rows).runs(tile, slice(0, 1)).columns
    check_weights(weights := columns.get(WEIGHTS, _NO_WEIGHTS))
    x, decays = columns["x"], cut.decays(places)
    if "y" not in columns:
        return partial(decay.decayed_moments, x, weights, decays), np.empty(x.size, _MOMENTS)
    summarise = partial(decay.decayed_comoments, x, columns["y"], weights, decays)
    return summarise, np.empty(x.size, _COMOMENTS)


def _mean_deviations(sample: Sample, tile: Tile, groups: slice) -> Floats:
    """Each window's mean distance from its mean, which is no sum that could decay.

    Time is cut into eras, and each is worked out by itself, with the one before it.
    """
    cut = cast(DecayingWindows, sample.cut)
    runs = Sample(sample.columns, cut.groups).runs(tile, groups)
    times = cut.times_at(slice(*cut.groups.bounds[[groups.start, groups.stop]]))
    usable = ~missing_rows(runs.columns)
    runs = Runs({**runs.columns, "time": np.tile(times, tile_size(tile))}, runs.bounds)
    runs = runs.without_missing()
    x, times = runs["x"], runs["time"]
    if not x.size:
        return np.full(usable.size, np.nan)
    era_length = _ERA / cut.rate
    edges = np.union1d(np.flatnonzero(np.diff(times // era_length)) + 1, runs.bounds)
    starts, stops = edges[:-1], edges[1:]
    reaches_back = ~np.isin(starts, runs.bounds) & (times[starts] - times[starts - 1] < era_length)
    earliest = np.where(reaches_back, np.roll(starts, 1), starts)
    deviations = np.empty(x.size)

    def fill(eras: slice) -> None:
        rows, bounds = concatenated_ranges(earliest[eras], stops[eras])
        own_start = np.repeat(starts[eras], np.diff(bounds))
        weights = np.exp2(cut.rate * (times[rows] - times[own_start]))
        if WEIGHTS in runs.columns:
            weights *= runs[WEIGHTS][rows] / runs[WEIGHTS][own_start]
        values, own = as_column(x[rows]), rows >= own_start
        order = Ordering.of(values, bounds).order
        found = decay.running_mean_deviations(values, weights, order, bounds)
        deviations[rows[own]] = found[own]

    thread_map(fill, split_range(starts.size, _VALUES_PER_BLOCK * starts.size // x.size))
    return deviations[np.cumsum(usable) - 1]  # A missing row repeats the one before it.
