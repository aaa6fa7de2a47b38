"""A second pass over the data, which corrects the errors of any route."""

import functools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nrstats_accessors.engine.batch import Batch, Sample
from nrstats_accessors.engine.evaluate import Block, plan_blocks, settings_of
from nrstats_accessors.engine.positions import PLACE
from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import Answer, Field, Wrapper
from nrstats_accessors.fitting.causes import Troubles, with_troubles
from nrstats_accessors.fitting.covariance.correction import Correction
from nrstats_accessors.fitting.outputs import Outputs
from nrstats_accessors.fitting.preparing import prepare
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.kernels.runtime.threads import thread_map

_VALUES_PER_BLOCK = 2**18


@dataclass(frozen=True)
class Corrected(Wrapper):
    recipe: Recipe
    correction: Correction

    @functools.cached_property
    def fields(self) -> Mapping[str, Field]:
        return {**self.inner.fields, **self.correction.fields}

    @property
    def axes(self) -> Mapping[str, Sequence[Hashable]]:
        calibration = self.recipe.calibration
        return {
            **self.inner.axes,
            "source": range(len(calibration.cov_factor) if calibration else 0),
        }

    @property
    def uses_neighbours(self) -> bool:
        return PLACE in self.correction.columns

    @property
    def block_values(self) -> int:
        return min(self.inner.block_values, _VALUES_PER_BLOCK // len(self.recipe.model.names))

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        answer = self.inner.compute(runs)
        return _combined(answer, self._changes(runs, answer.fields))

    def fast_path(self, batch: Batch) -> Answer | None:
        (sample,), own = batch.samples, self.correction.columns
        if any(np.isnan(sample.columns[name]).any() for name in own):
            return None
        plain = Sample(
            {name: v for name, v in sample.columns.items() if name not in own}, sample.cut
        )
        if (answer := self.inner.fast_path(replace(batch, samples=(plain,)))) is None:
            return None
        fit = Outputs(self.recipe, answer.fields)
        if (changes := self.correction.correct_in_place(self.recipe, batch, fit)) is not None:
            return _combined(
                answer, with_troubles(answer.fields | changes.fields, changes.troubles)
            )
        shaped = {name: v.reshape(batch.shape + v.shape[1:]) for name, v in answer.fields.items()}
        fitted = replace(batch, per_problem={**batch.per_problem, **shaped})

        def of_block(block: Block) -> Answer:
            return self._changes(sample.runs(*block).without_missing(), settings_of(fitted, block))

        parts = thread_map(of_block, plan_blocks(batch, self.block_values))
        return _combined(answer, Answer.joined(parts))

    def _changes(self, runs: Runs, fit: Mapping[str, Array]) -> Answer:
        runs = replace(runs, per_problem={**runs.per_problem, **fit})
        fields = {
            n: np.full((len(runs), *self.shape_of(n)), np.nan) for n in self.correction.fields
        }
        fields["cov_factor"] = np.array(fit["cov_factor"])
        troubles: Troubles = {}
        for problems, recipe, points in prepare(self.recipe, runs, fit["converged"]):
            own = fit if problems.size == len(runs) else {n: v[problems] for n, v in fit.items()}
            found = self.correction.correct(recipe, points, Outputs(recipe, own))
            for name, values in found.fields.items():
                fields[name][problems] = values
            for cause, flags in found.troubles.items():
                troubles.setdefault(cause, np.zeros(len(runs), np.bool_))[problems] = flags
        return with_troubles(
            fields | {"n": fit["n"], "trouble": np.array(fit["trouble"])}, troubles
        )


def _combined(answer: Answer, changes: Answer) -> Answer:
    return Answer(answer.fields | changes.fields, {**answer.troubles, **changes.troubles})
