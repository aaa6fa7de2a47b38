"""Noticing jumps in a model, which spoil finite differences and stop a descent."""

import numpy as np

from nrstats_accessors.fitting.models.curve import Curve
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import norm
from nrstats_accessors.kernels.runtime import Bools, Floats

_LEAST_JUMP = 1e-6  # As a share of the model, above the roughness of a well-set ODE solver.
_HALVINGS = 40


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


def steps_among(model: Curve, points: Points, best: Floats, suspects: Bools, size: Floats) -> Bools:
    """Which `suspects` make the values, of this `size`, jump at some place near their best.

    An interval is halved again and again, keeping the half over which the model changes more.
    """
    function, found = model.forgiving().function, np.zeros(best.shape, np.bool_)
    for j in np.flatnonzero(suspects.any(axis=0)):
        which = suspects[:, j]
        some, ends = points.take(which), np.array([best[which]] * 2)
        # Only a plain expression may be taken across zero: a solver within a model might not end.
        span = np.ptp(some.x[:, 0], axis=1) if model.recording else 0
        reach = np.maximum(span, np.abs(ends[0, :, j])) / 4
        ends[..., j] = np.clip(ends[..., j] + [-reach, reach], some.low[:, j], some.high[:, j])
        values, problems = np.array([function(some, end) for end in ends]), np.arange(len(some))
        for _ in range(_HALVINGS):
            middle = ends.mean(axis=0)
            between = function(some, middle)
            changes = norm(values - between)
            calmer, larger = changes.argmin(axis=0), changes.max(axis=0)
            ends[calmer, problems], values[calmer, problems] = middle, between
            if not (jumps := larger > _LEAST_JUMP * size[which]).any():
                break
        # A slope, however steep, is by now alike in the two halves.
        found[which, j] = jumps & (changes.min(axis=0) < larger / 10) & (larger < np.inf)
    return found
