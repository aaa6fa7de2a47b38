"""Chunking a batch's columns alike, and running a function over their blocks."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.array.core import normalize_chunks
from dask.utils import parse_bytes

from nrstats_accessors.engine.batch import Batch, Sample
from nrstats_accessors.engine.evaluate import evaluate
from nrstats_accessors.engine.statistic import Statistic
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.dask.worker import WorkerOptions
from nrstats_accessors.layouts.inputs.values import is_lazy
from nrstats_accessors.layouts.typing import Values

Chunks = tuple[int, ...]
Columns = Mapping[str, Values]


def chunk_limit() -> int:
    return parse_bytes(dask.config.get("array.chunk-size"))


def chunks_along(columns: Sequence[Values], axis: int, length: int) -> Chunks:
    """The chunks of the largest lazy column that runs along an axis."""
    lazy = [column for column in columns if is_lazy(column) and column.shape[axis] == length]
    return max(lazy, key=lambda column: column.size).chunks[axis] if lazy else (length,)


def fit_lanes(lane_chunks: Sequence[Chunks], bytes_per_lane: int) -> tuple[Chunks, ...]:
    """Split the lanes further if a block of them would pass Dask's chunk size."""
    if math.prod(map(max, lane_chunks)) * bytes_per_lane <= chunk_limit() or not lane_chunks:
        return tuple(lane_chunks)
    split = normalize_chunks(
        "auto",
        tuple(map(sum, lane_chunks)),
        limit=max(chunk_limit() // bytes_per_lane, 1),
        dtype=np.uint8,
        previous_chunks=tuple(lane_chunks),
    )
    # A Zarr store needs regular chunks.
    return normalize_chunks(tuple(map(max, split)), tuple(map(sum, split)))


def chunked(column: Values, chunks: Sequence[Chunks]) -> da.Array:
    """A column in these chunks, and whole along any axis where it broadcasts or has none given."""
    given = itertools.zip_longest(chunks, column.shape, fillvalue=())
    own = tuple(sizes if sizes and sum(sizes) == length else (length,) for sizes, length in given)
    return column.rechunk(own) if is_lazy(column) else da.from_array(column, own)


@dataclass(frozen=True)
class _Task:
    function: Callable[..., Array]
    names: tuple[tuple[str, ...], ...]
    options: WorkerOptions

    def __call__(self, shared: Any, places: Array, *blocks: Array) -> Array:
        remaining = iter(blocks)
        groups = [{name: next(remaining) for name in names} for names in self.names]
        with self.options.applied(), np.errstate(all="ignore"):
            return self.function(shared, int(places[0]), *groups)


def map_blocks(
    function: Callable[..., Array],
    shared: Any,
    groups: Sequence[Columns],
    chunks: Sequence[Chunks],
    dtype: np.dtype,
    name: str,
) -> da.Array:
    """Call ``function(shared, place, *groups)`` on each block of chunked groups of columns.

    `place` is the block's number along the last axis, and `shared` is stored only once.
    The result has the given chunks.
    """
    axes = tuple(range(len(chunks)))
    places = da.from_array(np.arange(len(chunks[-1])), 1)
    columns: list[Any] = []
    unused_axes = itertools.count(len(axes))
    for column in itertools.chain.from_iterable(group.values() for group in groups):
        columns += [column, (*axes, *itertools.islice(unused_axes, column.ndim - len(axes)))]
    return da.blockwise(
        _Task(function, tuple(map(tuple, groups)), WorkerOptions()),
        axes,
        *(dask.delayed(shared, traverse=False), None),
        *(places, axes[-1:]),
        *columns,
        align_arrays=False,
        concatenate=True,
        adjust_chunks=dict(zip(axes, chunks, strict=True)),
        meta=np.empty((0,) * len(axes), dtype),
        token=name,
    )


def lanes_of(columns: Columns, *others: Columns) -> tuple[int, ...]:
    """The lanes that a sample's columns, and any further arrays, broadcast to."""
    axes = next(iter(columns.values())).ndim - 1
    shapes = (array.shape[:axes] for group in (columns, *others) for array in group.values())
    return np.broadcast_shapes(*shapes)


def pack(fields: Mapping[str, Array], shape: tuple[int, ...], record: np.dtype) -> Array:
    """All fields in one array, since a task has one output."""
    names = record.names or ()
    first = fields[names[0]]
    if len(names) == 1 and first.shape == shape and first.dtype == record[0]:
        return first.view(record)
    # Keeping the order in memory spares a transposition.
    packed = np.empty_like(first, record) if first.shape == shape else np.empty(shape, record)
    for name in names:
        packed[name] = fields[name].reshape(packed[name].shape)
    return packed


def unpack(packed: da.Array) -> dict[str, da.Array]:
    return {name: _lazy_field(packed, name) for name in packed.dtype.names}


def _lazy_field(packed: da.Array, name: str) -> da.Array:
    dtype = packed.dtype[name]
    return packed.map_blocks(
        _field,
        name,
        chunks=(*packed.chunks, *((size,) for size in dtype.shape)),
        new_axis=range(packed.ndim, packed.ndim + dtype.ndim),
        meta=np.empty((0,) * (packed.ndim + dtype.ndim), dtype.base),
    )


def _field(packed: Array, name: str) -> Array:
    """A copy lets go of the other fields."""
    return packed[name] if len(packed.dtype.names or ()) == 1 else packed[name].copy("K")


FLOAT_BYTES = 8


def lane_chunks_of(batch: Batch) -> tuple[Chunks, ...]:
    columns = [column for sample in batch.samples for column in sample.columns.values()]
    columns += batch.per_problem.values()
    lanes = [chunks_along(columns, axis, length) for axis, length in enumerate(batch.lanes)]
    if batch.all_pairs:
        lanes[:2] = [(length,) for length in batch.lanes[:2]]
    return tuple(lanes)


def row_chunks_of(sample: Sample) -> Chunks:
    columns = list(sample.columns.values())
    return chunks_along(columns, -1, columns[0].shape[-1])


def chunked_columns(columns: Columns, chunks: tuple[Chunks, ...]) -> dict[str, da.Array]:
    return {name: chunked(column, chunks) for name, column in columns.items()}


def record_dtype(statistic: Statistic) -> np.dtype:
    fields = statistic.outputs.items()
    return np.dtype([(name, field.dtype, statistic.shape_of(name)) for name, field in fields])


def evaluate_packed(statistic: Statistic, batch: Batch) -> Array:
    batch_answer = evaluate(statistic, batch)
    batch_answer.warn(statistic.title)
    return pack(batch_answer.fields, batch.shape, record_dtype(statistic))
