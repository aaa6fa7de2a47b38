"""Statistics that are a function of a mergeable summary of each sample.

Such a statistic writes only `finish`. It then updates from window to window, reads
grids and wide tables in place, spreads one long series over the threads, and merges Dask chunks.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nrstats_accessors.engine.batch import Batch, Sample
from nrstats_accessors.engine.cuts import Groups
from nrstats_accessors.engine.evaluate import evaluate
from nrstats_accessors.engine.runs import Runs, SlidingWindows
from nrstats_accessors.engine.statistic import Answer, Field, Statistic
from nrstats_accessors.engine.summaries import Summary
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.kernels.runtime.threads import split_range, thread_map

_ROWS_PER_PIECE = 2**17
_PROBLEMS_PER_FINISH = 2**13


class MergeableStatistic(Statistic):
    summary: ClassVar[Summary]
    # The fields that read the summary's "absolute", which costs a second pass.
    second_pass_fields: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def finish(self, *summaries: Array) -> Answer:
        """Answer from a 1-D array of records for each sample."""

    @property
    def needs_second_pass(self) -> bool:
        return any(map(self.wants, self.second_pass_fields))

    @property
    def needs_rows(self) -> bool:
        """Whether the options ask for more than a summary holds, as a permutation test does.

        If so, only `compute` is ever called, and a subclass overrides it.
        """
        return False

    def compute(self, *samples: Runs) -> Answer:
        absolute = self.needs_second_pass
        return self.finish(*[self.summary.of_runs(runs, absolute) for runs in samples])

    @property
    def can_slide(self) -> bool:
        return not self.needs_rows

    def compute_sliding(self, *samples: SlidingWindows) -> Answer:
        absolute = self.needs_second_pass
        return self.finish(*[self.summary.of_windows(windows, absolute) for windows in samples])

    def fast_path(self, batch: Batch) -> Answer | None:
        if self.needs_rows or not all(sample.cut.is_whole for sample in batch.samples):
            return None
        absolute = self.needs_second_pass
        summaries = [self.summary.in_place(sample, absolute) for sample in batch.samples]
        longest = max(sample.cut.sizes[0] for sample in batch.samples)
        if all(found is None for found in summaries) and longest <= 2 * _ROWS_PER_PIECE:
            return None
        own = (
            _in_pieces(self.summary, sample, absolute) if found is None else found
            for sample, found in zip(batch.samples, summaries, strict=True)
        )
        return self.finish_many(*(_in_lanes(found, batch.lanes) for found in own))

    def finish_many(self, *summaries: Array) -> Answer:
        """Finish records of any shape, on the threads."""
        flat = [records.reshape(-1) for records in summaries]
        parts = split_range(flat[0].size, _PROBLEMS_PER_FINISH) or [slice(0, 0)]
        return Answer.joined(thread_map(lambda part: self.finish(*[s[part] for s in flat]), parts))


@dataclass(frozen=True)
class FirstPass(Statistic):
    """The first pass over one piece of a sample: its summary."""

    summary: Summary
    title = "Summary"

    @property
    def fields(self) -> Mapping[str, Field]:
        return {"summary": Field("summary", dtype=self.summary.record)}

    def compute(self, *samples: Runs) -> Answer:
        return Answer({"summary": self.summary.of_runs(samples[0])})

    def fast_path(self, batch: Batch) -> Answer | None:
        (sample,) = batch.samples
        if not sample.cut.is_whole:
            return None
        summaries = self.summary.in_place(sample, absolute=False)
        return None if summaries is None else Answer({"summary": _in_lanes(summaries, batch.lanes)})


@dataclass(frozen=True)
class SecondPass(Statistic):
    """The second pass: absolute deviations from the merged ``per_problem["summary"]``."""

    summary: Summary
    title = "Absolute deviations"
    fields = {"absolute": Field("sum of absolute deviations")}

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        merged = np.array(runs.per_problem["summary"])
        starts, stops = runs.bounds[:-1], runs.bounds[1:]
        return Answer({"absolute": self.summary.absolute(runs.columns, starts, stops, merged)})


def _in_lanes(summaries: Array, lanes: tuple[int, ...]) -> Array:
    """A sample that broadcasts is summarised once, not once for each lane."""
    if summaries.shape != lanes:
        summaries = np.broadcast_to(summaries, lanes).copy()
    return summaries.reshape(-1)


def _in_pieces(summary: Summary, sample: Sample, absolute: bool) -> Array:
    lanes = np.broadcast_shapes(*(column.shape[:-1] for column in sample.columns.values()))
    rows = int(sample.cut.sizes[0])
    count = max(math.ceil(rows / _ROWS_PER_PIECE), 1)
    pieces = (Sample(sample.columns, Groups(None, np.arange(count + 1) * rows // count)),)
    merged = summary.merge(evaluate(FirstPass(summary), Batch(pieces, lanes)).fields["summary"])
    if absolute:
        second_pass = Batch(pieces, lanes, {"summary": merged[..., None]})
        merged["absolute"] = evaluate(SecondPass(summary), second_pass).fields["absolute"].sum(-1)
    return merged
