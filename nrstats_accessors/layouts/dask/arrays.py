"""Statistics on batches whose columns are Dask arrays.

If the rows are split, short periods are answered chunk by chunk, summaries are merged, and windows
borrow their neighbours' rows. Anything else is rechunked so that each task has whole lanes.
"""

import functools
import math

import dask.array as da

from nrstats_accessors.engine.all_pairs import mergeable
from nrstats_accessors.engine.batch import Batch, Sample
from nrstats_accessors.engine.cuts import Cut, Windows
from nrstats_accessors.engine.evaluate import bytes_per_problem
from nrstats_accessors.engine.statistic import Statistic
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.dask.chunks import (
    FLOAT_BYTES,
    Columns,
    chunked_columns,
    evaluate_packed,
    fit_lanes,
    lane_chunks_of,
    lanes_of,
    map_blocks,
    record_dtype,
    row_chunks_of,
    unpack,
)
from nrstats_accessors.layouts.dask.merging import answer_by_merging, can_merge
from nrstats_accessors.layouts.dask.overlap import windows_by_overlap
from nrstats_accessors.layouts.dask.periods import Periods, answer_by_periods
from nrstats_accessors.options import check_result_size


def lazy_answer(statistic: Statistic, batch: Batch) -> dict[str, da.Array]:
    lanes = lane_chunks_of(batch)
    rows = [row_chunks_of(sample) for sample in batch.samples]
    cuts = [sample.cut for sample in batch.samples]
    if any(len(chunks) > 1 for chunks in rows) and not batch.per_problem:
        if periods := not statistic.joins_problems and Periods.among(batch, rows[0]):
            return answer_by_periods(statistic, batch, lanes, periods)
        mergeable_statistic = mergeable(statistic)
        if mergeable_statistic is not None and can_merge(mergeable_statistic, batch, lanes):
            fields = answer_by_merging(mergeable_statistic, batch, lanes, rows)
            return {name: fields[name] for name in statistic.outputs}
        if (windows := cuts[0].spans) and _is_one_for_each_row(windows) and cuts[-1] is cuts[0]:
            return windows_by_overlap(statistic, batch, lanes, rows[0], windows)
    count = batch.shape[-1]
    row_bytes = FLOAT_BYTES * max(map(sum, rows))
    lanes = fit_lanes(lanes, max(row_bytes, count * bytes_per_problem(statistic), 1))
    if statistic.joins_problems:
        lanes = tuple((sum(chunks),) for chunks in lanes)
    check_result_size(math.prod(map(max, lanes)) * count * bytes_per_problem(statistic))
    groups = [
        chunked_columns(sample.columns, (*lanes, (sum(chunks),)))
        for sample, chunks in zip(batch.samples, rows, strict=True)
    ]
    settings = chunked_columns(batch.per_problem, lanes)
    all_pairs = batch.all_pairs and len(lanes[0]) == len(lanes[1]) == 1
    task = functools.partial(_answer_lanes, statistic, all_pairs)
    chunks = (*lanes, (count,))
    return unpack(
        map_blocks(task, cuts, [settings, *groups], chunks, record_dtype(statistic), "nr")
    )


def _is_one_for_each_row(windows: Windows) -> bool:
    return windows.groups.order is None and windows.step == 1


def _answer_lanes(
    statistic: Statistic,
    all_pairs: bool,
    cuts: list[Cut],
    _: int,
    settings: Columns,
    *groups: Columns,
) -> Array:
    samples = tuple(map(Sample, groups, cuts))
    return evaluate_packed(
        statistic, Batch(samples, lanes_of(*groups, settings), settings, all_pairs)
    )
