"""Filters, which give a value for each row, and running them over a batch."""

import enum
import itertools
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nrstats_accessors.engine.batch import (
    Batch,
    Sample,
    Tile,
    lane_tiles,
    tile_shape,
    tile_size,
    view_tile,
)
from nrstats_accessors.engine.cuts import Whole
from nrstats_accessors.engine.evaluate import (
    BatchAnswer,
    Block,
    count_troubles,
    plan_blocks,
    settings_of,
)
from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import Answer, Field
from nrstats_accessors.kernels.runtime import Array, Bools, Ints, read_only
from nrstats_accessors.kernels.runtime.threads import thread_map
from nrstats_accessors.kernels.runtime.vectors import VECTOR_WIDTH
from nrstats_accessors.options import check_result_size

_WIDEST_PANEL = 256
# A panel of long series may outgrow a block, but stays this small a part of a batch.
_FEWEST_PANELS = 64
_USEFUL_PANEL_WIDTH = 32
_FEWEST_ROWS_FOR_FAST_PATH = 2**17


class Output(enum.Enum):
    """What a filter's values are to its input's, which decides the attributes that stay true."""

    ESTIMATE = enum.auto()
    DETRENDED = enum.auto()
    ANOMALY = enum.auto()
    STANDARDIZED = enum.auto()


class FastPath(NamedTuple):
    """The lanes that are still to do, and the troubles of the others."""

    left_to_do: Bools
    troubles: Counter[str]


class Filter(ABC):
    """Turns column "y", at positions "x" and with errors "sigma" if given, into new rows."""

    # About how many values to take at a time: few enough to stay in the cache.
    block_values = 2**16

    @property
    @abstractmethod
    def title(self) -> str: ...

    @property
    @abstractmethod
    def fields(self) -> Mapping[str, Field]:
        """The outputs. A lone one is returned in the input's own form, and float32 stays so."""

    @abstractmethod
    def apply(self, runs: Runs) -> Answer:
        """Fields with a value for each row, missing ones included; troubles for each run."""

    @property
    def output(self) -> Output:
        return Output.ESTIMATE

    @property
    def overlap_depth(self) -> int | None:
        """How many rows on either side an output can depend on; None for all."""
        return None

    def check_length(self, rows: int) -> None:  # noqa: B027
        """Raise if no series of this many rows can be filtered."""

    def fast_path(self, batch: Batch, out: Mapping[str, Array]) -> FastPath | None:
        """Fill `out` where the batch lies; or decline with None."""
        return None

    def dtype_for(self, values: Array) -> type:
        narrow = len(self.fields) == 1 and values.dtype.kind == "f" and values.dtype.itemsize == 4
        return np.float32 if narrow else np.float64


class RowFilter(Filter):
    """Takes any columns, and treats each row as a problem: `apply` gets runs of one row.

    It must itself keep quiet about rows that are missing.
    """

    overlap_depth = 0

    @property
    @abstractmethod
    def rows_per_block(self) -> int: ...


class CompositeFilter(Filter):
    """Is put together from a statistic's answers to batches of its own making."""

    @abstractmethod
    def fill(self, batch: Batch, out: Array) -> Counter[str]:
        """Fill the grouped rows of the one field, and count the troubles."""

    def apply(self, runs: Runs) -> Answer:
        raise NotImplementedError("fill is the definition.")


class PanelFilter(Filter):
    """Must go from row to row, so gains its speed from taking several lanes side by side.

    A panel is `Runs` whose columns other than "x", which its lanes share, are (rows, lanes).
    """

    block_values = 2**17

    @abstractmethod
    def apply_panel(self, panel: Runs) -> Answer:
        """Fields as (rows, lanes), and troubles as (runs, lanes)."""

    def apply(self, runs: Runs) -> Answer:
        columns = {name: v if name == "x" else v[:, None] for name, v in runs.columns.items()}
        answer = self.apply_panel(Runs(columns, runs.bounds))
        return Answer(
            {name: values[:, 0] for name, values in answer.fields.items()},
            {cause: troubled[:, 0] for cause, troubled in answer.troubles.items()},
        )


def apply_filter(filter_: Filter, batch: Batch) -> BatchAnswer:
    """Each field with the batch's lanes and then its rows, in the input's memory order."""
    (sample,) = batch.samples
    primary = next(iter(sample.columns.values()))
    rows = primary.shape[-1]
    template = np.broadcast_to(primary, (*batch.lanes, rows))
    dtype = filter_.dtype_for(template)
    check_result_size(template.size * len(filter_.fields) * np.dtype(dtype).itemsize)
    is_one = not batch.lanes and sample.cut.is_whole and not isinstance(filter_, RowFilter)
    if is_one and rows < _FEWEST_ROWS_FOR_FAST_PATH and not isinstance(filter_, CompositeFilter):
        return _one_series(filter_, batch, dtype)
    out: dict[str, Array] = {name: np.empty_like(template, dtype) for name in filter_.fields}
    if isinstance(filter_, RowFilter):
        return BatchAnswer(out, _row_by_row(filter_, sample, out, template.shape), template.size)
    if sample.groups.bounds[-1] < rows:
        for values in out.values():
            values.fill(np.nan)  # Some rows are in no group.
    if isinstance(filter_, CompositeFilter):
        with np.errstate(all="ignore"):
            return BatchAnswer(out, filter_.fill(batch, *out.values()), math.prod(batch.shape))
    x = sample.columns.get("x")
    if isinstance(filter_, PanelFilter) and template.size > rows and (x is None or x.size == rows):
        return BatchAnswer(out, _in_panels(filter_, batch, out), math.prod(batch.shape))

    def fill(block: Block) -> Counter[str]:
        tile, segments = block
        answer, troubles = _answer_block(filter_, batch, block)
        places, bounds = sample.cut.take(segments)
        for name, values in out.items():
            values[tile][..., places] = answer.fields[name].reshape(*tile_shape(tile), bounds[-1])
        return troubles

    with np.errstate(all="ignore"):
        blocks, troubles = plan_blocks(batch, filter_.block_values), Counter[str]()
        if template.size and (done := filter_.fast_path(batch, out)):
            blocks = [block for block in blocks if done.left_to_do[block[0]].any()]
            troubles = done.troubles
        if is_one and blocks:
            out.clear()
            return _one_series(filter_, batch, dtype)
        return BatchAnswer(out, sum(thread_map(fill, blocks), troubles), math.prod(batch.shape))


def _answer_block(filter_: Filter, batch: Batch, block: Block) -> tuple[Answer, Counter[str]]:
    runs = batch.samples[0].runs(*block)
    runs.per_problem = settings_of(batch, block)
    answer = filter_.apply(runs)
    if not any(map(np.count_nonzero, answer.troubles.values())):
        return answer, Counter()
    return answer, count_troubles(answer.troubles, ~any_in_run(~np.isnan(runs["y"]), runs.bounds))


def _one_series(filter_: Filter, batch: Batch, dtype: type) -> BatchAnswer:
    """The only block's answer is the result, so a long series is not held twice."""
    with np.errstate(all="ignore"):
        answer, troubles = _answer_block(filter_, batch, ((), slice(0, 1)))
        out: dict[str, Array] = {
            name: np.require(answer.fields[name].reshape(-1), dtype, ["C", "W"])
            for name in filter_.fields
        }
    return BatchAnswer(out, troubles, 1)


def _in_panels(filter_: PanelFilter, batch: Batch, out: Mapping[str, Array]) -> Counter[str]:
    (sample,) = batch.samples
    longest = max(int(sample.cut.sizes.max(initial=0)), 1)
    least = min(math.prod(batch.lanes) // _FEWEST_PANELS, _USEFUL_PANEL_WIDTH)
    width = min(max(filter_.block_values // longest, least, 1), _WIDEST_PANEL)
    tiles = lane_tiles(batch.lanes, width - width % VECTOR_WIDTH or width)
    ranges = plan_blocks(Batch(batch.samples, ()), filter_.block_values // tile_size(tiles[0]))

    def fill(block: Block) -> Counter[str]:
        tile, segments = block
        places, bounds = sample.cut.take(segments)
        shape, columns = (bounds[-1], *tile_shape(tile)), {}
        for name, column in sample.columns.items():
            part = np.moveaxis(view_tile(column, tile), -1, 0)[places]
            part = part.reshape(-1) if name == "x" else np.broadcast_to(part, shape)
            part = read_only(np.ascontiguousarray(part, np.float64))
            columns[name] = part if name == "x" else part.reshape(bounds[-1], tile_size(tile))
        answer = filter_.apply_panel(Runs(columns, bounds))
        for name, values in out.items():
            np.moveaxis(values[tile], -1, 0)[places] = answer.fields[name].reshape(shape)
        if not any(map(np.count_nonzero, answer.troubles.values())):
            return Counter()
        filled = np.diff(bounds) > 0
        silent = np.ones((filled.size, tile_size(tile)), np.bool_)
        silent[filled] = np.logical_and.reduceat(np.isnan(columns["y"]), bounds[:-1][filled])
        return count_troubles(answer.troubles, silent)

    with np.errstate(all="ignore"):
        blocks = list(itertools.product(tiles, (segments for _, segments in ranges)))
        return sum(thread_map(fill, blocks), Counter())


def _row_by_row(
    filter_: RowFilter, sample: Sample, out: Mapping[str, Array], shape: tuple[int, ...]
) -> Counter[str]:
    rows = Sample({name: column[..., None] for name, column in sample.columns.items()}, Whole(1))

    def fill(tile: Tile) -> Counter[str]:
        runs = rows.runs(tile, slice(0, 1))
        answer = filter_.apply(runs)
        for name, values in out.items():
            values[tile] = answer.fields[name].reshape(tile_shape(tile))
        return count_troubles(answer.troubles, np.zeros(len(runs), np.bool_))

    with np.errstate(all="ignore"):
        return sum(thread_map(fill, lane_tiles(shape, filter_.rows_per_block)), Counter())


def any_in_run(flags: Bools, bounds: Ints) -> Bools:
    return np.diff(np.searchsorted(np.flatnonzero(flags), bounds)) > 0
