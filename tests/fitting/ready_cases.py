"""Seeded data from each ready model, over wide scales and offsets."""

import warnings

import numpy as np
import pandas as pd

import nrstats_accessors as nr
from tests.fitting.random_curves import Case

M = nr.models
# For x from 0 to 1 and y of order 1: each parameter's range, and its powers of x's and y's unit.
HEIGHT, LEVEL, SLOPE = (1, 3, 0, 1), (-20, 20, 0, 1), (-5, 5, -1, 1)
WIDTH, ANYWHERE = (0.02, 0.1, 1, 0), (0.15, 0.85, 1, 0)
LEFT, RIGHT = (0.2, 0.42, 1, 0), (0.58, 0.8, 1, 0)
HALF_WIDTH = (0.01, 0.05, 1, 0)
PEAKS = {
    M.lorentzian: [HEIGHT, ANYWHERE, WIDTH],
    M.gaussians(1): [HEIGHT, ANYWHERE, WIDTH],
    M.gaussians(2): [HEIGHT, LEFT, WIDTH, HEIGHT, RIGHT, WIDTH],
    M.lorentzians(2): [HEIGHT, LEFT, WIDTH, HEIGHT, RIGHT, WIDTH],
    M.voigts(1): [HEIGHT, ANYWHERE, HALF_WIDTH, HALF_WIDTH],
    M.voigts(2): [HEIGHT, LEFT, HALF_WIDTH, HALF_WIDTH, HEIGHT, RIGHT, HALF_WIDTH, HALF_WIDTH],
}
RANGES = {
    **PEAKS,
    **{model + M.polynomial(1): [*ranges, LEVEL, SLOPE] for model, ranges in PEAKS.items()},
    M.exponential: [HEIGHT, (0.03, 0.7, 1, 0), LEVEL],
    M.exponentials(1): [HEIGHT, (0.03, 2, 1, 0)],
    M.exponentials(2): [HEIGHT, (0.025, 0.1, 1, 0), HEIGHT, (0.3, 2, 1, 0)],
    M.logistic: [HEIGHT, (0.2, 0.8, 1, 0), WIDTH],
    M.power_law: [HEIGHT, (0.3, 3, 0, 0)],
    M.polynomial(3): [LEVEL, SLOPE, (-5, 5, -2, 1), (-5, 5, -3, 1)],
    M.damped_sine: [HEIGHT, (0.2, 2, 1, 0), (0.06, 0.6, 1, 0), (-3, 3, 0, 0), LEVEL],
    M.hill: [(-1, 1, 0, 1), (2, 4, 0, 1), (0.003, 0.1, 1, 0), (0.7, 3, 0, 0)],
}
MODELS = {repr(model): model for model in RANGES}


def drawn(name, seed):
    """The case, and how far its x is then moved. Peaks may point down, and lie far from zero."""
    model, rng = MODELS[name], np.random.default_rng([seed, list(MODELS).index(name)])
    x_unit, y_unit = 10 ** rng.uniform(-6, 6, 2)
    low, high, of_x, of_y = np.array(RANGES[model]).T
    units, count = x_unit**of_x * y_unit**of_y, rng.integers(80, 200)
    x = np.linspace(0, 1, count) if seed % 2 else rng.random(count)
    x = x_unit * (10 ** (-4 * x) if model is M.hill else x)
    truth = rng.uniform(low, high) * units * np.where(of_y, rng.choice([1, -1], p=[0.7, 0.3]), 1)
    if model is M.power_law:
        units[0], truth[0] = units[0] / x_unit ** truth[1], truth[0] / x_unit ** truth[1]
    y = model(x, *truth) + y_unit * rng.normal(0, rng.uniform(0.01, 0.08), count)
    movable = any(name.startswith("center") for name in model.names)
    return Case(model, x, y, truth, units), movable * x_unit * rng.choice([0, 3, -100, 1e4])


def reaches_its_minimum(name, seed):
    case, offset = drawn(name, seed)
    with warnings.catch_warnings(action="ignore"):
        fit = pd.Series(case.y).nr.fit_curve(case.model, case.x + offset)
    return bool(case.is_true_minimum(fit.chi2))
