"""Starting values for the ready models, read off the data.

Each function takes x in rising order, y, and the points in use, with a row for each problem.
It returns one or more starts, each with a column for each parameter.
"""

from collections.abc import Callable, Iterable

import numpy as np

from ..kernels.runtime import Bools, Floats
from .stacks import inner, pick


def exponential(x: Floats, y: Floats, used: Bools) -> list[Floats]:
    rates = np.geomspace(0.1, 100, 10)
    trials = ([_span(x) / rate] for rate in (*rates, *-rates[:-2]))
    height, offset, tau = _best_shape(
        lambda tau: np.exp((x[:, :1] - x) / tau), trials, y, used, with_offset=True
    )
    return [np.stack([height * np.exp(x[:, 0] / tau), tau, offset], axis=1)]


def power_law(x: Floats, y: Floats, used: Bools) -> list[Floats]:
    trials = ([np.full(len(x), power)] for power in np.arange(-4.25, 4.5, 0.5))
    amplitude, _, exponent = _best_shape(lambda power: x**power, trials, y, used)
    return [np.stack([amplitude, exponent], axis=1)]


def logistic(x: Floats, y: Floats, used: Bools) -> list[Floats]:
    span = _span(x)
    trials = (
        [x[:, 0] + place * span, share * span]
        for place in np.linspace(0, 1, 9)
        for share in (-0.2, -0.05, 0.05, 0.2)
    )
    amplitude, _, center, width = _best_shape(
        lambda center, width: 1 / (1 + np.exp((center - x) / width)), trials, y, used
    )
    return [np.stack([amplitude, center, width], axis=1)]


def lorentzian(x: Floats, y: Floats, used: Bools) -> list[Floats]:
    return [np.stack(_tallest_peak(x, y, used, lambda u: 1 / (1 + u**2)), axis=1)]


def gaussians(count: int, x: Floats, y: Floats, used: Bools) -> list[Floats]:
    """Peel off the tallest peak in turn; and, for peaks that overlap, share the area evenly."""
    rest, peeled = y, []
    for _ in range(count):
        height, center, width = peak = _tallest_peak(x, rest, used, lambda u: np.exp(-(u**2)))
        rest = rest - height[:, None] * np.exp(-(((x - center[:, None]) / width[:, None]) ** 2))
        peeled.append(peak)
    peaks = np.transpose(peeled, (2, 0, 1))
    peaks = np.take_along_axis(peaks, np.argsort(peaks[..., 1])[..., None], axis=1)
    if count == 1:
        return [peaks[:, 0]]

    sign = np.sign(peeled[0][0])[:, None]
    area = np.maximum(np.cumsum(sign * y * np.diff(x, prepend=x[:, :1]), axis=1), 0)
    shares = (np.arange(2 * count + 1) / (2 * count)).clip(0.05, 0.95)
    marks = np.stack([(area >= share * area[:, -1:]).argmax(axis=1) for share in shares], axis=1)
    places, heights = (np.take_along_axis(values, marks, axis=1) for values in (x, y))
    widths = np.maximum(places[:, 2::2] - places[:, :-2:2], _span(x)[:, None] / 100) / 2
    shared = np.stack([heights[:, 1::2], places[:, 1::2], widths], axis=-1)
    return [peaks.reshape(len(x), -1), shared.reshape(len(x), -1)]


def _tallest_peak(
    x: Floats, y: Floats, used: Bools, shape: Callable[[Floats], Floats]
) -> tuple[Floats, Floats, Floats]:
    smooth = y.copy()
    smooth[:, 1:-1] = (y[:, :-2] + y[:, 1:-1] + y[:, 2:]) / 3
    center = pick(x, np.abs(smooth * used).argmax(axis=1))
    trials = ([share * _span(x)] for share in np.geomspace(0.002, 0.5, 15))
    height, _, width = _best_shape(
        lambda width: shape((x - center[:, None]) / width), trials, y, used
    )
    return height, center, width


def _best_shape(
    shape: Callable[..., Floats],
    trials: Iterable[list[Floats]],
    y: Floats,
    used: Bools,
    with_offset: bool = False,
) -> Floats:
    """The height, offset and arguments of the trial shape that fits each problem best."""
    best, most = np.empty(0), np.full(len(y), -1.0)
    share = with_offset * used / used.sum(axis=1, keepdims=True)
    y_mean = inner(y, share)
    for arguments in trials:
        values = shape(*(argument[:, None] for argument in arguments))
        mean = inner(values, share)
        values = (values - mean[:, None]) * used
        height = inner(values, y) / inner(values, values)
        explained = np.abs(height) * np.sqrt(inner(values, values))
        trial = np.array([height, y_mean - height * mean, *arguments])
        best = np.where(explained > most, trial, best) if best.size else trial
        most = np.fmax(explained, most)
    return best


def _span(x: Floats) -> Floats:
    return x[:, -1] - x[:, 0]
