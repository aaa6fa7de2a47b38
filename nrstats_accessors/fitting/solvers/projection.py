"""Variable projection: solving for the parameters that enter linearly, given the others."""

import numpy as np

from nrstats_accessors.fitting.models.tape import linear_parameters
from nrstats_accessors.fitting.problem_arrays import inner, linear_combination
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.fitting.solvers.objective import Objective
from nrstats_accessors.fitting.solvers.residuals import Residuals
from nrstats_accessors.kernels.runtime import EPSILON, Floats, Ints

_LEAST_PIVOT = 1e-7
_ROUNDING = 64 * EPSILON
_UNDERFLOW = 1e-290
_CLEAR_CHANGE = 1e3  # In roundings.
_CANCELLATION = 1e-15  # The least share of χ² that a subtraction can be trusted to leave.


def linear_among(objective: Objective, among: tuple[int, ...], probes: Floats) -> tuple[int, ...]:
    """Those parameters in which the model is jointly linear.

    Without a recording, second differences at the first problem's `probes` must show it.
    """
    if type(objective) is not Objective:  # Its residuals are not linear in the model.
        return ()
    if (recording := objective.model.recording) is not None:
        return linear_parameters(recording, among)
    copies = objective.forgiving().take(np.zeros(len(probes), np.int64)).with_free((), probes)
    model, points = copies.model, copies.points
    middle = model.values(points, probes)
    room = np.minimum(points.high - probes, probes - points.low)
    moves = np.minimum(np.where(probes == 0, 1, np.abs(probes)), room)
    moves = moves * np.linspace(0.3, 0.5, probes.shape[1])
    linear: tuple[int, ...] = ()
    for j in among:
        for moved in dict.fromkeys([(j,), (*linear, j)]):
            shift = moves * np.isin(np.arange(probes.shape[1]), moved)
            ahead, behind = (model.values(points, probes + side * shift) for side in (1, -1))
            noise = _ROUNDING * (np.abs(ahead) + np.abs(behind)).max(axis=1) + _UNDERFLOW
            changes = np.abs(ahead - behind).max(axis=1) > _CLEAR_CHANGE * noise
            if not changes.any() or (np.abs(ahead + behind - 2 * middle).max(axis=1) > noise).any():
                break
        else:
            linear = (*linear, j)
    return linear


def with_linear_solved(
    residuals: Residuals, linear: tuple[int, ...], every: Floats, owners: Ints
) -> tuple[Floats, Floats]:
    """The coefficients with the linear ones at their best, and χ² there, or else infinity."""
    if not linear:
        chi2 = residuals.chi2(every, owners)
        return every, np.where(np.isfinite(chi2), chi2, np.inf)
    points, every = residuals.objective.points, every.copy()
    low, high = points.low[:, linear][owners], points.high[:, linear][owners]
    every[:, linear] = base = np.clip(0, low, high)
    chi2, factors = residuals.linearise_in(linear, every, owners)
    qr = QR.unpacked(factors)
    solved = np.clip(base + qr.step(_LEAST_PIVOT), low, high)
    every[:, linear] = solved
    missed = qr.projected - linear_combination(qr.columns, (solved - base) * qr.lengths)
    unbounded = np.maximum(chi2 - inner(qr.projected, qr.projected), _CANCELLATION * chi2)
    chi2 = unbounded + inner(missed, missed)
    return every, np.where(np.isfinite(chi2), chi2, np.inf)
