"""Filters and rolling windows on chunked rows: each chunk borrows its neighbours' nearest rows."""

import functools
from dataclasses import replace

import dask.array as da
import numpy as np
from dask.array.overlap import overlap

from nrstats_accessors.engine.batch import Batch, Sample
from nrstats_accessors.engine.cuts import Cut, Whole, Windows
from nrstats_accessors.engine.evaluate import bytes_per_problem
from nrstats_accessors.engine.filters import Filter, apply_filter
from nrstats_accessors.engine.runs import bounds_of
from nrstats_accessors.engine.statistic import Statistic
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.dask.chunks import (
    FLOAT_BYTES,
    Chunks,
    Columns,
    chunked_columns,
    evaluate_packed,
    fit_lanes,
    lane_chunks_of,
    lanes_of,
    map_blocks,
    pack,
    record_dtype,
    row_chunks_of,
    unpack,
)
from nrstats_accessors.layouts.typing import Values


def lazy_filter(filter_: Filter, batch: Batch) -> dict[str, da.Array]:
    (sample,) = batch.samples
    lanes, rows = lane_chunks_of(batch), row_chunks_of(sample)
    overlap_depth = filter_.overlap_depth
    if overlap_depth is None or not sample.cut.is_whole:
        rows = (sum(rows),)
    given_rows, rows = rows, with_min_size(rows, overlap_depth or 1)
    chunks = (*fit_lanes(lanes, max(FLOAT_BYTES * max(rows), 1)), rows)
    columns = chunked_columns(sample.columns, chunks)
    if overlap_depth and len(rows) > 1:
        columns = {name: overlapped(column, overlap_depth) for name, column in columns.items()}
    dtype = filter_.dtype_for(next(iter(columns.values())))
    record = np.dtype([(name, dtype) for name in filter_.fields])
    task = functools.partial(_filter_block, filter_, record, rows)
    settings = chunked_columns(batch.per_problem, chunks[:-1])
    packed = map_blocks(task, sample.cut, [columns, settings], chunks, record, "nr-filter")
    return unpack(_in_chunks(packed, given_rows))


def _filter_block(
    filter_: Filter, record: np.dtype, rows: Chunks, cut: Cut, place: int, *groups: Columns
) -> Array:
    columns, settings = groups
    lanes = lanes_of(columns, settings)
    if len(rows) > 1:
        cut = Whole(next(iter(columns.values())).shape[-1])
    batch_answer = apply_filter(filter_, Batch((Sample(columns, cut),), lanes, settings))
    batch_answer.warn(filter_.title)
    margin = (filter_.overlap_depth or 0) if place else 0
    own = {
        name: values[..., margin : margin + rows[place]]
        for name, values in batch_answer.fields.items()
    }
    return pack(own, (*lanes, rows[place]), record)


def windows_by_overlap(
    statistic: Statistic, batch: Batch, lanes: tuple[Chunks, ...], rows: Chunks, windows: Windows
) -> dict[str, da.Array]:
    depth = int(windows.sizes.max())
    given_rows, rows = rows, with_min_size(rows, depth)
    chunks = (*fit_lanes(lanes, max(rows) * bytes_per_problem(statistic)), rows)
    groups = [chunked_columns(sample.columns, chunks) for sample in batch.samples]
    if len(rows) > 1:
        groups = [{name: overlapped(c, depth) for name, c in group.items()} for group in groups]
    task = functools.partial(_answer_windows, statistic, bounds_of(np.array(rows)), depth)
    packed = map_blocks(task, windows, groups, chunks, record_dtype(statistic), "nr-rolling")
    return unpack(_in_chunks(packed, given_rows))


def _in_chunks(packed: da.Array, rows: Chunks) -> da.Array:
    """Part the chunks that were joined, since a Zarr store needs regular ones."""
    return packed if 0 in rows else packed.rechunk({packed.ndim - 1: rows})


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
    return evaluate_packed(
        statistic, Batch(tuple(Sample(g, cut) for g in groups), lanes_of(*groups))
    )


def with_min_size(chunks: Chunks, least: int) -> Chunks:
    """Join neighbouring chunks until none is shorter than this, or only one is left."""
    joined = [0]
    for size in chunks:
        if joined[-1] >= least:
            joined.append(0)
        joined[-1] += size
    if joined[-1] < least and len(joined) > 1:
        joined[-2:] = [sum(joined[-2:])]
    return tuple(joined)


def overlapped(column: Values, depth: int) -> da.Array:
    """Each chunk with this many of its neighbours' rows on either side."""
    return overlap(column, {column.ndim - 1: depth}, "none", allow_rechunk=False)
