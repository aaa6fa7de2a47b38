"""The factorial analysis of variance: a linear fit of every interaction, and its table of terms."""

import functools
import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nrstats_accessors.engine.batch import Batch, Sample
from nrstats_accessors.engine.runs import Runs, as_column
from nrstats_accessors.engine.statistic import COUNT, INFINITE, TOO_FEW, Answer, Statistic
from nrstats_accessors.fitting.inference.term_tests import TermTests
from nrstats_accessors.fitting.models.linear import Linear
from nrstats_accessors.fitting.models.terms import INTERCEPT, Factor, Term
from nrstats_accessors.fitting.points import predictor_names
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.routes.choice import route_for
from nrstats_accessors.kernels.runtime import Array

_NO_REPLICATES = "no cell has two points, so there is no scatter to judge by"


@dataclass(frozen=True)
class FactorialAnova(Statistic):
    """Of column "x". Each factor has a name, a count of levels, and a column that numbers them."""

    names: tuple[str, ...]
    counts: tuple[int, ...]

    title = "Factorial analysis of variance"
    fields = TermTests.fields | {"n": COUNT}
    optional_fields = ("n",)

    @staticmethod
    def columns_for(factors: int) -> list[str]:
        return predictor_names(factors, "factor")

    @property
    def axes(self) -> Mapping[str, Sequence[Hashable]]:
        return self._tests.axes

    @property
    def block_values(self) -> int:
        return route_for(self._tests.recipe).block_values

    @functools.cached_property
    def _crossings(self) -> list[tuple[int, ...]]:
        """The factors of each term."""
        places = range(len(self.names))
        return [own for k in places for own in itertools.combinations(places, k + 1)]

    @functools.cached_property
    def _tests(self) -> TermTests:
        factors = [Factor.of_levels(str(k), count) for k, count in enumerate(self.counts)]
        terms = [
            Term(":".join(self.names[k] for k in own), (tuple(factors[k] for k in own),))
            for own in self._crossings
        ]
        inputs = sum(term.width for term in terms)
        model = Linear(tuple(map(str, range(inputs + 1))), inputs=inputs)
        return TermTests(Recipe(model), (INTERCEPT, *terms), kind=2)

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        design = {name: as_column(values) for name, values in self._design(runs.columns).items()}
        fit = route_for(self._tests.recipe).compute(Runs(design | {"y": runs["x"]}, runs.bounds))
        return self._table(fit)

    def fast_path(self, batch: Batch) -> Answer | None:
        (sample,) = batch.samples
        factors = (sample.columns[name] for name in self.columns_for(len(self.names)))
        if not (sample.cut.is_whole and batch.lanes) or any(f.size > sample.rows for f in factors):
            return None
        designed = Sample(self._design(sample.columns) | {"y": sample.columns["x"]}, sample.cut)
        fit = route_for(self._tests.recipe).fast_path(replace(batch, samples=(designed,)))
        return None if fit is None else self._table(fit)

    def _design(self, columns: Mapping[str, Array]) -> dict[str, Array]:
        codes = [columns[name] for name in self.columns_for(len(self.names))]
        made = [
            np.logical_and.reduce([codes[k] == level for k, level in zip(own, levels, strict=True)])
            for own in self._crossings
            for levels in itertools.product(*(range(1, self.counts[k]) for k in own))
        ]
        blank = np.where(np.isnan(sum(codes)), np.nan, 0)
        return {
            name: blank + one for name, one in zip(predictor_names(len(made)), made, strict=True)
        }

    def _table(self, fit: Answer) -> Answer:
        solved, n = fit.fields["converged"], fit.fields["n"]
        tests = self._tests.compute(Runs({}, np.zeros(n.size + 1, np.int64), fit.fields))
        infinite = fit.troubles.get(INFINITE, np.zeros(n.size, np.bool_))
        troubles = {INFINITE: infinite, TOO_FEW: ~solved, _NO_REPLICATES: fit.fields["dof"] <= 0}
        return Answer(tests.fields | {"n": n}, {**troubles, **tests.troubles})
