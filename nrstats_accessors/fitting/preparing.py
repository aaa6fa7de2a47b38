"""From a block of runs to points that are ready to be fitted."""

from collections.abc import Iterator, Mapping

import numpy as np

from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.fitting.conversion import calibrate, transform
from nrstats_accessors.fitting.models.curve import Curve
from nrstats_accessors.fitting.models.linear import Linear
from nrstats_accessors.fitting.parameters import array_among, complete_start, prior_of, with_floors
from nrstats_accessors.fitting.points import (
    Points,
    padded_blocks,
    predictor_names,
    stack_predictors,
)
from nrstats_accessors.fitting.problem_arrays import changed
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.x_as_given import whole_runs
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints


def prepare(recipe: Recipe, runs: Runs, wanted: Bools) -> Iterator[tuple[Ints, Recipe, Points]]:
    """Yield problems of like size, with a recipe that knows how to call its model on them.

    If the runs' settings hold a finished fit, that is their start.
    """
    whole = whole_runs(runs, recipe.model)
    for problems, tables in padded_blocks(runs, wanted):
        settings, model, noise = runs.per_problem, recipe.model, recipe.noise
        if problems.size < len(runs):
            settings = {name: values[problems] for name, values in settings.items()}
        points = observed_points(recipe, tables, runs.sizes[problems], settings)
        points.whole = None if whole is None else whole.of(problems)
        if "params" in settings:
            if noise.of_counts and model.nonnegative:
                points = with_floors(points, model.nonnegative, points.start == 0)
            model = model.confirmed_at(points, points.start)
            noise = noise.suited_to(model, points, points.start)
        else:
            points.unstarted, points.other_starts = recipe.unstarted, settings.get("other_starts")
            if isinstance(model, Curve) and recipe.unstarted:
                complete_start(model, points)
            model = model.suited_to(points, points.start)
            if isinstance(model, Linear):
                points.centre = model.centre(points, recipe.own)
        if recipe.priors:
            points.prior = prior_of(recipe, points, settings)
        yield problems, changed(recipe, model=model, noise=noise), points


def observed_points(
    recipe: Recipe, tables: Mapping[str, Floats], sizes: Ints, settings: Mapping[str, Array]
) -> Points:
    """The converted data. If the settings hold a finished fit, that is their start."""
    shape = len(sizes), len(recipe.model.names)
    start = settings.get("coefficients", settings.get("params"))
    points = Points(
        stack_predictors([tables[name] for name in predictor_names(recipe.model.predictors)]),
        sizes,
        centre=settings.get("centre", np.zeros(shape)),
        y=tables["y"],
        sigma=tables["sigma"] if "sigma" in tables else _ones(tables["x"].shape),
        start=array_among(settings, "start", shape) if start is None else start,
        low=array_among(settings, "low", shape),
        high=array_among(settings, "high", shape),
        bounded="low" in settings or "high" in settings,
        trials=tables.get("trials"),
        others={name: tables[name] for name in recipe.covariance.columns if name in tables},
    )
    recipe.noise.complete(points, tables)
    if recipe.calibration is not None:
        calibrate(points, recipe.calibration, recipe.noise.is_stated)
    if recipe.transform is not None:
        transform(points, recipe.transform, recipe.noise.is_stated)
    return points


def _ones(shape: tuple[int, ...]) -> Floats:
    """As `np.broadcast_to`, in a tenth of the time."""
    return np.ndarray(shape, np.float64, np.float64(1).tobytes(), strides=(0,) * len(shape))


def check_values(recipe: Recipe, columns: Mapping[str, Floats]) -> None:
    """Refuse values that no fit could use."""
    recipe.noise.check(columns)
    if isinstance(recipe.model, Curve) and recipe.model.check_x:
        recipe.model.check_x(columns["x"], recipe.free)
    if recipe.model.binned and np.any(columns["x1"] <= columns["x"]):
        raise ValueError("bins must be (left, right), with each right edge above its left.")
