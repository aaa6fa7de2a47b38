"""Noticing noise that wanders more slowly than its lag-1 correlation says.

The power of a series' longest cosine waves is set against that of an AR(1) process. The waves are
so long that the sums over a few stretches of the series give them. The first is left out, since a
trend takes it.
"""

import numpy as np

from nrstats_accessors.engine.statistic import Suspicion
from nrstats_accessors.kernels.engine.neighbours import STRETCHES
from nrstats_accessors.kernels.runtime import Bools, Floats

_ADVICE = "than AR(1), so the errors are too small (analyse means over much longer spans)"
SLOW_NOISE = Suspicion(f"noise that seems to wander more slowly {_ADVICE}", by_chance=0.0014)
VERY_SLOW_NOISE = f"noise that wanders far more slowly {_ADVICE}"

_ORDERS = np.arange(2, 10)
_WAVES = np.cos(np.pi * np.outer(_ORDERS, np.arange(STRETCHES) + 0.5) / STRETCHES)
# For AR(1) noise the ratio of the powers is about χ²₈/8.
_SUSPECT_RATIO, _CERTAIN_RATIO = 3.3, 6.5
# In independent points. With fewer, the waves are no slower than what AR(1) allows for already.
_LEAST_WORTH = 15


def slow_power(sums: Floats, counts: Floats) -> Floats:
    """From (stretch, problem) tables of standardised values. It is about 1 for white noise."""
    return ((_WAVES @ sums) ** 2 / (_WAVES**2 @ counts)).mean(axis=0)


def slow_noise(power: Floats, lag1: Floats, instants: Floats) -> dict[str, Bools]:
    """The troubles of series with this `slow_power` and this measured correlation."""
    measured = np.maximum(lag1, 0)
    unbiased = np.clip(lag1 + (2 + 4 * lag1) / instants, 0, 1)
    cosines = np.cos(np.pi * _ORDERS[:, None] / instants)
    spectrum = (1 - measured**2) / (1 - 2 * unbiased * cosines + unbiased**2)
    worth = instants * (1 - unbiased) / (1 + unbiased)
    can_tell = (instants >= STRETCHES) & (worth >= _LEAST_WORTH)
    ratio = np.where(can_tell, power / spectrum.mean(axis=0), np.nan)
    return {VERY_SLOW_NOISE: ratio > _CERTAIN_RATIO, SLOW_NOISE: ratio > _SUSPECT_RATIO}
