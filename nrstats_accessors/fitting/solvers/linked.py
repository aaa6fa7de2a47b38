"""A linear model with a link, as a trust-region descent of its deviance.

The linearisation is that of Pearson's residuals, whose curvature is Fisher's information.
"""

from dataclasses import replace

import numpy as np

from nrstats_accessors.fitting.models.linear import Linear
from nrstats_accessors.fitting.models.links import LINKS
from nrstats_accessors.fitting.noise.counts import deviance_residuals
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import norm
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.fitting.solvers.objective import Objective, Solution
from nrstats_accessors.fitting.solvers.svd_least_squares import solve_linear
from nrstats_accessors.fitting.solvers.trust_region import Descent
from nrstats_accessors.kernels.fitting.trust_region import CONVERGED
from nrstats_accessors.kernels.runtime import Floats
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled

_MOST_TRIALS = 30
_LEAST_PIVOT = 1e-10
_RUNAWAY = 0.1  # A last change in a sum of terms that says it is on its way to infinity.


def descend_deviance(recipe: Recipe, points: Points, scale: Floats) -> Solution:
    """There is no minimum if the terms separate the zeros from the other counts."""
    model, noise = recipe.model, recipe.noise
    assert isinstance(model, Linear) and model.link is not None
    trials = 1.0 if points.trials is None else points.trials
    shares = (points.y + 0.5) / (1.0 if points.trials is None else trials + 1)
    unit = points.used / scale[:, None]
    smoothed = replace(points, y=LINKS[model.link].function(shares))
    sigma = noise.y_sigma(points, shares * trials)
    first = Objective(model.unlinked(), smoothed, recipe.free, unit * sigma)
    start = solve_linear(first, recipe.rcond).coefficients
    if model.link == "log" and points.trials is not None and model.intercept and 0 in recipe.free:
        highest = first.model.values(points, first.expand(start)).max(axis=1)
        start[:, 0] -= np.maximum(highest - np.log(shares.max(axis=1)), 0)  # No chance exceeds 1.

    descent = Descent.starting_at(start, first.limits, points.rows, norm(unit * points.y / sigma))
    active, trial = np.arange(len(points)), start.copy()
    for _ in range(_MOST_TRIALS):
        raise_if_cancelled()
        some, every = points.take(active), first.expand(trial, active)
        expected = model.values(some, every)
        sigma = noise.y_sigma(some, expected)
        pearson = Objective(model, some, recipe.free, unit[active] / sigma)
        deviance = pearson.chi2_of(every, some.y - deviance_residuals(some, expected) * sigma)
        values = pearson.values(trial)
        found = pearson.derivatives(trial, values)
        qr = QR.of(found.columns, pearson.target - values, np.fmax(found.errors, recipe.rcond or 0))
        if not (left := descent.advance("lm", 1.0, active, trial, deviance, qr.packed())):
            break
        active, trial = active[:left], trial[:left]

    step = np.zeros(points.start.shape)
    step[:, recipe.free] = descent.qr.step(max(_LEAST_PIVOT, recipe.rcond or 0))
    settled = np.abs(first.model.values(points, step)).max(axis=1) < _RUNAWAY
    converged = settled & (descent.states["status"] == CONVERGED)
    return Solution(descent.position, 0 * start, descent.states["chi2"], converged, descent.qr)
