"""Running a statistic over a batch, a cache-sized block at a time, on the thread pool."""

import itertools
import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from nrstats_accessors.engine.batch import (
    Batch,
    Tile,
    lane_tiles,
    tile_shape,
    tile_size,
    view_tile,
)
from nrstats_accessors.engine.cuts import Windows
from nrstats_accessors.engine.runs import Runs, SlidingWindows, as_column
from nrstats_accessors.engine.statistic import TOO_FEW, Answer, Statistic, is_beyond_chance
from nrstats_accessors.errors import warn
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, read_only
from nrstats_accessors.kernels.runtime.threads import split_range, thread_map
from nrstats_accessors.options import check_result_size

Block = tuple[Tile, slice]

# A problem's outputs and bookkeeping take about as much room as this many of its values.
_PROBLEM_OVERHEAD = 8
_MOST_ROWS_ALONE = 2**12
_SHORT_AXIS = 16
_ROW_COUNTS = ("n", "n1", "n2")


@dataclass(slots=True)
class BatchAnswer:
    """Each field in the shape of the batch, and how many of the problems each cause troubled."""

    fields: dict[str, Array]
    troubles: Counter[str]
    problems: int

    @classmethod
    def of(
        cls,
        statistic: Statistic,
        answer: Answer,
        shape: tuple[int, ...],
        troubles: Counter[str] | None = None,
    ) -> "BatchAnswer":
        """From one answer to a whole batch. Unless counted already, n marks the silent."""
        if troubles is None:
            troubles, found = Counter(), statistic.troubles_in(answer)
            unfilled = statistic.lacks_points(answer)
            blank(statistic, answer, unfilled)
            if any(map(np.count_nonzero, found.values())):
                n = answer.fields["n"]
                troubles = count_troubles(found, unfilled | (n.sum(tuple(range(1, n.ndim))) == 0))
        fields = {
            name: _shaped(answer.fields[name].astype(field.dtype, copy=False), shape)
            for name, field in statistic.outputs.items()
        }
        return cls(fields, troubles, math.prod(shape))

    def warn(self, title: str, remarks: Sequence[str] = ()) -> None:
        """Raise the call's one warning, if there is anything to say."""
        real = {c: n for c, n in self.troubles.items() if is_beyond_chance(c, n, self.problems)}
        if real:
            share = " in {} of {} problems" if self.problems > 1 else ""
            causes = (cause + share.format(n, self.problems) for cause, n in real.items())
            remarks = [f"{title}: {'; '.join(causes)}.", *remarks]
        if remarks:
            warn(" ".join(remarks))


class Composite(Statistic):
    """A statistic that is put together from another's answers to batches of its own making."""

    @abstractmethod
    def evaluate(self, batch: Batch) -> BatchAnswer: ...

    def compute(self, *samples: Runs) -> Answer:
        raise NotImplementedError("evaluate is the definition.")


def evaluate(statistic: Statistic, batch: Batch) -> BatchAnswer:
    """Answer every problem of a batch."""
    shape = batch.shape
    problems = math.prod(shape)
    if problems > 1 or any(len(labels) > _SHORT_AXIS for labels in statistic.axes.values()):
        check_result_size(problems * bytes_per_problem(statistic))
    with np.errstate(all="ignore"):
        if isinstance(statistic, Composite):
            return statistic.evaluate(batch)
        answer = statistic.fast_path(batch) if problems else None
        if answer is not None:
            return BatchAnswer.of(statistic, answer, shape)
        if problems and (in_place := statistic.answer_in_place(batch)):
            return in_place
        sliding = _can_slide(statistic, batch)
        blocks = plan_blocks(batch, statistic.block_values, sliding)
        if len(blocks) == 1:
            answer, troubles = _answer_block(statistic, batch, blocks[0], sliding)
            batch_answer = BatchAnswer.of(statistic, answer, shape, troubles)
        else:
            batch_answer = _in_blocks(statistic, batch.sorted_by_group(), blocks, sliding)
    if batch.all_pairs:
        # A pair has one answer, though shuffling y against x is not shuffling x against y.
        first, second = np.triu_indices(batch.lanes[0], 1)
        for values in batch_answer.fields.values():
            values[second, first] = values[first, second]
    return batch_answer


def evaluate_single(statistic: Statistic, samples: Sequence[Mapping[str, Array]]) -> Floats | None:
    """The fields of one short problem, without the planning that would take longer than it does.

    None means that `evaluate` is needed after all: the problem is long, or has trouble to report.
    """
    runs = []
    for sample in samples:
        rows = len(next(iter(sample.values())))
        if not 0 < rows <= _MOST_ROWS_ALONE:
            return None
        columns = {name: as_column(values) for name, values in sample.items()}
        runs.append(Runs(columns, np.array([0, rows])).without_missing())
    with np.errstate(all="ignore"):
        answer = statistic.compute(*runs)
    blank(statistic, answer, statistic.lacks_points(answer))
    for troubled in answer.troubles.values():
        if troubled[0]:
            return None
    return np.concatenate([answer.fields[name] for name in statistic.outputs], dtype=np.float64)


def _can_slide(statistic: Statistic, batch: Batch) -> bool:
    spans = (sample.cut.spans for sample in batch.samples)
    return statistic.can_slide and all(windows and windows.overlap_much for windows in spans)


def bytes_per_problem(statistic: Statistic) -> int:
    return sum(
        np.dtype(field.dtype).itemsize * math.prod(statistic.shape_of(name))
        for name, field in statistic.outputs.items()
    )


def plan_blocks(batch: Batch, values: int, sliding: bool = False) -> list[Block]:
    """Cut a batch into blocks of about this many values, never splitting a problem."""
    count = batch.shape[-1]
    if count == 1 and not batch.lanes:
        return [((), slice(0, 1))]
    if count == 0:
        return []
    if sliding:
        # Each block starts afresh, so it must be several windows long to pay.
        cuts = [cast(Windows, sample.cut.spans) for sample in batch.samples]
        step, longest = cuts[0].step, sum(cut.longest for cut in cuts)
        each = max(_PROBLEM_OVERHEAD, step)
        total = count * each
        ranges = split_range(count, max(values // each, 4 * longest // step))
    else:
        ends = np.cumsum(sum(sample.cut.sizes for sample in batch.samples) + _PROBLEM_OVERHEAD)
        total = int(ends[-1])
        marks = [part.stop for part in split_range(total, values)]
        edges = np.unique([0, *np.searchsorted(ends, marks, side="right")]).tolist()
        ranges = [slice(*pair) for pair in itertools.pairwise(edges)]
    return list(itertools.product(lane_tiles(batch.lanes, max(values // total, 1)), ranges))


def count_troubles(troubles: Mapping[str, Bools], silent: Bools) -> Counter[str]:
    """Count each problem that is not silent under its first cause."""
    counts: Counter[str] = Counter()
    for cause, troubled in troubles.items():
        if np.count_nonzero(troubled) and (count := np.count_nonzero(troubled & ~silent)):
            counts[cause] = int(count)
            silent = silent | troubled
    return counts


def blank_answer(statistic: Statistic, batch: Batch) -> dict[str, Array]:
    return {
        name: np.empty(batch.shape + statistic.shape_of(name), field.dtype)
        for name, field in statistic.outputs.items()
    }


def put_block(fields: Mapping[str, Array], block: Block, answer: Answer) -> None:
    box = (*block[0], block[1])
    for name, values in fields.items():
        values[box] = _shaped(answer.fields[name], tile_shape(box))


def _in_blocks(
    statistic: Statistic, batch: Batch, blocks: list[Block], sliding: bool
) -> BatchAnswer:
    fields = blank_answer(statistic, batch)

    def fill(block: Block) -> Counter[str]:
        answer, troubles = _answer_block(statistic, batch, block, sliding)
        put_block(fields, block, answer)
        return troubles

    return BatchAnswer(fields, sum(thread_map(fill, blocks), Counter()), math.prod(batch.shape))


def _answer_block(
    statistic: Statistic, batch: Batch, block: Block, sliding: bool
) -> tuple[Answer, Counter[str]]:
    samples: Sequence[Runs | SlidingWindows]
    if sliding:
        samples = windows = [sample.windows(*block).without_missing() for sample in batch.samples]
        answer = statistic.compute_sliding(*windows)
    else:
        samples = runs = [sample.runs(*block).without_missing() for sample in batch.samples]
        if batch.per_problem:
            runs[0].per_problem = settings_of(batch, block)
        answer = statistic.compute(*runs)

    cut = batch.samples[0].cut
    if cut.is_whole and not cut.sizes[0]:
        return answer, Counter({TOO_FEW: len(samples[0])})
    return answer, settle(statistic, answer, batch, block, [s.sizes for s in samples])


def settle(
    statistic: Statistic,
    answer: Answer,
    batch: Batch,
    block: Block,
    sizes: Sequence[Array],
    across: bool = False,
) -> Counter[str]:
    """Blank the problems with too few rows in some sample, and count the troubles of the rest.

    The answer runs lane by lane, unless it runs `across` them.
    """
    troubles, unfilled = statistic.troubles_in(answer), statistic.lacks_points(answer)
    for own, sample in zip(sizes, batch.samples, strict=True):
        if fewest := sample.cut.fewest_rows():
            unfilled = unfilled | (own < fewest)
    blank(statistic, answer, unfilled)
    if not any(map(np.count_nonzero, troubles.values())):
        return Counter()
    silent = unfilled | (np.sum(sizes, axis=0) == 0)
    if (clipped := batch.samples[0].cut.are_clipped(block[1])) is not None:
        silent |= (np.repeat if across else np.tile)(clipped, tile_size(block[0]))
    return count_troubles(troubles, silent)


def settings_of(batch: Batch, block: Block) -> dict[str, Array]:
    """Each per-problem setting with the block's problems along one axis, then any of its own."""
    box = (*block[0], block[1])
    shape, size, settings = tile_shape(box), tile_size(box), {}
    for name, values in batch.per_problem.items():
        own = values.shape[len(box) :]
        part = view_tile(values, box)
        part = part if part.shape == shape + own else np.broadcast_to(part, shape + own)
        settings[name] = read_only(part.reshape(size, *own))
    return settings


def blank(statistic: Statistic, answer: Answer, problems: Bools | bool) -> None:
    """Leave these problems nothing but their counts of rows."""
    if not np.count_nonzero(problems):
        return
    for name, field in statistic.outputs.items():
        if name not in _ROW_COUNTS:
            answer.fields[name] = blanked = np.array(answer.fields[name], field.dtype)
            blanked[problems] = np.nan if blanked.dtype.kind == "f" else 0


def _shaped(values: Array, shape: tuple[int, ...]) -> Array:
    return values if len(shape) == 1 else values.reshape(shape + values.shape[1:])
