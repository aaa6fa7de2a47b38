"""Statistics that are a function of a mergeable summary of each sample.

Such a statistic writes only `finish`. It then updates from window to window, reads grids, wide
tables and long series in place, whole or in any groups or windows, and merges Dask chunks.
"""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from nrstats_accessors.engine.batch import Batch, Sample
from nrstats_accessors.engine.evaluate import BatchAnswer, Block, count_troubles, settle
from nrstats_accessors.engine.in_place import BlockInPlace
from nrstats_accessors.engine.in_place_plans import Plan, own_lanes
from nrstats_accessors.engine.passes import (
    Terms,
)
from nrstats_accessors.engine.runs import Runs, SlidingWindows
from nrstats_accessors.engine.statistic import Answer, Field, Statistic
from nrstats_accessors.engine.summaries import Summary, as_floats
from nrstats_accessors.kernels.runtime import Array, Bools, Ints
from nrstats_accessors.kernels.runtime.threads import split_range, thread_map

_PROBLEMS_PER_FINISH = 2**13


class _Doubtful(NamedTuple):
    problems: Ints
    answer: Answer


class MergeableStatistic(Statistic):
    summary: ClassVar[Summary]
    # The fields that read the summary's "absolute", which costs a second pass.
    second_pass_fields: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def finish(self, *summaries: Array) -> Answer:
        """Answer from a 1-D array of records for each sample."""

    @property
    def follows_from_sums(self) -> bool:
        """Whether `answer_from_sums` gives all the wanted fields."""
        return False

    def answer_from_sums(
        self, block: BlockInPlace, terms: Terms, into: Mapping[str, Array], fewest: int
    ) -> Ints:
        """Fill the fields from unweighted sums, with NaN where there are fewer than `fewest` rows.

        Returns the problems that `finish` must decide after all, such as those with trouble.
        """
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
        blocks = [BlockInPlace.of_windows(windows) for windows in samples]
        if self.follows_from_sums:
            fields: dict[str, Array] = {name: np.empty(len(blocks[0])) for name in self.outputs}
            if doubtful := self._try_sums(blocks[0], fields, fewest=1):
                answer = Answer(fields | {"n": samples[0].sizes} if self.min_points else fields)
                if doubtful.problems.size:
                    answer.put(*doubtful)
                return answer
        return self.finish(*(self.summary.of_block(own, self.needs_second_pass) for own in blocks))

    def fast_path(self, batch: Batch) -> Answer | None:
        """Whole lanes. A sample that broadcasts is summarised once, not once for each lane."""
        if self.needs_rows or not all(sample.cut.is_whole for sample in batch.samples):
            return None
        if not any(Plan.pays_for(sample, own_lanes(sample)) for sample in batch.samples):
            return None
        return self.finish_many(*(self._of_lanes(sample, batch.lanes) for sample in batch.samples))

    def answer_in_place(self, batch: Batch) -> BatchAnswer | None:
        cut = batch.samples[0].cut
        if self.needs_rows or cut.is_whole:
            return None
        if cut.spans and (self.needs_second_pass or not self.can_slide):
            return None
        if not all(s.cut is cut and Plan.pays_for(s, batch.lanes) for s in batch.samples):
            return None
        keeps_summaries = not self.follows_from_sums
        plan = Plan.of(batch.samples[0], batch.lanes, keeps_summaries, self.summary.copies)
        fields = {
            name: plan.empty(self.shape_of(name), field.dtype)
            for name, field in self.outputs.items()
        }
        fewest = max(cut.fewest_rows(), self.min_points, 1)

        def fill(block: Block) -> Counter[str]:
            own = [BlockInPlace.of(sample, *block, plan.across) for sample in batch.samples]
            into = {name: values[(*block[0], block[1])] for name, values in fields.items()}
            if self.follows_from_sums and (doubtful := self._try_sums(own[0], into, fewest)):
                return self._put_doubtful(doubtful, own[0], into, cut.are_clipped(block[1]))
            summaries = [self.summary.of_block(one, self.needs_second_pass) for one in own]
            answer, sizes = self.finish(*summaries), list(map(self.summary.counts, summaries))
            troubles = settle(self, answer, batch, block, sizes, plan.across)
            for name, values in into.items():
                _copy(values, own[0].by_lane(answer.fields[name]))
            return troubles

        troubles = sum(thread_map(fill, plan.blocks), Counter[str]())
        return BatchAnswer(fields, troubles, math.prod(batch.shape))

    def finish_many(self, *summaries: Array) -> Answer:
        """Finish records of any shape, on the threads."""
        flat = [records.reshape(-1) for records in summaries]
        parts = split_range(flat[0].size, _PROBLEMS_PER_FINISH) or [slice(0, 0)]
        return Answer.joined(thread_map(lambda part: self.finish(*[s[part] for s in flat]), parts))

    def _try_sums(
        self, block: BlockInPlace, into: Mapping[str, Array], fewest: int
    ) -> _Doubtful | None:
        """Fill the fields, and answer the problems that leaves in doubt; or decline with None."""
        if len(block.pieces(self.summary.copies)) > 1:
            return None
        block = block.ready()
        terms = self.summary.terms(block.columns)
        if terms is None or terms.weights:
            return None
        problems = self.answer_from_sums(block, terms, into, fewest)
        if not problems.size:
            return _Doubtful(problems, Answer({}))
        summaries = self.summary.of_problems(block, problems, in_two_passes=not block.sliding)
        return _Doubtful(problems, self.finish(summaries))

    def _put_doubtful(
        self,
        doubtful: _Doubtful,
        block: BlockInPlace,
        into: Mapping[str, Array],
        clipped: Bools | None,
    ) -> Counter[str]:
        problems, answer = doubtful
        if not problems.size:
            return Counter()
        places = block.places_of(problems)
        for name, values in into.items():
            values[places] = answer.fields[name]
        silent = np.zeros(problems.size, np.bool_) if clipped is None else clipped[places[-1]]
        return count_troubles(self.troubles_in(answer), silent)

    def _of_lanes(self, sample: Sample, lanes: tuple[int, ...]) -> Array:
        plan = Plan.of(sample, own_lanes(sample), copies=self.summary.copies)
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
