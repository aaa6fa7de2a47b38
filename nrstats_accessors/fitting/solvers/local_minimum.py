"""Deciding whether a descent has ended at a minimum.

A vanishing Gauss-Newton step settles the question where the Jacobian has full rank. Elsewhere the
linear model cannot tell a minimum from a saddle, a plateau or a crease. There χ² itself is probed
in many directions, and the descent starts again from any lower point.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from nrstats_accessors.fitting.problem_arrays import (
    any_along_last,
    inner,
    linear_combination,
    project,
)
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.fitting.solvers.objective import Objective, Solution
from nrstats_accessors.fitting.solvers.residuals import Residuals, residuals_of
from nrstats_accessors.fitting.solvers.trust_region import Descent, to_stationary_point
from nrstats_accessors.kernels.fitting import trust_region as step
from nrstats_accessors.kernels.runtime import Bools, Floats

_MOST_RESTARTS = 20
_SIGNIFICANT = 1e-9  # A reduction in χ², as a share of that which one standard error makes.
_NEAR = np.outer([1, -1], [1, 0.3, 0.1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7]).ravel()
_FAR = np.outer([1, -1], np.logspace(-12, 12, 49)).ravel()
_RESCALINGS = np.array([3, *np.logspace(-1, -15, 8)])
_MOST_PAIRED = 4
_MOST_CREASES = 3


def minimise(objective: Objective, start: Floats, method: str, warm: bool = False) -> Solution:
    """Descend from the start to a local minimum. A `warm` start is that of a similar problem."""
    descent = to_stationary_point(objective, start, method)
    if descent.review(None if warm else start):
        doubtful = descent.states["doubtful"].copy()
        part = descent.take(doubtful)
        settled = _settle(objective.take(doubtful), part, start[doubtful], method)
        part.review()
        part.states["sound"] = settled & part.states["precise"]
        descent.put(doubtful, part)
    chi2, converged = descent.states["chi2"].copy(), descent.states["sound"].copy()
    return Solution(descent.position, np.zeros(start.shape), chi2, converged, descent.qr)


def _settle(objective: Objective, descent: Descent, start: Floats, method: str) -> Bools:
    """Restart the descent for as long as probes find a way down, and say where it converged."""
    objective = objective.forgiving()
    converged, going = np.zeros(len(start), np.bool_), np.arange(len(start))
    for _ in range(_MOST_RESTARTS):
        part, here = objective.take(going), descent.take(going)
        lowest, falls, rises = _probe(part, here)
        converged[going] = ~falls & (rises | any_along_last(here.qr.lengths > 0))
        if not falls.any():
            break
        going, before = going[falls], here.take(falls)
        again = to_stationary_point(part.take(falls), lowest[falls], method)
        again.remember(before)
        descent.put(going, again)
        converged[going] = again.states["status"] == step.CONVERGED
        again.review()
        going = going[again.states["doubtful"]]
        converged[going] = False
        if not going.size:
            break

    qr, states = descent.qr, descent.states
    lost_rank = states["rank"] < states["highest_rank"]
    singular = lost_rank & (states["status"] == step.STALLED)
    # What is left of a derivative that vanishes at the minimum is no measure of an error.
    vanished = (qr.lengths <= step.WEAK * descent.vectors[:, step.SCALE]) & (
        np.abs(descent.position) * qr.lengths <= 1e-4 * descent.scatter[:, None]
    )
    qr.columns[vanished], qr.lengths[vanished] = 0, 0
    # Differences across a crease look inexact, but its sides have derivatives like any others.
    creased = ~lost_rank & (states["status"] == step.STALLED)
    qr.errors[creased] = np.fmin(qr.errors[creased], step.WEAK)
    qr.errors[singular] = np.fmax(qr.errors[singular], step.WEAK)
    return converged & ~_has_diverged(objective, descent, start)


def _has_diverged(objective: Objective, descent: Descent, start: Floats) -> Bools:
    """Whether parameters have grown together until only their combination matters."""
    states, qr, sizes = descent.states, descent.qr, np.abs(descent.position)
    effects, data_norm = sizes * qr.lengths, states["data_norm"][:, None]

    def in_null_space(rcond: Floats | None) -> Bools:
        svd = qr.svd(rcond=rcond)
        null_space = svd.directions * svd.scale[:, None] * (svd.singular == 0)[..., None]
        involved = (np.abs(null_space) > 0.01).any(axis=1) & (data_norm > 0)
        return involved & (effects > descent.scatter[:, None])

    entangled = in_null_space(None)
    grown = any_along_last(entangled & (sizes > 30 * np.abs(start)) & (start != 0))
    diverged = grown & (states["rank"] < states["highest_rank"])
    # Where their terms cancel, rounding stalls the descent before they are quite entangled.
    nearly = in_null_space(np.full(len(sizes), step.WEAK))
    cancelling = nearly & (effects > 1e3 * data_norm)
    unfinished = (states["status"] == step.STALLED) & (
        states["projected_norm"] > 10 * states["rounding"]
    )
    diverged |= unfinished & (cancelling.sum(axis=1) > 1)
    # So does a valley that still falls, too gently for χ² to show it.
    entangled |= nearly & (unfinished & (states["projected_norm"] > 0.1 * descent.scatter))[:, None]
    # They may have started out there. Then they stay entangled further out, but not further in.
    if (owners := np.flatnonzero(any_along_last(entangled) & ~diverged)).size:
        factors = np.where(entangled[owners, None], _RESCALINGS[:, None], 1)
        moved = (descent.position[owners, None] * factors).reshape(-1, sizes.shape[1])
        rows = np.repeat(owners, _RESCALINGS.size)
        moved = np.clip(moved, descent.vectors[rows, step.LOW], descent.vectors[rows, step.HIGH])
        chi2, found = residuals_of(objective).linearise(objective.expand(moved, rows), rows)
        pivots = np.abs(QR.unpacked(found).columns.diagonal(axis1=1, axis2=2))
        ranks = ((pivots > step.WEAK).sum(axis=1) * np.isfinite(chi2)).reshape(owners.size, -1)
        present = np.count_nonzero(qr.lengths[owners], axis=1)
        restored = (ranks > states["rank"][owners, None]) & (ranks >= present[:, None])
        diverged[owners] = ~restored[:, 0] & any_along_last(restored)
    return diverged


def _probe(objective: Objective, descent: Descent) -> tuple[Floats, Bools, Bools]:
    """The lowest point tried, whether it is significantly lower, and whether χ² rises nearby."""
    residuals, position = residuals_of(objective), descent.position
    problems = np.arange(len(position))
    here = residuals.chi2(objective.expand(position), problems)
    rounding = 4 * descent.states["rounding"]
    margin = _SIGNIFICANT * descent.scatter**2 + rounding * (2 * np.sqrt(here) + rounding)
    lowest, least, rises = position.copy(), here.copy(), np.zeros(len(here), np.bool_)

    def try_points(which: Bools, trials: Floats) -> Floats:
        chosen, (count, each, size) = problems[which], trials.shape
        low, high = (descent.vectors[chosen, side, None] for side in (step.LOW, step.HIGH))
        trials, owners = np.clip(trials, low, high), np.repeat(chosen, each)
        chi2 = residuals.chi2(objective.expand(trials.reshape(-1, size), owners), owners)
        chi2 = np.where(np.isnan(chi2), np.inf, chi2).reshape(count, each)
        best = np.arange(count), chi2.argmin(axis=1)
        lower = chi2[best] < least[chosen]
        lowest[chosen[lower]], least[chosen[lower]] = trials[best][lower], chi2[best][lower]
        return chi2

    for which, direction in _directions(residuals, descent):
        if which.any():
            chi2 = try_points(
                which, position[which, None] + _NEAR[:, None] * direction[which, None]
            )
            rises[which] |= chi2.max(axis=1) > (here + margin)[which]
    # A parameter with no effect may lie on a plateau, whose edge can be at any distance.
    idle = np.abs(position) * descent.qr.lengths <= 0.01 * descent.scatter[:, None]
    for j in np.flatnonzero(idle.any(axis=0)):
        which = idle[:, j] & ~(least < here - margin)
        if which.any():
            trials = np.repeat(position[which, None], _FAR.size, axis=1)
            trials[..., j] = np.where(trials[..., j] == 0, 1, trials[..., j]) * _FAR
            try_points(which, trials)
    return lowest, least < here - margin, rises


def _directions(residuals: Residuals, descent: Descent) -> Iterator[tuple[Bools, Floats]]:
    """Steps of about one standard error, or else of the size of the parameters that they move."""
    qr, scatter, position = descent.qr, descent.scatter[:, None], descent.position
    scale, every = descent.vectors[:, step.SCALE], np.ones(len(position), np.bool_)
    sizes = np.maximum(np.abs(position), np.where(scale > 0, scatter / scale, 0))
    sizes = np.where(sizes > 0, sizes, 1)

    def shortened(direction: Floats) -> Floats:
        change = linear_combination(qr.columns, direction * qr.lengths)
        reach = np.abs(direction / sizes).max(axis=1, keepdims=True)
        reach = np.maximum(reach, np.sqrt(inner(change, change))[:, None] / scatter)
        return np.where(reach > 0, direction / reach, 0)

    svd = qr.svd()
    order = np.argsort(svd.singular, axis=1)
    weak = np.take_along_axis(svd.singular, order, axis=1) < step.WEAK
    singular = np.take_along_axis(svd.directions, order[..., None], axis=1).swapaxes(0, 1)
    singular = np.array([shortened(direction) for direction in singular])
    for axis, direction in zip(np.eye(len(singular)), singular, strict=True):
        yield every, shortened(axis * sizes)
        yield every, direction
    # In a null space of several dimensions, the way down may lie between the singular vectors.
    for j, k in itertools.combinations(range(min(len(singular), _MOST_PAIRED)), 2):
        yield weak[:, k], singular[j] + singular[k]
        yield weak[:, k], singular[j] - singular[k]
    stalled = descent.states["status"] == step.STALLED
    if stalled.any():
        yield from ((stalled, found) for found in _along_creases(residuals, descent))


def _along_creases(residuals: Residuals, descent: Descent) -> Iterator[Floats]:
    """Gauss-Newton steps that keep to the creases of χ² which the earlier steps would cross.

    The gradient jumps across a crease, and the jump is normal to it. All this is worked in the
    coordinates in which JᵀJ is the identity.
    """
    position, objective = descent.position, residuals.objective
    inside = (position > descent.vectors[:, step.LOW]) & (position < descent.vectors[:, step.HIGH])
    svd = descent.qr.svd(movable=inside)
    basis, downhill, problems = svd.cov_factor, svd.projected, np.arange(len(position))
    normals: list[Floats] = []

    def pull_at(shift: Floats) -> Floats:
        moved = objective.within_limits(position + linear_combination(basis, shift))
        qr = QR.unpacked(residuals.linearise(objective.expand(moved), problems)[1])
        return project(basis, project(qr.columns, qr.projected) * qr.lengths) + shift

    def tangent(vector: Floats) -> Floats:
        return vector - sum(normal * inner(normal, vector)[:, None] for normal in normals)

    for _ in range(min(_MOST_CREASES, position.shape[1] - 1)):
        ahead, behind = pull_at(0.01 * downhill), pull_at(-0.01 * downhill)
        jump = tangent(ahead - behind)
        normals.append(np.nan_to_num(jump / np.sqrt(inner(jump, jump))[:, None]))
        downhill = np.nan_to_num(tangent(ahead))
        yield linear_combination(basis, downhill)
