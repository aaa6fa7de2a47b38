"""Noticing that a model which reads all of x gives another curve at new x alone."""

import numpy as np

from nrstats_accessors.fitting.inference.prediction import Prediction
from nrstats_accessors.kernels.runtime import Array, Floats
from nrstats_accessors.results.fit.state import FitState

_SOLVER_ERROR = 0.01  # As a share of the curve's range: an ODE's steps depend on the x asked for.
_MOST_OWN_X = 200  # Or each prediction would cost a pass over the data.


def depends_on_other_x(state: FitState, new: Array) -> bool:
    """Whether the first fitted problem's values at new x change among the data's own x."""
    if state.is_lazy or not (state.has_one_x and state.recipe.model.may_use_whole_x()):
        return False
    if not (solved := np.flatnonzero(state.flat("converged"))).size:
        return False
    one = state if state.is_single else state.one(solved[0])
    shape = state.batch.shape
    new = np.broadcast_to(new, (*shape, new.shape[-1]))[np.unravel_index(solved[0], shape)]
    own = np.asarray(one.sample.columns["x"], np.float64)
    own, new = own[np.isfinite(own)], new[np.isfinite(new)]
    if not (own.size and new.size) or np.array_equal(own, new):
        return False
    own = own[np.linspace(0, own.size - 1, min(own.size, _MOST_OWN_X), dtype=int)]

    def values(x: Floats) -> Floats:
        return one.at_new(Prediction(one.recipe, ("value",)), {"x": x[None]})["value"][0]

    rising, direction = np.union1d(own, new), -1 if own[0] > own[-1] else 1
    try:
        together = values(rising[::direction])[::direction]
        change = np.abs(values(new) - together[np.searchsorted(rising, new)])
    except Exception:  # As from a template of fixed length. The prediction itself will tell.
        return False
    finite = together[np.isfinite(together)]
    rounding = 1e-9 * np.abs(finite).max(initial=0)
    return bool(finite.size and np.any(change > _SOLVER_ERROR * np.ptp(finite) + rounding))
