"""Statistics that are a function of a mergeable summary of each sample.

Such a statistic writes only `finish`. It then updates from window to window, reads
grids and wide tables in place, spreads one long series over the threads, and merges Dask chunks.
"""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nrstats_accessors.engine.batch import Batch, Sample
from nrstats_accessors.engine.evaluate import BatchAnswer, Block, settle
from nrstats_accessors.engine.in_place import BlockInPlace
from nrstats_accessors.engine.in_place_plans import Plan, own_lanes
from nrstats_accessors.engine.runs import Runs, SlidingWindows
from nrstats_accessors.engine.statistic import Answer, Field, Statistic
from nrstats_accessors.engine.summaries import Summary, as_floats
from nrstats_accessors.kernels.engine.sums import COUNT
from nrstats_accessors.kernels.runtime import Array, Floats
from nrstats_accessors.kernels.runtime.threads import split_range, thread_map

_PROBLEMS_PER_FINISH = 2**13


class MergeableStatistic(Statistic):
    summary: ClassVar[Summary]
    # The fields that read the summary's "absolute", which costs a second pass.
    second_pass_fields: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def finish(self, *summaries: Array) -> Answer:
        """Answer from a 1-D array of records for each sample."""

    @property
    def follows_from_sums(self) -> bool:
        """Whether `of_sums` gives all the wanted fields, so that few problems need a summary."""
        return False

    def of_sums(self, table: Floats, n: Floats) -> dict[str, Floats]:
        """The fields but "n", from a table of unweighted sums; NaN where `finish` must decide."""
        raise NotImplementedError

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
        return self._answer_blocks(*map(BlockInPlace.of_windows, samples))[0]

    def fast_path(self, batch: Batch) -> Answer | None:
        """Whole lanes. A sample that broadcasts is summarised once, not once for each lane."""
        if self.needs_rows or not all(sample.cut.is_whole for sample in batch.samples):
            return None
        if not any(Plan.pays_for(sample, own_lanes(sample)) for sample in batch.samples):
            return None
        return self.finish_many(*(self._of_lanes(sample, batch.lanes) for sample in batch.samples))

    def answer_in_place(self, batch: Batch) -> BatchAnswer | None:
        cut = batch.samples[0].cut
        if self.needs_rows or cut.is_whole or (cut.spans and not self.can_slide):
            return None
        if not all(s.cut is cut and Plan.pays_for(s, batch.lanes) for s in batch.samples):
            return None
        plan = Plan.of(batch.samples[0], batch.lanes)
        fields = {
            name: plan.empty(self.shape_of(name), field.dtype)
            for name, field in self.outputs.items()
        }

        def fill(block: Block) -> Counter[str]:
            own = [BlockInPlace.of(sample, *block, plan.across) for sample in batch.samples]
            answer, sizes = self._answer_blocks(*own)
            troubles = settle(self, answer, batch, block, sizes, plan.across)
            for name, values in fields.items():
                _copy(values[(*block[0], block[1])], own[0].by_lane(answer.fields[name]))
            return troubles

        troubles = sum(thread_map(fill, plan.blocks), Counter[str]())
        return BatchAnswer(fields, troubles, math.prod(batch.shape))

    def finish_many(self, *summaries: Array) -> Answer:
        """Finish records of any shape, on the threads."""
        flat = [records.reshape(-1) for records in summaries]
        parts = split_range(flat[0].size, _PROBLEMS_PER_FINISH) or [slice(0, 0)]
        return Answer.joined(thread_map(lambda part: self.finish(*[s[part] for s in flat]), parts))

    def _answer_blocks(self, *blocks: BlockInPlace) -> tuple[Answer, list[Floats]]:
        """The answer, and the number of rows that each sample gave to each problem."""
        summary = self.summary
        if self.follows_from_sums and (answer := self._answer_from_sums(*blocks)):
            return answer, [answer.fields["n"]]
        summaries = [summary.of_block(block, self.needs_second_pass) for block in blocks]
        return self.finish(*summaries), [summary.counts(own) for own in summaries]

    def _answer_from_sums(self, block: BlockInPlace) -> Answer | None:
        if len(self.summary.pieces_of(block)) > 1:
            return None
        block = block.ready()
        terms = self.summary.terms(block.columns)
        if terms is None or terms.weights:
            return None
        table = block.sums(terms)
        n = table[COUNT, : len(block)]
        fields = self.of_sums(table, n)
        answer = Answer(fields | {"n": n})
        unanswered = [gaps for gaps in map(np.isnan, fields.values()) if gaps.any()]
        if unanswered:
            is_needed = n >= max(block.fewest_rows, 1)
            doubtful = np.flatnonzero(np.logical_or.reduce(unanswered) & is_needed)
            if doubtful.size:
                summaries = self.summary.of_problems(block, doubtful, not block.sliding)
                answer.put(doubtful, self.finish(summaries))
        return answer

    def _of_lanes(self, sample: Sample, lanes: tuple[int, ...]) -> Array:
        plan = Plan.of(sample, own_lanes(sample))
        summaries = plan.empty((), self.summary.record)

        def fill(block: Block) -> None:
            own = BlockInPlace.of(sample, *block, plan.across)
            found = self.summary.of_block(own, self.needs_second_pass)
            _copy(summaries[(*block[0], block[1])], own.by_lane(found))

        thread_map(fill, plan.blocks)
        if plan.lanes != lanes:
            summaries = np.broadcast_to(summaries[..., 0], lanes).copy()
        return summaries.reshape(-1)


@dataclass(frozen=True)
class FirstPass(MergeableStatistic):
    """The first pass over one piece of a sample: its summary."""

    summary: Summary  # type: ignore[misc]
    title = "Summary"

    @property
    def fields(self) -> Mapping[str, Field]:
        return {"summary": Field("summary", dtype=self.summary.record)}

    def finish(self, *summaries: Array) -> Answer:
        return Answer({"summary": summaries[0]})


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


def _copy(into: Array, values: Array) -> None:
    if into.dtype.names:
        into, values = as_floats(into), as_floats(values)
    into[...] = values
