"""Fisher scoring for a linear model with a link: weighted least squares on a working response."""

from dataclasses import replace

import numpy as np

from nrstats_accessors.fitting.models.linear import Linear
from nrstats_accessors.fitting.models.links import LINKS
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import inner
from nrstats_accessors.fitting.solvers.objective import Objective, Solution
from nrstats_accessors.fitting.solvers.svd_least_squares import solve_linear
from nrstats_accessors.kernels.fitting.reweighting import SETTLED
from nrstats_accessors.kernels.runtime import Floats
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled

_MOST_PASSES = 100
_MOST_HALVINGS = 30
_LEAST_VARIANCE = 1e-30


def by_fisher_scoring(deviance: Objective, rcond: float | None) -> Solution:
    """Minimise the deviance. It has no minimum if the terms separate the zeros from the rest."""
    model, points = deviance.model, deviance.points
    assert isinstance(model, Linear) and model.link is not None
    unlinked, result = model.unlinked(), Solution.unsolved(points.start[:, deviance.free])
    smoothed = points.y + 0.5 if points.trials is None else (points.y + 0.5) / (points.trials + 1)
    total = LINKS[model.link].function(smoothed)
    active, least = np.arange(len(points)), np.full(len(points), np.inf)
    position, highest = result.coefficients.copy(), np.zeros(len(points), np.int64)
    for count in range(_MOST_PASSES):
        raise_if_cancelled()
        response, weights = _working_response(model.link, points, total)
        working = replace(points, y=response)
        solution = solve_linear(
            Objective(unlinked, working, deviance.free, weights * deviance.weights), rcond
        )
        full = unlinked.values(points, deviance.expand(solution.coefficients))
        settled = (np.abs(full - total).max(axis=1) < SETTLED) & (count > 0)
        for _ in range(_MOST_HALVINGS):
            residuals = deviance.target - deviance.values(solution.coefficients)
            solution.chi2 = inner(residuals, residuals)
            worse = ~(solution.chi2 <= least * (1 + 1e-9) + 1e-9) & ~settled & (count > 0)
            if not worse.any():
                break
            solution.coefficients[worse] = (solution.coefficients + position)[worse] / 2
        # Points that have run off to infinity lose their weight, and a direction goes with them.
        rank = np.count_nonzero(solution.qr.svd(rcond=np.full(len(points), 1e-10)).singular, axis=1)
        highest = np.maximum(highest, rank)
        solution.converged = solution.converged & (rank == highest)
        going, solution.converged = solution.converged & ~settled, solution.converged & settled
        solution.remainder[:] = 0
        result.put(active, solution)
        if not going.any():
            break
        active, deviance, highest = active[going], deviance.take(going), highest[going]
        points, position = deviance.points, solution.coefficients[going]
        least = np.nan_to_num(solution.chi2[going], nan=np.inf)
        total = unlinked.values(points, deviance.expand(position))
    return result


def _working_response(link: str, points: Points, total: Floats) -> tuple[Floats, Floats]:
    """The counts, carried linearly onto the scale of the terms, and one over their errors there."""
    trials = 1.0 if points.trials is None else points.trials
    share, slope = LINKS[link].inverse(total), LINKS[link].slope(total) + _LEAST_VARIANCE
    variance = slope
    if points.trials is not None and link == "log":
        variance = share * np.abs(1 - share) + _LEAST_VARIANCE
    missed = points.y / trials - share
    if link == "logit":  # A share near one has lost its digits, but its complement has not.
        missed = np.where(total > 0, LINKS[link].inverse(-total) - (1 - points.y / trials), missed)
    return total + missed / slope, slope * np.sqrt(trials / variance)
