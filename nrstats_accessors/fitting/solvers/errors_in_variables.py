"""A straight line through points with errors in both coordinates.

χ² is searched over the line's angle, in which it is periodic and may have two minima.
"""

from dataclasses import dataclass

import numpy as np

from nrstats_accessors.fitting.conversion import CalibrationModel
from nrstats_accessors.fitting.estimate import PointsEstimate
from nrstats_accessors.fitting.models.base import Model
from nrstats_accessors.fitting.models.calling import BatchedFunction
from nrstats_accessors.fitting.models.linear import LINEAR_MODELS
from nrstats_accessors.fitting.noise.errors_in_x import ErrorsInX
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import ProblemArrays, norm, pick
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.solvers.root_finding import bracketed_root
from nrstats_accessors.kernels.fitting.errors_in_variables import line_at_angle
from nrstats_accessors.kernels.runtime import Floats, Ints, contiguous

# Even steps, and finer ones beside each axis, where very unequal errors make narrow features.
_NEAR_AXIS = np.outer([-1, 1], np.geomspace(1e-6, 1e-2, 5)).ravel()
_ANGLES = np.sort(
    np.concatenate([(np.arange(48) + 0.5) * np.pi / 48, _NEAR_AXIS, _NEAR_AXIS + np.pi / 2]) % np.pi
)
_TOLERANCE = 2e-15


@dataclass
class _StandardisedPoints(ProblemArrays):
    """Points and their variances, centred and scaled to unit spread in x and in y."""

    x: Floats
    y: Floats
    x_var: Floats
    y_var: Floats
    sizes: Ints

    def at(self, angles: Floats) -> Floats:
        """χ², its derivative, the line's offset and Σw."""
        out = np.empty((4, angles.size))
        line_at_angle(self.x, self.y, self.x_var, self.y_var, self.sizes, contiguous(angles), out)
        return out


def accepts_line(recipe: Recipe) -> bool:
    return (
        isinstance(recipe.noise, ErrorsInX)
        and recipe.model.is_straight_line
        and not recipe.noise.of_counts
        and recipe.asks_only_for(
            model=LINEAR_MODELS,
            noise=[ErrorsInX],
            calibration=[CalibrationModel],
            transform=[BatchedFunction],
            rcond=[float],
        )
    )


def fit_line_by_angle(model: Model, points: Points, rescale: bool) -> PointsEstimate:
    assert points.sigma_x is not None
    x, x_mean, x_std = _standardised(points.x[:, 0], points)
    y, y_mean, y_std = _standardised(points.y, points)
    x_var, y_var = (
        (points.sigma_x[:, 0] / x_std[:, None]) ** 2,
        (points.sigma / y_std[:, None]) ** 2,
    )
    standardised = _StandardisedPoints(
        contiguous(x), contiguous(y), contiguous(x_var), contiguous(y_var), points.sizes.copy()
    )
    scan = np.stack([standardised.at(np.full(len(x), angle))[:2] for angle in _ANGLES], axis=-1)
    best = _lowest_minimum(standardised, *scan)
    chi2, _, _, weight = standardised.at(best)
    rise = chi2 / (points.sizes - 2) if rescale else np.ones(len(x))
    angle_offsets = np.array(
        [_angle_to_limit(standardised, scan[0], best, chi2, rise, side) for side in (-1, 1)]
    )

    # The classic errors are those of the intercept at x = 0. Far from the data they would not
    # make a valid covariance, so they are taken at the nearest x among the data, and carried.
    anchor = np.clip(0, points.x[:, 0].min(axis=1), points.x[:, 0].max(axis=1))

    def line(angle: Floats) -> Floats:
        slope = np.tan(angle) * y_std / x_std
        height = (
            y_mean + y_std * standardised.at(angle)[2] / np.cos(angle) + slope * (anchor - x_mean)
        )
        return np.array([height, slope])

    height, slope = fitted = line(best)
    height_shifts, slope_shifts = np.stack(
        [line(best + turn) - fitted for turn in angle_offsets], axis=-1
    )
    slope_error = norm(angle_offsets.T) / np.sqrt(2) / np.cos(best) ** 2 * y_std / x_std
    tied = slope_error * np.nan_to_num(np.diff(height_shifts) / np.diff(slope_shifts))[:, 0]
    untied = np.maximum(norm(height_shifts / y_std[:, None]) ** 2 / 2 - (tied / y_std) ** 2, 0)
    untied = y_std * np.sqrt(untied + rise / (weight * np.cos(best) ** 2))

    carry = points.centre[:, 1] - anchor
    cov_factor = np.array([[tied + carry * slope_error, slope_error], [untied, np.zeros(len(x))]])
    cov_factor[..., np.isnan(angle_offsets).any(axis=0) & np.isfinite(rise)] = np.inf
    coefficients = np.stack([height + carry * slope, slope], axis=1)
    rank = np.where(np.ptp(points.x[:, 0], axis=1) > 0, 2, 1)
    return PointsEstimate(
        params=model.to_params(points.centre, coefficients[:, None])[:, 0],
        coefficients=coefficients,
        centre=points.centre,
        cov_factor=cov_factor.transpose(2, 0, 1),
        rank=rank,
        null_tolerance=np.zeros(len(x)),
        dof=points.sizes - rank,
        chi2=chi2,
        scale=np.sqrt(rise),
        converged=np.isfinite(chi2),
        expected=model.values(points, coefficients),
        started=np.ones(len(x), np.bool_),
    )


def _standardised(values: Floats, points: Points) -> tuple[Floats, Floats, Floats]:
    mean = np.mean(values, axis=1, where=points.used)
    deviations = (values - mean[:, None]) * points.used
    std = norm(deviations) / np.sqrt(points.sizes)
    std = np.where(np.ptp(values, axis=1) > 0, std, 1)
    return deviations / std[:, None], mean, std


def _lowest_minimum(standardised: _StandardisedPoints, chi2: Floats, slopes: Floats) -> Floats:
    following = np.roll(np.arange(_ANGLES.size), -1)
    ends = np.append(_ANGLES, _ANGLES[0] + np.pi)
    dips = (slopes <= 0) & (slopes[:, following] > 0)
    depths = np.where(dips, np.minimum(chi2, chi2[:, following]), np.inf)
    best, lowest = np.full(len(chi2), np.nan), np.full(len(chi2), np.inf)
    for dip in np.argsort(depths, axis=1).T[: dips.sum(axis=1).max()]:
        angle = bracketed_root(
            lambda which, angles: standardised.take(which).at(angles)[1],
            (ends[dip], ends[dip + 1]),
            (pick(slopes, dip), pick(slopes, following[dip])),
            _TOLERANCE,
        )
        depth = standardised.at(angle)[0]
        best, lowest = np.where(depth < lowest, angle, best), np.fmin(depth, lowest)
    return best


def _angle_to_limit(
    standardised: _StandardisedPoints,
    scan: Floats,
    best: Floats,
    lowest: Floats,
    rise: Floats,
    side: int,
) -> Floats:
    """How far the line turns to one side before χ² has risen so much; NaN if it never does."""

    def excess(chi2: Floats, floor: Floats, wanted: Floats) -> Floats:
        return np.sqrt(np.maximum(chi2 - floor, 0)) - np.sqrt(wanted)

    distances = (side * (_ANGLES - best[:, None])) % np.pi
    beyond = np.where(scan > (lowest + rise)[:, None], distances, np.inf).argmin(axis=1)
    return side * bracketed_root(
        lambda which, turn: excess(
            standardised.take(which).at(best[which] + side * turn)[0], lowest[which], rise[which]
        ),
        (np.zeros(best.size), pick(distances, beyond)),
        (-np.sqrt(rise), excess(pick(scan, beyond), lowest, rise)),
        _TOLERANCE,
    )
