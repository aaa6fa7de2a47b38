"""The link functions of Poisson and logistic regression."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nrstats_accessors.kernels.runtime import Floats


class Link(NamedTuple):
    """`slope` is the derivative of the inverse."""

    function: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]


def _logit(share: Floats) -> Floats:
    return np.log(share) - np.log1p(-share)


def _expit(logit: Floats) -> Floats:
    return 1 / (1 + np.exp(-logit))


def _expit_slope(logit: Floats) -> Floats:
    return _expit(logit) * _expit(-logit)


LINKS = {"log": Link(np.log, np.exp, np.exp), "logit": Link(_logit, _expit, _expit_slope)}
