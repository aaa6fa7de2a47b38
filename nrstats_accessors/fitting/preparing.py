"""From a block of runs to points that are ready to be fitted."""

from collections.abc import Iterator, Mapping

import numpy as np

from nrstats_accessors.engine.checks import check_sigma
from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.fitting.counts import with_floors
from nrstats_accessors.fitting.models.curve import Curve
from nrstats_accessors.fitting.models.finite_differences import pointwise_slope
from nrstats_accessors.fitting.models.linear import Linear
from nrstats_accessors.fitting.points import (
    Abscissae,
    CholeskyFactor,
    Points,
    Prior,
    padded_blocks,
    predictor_names,
    stack_predictors,
    x_error_names,
)
from nrstats_accessors.fitting.problem_arrays import changed, linear_combination, pick
from nrstats_accessors.fitting.recipe import CalibrationModel, Recipe
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.fitting.x_as_given import whole_runs
from nrstats_accessors.kernels.runtime import EPSILON, Array, Bools, Floats, Ints


def setting(kind: str, *places: int) -> str:
    """The name under which one number of a start, bound or prior travels with each problem."""
    return ":".join([kind, *map(str, places)])


def prepare(recipe: Recipe, runs: Runs, wanted: Bools) -> Iterator[tuple[Ints, Recipe, Points]]:
    """Yield problems of like size, with a recipe that knows how to call its model on them."""
    whole = whole_runs(runs, recipe.model)
    for problems, tables in padded_blocks(runs, wanted):
        settings = runs.per_problem
        if problems.size < len(runs):
            settings = {name: values[problems] for name, values in settings.items()}
        points = observed_points(recipe, tables, runs.sizes[problems], settings)
        finished = "params" in settings
        if recipe.correlation is not None:
            rows = tables["row"][0].astype(np.int64)
            factor = np.linalg.cholesky(recipe.correlation[np.ix_(rows, rows)])
            points.correlation = CholeskyFactor(factor)
        if isinstance(recipe.model, Curve) and not finished:
            _complete_start(recipe, points, settings)
        elif isinstance(recipe.model, Curve) and recipe.counts:
            points = with_floors(points, recipe.model.nonnegative, points.start == 0)
        points.whole = None if whole is None else whole.of(problems)
        model = recipe.model.suited_to(points, points.start)
        if isinstance(model, Linear) and not finished:
            points.centre = model.centre(points, recipe.own)
        if recipe.priors:
            points.prior = _prior(recipe, points, settings)
        yield problems, changed(recipe, model=model), points


def observed_points(
    recipe: Recipe, tables: Mapping[str, Floats], sizes: Ints, settings: Mapping[str, Array]
) -> Points:
    """The converted data. If the settings hold a finished fit, that is their start."""
    model, shape = recipe.model, tables["x"].shape
    size = len(sizes), len(model.names)
    start = settings.get("coefficients", settings.get("params"))
    points = Points(
        stack_predictors([tables[name] for name in predictor_names(model.predictors)]),
        sizes,
        centre=settings.get("centre", np.zeros(size)),
        y=tables["y"],
        sigma=tables["sigma"] if "sigma" in tables else _everywhere(not recipe.has_x_errors, shape),
        start=_gathered(settings, "start", size, 0) if start is None else start,
        low=_gathered(settings, "low", size, -np.inf),
        high=_gathered(settings, "high", size, np.inf),
        bounded=any(name.startswith(("low:", "high:")) for name in settings),
        trials=tables.get("trials"),
        cluster=tables.get("cluster"),
    )
    if "sigma_x" in tables:
        points.sigma_x = np.stack([tables[name] for name in x_error_names(tables)], axis=1)
    _convert(recipe, points)
    return points


def _everywhere(value: float, shape: tuple[int, ...]) -> Floats:
    """As `np.broadcast_to`, in a tenth of the time."""
    return np.ndarray(shape, np.float64, np.float64(value).tobytes(), strides=(0,) * len(shape))


def _gathered(
    settings: Mapping[str, Array], kind: str, shape: tuple[int, int], default: float
) -> Floats:
    """Put numbered settings side by side."""
    table = np.empty(shape)
    table.fill(default)
    for j in range(shape[1]):
        if (values := settings.get(f"{kind}:{j}")) is not None:
            table[:, j] = values
    return table


def check_values(recipe: Recipe, columns: Mapping[str, Floats]) -> None:
    """Refuse values that no fit could use."""
    y, sigma = columns["y"], columns.get("sigma")
    if "sigma_x" in columns:
        errors = [name for name in columns if name.startswith("sigma")]
        for name in errors:
            check_sigma(columns[name][columns[name] != 0], name[: len("sigma_x")])
        if not recipe.counts and np.all([columns[name] == 0 for name in errors], axis=0).any():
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
    if recipe.model.binned and np.any(columns["x1"] <= columns["x"]):
        raise ValueError("bins must be (left, right), with each right edge above its left.")
    if "trials" in columns:
        check_sigma(columns["trials"], "trials")
        if np.any(y > columns["trials"]):
            raise ValueError(
                "y must count successes, but somewhere it is more than trials. Pass the number "
                "of trials behind each count as trials=."
            )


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


def _at_y(points: Points, y: Floats) -> Abscissae:
    return Abscissae(y[:, None], points.sizes, points.centre)


def _calibrated(calibration: CalibrationModel, points: Points) -> tuple[Floats, Floats, Floats]:
    raw = _at_y(points, points.y)
    raw.centre = np.tile(calibration.centre, (len(points), 1))
    coefficients = np.tile(calibration.coefficients, (len(points), 1))
    model = calibration.model.suited_to(raw, coefficients)
    shifts = calibration.cov_factor @ model.gradient(raw, coefficients)
    return model.values(raw, coefficients), model.slope(raw, coefficients), shifts


def _complete_start(recipe: Recipe, points: Points, settings: Mapping[str, Array]) -> None:
    """Fill in the starts that were not given."""
    model, start, low, high = recipe.model, points.start, points.low, points.high
    assert isinstance(model, Curve)
    given = [setting("start", j) in settings for j in range(len(model.names))]
    points.unstarted = tuple(j for j, known in enumerate(given) if not known)
    kinds = dict.fromkeys(name.split(":")[0] for name in settings if name.startswith("other"))
    others = [_gathered(settings, kind, start.shape, np.nan) for kind in kinds]

    def completed(guess: Floats) -> Floats:
        inside = np.where(np.isfinite(low), low + np.maximum(np.abs(low), 1) / 2, high - 1)
        inside = np.where(np.isfinite(high - low), (low + high) / 2, inside)
        return np.where(given, start, np.where((guess <= low) | (guess >= high), inside, guess))

    if points.unstarted and model.guess is None:
        points.start = completed(np.broadcast_to(model.defaults or 1.0, start.shape))
    elif points.unstarted and model.guess is not None:
        order = np.argsort(np.where(points.used, points.x[:, 0], np.inf), axis=1, kind="stable")
        order = np.where(points.used, order, pick(order, points.sizes - 1)[:, None])
        x, y = points.x[:, 0], points.y
        if model.binned:
            x, y = points.x.mean(axis=1), y / (points.x[:, 1] - x)
        x, y = (np.take_along_axis(values, order, axis=1) for values in (x, y))
        points.start, *guesses = map(completed, model.guess(x, y, points.used))
        others += guesses
    points.other_starts = np.stack(others, axis=1) if others else None


def _prior(recipe: Recipe, points: Points, settings: Mapping[str, Array]) -> Prior:
    """Whiten the priors. One that is not a valid Gaussian makes its problem's rows NaN."""
    shape = len(points), len(recipe.priors)
    if setting("prior_std", 0) in settings:
        std = _gathered(settings, "prior_std", shape, np.nan)
        check_sigma(std, "The std of a prior")
        factor = std[:, None] * np.eye(shape[1])
    else:
        count = sum(name.startswith("prior_factor") for name in settings) // shape[1]
        each = [_gathered(settings, setting("prior_factor", k), shape, 0) for k in range(count)]
        factor = np.stack(each, axis=1)
    svd = QR.of(factor.mT, factor[..., 0], EPSILON).svd()
    whitener = np.where(svd.singular.min(axis=1)[:, None, None] > 0, svd.cov_factor.mT, np.nan)
    columns = np.zeros((*points.start.shape, shape[1]))
    columns[:, recipe.priors] = whitener
    if isinstance(recipe.model, Linear):
        shift = points.centre - _gathered(settings, "prior_centre", points.start.shape, 0)
        columns = recipe.model.conversion(shift).mT @ columns
    return Prior(
        columns, linear_combination(whitener, _gathered(settings, "prior_mean", shape, np.nan))
    )
