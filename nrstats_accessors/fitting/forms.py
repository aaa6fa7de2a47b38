"""The forms that a model can take: a sum of known terms, or a function of its parameters.

Solvers work on coefficients. A curve's are its parameters. A linear model's are taken about a
centre among the data, where they are well conditioned, and are converted at the end.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..kernels.runtime import Bools, Floats
from .calling import Caller
from .differences import differentiate, pointwise_slope
from .points import Places
from .stacks import combine, pick

# Gives a few likely starts, each indexed (problem, parameter), from x, y and the points in use.
Guess = Callable[[Floats, Floats, Bools], Sequence[Floats]]


@dataclass(frozen=True)
class Form(ABC):
    names: tuple[str, ...]

    @property
    @abstractmethod
    def title(self) -> str: ...

    @property
    def predictors(self) -> int:
        return 1

    @abstractmethod
    def values(self, at: Places, coefficients: Floats) -> Floats:
        """The model, indexed (problem, point)."""

    @abstractmethod
    def gradient(self, at: Places, coefficients: Floats) -> Floats:
        """Its derivatives, indexed (problem, coefficient, point)."""

    def slope(self, at: Places, coefficients: Floats) -> Floats:
        """Its derivative with respect to x."""
        return pointwise_slope(
            lambda x: self.values(Places(x[:, None], at.sizes, at.centre), coefficients), at.x[:, 0]
        )

    def suited_to(self, at: Places, coefficients: Floats) -> Self:
        """The same form, once it knows how its functions can be called on these problems."""
        return self


@dataclass(frozen=True)
class Linear(Form):
    """An optional intercept, then one term for each predictor or each function of a basis."""

    intercept: bool = True
    inputs: int = 1
    basis: tuple[Caller, ...] | None = None

    @property
    def title(self) -> str:
        return "Linear fit"

    @property
    def predictors(self) -> int:
        return self.inputs

    def terms(self, at: Places) -> Floats:
        if self.basis is None:
            return at.x
        return np.stack([term(at, np.empty((len(at.x), 0))) for term in self.basis], axis=1)

    def design(self, at: Places) -> Floats:
        design = np.ones((len(at.x), len(self.names), at.x.shape[-1]))
        first = int(self.intercept)
        if first < len(self.names):
            np.subtract(self.terms(at), at.centre[:, first:, None], out=design[:, first:])
        return design

    def centre(self, at: Places, free: Sequence[int]) -> Floats:
        centre = np.zeros((len(at.x), len(self.names)))
        if self.intercept and 0 in free and len(self.names) > 1:
            centre[:, 1:] = _central_value(self.terms(at), at)
        return centre

    def conversion(self, centre: Floats) -> Floats:
        """The matrices that turn coefficients into parameters."""
        matrices = np.tile(np.eye(len(self.names)), (len(centre), 1, 1))
        matrices[:, 0] -= centre
        return matrices

    def values(self, at: Places, coefficients: Floats) -> Floats:
        return combine(self.design(at), coefficients)

    def gradient(self, at: Places, coefficients: Floats) -> Floats:
        return self.design(at)

    def suited_to(self, at: Places, coefficients: Floats) -> Self:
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

    def slope(self, at: Places, coefficients: Floats) -> Floats:
        return coefficients[:, 1:]


@dataclass(frozen=True)
class Legendre(Linear):
    @property
    def title(self) -> str:
        return f"Legendre fit of degree {len(self.names) - 1}"

    def terms(self, at: Places) -> Floats:
        table = np.polynomial.legendre.legvander(at.x[:, 0], len(self.names) - 1)
        return np.asarray(table.mT[:, 1:], np.float64)


@dataclass(frozen=True)
class Powers(Linear):
    """A polynomial, whose coefficients multiply powers of the distance from the centre."""

    @property
    def title(self) -> str:
        return f"Polynomial fit of degree {len(self.names) - 1}"

    def design(self, at: Places) -> Floats:
        design = np.ones((len(at.x), len(self.names), at.x.shape[-1]))
        distance = at.x[:, 0] - at.centre[:, :1]
        for power in range(1, len(self.names)):
            np.multiply(design[:, power - 1], distance, out=design[:, power])
        return design

    def centre(self, at: Places, free: Sequence[int]) -> Floats:
        centre = np.zeros((len(at.x), len(self.names)))
        # Moving the origin mixes each power into the lower ones, so those must all be free.
        if list(free) == list(range(len(free))) and len(free) >= len(self.names) - 1:
            centre[:] = _central_value(at.x, at)
        return centre

    def conversion(self, centre: Floats) -> Floats:
        powers = np.arange(len(self.names))
        binomials = np.array([[math.comb(k, j) for k in powers] for j in powers], np.float64)
        return binomials * (-centre[:, :1, None]) ** np.maximum(powers - powers[:, None], 0)


@dataclass(frozen=True)
class Curve(Form):
    function: Caller
    label: str
    jacobian: Caller | None = None
    guess: Guess | None = None
    inputs: int = 1
    defaults: tuple[float, ...] = ()

    @property
    def title(self) -> str:
        return f"Fit of {self.label}"

    @property
    def predictors(self) -> int:
        return self.inputs

    def values(self, at: Places, coefficients: Floats) -> Floats:
        return self.function(at, coefficients)

    def gradient(self, at: Places, coefficients: Floats) -> Floats:
        if self.jacobian is not None:
            return self.jacobian(at, coefficients)
        return gradient_of(self.function, at, coefficients)

    def suited_to(self, at: Places, coefficients: Floats) -> Self:
        function = self.function.suited_to(at, coefficients)
        jacobian = self.jacobian and self.jacobian.suited_to(at, coefficients)
        return replace(self, function=function, jacobian=jacobian)


def gradient_of(function: Caller, at: Places, params: Floats) -> Floats:
    """A function's derivatives by differences, indexed (problem, parameter, point)."""
    values = function(at, params)
    # One point where the function is undefined must not spoil the steps for the rest.
    defined = np.isfinite(values)
    unit = power_of_two(np.where(defined, values, 0))[:, None]

    def evaluate(which: Bools, moved: Floats) -> Floats:
        return np.where(defined[which], function(at.take(which), moved) / unit[which], 0)

    columns = differentiate(evaluate, params, np.where(defined, values / unit, 0)).columns
    return columns * np.where(defined, unit, np.nan)[:, None]


def power_of_two(table: Floats) -> Floats:
    """About the size of each row's largest value. Dividing by it rounds nothing."""
    return np.ldexp(0.5, np.frexp(np.abs(table).max(axis=-1))[1])


def _central_value(terms: Floats, at: Places) -> Floats:
    """Each term's value nearest its mean: unlike the mean, it subtracts exactly from its like."""
    mean = np.einsum("pkn,pn->pk", terms, at.used / at.sizes[:, None])
    return pick(terms, np.abs(terms - mean[..., None]).argmin(axis=-1))
