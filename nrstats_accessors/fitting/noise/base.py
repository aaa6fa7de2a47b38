"""What every kind of noise gives: its variance, its likelihood, and draws from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np

from nrstats_accessors.engine.checks import check_sigma
from nrstats_accessors.engine.runs import Columns
from nrstats_accessors.fitting.causes import Troubles
from nrstats_accessors.fitting.estimate import PointsEstimate
from nrstats_accessors.fitting.models.base import Model
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.solvers.objective import Objective
from nrstats_accessors.kernels.runtime import Bools, Floats

# The errors are stated in full; stated, but to be rescaled; given as weights; or not given.
Scale = Literal["absolute", "rescaled", "relative", "unknown"]
UnitNoise = Callable[[], Floats]  # Draws each point's error, in its stated standard deviations.


@dataclass(frozen=True)
class Noise:
    """Each method is that of independent normal errors of ``points.sigma``, until overridden."""

    scale: Scale = "absolute"

    follows_fit: ClassVar[bool] = False  # Whether the variance depends on the fit.
    # Whether far more scatter than it states is usual, and no sign of a mistake in the errors.
    may_be_overdispersed: ClassVar[bool] = False

    @property
    def distribution(self) -> str:
        return "gaussian"

    @property
    def needs_reweighting(self) -> bool:
        """Whether the variance follows the fit in a way that its `objective` does not take in."""
        return False

    @property
    def refusals(self) -> Mapping[str, str]:
        """What a fit cannot do afterwards, and why."""
        return {}

    @property
    def is_stated(self) -> bool:
        return self.scale != "unknown"

    @property
    def claims_scale(self) -> bool:
        """Whether the call says how large the errors are, even if it lets them be rescaled."""
        return self.scale in ("absolute", "rescaled")

    @property
    def estimates_scale(self) -> bool:
        """Whether the size of the errors is read from the scatter."""
        return self.scale != "absolute"

    @property
    def of_counts(self) -> bool:
        return self.distribution != "gaussian"

    def check(self, columns: Columns) -> None:
        """Refuse values that no fit could use."""
        if "sigma" in columns:
            check_sigma(columns["sigma"])

    def complete(self, points: Points, tables: Mapping[str, Floats]) -> None:
        """Give the points whatever else this noise needs of the data."""

    def suited_to(self, model: Model, points: Points, coefficients: Floats) -> Self:
        """The same noise, once it has seen the model near its best fit."""
        return self

    def first_sigma(self, points: Points) -> Floats:
        """Standard deviations for the first pass, when there is no fit yet to take them from."""
        return points.sigma

    def y_sigma(self, points: Points, expected: Floats) -> Floats:
        """The standard deviation of each reading, if the model is right, before any rescaling."""
        return points.sigma

    def sigma(self, model: Model, points: Points, every: Floats, expected: Floats) -> Floats:
        """The same for each residual, given all the coefficients and the model's values."""
        return self.y_sigma(points, expected)

    def least_squares(
        self, model: Model, points: Points, free: tuple[int, ...], sigma: Floats, weights: Floats
    ) -> Objective:
        """χ² with these standard deviations, and with further weights on the residuals."""
        return Objective.of(model, points, free, sigma, weights)

    def objective(
        self, model: Model, points: Points, free: tuple[int, ...], sigma: Floats, weights: Floats
    ) -> Objective:
        """What a fit minimises, and what a profile follows."""
        return self.least_squares(model, points, free, sigma, weights)

    def likelihood(self, points: Points, expected: Floats, sigma: Floats) -> tuple[Floats, Floats]:
        """Residuals whose squares add up to the deviance, and each point's best log-likelihood."""
        return (points.y - expected) / sigma, -np.log(np.sqrt(2 * np.pi) * np.abs(sigma))

    def draw_y(
        self, rng: np.random.Generator, points: Points, truth: Floats, unit_noise: UnitNoise
    ) -> Floats:
        return truth + self.y_sigma(points, truth) * unit_noise()

    def draw_x(self, points: Points, unit_noise: UnitNoise) -> Points:
        return points

    def troubles(
        self, model: Model, points: Points, free: tuple[int, ...], fit: PointsEstimate
    ) -> Troubles:
        """The causes of failure or doubt that belong to this noise."""
        return {}

    def gives_outliers_leverage(self, model: Model, points: Points, fit: PointsEstimate) -> Bools:
        """Whether an outlier in y acts as one far out in x, which no loss resists."""
        return np.zeros(len(points), np.bool_)
