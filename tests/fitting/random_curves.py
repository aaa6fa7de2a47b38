"""Seeded curves of everyday kinds, at scales from 10⁻⁶ to 10⁶ in x and in y."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

import nrstats_accessors  # noqa: F401


def peak(x, height, center, sigma, base):
    return height * np.exp(-0.5 * ((x - center) / sigma) ** 2) + base


def decay(x, height, tau, base):
    return height * np.exp(-x / tau) + base


def two_exponentials(x, a, k, b, m):
    return a * np.exp(-k * x) + b * np.exp(-m * x)


def damped_sine(x, height, tau, omega, phase, base):
    return height * np.exp(-x / tau) * np.sin(omega * x + phase) + base


def sigmoid(x, height, center, rate, base):
    return height / (1 + np.exp(-rate * (x - center))) + base


def rational(x, a, b, c, d):
    return (a + b * x) / (1 + c * x + d * x**2)


# For x from 0 to 1 and y of order 1: each parameter's range, and its powers of x's and y's unit.
_HEIGHT, _BASE = (1, 3, 0, 1), (-2, 2, 0, 1)
KINDS = {
    peak: [_HEIGHT, (0.1, 0.9, 1, 0), (0.02, 0.15, 1, 0), _BASE],
    decay: [_HEIGHT, (0.03, 0.7, 1, 0), _BASE],
    two_exponentials: [_HEIGHT, (10, 40, -1, 0), _HEIGHT, (0.5, 3, -1, 0)],
    damped_sine: [_HEIGHT, (0.2, 2, 1, 0), (10, 90, -1, 0), (-3, 3, 0, 0), _BASE],
    sigmoid: [_HEIGHT, (0.2, 0.8, 1, 0), (8, 60, -1, 0), _BASE],
    rational: [(0.2, 1, 0, 1), (5, 20, -1, 1), (-2, 5, -1, 0), (5, 40, -2, 0)],
}


@dataclass
class Case:
    model: object
    x: np.ndarray
    y: np.ndarray
    truth: np.ndarray
    units: np.ndarray

    @classmethod
    def drawn(cls, model, seed):
        rng = np.random.default_rng([seed, list(KINDS).index(model)])
        x_unit, y_unit = 10 ** rng.uniform(-6, 6, 2)
        low, high, of_x, of_y = np.array(KINDS[model]).T
        units, count = x_unit**of_x * y_unit**of_y, rng.integers(60, 200)
        x = x_unit * (np.linspace(0, 1, count) if seed % 2 else rng.random(count))
        truth = rng.uniform(low, high) * units
        y = model(x, *truth) + y_unit * rng.normal(0, rng.uniform(0.01, 0.08), count)
        return cls(model, x, y, truth, units)

    def chi2(self, params):
        with np.errstate(all="ignore"):
            return np.sum((self.y - self.model(self.x, *params)) ** 2)

    def descended(self, start):
        """The sum of squares that `least_squares` reaches, in units that suit it."""
        size = np.abs(self.y).max()

        def residuals(scaled):
            return (self.model(self.x, *scaled * self.units) - self.y) / size

        with warnings.catch_warnings(action="ignore"):
            return 2 * scipy.optimize.least_squares(residuals, start / self.units).cost * size**2

    def fit(self, route, **options):
        with warnings.catch_warnings(action="ignore"):
            return pd.Series(self.y).nr.fit_curve(route(self.model), self.x, **options)

    def is_true_minimum(self, chi2):
        return chi2 <= self.descended(self.truth) * (1 + 1e-6)

    def chi2_by_curve_fit(self):
        try:
            with warnings.catch_warnings(action="ignore"):
                return self.chi2(scipy.optimize.curve_fit(self.model, self.x, self.y)[0])
        except RuntimeError:  # It did not converge.
            return np.inf

    def wild_start(self, seed):
        rng, size = np.random.default_rng(seed), self.truth.size
        signs = rng.choice([1, -1], size, p=[0.8, 0.2])
        return self.truth * signs * 10 ** (rng.choice([0.5, 1, 3]) * rng.normal(size=size))


def false_claims(case, route, start):
    """Whether the fit converged, and what is wrong with that claim."""
    fit = case.fit(route, p0=start)
    if not fit.converged:
        return False, []
    faults = {
        "above the start": fit.chi2 > case.chi2(start) * (1 + 1e-9),
        "not its residuals": abs(fit.chi2 - case.chi2(fit.params)) > 1e-9 * fit.chi2,
        "no minimum": case.descended(fit.params.to_numpy()) < fit.chi2 * (1 - 1e-3),
    }
    return True, [name for name, found in faults.items() if found]
