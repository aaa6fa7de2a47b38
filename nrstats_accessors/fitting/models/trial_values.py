"""Values that a parameter of an unknown model may plausibly take, read off the data."""

from dataclasses import dataclass

import numpy as np

from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import pick
from nrstats_accessors.kernels.runtime import Floats

_MOST_POINTS = 2**14
_MOST_PREDICTORS = 3
_WIDTHS = np.geomspace(0.005, 3, 10)  # As shares of the range of x.
_NUMBERS = np.array([0.1, 0.5, 1, 2, 3, 5, 10, -0.5, -1, -2, -5])


@dataclass(frozen=True)
class TrialValues:
    """`values` are indexed (problem, trial). `chances` says how often each deserves a try."""

    values: Floats
    chances: Floats


def trial_values(points: Points) -> TrialValues:
    """Positions, lengths, rates and frequencies along x, the sizes of y, and plain numbers."""
    height = np.abs(points.y).max(axis=1, keepdims=True)
    families = [
        (2.0, np.broadcast_to(_NUMBERS, (len(points), _NUMBERS.size))),
        (0.5, np.hstack([height * [1, 0.3, 0.03, -1], np.log(height), 1 / height])),
    ]
    for k in range(min(points.x.shape[1], _MOST_PREDICTORS)):
        x, y = _in_order(points, k)
        span, reach = x[:, -1:] - x[:, :1], np.abs(x).max(axis=1, keepdims=True)
        lengths, coarse = span * _WIDTHS, np.hstack([span * _WIDTHS[3::2], reach])
        frequencies = main_frequencies(x, y)
        waves = np.hstack([2 * np.pi * frequencies, frequencies])
        families += [
            (1.5, x[:, :1] + span * (np.arange(12) + 0.5) / 12),
            (1.0, _landmarks(x, y)),
            (2.0, lengths),
            (2.0, 1 / lengths),
            (1.0, np.hstack([-1 / lengths[:, 2::2], -1 / reach, 1 / reach])),
            (0.5, np.hstack([-coarse, reach, 10 * reach])),
            (1.0, np.hstack([coarse**2, coarse**-2.0])),
            (1.5, np.hstack([waves, 1 / waves])),
            (0.3, np.hstack([height / reach, reach / height])),
        ]
    values = np.hstack([values for _, values in families])
    chances = np.concatenate([np.full(v.shape[1], share / v.shape[1]) for share, v in families])
    return TrialValues(np.where(np.isfinite(values), values, 1), chances / chances.sum())


def _in_order(points: Points, predictor: int) -> tuple[Floats, Floats]:
    stride = -(-points.y.shape[1] // _MOST_POINTS)
    x, y = points.x[:, predictor, ::stride], points.y[:, ::stride]
    order = np.argsort(x, axis=1, kind="stable")
    return np.take_along_axis(x, order, axis=1), np.take_along_axis(y, order, axis=1)


def _landmarks(x: Floats, y: Floats) -> Floats:
    """Where y is highest and lowest, also about its chord, and where it changes its level."""
    smooth = three_point_mean(y)
    level = smooth - (smooth[:, -1:] - smooth[:, :1]) * (x - x[:, :1]) / (x[:, -1:] - x[:, :1])
    step = np.abs(np.cumsum(y - y.mean(axis=1, keepdims=True), axis=1))
    marks = (smooth, -smooth, level, -level, step)
    return np.stack([pick(x, mark.argmax(axis=1)) for mark in marks], axis=1)


def three_point_mean(y: Floats) -> Floats:
    smooth = y.copy()
    smooth[:, 1:-1] = (y[:, :-2] + y[:, 1:-1] + y[:, 2:]) / 3
    return smooth


def main_frequencies(x: Floats, y: Floats) -> Floats:
    """The two highest peaks in the periodogram of what a straight line leaves of y."""
    share = np.nan_to_num((x - x[:, :1]) / (x[:, -1:] - x[:, :1]))
    about, rest = (v - v.mean(axis=1, keepdims=True) for v in (share, y))
    rest = rest - about * np.nan_to_num((about * rest).sum(1) / (about**2).sum(1))[:, None]
    # Each point goes to the nearest node of a finer grid, which serves for uneven x as well.
    count, size = x.shape
    nodes = 4 * max(size - 1, 2)
    places = np.rint(share * nodes).astype(np.int64) + np.arange(count)[:, None] * (nodes + 1)
    grid = np.bincount(places.ravel(), rest.ravel(), count * (nodes + 1)).reshape(count, -1)
    power = np.abs(np.fft.rfft(grid, 4 * nodes)[:, : nodes // 2 + 1])
    # Repeated x do not raise the highest frequency that can be told from its aliases.
    power[np.arange(power.shape[1]) > 2 * np.count_nonzero(np.diff(x), axis=1)[:, None]] = 0
    peaks = np.where((power[:, 1:-1] >= power[:, :-2]) & (power[:, 1:-1] > power[:, 2:]), 1, 0)
    highest = np.argsort(-peaks * power[:, 1:-1], axis=1, kind="stable")[:, :2] + 1
    return highest / 4 / (x[:, -1:] - x[:, :1])
