"""Filters, which give a value for each row, and running them over a batch."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping

import numpy as np

from ..kernels.rows import in_order
from ..kernels.runtime import Array, Bools, Floats, Ints
from ..kernels.threads import thread_map
from ..options import check_result_size
from .batch import Batch, Sample, Tile, lane_tiles, tile_shape
from .cuts import Groups, Whole
from .engine import Block, Outcome, count_troubles, plan_blocks, settings_of
from .runs import Runs
from .statistic import Answer, Field

_VALUES_PER_BLOCK = 2**16


class Filter(ABC):
    """Turns column "y", at positions "x" and with errors "sigma" if given, into new rows."""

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
    def reach(self) -> int | None:
        """How many rows on either side an output can depend on; None for all."""
        return None

    def check_length(self, rows: int) -> None:  # noqa: B027
        """Raise if no series of this many rows can be filtered."""

    def shortcut(self, batch: Batch, out: Mapping[str, Array]) -> Bools | None:
        """Fill `out` where the batch lies, and return the lanes still to do; or None."""
        return None

    def dtype_for(self, values: Array) -> type:
        narrow = len(self.fields) == 1 and values.dtype.kind == "f" and values.dtype.itemsize == 4
        return np.float32 if narrow else np.float64


class RowFilter(Filter):
    """Takes any columns, and treats each row as a problem: `apply` gets runs of one row.

    It must itself keep quiet about rows that are missing.
    """

    reach = 0

    @property
    @abstractmethod
    def rows_per_block(self) -> int: ...


def apply_filter(filter_: Filter, batch: Batch) -> Outcome:
    """Each field with the batch's lanes and then its rows, in the input's memory order."""
    (sample,) = batch.samples
    lead = next(iter(sample.columns.values()))
    rows = lead.shape[-1]
    model = np.broadcast_to(lead, (*batch.lanes, rows))
    dtype = filter_.dtype_for(model)
    check_result_size(model.size * len(filter_.fields) * np.dtype(dtype).itemsize)
    out: dict[str, Array] = {name: np.empty_like(model, dtype) for name in filter_.fields}
    if isinstance(filter_, RowFilter):
        return Outcome(out, _row_by_row(filter_, sample, out, model.shape), model.size)
    if isinstance(sample.cut, Groups) and sample.cut.bounds[-1] < rows:
        for values in out.values():
            values.fill(np.nan)  # Some rows are in no group.

    def fill(block: Block) -> Counter[str]:
        tile, segments = block
        runs = sample.runs(tile, segments)
        runs.per_problem = settings_of(batch, block)
        answer = filter_.apply(runs)
        places, bounds = sample.cut.take(segments)
        for name, values in out.items():
            values[tile][..., places] = answer.fields[name].reshape(*tile_shape(tile), bounds[-1])
        if not any(map(np.count_nonzero, answer.troubles.values())):
            return Counter()
        return count_troubles(answer.troubles, ~any_in_run(~np.isnan(runs["y"]), runs.bounds))

    with np.errstate(all="ignore"):
        blocks = plan_blocks(batch, _VALUES_PER_BLOCK)
        left_to_do = filter_.shortcut(batch, out) if model.size else None
        if left_to_do is not None:
            blocks = [block for block in blocks if left_to_do[block[0]].any()]
        return Outcome(out, sum(thread_map(fill, blocks), Counter()), math.prod(batch.shape))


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


def check_positions(x: Floats, bounds: Ints) -> None:
    if np.isinf(x).any():
        raise ValueError("x holds infinite positions. To leave a point out, make it NaN.")
    if not in_order(x, bounds):
        raise ValueError(
            "The positions (x, or else the index or coordinate) are out of order: they must only "
            "rise or only fall. Sort the data first, group them, or pass spacing= for even rows."
        )
