"""A fit with shared parameters, as a statistic of the whole batch."""

import math
from collections import Counter
from dataclasses import dataclass

from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.evaluate import (
    BatchAnswer,
    Block,
    Composite,
    blank_answer,
    count_troubles,
    plan_blocks,
    put_block,
    settings_of,
)
from nrstats_accessors.fitting.joint.estimation import estimate_jointly
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.routes.at_bounds import with_errors_at_bounds
from nrstats_accessors.fitting.routes.general import FitBlock, Fitting
from nrstats_accessors.fitting.routes.tied import with_ties
from nrstats_accessors.kernels.runtime import Ints
from nrstats_accessors.kernels.runtime.threads import thread_map


@dataclass(frozen=True)
class SharedFitting(Composite, Fitting):
    joins_problems = True

    @staticmethod
    def accepts(recipe: Recipe) -> bool:
        return bool(recipe.shared)

    def evaluate(self, batch: Batch) -> BatchAnswer:
        batch = batch.sorted_by_group()
        blocks, fields = plan_blocks(batch, 2 * self.block_values), blank_answer(self, batch)

        def opened(block: Block) -> tuple[FitBlock, list[tuple[Ints, Recipe, Points]]]:
            runs = batch.samples[0].runs(*block).without_missing()
            runs.per_problem = settings_of(batch, block)
            outcomes = FitBlock(self, runs)
            return outcomes, list(outcomes.fittable())

        prepared = thread_map(opened, blocks)
        every = [(recipe, points) for _, parts in prepared for _, recipe, points in parts]
        estimates = iter(estimate_jointly(every))
        fits = [[next(estimates) for _ in parts] for _, parts in prepared]

        def close(k: int) -> Counter[str]:
            outcomes, parts = prepared[k]
            for part, fit in zip(parts, fits[k], strict=True):
                outcomes.record(*part, fit)
            answer = with_errors_at_bounds(self.recipe, outcomes.runs, outcomes.answer())
            answer = with_ties(self.recipe, outcomes.runs, answer)
            put_block(fields, blocks[k], answer)
            return count_troubles(answer.troubles, answer.fields["n"] == 0)

        troubles = sum(thread_map(close, range(len(blocks))), Counter[str]())
        return BatchAnswer(fields, troubles, math.prod(batch.shape))
