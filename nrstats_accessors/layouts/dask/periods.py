"""Groups that follow each other along chunked rows, as those of `resample` do.

Each is answered with the chunk in which it starts, which borrows the rest from the next chunk.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import dask.array as da
import numpy as np

from nrstats_accessors.engine.batch import Batch, Sample
from nrstats_accessors.engine.cuts import Groups
from nrstats_accessors.engine.evaluate import BatchAnswer, bytes_per_problem, evaluate
from nrstats_accessors.engine.runs import bounds_of
from nrstats_accessors.engine.statistic import Statistic
from nrstats_accessors.kernels.runtime import Array, Ints
from nrstats_accessors.layouts.dask.chunks import (
    Chunks,
    Columns,
    chunk_limit,
    chunked_columns,
    fit_lanes,
    lanes_of,
    map_blocks,
    pack,
    record_dtype,
    unpack,
)
from nrstats_accessors.layouts.dask.overlap import with_min_size


@dataclass(frozen=True)
class Periods:
    """Period i is the rows ``bounds[i]:bounds[i + 1]``. Chunk k has ``firsts[k]:firsts[k + 1]``."""

    bounds: Ints
    rows: Chunks
    firsts: Ints

    @classmethod
    def among(cls, batch: Batch, rows: Chunks) -> Self | None:
        """None unless the groups cover the rows in order, and none is longer than a chunk."""
        cut, groups = batch.samples[0].cut, batch.samples[0].groups
        if cut.is_whole or cut.shares_rows or any(s.cut is not cut for s in batch.samples):
            return None
        in_order = groups.order is None or np.array_equal(groups.order, np.arange(sum(rows)))
        if not in_order or groups.bounds[-1] != sum(rows) or groups.sizes.max() > max(rows):
            return None
        for chunks in (rows, with_min_size(rows, int(groups.sizes.max()))):
            edges = bounds_of(np.array(chunks))
            firsts = np.append(np.searchsorted(groups.bounds[:-1], edges[:-1]), groups.count)
            if np.diff(firsts)[:-1].all():  # Then no period reaches past the next chunk.
                return cls(groups.bounds, chunks, firsts)
        return None

    @functools.cached_property
    def borrowed(self) -> Chunks:
        """How many rows each chunk needs from the next."""
        return tuple((self.bounds[self.firsts[1:]] - np.cumsum(self.rows)).tolist())


def answer_by_periods(
    statistic: Statistic, batch: Batch, lanes: tuple[Chunks, ...], periods: Periods
) -> dict[str, da.Array]:
    counts = tuple(np.diff(periods.firsts).tolist())
    lanes = fit_lanes(lanes, max(counts) * bytes_per_problem(statistic))
    groups = [chunked_columns(sample.columns, (*lanes, periods.rows)) for sample in batch.samples]
    if any(periods.borrowed):
        groups += [{name: _heads(c, periods) for name, c in group.items()} for group in groups]
    task = functools.partial(_answer_chunk, statistic, len(batch.samples))
    packed = map_blocks(task, periods, groups, (*lanes, counts), record_dtype(statistic), "nr")
    return {name: _in_regular_chunks(field, len(lanes)) for name, field in unpack(packed).items()}


def _heads(column: da.Array, periods: Periods) -> da.Array:
    """In the place of each chunk, the first rows of the next. The last has the first's."""
    depth, count = max(periods.borrowed), len(periods.rows)
    sizes = tuple(min(size, depth) for size in periods.rows)
    heads = column.map_blocks(_head, depth, chunks=(*column.chunks[:-1], sizes), meta=column._meta)
    return heads.blocks[(*[slice(None)] * (column.ndim - 1), [*range(1, count), 0])]


def _head(block: Array, depth: int) -> Array:
    return block[..., :depth].copy("K")  # A view would keep the whole chunk alive.


def _answer_chunk(
    statistic: Statistic, samples: int, periods: Periods, place: int, *groups: Columns
) -> Array:
    bounds = periods.bounds[periods.firsts[place] : periods.firsts[place + 1] + 1]
    bounds, borrowed = bounds - sum(periods.rows[:place]), periods.borrowed[place]
    own, lanes = groups[:samples], lanes_of(*groups)
    inside = bounds[:-1] if borrowed else bounds
    answer = _answer_between(statistic, own, inside)
    if borrowed:  # Joining just the last period's rows spares a copy of the chunk.
        joined: list[Columns] = [
            {
                name: np.concatenate([column[..., inside[-1] :], heads[name][..., :borrowed]], -1)
                for name, column in columns.items()
            }
            for columns, heads in zip(own, groups[samples:], strict=True)
        ]
        last, axis = _answer_between(statistic, joined, bounds[-2:] - bounds[-2]), len(lanes)
        fields = {n: np.concatenate([v, last.fields[n]], axis) for n, v in answer.fields.items()}
        problems = answer.problems + last.problems
        answer = BatchAnswer(fields, answer.troubles + last.troubles, problems)
    answer.warn(statistic.title)
    return pack(answer.fields, (*lanes, bounds.size - 1), record_dtype(statistic))


def _answer_between(statistic: Statistic, groups: Sequence[Columns], bounds: Ints) -> BatchAnswer:
    cut, rows = Groups(None, bounds - bounds[0]), slice(bounds[0], bounds[-1])
    samples = (Sample({name: c[..., rows] for name, c in own.items()}, cut) for own in groups)
    return evaluate(statistic, Batch(tuple(samples), lanes_of(*groups)))


def _in_regular_chunks(field: da.Array, axis: int) -> da.Array:
    """A Zarr store needs them. Chunks are joined fastest with the periods first, as they lie."""
    *inner, last = field.chunks[axis]
    if len(set(inner)) <= 1 and 0 < last <= min(inner, default=last):
        return field
    by_period = da.moveaxis(field, axis, 0)
    period_bytes = math.prod(by_period.chunksize[1:]) * field.itemsize or 1
    return da.moveaxis(by_period.rechunk({0: max(chunk_limit() // period_bytes, 1)}), 0, axis)
