"""Functions of a fit's parameters, with the errors that they inherit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import Answer, Field, Statistic
from nrstats_accessors.fitting.covariance.factors import total_cov_factor
from nrstats_accessors.fitting.outputs import Outputs
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.propagation.propagator import (
    Propagator,
    UncertainInputs,
    covariance_name,
    stderr_name,
)

UNDETERMINED = "the data do not determine a parameter that the function uses"


@dataclass(frozen=True)
class DerivedQuantities(Statistic):
    """Reads only the fit's fields, in `per_problem`. Each problem has one row, to be counted."""

    recipe: Recipe
    propagator: Propagator

    title = "Propagation"

    @property
    def fields(self) -> Mapping[str, Field]:
        return self.propagator.fields

    @property
    def block_values(self) -> int:
        return 8 * self.propagator.rows_at_once

    def compute(self, *samples: Runs) -> Answer:
        fit, names = Outputs(self.recipe, samples[0].per_problem), self.recipe.model.names
        stderr = fit["stderr"]
        known = np.isfinite(stderr)
        corr_factor = np.nan_to_num(total_cov_factor(self.recipe.model, fit) / stderr[:, None])
        # Only the linear method has a value that does not depend on the errors.
        sigma = np.where(known, stderr, 0 if self.propagator.method == "linear" else np.nan)
        parts = fit["params"].T, sigma.T, corr_factor.transpose(2, 1, 0)
        answer = self.propagator.propagate(
            UncertainInputs(*(dict(zip(names, part, strict=True)) for part in parts))
        )
        unknown = dict(zip(names, np.where(known, 0, stderr).T, strict=True))
        for output, named in self.propagator.functions_by_output.items():
            answer.fields[stderr_name(output)] += sum(unknown[name] for name in named.names)
        for pair in self.propagator.pairs:
            finite = np.isfinite([answer.fields[stderr_name(output)] for output in pair])
            answer.fields[covariance_name(*pair)][~finite.all(axis=0)] = np.nan
        undetermined = np.isinf(sum(unknown[name] for name in self.propagator.names))
        return Answer(answer.fields, {UNDETERMINED: undetermined, **answer.troubles})
