"""Whether the limits and p-values that a covariance gives are near enough to the profile's."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import Answer, Field
from nrstats_accessors.fitting.causes import AT_BOUND, code_of
from nrstats_accessors.fitting.exclusions import refusal
from nrstats_accessors.fitting.floors import may_reach_zero, with_every_bound
from nrstats_accessors.fitting.inference.bends import Bends
from nrstats_accessors.fitting.inference.intervals import critical_delta_chi2, critical_value
from nrstats_accessors.fitting.inference.post_fit import PostFitStatistic
from nrstats_accessors.fitting.inference.profiles import profiles
from nrstats_accessors.fitting.models.linear import Linear
from nrstats_accessors.fitting.outputs import Outputs, error_dof, uses_student
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import any_along_last, norm
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.kernels.runtime import Bools, Floats

# Limits may miss as often as would normal ones of this share of their width: 8% for 5%, and 0.3%
# for 0.1%.
_LEAST_WORTH = 0.893
_MOST_SKEWNESS = 0.65  # Two events have more, and three have less.
_TEST_LEVELS = (0.95, 0.999)
_BEYOND_DOUBT = 5  # In standard errors.


@dataclass(frozen=True)
class SymmetryCheck(PostFitStatistic):
    """Troubles the problems whose χ² is too lopsided."""

    fields = {"lopsided": Field("whether chi-square is too lopsided", dtype=np.bool_)}
    complaint = "a parameter is so poorly known that symmetric limits miss too often"
    by_profile = 'use conf_int(method="profile")'

    @property
    def applies(self) -> bool:
        recipe = self.recipe
        return bool(recipe.free) and (
            recipe.noise.of_counts or not isinstance(recipe.model, Linear)
        )

    @property
    def block_values(self) -> int:
        return 2**16

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        lopsided = np.zeros(len(runs), np.bool_)
        for problems, recipe, points, fit in self.fitted(runs):
            lopsided[problems] = self._is_lopsided(recipe, points, fit)
        # At a bound the errors are the profile's already, and the fit has said so.
        lopsided &= runs.per_problem["trouble"] != code_of(AT_BOUND)
        return Answer({"lopsided": lopsided}, {f"{self.complaint} ({self._remedy})": lopsided})

    @property
    def _remedy(self) -> str:
        if self.recipe.shared:
            return "fit with fixed= at some values, and compare overall.chi2"
        if refusal(self.recipe, "profile"):
            return 'use conf_int(method="bootstrap")'
        return self.by_profile

    @abstractmethod
    def _is_lopsided(self, recipe: Recipe, points: Points, fit: Outputs) -> Bools: ...


@dataclass(frozen=True)
class IntervalCheck(SymmetryCheck):
    level: float
    places: tuple[int, ...]
    given: tuple[int, ...] = ()  # Parameters whose errors cancel in what the limits are for.
    title = "Confidence intervals"

    def _is_lopsided(self, recipe: Recipe, points: Points, fit: Outputs) -> Bools:
        bends = Bends(recipe, points, fit)
        if recipe.model.link:
            return _rests_on_few_events(bends, self.places)
        critical = critical_value(recipe, error_dof(fit), self.level)
        bounded = with_every_bound(recipe, points, fit["params"])
        miss_rates = np.zeros(fit["params"].shape)
        for j in self.places:
            direction = bends.direction_of(j, self.given)
            held = direction[:, None] * direction[..., None]
            for side, bound in ((-1, bounded.low), (1, bounded.high)):
                reached = bends.distance(side * critical[:, None] * direction, held)
                inside = critical * fit["stderr"][:, j] < np.abs(bound - fit["params"])[:, j]
                miss_rates[:, j] += np.where(inside, _chance_beyond(bends, reached, 1) / 2, 0)
        return any_along_last(miss_rates > _most_misses(self.level))


@dataclass(frozen=True)
class RegionCheck(SymmetryCheck):
    level: float
    places: tuple[int, ...]
    title = "Confidence region"
    by_profile = 'use contour, or conf_int(method="profile")'

    def _is_lopsided(self, recipe: Recipe, points: Points, fit: Outputs) -> Bools:
        bends, size = Bends(recipe, points, fit), len(self.places)
        if recipe.model.link:
            return _rests_on_few_events(bends, self.places)
        radius = np.sqrt(critical_delta_chi2(recipe, error_dof(fit), self.level, size))[:, None]
        directions = np.stack([bends.direction_of(j) for j in self.places], axis=1)
        inverse = np.linalg.pinv(np.nan_to_num(directions))
        held = inverse @ directions
        # Each parameter moves with the others following it, and with the others held.
        probes = [*directions.swapaxes(0, 1), *_of_unit_length(inverse.transpose(2, 0, 1))]
        miss_rates = [
            _chance_beyond(bends, bends.distance(side * radius * probe, held), size)
            for probe in probes
            for side in (-1, 1)
        ]
        known = np.isfinite(fit["stderr"][:, self.places]).all(axis=1)
        return known & (np.mean(miss_rates, axis=0) > _most_misses(self.level))


@dataclass(frozen=True)
class PValueCheck(SymmetryCheck):
    """For counts that would scatter more if a parameter were zero. A link makes up for that."""

    title = "P-values"
    complaint = "a parameter rests on so few counts that its p-value is too small"

    @property
    def applies(self) -> bool:
        return may_reach_zero(self.recipe) and not refusal(self.recipe, "profile")

    def _is_lopsided(self, recipe: Recipe, points: Points, fit: Outputs) -> Bools:
        """The few p-values that are in doubt are held to the profile at zero."""
        ratios, lopsided = fit["params"] / fit["stderr"], np.zeros(len(points), np.bool_)
        critical = np.array([critical_value(recipe, error_dof(fit), p) for p in _TEST_LEVELS])
        doubtful = (np.abs(ratios) > critical[0, :, None]) & (np.abs(ratios) < _BEYOND_DOUBT)
        if not doubtful.any():
            return lopsided
        for j, which, profile in profiles(recipe, points, fit):
            limits = profile.objective.points
            tried = doubtful[which, j] & (limits.low[:, j] <= 0) & (limits.high[:, j] >= 0)
            if (problems := np.flatnonzero(which)[tried]).size:
                claimed, needed = ratios[problems, j], critical[:, problems]
                reached = np.sqrt(np.maximum(profile.rise(tried, -claimed), 0))
                short = (np.abs(claimed) > needed) & (reached < _LEAST_WORTH * needed)
                lopsided[problems] |= short.any(axis=0)
        return lopsided


def _rests_on_few_events(bends: Bends, places: Sequence[int]) -> Bools:
    """With a link, symmetric limits err on the wide side unless there are hardly any events."""
    few = np.isfinite(bends.fit["stderr"]) & (np.abs(bends.skewness()) > _MOST_SKEWNESS)
    return any_along_last(few[:, places])


def _most_misses(level: float) -> float:
    return 2 * scipy.special.ndtr(_LEAST_WORTH * scipy.special.ndtri((1 - level) / 2))


def _chance_beyond(bends: Bends, distance: Floats, size: int) -> Floats:
    """That the truth lies further away than this, in so many parameters."""
    if not uses_student(bends.recipe):
        return scipy.special.chdtrc(size, distance**2)
    return scipy.special.fdtrc(size, error_dof(bends.fit), distance**2 / size)


def _of_unit_length(vectors: Floats) -> Floats:
    return vectors / norm(vectors)[..., None]
