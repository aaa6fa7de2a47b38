"""Errors in x are exact for a model that is straight in x. Others say if they are biased."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrstats_accessors as nr

RNG = np.random.default_rng(0)
U, V = RNG.uniform(1, 5, (2, 400))
PLANE = pd.DataFrame({"u": U, "v": V, "z": 1 + 2 * U - 3 * V}) + RNG.normal(0, 0.3, (400, 3))
ERRORS = {"sigma": 0.3, "sigma_x": [0.3, 0.3]}


def test_a_plane_is_the_total_least_squares_one():
    normal = np.linalg.svd(PLANE - PLANE.mean(), full_matrices=False)[2][-1]
    fit = PLANE.nr.fit_linear(["u", "v"], "z", **ERRORS)
    assert_allclose(fit.params[["u", "v"]], -normal[:2] / normal[2], 1e-8)
    assert abs(fit.params["v"] + 3) < 2 * fit.stderr["v"]
    curve = PLANE.nr.fit_curve(
        lambda x, a, b, c: a + b * x[0] + c * x[1], ["u", "v"], "z", **ERRORS
    )
    assert_allclose(curve.params, fit.params, 1e-7)
    assert_allclose(curve.cov, fit.cov, 1e-6)


def test_intervals_of_a_plane_cover():
    rng = np.random.default_rng(1)
    truth = np.tile([U[:100], V[:100], 1 + 2 * U[:100] - 3 * V[:100]], 400)
    frame = pd.DataFrame((truth + rng.normal(0, 0.3, truth.shape)).T, columns=[*"uvz"])
    fit = frame.nr.groupby(frame.index // 100).fit_linear(["u", "v"], "z", **ERRORS)
    covered = (abs(fit.params - [1, 2, -3]) < 1.96 * fit.stderr).mean()
    assert covered.between(0.92, 0.98).all()


@pytest.mark.parametrize(
    "options",
    [{}, {"scale_errors": True}, {"loss": "huber"}, {"transform": np.negative}],
    ids=str,
)
def test_every_straight_line_is_fit_line(options):
    options = {"x": "v", "y": "z", "sigma": 2, "sigma_x": 0.3, **options}
    line = PLANE.nr.fit_line(**options)
    for fit in (
        PLANE.nr.fit_poly(degree=1, **options),
        PLANE.nr.fit_poly(degree=1, basis="legendre", **options),
        PLANE.nr.fit_linear(**options),
    ):
        assert_allclose(fit.params, line.params, 1e-10)
        assert_allclose(fit.cov, line.cov, 1e-10)


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (lambda x, a, b, c: a + b * x + c * x**2, [1, 2, 0.5]),
        (lambda x, a, tau: a * np.exp(-x / tau), [10, 2]),
    ],
)
@pytest.mark.parametrize("sigma_x", [0.02, 0.5])
def test_the_warning_follows_the_bias(model, truth, sigma_x):
    rng, x = np.random.default_rng(2), np.tile(U[:200], 60)
    frame = pd.DataFrame({"x": rng.normal(x, sigma_x), "y": rng.normal(model(x, *truth), 0.2)})
    groups = frame.nr.groupby(frame.index // 200)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = groups.fit_curve(model, "x", "y", p0=truth, sigma=0.2, sigma_x=sigma_x)
    drift = abs(((fit.params - truth) / fit.stderr).mean()).max()
    assert (drift > 0.5) == any("may be biased" in str(w.message) for w in caught)
    assert all(w.category is nr.DataWarning for w in caught)


@pytest.mark.parametrize("loss", ["huber", "biweight"])
def test_an_outlier_that_gains_leverage_from_sigma_x_is_named(loss):
    table, options = PLANE.copy(), ERRORS | {"loss": loss}
    clean = table.nr.fit_linear(["u", "v"], "z", **options)
    table.loc[0, "z"] = 15
    assert_allclose(table.nr.fit_linear(["u", "v"], "z", **options).stderr, clean.stderr, 0.05)
    table.loc[0, "z"] = 200
    with pytest.warns(nr.DataWarning, match="an outlier far out in y"):
        table.nr.fit_linear(["u", "v"], "z", **options)
