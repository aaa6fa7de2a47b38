"""A quick measure of the trend that a wrong minimum, or a wrong model, leaves in the residuals."""

import numpy as np

from nrstats_accessors.fitting.points import Abscissae
from nrstats_accessors.fitting.problem_arrays import inner, is_broadcast
from nrstats_accessors.kernels.runtime import Floats, Ints

_MOST_POINTS = 2**12


def is_rising(at: Abscissae) -> bool:
    x = at.x[: 1 if is_broadcast(at.x) else None, 0]
    return not np.count_nonzero(x[:, 1:] < x[:, :-1])


def serial_correlation(at: Abscissae, residuals: Floats) -> tuple[Floats, Ints]:
    """The correlation between neighbours in x, and the number of points behind it.

    The residuals are whitened, and zero on the padding.
    """
    stride = -(-residuals.shape[1] // _MOST_POINTS)
    x, residuals = at.x[:, 0, ::stride], residuals[:, ::stride]
    if not is_rising(at):
        order = np.argsort(np.where(at.used[:, ::stride], x, np.inf), axis=1, kind="stable")
        residuals = np.take_along_axis(residuals, order, axis=1)
    lagged = inner(residuals[:, 1:], residuals[:, :-1])
    return lagged / inner(residuals, residuals), -(-at.sizes // stride)
