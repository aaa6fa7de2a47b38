"""Noticing that a fit has ended beside a jump in its model, which spoils finite differences."""

import numpy as np

from nrstats_accessors.fitting.models.curve import Curve
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import norm
from nrstats_accessors.kernels.runtime import Bools, Floats

_LEAST_JUMP = 1e-6  # As a share of the model, above the roughness of a well-set ODE solver.


def is_beside_jump(
    model: Curve, points: Points, best: Floats, stderr: Floats, values: Floats
) -> Bools:
    """A slope's change is alike on both sides, and a crease's grows with the step."""
    function = model.forgiving().function
    step = np.fmin(1e-6 * np.abs(best), 1e-3 * stderr)

    def change(times: float) -> Floats:
        return norm(
            function(points, np.clip(best + times * step, points.low, points.high)) - values
        )

    ahead, behind = change(1), change(-1)
    larger = np.maximum(ahead, behind)
    found = (larger > 5 * np.minimum(ahead, behind)) & (larger > _LEAST_JUMP * norm(values))
    if np.count_nonzero(found):
        found &= np.maximum(change(10), change(-10)) < 2 * larger
    return found
