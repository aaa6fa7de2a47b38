"""The values and errors of tied parameters, once the others are final."""

from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import Answer, Wrapper
from nrstats_accessors.fitting.causes import BAD_TIE, with_troubles
from nrstats_accessors.fitting.covariance.correction import DEFICIT, UNKNOWN_ERRORS
from nrstats_accessors.fitting.models.ties import with_tied_values
from nrstats_accessors.fitting.parameters import array_among
from nrstats_accessors.fitting.recipe import Recipe

_FACTORS = ("cov_factor", "systematic_shifts", DEFICIT)


@dataclass(frozen=True)
class Tied(Wrapper):
    recipe: Recipe

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        return with_ties(self.recipe, runs, self.inner.compute(runs))


def with_ties(recipe: Recipe, runs: Runs, answer: Answer) -> Answer:
    if not (recipe.ties and (solved := answer.fields["converged"]).any()):
        return answer
    changing = answer.fields.keys() & {"params", "trouble", UNKNOWN_ERRORS, *_FACTORS}
    fields = answer.fields | {name: np.array(answer.fields[name]) for name in changing}
    fields["params"][solved] = params = with_tied_values(recipe.ties, fields["params"][solved])
    for tie in recipe.ties:
        slopes = tie.slopes(params)[:, None]
        for name in changing & {*_FACTORS}:
            # A source without error adds none, even where the tie is infinitely steep.
            sources = fields[name][solved][..., tie.sources]
            fields[name][solved, :, tie.place] = np.sum(sources * slopes, 2, where=sources != 0)
        if UNKNOWN_ERRORS in fields:
            unknown = fields[UNKNOWN_ERRORS]
            unknown[:, tie.place] = unknown[:, tie.sources].max(axis=1)
    every = fields["params"]
    low, high = (array_among(runs.per_problem, side, every.shape) for side in ("low", "high"))
    allowed = np.isfinite(every) & (every >= low) & (every <= high)
    found = with_troubles(fields, {BAD_TIE: solved & ~allowed[:, recipe.tied].all(axis=1)})
    return Answer(fields, {**found.troubles, **answer.troubles})
