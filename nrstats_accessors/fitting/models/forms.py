"""The forms that a model can take: a sum of known terms, or a function of its parameters.

Solvers work on coefficients. A curve's are its parameters. A linear model's are taken about a
centre among the data, where they are well conditioned, and are converted at the end.
"""

import functools
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nrstats_accessors.fitting.batched import changed, linear_combination, pick
from nrstats_accessors.fitting.models.calling import BatchedFunction
from nrstats_accessors.fitting.models.finite_differences import differentiate, pointwise_slope
from nrstats_accessors.fitting.models.links import LINKS
from nrstats_accessors.fitting.models.tracing import Recording
from nrstats_accessors.fitting.points import Abscissae, Points
from nrstats_accessors.kernels.runtime import Bools, Floats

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

    @property
    def is_along_x(self) -> bool:
        """Whether the points lie along one axis, in the order of the first predictor."""
        return self.predictors == 1

    @property
    def recording(self) -> Recording | None:
        """The operations of a curve that has been suited to its data, if they could be traced."""
        return None

    @property
    def has_gradient(self) -> bool:
        """Whether the derivatives are known without taking differences."""
        return True

    def may_use_whole_x(self) -> bool:
        """Whether the value at one x may depend on the others."""
        return False

    def is_pointwise_at(self, at: Abscissae, sample: Abscissae, coefficients: Floats) -> bool:
        """Whether a sample of the points gets the same values without the others."""
        return True

    @abstractmethod
    def values(self, at: Abscissae, coefficients: Floats) -> Floats:
        """The model, indexed (problem, point)."""

    @abstractmethod
    def gradient(self, at: Abscissae, coefficients: Floats) -> Floats:
        """Its derivatives, indexed (problem, coefficient, point)."""

    def slope(self, at: Abscissae, coefficients: Floats, predictor: int = 0) -> Floats:
        """Its derivative with respect to one predictor."""
        if at.whole is not None and self.may_use_whole_x():
            slope = self.slope(at.at_whole_x(), coefficients, predictor)
            return np.take_along_axis(slope, at.whole.places, 1)

        def values(moved: Floats) -> Floats:
            x = np.array(at.x)
            x[:, predictor] = moved
            return self.values(Abscissae(x, at.sizes, at.centre), coefficients)

        return pointwise_slope(values, at.x[:, predictor])

    def suited_to(self, at: Abscissae, coefficients: Floats) -> Self:
        """The same form, once it knows how its functions can be called on these problems."""
        return self


@dataclass(frozen=True)
class Linear(Form):
    """An optional intercept, then one term for each predictor or each function of a basis.

    With a `link`, their sum is that function of the expected count in one trial.
    """

    intercept: bool = True
    inputs: int = 1
    basis: tuple[BatchedFunction, ...] | None = None
    link: str | None = None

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


@dataclass(frozen=True)
class Curve(Form):
    """A fit of counts that fails is tried again with the `nonnegative` parameters bounded.

    `canonical` chooses among parameters, along their last axis, that give the same curve.
    The `guess` knows nothing of the `unguessed` parameters.
    A `binned` curve is the integral of a density between its two predictors.
    """

    function: BatchedFunction
    label: str
    jacobian: BatchedFunction | None = None
    guess: Guess | None = None
    inputs: int = 1
    defaults: tuple[float, ...] = ()
    nonnegative: tuple[int, ...] = ()
    canonical: Callable[[Floats], Floats] | None = None
    unguessed: tuple[int, ...] = ()
    binned: bool = False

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

    def forgiving(self) -> Self:
        """The same curve, which is NaN wherever its functions raise."""
        jacobian = self.jacobian and replace(self.jacobian, forgiving=True)
        return replace(self, function=replace(self.function, forgiving=True), jacobian=jacobian)

    def unrecorded(self) -> Self:
        return replace(self, function=replace(self.function, per="problem", recording=None))

    def values(self, at: Abscissae, coefficients: Floats) -> Floats:
        return self.function(at, coefficients)

    def gradient(self, at: Abscissae, coefficients: Floats) -> Floats:
        if self.jacobian is not None:
            return self.jacobian(at, coefficients)
        if self.recording is not None:
            return self.recording.gradient(at.x, coefficients)
        return gradient_of(self.function, at, coefficients)

    def suited_to(self, at: Abscissae, coefficients: Floats) -> Self:
        function = self.function.suited_to(at, coefficients)
        jacobian = self.jacobian and self.jacobian.suited_to(at, coefficients)
        return changed(self, function=function, jacobian=jacobian)


def link_of(form: Form) -> str | None:
    return form.link if isinstance(form, Linear) else None


def is_binned(form: Form) -> bool:
    return isinstance(form, Curve) and form.binned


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


def power_of_two(table: Floats) -> Floats:
    """About the size of each row's largest value. Dividing by it rounds nothing."""
    return np.ldexp(0.5, np.frexp(np.abs(table).max(axis=-1))[1])


def _central_value(terms: Floats, at: Abscissae) -> Floats:
    """Each term's value nearest its mean: unlike the mean, it subtracts exactly from its like."""
    mean = np.einsum("pkn,pn->pk", terms, at.used / at.sizes[:, None])
    return pick(terms, np.abs(terms - mean[..., None]).argmin(axis=-1))
