"""The smoothing that restricted maximum likelihood chooses."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal

import nrstats_accessors as nr
from tests.awkward import as_grid

SERIES = pd.Series(
    np.sin(np.arange(200) / 15) + 0.3 * np.random.default_rng(0).standard_normal(200)
)


@pytest.mark.parametrize(("order", "of_scipy"), [(1, 3.36724645), (2, 380.193797), (3, 77222.4433)])
def test_scipys_choice(order, of_scipy):
    """The figures are those of SciPy 1.18, which is asked again where it is installed."""
    found = SERIES.nr.whittaker("auto", order=order)
    np.testing.assert_allclose(found, SERIES.nr.whittaker(of_scipy, order=order), atol=1e-5)
    if hasattr(signal, "whittaker_henderson"):
        wanted = signal.whittaker_henderson(SERIES.to_numpy(), order=order).x
        np.testing.assert_allclose(found, wanted, atol=1e-5)


def by_dense_algebra(y, w, order):
    differences = np.diff(np.eye(y.size), order, axis=0)

    def solve(log_penalty):
        system = np.diag(w) + np.exp(log_penalty) * differences.T @ differences
        z = np.linalg.solve(system, w * y)
        determinant = np.linalg.slogdet(system)[1] - (y.size - order) * log_penalty
        return z, (np.count_nonzero(w) - order) * np.log(w * y @ (y - z)) + determinant

    best = optimize.minimize_scalar(lambda v: solve(v)[1], bounds=(-5, 15), options={"xatol": 1e-8})
    return solve(best.x)[0]


@pytest.mark.parametrize("order", [1, 2])
def test_with_gaps_and_weights(order):
    rng, y = np.random.default_rng(1), SERIES[:80]
    weights, gaps = rng.uniform(0.2, 3, 80), rng.random(80) < 0.3
    found = y.mask(gaps).nr.whittaker("auto", order=order, weights=weights, fill=True)
    wanted = by_dense_algebra(y.to_numpy(), weights * ~gaps, order)
    np.testing.assert_allclose(found, wanted, atol=1e-5)


def test_each_series_has_its_own_in_any_units():
    noise = np.random.default_rng(2).standard_normal(200)
    table = pd.concat([SERIES + k / 10 * noise for k in range(17)], axis=1)
    scales = 10.0 ** np.linspace(-170, 170, 17)
    found = as_grid((table + 1e4) * scales).nr.whittaker("auto", dim="time") / scales - 1e4
    for cell in (0, 8, 16):
        np.testing.assert_allclose(found[:, cell], table[cell].nr.whittaker("auto"), atol=1e-5)


def test_polynomials_and_pure_noise():
    line = pd.Series(3 + 0.1 * np.arange(50))
    np.testing.assert_allclose(line.nr.whittaker("auto"), line, 1e-12)
    assert (pd.Series([0.1] * 9).nr.whittaker("auto") == 0.1).all()
    zigzag = line + (-1) ** np.arange(50)
    np.testing.assert_allclose(zigzag.nr.whittaker("auto"), zigzag - zigzag.nr.detrend(), 1e-6)


def test_too_few_points_and_other_words():
    with pytest.warns(nr.DataWarning, match="too few"):
        assert SERIES[:3].nr.whittaker("auto").isna().all()
    with pytest.raises(ValueError, match="period="):
        SERIES.nr.whittaker("90D")
