"""Ready models for ``fit_curve``, which guess their own start. Each can be called as a function.

============================ ==================================================================
``exponential``              ``amplitude * exp(-x / tau) + offset``
``gaussians(k)``             the sum of ``amplitude1 * exp(-((x - center1) / width1)**2)``, ...
``lorentzian``               ``amplitude / (1 + ((x - center) / width)**2)``
``logistic``                 ``amplitude / (1 + exp(-(x - center) / width))``
``power_law``                ``amplitude * x**exponent``
============================ ==================================================================
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .errors import check_integer, check_number
from .fitting import guessing
from .fitting.ready import Harmonic, ReadyModel

__all__ = ["exponential", "gaussians", "logistic", "lorentzian", "power_law"]


def _exponential(x: Any, amplitude: Any, tau: Any, offset: Any) -> Any:
    return amplitude * np.exp(-x / tau) + offset


def _lorentzian(x: Any, amplitude: Any, center: Any, width: Any) -> Any:
    return amplitude / (1 + ((x - center) / width) ** 2)


def _logistic(x: Any, amplitude: Any, center: Any, width: Any) -> Any:
    return amplitude * np.exp(-np.logaddexp(0, (center - x) / width))


def _power_law(x: Any, amplitude: Any, exponent: Any) -> Any:
    return amplitude * np.float_power(x, exponent)


def _gaussians(x: Any, *params: Any) -> Any:
    peaks = zip(params[::3], params[1::3], params[2::3], strict=True)
    return sum(height * np.exp(-(((x - center) / width) ** 2)) for height, center, width in peaks)


exponential = ReadyModel.of(_exponential, guessing.exponential)
lorentzian = ReadyModel.of(_lorentzian, guessing.lorentzian, positive=("width",))
logistic = ReadyModel.of(_logistic, guessing.logistic)
power_law = ReadyModel.of(_power_law, guessing.power_law)


def gaussians(k: int = 1) -> Callable[..., Any]:
    """A sum of `k` peaks, with parameters ``amplitude1, center1, width1, amplitude2``, ...

    A peak falls to 1/e at `width` from its center, so its standard deviation is width/√2.

    Examples
    --------
    >>> x = np.linspace(0, 10, 101)
    >>> y = pd.Series(nr.models.gaussians(2)(x, 5, 4, 1, 3, 6, 1.5), x)
    >>> y.nr.fit_curve(nr.models.gaussians(2)).params.round(6).tolist()
    [5.0, 4.0, 1.0, 3.0, 6.0, 1.5]
    """
    k = check_integer("k", k, minimum=1)
    names = [f"{part}{i + 1}" for i in range(k) for part in ("amplitude", "center", "width")]
    guess = functools.partial(guessing.gaussians, k)
    return ReadyModel("gaussians", (k,), _gaussians, tuple(names), guess, tuple(names[2::3]))


def harmonics(period: float, count: int = 1) -> dict[str, Callable[[Any], Any]]:
    """A basis for ``fit_linear``: ``cos1``, ``sin1``, ``cos2``, ... of 2πk·x/period.

    Parameters
    ----------
    period : float
        In the units of x; for dates, in the fit's `unit`.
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
    period = check_number("period", period, above=0)
    orders = range(1, check_integer("count", count, minimum=1) + 1)
    return {f"{wave}{k}": Harmonic(wave, k, period) for k in orders for wave in ("cos", "sin")}
