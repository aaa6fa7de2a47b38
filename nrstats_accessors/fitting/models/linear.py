"""Models that are a sum of known terms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from nrstats_accessors.fitting.models.base import Model
from nrstats_accessors.fitting.models.calling import BatchedFunction
from nrstats_accessors.fitting.models.links import LINKS
from nrstats_accessors.fitting.points import Abscissae, Points
from nrstats_accessors.fitting.problem_arrays import is_broadcast, linear_combination, pick
from nrstats_accessors.kernels.fitting.linear_fits import convert
from nrstats_accessors.kernels.fitting.normal_equations import CENTRED, PLAIN, POWERS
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

    @property
    def kind(self) -> int:
        """How the kernels make columns of the terms."""
        return CENTRED if self.intercept else PLAIN

    @property
    def is_straight_line(self) -> bool:
        plain = self.basis is None and self.link is None
        return plain and self.intercept and len(self.names) == 2

    @property
    def has_constant_slopes(self) -> bool:
        return self.is_straight_line or (type(self) is Linear and not (self.basis or self.link))

    def may_use_whole_x(self) -> bool:
        return any(term.traced(self.inputs, 0) is None for term in self.basis or ())

    def terms(self, at: Abscissae) -> Floats:
        if self.basis is None:
            return at.x
        return np.stack([term(at, np.empty((len(at.x), 0))) for term in self.basis], axis=1)

    def term(self, j: int, x: Any) -> Any:
        """What a parameter multiplies, as a plain function of the list of predictors."""
        if j < self.intercept:
            return 1.0
        if self.basis is None:
            return x[j - self.intercept]
        term = self.basis[j - self.intercept]
        return term.function(x if term.listed else x[0])

    def design(self, at: Abscissae) -> Floats:
        if is_broadcast(at.x) and self.basis is None and (at.centre == at.centre[0]).all():
            common = self._design(Abscissae(at.x[:1], at.sizes[:1], at.centre[:1]))
            return np.broadcast_to(common, (len(at.x), *common.shape[1:]))
        return self._design(at)

    def _design(self, at: Abscissae) -> Floats:
        design = np.ones((len(at.x), len(self.names), at.x.shape[-1]))
        first = int(self.intercept)
        if first < len(self.names):
            np.subtract(self.terms(at), at.centre[:, first:, None], out=design[:, first:])
        return design

    def has_centre(self, free: Sequence[int]) -> bool:
        """Whether the parameters that are free can make up for a move of the origin."""
        return self.intercept and 0 in free and len(self.names) > 1

    def centre(self, at: Abscissae, free: Sequence[int]) -> Floats:
        centre = np.zeros((len(at.x), len(self.names)))
        if self.has_centre(free):
            terms = self.terms(at)
            mean = np.einsum("pkn,pn->pk", terms, at.used / at.sizes[:, None])
            # Unlike the mean, the value nearest to it subtracts exactly from its like.
            nearest = pick(terms, np.abs(terms - mean[..., None]).argmin(axis=-1))
            centre[:, int(self.kind == CENTRED) :] = nearest
        return centre

    def to_params(
        self, centre: Floats | None, values: Floats, remainders: Floats | None = None
    ) -> Floats:
        params, centres = np.array(values, order="C"), np.empty(values[:, 0].shape)
        centres[:] = centre
        lows = np.zeros(centres.shape) if remainders is None else np.array(remainders, order="C")
        convert(self.kind, centres, lows, params)
        return params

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
        if self.has_constant_slopes:
            return coefficients[:, self.intercept + predictor, None]
        return super().slope(at, coefficients, predictor)

    def unlinked(self) -> Self:
        return replace(self, link=None)

    def link_slope(self, at: Abscissae, coefficients: Floats) -> Floats:
        if self.link is None:
            return super().link_slope(at, coefficients)
        total = linear_combination(self.design(at), coefficients)
        return LINKS[self.link].slope(total) * _trials(at)

    def confirmed_at(self, at: Abscissae, coefficients: Floats) -> Self:
        if self.basis is None:
            return self
        none = coefficients[:, :0]
        return replace(self, basis=tuple(term.confirmed_at(at, none) for term in self.basis))

    def forgiving(self) -> Self:
        basis = self.basis and tuple(replace(term, forgiving=True) for term in self.basis)
        return replace(self, basis=basis)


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

    def term(self, j: int, x: Any) -> Any:
        return np.polynomial.Legendre.basis(j)(x[0])


@dataclass(frozen=True)
class Powers(Linear):
    """A polynomial, whose coefficients multiply powers of the distance from the centre."""

    kind = POWERS

    @property
    def title(self) -> str:
        return f"Polynomial fit of degree {len(self.names) - 1}"

    def term(self, j: int, x: Any) -> Any:
        return x[0] ** j

    def _design(self, at: Abscissae) -> Floats:
        design = np.ones((len(at.x), len(self.names), at.x.shape[-1]))
        distance = at.x[:, 0] - at.centre[:, :1]
        for power in range(1, len(self.names)):
            np.multiply(design[:, power - 1], distance, out=design[:, power])
        return design

    def has_centre(self, free: Sequence[int]) -> bool:
        # Moving the origin mixes each power into the lower ones, so those must all be free.
        return list(free) == list(range(len(free))) and len(free) >= len(self.names) - 1


LINEAR_MODELS = (Linear, Line, Legendre, Powers)


def _trials(at: Abscissae) -> Floats | float:
    return at.trials if isinstance(at, Points) and at.trials is not None else 1.0
