"""Starting values for the ready models, read off the data.

Each function takes x in rising order, y, and the points in use, with a row for each problem.
It returns one or more starts, each with a column for each parameter.
"""

from collections.abc import Callable, Iterable

import numpy as np

from nrstats_accessors.fitting.models.linear import Powers
from nrstats_accessors.fitting.models.trial_values import main_frequencies, three_point_mean
from nrstats_accessors.fitting.problem_arrays import inner, pick, project
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.kernels.runtime import Bools, Floats

_LEAST_PIVOT = 1e-10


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


def hill(x: Floats, y: Floats, used: Bools) -> list[Floats]:
    least = np.where(x > 0, x, np.inf).min(axis=1)
    trials = (
        [least * (x[:, -1] / least) ** place, np.full(len(x), slope)]
        for place in np.linspace(0, 1, 17)
        for slope in (0.5, 1.5, 5.0)
    )
    fall, top, ec50, slope = _best_shape(
        lambda ec50, slope: 1 / (1 + (x / ec50) ** slope), trials, y, used, with_offset=True
    )
    return [np.stack([top + fall, top, ec50, slope], axis=1)]


def polynomial(x: Floats, y: Floats, used: Bools, count: int) -> list[Floats]:
    middle, span = (x[:, :1] + x[:, -1:]) / 2, _span(x)[:, None]
    span = np.where(span > 0, span, 1)
    scaled, _ = _amplitudes([((x - middle) / span) ** power for power in range(count)], y, used)
    about_middle = scaled / span ** np.arange(count)
    return [project(Powers(("",) * count).conversion(middle), about_middle)]


def decays(x: Floats, y: Floats, used: Bools, count: int = 1) -> list[Floats]:
    """Try the times of a geometric ladder, which starts at various places and has various steps."""
    span, found = _span(x)[:, None], []
    for longest in np.geomspace(0.02, 3, 6):
        for ratio in (3.0, 10.0, 30.0)[: 3 if count > 1 else 1]:
            taus = longest * span / ratio ** np.arange(count)
            heights, left = _amplitudes(
                [np.exp((x[:, :1] - x) / t[:, None]) for t in taus.T], y, used
            )
            start = np.stack([heights * np.exp(x[:, :1] / taus), taus], axis=-1)
            found.append((start.reshape(len(x), -1), left))
    return [_least_left(found)]


def damped_sine(x: Floats, y: Floats, used: Bools) -> list[Floats]:
    """Take the period from the periodogram, of all the data and of their first third."""
    third = max(x.shape[1] // 3, min(x.shape[1], 4))
    frequencies = np.hstack([main_frequencies(x[:, :end], y[:, :end]) for end in (None, third)])
    found = []
    for period in 1 / frequencies.T:
        angle = 2 * np.pi * x / period[:, None]
        waves = np.sin(angle), np.cos(angle)
        for tau in np.outer([0.05, 0.2, 0.7, 5], _span(x)):
            envelope = np.exp((x[:, :1] - x) / tau[:, None])
            heights, left = _amplitudes([*(envelope * waves), np.ones(x.shape)], y, used)
            sine, cosine, offset = heights.T
            amplitude = np.hypot(sine, cosine) * np.exp(x[:, 0] / tau)
            start = amplitude, tau, period, np.arctan2(cosine, sine), offset
            found.append((np.stack(start, axis=1), left))
    return [_least_left(found)]


def peaks(
    formula: Callable[..., Floats], widths: int, x: Floats, y: Floats, used: Bools, count: int = 1
) -> list[Floats]:
    """Peel off the tallest peak in turn; and, for peaks that overlap, share the area evenly.

    The formula takes a height, a center and so many widths, which start equal.
    """

    def shape(center: Floats, width: Floats) -> Floats:
        return formula(x, 1.0, center[:, None], *[width / widths] * widths)

    def starts(heights: Floats, centers: Floats, width: Floats) -> Floats:
        return np.stack([heights, centers, *[width / widths] * widths], -1).reshape(len(x), -1)

    rest, peeled = y, []
    for _ in range(count):
        height, center, width = peak = _tallest_peak(x, rest, used, shape)
        rest = rest - height[:, None] * shape(center, width[:, None])
        peeled.append(peak)
    found = [starts(*np.transpose(peeled, (1, 2, 0)))]
    if count == 1:
        return found

    sign = np.sign(peeled[0][0])[:, None]
    area = np.maximum(np.cumsum(sign * y * np.diff(x, prepend=x[:, :1]), axis=1), 0)
    shares = (np.arange(2 * count + 1) / (2 * count)).clip(0.05, 0.95)
    marks = np.stack([(area >= share * area[:, -1:]).argmax(axis=1) for share in shares], axis=1)
    places, heights = (np.take_along_axis(values, marks, axis=1) for values in (x, y))
    width = np.maximum(places[:, 2::2] - places[:, :-2:2], _span(x)[:, None] / 100) / 2
    return [*found, starts(heights[:, 1::2], places[:, 1::2], width)]


def with_positive_amplitude(params: Floats) -> Floats:
    """The same damped sine, with a positive amplitude and period, and a phase within ±π."""
    amplitude, tau, period, phase, offset = np.moveaxis(params, -1, 0)
    phase = np.where(period < 0, np.pi - phase, phase) + np.pi * (amplitude < 0)
    phase = phase - 2 * np.pi * np.rint(phase / (2 * np.pi))
    return np.stack([np.abs(amplitude), tau, np.abs(period), phase, offset], axis=-1)


def with_top_above_bottom(params: Floats) -> Floats:
    """The same Hill curve, whose slope is negative if it falls."""
    mirrored = params[..., [1, 0, 2, 3]] * [1, 1, 1, -1]
    return np.where(params[..., :1] > params[..., 1:2], mirrored, params)


def _tallest_peak(
    x: Floats, y: Floats, used: Bools, shape: Callable[[Floats, Floats], Floats]
) -> tuple[Floats, Floats, Floats]:
    center = pick(x, np.abs(three_point_mean(y) * used).argmax(axis=1))
    trials = ([share * _span(x)] for share in np.geomspace(0.002, 0.5, 15))
    height, _, width = _best_shape(lambda width: shape(center, width), trials, y, used)
    return height, center, width


def _amplitudes(shapes: list[Floats], y: Floats, used: Bools) -> tuple[Floats, Floats]:
    """The least-squares height of each shape, and the sum of squares that they leave."""
    qr = QR.of(np.stack(shapes, axis=1) * used[:, None], y * used, 0.0)
    return qr.step(_LEAST_PIVOT), inner(y, y * used) - inner(qr.projected, qr.projected)


def _least_left(found: list[tuple[Floats, Floats]]) -> Floats:
    starts, left = map(np.array, zip(*found, strict=True))
    left = np.where(np.isfinite(starts).all(axis=-1) & np.isfinite(left), left, np.inf)
    return starts[left.argmin(axis=0), np.arange(left.shape[1])]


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
