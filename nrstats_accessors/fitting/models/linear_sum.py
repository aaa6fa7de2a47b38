"""A linear model as a curve, for when ties may make it nonlinear."""

import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nrstats_accessors.fitting.models.calling import BatchedFunction
from nrstats_accessors.fitting.models.curve import Curve
from nrstats_accessors.fitting.models.linear import Linear
from nrstats_accessors.fitting.models.sums import Component, SelfStartingModel
from nrstats_accessors.kernels.runtime import Bools, Floats


@dataclass(frozen=True)
class LinearSum(SelfStartingModel):
    """Its x lists the predictors."""

    linear: Linear

    def __post_init__(self) -> None:
        vars(self).update(names=self.linear.names)

    def evaluate(self, x: Any, *params: Any) -> Any:
        terms = (self._term(j, x, coefficient) for j, coefficient in enumerate(params))
        return functools.reduce(operator.add, terms)

    def starts(self, x: Floats, y: Floats, used: Bools) -> Sequence[Floats]:
        return [np.ones((len(x), len(self.names)))]

    def components(self) -> list[Component]:
        return [
            Component(name, functools.partial(self._term, j), range(j, j + 1))
            for j, name in enumerate(self.names)
        ]

    def _term(self, j: int, x: Any, coefficient: Any) -> Any:
        return coefficient * self.linear.term(j, x)


def as_curve(model: Linear) -> Curve:
    function = BatchedFunction(LinearSum(model), "model", listed=True)
    return Curve(model.names, function, "a linear model with ties", inputs=model.predictors)
