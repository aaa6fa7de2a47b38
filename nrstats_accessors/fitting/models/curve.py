"""Models that are any function of their parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nrstats_accessors.fitting.models.base import Model
from nrstats_accessors.fitting.models.calling import BatchedFunction
from nrstats_accessors.fitting.models.finite_differences import differentiate
from nrstats_accessors.fitting.models.tracing import Recording
from nrstats_accessors.fitting.points import Abscissae
from nrstats_accessors.fitting.problem_arrays import changed, power_of_two
from nrstats_accessors.kernels.runtime import Bools, Floats

# Gives a few likely starts, each indexed (problem, parameter), from x, y and the points in use.
Guess = Callable[[Floats, Floats, Bools], Sequence[Floats]]


@dataclass(frozen=True)
class Curve(Model):
    """A function of x and of its parameters.

    `canonical` chooses among parameters, along their last axis, that give the same curve.
    The `guess` knows nothing of the `unguessed` parameters. `check_x` refuses an x at which the
    given free parameters cannot be fitted.
    """

    function: BatchedFunction
    label: str
    jacobian: BatchedFunction | None = None
    guess: Guess | None = None
    inputs: int = 1
    defaults: tuple[float, ...] = ()
    canonical: Callable[[Floats], Floats] | None = None
    unguessed: tuple[int, ...] = ()
    check_x: Callable[[Floats, tuple[int, ...]], None] | None = None

    @property
    def title(self) -> str:
        return f"Fit of {self.label}"

    @property
    def predictors(self) -> int:
        return self.inputs

    @property
    def is_along_x(self) -> bool:
        return self.inputs == 1 or self.binned

    @property
    def recording(self) -> Recording | None:
        return self.function.recording if self.jacobian is None else None

    @property
    def has_gradient(self) -> bool:
        return self.jacobian is not None or self.recording is not None

    def may_use_whole_x(self) -> bool:
        return self.function.traced(self.inputs, len(self.names)) is None

    def is_pointwise_at(self, at: Abscissae, sample: Abscissae, coefficients: Floats) -> bool:
        if self.function.pointwise:
            return True
        span = np.ptp(at.x[:, 0], axis=1, keepdims=True)
        # At some scales a model is flat, and shows nothing.
        for scaled in (coefficients, coefficients * span, coefficients / span):
            alone, within = (self.values(x, scaled) for x in (replace(sample, whole=None), sample))
            if not np.allclose(alone, within, 1e-9, 0, equal_nan=True):
                return False
        return True

    def values(self, at: Abscissae, coefficients: Floats) -> Floats:
        return self.function(at, coefficients)

    def gradient(self, at: Abscissae, coefficients: Floats) -> Floats:
        if self.jacobian is not None:
            return self.jacobian(at, coefficients)
        if self.recording is not None:
            return self.recording.gradient(at.x, coefficients)
        return gradient_of(self.function, at, coefficients)

    def slope(self, at: Abscissae, coefficients: Floats, predictor: int = 0) -> Floats:
        if (recording := self.function.recording) is not None:
            slope = recording.slope(at.x, coefficients, predictor)
            if np.isfinite(slope).all():  # Otherwise 0·∞ may stand for a finite slope.
                return slope
        return super().slope(at, coefficients, predictor)

    def suited_to(self, at: Abscissae, coefficients: Floats) -> Self:
        return self._with(lambda function: function.suited_to(at, coefficients))

    def confirmed_at(self, at: Abscissae, coefficients: Floats) -> Self:
        return self._with(lambda function: function.confirmed_at(at, coefficients))

    def without_shortcuts(self, at: Abscissae, coefficients: Floats) -> Self:
        return self._with(lambda function: function.without_shortcuts(at, coefficients))

    def forgiving(self) -> Self:
        return self._with(lambda function: changed(function, forgiving=True))

    def _with(self, change: Callable[[BatchedFunction], BatchedFunction]) -> Self:
        jacobian = self.jacobian and change(self.jacobian)
        return changed(self, function=change(self.function), jacobian=jacobian)


def gradient_of(function: BatchedFunction, at: Abscissae, params: Floats) -> Floats:
    """A function's derivatives by differences, indexed (problem, parameter, point)."""
    values = function(at, params)
    # One point where the function is undefined must not spoil the steps for the rest.
    defined = np.isfinite(values)
    unit = power_of_two(np.where(defined, values, 0))[:, None]

    def evaluate(which: Bools, moved: Floats) -> Floats:
        return np.where(defined[which], function(at.take(which), moved) / unit[which], 0)

    columns = differentiate(evaluate, params, np.where(defined, values / unit, 0)).columns
    return columns * np.where(defined, unit, np.nan)[:, None]
