"""What every model gives: its values, and their derivatives.

Solvers work on coefficients. A curve's are its parameters. A linear model's are taken about a
centre among the data, where they are well conditioned, and are converted at the end.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from nrstats_accessors.fitting.models.finite_differences import pointwise_slope
from nrstats_accessors.fitting.models.tracing import Recording
from nrstats_accessors.fitting.points import Abscissae
from nrstats_accessors.kernels.runtime import Floats


@dataclass(frozen=True)
class Model(ABC):
    """With a `link`, a linear model's terms add up to that function of the mean of one trial.

    A `binned` curve is the integral of a density between its two predictors. A fit of counts that
    fails is tried again with the `nonnegative` parameters bounded.
    """

    names: tuple[str, ...]
    link: str | None = field(default=None, kw_only=True)
    binned: bool = field(default=False, kw_only=True)
    nonnegative: tuple[int, ...] = field(default=(), kw_only=True)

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
    def is_straight_line(self) -> bool:
        """Whether the coefficients are a height and a slope."""
        return False

    @property
    def has_constant_slopes(self) -> bool:
        """Whether it is straight in every predictor by its very form."""
        return False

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

    def link_slope(self, at: Abscissae, coefficients: Floats) -> Floats:
        """The derivative of the expected count with respect to the sum of the terms."""
        return np.ones((len(at.x), 1))

    def conversion(self, centre: Floats) -> Floats:
        """The matrices that turn coefficients into parameters."""
        identities = np.tile(np.eye(len(self.names)), (len(centre), 1, 1))
        return self.to_params(centre, identities).mT

    def to_params(
        self, centre: Floats | None, values: Floats, remainders: Floats | None = None
    ) -> Floats:
        """Convert rows of coefficients, which are indexed (problem, row, coefficient)."""
        return values

    def suited_to(self, at: Abscissae, coefficients: Floats) -> Self:
        """The same model, to be run in its fastest way. Its answers must be confirmed."""
        return self.confirmed_at(at, coefficients)

    def confirmed_at(self, at: Abscissae, coefficients: Floats) -> Self:
        """The same model, to be run in the fastest way that gives its own values here."""
        return self

    def without_shortcuts(self, at: Abscissae, coefficients: Floats) -> Self:
        """The same model, to be called on one problem at a time."""
        return self

    def forgiving(self) -> Self:
        """The same model, which is NaN wherever its functions raise."""
        return self
