"""Noticing that a model which reads all of x gives another curve at new x alone."""

from collections.abc import Mapping

import numpy as np

from nrstats_accessors.fitting.inference.prediction import Prediction
from nrstats_accessors.kernels.runtime import Array, Floats
from nrstats_accessors.results.fit.state import FitState

_SOLVER_ERROR = 0.01  # As a share of the curve's range: an ODE's steps depend on the x asked for.
_VISIBLE = 1e-4  # Likewise a share of the range: less than a pixel.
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
    try:
        direction = -1 if own[0] > own[-1] else 1
        return _changes_among(one, new, _values(one, new), own, _SOLVER_ERROR, direction)
    except Exception:  # As from a template of fixed length. The prediction itself will tell.
        return False


def needs_own_x(state: FitState, points: Mapping[str, Floats], grid: Floats) -> bool:
    """Whether a single fit's curve, taken on a rising grid, would miss its fitted points."""
    if not (grid.size and state.recipe.model.may_use_whole_x()):
        return False
    try:
        x, fitted = points["x"], points["value"]
        if state.recipe.model.binned:  # What was fitted is not the density, but its integral.
            fitted = _values(state, x)
        return _changes_among(state, x, fitted, grid, _VISIBLE)
    except Exception:
        return True


def _changes_among(
    state: FitState, x: Floats, values: Floats, others: Floats, share: float, direction: int = 1
) -> bool:
    rising = np.union1d(x, others)
    together = _values(state, rising[::direction])[::direction]
    change = np.abs(values - together[np.searchsorted(rising, x)])
    finite = together[np.isfinite(together)]
    rounding = 1e-9 * np.abs(finite).max(initial=0)
    return bool(finite.size and np.any(change > share * np.ptp(finite) + rounding))


def _values(state: FitState, x: Floats) -> Floats:
    return state.at_new(Prediction(state.recipe, ("value",)), {"x": x[None]})["value"][0]
