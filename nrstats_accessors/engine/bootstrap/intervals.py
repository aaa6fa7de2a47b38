"""A bootstrap interval for every field of any statistic.

A few problems at a time, the statistic runs on their resamples and on their jackknife, and only
the limits are kept. So memory follows neither the problems nor the rows times the resamples.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn, cast

import numpy as np

from nrstats_accessors.engine.batch import Batch, Tile, lane_tiles
from nrstats_accessors.engine.bootstrap.jackknife import (
    MOST_SETS,
    Jackknife,
    LeaveOut,
    acceleration,
)
from nrstats_accessors.engine.bootstrap.limits import (
    FELL_BACK,
    FEWEST_ROWS,
    ROUNDING,
    bootstrap_limits,
)
from nrstats_accessors.engine.bootstrap.resamples import Resamples
from nrstats_accessors.engine.cuts import Cut, Rows, Whole
from nrstats_accessors.engine.evaluate import BatchAnswer, Composite, bytes_per_problem, evaluate
from nrstats_accessors.engine.statistic import Field, Wrapper
from nrstats_accessors.errors import listing
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints
from nrstats_accessors.kernels.runtime.threads import split_range, thread_map

ESTIMATES = ("value", "stderr", "low", "high")
INTERVALS = {"bca": "BCa", "percentile": "percentile"}

_BYTES_PER_PIECE = 2**23
_ONE_DRAW = "too few rows to bootstrap"
_INCOMPLETE = "bootstrap samples that gave no {} were left out"
_BIASED = (
    "the bootstrap estimates of {} are so biased that the interval misses the value, and means "
    "little"
)


@dataclass(slots=True)
class _Excerpt(Cut):
    """Consecutive segments of another cut, from `start`, which have these `lengths`."""

    cut: Cut
    start: int
    lengths: Ints

    @property
    def count(self) -> int:
        return self.lengths.size

    @property
    def sizes(self) -> Ints:
        return self.lengths

    def take(self, segments: slice) -> tuple[Rows, Ints]:
        return self.cut.take(slice(self.start + segments.start, self.start + segments.stop))


@dataclass(slots=True)
class Estimates(Cut):
    """A segment for each of `ESTIMATES` in each problem. `owners` gives each problem's group."""

    resamples: Resamples
    owners: Ints

    @property
    def count(self) -> int:
        return self.owners.size * len(ESTIMATES)

    @property
    def sizes(self) -> NoReturn:
        self.take(slice(None))

    def take(self, segments: slice) -> NoReturn:
        raise TypeError("A bootstrap interval has no rows of its own.")

    def whole(self, problems: slice) -> Cut:
        return LeaveOut.nothing(self.resamples.groups, self.owners[problems])

    def resampled(self, problems: slice) -> Cut:
        sizes = self.whole(problems).sizes
        if sizes.size == self.owners.size:
            return self.resamples
        each = self.resamples.count // self.owners.size
        return _Excerpt(self.resamples, problems.start * each, np.repeat(sizes, each))

    @property
    def never_varies(self) -> Bools:
        return self.resamples.never_varies[self.owners]

    @property
    def has_few_units(self) -> Bools:
        return self.resamples.effective_units[self.owners] < FEWEST_ROWS


@dataclass(frozen=True)
class BootstrapInterval(Wrapper, Composite):
    """The `ESTIMATES` of each field, on a batch `of_estimates`."""

    interval: str
    confidence: float

    optional_fields = ()  # It has just those that the inner statistic was asked for.

    @property
    def title(self) -> str:
        kind = f"{100 * self.confidence:.10g}% {INTERVALS[self.interval]}"
        return f"{self.inner.title} ({kind} bootstrap interval)"

    @property
    def fields(self) -> Mapping[str, Field]:
        return {name: replace(f, dtype=np.float64) for name, f in self.inner.outputs.items()}

    def evaluate(self, batch: Batch) -> BatchAnswer:
        first = cast(Estimates, batch.samples[0].cut)
        count, axis = first.owners.size, len(batch.lanes)
        plain = evaluate(self.inner, _recut(batch, lambda cut: _plain(cut, batch), slice(None), 1))
        shape, names = (*batch.lanes, count), list(self.fields)
        fields = {n: np.empty((*shape, len(ESTIMATES), *self.shape_of(n))) for n in names}
        causes = _ONE_DRAW, _INCOMPLETE, FELL_BACK, _BIASED, first.resamples.few_units
        flags = {cause: np.zeros((len(names), *shape), np.bool_) for cause in causes}
        # Samples that share a cut are drawn together, and so they are left out together.
        cuts = {id(sample.cut): cast(Estimates, sample.cut) for sample in batch.samples}.values()
        fixed = np.logical_or.reduce([cut.never_varies for cut in cuts])
        few = np.logical_or.reduce([cut.has_few_units for cut in cuts])
        jackknives = [(cut, Jackknife(cut.resamples)) for cut in cuts if self.interval == "bca"]

        def fill(piece: tuple[Tile, slice]) -> None:
            tile, problems = piece
            part, box = batch.of_lanes(tile), (*tile, problems)
            each = first.resamples.count // count
            drawn = self._answers(_recut(part, lambda cut: cut.resampled(problems), problems, each))
            left_out = [self._jackknifed(part, problems, *one) for one in jackknives]
            for place, name in enumerate(names):
                value = np.moveaxis(plain.fields[name][box], axis, -1).astype(np.float64)
                samples = [(estimates[name], counts) for estimates, counts in left_out]
                limits = bootstrap_limits(
                    np.where(fixed[problems], np.nan, value),
                    drawn[name].reshape(*value.shape, -1),
                    self.confidence,
                    acceleration(*samples) if samples else None,
                )
                estimates = np.stack([value, limits.stderr, limits.low, limits.high], axis=-1)
                fields[name][box] = np.moveaxis(estimates, (-2, -1), (axis, axis + 1))
                if _is_estimate(name, self.inner.fields[name]):
                    margin = ROUNDING * np.abs(value) + 1e-6 * limits.stderr
                    missed = (value + margin < limits.low) | (value - margin > limits.high)
                    one_draw = fixed[problems] & ~np.isnan(value)
                    narrow = few[problems] & (limits.low < limits.high)
                    found = one_draw, limits.incomplete, limits.fell_back, missed, narrow
                    for cause, troubled in zip(causes, found, strict=True):
                        flags[cause][place][box] = troubled.any(tuple(range(axis, value.ndim - 1)))

        if math.prod(shape):
            repeats = max(first.resamples.per_group, MOST_SETS)
            most = max(_BYTES_PER_PIECE // (repeats * bytes_per_problem(self)), 1)
            tiles = lane_tiles(batch.lanes, max(most // count, 1))
            thread_map(fill, list(itertools.product(tiles, split_range(count, most))))
        for cause, flagged in flags.items():
            plain.troubles.update(_counted(cause, names, flagged))
        shaped = {n: v.reshape(batch.shape + self.shape_of(n)) for n, v in fields.items()}
        return replace(plain, fields=shaped)

    def _answers(self, batch: Batch) -> dict[str, Floats]:
        """Each field with the segments last. Their troubles are not those of the data."""
        fields: dict[str, Array] = evaluate(self.inner, batch).fields
        return {
            name: np.ascontiguousarray(np.moveaxis(values, len(batch.lanes), -1), np.float64)
            for name, values in fields.items()
        }

    def _jackknifed(
        self, batch: Batch, problems: slice, of: Estimates, jackknife: Jackknife
    ) -> tuple[dict[str, Floats], Ints]:
        """The fields without each set of one sample's rows, and how many sets each problem has."""
        counts = jackknife.counts[of.owners[problems]]

        def cut_for(cut: Estimates) -> Cut:
            owners = cut.owners[problems]
            if cut is of:
                return jackknife.cut(owners)
            return LeaveOut.nothing(cut.resamples.groups, np.repeat(owners, counts))

        return self._answers(_recut(batch, cut_for, problems, counts)), counts


def of_estimates(batch: Batch) -> Batch:
    """A batch of resamples, with `Estimates` in their place."""
    problems = cast(Resamples, batch.samples[0].cut).groups.count

    def cut_for(resamples: Resamples) -> Cut:
        # A second sample that the groups do not cut serves each of them in turn.
        return Estimates(resamples, np.arange(problems) % max(resamples.groups.count, 1))

    return _with_cuts(batch, cut_for)


def _plain(cut: Estimates, batch: Batch) -> Cut:
    """The cut of the same call outside the bootstrap."""
    groups = cut.resamples.groups
    if cut.owners.size != groups.count:
        return cut.whole(slice(None))
    ungrouped = groups.order is None and groups.count == 1
    rows = (next(iter(s.columns.values())).shape[-1] for s in batch.samples if s.cut is cut)
    return Whole(int(groups.bounds[1])) if ungrouped and next(rows) == groups.sizes[0] else groups


def _recut(
    batch: Batch, cut_for: Callable[[Estimates], Cut], problems: slice, segments: Ints | int
) -> Batch:
    """A batch of estimates, cut anew so that each of these problems has so many segments."""
    axis, settings = len(batch.lanes), dict(batch.per_problem)
    for name, values in batch.per_problem.items():
        if values.shape[axis] > 1:
            firsts = np.arange(0, values.shape[axis], len(ESTIMATES))[problems]
            settings[name] = values.take(np.repeat(firsts, segments), axis)
    return replace(_with_cuts(batch, cut_for), per_problem=settings)


def _with_cuts(batch: Batch, cut_for: Callable[[Any], Cut]) -> Batch:
    """The same columns under other cuts. Samples that shared a cut still do."""
    cuts = {id(sample.cut): sample.cut for sample in batch.samples}
    cuts = {key: cut_for(cut) for key, cut in cuts.items()}
    return replace(batch, samples=tuple(replace(s, cut=cuts[id(s.cut)]) for s in batch.samples))


def _is_estimate(name: str, field: Field) -> bool:
    """Nobody reads the limits of a p-value or a count of rows, so they deserve no warning."""
    return np.dtype(field.dtype).kind == "f" and not name.endswith("pvalue")


def _counted(cause: str, names: Sequence[str], flagged: Bools) -> dict[str, int]:
    troubled = [name for name, flags in zip(names, flagged, strict=True) if flags.any()]
    return {cause.format(listing(troubled)): int(flagged.any(0).sum())} if troubled else {}
