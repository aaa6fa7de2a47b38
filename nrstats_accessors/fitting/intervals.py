"""Confidence limits from the covariance, and from profiles of χ²."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..errors import check_integer, check_level
from ..kernels.runtime import Array, Bools, Floats, Ints
from ..stats.runs import Runs
from ..stats.statistic import Answer, Field, Statistic
from ..stats.tails import student_quantile
from .estimation import determined, solve
from .forms import Linear
from .objective import Objective
from .points import Points
from .preparing import prepare
from .recipe import Recipe
from .roots import bracketed_root
from .stacks import inner, length
from .statistic import blank_fields

LIMITS = {
    "low": Field("lower confidence limit", axes=("param",)),
    "high": Field("upper confidence limit", axes=("param",)),
}
OPEN = "an interval never closes, so it is infinite on that side"
DEEPER = "the profile found a lower χ² than the fit's, so fit again from another start"

# The walk outwards stops at these multiples of the covariance's limit. Models often have a pole
# at zero with another valley behind it, so it also stops at these shares of the way there.
_REACHES = np.array([0.6, 1.1, 1.6, 2.5, 5, 12, 40, 200, 1e4, 1e6])
_TOWARDS_ZERO = np.array([0.5, 0.8, 0.95, 0.999])


def delta_chi2(level: float, dof: int) -> float:
    """The rise in χ² that bounds a joint confidence region, when the errors are known.

    Parameters
    ----------
    level : float
        The probability that the region holds the truth.
    dof : int
        The number of parameters that the region is for.

    Examples
    --------
    >>> round(nr.delta_chi2(0.6827, 1), 2), round(nr.delta_chi2(0.6827, 2), 2)
    (1.0, 2.3)
    """
    return 2 * float(
        scipy.special.gammaincinv(check_integer("dof", dof, 1) / 2, check_level(level))
    )


def threshold(recipe: Recipe, dof: Ints, level: float, size: int) -> Floats:
    """The Δχ² for `size` parameters, which is larger if the errors had to be estimated."""
    if not recipe.uses_student:
        return np.full(dof.shape, delta_chi2(level, size))
    return size * scipy.special.fdtri(size, np.where(dof > 0, dof, np.nan), level)


def multiplier(recipe: Recipe, dof: Ints, level: float) -> Floats:
    """The half-width of an interval, in standard errors."""
    if not recipe.uses_student:
        return np.full(dof.shape, np.sqrt(delta_chi2(level, 1)))
    return student_quantile((1 + level) / 2, np.where(dof > 0, dof, np.nan)).reshape(dof.shape)


@dataclass(frozen=True)
class Afterwards(Statistic):
    """A statistic of the data and of their finished fit, whose fields are in `per_problem`."""

    recipe: Recipe

    @property
    def axes(self) -> Mapping[str, Sequence[Hashable]]:
        return {"param": self.recipe.form.names}

    @property
    def block_values(self) -> int:
        return 2**13

    def fitted(self, runs: Runs) -> Iterator[tuple[Ints, Recipe, Points, dict[str, Array]]]:
        """The problems that were solved, with ``points.start`` at their best fit."""
        for problems, recipe, points in prepare(self.recipe, runs, runs.per_problem["converged"]):
            yield problems, recipe, points, {k: v[problems] for k, v in runs.per_problem.items()}


@dataclass(frozen=True)
class ProfileLimits(Afterwards):
    level: float
    title = "Profile intervals"
    fields = LIMITS

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        limits = blank_fields(self, len(runs))
        deeper = np.zeros(len(runs), np.bool_)
        for problems, recipe, points, fit in self.fitted(runs):
            reach = multiplier(recipe, fit["dof"], self.level)
            for name, side in (("low", -1), ("high", 1)):
                margins = reach[:, None] * fit["stderr"]
                for j, which, profile in profiles(recipe, points, fit):
                    margins[which, j] = profile.limit(side, reach[which])
                    deeper[problems[which]] |= profile.deeper
                    if "drifts" in fit:
                        drift = np.sqrt(fit["cov_systematic"][which, j, j]) * reach[which]
                        margins[which, j] = np.hypot(margins[which, j], drift)
                limits[name][problems] = fit["params"] + side * margins
        is_open = np.isinf(limits["low"] - limits["high"]).any(axis=1)
        return Answer(limits, {DEEPER: deeper, OPEN: is_open})


def profiles(
    recipe: Recipe, points: Points, fit: Mapping[str, Array]
) -> Iterator[tuple[int, Bools, "Profile"]]:
    """For each parameter whose χ² may not be a parabola, the problems that have a profile."""
    form = recipe.form
    if isinstance(form, Linear) and not recipe.tilts:
        return
    moves = fit["root"]
    if isinstance(form, Linear):  # Only about the origin is a coefficient a parameter.
        conversion, prior = form.conversion(points.centre).mT, points.prior
        if prior is not None:
            prior = replace(prior, columns=form.conversion(-points.centre).mT @ prior.columns)
        points = replace(points, centre=0 * points.centre, start=fit["params"], prior=prior)
        moves = moves @ conversion
    objective = recipe.objective(
        points, recipe.spread(points, points.start), 1 / fit["scale"][:, None]
    )
    moves = np.where(determined(moves, fit["rank"]), moves, 0)
    for j in recipe.free:
        which = (fit["stderr"][:, j] > 0) & np.isfinite(fit["stderr"][:, j])
        if which.any():
            yield j, which, Profile(recipe, objective.take(which), j, moves[which])


class Profile:
    """χ² with one parameter held and the others refitted, under the best fit's weights.

    Distances from the best fit are in standard errors.
    """

    def __init__(self, recipe: Recipe, objective: Objective, held: int, moves: Floats) -> None:
        self.recipe, self.objective, self.held = recipe, objective, held
        self.best = np.array(objective.points.start)
        self.stderr = length(moves[..., held])
        self.tangent = np.einsum("pkm,pk->pm", moves, moves[..., held] / self.stderr[:, None])
        self.lowest = _chi2(objective, self.best)
        self.deeper = np.zeros(len(self.best), np.bool_)
        self.last, self.last_distance = self.best.copy(), np.zeros(len(self.best))

    def rise(self, which: Bools, distance: Floats) -> Floats:
        """Δχ² at a signed distance; infinite where the model is undefined."""
        objective, j = self.objective.take(which), self.held
        points, last = objective.points, self.last[which]
        value = self.best[which, j] + distance * self.stderr[which]
        onward = last + (distance - self.last_distance[which])[:, None] * self.tangent[which]
        starts = np.array([onward, last, self.best[which]])
        starts[..., j] = value
        starts = np.clip(starts, points.low, points.high)
        nearest = np.argmin([_chi2(objective, start) for start in starts], axis=0)
        start = starts[nearest, np.arange(len(value))]

        held = objective.holding(j, start)
        solution = solve(self.recipe, held, start[:, held.free])
        rise = np.fmin(solution.chi2, _chi2(objective, start)) - self.lowest[which]
        moved = np.flatnonzero(which)[solution.converged]
        self.last[moved] = held.expand(solution.coefficients)[solution.converged]
        self.last_distance[moved] = distance[solution.converged]
        self.deeper[which] |= rise < -0.01
        return rise

    def limit(self, side: int, reach: Floats) -> Floats:
        """How far the parameter goes to one side before χ² has risen by the square of `reach`."""

        def excess(which: Bools, distance: Floats) -> Floats:
            return np.sqrt(np.maximum(self.rise(which, side * distance), 0)) - reach[which]

        points = self.objective.points
        bound = (points.high if side > 0 else points.low)[:, self.held]
        room = np.abs(bound - self.best[:, self.held]) / self.stderr
        near, below = np.zeros(reach.size), -reach
        far, above = near.copy(), below.copy()
        to_zero = -side * self.best[:, self.held, None] / self.stderr[:, None]
        cautious = np.where(to_zero > 0, to_zero * _TOWARDS_ZERO, np.inf)
        stops = np.sort(np.concatenate([reach[:, None] * _REACHES, cautious], axis=1), axis=1)
        for stop in stops.T:
            going = (above < 0) & (far < room) & (stop < np.inf)
            if going.any():
                near[going], below[going] = far[going], above[going]
                far[going] = np.minimum(stop, room)[going]
                above[going] = excess(going, far[going])
        distance = bracketed_root(excess, (near, far), (below, above), 1e-8 * far, 1e-9)
        return np.where(above < 0, room, distance) * self.stderr


def _chi2(objective: Objective, coefficients: Floats) -> Floats:
    residuals = objective.target - objective.values(coefficients[:, objective.free])
    return np.nan_to_num(inner(residuals, residuals), nan=np.inf, posinf=np.inf)
