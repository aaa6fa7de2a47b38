"""Starting values for the ready models, read off the data.

Each function takes x in rising order, y, and the points in use, with a row for each problem.
It returns one or more starts, each with a column for each parameter.
"""

from collections.abc import Callable, Iterable

import numpy as np

from nrstats_accessors.fitting.models.linear import Powers
from nrstats_accessors.fitting.models.trial_values import main_frequencies, three_point_mean
from nrstats_accessors.fitting.problem_arrays import norm, pick, project
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.kernels.runtime import Bools, Floats

_LEAST_PIVOT = 1e-10


def exponential(x: Floats, y: Floats, used: Bools) -> list[Floats]:
    rates = np.geomspace(0.1, 100, 10)
    trials = ([_span(x) / rate] for rate in (*rates, *-rates[:-2]))
    height, offset, tau = _best_trial(
        lambda tau: [_decay(x, tau), np.ones(x.shape)], trials, y, used
    )
    return [np.stack([height * np.exp(x[:, 0] / tau), tau, offset], axis=1)]


def power_law(x: Floats, y: Floats, used: Bools) -> list[Floats]:
    trials = ([np.full(len(x), power)] for power in np.arange(-4.25, 4.5, 0.5))
    return [_best_trial(lambda power: [x**power], trials, y, used).T]


def logistic(x: Floats, y: Floats, used: Bools) -> list[Floats]:
    span = _span(x)
    trials = (
        [x[:, 0] + place * span, share * span]
        for place in np.linspace(0, 1, 9)
        for share in (-0.2, -0.05, 0.05, 0.2)
    )
    return [_best_trial(lambda at, width: [1 / (1 + np.exp((at - x) / width))], trials, y, used).T]


def hill(x: Floats, y: Floats, used: Bools) -> list[Floats]:
    least = np.where(x > 0, x, np.inf).min(axis=1)
    trials = (
        [least * (x[:, -1] / least) ** place, np.full(len(x), slope)]
        for place in np.linspace(0, 1, 17)
        for slope in (0.5, 1.5, 5.0)
    )
    fall, top, ec50, slope = _best_trial(
        lambda ec50, slope: [1 / (1 + (x / ec50) ** slope), np.ones(x.shape)], trials, y, used
    )
    return [np.stack([top + fall, top, ec50, slope], axis=1)]


def polynomial(x: Floats, y: Floats, used: Bools, count: int) -> list[Floats]:
    middle, span = (x[:, :1] + x[:, -1:]) / 2, _span(x)[:, None]
    span = np.where(span > 0, span, 1)
    powers = np.stack([((x - middle) / span) ** power * used for power in range(count)], axis=1)
    about_middle = QR.of(powers, y * used, 0.0).step(_LEAST_PIVOT) / span ** np.arange(count)
    return [project(Powers(("",) * count).conversion(middle), about_middle)]


def decays(x: Floats, y: Floats, used: Bools, count: int = 1) -> list[Floats]:
    """Try the times of a geometric ladder, which starts at various places and has various steps."""
    trials = (
        [longest * _span(x) / ratio**k for k in range(count)]
        for longest in np.geomspace(0.02, 3, 6)
        for ratio in ((3.0, 10.0, 30.0) if count > 1 else (1.0,))
    )
    best = _best_trial(lambda *taus: [_decay(x, tau) for tau in taus], trials, y, used)
    heights, taus = np.split(best.T, 2, axis=1)
    return [np.stack([heights * np.exp(x[:, :1] / taus), taus], axis=-1).reshape(len(x), -1)]


def damped_sine(x: Floats, y: Floats, used: Bools) -> list[Floats]:
    """Take the period from the periodogram, of all the data and of their first third."""
    third = max(x.shape[1] // 3, min(x.shape[1], 4))
    frequencies = np.hstack([main_frequencies(x[:, :end], y[:, :end]) for end in (None, third)])
    trials = ([share * _span(x), 1 / f] for f in frequencies.T for share in (0.05, 0.2, 0.7, 5))

    def shapes(tau: Floats, period: Floats) -> list[Floats]:
        envelope, angle = _decay(x, tau), 2 * np.pi * x / period
        return [envelope * np.sin(angle), envelope * np.cos(angle), np.ones(x.shape)]

    sine, cosine, offset, tau, period = _best_trial(shapes, trials, y, used)
    amplitude = np.hypot(sine, cosine) * np.exp(x[:, 0] / tau)
    return [np.stack([amplitude, tau, period, np.arctan2(cosine, sine), offset], axis=1)]


def peaks(
    formula: Callable[..., Floats], widths: int, x: Floats, y: Floats, used: Bools, count: int = 1
) -> list[Floats]:
    """Peel off the tallest peak in turn; and, for peaks that overlap, share the area evenly.

    The formula takes a height, a center and so many widths, which start equal.
    """

    def shape(center: Floats, width: Floats) -> list[Floats]:
        return [formula(x, 1.0, center, *[width / widths] * widths)]

    def starts(heights: Floats, centers: Floats, width: Floats) -> Floats:
        return np.stack([heights, centers, *[width / widths] * widths], -1).reshape(len(x), -1)

    rest, peeled = y, []
    for _ in range(count):
        tallest = pick(x, np.abs(three_point_mean(rest) * used).argmax(axis=1))
        trials = ([tallest, share * _span(x)] for share in np.geomspace(0.002, 0.5, 15))
        height, center, width = peak = _best_trial(shape, trials, rest, used)
        rest = rest - height[:, None] * shape(center[:, None], width[:, None])[0]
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


def _best_trial(
    shapes: Callable[..., list[Floats]], trials: Iterable[list[Floats]], y: Floats, used: Bools
) -> Floats:
    """The heights of the shapes, and then their arguments, at the trial that fits each best."""
    every, y = np.array(list(trials)), y * used

    def factored(arguments: Floats) -> QR:
        columns = np.array(shapes(*arguments[..., None])) * used
        return QR.of(columns.swapaxes(0, 1), y, 0.0)

    explained = norm(np.array([factored(arguments).projected for arguments in every]))
    best = every[np.fmax(explained, -1).argmax(axis=0), :, np.arange(len(y))].T
    return np.vstack([factored(best).step(_LEAST_PIVOT).T, best])


def _decay(x: Floats, tau: Floats) -> Floats:
    return np.exp((x[:, :1] - x) / tau)


def _span(x: Floats) -> Floats:
    return x[:, -1] - x[:, 0]
