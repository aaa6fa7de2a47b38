"""Each problem's starts, bounds and priors, which travel with it as arrays."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nrstats_accessors.engine.checks import check_sigma
from nrstats_accessors.fitting.models.curve import Curve
from nrstats_accessors.fitting.points import Points, Prior
from nrstats_accessors.fitting.problem_arrays import linear_combination, pick
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.kernels.runtime import EPSILON, Array, Bools, Floats

# The arrays that end in an axis of all the parameters, and what they hold where nothing is given.
# The others, "prior_mean", "prior_std" and "prior_factor", end in an axis of those with a prior.
DEFAULTS = {
    "start": 0.0,
    "low": -np.inf,
    "high": np.inf,
    "other_starts": np.nan,
    "prior_centre": 0.0,
}


class Entry(NamedTuple):
    """A place in one of those arrays. Starts hold the values of the fixed parameters too."""

    array: str
    column: int
    row: int | None = None


def gathered(
    entries: Mapping[Entry, float | Array], parameters: int, axes: int
) -> dict[str, Array]:
    """Put numbers, or arrays with so many axes of problems, side by side."""
    arrays = {}
    for name in dict.fromkeys(entry.array for entry in entries):
        own = [entry for entry in entries if entry.array == name]
        columns = parameters if name in DEFAULTS else max(entry.column for entry in own) + 1
        rows = [None] if own[0].row is None else range(max(entry.row or 0 for entry in own) + 1)
        default = DEFAULTS.get(name, np.nan)
        values = [entries.get(Entry(name, j, k), default) for k in rows for j in range(columns)]
        if all(isinstance(value, float) for value in values):
            table = np.array(values, ndmin=axes + 1)
        else:
            table = np.stack(np.broadcast_arrays(*values), axis=-1)
        arrays[name] = (
            table if own[0].row is None else table.reshape(*table.shape[:-1], len(rows), columns)
        )
    return arrays


def array_among(settings: Mapping[str, Array], name: str, shape: tuple[int, int]) -> Floats:
    table = np.empty(shape)
    table[:] = settings.get(name, DEFAULTS[name])
    return table


def with_floors(points: Points, places: tuple[int, ...], where: Bools) -> Points:
    """The same points with these parameters bounded at zero, `where` their bounds allow it."""
    floored = where & np.isin(range(points.low.shape[1]), places) & (points.high > 0)
    low = np.where(floored, np.maximum(points.low, 0), points.low)
    return replace(points, low=low, bounded=True)


def complete_start(model: Curve, points: Points) -> None:
    """Fill in the starts that were not given."""
    start, low, high = points.start, points.low, points.high
    unstarted = np.isin(range(start.shape[1]), points.unstarted)
    inside = np.where(np.isfinite(low), low + np.maximum(np.abs(low), 1) / 2, high - 1)
    inside = np.where(np.isfinite(high - low), (low + high) / 2, inside)

    def completed(guess: Floats) -> Floats:
        return np.where(unstarted, np.where((guess <= low) | (guess >= high), inside, guess), start)

    if model.guess is None:
        points.start = completed(np.array(model.defaults or 1.0))
        return
    order = np.argsort(np.where(points.used, points.x[:, 0], np.inf), axis=1, kind="stable")
    order = np.where(points.used, order, pick(order, points.sizes - 1)[:, None])
    x, y = points.x[:, 0], points.y
    if model.binned:
        x, y = points.x.mean(axis=1), y / (points.x[:, 1] - x)
    x, y = (np.take_along_axis(values, order, axis=1) for values in (x, y))
    points.start, *guesses = map(completed, model.guess(x, y, points.used))
    if guesses:
        given = [] if points.other_starts is None else list(points.other_starts.swapaxes(0, 1))
        points.other_starts = np.stack([*given, *guesses], axis=1)


def prior_of(recipe: Recipe, points: Points, settings: Mapping[str, Array]) -> Prior:
    """Whiten the priors. One that is not a valid Gaussian makes its problem's rows NaN."""
    if "prior_std" in settings:
        check_sigma(settings["prior_std"], "The std of a prior")
        factor = settings["prior_std"][:, None] * np.eye(len(recipe.priors))
    else:
        factor = settings["prior_factor"]
    svd = QR.of(factor.mT, factor[..., 0], EPSILON).svd()
    whitener = np.where(svd.singular.min(axis=1)[:, None, None] > 0, svd.cov_factor.mT, np.nan)
    columns = np.zeros((*points.start.shape, len(recipe.priors)))
    columns[:, recipe.priors] = whitener
    conversion = recipe.model.conversion(points.centre - settings.get("prior_centre", 0))
    return Prior(conversion.mT @ columns, linear_combination(whitener, settings["prior_mean"]))
