"""The least-squares problems of Moré, Garbow and Hillstrom (1981), from their standard starts.

Each function gives a list of residuals. Osborne's second problem, which needs a table of 65
readings, is left out. Three others take their readings from NIST's copies.
"""

import functools
import itertools
import warnings

import numpy as np
import pandas as pd
import scipy
from numpy import arctan, cos, exp, log, pi, sin, sqrt

import nrstats_accessors  # noqa: F401
from tests.fitting.certified import MODELS, read

PROBLEMS = {}


def problem(*start):
    def register(residuals):
        PROBLEMS[residuals.__name__] = residuals, np.array(start, float)
        return residuals

    return register


def up_to(count):
    return range(1, count + 1)


@problem(-1.2, 1)
def rosenbrock(a, b):
    return [10 * (b - a**2), 1 - a]


@problem(0.5, -2)
def freudenstein_roth(a, b):
    return [a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b]


@problem(0, 1)
def powell_badly_scaled(a, b):
    return [1e4 * a * b - 1, exp(-a) + exp(-b) - 1.0001]


@problem(1, 1)
def brown_badly_scaled(a, b):
    return [a - 1e6, b - 2e-6, a * b - 2]


@problem(1, 1)
def beale(a, b):
    return [y - a * (1 - b**i) for i, y in enumerate([1.5, 2.25, 2.625], 1)]


@problem(0.3, 0.4)
def jennrich_sampson(a, b):
    return [2 + 2 * i - exp(i * a) - exp(i * b) for i in up_to(10)]


@problem(-1, 0, 0)
def helical_valley(a, b, c):
    turn = arctan(b / a) / (2 * pi) + np.where(a < 0, 0.5, 0)
    return [10 * (c - 10 * turn), 10 * (np.hypot(a, b) - 1), c]


@problem(1, 1, 1)
def bard(a, b, c):
    ys = np.array([14, 18, 22, 25, 29, 32, 35, 39, 37, 58, 73, 96, 134, 210, 439]) / 100
    return [y - a - i / ((16 - i) * b + min(i, 16 - i) * c) for i, y in enumerate(ys, 1)]


@problem(0.4, 1, 0)
def gaussian(a, b, c):
    ts = (8 - np.arange(1, 16)) / 2
    return [a * exp(-b * (t - c) ** 2 / 2) - round(exp(-(t**2) / 2) / sqrt(2 * pi), 4) for t in ts]


def _from_nist(name, *params):
    return [MODELS[name](x, *params) - y for y, x in _readings(name)]


@functools.cache
def _readings(name):
    return read("nonlinear", name)[0]


@problem(0.02, 4000, 250)
def meyer(*p):
    return _from_nist("MGH10", *p)


@problem(5, 2.5, 0.15)
def gulf(a, b, c):
    ts = np.arange(1, 100) / 100
    return [exp(-(abs(25 + (-50 * log(t)) ** (2 / 3) - b) ** c) / a) - t for t in ts]


@problem(0, 10, 20)
def box(a, b, c):
    return [exp(-t * a) - exp(-t * b) - c * (exp(-t) - exp(-10 * t)) for t in np.arange(1, 11) / 10]


@problem(3, -1, 0, 1)
def powell_singular(a, b, c, d):
    return [a + 10 * b, sqrt(5) * (c - d), (b - 2 * c) ** 2, sqrt(10) * (a - d) ** 2]


@problem(-3, -1, -3, -1)
def wood(a, b, c, d):
    coupling = [sqrt(10) * (b + d - 2), (b - d) / sqrt(10)]
    return [*rosenbrock(a, b), sqrt(90) * (d - c**2), 1 - c, *coupling]


@problem(0.25, 0.39, 0.415, 0.39)
def kowalik_osborne(*p):
    return _from_nist("MGH09", *p)


@problem(25, 5, -5, -1)
def brown_dennis(a, b, c, d):
    ts = np.arange(1, 21) / 5
    return [(a + t * b - exp(t)) ** 2 + (c + d * sin(t) - cos(t)) ** 2 for t in ts]


@problem(0.5, 1.5, -1, 0.01, 0.02)
def osborne(*p):
    return _from_nist("MGH17", *p)


@problem(1, 2, 1, 1, 1, 1)
def biggs(*p):
    def three(t, k1, k2, a1, a2, k3, a3):
        return a1 * exp(-t * k1) - a2 * exp(-t * k2) + a3 * exp(-t * k3)

    return [three(t, *p) - three(t, 1, 10, 1, 5, 4, 3) for t in np.arange(1, 14) / 10]


@problem(*[0] * 9)
def watson(*p):
    def at(t):
        slope = sum(j * p[j] * t ** (j - 1) for j in range(1, len(p)))
        return slope - sum(p[j] * t**j for j in range(len(p))) ** 2 - 1

    return [*(at(i / 29) for i in up_to(29)), p[0], p[1] - p[0] ** 2 - 1]


@problem(*[-1.2, 1] * 5)
def extended_rosenbrock(*p):
    return [r for j in range(0, len(p), 2) for r in rosenbrock(*p[j : j + 2])]


@problem(*[3, -1, 0, 1] * 3)
def extended_powell(*p):
    return [r for j in range(0, len(p), 4) for r in powell_singular(*p[j : j + 4])]


@problem(*up_to(10))
def penalty_1(*p):
    return [*(sqrt(1e-5) * (v - 1) for v in p), sum(v**2 for v in p) - 0.25]


@problem(*[0.5] * 10)
def penalty_2(*p):
    n, grown = len(p), [exp(v / 10) for v in p]
    pairs = [grown[i] + grown[i - 1] - exp((i + 1) / 10) - exp(i / 10) for i in range(1, n)]
    small = [sqrt(1e-5) * r for r in (*pairs, *(g - exp(-0.1) for g in grown[1:]))]
    return [p[0] - 0.2, *small, sum((n - j) * v**2 for j, v in enumerate(p)) - 1]


@problem(*1 - np.arange(1, 11) / 10)
def variably_dimensioned(*p):
    total = sum(j * (v - 1) for j, v in enumerate(p, 1))
    return [*(v - 1 for v in p), total, total**2]


@problem(*[0.1] * 10)
def trigonometric(*p):
    common = len(p) - sum(map(cos, p))
    return [common + i * (1 - cos(v)) - sin(v) for i, v in enumerate(p, 1)]


@problem(*[0.5] * 10)
def brown_almost_linear(*p):
    *_, product = itertools.accumulate(p, lambda a, b: a * b)
    return [*(v + sum(p) - len(p) - 1 for v in p[:-1]), product - 1]


_MESH = np.arange(1, 11) / 11


@problem(*_MESH * (_MESH - 1))
def boundary_value(*p):
    u = [0, *p, 0]
    return [
        2 * u[i] - u[i - 1] - u[i + 1] + (u[i] + t + 1) ** 3 / (2 * 11**2)
        for i, t in enumerate(_MESH, 1)
    ]


@problem(*_MESH * (_MESH - 1))
def integral_equation(*p):
    cubes = [(t, (v + t + 1) ** 3) for v, t in zip(p, _MESH, strict=True)]
    return [
        v + sum(min(s, t) * (1 - max(s, t)) * cube for t, cube in cubes) / 22
        for v, s in zip(p, _MESH, strict=True)
    ]


@problem(*[-1] * 10)
def broyden_tridiagonal(*p):
    u = [0, *p, 0]
    return [(3 - 2 * u[i]) * u[i] - u[i - 1] - 2 * u[i + 1] + 1 for i in up_to(len(p))]


@problem(*[-1] * 10)
def broyden_banded(*p):
    return [
        v * (2 + 5 * v**2)
        + 1
        - sum(w * (1 + w) for w in (*p[max(i - 5, 0) : i], *p[i + 1 : i + 2]))
        for i, v in enumerate(p)
    ]


@problem(*[1] * 5)
def linear_full_rank(*p):
    return [v - 2 * sum(p) / 10 - 1 for v in (*p, *[0] * 5)]


@problem(*[1] * 5)
def linear_rank_1(*p):
    return [i * sum(j * v for j, v in enumerate(p, 1)) - 1 for i in up_to(10)]


@problem(*[1] * 5)
def linear_rank_1_with_zeros(*p):
    total = sum(j * v for j, v in enumerate(p[1:-1], 2))
    return [i * total - 1 for i in (0, *up_to(8), 0)]


@problem(*np.arange(1, 9) / 9)
def chebyquad(*p):
    shifted, residuals = [2 * v - 1 for v in p], []
    before, now = [1] * len(p), shifted
    for i in up_to(len(p)):
        residuals.append(sum(now) / len(p) + (0 if i % 2 else 1 / (i**2 - 1)))
        before, now = now, [2 * u * b - a for u, a, b in zip(shifted, before, now, strict=True)]
    return residuals


def minima(name, route):
    """The sums of squares that `fit_curve` and `least_squares` reach, and that at the start."""
    residuals, start = PROBLEMS[name]
    first = np.array(residuals(*start), float)

    def model(x, *params):
        return sum(np.where(x == i, r, 0) for i, r in enumerate(residuals(*params)))

    with warnings.catch_warnings(action="ignore"):
        ours = pd.Series(0 * first).nr.fit_curve(route(model), p0=start).chi2
        theirs = scipy.optimize.least_squares(lambda p: np.array(residuals(*p), float), start)
    return ours, 2 * theirs.cost, first @ first


def is_reached(ours, theirs, first):
    return ours <= theirs * (1 + 1e-6) + 1e-24 * first
