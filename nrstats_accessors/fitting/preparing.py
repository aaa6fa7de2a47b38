"""From a block of runs to points that are ready to be fitted."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..kernels.runtime import Array, Bools, Floats, Ints
from ..stats.checks import check_sigma
from ..stats.runs import Runs
from .differences import pointwise_slope
from .forms import Curve, Linear
from .points import (
    Correlation,
    Places,
    Points,
    Prior,
    predictor_names,
    rectangles,
    stack_predictors,
)
from .recipe import Converter, Recipe
from .stacks import pick


def setting(kind: str, *places: int) -> str:
    """The name under which one number of a start, bound or prior travels with each problem."""
    return ":".join([kind, *map(str, places)])


def prepare(recipe: Recipe, runs: Runs, wanted: Bools) -> Iterator[tuple[Ints, Recipe, Points]]:
    """Yield problems of like size, with a recipe that knows how to call its model on them."""
    for problems, tables in rectangles(runs, wanted):
        settings = {name: values[problems] for name, values in runs.per_problem.items()}
        yield problems, *points_of(recipe, tables, runs.sizes[problems], settings)


def points_of(
    recipe: Recipe, tables: Mapping[str, Floats], sizes: Ints, settings: Mapping[str, Array]
) -> tuple[Recipe, Points]:
    form, y = recipe.form, tables["y"]

    def gathered(kind: str, default: float) -> Floats:
        names = (setting(kind, j) for j in range(len(form.names)))
        return np.stack([settings.get(name, np.full(len(y), default)) for name in names], axis=1)

    points = Points(
        stack_predictors([tables[name] for name in predictor_names(form.predictors)]),
        sizes,
        centre=np.zeros((len(y), len(form.names))),
        y=y,
        sigma=tables.get("sigma", np.broadcast_to(float(not recipe.has_x_errors), y.shape)),
        start=gathered("start", 0 if isinstance(form, Linear) else 1),
        low=gathered("low", -np.inf),
        high=gathered("high", np.inf),
        sigma_x=tables.get("sigma_x"),
        trials=tables.get("trials"),
    )
    _convert(recipe, points)
    if recipe.correlation is not None and "row" in tables:
        rows = tables["row"][0].astype(np.int64)
        points.correlation = Correlation(np.linalg.cholesky(recipe.correlation[np.ix_(rows, rows)]))
    if isinstance(form, Curve):
        given = np.array([setting("start", j) in settings for j in range(len(form.names))])
        _complete_start(recipe, points, given)
    recipe = replace(recipe, form=form.suited_to(points, points.start))
    if isinstance(recipe.form, Linear):
        points.centre = recipe.form.centre(points, recipe.free)
    if recipe.priors:
        points.prior = _prior(recipe, points, settings)
    return recipe, points


def check_values(recipe: Recipe, columns: Mapping[str, Floats]) -> None:
    """Refuse values that no fit could use."""
    y, sigma, sigma_x = columns["y"], columns.get("sigma"), columns.get("sigma_x")
    if sigma_x is not None:
        for name in columns.keys() & {"sigma", "sigma_x"}:
            check_sigma(columns[name][columns[name] != 0], name)
        if np.any((sigma_x == 0) & (sigma is None or sigma == 0)):
            raise ValueError(
                "sigma_x is zero at a point where y has no error either. Give it a positive "
                "sigma or sigma_x, or make it NaN to leave it out."
            )
    elif sigma is not None:
        check_sigma(sigma)
    if recipe.counts and np.any(y < 0):
        raise ValueError(
            f"With noise={recipe.noise!r}, y must hold counts, but it holds {y.min():g}. "
            "Fit the raw counts, with any background as part of the model."
        )
    if "trials" in columns:
        check_sigma(columns["trials"], "trials")
        if np.any(y > columns["trials"]):
            raise ValueError("y must count successes, but somewhere it is more than trials.")


def _convert(recipe: Recipe, points: Points) -> None:
    """Apply the calibration and then the transform to y and to its errors."""
    if recipe.calibration is not None:
        points.y, slope, points.shifts = _calibrated(recipe.calibration, points)
        if recipe.has_errors:
            points.sigma = points.sigma * slope
    if recipe.transform is not None:
        none = points.start[:, :0]
        transform = recipe.transform.suited_to(_at_y(points, points.y), none)
        if recipe.has_errors or points.shifts is not None:
            slope = pointwise_slope(lambda y: transform(_at_y(points, y), none), points.y)
            if recipe.has_errors:
                points.sigma = points.sigma * slope
            if points.shifts is not None:
                points.shifts = points.shifts * slope[:, None]
        points.y = transform(_at_y(points, points.y), none)


def _at_y(points: Points, y: Floats) -> Places:
    return Places(y[:, None], points.sizes, points.centre)


def _calibrated(calibration: Converter, points: Points) -> tuple[Floats, Floats, Floats]:
    raw = _at_y(points, points.y)
    raw.centre = np.tile(calibration.centre, (len(points), 1))
    coefficients = np.tile(calibration.coefficients, (len(points), 1))
    form = calibration.form.suited_to(raw, coefficients)
    shifts = calibration.root @ form.gradient(raw, coefficients)
    return form.values(raw, coefficients), form.slope(raw, coefficients), shifts


def _complete_start(recipe: Recipe, points: Points, given: Bools) -> None:
    """Check the starts that were given, and fill in the others."""
    form, start, low, high = recipe.form, points.start, points.low, points.high
    assert isinstance(form, Curve)
    for j in recipe.free:
        if not np.all(low[:, j] < high[:, j]):
            raise ValueError(
                f"The bounds of {form.names[j]!r} must be (low, high) with low < high. "
                "To freeze a parameter, use fixed=."
            )
        if given[j] and np.any((start[:, j] < low[:, j]) | (start[:, j] > high[:, j])):
            raise ValueError(f"p0 for {form.names[j]!r} lies outside its bounds.")

    def completed(guess: Floats) -> Floats:
        inside = np.where(np.isfinite(low), low + np.maximum(np.abs(low), 1) / 2, high - 1)
        inside = np.where(np.isfinite(high - low), (low + high) / 2, inside)
        return np.where(given, start, np.where((guess <= low) | (guess >= high), inside, guess))

    if form.guess is None or given.all():
        points.start = completed(np.broadcast_to(form.defaults or 1.0, start.shape))
        return
    order = np.argsort(np.where(points.used, points.x[:, 0], np.inf), axis=1, kind="stable")
    order = np.where(points.used, order, pick(order, points.sizes - 1)[:, None])
    x, y = (np.take_along_axis(values, order, axis=1) for values in (points.x[:, 0], points.y))
    points.start, *others = map(completed, form.guess(x, y, points.used))
    points.other_starts = np.stack(others, axis=1) if others else None


def _prior(recipe: Recipe, points: Points, settings: Mapping[str, Array]) -> Prior:
    """Whiten the priors. One that is not a valid Gaussian makes its problem's rows NaN."""
    places = range(len(recipe.priors))
    mean = np.stack([settings[setting("prior_mean", k)] for k in places], axis=-1)
    std = np.stack([settings[setting("prior_std", k)] for k in places], axis=-1)
    check_sigma(std, "The std of a prior")
    corr = np.tile(np.eye(len(places)), (len(points), 1, 1))
    for j, k in itertools.combinations(places, 2):
        corr[:, k, j] = settings.get(setting("prior_corr", j, k), 0)
    variances, axes = np.linalg.eigh(np.nan_to_num(corr), "L")
    whitener = axes / np.sqrt(variances[:, None]) / np.where(std < np.inf, std, np.nan)[..., None]
    columns = np.zeros((len(points), len(recipe.form.names), len(places)))
    columns[:, recipe.priors] = whitener
    if isinstance(recipe.form, Linear):
        columns = recipe.form.conversion(points.centre).mT @ columns
    return Prior(columns, np.einsum("pjk,pj->pk", whitener, mean))
