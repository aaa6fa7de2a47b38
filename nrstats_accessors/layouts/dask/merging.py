"""Mergeable statistics on chunked rows: summarise each chunk, merge, and finish."""

import functools
import math

import dask.array as da
import numpy as np

from nrstats_accessors.engine.batch import Batch, Sample
from nrstats_accessors.engine.cuts import Cut, Groups, Whole
from nrstats_accessors.engine.evaluate import BatchAnswer, evaluate
from nrstats_accessors.engine.mergeable import FirstPass, MergeableStatistic, SecondPass
from nrstats_accessors.engine.summaries import Summary
from nrstats_accessors.kernels.runtime import Array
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

_CODES = "group codes"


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


class _Passes:
    """The passes over one sample, which give partial results by lane, segment and chunk."""

    def __init__(self, summary: Summary, sample: Sample, lanes: tuple[Chunks, ...], rows: Chunks):
        self._summary, self._count = summary, sample.cut.count
        # A sample that broadcasts along an axis is summarised once, not once for each lane.
        sizes = lanes_of(sample.columns)
        lanes = tuple(c if sum(c) == size else (1,) for c, size in zip(lanes, sizes, strict=True))
        self._chunks = (*lanes, (self._count,), (1,) * len(rows))
        columns = dict(sample.columns)
        if not sample.cut.is_whole:
            columns[_CODES] = sample.groups.codes(sum(rows))[(None,) * len(lanes)]
        columns = chunked_columns(columns, (*lanes, rows))
        self._columns = {name: column[..., None, :] for name, column in columns.items()}

    def merged(self) -> da.Array:
        record = _opaque(self._summary.record)
        parts = self._parts(FirstPass(self._summary), {}, record)
        merge = functools.partial(_merge, self._summary)
        meta = np.empty((0,) * (parts.ndim - 1), record)
        return da.reduction(parts, merge, merge, axis=-1, dtype=record, meta=meta)

    def absolute(self, merged: da.Array) -> da.Array:
        settings = {"summary": merged[..., None]}
        return self._parts(SecondPass(self._summary), settings, np.dtype(np.float64)).sum(-1)

    def _parts(
        self, statistic: FirstPass | SecondPass, settings: Columns, dtype: np.dtype
    ) -> da.Array:
        task = functools.partial(_one_pass, statistic)
        groups = [self._columns, settings]
        return map_blocks(task, self._count, groups, self._chunks, dtype, "nr-partial")


def _one_pass(
    statistic: FirstPass | SecondPass, count: int, _: int, block: Columns, given: Columns
) -> Array:
    columns = {name: column[..., 0, :] for name, column in block.items()}
    settings = {
        name: values[..., 0].view(statistic.summary.record) for name, values in given.items()
    }
    cut: Cut = Whole(columns["x"].shape[-1])
    if _CODES in columns:
        cut = Groups.from_codes(columns.pop(_CODES).reshape(-1), count)
    batch = Batch((Sample(columns, cut),), lanes_of(columns, settings), settings)
    (partial,) = evaluate(statistic, batch).fields.values()
    return partial[..., None].view(_opaque(partial.dtype))


def _opaque(dtype: np.dtype) -> np.dtype:
    """Records as plain bytes, which NumPy joins and copies several times as fast."""
    return np.dtype((np.void, dtype.itemsize)) if dtype.names else dtype


def _merge(summary: Summary, parts: Array, axis: tuple[int], keepdims: bool) -> Array:
    if not parts.size:
        merged = np.empty(parts.shape[:-1], parts.dtype)
    elif parts.shape[-1] == 1:
        merged = parts[..., 0]
    else:
        with np.errstate(all="ignore"):
            merged = summary.merge(np.ascontiguousarray(parts).view(summary.record))
        merged = merged.view(parts.dtype)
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
