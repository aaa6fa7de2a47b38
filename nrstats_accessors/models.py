"""Ready models for ``fit_curve``, which guess their own start. Each can be called as a function.

================= ==============================================================================
``exponential``   ``amplitude * exp(-x / tau) + offset``
``lorentzian``    ``amplitude / (1 + ((x - center) / width)**2)``
``logistic``      ``amplitude / (1 + exp(-(x - center) / width))``
``power_law``     ``amplitude * x**exponent``
``damped_sine``   ``amplitude * exp(-x / tau) * sin(2 * pi * x / period + phase) + offset``
``hill``          ``bottom + (top - bottom) / (1 + (ec50 / x)**slope)``
================= ==============================================================================

They add to each other, and to plain functions: ``gaussians(2) + polynomial(1)`` is two peaks on a
sloping background. A parameter whose name is taken gets ``_2``.
"""

import functools
from collections.abc import Callable
from datetime import timedelta
from typing import Any

import numpy as np

from nrstats_accessors import limits
from nrstats_accessors.errors import check_integer, check_number
from nrstats_accessors.fitting.models import guessing
from nrstats_accessors.fitting.models.ready import Harmonic, ReadyModel
from nrstats_accessors.fitting.models.sums import SelfStartingModel
from nrstats_accessors.fitting.models.voigt import voigt_shape
from nrstats_accessors.layouts.inputs.durations import TimeSpan, duration
from nrstats_accessors.moved import restore_old_names

__all__ = [
    "damped_sine",
    "exponential",
    "exponentials",
    "gaussians",
    "hill",
    "logistic",
    "lorentzian",
    "lorentzians",
    "polynomial",
    "power_law",
    "voigts",
]


def _exponential(x: Any, amplitude: Any, tau: Any, offset: Any) -> Any:
    return _decay(x, amplitude, tau) + offset


def _decay(x: Any, amplitude: Any, tau: Any) -> Any:
    return amplitude * np.exp(-x / tau)


def _gaussian(x: Any, amplitude: Any, center: Any, width: Any) -> Any:
    return amplitude * np.exp(-(((x - center) / width) ** 2))


def _lorentzian(x: Any, amplitude: Any, center: Any, width: Any) -> Any:
    return amplitude / (1 + ((x - center) / width) ** 2)


def _voigt(x: Any, amplitude: Any, center: Any, sigma: Any, gamma: Any) -> Any:
    return amplitude * voigt_shape(x - center, sigma, gamma)


def _logistic(x: Any, amplitude: Any, center: Any, width: Any) -> Any:
    return amplitude * np.exp(-np.logaddexp(0, (center - x) / width))


def _power_law(x: Any, amplitude: Any, exponent: Any) -> Any:
    return amplitude * np.float_power(x, exponent)


def _damped_sine(x: Any, amplitude: Any, tau: Any, period: Any, phase: Any, offset: Any) -> Any:
    return _decay(x, amplitude, tau) * np.sin(2 * np.pi * x / period + phase) + offset


def _hill(x: Any, bottom: Any, top: Any, ec50: Any, slope: Any) -> Any:
    with np.errstate(divide="ignore", over="ignore"):  # A dose of zero lies on a plateau.
        return top + (bottom - top) / (1 + np.float_power(x / ec50, slope))


def _polynomial(x: Any, *coefficients: Any) -> Any:
    total = 0 * x + coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _peak(formula: Callable[..., Any], *widths: str) -> ReadyModel:
    guess = functools.partial(guessing.peaks, formula, len(widths))
    return ReadyModel.of(formula, guess, positive=widths, nonnegative=("amplitude",), role="peak")


exponential = ReadyModel.of(_exponential, guessing.exponential, nonnegative=("offset",))
lorentzian = _peak(_lorentzian, "width")
logistic = ReadyModel.of(_logistic, guessing.logistic)
power_law = ReadyModel.of(_power_law, guessing.power_law, powers=("exponent",))
damped_sine = ReadyModel.of(
    _damped_sine, guessing.damped_sine, to_canonical=guessing.with_positive_amplitude
)
hill = ReadyModel.of(
    _hill,
    guessing.hill,
    positive=("ec50",),
    nonnegative=("bottom",),
    to_canonical=guessing.with_top_above_bottom,
    powers=("ec50", "slope"),
    x_holds="doses",
)


def gaussians(k: int = 1) -> SelfStartingModel:
    """A sum of `k` peaks, with parameters ``amplitude1, center1, width1, amplitude2``, ...

    A peak falls to 1/e at `width` from its center, so its standard deviation is width/√2.

    Examples
    --------
    >>> x = np.linspace(0, 10, 101)
    >>> y = pd.Series(nr.models.gaussians(2)(x, 5, 4, 1, 3, 6, 1.5), x)
    >>> y.nr.fit_curve(nr.models.gaussians(2)).params.round(6).tolist()
    [5.0, 4.0, 1.0, 3.0, 6.0, 1.5]
    """
    return _peak(_gaussian, "width").times(_count(k), "center")


def lorentzians(k: int = 1) -> SelfStartingModel:
    """A sum of `k` peaks like `lorentzian`, with ``amplitude1, center1, width1``, ...

    A peak falls to a half at `width` from its center.

    Examples
    --------
    >>> float(nr.models.lorentzians(2)(1.0, 4, 0, 1, 10, 4, 1))
    3.0
    """
    return lorentzian.times(_count(k), "center")


def voigts(k: int = 1) -> SelfStartingModel:
    """A sum of `k` Voigt peaks, with ``amplitude1, center1, sigma1, gamma1``, ...

    Each is a Gaussian of standard deviation `sigma`, convolved with a Lorentzian of half-width
    `gamma`. Its `amplitude` is its height.

    Examples
    --------
    >>> round(nr.models.voigts(1)(3.5, 5, 3, 0, 0.5), 6)
    2.5
    """
    return _peak(_voigt, "sigma", "gamma").times(_count(k), "center")


def exponentials(k: int = 1) -> SelfStartingModel:
    """The sum of `k` decays ``amplitude1 * exp(-x / tau1)``, ..., the shortest first.

    There is no offset. For one, add ``polynomial(0)``.

    Examples
    --------
    >>> t = np.linspace(0, 20, 81)
    >>> y = pd.Series(2 * np.exp(-t / 6) + 3 * np.exp(-t / 0.5), t)
    >>> y.nr.fit_curve(nr.models.exponentials(2)).params.round(6).tolist()
    [3.0, 0.5, 2.0, 6.0]
    """
    names = ("amplitude", "tau")
    return ReadyModel("exponential", (), _decay, names, guessing.decays).times(_count(k), "tau")


def polynomial(degree: int) -> SelfStartingModel:
    """``c0 + c1 * x + ...``, as the background of a sum. By itself, `fit_poly` is better.

    Examples
    --------
    >>> x = np.linspace(0, 10, 101)
    >>> model = nr.models.lorentzian + nr.models.polynomial(1)
    >>> pd.Series(model(x, 5, 4, 1, 20, -3), x).nr.fit_curve(model).params.round(6).to_dict()
    {'amplitude': 5.0, 'center': 4.0, 'width': 1.0, 'c0': 20.0, 'c1': -3.0}
    """
    degree = check_integer("degree", degree, 0, limits.DEGREE)
    names = tuple(f"c{power}" for power in range(degree + 1))
    guess = functools.partial(guessing.polynomial, count=degree + 1)
    level = () if degree else names
    return ReadyModel(
        "polynomial", (degree,), _polynomial, names, guess, nonnegative=level, role="background"
    )


def _count(k: int) -> int:
    return check_integer("k", k, 1, limits.PEAKS)


def harmonics(period: float | TimeSpan, count: int = 1) -> dict[str, Callable[[Any], Any]]:
    """A basis for ``fit_linear``: ``cos1``, ``sin1``, ``cos2``, ... of 2πk·x/period.

    Parameters
    ----------
    period : float or time span
        A number is in the units of x; for dates, in the fit's `unit`.
    count : int
        The number of harmonics, the fundamental included.

    Examples
    --------
    >>> month = np.arange(36)
    >>> y = pd.Series(10 + 0.1 * month + 3 * np.cos(2 * np.pi * month / 12))
    >>> fit = y.nr.fit_linear(basis={"trend": lambda t: t, **nr.harmonics(12, 1)})
    >>> fit.params.round(6).abs().to_dict()
    {'intercept': 10.0, 'trend': 0.1, 'cos1': 3.0, 'sin1': 0.0}
    """
    if isinstance(period, TimeSpan):
        length: float | timedelta = duration(period, "period")
    else:
        length = check_number("period", period, above=0)
    orders = range(1, check_integer("count", count, 1, limits.HARMONICS) + 1)
    return {f"{wave}{k}": Harmonic(wave, k, length) for k in orders for wave in ("cos", "sin")}


restore_old_names(__name__)
