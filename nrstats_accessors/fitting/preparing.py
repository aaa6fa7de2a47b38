"""From a block of runs to points that are ready to be fitted."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..kernels.runtime import Array, Bools, Floats, Ints
from ..stats.checks import check_sigma
from ..stats.runs import Runs
from .differences import pointwise_slope
from .factors import Triangle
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
from .stacks import EPSILON, combine, pick


def setting(kind: str, *places: int) -> str:
    """The name under which one number of a start, bound or prior travels with each problem."""
    return ":".join([kind, *map(str, places)])


def prepare(recipe: Recipe, runs: Runs, wanted: Bools) -> Iterator[tuple[Ints, Recipe, Points]]:
    """Yield problems of like size, with a recipe that knows how to call its model on them."""
    for problems, tables in rectangles(runs, wanted):
        settings = {name: values[problems] for name, values in runs.per_problem.items()}
        points = observed_points(recipe, tables, runs.sizes[problems], settings)
        finished = "params" in settings
        if recipe.correlation is not None:
            rows = tables["row"][0].astype(np.int64)
            factor = np.linalg.cholesky(recipe.correlation[np.ix_(rows, rows)])
            points.correlation = Correlation(factor)
        if isinstance(recipe.form, Curve) and not finished:
            given = [setting("start", j) in settings for j in range(len(recipe.form.names))]
            _complete_start(recipe, points, np.array(given))
        form = recipe.form.suited_to(points, points.start)
        if isinstance(form, Linear) and not finished:
            points.centre = form.centre(points, recipe.free)
        if recipe.priors:
            points.prior = _prior(recipe, points, settings)
        yield problems, replace(recipe, form=form), points


def observed_points(
    recipe: Recipe, tables: Mapping[str, Floats], sizes: Ints, settings: Mapping[str, Array]
) -> Points:
    """The converted data. If the settings hold a finished fit, that is their start."""
    form, shape = recipe.form, tables["x"].shape
    size = len(sizes), len(form.names)
    start = settings.get("coefficients", settings.get("params"))
    points = Points(
        stack_predictors([tables[name] for name in predictor_names(form.predictors)]),
        sizes,
        centre=settings.get("centre", np.zeros(size)),
        y=tables["y"],
        sigma=tables.get("sigma", np.broadcast_to(float(not recipe.has_x_errors), shape)),
        start=_gathered(settings, "start", size, 0) if start is None else start,
        low=_gathered(settings, "low", size, -np.inf),
        high=_gathered(settings, "high", size, np.inf),
        sigma_x=tables.get("sigma_x"),
        trials=tables.get("trials"),
    )
    _convert(recipe, points)
    return points


def _gathered(
    settings: Mapping[str, Array], kind: str, shape: tuple[int, int], default: float
) -> Floats:
    """Put numbered settings side by side."""
    table = np.empty(shape)
    for j in range(shape[1]):
        table[:, j] = settings.get(setting(kind, j), default)
    return table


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
        points.unstarted = tuple(np.flatnonzero(~given).tolist())
        return
    order = np.argsort(np.where(points.used, points.x[:, 0], np.inf), axis=1, kind="stable")
    order = np.where(points.used, order, pick(order, points.sizes - 1)[:, None])
    x, y = (np.take_along_axis(values, order, axis=1) for values in (points.x[:, 0], points.y))
    points.start, *others = map(completed, form.guess(x, y, points.used))
    points.other_starts = np.stack(others, axis=1) if others else None


def _prior(recipe: Recipe, points: Points, settings: Mapping[str, Array]) -> Prior:
    """Whiten the priors. One that is not a valid Gaussian makes its problem's rows NaN."""
    shape = len(points), len(recipe.priors)
    if setting("prior_std", 0) in settings:
        std = _gathered(settings, "prior_std", shape, np.nan)
        check_sigma(std, "The std of a prior")
        moves = std[:, None] * np.eye(shape[1])
    else:
        count = sum(name.startswith("prior_move") for name in settings) // shape[1]
        each = [_gathered(settings, setting("prior_move", k), shape, 0) for k in range(count)]
        moves = np.stack(each, axis=1)
    spectrum = Triangle.of(moves.mT, moves[..., 0], EPSILON).spectrum()
    whitener = np.where(spectrum.singular.min(axis=1)[:, None, None] > 0, spectrum.root.mT, np.nan)
    columns = np.zeros((*points.start.shape, shape[1]))
    columns[:, recipe.priors] = whitener
    if isinstance(recipe.form, Linear):
        shift = points.centre - _gathered(settings, "prior_centre", points.start.shape, 0)
        columns = recipe.form.conversion(shift).mT @ columns
    return Prior(columns, combine(whitener, _gathered(settings, "prior_mean", shape, np.nan)))
