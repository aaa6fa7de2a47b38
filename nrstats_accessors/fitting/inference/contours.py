"""The true boundary of a confidence region of two parameters.

It is found in slices. One parameter follows its profile, which keeps to the valley of χ² however
that bends, and in each slice the other goes up and down from there.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import Answer, Field
from nrstats_accessors.fitting.covariance.factors import total_cov_factor
from nrstats_accessors.fitting.inference.intervals import critical_delta_chi2
from nrstats_accessors.fitting.inference.post_fit import PostFitStatistic
from nrstats_accessors.fitting.inference.profiles import DEEPER, OPEN_REACH, Profile, profiles
from nrstats_accessors.fitting.outputs import error_dof
from nrstats_accessors.fitting.problem_arrays import any_along_last, linear_combination
from nrstats_accessors.kernels.runtime import Bools, Floats
from nrstats_accessors.kernels.runtime.threads import split_range

POINTS = 200
_OPEN = "the contour does not close, so it is NaN there"
_FOLDED = "the contour folds back along both parameters, so a part of it is missing"
_NO_ERRORS = "a parameter has no finite error"
_MOST_SHORTFALL = 0.02  # Of a parameter's range, that the slices along the other may fail to reach.
_VALUES_AT_ONCE = 2**18
# From one end of the range to the other, and closer where the boundary turns.
_ANGLES = np.linspace(0, 2 * np.pi, POINTS)
_SHARES = (1 + np.cos(_ANGLES[: POINTS // 2])) / 2


@dataclass(frozen=True)
class Contour(PostFitStatistic):
    places: tuple[int, int]
    level: float

    title = "Contour"
    fields = {"outline": Field("boundary", axes=("point", "param"))}

    @property
    def axes(self) -> Mapping[str, Sequence[Hashable]]:
        return {"point": range(POINTS), "param": self.places}

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        outline = np.full((len(runs), POINTS, 2), np.nan)
        deeper, folded, known = np.zeros((3, len(runs)), np.bool_)
        for problems, recipe, points, fit in self.fitted(runs):
            stderr = fit["stderr"][:, self.places]
            known[problems] = usable = ~any_along_last(~np.isfinite(stderr) | (stderr == 0))
            if not usable.any():
                continue
            problems, points = problems[usable], points.take(usable)
            own = {name: fit[name][usable] for name in (*fit, "stderr")}
            radius = np.sqrt(critical_delta_chi2(recipe, error_dof(own), self.level, 2))
            both = [found for _, _, found in profiles(recipe, points, own, among=self.places)]
            if not both:
                factor = total_cov_factor(recipe.model, own)[..., self.places]
                outline[problems] = _ellipse(own["params"][:, self.places], factor, radius)
                continue
            outline[problems], folded[problems] = _outline(both[0], both[1], radius)
            deeper[problems] = both[0].deeper | both[1].deeper
        troubles = {_NO_ERRORS: runs.per_problem["converged"] & ~known, DEEPER: deeper}
        troubles |= {_OPEN: known & np.isnan(outline).any(axis=(1, 2)), _FOLDED: folded}
        return Answer({"outline": outline}, troubles)


def _ellipse(centre: Floats, factor: Floats, radius: Floats) -> Floats:
    """Where χ² is a parabola."""
    circle = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    return centre[:, None] + radius[:, None, None] * circle @ np.linalg.qr(factor, mode="r")


def _outline(first: Profile, second: Profile, radius: Floats) -> tuple[Floats, Bools]:
    """In slices along the first parameter or, where those miss a part, along the second."""
    ranges = [_range(profile, radius) for profile in (first, second)]
    outline = _in_slices(first, second.held, ranges[0], radius)
    missed = _shortfall(outline[..., 1], ranges[1], second)
    if (missed > _MOST_SHORTFALL).any():
        other = _in_slices(second, first.held, ranges[1], radius)[..., ::-1]
        missed_by_other = _shortfall(other[..., 0], ranges[0], first)
        better = (missed > _MOST_SHORTFALL) & (missed_by_other < missed)
        outline[better], missed[better] = other[better], missed_by_other[better]
    return outline, missed > _MOST_SHORTFALL


def _range(profile: Profile, radius: Floats) -> Floats:
    """The signed distances to the two ends of the contour, in standard errors."""
    ends = []
    for side in (-1, 1):
        profile.restart()
        ends.append(side * profile.limit(side, radius) / profile.stderr)
    return np.column_stack(ends)


def _shortfall(values: Floats, ends: Floats, profile: Profile) -> Floats:
    """How far an outline stops short of a parameter's range, as a share of that."""
    reached = (values - profile.best[:, profile.held, None]) / profile.stderr[:, None]
    lowest, highest = np.fmin.reduce(reached, axis=1), np.fmax.reduce(reached, axis=1)
    gaps = np.column_stack([lowest - ends[:, 0], ends[:, 1] - highest])
    return np.nan_to_num(gaps / np.diff(ends)).max(axis=1)


def _in_slices(profile: Profile, across: int, ends: Floats, radius: Floats) -> Floats:
    is_open = np.isinf(ends)
    low, high = np.where(is_open, np.sign(ends) * OPEN_REACH * radius[:, None], ends).T
    distances = low[:, None] + (high - low)[:, None] * _SHARES
    valley, rises = profile.path(distances)
    room = np.sqrt(np.maximum(radius[:, None] ** 2 - rises, 0))
    margins = np.empty((2, *room.shape))
    size = profile.objective.target.size
    for part in split_range(_SHARES.size, max(_VALUES_AT_ONCE // size, 1)):
        margins[..., part] = _margins(profile, across, valley[:, part], room[:, part])
    below, above = valley[..., across] - margins[0], valley[..., across] + margins[1]
    along = valley[..., profile.held]
    outline = np.stack([np.hstack([along, along[:, ::-1]]), np.hstack([above, below[:, ::-1]])], -1)
    outline[is_open[:, 0], POINTS // 2 - 1 : POINTS // 2 + 1] = np.nan
    outline[is_open[:, 1], 0] = np.nan
    outline[:, -1] = outline[:, 0]
    outline[~np.isfinite(outline).all(axis=-1)] = np.nan
    return outline


def _margins(profile: Profile, across: int, valley: Floats, room: Floats) -> Floats:
    """How far a parameter goes down and up from each point, until χ² rises by `room` squared."""
    margins, (owners, slices) = np.zeros((2, *room.shape)), np.nonzero(room > 0)
    if not owners.size:
        return margins
    objective, factor = profile.objective, profile.factor
    direction = factor[..., profile.held] / profile.stderr[:, None]
    left = factor - direction[..., None] * linear_combination(factor, direction)[:, None]
    left[..., profile.held] = 0
    free = tuple(j for j in objective.free if j != profile.held)
    held = objective.take(owners).with_free(free, valley[owners, slices])
    crossing = Profile(profile.recipe, held, across, left[owners])
    for side, found in zip((-1, 1), margins, strict=True):
        crossing.restart()
        found[owners, slices] = crossing.limit(side, room[owners, slices])
    return margins
