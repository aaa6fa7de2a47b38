"""The one problem that every solver sees: make whitened values match a whitened target.

Known errors, correlations, counts and robust losses all arrive as weights, and priors as rows.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import scipy

from ..kernels.runtime import Bools, Floats
from .differences import Derivatives, differentiate
from .factors import Triangle
from .forms import Curve, Form, Linear
from .points import Points
from .stacks import EPSILON, Stack, combine

_ERROR_MARGIN = 10


@dataclass
class Solution(Stack):
    """The free coefficients at the minimum, with the digits that did not fit in `remainder`.

    A `stalled` search found no way down, although the ground does not look level.
    """

    coefficients: Floats
    remainder: Floats
    chi2: Floats
    converged: Bools
    stalled: Bools
    triangle: Triangle

    @classmethod
    def unsolved(cls, start: Floats) -> "Solution":
        problems, size = start.shape
        chi2, (no, nor) = np.full(problems, np.nan), np.zeros((2, problems), np.bool_)
        return cls(
            start.copy(), np.zeros(start.shape), chi2, no, nor, Triangle.blank(problems, size)
        )


@dataclass
class Objective(Stack):
    """`weights` multiply the residuals, and are zero on padding. They may be a single column."""

    form: Form
    points: Points
    free: tuple[int, ...]
    weights: Floats
    target: Floats = field(init=False)
    bounded: bool = field(init=False)

    def __post_init__(self) -> None:
        self.bounded = bool(np.isfinite([self.points.low, self.points.high]).any())
        self.target = self.whiten(self.points.y)
        if self.points.prior is not None:
            self.target = np.concatenate([self.target, self.points.prior.target], axis=-1)

    @property
    def is_linear(self) -> bool:
        return isinstance(self.form, Linear)

    @property
    def has_gradient(self) -> bool:
        """Whether the derivatives are known without taking differences."""
        return self.is_linear or (isinstance(self.form, Curve) and self.form.jacobian is not None)

    @property
    def limits(self) -> tuple[Floats, Floats] | None:
        if not self.bounded:
            return None
        return self.points.low[:, self.free], self.points.high[:, self.free]

    def holding(self, held: int, every: Floats) -> Self:
        """The same objective with one more coefficient frozen, at its value among `every`."""
        free = tuple(j for j in self.free if j != held)
        return replace(self, points=replace(self.points, start=every), free=free)

    def within_limits(self, coefficients: Floats) -> Floats:
        limits = self.limits
        return coefficients if limits is None else np.clip(coefficients, *limits)

    def expand(self, coefficients: Floats) -> Floats:
        """Put the frozen coefficients among the free ones."""
        if len(self.free) == len(self.form.names):
            return coefficients
        every = np.array(self.points.start)
        every[:, self.free] = coefficients
        return every

    def whiten(self, values: Floats) -> Floats:
        """Turn values at the points, or columns of them, into independent unit errors."""
        values = values * (self.weights if values.ndim == 2 else self.weights[:, None])
        if self.points.correlation is None:
            return values
        columns = values.reshape(-1, values.shape[-1]).T
        factor = self.points.correlation.factor
        solved = scipy.linalg.solve_triangular(factor, columns, lower=True, check_finite=False)
        return solved.T.reshape(values.shape)

    def values(self, coefficients: Floats) -> Floats:
        every = self.expand(coefficients)
        values = self._at_points(every)
        if self.points.prior is None:
            return values
        return np.concatenate([values, combine(self.points.prior.columns, every)], axis=-1)

    def derivatives(
        self,
        coefficients: Floats,
        values: Floats,
        steps: Floats | None = None,
        straight: Bools | None = None,
    ) -> Derivatives:
        if not self.has_gradient:
            found = differentiate(
                lambda which, moved: self.take(which).values(moved),
                coefficients,
                values,
                steps,
                self.limits,
                straight,
            )
            found.errors = np.fmin(_ERROR_MARGIN * found.errors, 0.5)
            return found
        columns = self.whiten(self.form.gradient(self.points, self.expand(coefficients)))
        if self.points.prior is not None:
            columns = np.concatenate([columns, self.points.prior.columns], axis=-1)
        if len(self.free) < len(self.form.names):
            columns = columns[:, self.free]
        errors = np.ones(coefficients.shape) * _ERROR_MARGIN * EPSILON * self.points.rows[:, None]
        return Derivatives(columns, errors, errors, np.zeros(errors.shape, np.bool_))

    def _at_points(self, every: Floats) -> Floats:
        return self.whiten(self.form.values(self.points, every))


@dataclass
class TiltingObjective(Objective):
    """A line with errors in both coordinates, whose weights follow its slope as it moves.

    `weights` belong to the spread `settled`. Holding them there would flatten the line.
    """

    settled: Floats

    @property
    def is_linear(self) -> bool:
        return False

    def _at_points(self, every: Floats) -> Floats:
        points = self.points
        assert points.sigma_x is not None
        spread = np.hypot(points.sigma, every[:, 1:] * points.sigma_x)
        residuals = points.y - self.form.values(points, every)
        return self.whiten(points.y - residuals * self.settled / spread)
