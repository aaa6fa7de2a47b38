"""Functions of a fit's parameters, with the errors that they inherit."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import scipy

from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import Answer, Field, Statistic
from nrstats_accessors.errors import listing
from nrstats_accessors.fitting.covariance.factors import total_cov_factor
from nrstats_accessors.fitting.inference.intervals import critical_value, pooled_dof
from nrstats_accessors.fitting.outputs import Outputs, error_dof
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.kernels.runtime import Floats
from nrstats_accessors.propagation.propagator import (
    Output,
    Propagator,
    UncertainInputs,
    covariance_name,
    stderr_name,
    value_name,
)

OUTSIDE = "outside"  # The setting that holds each outside quantity's value and error.
UNDETERMINED = "the data do not determine a parameter that the function uses"


@dataclass(frozen=True)
class DerivedQuantities(Statistic):
    """Reads only `per_problem`. Each problem has one row, to be counted.

    The `outside` quantities are independent of the fit, and their errors are known exactly.
    """

    recipe: Recipe
    propagator: Propagator
    outside: tuple[str, ...] = ()
    level: float | None = None

    title = "Propagation"

    @functools.cached_property
    def fields(self) -> Mapping[str, Field]:
        fields = dict(self.propagator.fields)
        for output in self.propagator.functions_by_output if self.level else ():
            if taken := fields.keys() & _limit_names(output):
                raise ValueError(f"func's names would give {listing(taken)} twice. Rename one.")
            for name, side in zip(_limit_names(output), ("lower", "upper"), strict=True):
                fields[name] = Field(f"{side} confidence limit of {output or 'propagated value'}")
        return fields

    @property
    def block_values(self) -> int:
        return 8 * self.propagator.rows_at_once

    def compute(self, *samples: Runs) -> Answer:
        fit = Outputs(self.recipe, samples[0].per_problem)
        names, stderr = self.recipe.model.names, fit["stderr"]
        known, inputs = np.isfinite(stderr), self._inputs(fit)
        answer = self.propagator.propagate(inputs)
        unknown = dict(zip(names, np.where(known, 0, stderr).T, strict=True))
        for output, named in self.propagator.functions_by_output.items():
            answer.fields[stderr_name(output)] += sum(unknown.get(name, 0) for name in named.names)
        for pair in self.propagator.pairs:
            finite = np.isfinite([answer.fields[stderr_name(output)] for output in pair])
            answer.fields[covariance_name(*pair)][~finite.all(axis=0)] = np.nan
        if self.level is not None:
            answer.fields |= self._limits(fit, inputs, answer.fields, self.level)
        undetermined = np.isinf(
            sum((unknown.get(n, 0) for n in self.propagator.names), 0 * fit["n"])
        )
        return Answer(answer.fields, {UNDETERMINED: undetermined, **answer.troubles})

    def _inputs(self, fit: Outputs) -> UncertainInputs:
        values, stderr = fit["params"], fit["stderr"]
        corr_factor = np.nan_to_num(total_cov_factor(self.recipe.model, fit) / stderr[:, None])
        # Only the linear method has a value that does not depend on the errors.
        unknown = 0 if self.propagator.method == "linear" else np.nan
        sigma = np.where(np.isfinite(stderr), stderr, unknown)
        if count := len(self.outside):
            values = np.hstack([values, fit[OUTSIDE][..., 0]])
            sigma = np.hstack([sigma, fit[OUTSIDE][..., 1]])
            corr_factor = np.pad(corr_factor, ((0, 0), (0, count), (0, count)))
            corr_factor[:, -count:, -count:] = np.eye(count)
        names = (*self.recipe.model.names, *self.outside)
        parts = values.T, sigma.T, corr_factor.transpose(2, 1, 0)
        return UncertainInputs(*(dict(zip(names, part, strict=True)) for part in parts))

    def _limits(
        self, fit: Outputs, inputs: UncertainInputs, found: Mapping[str, Floats], level: float
    ) -> dict[str, Floats]:
        of_fit, limits = found, dict[str, Floats]()
        if self.outside:
            exact = {name: 0 * inputs.sigma[name] for name in self.outside}
            of_fit = self.propagator.propagate(
                replace(inputs, sigma={**inputs.sigma, **exact})
            ).fields
        for output in self.propagator.functions_by_output:
            value, stderr = found[value_name(output)], found[stderr_name(output)]
            own = np.fmin(of_fit[stderr_name(output)] / stderr, 1)
            dof = pooled_dof((own, np.sqrt(1 - own**2)), (error_dof(fit), np.inf))
            critical = critical_value(self.recipe, dof, level)
            ends = value - critical * stderr, value + critical * stderr
            if self.propagator.method == "monte-carlo":
                widening = critical / scipy.special.ndtri((1 + level) / 2)
                wider = {name: sigma * widening for name, sigma in inputs.sigma.items()}
                drawn = self.propagator.percentiles(output, replace(inputs, sigma=wider), level)
                ends = tuple(np.where(np.isfinite(stderr), drawn, ends))
            limits |= dict(zip(_limit_names(output), ends, strict=True))
        return limits


def _limit_names(output: Output) -> tuple[str, str]:
    return ("low", "high") if output is None else (f"{output}_low", f"{output}_high")
