"""A fit's options, and the weights that they imply."""

import functools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nrstats_accessors.fitting.losses import Loss
from nrstats_accessors.fitting.models.base import Model
from nrstats_accessors.fitting.models.calling import BatchedFunction
from nrstats_accessors.fitting.models.linear import Line
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.solvers.objective import EffectiveVarianceObjective, Objective
from nrstats_accessors.kernels.runtime import Floats
from nrstats_accessors.moved import restore_old_names

_LEAST_COUNT = 1e-16


@dataclass(frozen=True)
class CalibrationModel:
    """A calibration: a model of y given the raw reading, and a factor of its covariance."""

    model: Model
    coefficients: Floats
    centre: Floats
    cov_factor: Floats


@dataclass(frozen=True)
class Recipe:
    """What all the problems of a call have in common.

    `has_errors` says that the call states the errors in some way, and `priors` lists the
    parameters that have one. `correlation` is that between all the rows of y. `starts` is
    how many starts to spread, the first included; None searches where the start is left open.
    `weighted` says that sigma stands for relative weights. `sandwich` is "hc3" or "cluster".
    The `shared` parameters have one value for all the problems.
    """

    model: Model
    fixed: tuple[int, ...] = ()
    priors: tuple[int, ...] = ()
    has_errors: bool = False
    has_x_errors: bool = False
    scale_errors: bool = False
    noise: str = "gaussian"
    correlation: Floats | None = None
    loss: Loss | None = None
    calibration: CalibrationModel | None = None
    transform: BatchedFunction | None = None
    method: str = "lm"
    rcond: float | None = None
    starts: int | None = None
    weighted: bool = False
    autocorrelation: str | None = None
    sandwich: str | None = None
    shared: tuple[int, ...] = ()

    @functools.cached_property
    def free(self) -> tuple[int, ...]:
        return tuple(j for j in range(len(self.model.names)) if j not in self.fixed)

    @property
    def own(self) -> tuple[int, ...]:
        """The free parameters that each problem has to itself."""
        return tuple(j for j in self.free if j not in self.shared) if self.shared else self.free

    @property
    def shared_priors(self) -> int:
        """How many priors belong to no one problem."""
        return len({*self.priors} & {*self.shared})

    def with_shared_fixed(self) -> Self:
        return replace(self, fixed=tuple(sorted(self.fixed + self.shared)), shared=())

    @property
    def estimates_scale(self) -> bool:
        """Whether the size of the errors is read from the scatter."""
        return self.scale_errors or not self.has_errors

    @property
    def claims_scale(self) -> bool:
        """Whether the call says how large the errors are, even if it lets them be rescaled."""
        return self.has_errors and not self.weighted

    @property
    def uses_student(self) -> bool:
        return self.estimates_scale or self.loss is not None or self.corrects_errors

    @property
    def corrects_errors(self) -> bool:
        """Whether the errors come from the pattern of the residuals, and not from χ²."""
        return self.autocorrelation is not None or self.sandwich is not None

    @property
    def could_be_autocorrelated(self) -> bool:
        """Whether this is plain least squares, which does not yet allow for autocorrelation."""
        dependent = self.corrects_errors or self.correlation is not None
        return not (dependent or self.reweights or self.priors or self.shared)

    @property
    def converts_y(self) -> bool:
        return self.calibration is not None or self.transform is not None

    @property
    def counts(self) -> bool:
        return self.noise != "gaussian"

    @property
    def has_deviance(self) -> bool:
        """Whether the fit is that of greatest Poisson or binomial likelihood."""
        return self.counts and not self.has_x_errors

    @property
    def is_line_with_x_errors(self) -> bool:
        """Whether this is a line with errors in both coordinates."""
        return self.has_x_errors and isinstance(self.model, Line) and not self.counts

    @property
    def reweights(self) -> bool:
        return self.counts or self.has_x_errors or self.loss is not None

    def residual_sigma(
        self, points: Points, coefficients: Floats, expected: Floats | None = None
    ) -> Floats:
        """The standard deviation of each residual, if the model is right, before any rescaling.

        Any values of the model that are already known spare working them out again.
        """
        sigma = self.y_sigma(points, coefficients, expected)
        for k, sigma_x in enumerate(
            () if points.sigma_x is None else points.sigma_x.swapaxes(0, 1)
        ):
            if k == 0 or np.count_nonzero(sigma_x):
                sigma = np.hypot(sigma, self.model.slope(points, coefficients, k) * sigma_x)
        return sigma

    def y_sigma(
        self, points: Points, coefficients: Floats, expected: Floats | None = None
    ) -> Floats:
        """The same, without the share that errors in x have in it."""
        if not self.counts:
            return points.sigma
        if expected is None:
            expected = self.model.values(points, coefficients)
        if points.trials is not None:
            expected = expected * (1 - expected / points.trials)
        sigma = np.abs(expected)
        return np.sqrt(np.maximum(sigma, _LEAST_COUNT, out=sigma), out=sigma)

    def objective(
        self, points: Points, residual_sigma: Floats, robust_weights: Floats
    ) -> Objective:
        """Least squares with these standard deviations, and any further weights."""
        # Where all of a problem's points have one sigma, one column of weights will do.
        weights = robust_weights / (
            residual_sigma[:, :1] if residual_sigma.strides[1] == 0 else residual_sigma
        )
        if np.count_nonzero(points.sizes < points.y.shape[1]):
            weights = weights * points.used
        if self.is_line_with_x_errors:
            return EffectiveVarianceObjective(
                self.model, points, self.free, weights, residual_sigma
            )
        return Objective(self.model, points, self.free, weights)


restore_old_names(__name__)
