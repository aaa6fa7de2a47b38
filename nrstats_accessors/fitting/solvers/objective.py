"""The one problem that every solver sees: make whitened values match a whitened target.

Known errors, correlations, counts and robust losses all arrive as weights, and priors as rows.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from nrstats_accessors.fitting.models.base import Model
from nrstats_accessors.fitting.models.finite_differences import Derivatives, differentiate
from nrstats_accessors.fitting.models.linear import Linear
from nrstats_accessors.fitting.models.tape import ResidualFunction
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import (
    ProblemArrays,
    changed,
    inner,
    linear_combination,
)
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.kernels.runtime import EPSILON, Bools, Floats, Ints

_ERROR_MARGIN = 10
_MOST_POINTS_SEARCHED = 600


@dataclass
class Solution(ProblemArrays):
    """The free coefficients at the minimum, with the digits that did not fit in `remainder`.

    `chi2` is NaN where the model was not finite at its start.
    """

    coefficients: Floats
    remainder: Floats
    chi2: Floats
    converged: Bools
    qr: QR

    @classmethod
    def unsolved(cls, start: Floats) -> "Solution":
        problems, size = start.shape
        chi2, no = np.full(problems, np.nan), np.zeros(problems, np.bool_)
        return cls(start.copy(), np.zeros(start.shape), chi2, no, QR.blank(problems, size))


def _difference(expected: Any, y: Any, trials: Any) -> Any:
    return y - expected


@dataclass
class Objective(ProblemArrays):
    """`weights` multiply the residuals, and are zero on padding. They may be a single column."""

    model: Model
    points: Points
    free: tuple[int, ...]
    weights: Floats
    target: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.target = self.whiten(self.points.y)
        if self.points.prior is not None:
            self.target = np.concatenate([self.target, self.points.prior.target], axis=-1)

    @classmethod
    def of(
        cls, model: Model, points: Points, free: tuple[int, ...], sigma: Floats, weights: Floats
    ) -> Self:
        """χ² with these standard deviations, and with further weights on the residuals."""
        # Where all of a problem's points have one sigma, one column of weights will do.
        weights = weights / (sigma[:, :1] if sigma.strides[1] == 0 else sigma)
        if np.count_nonzero(points.sizes < points.y.shape[1]):
            weights = weights * points.used
        return cls(model, points, free, weights)

    @property
    def is_linear(self) -> bool:
        return isinstance(self.model, Linear) and self.model.link is None

    @property
    def has_gradient(self) -> bool:
        """Whether the derivatives are known without taking differences."""
        return self.model.has_gradient

    @property
    def unweighted(self) -> ResidualFunction:
        """The residuals as a plain NumPy function, which a tape can follow."""
        return _difference

    @property
    def runs_on_tape(self) -> bool:
        plain = self.points.prior is None and self.points.correlation is None
        return plain and self.model.recording is not None

    @property
    def limits(self) -> tuple[Floats, Floats]:
        return self.among_free(self.points.low), self.among_free(self.points.high)

    def with_free(self, free: tuple[int, ...], every: Floats) -> Self:
        """The same objective with the other coefficients frozen, at their values among `every`."""
        if free == self.free and len(free) == every.shape[1]:
            return self
        return changed(self, points=changed(self.points, start=every), free=free)

    def forgiving(self) -> Self:
        """The same objective for points of our own choosing, at which a model may well raise."""
        return changed(self, model=self.model.forgiving())

    def thinned(self) -> Self:
        """An irregular sample of many points, which aliases no period, if the model allows it."""
        points, count = self.points, _MOST_POINTS_SEARCHED
        if points.sizes.min() <= count or points.correlation is not None:
            return self
        jitter = np.random.default_rng(0).random(count)
        rows = ((np.arange(count) + jitter) / count * points.sizes[:, None]).astype(np.int64)
        sample = points.at_rows(rows)
        if not self.model.is_pointwise_at(points, sample, points.start):
            return self
        weights = np.take_along_axis(np.broadcast_to(self.weights, points.y.shape), rows, axis=1)
        weights = weights * np.sqrt(points.sizes / count)[:, None]
        return replace(self, points=replace(sample, whole=None), weights=weights)

    def within_limits(self, coefficients: Floats) -> Floats:
        return np.clip(coefficients, *self.limits)

    def among_free(self, every: Floats) -> Floats:
        return every if len(self.free) == every.shape[1] else every[:, self.free]

    def expand(self, coefficients: Floats, owners: Ints | None = None) -> Floats:
        """Put the frozen coefficients among the free ones, which are these problems' or all's."""
        if len(self.free) == len(self.model.names):
            return coefficients
        every = np.array(self.points.start) if owners is None else self.points.start[owners]
        every[:, self.free] = coefficients
        return every

    def whiten(self, values: Floats) -> Floats:
        """Turn values at the points, or columns of them, into independent unit errors."""
        values = values * (self.weights if values.ndim == 2 else self.weights[:, None])
        correlation = self.points.correlation
        return values if correlation is None else correlation.decorrelate(values)

    def values(self, coefficients: Floats) -> Floats:
        every = self.expand(coefficients)
        values = self._at_points(every)
        if self.points.prior is None:
            return values
        return np.concatenate(
            [values, linear_combination(self.points.prior.columns, every)], axis=-1
        )

    def chi2_of(self, every: Floats, expected: Floats) -> Floats:
        """χ² from the model's own values, with any priors' share."""
        prior, residuals = self.points.prior, self.whiten(self.points.y - expected)
        if prior is None:
            return inner(residuals, residuals)
        missed = prior.target - linear_combination(prior.columns, every)
        return inner(residuals, residuals) + inner(missed, missed)

    def derivatives(
        self,
        coefficients: Floats,
        values: Floats,
        steps: Floats | None = None,
    ) -> Derivatives:
        if not self.has_gradient:
            found = differentiate(
                lambda which, moved: self.take(which).values(moved),
                coefficients,
                values,
                steps,
                self.limits,
            )
            found.errors = np.fmin(_ERROR_MARGIN * found.errors, 0.01)
            return found
        columns = self.whiten(self._gradient(self.expand(coefficients)))
        if self.points.prior is not None:
            columns = np.concatenate([columns, self.points.prior.columns], axis=-1)
        if len(self.free) < len(self.model.names):
            columns = columns[:, self.free]
        errors = np.ones(coefficients.shape) * _ERROR_MARGIN * EPSILON * self.points.rows[:, None]
        return Derivatives(columns, errors, errors)

    def _at_points(self, every: Floats) -> Floats:
        return self.whiten(self.model.values(self.points, every))

    def _gradient(self, every: Floats) -> Floats:
        return self.model.gradient(self.points, every)
