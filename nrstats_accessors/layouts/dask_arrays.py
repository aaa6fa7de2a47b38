"""Statistics and filters on batches whose columns are Dask arrays.

If the rows are split, summaries are merged, and windows and short filters borrow their
neighbours' rows. Anything else is rechunked so that each task has whole lanes.
"""

import functools
import math
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np

from ..kernels.runtime import Array
from ..options import check_result_size
from ..stats.batch import Batch, Sample
from ..stats.cuts import Cut, Groups, Whole, Windows
from ..stats.engine import Outcome, bytes_per_problem, evaluate
from ..stats.filters import Filter, apply_filter
from ..stats.pairs import mergeable
from ..stats.runs import bounds_of
from ..stats.statistic import Statistic
from ..stats.summaries import Summary
from ..stats.summarised import Deviate, Summarise, Summarised
from .dask_chunks import (
    Chunks,
    Columns,
    at_least,
    chunk_limit,
    chunked,
    chunks_along,
    fit_lanes,
    lanes_of,
    map_blocks,
    pack,
    unpack,
    with_margins,
)

_FLOAT_BYTES = 8
_CODES = "group codes"


def lazy_answer(statistic: Statistic, batch: Batch) -> dict[str, Any]:
    lanes = _lane_chunks(batch)
    rows = [_row_chunks(sample) for sample in batch.samples]
    cuts = [sample.cut for sample in batch.samples]
    if any(len(chunks) > 1 for chunks in rows) and not batch.per_problem:
        summarised = mergeable(statistic)
        if summarised is not None and _merges(summarised, batch, lanes):
            fields = _by_merging(summarised, batch, lanes, rows)
            return {name: fields[name] for name in statistic.fields}
        if isinstance(cuts[0], Windows) and _is_ungrouped(cuts[0]) and cuts[-1] is cuts[0]:
            return _by_overlapping(statistic, batch, lanes, rows[0], cuts[0])
    count = batch.shape[-1]
    row_bytes = _FLOAT_BYTES * max(map(sum, rows))
    lanes = fit_lanes(lanes, max(row_bytes, count * bytes_per_problem(statistic), 1))
    check_result_size(math.prod(map(max, lanes)) * count * bytes_per_problem(statistic))
    groups = [
        _chunked(sample.columns, (*lanes, (sum(chunks),)))
        for sample, chunks in zip(batch.samples, rows, strict=True)
    ]
    settings = _chunked(batch.per_problem, lanes)
    all_pairs = batch.all_pairs and len(lanes[0]) == len(lanes[1]) == 1
    task = functools.partial(_answer_lanes, statistic, all_pairs)
    chunks = (*lanes, (count,))
    return unpack(map_blocks(task, cuts, [settings, *groups], chunks, _record(statistic), "nr"))


def lazy_filter(filter_: Filter, batch: Batch) -> dict[str, Any]:
    (sample,) = batch.samples
    lanes, rows = _lane_chunks(batch), _row_chunks(sample)
    reach = filter_.reach
    if reach is None or not isinstance(sample.cut, Whole):
        rows = (sum(rows),)
    rows = at_least(rows, reach or 1)
    chunks = (*fit_lanes(lanes, max(_FLOAT_BYTES * max(rows), 1)), rows)
    columns = _chunked(sample.columns, chunks)
    if reach and len(rows) > 1:
        columns = {name: with_margins(column, reach) for name, column in columns.items()}
    dtype = filter_.dtype_for(next(iter(columns.values())))
    record = np.dtype([(name, dtype) for name in filter_.fields])
    task = functools.partial(_filter_block, filter_, record, rows)
    settings = _chunked(batch.per_problem, chunks[:-1])
    return unpack(map_blocks(task, sample.cut, [columns, settings], chunks, record, "nr-filter"))


def _lane_chunks(batch: Batch) -> tuple[Chunks, ...]:
    columns = [column for sample in batch.samples for column in sample.columns.values()]
    columns += batch.per_problem.values()
    lanes = [chunks_along(columns, axis, length) for axis, length in enumerate(batch.lanes)]
    if batch.all_pairs:
        lanes[:2] = [(length,) for length in batch.lanes[:2]]
    return tuple(lanes)


def _row_chunks(sample: Sample) -> Chunks:
    columns = list(sample.columns.values())
    return chunks_along(columns, -1, columns[0].shape[-1])


def _chunked(columns: Columns, chunks: tuple[Chunks, ...]) -> dict[str, Any]:
    return {name: chunked(column, chunks) for name, column in columns.items()}


def _record(statistic: Statistic) -> np.dtype:
    fields = statistic.fields.items()
    return np.dtype([(name, field.dtype, statistic.shape_of(name)) for name, field in fields])


def _is_ungrouped(windows: Windows) -> bool:
    return windows.groups.order is None


def _warned(statistic: Statistic, batch: Batch) -> Array:
    outcome = evaluate(statistic, batch)
    outcome.warn(statistic.title)
    return pack(outcome.fields, batch.shape, _record(statistic))


def _answer_lanes(
    statistic: Statistic,
    all_pairs: bool,
    cuts: list[Cut],
    _: int,
    settings: Columns,
    *groups: Columns,
) -> Array:
    samples = tuple(map(Sample, groups, cuts))
    return _warned(statistic, Batch(samples, lanes_of(*groups, settings), settings, all_pairs))


def _filter_block(
    filter_: Filter, record: np.dtype, rows: Chunks, cut: Cut, place: int, *groups: Columns
) -> Array:
    columns, settings = groups
    lanes = lanes_of(columns, settings)
    if len(rows) > 1:
        cut = Whole(next(iter(columns.values())).shape[-1])
    outcome = apply_filter(filter_, Batch((Sample(columns, cut),), lanes, settings))
    outcome.warn(filter_.title)
    margin = (filter_.reach or 0) if place else 0
    own = {
        name: values[..., margin : margin + rows[place]] for name, values in outcome.fields.items()
    }
    return pack(own, (*lanes, rows[place]), record)


def _by_overlapping(
    statistic: Statistic, batch: Batch, lanes: tuple[Chunks, ...], rows: Chunks, windows: Windows
) -> dict[str, Any]:
    depth = int(windows.sizes.max())
    rows = at_least(rows, depth)
    chunks = (*fit_lanes(lanes, max(rows) * bytes_per_problem(statistic)), rows)
    groups = [_chunked(sample.columns, chunks) for sample in batch.samples]
    if len(rows) > 1:
        groups = [{name: with_margins(c, depth) for name, c in group.items()} for group in groups]
    task = functools.partial(_answer_windows, statistic, bounds_of(np.array(rows)), depth)
    return unpack(map_blocks(task, windows, groups, chunks, _record(statistic), "nr-rolling"))


def _answer_windows(
    statistic: Statistic, bounds: Array, depth: int, windows: Windows, place: int, *groups: Columns
) -> Array:
    own = slice(bounds[place], bounds[place + 1])
    first_row = max(own.start - depth, 0)
    cut = replace(
        windows,
        starts=windows.starts[own] - first_row,
        stops=windows.stops[own] - first_row,
        clipped=windows.clipped[own],
    )
    return _warned(statistic, Batch(tuple(Sample(g, cut) for g in groups), lanes_of(*groups)))


def _merges(statistic: Summarised, batch: Batch, lanes: tuple[Chunks, ...]) -> bool:
    """Whether the cuts allow merging, with partial summaries of a reasonable size."""
    size = math.prod(map(max, lanes)) * batch.shape[-1] * statistic.summary.record.itemsize
    return all(
        isinstance(s.cut, Whole) or (isinstance(s.cut, Groups) and size <= chunk_limit())
        for s in batch.samples
    )


def _by_merging(
    statistic: Summarised, batch: Batch, lanes: tuple[Chunks, ...], rows: list[Chunks]
) -> dict[str, Any]:
    passes = [
        _Passes(statistic.summary, sample, lanes, chunks)
        for sample, chunks in zip(batch.samples, rows, strict=True)
    ]
    chunks, record = (*lanes, (batch.shape[-1],)), _record(statistic)

    def finished(groups: list[Columns], warn: bool) -> dict[str, Any]:
        task = functools.partial(_finish, statistic, warn)
        return unpack(map_blocks(task, None, groups, chunks, record, "nr-finish"))

    merged = [one.merged() for one in passes]
    fields = finished([{"summary": summary} for summary in merged], warn=True)
    if statistic.second_pass_fields:
        # Kept apart, so that the chunks wait for a second pass only if such a field is asked for.
        groups: list[Columns] = [
            {"summary": summary, "absolute": one.absolute(summary)}
            for one, summary in zip(passes, merged, strict=True)
        ]
        again = finished(groups, warn=False)
        fields |= {name: again[name] for name in statistic.second_pass_fields}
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
        if isinstance(sample.cut, Groups):
            codes = np.full(sum(rows), -1)
            codes[sample.cut.rows_at(slice(None))] = np.repeat(range(self._count), sample.cut.sizes)
            columns[_CODES] = codes[(None,) * len(lanes)]
        columns = _chunked(columns, (*lanes, rows))
        self._columns = {name: column[..., None, :] for name, column in columns.items()}

    def merged(self) -> Any:
        record = self._summary.record
        parts = self._parts(Summarise(self._summary), {}, record)
        merge = functools.partial(_merge, self._summary)
        meta = np.empty((0,) * (parts.ndim - 1), record)
        return da.reduction(parts, merge, merge, axis=-1, dtype=record, meta=meta)

    def absolute(self, merged: Any) -> Any:
        settings = {"summary": merged[..., None]}
        return self._parts(Deviate(self._summary), settings, np.dtype(np.float64)).sum(-1)

    def _parts(self, statistic: Statistic, settings: Columns, dtype: np.dtype) -> Any:
        task = functools.partial(_one_pass, statistic)
        groups = [self._columns, settings]
        return map_blocks(task, self._count, groups, self._chunks, dtype, "nr-partial")


def _one_pass(statistic: Statistic, count: int, _: int, block: Columns, given: Columns) -> Array:
    columns = {name: column[..., 0, :] for name, column in block.items()}
    settings = {name: values[..., 0] for name, values in given.items()}
    cut: Cut = Whole(columns["x"].shape[-1])
    if _CODES in columns:
        cut = Groups.from_codes(columns.pop(_CODES).reshape(-1), count)
    batch = Batch((Sample(columns, cut),), lanes_of(columns, settings), settings)
    (partial,) = evaluate(statistic, batch).fields.values()
    return partial[..., None]


def _merge(summary: Summary, parts: Array, axis: tuple[int], keepdims: bool) -> Array:
    with np.errstate(all="ignore"):
        merged = summary.merge(parts) if parts.size else np.empty(parts.shape[:-1], parts.dtype)
    return merged[..., None] if keepdims else merged


def _finish(statistic: Summarised, warn: bool, _: None, __: int, *groups: Columns) -> Array:
    shape = np.broadcast_shapes(*(group["summary"].shape for group in groups))
    summaries = [np.broadcast_to(group["summary"], shape).copy() for group in groups]
    for summary, group in zip(summaries, groups, strict=True):
        summary["absolute"] = group.get("absolute", np.nan)
    outcome = Outcome.of(statistic, statistic.finish_many(*summaries), shape)
    if warn:
        outcome.warn(statistic.title)
    return pack(outcome.fields, shape, _record(statistic))
