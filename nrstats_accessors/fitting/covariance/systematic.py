"""The errors that a calibration gives to all the readings at once."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.statistic import Answer, Field
from nrstats_accessors.fitting.covariance.correction import Correction
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.fitting.solvers.objective import Objective
from nrstats_accessors.kernels.runtime import Array


@dataclass(frozen=True)
class Systematic(Correction):
    """How each calibration error moves the coefficients: the linear fit to its shift in y."""

    fields = {
        "systematic_shifts": Field("shifts from the calibration's errors", axes=("source", "param"))
    }

    def correct(self, recipe: Recipe, points: Points, fit: Mapping[str, Array]) -> Answer:
        assert points.shifts is not None
        model, scale = recipe.model, fit["scale"][:, None]
        expected = model.values(points, points.start)
        weights = points.used / recipe.noise.sigma(model, points, points.start, expected)
        if recipe.loss is not None:  # A point that the fit ignores cannot move it.
            z = (points.y - expected) * weights / scale
            weights *= np.sqrt(np.minimum(recipe.loss.weight(z), 1))
        if points.prior is not None:
            weights /= scale
        objective = Objective(model, points, recipe.free, weights)
        position = points.start[:, recipe.free]
        found = objective.derivatives(position, objective.values(position))
        factor = QR.of(found.columns, objective.target, found.errors).svd().cov_factor
        response = factor @ found.columns[..., : weights.shape[1]]
        shifts = np.zeros((*points.shifts.shape[:2], len(model.names)))
        shifts[..., recipe.free] = objective.whiten(points.shifts) @ response.mT @ factor
        return Answer({"systematic_shifts": shifts})
