"""Tests of a linear fit of counts, by fitting it again under each hypothesis."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from nrstats_accessors.engine.runs import Runs, as_column
from nrstats_accessors.fitting.inference.likelihood import Likelihood
from nrstats_accessors.fitting.inference.wald import Gain
from nrstats_accessors.fitting.models.linear import Linear
from nrstats_accessors.fitting.models.terms import Hypothesis
from nrstats_accessors.fitting.outputs import Outputs
from nrstats_accessors.fitting.points import Points, predictor_names
from nrstats_accessors.fitting.problem_arrays import any_along_last, changed, linear_combination
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.routes.choice import route_for
from nrstats_accessors.kernels.runtime import Floats, Ints


class Restricted(NamedTuple):
    """A fit's deviance, its number of independent terms, and the sum of its points' variances."""

    deviance: Floats
    rank: Ints
    variance: Floats


class LikelihoodRatios:
    def __init__(self, recipe: Recipe, points: Points, fit: Outputs) -> None:
        assert isinstance(recipe.model, Linear)
        self._recipe, self._points = recipe, points
        self._design = recipe.model.design(changed(points, centre=0 * points.centre))
        fixed = list(recipe.fixed)
        self._offset = linear_combination(self._design[:, fixed], fit["params"][:, fixed])
        self._done: dict[bytes, Restricted] = {}

    def fits(self, hypothesis: Hypothesis) -> tuple[Restricted, Restricted]:
        """Without the term, and with it."""
        both = np.vstack([hypothesis.absent, hypothesis.tested])
        return self.restricted(both), self.restricted(hypothesis.absent)

    def test(self, hypothesis: Hypothesis) -> Gain:
        less, more = self.fits(hypothesis)
        solved = ~np.isnan(less.deviance + more.deviance)
        return Gain(np.maximum(less.deviance - more.deviance, 0), (more.rank - less.rank) * solved)

    def restricted(self, zeros: Floats) -> Restricted:
        """The best fit in which these combinations of the parameters are zero."""
        key = np.unique(zeros, axis=0).tobytes()
        if key not in self._done:
            self._done[key] = self._fitted(zeros)
        return self._done[key]

    def _fitted(self, zeros: Floats) -> Restricted:
        model, points, design = self._recipe.model, self._points, self._design
        assert isinstance(model, Linear)
        touched = any_along_last(zeros.T)
        kept = [j for j in self._recipe.free if not touched[j]]
        intercept = model.intercept and kept[:1] == [0]
        columns = [design[:, j] for j in kept[intercept:]]
        if touched.any():
            allowed = scipy.linalg.null_space(zeros[:, touched]).T
            columns += list((allowed @ design[:, touched]).swapaxes(0, 1))
        columns.append(self._offset)
        size = intercept + len(columns)
        smaller = Linear(tuple(map(str, range(size))), intercept, len(columns), link=model.link)
        recipe = replace(self._recipe, model=smaller, fixed=(size - 1,))

        tables = dict(zip(predictor_names(len(columns)), columns, strict=True), y=points.y)
        if points.trials is not None:
            tables["trials"] = points.trials
        start = np.tile(np.eye(size)[-1], (len(points), 1))
        runs = Runs({n: as_column(v[points.used]) for n, v in tables.items()}, points.bounds)
        fit = route_for(recipe).compute(replace(runs, per_problem={"start": start})).fields
        found = Likelihood(recipe).compute(replace(runs, per_problem=fit)).fields
        return Restricted(found["deviance"], fit["rank"] + found["infinite"], found["variance"])
