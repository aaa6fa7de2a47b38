"""The cheap first steps change how soon a fit is found, and nothing about the fit."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_less

import nrstats_accessors  # noqa: F401
from nrstats_accessors.fitting import nonlinear
from nrstats_accessors.fitting.approach import Approach

T = np.linspace(0, 10, 60)
RNG = np.random.default_rng(3)
START = {"a": 3, "tau": 2, "b": 0.5}


def decay(t, a, tau, b):
    return a * np.exp(-t / tau) + b


def decay_slopes(t, a, tau, b):
    return [np.exp(-t / tau), a * t / tau**2 * np.exp(-t / tau), np.ones_like(t)]


def peak(t, a, centre, width):
    return a * np.exp(-(((t - centre) / width) ** 2))


def by_logarithm(t, a, tau, b):
    return a * math.exp(-t * math.exp(-math.log(tau))) + b


CLEAN = pd.DataFrame(decay(T[:, None], *RNG.uniform([2, 0.7, -0.1], [5, 4, 1], (40, 3)).T), T)
NOISE = RNG.normal(0, 0.05, CLEAN.shape)
TABLE = CLEAN + NOISE
PEAKS = pd.DataFrame(peak(T[:, None], 3, 5, 1.5) + NOISE, T + 1e7)
SOME_BOUNDS = pd.Series(np.where(np.arange(40) % 2, 10, np.inf))

CASES = {
    "plain": (TABLE, decay, {}),
    "noisy": (CLEAN + 6 * NOISE, decay, {}),
    "gaps": (TABLE.mask(RNG.random(TABLE.shape) < 0.3), decay, {}),
    "weights": (TABLE, decay, {"sigma": RNG.uniform(0.02, 0.2, T.size)}),
    "jac": (TABLE, decay, {"jac": decay_slopes}),
    "fixed": (TABLE, decay, {"p0": {"a": 3, "tau": 2}, "fixed": {"b": 0.5}}),
    "prior": (TABLE, decay, {"sigma": 0.05, "prior": {"tau": (2, 0.1)}}),
    "some bounded": (TABLE, decay, {"bounds": {"tau": (None, SOME_BOUNDS)}}),
    "offset in y": (TABLE + 1e5, decay, {"p0": START | {"b": 1e5}}),
    "offset in x": (PEAKS, peak, {"p0": [2, 1e7 + 4.7, 1]}),
    "hard start": (TABLE, decay, {"p0": [100, 40, -20]}),
    "narrow domain": (TABLE.iloc[:, :4], by_logarithm, {"p0": [3, 3, 0.5]}),
}


@pytest.mark.parametrize("case", CASES)
def test_same_fit_as_the_careful_search_alone(case, monkeypatch):
    table, model, options = CASES[case]
    options = {"p0": START} | options
    quick = table.nr.fit_curve(model, **options)
    monkeypatch.setattr(nonlinear, "approach", lambda _, start, __: Approach.none(start))
    careful = table.nr.fit_curve(model, **options)
    assert np.all(quick.converged)
    assert_array_less(np.abs(quick.params - careful.params), 1e-5 * careful.stderr + 1e-300)
    assert_allclose(quick.stderr, careful.stderr, rtol=1e-5)
    assert_allclose(quick.chi2, careful.chi2, rtol=1e-8)


def test_a_curve_alone_is_fitted_as_in_company():
    together = TABLE.nr.fit_curve(decay, p0=START)
    for k in range(5):
        alone = TABLE[k].nr.fit_curve(decay, p0=START)
        assert_allclose(alone.chi2, together.chi2[k], rtol=1e-12)
        assert_allclose(alone.params, together.params.loc[k], rtol=1e-9)


def test_easy_curves_need_about_one_survey(monkeypatch):
    surveyed, survey = [], nonlinear._survey

    def counting(search):
        surveyed.append(search.problems.size)
        return survey(search)

    monkeypatch.setattr(nonlinear, "_survey", counting)
    TABLE.nr.fit_curve(decay, p0=START)
    assert sum(surveyed) < 2 * TABLE.shape[1]


def test_equal_weights_describe_the_scatter_as_no_weights_do():
    plain = TABLE.nr.fit_curve(decay, p0=START)
    weighted = TABLE.nr.fit_curve(decay, p0=START, sigma=np.full(T.size, 0.05))
    for name in ("r2", "residual_std", "abs_dev"):
        assert_allclose(getattr(plain, name), getattr(weighted, name), rtol=1e-8)
