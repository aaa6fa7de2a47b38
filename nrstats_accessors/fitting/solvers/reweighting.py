"""The one loop for weights that depend on the fit itself, over any solver."""

from collections.abc import Callable

import numpy as np

from nrstats_accessors.fitting.losses import Loss, pools_of, robust_scales
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import inner, linear_combination, norm
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.solvers.local_minimum import minimise
from nrstats_accessors.fitting.solvers.objective import Objective, Solution
from nrstats_accessors.fitting.solvers.svd_least_squares import solve_linear
from nrstats_accessors.kernels.fitting.robust import Pools
from nrstats_accessors.kernels.runtime import EPSILON, Floats, Ints
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled

# Fits again with any robust weights of the residuals, and gives the residuals of the problems whose
# step was over the tolerance, in standard errors; or None if there are none.
Refit = Callable[[Pools, Floats | None, float], Pools | None]

_SELF_CONSISTENT = 2e-7
_NEAR_A_VERTEX = 1e-4
_MOST_PASSES = 500
_MOST_SCATTER = 10  # In scales. A far outlier must not widen the tolerance.


def reweight(
    refit: Refit,
    pools: Pools,
    loss: Loss | None,
    free: int,
    rescale: bool,
    tolerance: float | None = None,
) -> bool:
    """Refit with the weights of the last fit until they agree. Says whether they all came to."""
    interpolates = loss is not None and loss.name == "absolute"
    for count in range(_MOST_PASSES):
        raise_if_cancelled()
        # A fit that passes through some points must not count them as scatter.
        through = free if count == 0 or interpolates else 0
        weights = None if loss is None else loss.weigh(pools, rescale, through)
        # Passes only creep along a nearly level edge, which an exact last stage then runs down.
        usual = _NEAR_A_VERTEX * max(count / 25, 1) ** 2 if interpolates else _SELF_CONSISTENT
        if (unsettled := refit(pools, weights, tolerance or usual)) is None:
            return True
        pools = unsettled
    return False


def solve(recipe: Recipe, objective: Objective, start: Floats) -> Solution:
    """Minimise χ² with the weights as they stand, from the fit of a similar problem."""
    if objective.is_linear or not objective.free:
        return solve_linear(objective, recipe.rcond)
    return minimise(objective, start, recipe.method, warm=True)


def least_scales(scaled_y: Floats, bounds: Ints) -> Floats:
    """The level of rounding, at which an exact fit leaves its robust scale rather than at zero."""
    typical = robust_scales(pools_of(scaled_y, bounds, np.ones(bounds.size - 1)))
    largest = np.maximum.reduceat(np.abs(scaled_y), bounds[:-1])
    return np.maximum(64 * EPSILON * typical, EPSILON**2 * np.where(largest > 0, largest, 1))


class SeparateFits:
    """Reweights problems that each have their own parameters, dropping them as they settle."""

    def __init__(self, recipe: Recipe, points: Points, start: Floats, scale: Floats) -> None:
        self.result, self.scale = Solution.unsolved(start), scale.copy()
        self._recipe, self._points, self._position = recipe, points, start
        self._active = np.arange(len(points))
        self._last_step, self._relaxation = np.zeros(start.shape), np.ones(len(points))

    def reweight(self, loss: Loss | None, rescale: bool) -> Solution:
        pools = self._pools()
        if loss is not None and rescale:
            scaled_y = (self._points.y / self._sigma)[self._points.used]
            pools.least_scales[:] = least_scales(scaled_y, pools.bounds)
        reweight(self._refit, pools, loss, len(self._recipe.free), rescale)
        return self.result

    def _pools(self) -> Pools:
        model, points, every = self._recipe.model, self._points, np.array(self._points.start)
        every[:, self._recipe.free] = self._position
        expected = model.values(points, every)
        self._sigma = self._recipe.noise.sigma(model, points, every, expected)
        residuals = ((points.y - expected) / self._sigma)[points.used]
        return pools_of(residuals, points.bounds, self.scale[self._active])

    def _refit(self, pools: Pools, weights: Floats | None, tolerance: float) -> Pools | None:
        recipe, points, position = self._recipe, self._points, self._position
        self.scale[self._active] = pools.scales
        roots = (1.0 if weights is None else points.padded(np.sqrt(weights))) / pools.scales[
            :, None
        ]
        objective = recipe.noise.least_squares(
            recipe.model, points, recipe.free, self._sigma, roots
        )
        solution = solve(recipe, objective, position)

        qr, step = solution.qr, solution.coefficients - position
        now, before = (linear_combination(qr.design, move) for move in (step, self._last_step))
        rounding = 16 * EPSILON * (norm(objective.target) + norm(position * qr.lengths))
        scatter = np.minimum(np.sqrt(solution.chi2 / points.rows), _MOST_SCATTER)
        going = solution.converged & (norm(now) > tolerance * scatter + rounding)
        self.result.put(self._active[~going], solution.take(~going))
        if not going.any():
            return None
        # Passes that overshoot are shortened, by the secant through the last two steps.
        secant = self._relaxation * inner(before, before - now) / inner(before - now, before - now)
        share = np.where(secant > 0, np.clip(secant, 0.02, 1), np.minimum(2 * self._relaxation, 1))
        self._position = (position + share[:, None] * step)[going]
        self._active, self._points = self._active[going], points.take(going)
        self._last_step, self._relaxation = step[going], share[going]
        return self._pools()._replace(least_scales=pools.least_scales[going])
