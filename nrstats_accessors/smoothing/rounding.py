"""How far rounding alone may have moved a filter's input."""

import numpy as np

from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.kernels.runtime import Array

_ROUNDINGS = 2  # In epsilons. Storing a value costs half of one, and computing it a few halves.


def relative_rounding(values: Array) -> float:
    """As a share of a value of this type."""
    return _ROUNDINGS * float(np.finfo(np.float32 if values.dtype == np.float32 else float).eps)


def relative_rounding_of_y(runs: Runs) -> float:
    """That of the user's own array, of which the runs are a float64 copy."""
    assert runs.source is not None
    return relative_rounding(runs.source[0].columns["y"])
