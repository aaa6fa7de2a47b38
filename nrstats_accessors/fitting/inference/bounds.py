"""The lower bounds of a fit of counts, which include those that only its data can show."""

from dataclasses import dataclass

from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import Answer, Field
from nrstats_accessors.fitting.floors import with_every_bound
from nrstats_accessors.fitting.inference.post_fit import PostFitStatistic
from nrstats_accessors.fitting.routes.general import blank_fields


@dataclass(frozen=True)
class LowerBounds(PostFitStatistic):
    title = "Bounds"
    fields = {"low": Field("lower bound", axes=("param",))}

    @property
    def block_values(self) -> int:
        return 2**16

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        fields = blank_fields(self, len(runs))
        for problems, recipe, points, fit in self.fitted(runs):
            fields["low"][problems] = with_every_bound(recipe, points, fit["params"]).low
        return Answer(fields)
