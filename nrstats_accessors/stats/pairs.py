"""Every pair of a table's columns."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ..kernels.runtime import Array, Ints
from ..kernels.threads import spans, thread_map
from .batch import Batch
from .cuts import Whole
from .runs import Runs, Slides
from .statistic import Answer, Field, Statistic
from .summarised import Summarised

# Answers the pairs of these columns with those.
PairAnswerer = Callable[[Ints, Ints], Answer]

_VALUES_PER_BLOCK = 2**18
_MOST_PAIRS_PER_BLOCK = 2**13


class Pairwise(Statistic):
    """A symmetric statistic of columns "x" and "y", whose first field is its coefficient."""

    @abstractmethod
    def prepare_pairs(self, table: Array) -> PairAnswerer:
        """Do the work that all pairs of a (column, row) table share."""

    def pair_by_pair(self, table: Array, firsts: Ints, seconds: Ints) -> Answer:
        """The definition, for pairs that no shared work can serve."""

        def answer(part: slice) -> Answer:
            runs = Runs.of_rows(x=table[firsts[part]], y=table[seconds[part]])
            return self.compute(runs.without_missing())

        parts = spans(firsts.size, _VALUES_PER_BLOCK // max(table.shape[1], 1))
        return Answer.joined(thread_map(answer, parts))


@dataclass(frozen=True)
class AllPairs(Statistic):
    """A pairwise statistic cut down to its coefficient, p-value and count."""

    inner: Pairwise

    @property
    def title(self) -> str:
        return self.inner.title

    @property
    def fields(self) -> Mapping[str, Field]:
        fields = self.inner.fields
        return {
            name: fields[name] for name in (next(iter(fields)), "pvalue", "n") if name in fields
        }

    def compute(self, *samples: Runs) -> Answer:
        return self.inner.compute(*samples)

    @property
    def slides(self) -> bool:
        return self.inner.slides

    def slide(self, *samples: Slides) -> Answer:
        return self.inner.slide(*samples)

    def shortcut(self, batch: Batch) -> Answer | None:
        (sample,) = batch.samples
        whole_table = batch.all_pairs and len(batch.lanes) == 2 and isinstance(sample.cut, Whole)
        if not whole_table or sample.cut.sizes[0] == 0:
            return None
        table = sample.columns["y"][0]
        count = len(table)
        answer_pairs = self.inner.prepare_pairs(table)
        firsts, seconds = np.triu_indices(count)
        fields = {name: np.empty(count * count, f.dtype) for name, f in self.fields.items()}
        troubles: dict[str, Array] = {}

        def fill(part: slice) -> None:
            i, j = firsts[part], seconds[part]
            answer = answer_pairs(i, j)
            above, below = i * count + j, j * count + i
            for name, matrix in fields.items():
                matrix[above] = matrix[below] = answer.fields[name]
            for cause, troubled in answer.troubles.items():
                matrix = troubles.setdefault(cause, np.zeros(count * count, np.bool_))
                if troubled.any():
                    matrix[above] = matrix[below] = troubled

        # Few enough to keep each piece short if every pair reads its rows, but not only a few.
        step = min(_MOST_PAIRS_PER_BLOCK, -(-firsts.size // 8), 2**24 // table.shape[1])
        thread_map(fill, spans(firsts.size, step))
        return Answer(fields, troubles)


def mergeable(statistic: Statistic) -> Summarised | None:
    """The statistic whose merged summaries give this one's fields, if there is one."""
    inner = statistic.inner if isinstance(statistic, AllPairs) else statistic
    return inner if isinstance(inner, Summarised) and not inner.needs_rows else None
