"""Mergeable statistics on chunked rows: summarise each chunk, merge, and finish."""

import functools
import math
from typing import NamedTuple

import dask.array as da
import numpy as np

from nrstats_accessors.engine.batch import Batch, Sample
from nrstats_accessors.engine.cuts import Cut, Groups, Whole
from nrstats_accessors.engine.evaluate import BatchAnswer, evaluate
from nrstats_accessors.engine.mergeable import FirstPass, MergeableStatistic, SecondPass
from nrstats_accessors.engine.runs import bounds_of
from nrstats_accessors.engine.summaries import Summary
from nrstats_accessors.kernels.runtime import Array, Ints
from nrstats_accessors.layouts.dask.chunks import (
    Chunks,
    Columns,
    chunk_limit,
    chunked_columns,
    lanes_of,
    map_blocks,
    pack,
    record_dtype,
    unpack,
)

# So many chunks' summaries are merged at once, if they are small enough.
_FEWEST_MERGED, _MOST_MERGED = 4, 16


def can_merge(statistic: MergeableStatistic, batch: Batch, lanes: tuple[Chunks, ...]) -> bool:
    """Whether the cuts allow merging, with partial summaries of a reasonable size."""
    size = math.prod(map(max, lanes)) * batch.shape[-1] * statistic.summary.record.itemsize
    cuts = (sample.cut for sample in batch.samples)
    return all(cut.is_whole or (not cut.shares_rows and size <= chunk_limit()) for cut in cuts)


def answer_by_merging(
    statistic: MergeableStatistic, batch: Batch, lanes: tuple[Chunks, ...], rows: list[Chunks]
) -> dict[str, da.Array]:
    passes = [
        _Passes(statistic.summary, sample, lanes, chunks)
        for sample, chunks in zip(batch.samples, rows, strict=True)
    ]
    chunks, record = (*lanes, (batch.shape[-1],)), record_dtype(statistic)

    def finished(groups: list[Columns], warn: bool) -> dict[str, da.Array]:
        task = functools.partial(_finish, statistic, warn)
        return unpack(map_blocks(task, None, groups, chunks, record, "nr-finish"))

    merged = [one.merged() for one in passes]
    fields = finished([{"summary": summary} for summary in merged], warn=True)
    if statistic.needs_second_pass:
        # Kept apart, so that the chunks wait for a second pass only if such a field is asked for.
        groups: list[Columns] = [
            {"summary": summary, "absolute": one.absolute(summary)}
            for one, summary in zip(passes, merged, strict=True)
        ]
        again = finished(groups, warn=False)
        fields |= {name: again[name] for name in statistic.second_pass_fields if name in again}
    return fields


class _Segments(NamedTuple):
    """Each row's group, unless the cut is whole, and the `bounds` between the chunks of rows."""

    groups: int
    codes: Ints | None
    bounds: Ints

    def cut_of(self, chunk: int) -> Cut:
        start, stop = self.bounds[chunk : chunk + 2].tolist()
        if self.codes is None:
            return Whole(stop - start)
        return Groups.from_codes(self.codes[start:stop], self.groups)


class _Passes:
    """The passes over one sample, which give partial results by lane, segment and chunk."""

    def __init__(self, summary: Summary, sample: Sample, lanes: tuple[Chunks, ...], rows: Chunks):
        self._summary, self._count = summary, sample.cut.count
        # A sample that broadcasts along an axis is summarised once, not once for each lane.
        sizes = lanes_of(sample.columns)
        lanes = tuple(c if sum(c) == size else (1,) for c, size in zip(lanes, sizes, strict=True))
        self._chunks = (*lanes, (self._count,), (1,) * len(rows))
        columns = chunked_columns(sample.columns, (*lanes, rows))
        self._columns = {name: column[..., None, :] for name, column in columns.items()}
        codes = None if sample.cut.is_whole else sample.groups.codes(sum(rows))
        self._segments = _Segments(self._count, codes, bounds_of(np.array(rows)))

    def merged(self) -> da.Array:
        record = _opaque(self._summary.record)
        parts = self._parts(FirstPass(self._summary), {}, record)
        at_once = chunk_limit() // max(math.prod(parts.chunksize) * record.itemsize, 1)
        merge = functools.partial(_merge, self._summary)
        return da.reduction(
            parts,
            _unchanged,
            merge,
            axis=-1,
            dtype=record,
            split_every=min(max(at_once, _FEWEST_MERGED), _MOST_MERGED),
            concatenate=False,
            meta=np.empty((0,) * (parts.ndim - 1), record),
        )

    def absolute(self, merged: da.Array) -> da.Array:
        settings = {"summary": merged[..., None]}
        return self._parts(SecondPass(self._summary), settings, np.dtype(np.float64)).sum(-1)

    def _parts(
        self, statistic: FirstPass | SecondPass, settings: Columns, dtype: np.dtype
    ) -> da.Array:
        task = functools.partial(_one_pass, statistic)
        groups = [self._columns, settings]
        return map_blocks(task, self._segments, groups, self._chunks, dtype, "nr-partial")


def _one_pass(
    statistic: FirstPass | SecondPass,
    segments: _Segments,
    chunk: int,
    block: Columns,
    given: Columns,
) -> Array:
    columns = {name: column[..., 0, :] for name, column in block.items()}
    settings = {
        name: values[..., 0].view(statistic.summary.record) for name, values in given.items()
    }
    batch = Batch((Sample(columns, segments.cut_of(chunk)),), lanes_of(columns, settings), settings)
    (partial,) = evaluate(statistic, batch).fields.values()
    return partial[..., None].view(_opaque(partial.dtype))


def _opaque(dtype: np.dtype) -> np.dtype:
    """Records as plain bytes, which NumPy joins and copies several times as fast."""
    return np.dtype((np.void, dtype.itemsize)) if dtype.names else dtype


def _unchanged(part: Array, axis: tuple[int], keepdims: bool) -> Array:
    return part


def _merge(summary: Summary, parts: Array | list[Array], axis: tuple[int], keepdims: bool) -> Array:
    parts = parts if isinstance(parts, list) else [parts]
    # In C order, however the parts lie, so that it can be viewed as records without a copy.
    joined = np.empty((*parts[0].shape[:-1], len(parts)), parts[0].dtype)
    np.concatenate(parts, -1, out=joined)
    merged = np.empty(joined.shape[:-1], joined.dtype)
    if joined.size:
        with np.errstate(all="ignore"):
            merged = summary.merge(joined.view(summary.record)).view(joined.dtype)
    return merged[..., None] if keepdims else merged


def _finish(statistic: MergeableStatistic, warn: bool, _: None, __: int, *groups: Columns) -> Array:
    shape = np.broadcast_shapes(*(group["summary"].shape for group in groups))
    record = statistic.summary.record
    summaries = [np.broadcast_to(group["summary"], shape).copy().view(record) for group in groups]
    for summary, group in zip(summaries, groups, strict=True):
        if "absolute" in group:
            summary["absolute"] = group["absolute"]
    batch_answer = BatchAnswer.of(statistic, statistic.finish_many(*summaries), shape)
    if warn:
        batch_answer.warn(statistic.title)
    return pack(batch_answer.fields, shape, record_dtype(statistic))
