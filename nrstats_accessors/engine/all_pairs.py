"""Every pair of a table's columns."""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.evaluate import BatchAnswer, Composite, evaluate
from nrstats_accessors.engine.mergeable import MergeableStatistic
from nrstats_accessors.engine.runs import Runs, SlidingWindows
from nrstats_accessors.engine.statistic import COUNT, Answer, Field, Statistic, Wrapper
from nrstats_accessors.kernels.runtime import Array, Floats, Ints
from nrstats_accessors.kernels.runtime.threads import split_range, thread_map

# Answers the pairs of these columns with those.
PairAnswerer = Callable[[Ints, Ints], Answer]

_VALUES_PER_BLOCK = 2**18
_MOST_PAIRS_PER_BLOCK = 2**13


class Pairwise(Statistic):
    """A symmetric statistic of columns "x" and "y", whose first field is its coefficient."""

    @abstractmethod
    def prepare_pairs(self, table: Array) -> PairAnswerer | Floats:
        """Do the work that all pairs of a (column, row) table share.

        That may be the matrix of coefficients itself, if there are no gaps and no troubles, and
        nothing else but the count is wanted.
        """

    def pair_by_pair(self, table: Array, firsts: Ints, seconds: Ints) -> Answer:
        """The definition, for pairs that no shared work can serve."""

        def answer(part: slice) -> Answer:
            runs = Runs.of_rows(x=table[firsts[part]], y=table[seconds[part]])
            return self.compute(runs.without_missing())

        parts = split_range(firsts.size, _VALUES_PER_BLOCK // max(table.shape[1], 1))
        return Answer.joined(thread_map(answer, parts))


@dataclass(frozen=True)
class AllPairs(Wrapper):
    """A pairwise statistic as matrices."""

    @property
    def usual_fields(self) -> Sequence[str]:
        usual = next(iter(self.fields)), "pvalue", "n", "n_eff"
        return [name for name in usual if name in self.fields]

    def compute(self, *samples: Runs) -> Answer:
        return self.inner.compute(*samples)

    @property
    def can_slide(self) -> bool:
        return self.inner.can_slide

    def compute_sliding(self, *samples: SlidingWindows) -> Answer:
        return self.inner.compute_sliding(*samples)

    def fast_path(self, batch: Batch) -> Answer | None:
        return _by_shared_work(self.inner, self.outputs, batch, distinct=False)


@dataclass(frozen=True)
class DistinctPairs(Wrapper, Composite):
    """Every field of each pair. Of all pairs, only those above the diagonal are answered."""

    def evaluate(self, batch: Batch) -> BatchAnswer:
        if not batch.all_pairs:
            return evaluate(self.inner, batch)
        count, _, *others = batch.shape
        problems = math.comb(count, 2) * math.prod(others)
        if (answer := _by_shared_work(self.inner, self.outputs, batch, distinct=True)) is not None:
            return replace(BatchAnswer.of(self, answer, batch.shape), problems=problems)
        fields, troubles = _blank(self.outputs, batch.shape), Counter[str]()
        for i in range(count - 1):
            tile = slice(i, i + 1), slice(i + 1, count), *(slice(0, n) for n in batch.lanes[2:])
            row = evaluate(self.inner, batch.of_lanes(tile))
            troubles += row.troubles
            for name, values in fields.items():
                values[tile] = row.fields[name]
        return BatchAnswer(fields, troubles, problems)


def _blank(fields: Mapping[str, Field], shape: tuple[int, ...]) -> dict[str, Array]:
    return {
        name: np.full(shape, np.nan if np.dtype(field.dtype).kind == "f" else 0, field.dtype)
        for name, field in fields.items()
    }


def _by_shared_work(
    statistic: Statistic, wanted: Mapping[str, Field], batch: Batch, distinct: bool
) -> Answer | None:
    """The flat matrices of a whole table: in full, or only above the diagonal if `distinct`."""
    (sample,) = batch.samples
    whole_table = batch.all_pairs and len(batch.lanes) == 2 and sample.cut.is_whole
    if not (whole_table and isinstance(statistic, Pairwise)) or sample.cut.sizes[0] == 0:
        return None
    table = sample.columns["y"][0]
    count = len(table)
    answer_pairs = statistic.prepare_pairs(table)
    if isinstance(answer_pairs, np.ndarray):
        n = np.full(count * count if "n" in wanted or statistic.min_points else 0, table.shape[1])
        return Answer({next(iter(statistic.fields)): answer_pairs.reshape(-1), "n": n})
    firsts, seconds = np.triu_indices(count, int(distinct))
    fields = _blank({**wanted, "n": COUNT}, (count * count,))
    troubles: dict[str, Array] = {}

    def fill(part: slice) -> None:
        i, j = firsts[part], seconds[part]
        answer = answer_pairs(i, j)
        above = i * count + j
        mirror = above if distinct else j * count + i
        for name, matrix in fields.items():
            matrix[above] = matrix[mirror] = answer.fields[name]
        for cause, troubled in answer.troubles.items():
            matrix = troubles.setdefault(cause, np.zeros(count * count, np.bool_))
            if troubled.any():
                matrix[above] = matrix[mirror] = troubled

    # Few enough to keep each piece short if every pair reads its rows, but not only a few.
    step = min(_MOST_PAIRS_PER_BLOCK, -(-firsts.size // 8), 2**24 // table.shape[1])
    thread_map(fill, split_range(firsts.size, step))
    return Answer(fields, troubles)


def mergeable(statistic: Statistic) -> MergeableStatistic | None:
    """The statistic whose merged summaries give this one's fields, if there is one."""
    inner = statistic.inner if isinstance(statistic, AllPairs | DistinctPairs) else statistic
    return inner if isinstance(inner, MergeableStatistic) and not inner.needs_rows else None
