"""Converting the readings before they are fitted, by a calibration or a transform."""

from dataclasses import dataclass

import numpy as np

from nrstats_accessors.fitting.models.base import Model
from nrstats_accessors.fitting.models.calling import BatchedFunction
from nrstats_accessors.fitting.models.finite_differences import pointwise_slope
from nrstats_accessors.fitting.points import Abscissae, Points
from nrstats_accessors.kernels.runtime import Floats


@dataclass(frozen=True)
class CalibrationModel:
    """A calibration: a model of y given the raw reading, and a factor of its covariance."""

    model: Model
    coefficients: Floats
    centre: Floats
    cov_factor: Floats


def calibrate(points: Points, calibration: CalibrationModel, has_sigma: bool) -> None:
    raw = Abscissae(points.y[:, None], points.sizes, np.tile(calibration.centre, (len(points), 1)))
    coefficients = np.tile(calibration.coefficients, (len(points), 1))
    model = calibration.model.confirmed_at(raw, coefficients)
    points.shifts = calibration.cov_factor @ model.gradient(raw, coefficients)
    if has_sigma:
        points.sigma = points.sigma * model.slope(raw, coefficients)
    points.y = model.values(raw, coefficients)


def transform(points: Points, function: BatchedFunction, has_sigma: bool) -> None:
    def at(y: Floats) -> Abscissae:
        return Abscissae(y[:, None], points.sizes, points.centre)

    no_params = points.start[:, :0]
    function = function.confirmed_at(at(points.y), no_params)
    if has_sigma or points.shifts is not None:
        slope = pointwise_slope(lambda y: function(at(y), no_params), points.y)
        if has_sigma:
            points.sigma = points.sigma * slope
        if points.shifts is not None:
            points.shifts = points.shifts * slope[:, None]
    points.y = function(at(points.y), no_params)
