"""Normal errors whose size follows the model's value."""

from dataclasses import dataclass

import numpy as np

from nrstats_accessors.fitting.causes import BAD_SIGMA, Troubles
from nrstats_accessors.fitting.estimate import PointsEstimate
from nrstats_accessors.fitting.models.base import Model
from nrstats_accessors.fitting.models.calling import BatchedFunction
from nrstats_accessors.fitting.noise.base import Noise
from nrstats_accessors.fitting.points import Abscissae, Points
from nrstats_accessors.fitting.problem_arrays import any_along_last
from nrstats_accessors.kernels.runtime import Floats


@dataclass(frozen=True, kw_only=True)
class FollowsModel(Noise):
    """σ is the user's `function` of the expected value. It is held within each pass of the fit."""

    function: BatchedFunction

    follows_fit = needs_reweighting = True
    refusals = {
        "compare": (
            "Each fit has weights of its own, so their χ² cannot be compared. Compare their aic, "
            "or fit both with the same errors: sigma= the function of the full fit's fitted values."
        )
    }

    def y_sigma(self, points: Points, expected: Floats) -> Floats:
        """NaN where the function is not positive."""
        at, no_params = Abscissae(expected[:, None], points.sizes, points.centre), expected[:, :0]
        sigma = self.function.confirmed_at(at, no_params)(at, no_params)
        return np.where((sigma > 0) & (sigma < np.inf), sigma, np.nan)

    def first_sigma(self, points: Points) -> Floats:
        """At the readings, which noise may have taken beyond the function's range."""
        sigma = self.y_sigma(points, points.y)
        largest = np.nan_to_num(np.fmax.reduce(sigma, axis=1, keepdims=True), nan=1)
        return np.where(np.isnan(sigma), largest, sigma)

    def sigma(self, model: Model, points: Points, every: Floats, expected: Floats) -> Floats:
        """An early pass may leave the function's range, and the reading's own σ then stands in."""
        sigma = self.y_sigma(points, expected)
        lost = np.isnan(sigma) & ~np.isnan(expected + points.y)
        return np.where(lost, self.first_sigma(points), sigma) if lost.any() else sigma

    def troubles(
        self, model: Model, points: Points, free: tuple[int, ...], fit: PointsEstimate
    ) -> Troubles:
        lost = np.isnan(self.y_sigma(points, fit.expected)) & np.isfinite(fit.expected)
        return {BAD_SIGMA: any_along_last(lost)}
