"""Models that are a sum of known terms."""

import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nrstats_accessors.fitting.models.base import Model
from nrstats_accessors.fitting.models.calling import BatchedFunction
from nrstats_accessors.fitting.models.links import LINKS
from nrstats_accessors.fitting.points import Abscissae, Points
from nrstats_accessors.fitting.problem_arrays import linear_combination, pick
from nrstats_accessors.kernels.runtime import Floats


@dataclass(frozen=True)
class Linear(Model):
    """An optional intercept, then one term for each predictor or each function of a basis."""

    intercept: bool = True
    inputs: int = 1
    basis: tuple[BatchedFunction, ...] | None = None

    @property
    def title(self) -> str:
        return "Linear fit"

    @property
    def predictors(self) -> int:
        return self.inputs

    def may_use_whole_x(self) -> bool:
        return any(term.traced(self.inputs, 0) is None for term in self.basis or ())

    def terms(self, at: Abscissae) -> Floats:
        if self.basis is None:
            return at.x
        return np.stack([term(at, np.empty((len(at.x), 0))) for term in self.basis], axis=1)

    def design(self, at: Abscissae) -> Floats:
        design = np.ones((len(at.x), len(self.names), at.x.shape[-1]))
        first = int(self.intercept)
        if first < len(self.names):
            np.subtract(self.terms(at), at.centre[:, first:, None], out=design[:, first:])
        return design

    def centre(self, at: Abscissae, free: Sequence[int]) -> Floats:
        centre = np.zeros((len(at.x), len(self.names)))
        if self.intercept and 0 in free and len(self.names) > 1:
            centre[:, 1:] = _central_value(self.terms(at), at)
        return centre

    def conversion(self, centre: Floats) -> Floats:
        """The matrices that turn coefficients into parameters."""
        matrices = np.tile(np.eye(len(self.names)), (len(centre), 1, 1))
        matrices[:, 0] -= centre
        return matrices

    def values(self, at: Abscissae, coefficients: Floats) -> Floats:
        total = linear_combination(self.design(at), coefficients)
        return total if self.link is None else LINKS[self.link].inverse(total) * _trials(at)

    def gradient(self, at: Abscissae, coefficients: Floats) -> Floats:
        design = self.design(at)
        return design if self.link is None else design * self.link_slope(at, coefficients)[:, None]

    def slope(self, at: Abscissae, coefficients: Floats, predictor: int = 0) -> Floats:
        if self.link is not None:
            slope = self.unlinked().slope(at, coefficients, predictor)
            return slope * self.link_slope(at, coefficients)
        if self.basis is None and type(self) in (Linear, Line):
            return coefficients[:, self.intercept + predictor, None]
        return super().slope(at, coefficients, predictor)

    def unlinked(self) -> Self:
        return replace(self, link=None)

    def link_slope(self, at: Abscissae, coefficients: Floats) -> Floats:
        """The derivative of the expected count with respect to the sum of the terms."""
        assert self.link is not None
        total = linear_combination(self.design(at), coefficients)
        return LINKS[self.link].slope(total) * _trials(at)

    def suited_to(self, at: Abscissae, coefficients: Floats) -> Self:
        if self.basis is None:
            return self
        none = coefficients[:, :0]
        return replace(self, basis=tuple(term.suited_to(at, none) for term in self.basis))


@dataclass(frozen=True)
class Line(Linear):
    names: tuple[str, ...] = ("intercept", "slope")

    @property
    def title(self) -> str:
        return "Straight-line fit"


@dataclass(frozen=True)
class Legendre(Linear):
    @property
    def title(self) -> str:
        return f"Legendre fit of degree {len(self.names) - 1}"

    def terms(self, at: Abscissae) -> Floats:
        table = np.polynomial.legendre.legvander(at.x[:, 0], len(self.names) - 1)
        return np.asarray(table.mT[:, 1:], np.float64)


@dataclass(frozen=True)
class Powers(Linear):
    """A polynomial, whose coefficients multiply powers of the distance from the centre."""

    @property
    def title(self) -> str:
        return f"Polynomial fit of degree {len(self.names) - 1}"

    def design(self, at: Abscissae) -> Floats:
        design = np.ones((len(at.x), len(self.names), at.x.shape[-1]))
        distance = at.x[:, 0] - at.centre[:, :1]
        for power in range(1, len(self.names)):
            np.multiply(design[:, power - 1], distance, out=design[:, power])
        return design

    def centre(self, at: Abscissae, free: Sequence[int]) -> Floats:
        centre = np.zeros((len(at.x), len(self.names)))
        # Moving the origin mixes each power into the lower ones, so those must all be free.
        if list(free) == list(range(len(free))) and len(free) >= len(self.names) - 1:
            centre[:] = _central_value(at.x, at)
        return centre

    def conversion(self, centre: Floats) -> Floats:
        powers = np.arange(len(self.names))
        return _binomials(powers.size) * (-centre[:, :1, None]) ** np.maximum(
            powers - powers[:, None], 0
        )


def _trials(at: Abscissae) -> Floats | float:
    return at.trials if isinstance(at, Points) and at.trials is not None else 1.0


@functools.lru_cache(maxsize=4)
def _binomials(size: int) -> Floats:
    """Pascal's triangle, with k choose j in row j and column k."""
    table, column = np.zeros((size, size)), [1]
    for k in range(size):
        table[: k + 1, k] = column
        column = list(map(operator.add, [0, *column], [*column, 0]))
    return table


def _central_value(terms: Floats, at: Abscissae) -> Floats:
    """Each term's value nearest its mean: unlike the mean, it subtracts exactly from its like."""
    mean = np.einsum("pkn,pn->pk", terms, at.used / at.sizes[:, None])
    return pick(terms, np.abs(terms - mean[..., None]).argmin(axis=-1))
