"""Sandwich errors for a series whose points may be correlated with their neighbours in time."""

from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.positions import PLACE, Positions
from nrstats_accessors.fitting.causes import FEW_FOR_HAC
from nrstats_accessors.fitting.covariance.heteroscedastic import Influences
from nrstats_accessors.fitting.covariance.sandwich import NO_REFITS, Meat, Parts, Sandwich, root_of
from nrstats_accessors.fitting.points import Points
from nrstats_accessors.fitting.problem_arrays import inner
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.kernels.runtime import Floats

_MOST_PERSISTENCE = 0.999
_SPANS_PER_DOF = 2 / 3  # The integral of the square of Bartlett's window.


@dataclass(frozen=True)
class NeweyWest(Sandwich):
    """Two scores that lie k steps apart count with the weight 1 - k/(maxlags + 1)."""

    maxlags: int

    unsupported = FEW_FOR_HAC
    refusals = {**Sandwich.refusals, "bootstrap": NO_REFITS}
    columns = (PLACE,)

    @property
    def note(self) -> str:  # type: ignore[override]
        return f"Errors are Newey–West sandwich errors, with maxlags={self.maxlags}."

    def meat(self, recipe: Recipe, points: Points, parts: Parts) -> Meat:
        span, scores = self.maxlags + 1, parts.scores()
        steps = _steps(points, span)
        root = root_of(_window_sums(scores, steps, span))
        influences = Influences(recipe, points, parts)

        # The residuals add up to zero, which hides what the windows see of each influence itself.
        seen = np.square(_window_sums(influences.shares, steps, span)).sum(axis=2)
        bias = influences.shrinkage * (1 - seen + np.square(influences.shares).sum(axis=2))
        # Less half its own error, so that chance alone seldom raises an alarm.
        lag1 = _lag1(influences.directions @ scores, steps) - 0.5 / np.sqrt(influences.count)
        bias *= _share_captured(lag1, span)
        real_dof = np.minimum(influences.count, 1 / (_SPANS_PER_DOF * seen)) - 1
        error_dof = (points.sizes - parts.rank).astype(np.float64)
        return Meat(root, error_dof, real_dof, np.maximum(bias, 0), influences.unknown)


def _steps(points: Points, span: int) -> Floats:
    """Each point's time in whole steps, with any longer gap cut down to the `span`."""
    positions = Positions.of(points.others[PLACE][points.used], points.bounds)
    intervals = positions.intervals
    whole = np.where(intervals > 0, np.clip(np.rint(intervals), 1, span), 0)
    elapsed = np.cumsum(points.padded(whole), axis=1)[points.used]
    steps = np.empty(elapsed.size)
    steps[positions.ordered(np.arange(steps.size))] = elapsed
    return points.padded(steps)


def _window_sums(values: Floats, steps: Floats, span: int) -> Floats:
    """Sums over a window that slides along, scaled so that their squares have Bartlett's weights.

    Two points k steps apart share span - k of its places. A sum changes only when a point enters or
    leaves, so the work does not depend on the span.
    """
    changes = np.concatenate([steps, steps + span], axis=1)
    order = np.argsort(changes, axis=1, kind="stable")
    durations = np.diff(np.take_along_axis(changes, order, axis=1))
    signed = np.take_along_axis(np.concatenate([values, -values], axis=2), order[:, None], axis=2)
    return np.cumsum(signed[..., :-1], axis=2) * np.sqrt(durations / span)[:, None]


def _lag1(values: Floats, steps: Floats) -> Floats:
    """The correlation of neighbours, from how much more a window of two steps holds than one."""
    single, double = (_window_sums(values, steps, span) for span in (1, 2))
    return inner(double, double) / inner(single, single) - 1


def _share_captured(lag1: Floats, span: int) -> Floats:
    """The share of an AR(1) series' long-run variance that Bartlett's weights take in."""
    rho = np.clip(lag1, 0, _MOST_PERSISTENCE)
    return 1 - 2 * rho * (1 - rho**span) / (span * (1 - rho**2))
