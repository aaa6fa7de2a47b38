"""Seeded simulations: intervals hold the truth as often as they say, and q is uniform.

Run this file as a module to print the shares that the manual quotes.
"""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import nrstats_accessors as nr

ONE_SIGMA = 0.6826894921370859
TRUTH = xr.DataArray([60.0, 1.5, 12.0], {"param": ["a", "tau", "b"]})
LINE = xr.DataArray([12.0, 3.0], {"param": ["intercept", "slope"]})


def decay(t, a, tau, b):
    return a * np.exp(-t / tau) + b


def experiments(values):
    return xr.DataArray(values, dims=["experiment", "i"])


def simulate(kind, count=3000, points=60):
    """Many fits of fresh data under one noise model, and the truth behind them."""
    rng, t = np.random.default_rng(0), np.linspace(0, 6, points)
    clean, sigma = decay(t, *TRUTH.values), 0.5 + t / 6
    z, z_x = rng.standard_normal((2, count, points))
    cov = np.outer(sigma, sigma) * 0.6 ** np.abs(np.subtract.outer(range(points), range(points)))
    blurred = experiments(t + 0.03 * z_x)
    if kind == "line with both errors":
        y = experiments(12 + 3 * t + sigma * z)
        return y.nr.fit_line(experiments(t + 0.3 * z_x), sigma=sigma, sigma_x=0.3, dim="i"), LINE
    prior = xr.DataArray(rng.normal(1.5, 0.02, count), dims="experiment"), 0.02
    y, x, options = {
        "known": (clean + sigma * z, t, {"sigma": sigma}),
        "unknown": (clean + z, t, {}),
        "relative": (clean + 2 * sigma * z, t, {"sigma": sigma, "scale_errors": True}),
        "correlated": (clean + z @ np.linalg.cholesky(cov).T, t, {"cov": cov}),
        "poisson": (rng.poisson(clean, z.shape), t, {"noise": "poisson"}),
        "binomial": (rng.binomial(90, clean / 90, z.shape), t, {"noise": "binomial", "trials": 90}),
        "errors in x": (clean + sigma * z, blurred, {"sigma": sigma, "sigma_x": 0.03}),
        "prior": (clean + sigma * z, t, {"sigma": sigma, "prior": {"tau": prior}}),
        "transform": (clean * np.exp(0.01 * z), t, {"transform": np.log}),
    }[kind]
    model = (lambda t, a, tau, b: np.log(decay(t, a, tau, b))) if kind == "transform" else decay
    return experiments(y).nr.fit_curve(model, x, p0=[50, 1, 10], dim="i", **options), TRUTH


def simulate_outliers(loss, count=1500, points=200):
    rng, t = np.random.default_rng(0), np.linspace(0, 6, points)
    noise = rng.standard_normal((count, points)) * np.where(
        rng.random((count, points)) < 0.1, 10, 1
    )
    return experiments(12 + 3 * t + noise).nr.fit_line(t, loss=loss, dim="i"), LINE


def coverage(limits, truth):
    return ((limits.low <= truth) & (truth <= limits.high)).mean("experiment").values


def assert_covers(share, level, count):
    assert np.all(np.abs(share - level) < 3.5 * np.sqrt(level * (1 - level) / count)), share


NOISES = [
    *("known", "unknown", "relative", "correlated", "poisson", "binomial", "errors in x"),
    *("line with both errors", "prior", "transform"),
]
LOSSES = ["absolute", "huber", "lorentzian", "andrews", "biweight"]


@pytest.mark.parametrize("kind", NOISES + LOSSES)
def test_error_bars_and_q(kind):
    fit, truth = (simulate if kind in NOISES else simulate_outliers)(kind)
    assert fit.converged.all()
    for level in (ONE_SIGMA, 0.95):
        assert_covers(coverage(fit.conf_int(level), truth), level, fit.n.size)
    if kind in ("unknown", "relative", "transform", *LOSSES):
        assert fit.q.isnull().all()
    else:
        assert stats.kstest(fit.q, "uniform").pvalue > 1e-3


def interval_coverage(method, kind):
    if method == "profile":
        fit, truth = simulate(kind, count=1000, points=8)
    else:
        rng, t = np.random.default_rng(1), np.linspace(0, 6, 80)
        y, truth = experiments(12 + 3 * t + rng.standard_normal((400, t.size))), LINE
        fit = y.nr.fit_line(t, sigma=1 if kind == "known" else None, dim="i")
    return coverage(fit.conf_int(0.9, method=method, n_resamples=300, seed=0), truth), fit.n.size


@pytest.mark.parametrize("kind", ["known", "unknown"])
@pytest.mark.parametrize("method", ["profile", "bootstrap", "monte-carlo"])
def test_interval_methods(method, kind):
    share, count = interval_coverage(method, kind)
    assert_covers(share, 0.9, count)


def region_and_band_coverage(kind):
    """With only 8 points, where Student's t and F matter."""
    fit, truth = simulate(kind, points=8)
    t, clean = 2.4, decay(2.4, *truth.values)
    sigma = 0.9 if kind == "known" else None
    reading = clean + (sigma or 1) * np.random.default_rng(2).standard_normal(fit.n.size)
    return [
        fit.region(["a", "tau"], 0.9).contains(truth).mean().item(),
        coverage(fit.band(t, level=0.9), clean).item(),
        coverage(fit.band(t, level=0.9, prediction=True, sigma=sigma), reading).item(),
    ]


@pytest.mark.parametrize("kind", ["known", "unknown"])
def test_regions_and_bands(kind):
    assert_covers(np.array(region_and_band_coverage(kind)), 0.9, 3000)


def test_calibration_errors_are_reproduced_in_both_parts():
    rng, t, count = np.random.default_rng(3), np.linspace(0, 6, 30), 4000
    constants, cov = np.array([0.5, 1.2]), np.array([[4e-5, -1e-5], [-1e-5, 1e-5]])

    def convert(raw, gain, power):
        return gain * raw**power

    def fit(raw, **options):
        return experiments(raw).nr.fit_curve(decay, t, p0=TRUTH, dim="i", **options)

    raw = (decay(t, *TRUTH.values) / 0.5) ** (1 / 1.2)
    stated = fit(raw[None], sigma=0.3, calibration=nr.Calibration(convert, constants, cov))
    drawn = rng.multivariate_normal(constants, cov, count).T[..., None]
    readings, sigma = raw + 0.3 * rng.standard_normal((count, t.size)), 0.3 * 0.6 * raw**0.2
    for part, y in (
        (stated.cov_random, convert(readings, *constants)),
        (stated.cov_systematic, convert(raw, *drawn)),
        (stated.cov, convert(readings, *drawn)),
    ):
        scale = np.sqrt(np.outer(*[np.diag(part[0])] * 2))
        assert np.abs((np.cov(fit(y, sigma=sigma).params.T) - part[0]) / scale).max() < 0.08
    refits = stated.monte_carlo(count, seed=0)[["a", "tau", "b"]].std().to_dataarray()
    np.testing.assert_allclose(refits, stated.stderr[0], rtol=0.05)


if __name__ == "__main__":
    for kind in NOISES + LOSSES:
        fit, truth = (simulate if kind in NOISES else simulate_outliers)(kind)
        shares = [coverage(fit.conf_int(level), truth).round(3) for level in (ONE_SIGMA, 0.95)]
        print(kind, *shares, f"q uniform: p = {stats.kstest(fit.q, 'uniform').pvalue:.2f}")
    for kind in ("known", "unknown"):
        for method in ("profile", "bootstrap", "monte-carlo"):
            print(kind, method, interval_coverage(method, kind)[0].round(3))
        print(kind, "region, band, prediction", np.round(region_and_band_coverage(kind), 3))
