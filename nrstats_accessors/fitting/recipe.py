"""A fit's options, and the weights that they imply."""

from dataclasses import dataclass

import numpy as np

from ..kernels.runtime import Floats
from .calling import Caller
from .forms import Form, Line
from .losses import Loss
from .objective import Objective, TiltingObjective
from .points import Points

_LEAST_COUNT = 1e-16


@dataclass(frozen=True)
class Converter:
    """A calibration: a model of y given the raw reading, and the root of its covariance."""

    form: Form
    coefficients: Floats
    centre: Floats
    root: Floats


@dataclass(frozen=True)
class Recipe:
    """What all the problems of a call have in common.

    `has_errors` says that the call states the errors in some way, and `priors` lists the
    parameters that have one. `correlation` is that between all the rows of y.
    """

    form: Form
    fixed: tuple[int, ...] = ()
    priors: tuple[int, ...] = ()
    has_errors: bool = False
    has_x_errors: bool = False
    scale_errors: bool = False
    noise: str = "gaussian"
    correlation: Floats | None = None
    loss: Loss | None = None
    calibration: Converter | None = None
    transform: Caller | None = None
    method: str = "lm"
    rcond: float | None = None

    @property
    def free(self) -> tuple[int, ...]:
        return tuple(j for j in range(len(self.form.names)) if j not in self.fixed)

    @property
    def estimates_scale(self) -> bool:
        """Whether the size of the errors is read from the scatter."""
        return self.scale_errors or not self.has_errors

    @property
    def uses_student(self) -> bool:
        return self.estimates_scale or self.loss is not None

    @property
    def counts(self) -> bool:
        return self.noise != "gaussian"

    @property
    def tilts(self) -> bool:
        """Whether this is a line with errors in both coordinates."""
        return self.has_x_errors and isinstance(self.form, Line)

    @property
    def reweights(self) -> bool:
        return self.counts or self.has_x_errors or self.loss is not None

    def spread(self, points: Points, coefficients: Floats) -> Floats:
        """The standard deviation of each residual, if the model is right, before any rescaling."""
        if self.counts:
            expected = self.form.values(points, coefficients)
            if points.trials is not None:
                expected = expected * (1 - expected / points.trials)
            return np.sqrt(np.maximum(np.abs(expected), _LEAST_COUNT))
        if points.sigma_x is not None:
            return np.hypot(points.sigma, self.form.slope(points, coefficients) * points.sigma_x)
        return points.sigma

    def objective(self, points: Points, spread: Floats, emphasis: Floats) -> Objective:
        """Least squares with these spreads, each residual multiplied by its emphasis."""
        # Where all of a problem's points have one spread, one column of weights will do.
        weights = emphasis / (spread[:, :1] if spread.strides[1] == 0 else spread)
        if points.sizes.min() < points.y.shape[1]:
            weights = weights * points.used
        if self.tilts:
            return TiltingObjective(self.form, points, self.free, weights, spread)
        return Objective(self.form, points, self.free, weights)
