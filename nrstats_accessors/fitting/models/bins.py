"""A density as a model of a histogram, by Gauss-Legendre quadrature over each bin."""

import functools
import operator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nrstats_accessors.fitting.models.base import Model
from nrstats_accessors.fitting.models.calling import BatchedFunction
from nrstats_accessors.fitting.models.curve import Curve
from nrstats_accessors.fitting.points import Abscissae
from nrstats_accessors.fitting.problem_arrays import any_along_last
from nrstats_accessors.kernels.runtime import Bools, Floats

_NODES = 10
_TOLERANCE = 1e-4


@dataclass(frozen=True)
class BinIntegral:
    """A model of two predictors, the left and right edges."""

    density: BatchedFunction

    def __call__(self, edges: Any, *params: Any) -> Any:
        middle, half = (edges[0] + edges[1]) / 2, (edges[1] - edges[0]) / 2
        parts = (w * self.density.function(middle + at * half, *params) for at, w in _rule())
        return half * functools.reduce(operator.add, parts)


def over_bins(density: BatchedFunction) -> BatchedFunction:
    return BatchedFunction(BinIntegral(density), density.role, listed=True)


def unbinned(model: Model) -> Model:
    """The density behind a histogram's model. Any other form is returned as it is."""
    if not (isinstance(model, Curve) and isinstance(model.function.function, BinIntegral)):
        return model
    return replace(model, function=model.function.function.density, inputs=1, binned=False)


def is_too_sharp(model: Curve, at: Abscissae, coefficients: Floats, whole: Floats) -> Bools:
    """Whether the integrals over the halves of some bin do not add up to that over the `whole`."""
    left, right = at.x.swapaxes(0, 1)
    middle = (left + right) / 2
    halves = sum(
        model.values(Abscissae(np.stack(edges, axis=1), at.sizes, at.centre), coefficients)
        for edges in ((left, middle), (middle, right))
    )
    largest = np.abs(whole).max(axis=1, keepdims=True)
    return any_along_last(np.abs(halves - whole) > _TOLERANCE * largest)


@functools.cache
def _rule() -> list[tuple[float, float]]:
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    return list(zip(nodes.tolist(), weights.tolist(), strict=True))
