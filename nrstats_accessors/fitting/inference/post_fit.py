"""The base of the statistics that need a finished fit."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import Statistic
from nrstats_accessors.fitting.outputs import Outputs
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.preparing import prepare
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.kernels.runtime import Ints


@dataclass(frozen=True)
class PostFitStatistic(Statistic):
    """A statistic of the data and of their finished fit, whose fields are in `per_problem`."""

    recipe: Recipe

    @property
    def axes(self) -> Mapping[str, Sequence[Hashable]]:
        return {"param": self.recipe.model.names}

    @property
    def block_values(self) -> int:
        return 2**13

    def fitted(self, runs: Runs) -> Iterator[tuple[Ints, Recipe, Points, Outputs]]:
        """The problems that were solved, with ``points.start`` at their best fit."""
        for problems, recipe, points in prepare(self.recipe, runs, runs.per_problem["converged"]):
            known = {name: values[problems] for name, values in runs.per_problem.items()}
            yield problems, recipe, points, Outputs(recipe, known)
