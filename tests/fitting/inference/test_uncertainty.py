"""Profiles, regions, refits, calibration and diagnostics."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from iminuit import Minuit
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.sandbox.stats.runs import Runs
from statsmodels.stats.outliers_influence import variance_inflation_factor

import nrstats_accessors as nr

ONE_SIGMA = 0.6826894921370859
T = np.linspace(0.2, 5, 25)
NOISE = np.random.default_rng(0).standard_normal(T.size)


def decay(t, a, tau, b):
    return a * np.exp(-t / tau) + b


def saturation(t, top, half):
    return top * t / (half + t)


def minos(chi2, fit, level):
    peer = Minuit(chi2, fit.params.values, name=fit.params.index)
    peer.errors, peer.tol, peer.strategy = fit.stderr.values, 1e-5, 2
    peer.migrad().minos(cl=level)
    return np.array([[e.lower, e.upper] for e in peer.merrors.values()])


@pytest.mark.parametrize("level", [ONE_SIGMA, 0.95])
@pytest.mark.parametrize(("model", "truth"), [(decay, [5, 1.5, 1]), (saturation, [9, 3])])
def test_profiles_agree_with_minos(model, truth, level):
    y = pd.Series(model(T, *truth) + 0.5 * NOISE, T)
    fit = y.nr.fit_curve(model, sigma=0.5)
    offsets = fit.conf_int(level, method="profile").sub(fit.params, axis=0)
    peer = minos(lambda p: np.sum((y.values - model(T, *p)) ** 2) / 0.25, fit, level)
    assert_allclose(offsets, peer, rtol=2e-3)
    assert (offsets.high / -offsets.low).max() > 1.15


def test_profiles_of_a_line_with_both_errors():
    y = pd.Series(2 * T + NOISE, T + 10)
    fit = y.nr.fit_line(sigma=0.5, sigma_x=0.5, prior={"slope": (2, 1)})

    def chi2(p):
        return (
            np.sum((y - p[0] - p[1] * y.index) ** 2) / (0.25 + 0.25 * p[1] ** 2) + (p[1] - 2) ** 2
        )

    offsets = fit.conf_int(method="profile").sub(fit.params, axis=0)
    assert_allclose(offsets, minos(chi2, fit, 0.95), rtol=2e-3)


def test_profiles_of_a_linear_model_are_its_covariance_intervals():
    y = pd.Series(2 * T + NOISE, T)
    for fit in (y.nr.fit_line(), y.nr.fit_curve(lambda t, a, b: a + b * t)):
        assert_allclose(fit.conf_int(method="profile"), y.nr.fit_line().conf_int(), rtol=1e-7)
    one = y.nr.fit_curve(lambda t, a, b: a + b * t, fixed={"a": 0})
    assert_allclose(one.conf_int(method="profile"), one.conf_int(), rtol=1e-7)


def test_an_interval_that_never_closes():
    y = pd.Series(saturation(T, 30, 25) + 0.05 * NOISE, T)
    fit = y.nr.fit_curve(saturation, sigma=0.5)
    with pytest.warns(nr.DataWarning, match="never closes"):
        limits = fit.conf_int(0.999, method="profile")
    assert np.isinf(limits.high).all() and (limits.low > 0).all()
    bounded = y.nr.fit_curve(saturation, sigma=0.5, bounds={"half": (0, 500)})
    assert bounded.conf_int(0.999, method="profile").high["half"] == pytest.approx(500)


@pytest.mark.parametrize("method", ["covariance", "profile", "bootstrap", "monte-carlo"])
@pytest.mark.filterwarnings("ignore:.*too few points for percentiles")
def test_intervals_of_many_problems(method):
    table = pd.DataFrame(
        {k: decay(T, 5 + k, 1.5, 1) + 0.1 * np.roll(NOISE, k) for k in range(3)}, T
    )
    table.iloc[::5, 1], table[3] = np.nan, np.nan
    fits = table.nr.fit_curve(decay)
    with nr.set_options(threads=1):
        limits = fits.conf_int(method=method, n_resamples=1000, seed=1)
    with nr.set_options(threads=2):
        assert limits.equals(fits.conf_int(method=method, n_resamples=1000, seed=1))
    assert limits.loc[3].isna().all(axis=None)
    for k in range(3):
        alone = table[k].nr.fit_curve(decay)
        gap = limits.loc[k] - alone.conf_int(method=method, n_resamples=1000, seed=2)
        random = method in ("bootstrap", "monte-carlo")
        assert gap.div(alone.stderr, axis=0).abs().max(axis=None) < (0.7 if random else 1e-5)


def test_regions_project_the_covariance():
    fit = pd.Series(decay(T, 5e6, 1.5, 1) + 1e5 * NOISE, T).nr.fit_curve(decay)
    region = fit.region(["b", "tau"], 0.9)
    assert region.delta_chi2 == pytest.approx(2 * stats.f.ppf(0.9, 2, 22))
    block = fit.cov.loc[["b", "tau"], ["b", "tau"]].values
    assert_allclose(region.axes.T @ region.axes / region.delta_chi2, block)
    assert_allclose(region.axes.iloc[0] @ region.axes.iloc[1], 0, atol=1e-6)
    offsets = region.boundary() - region.center
    assert_allclose(
        ((offsets.values @ np.linalg.inv(block)) * offsets).sum(axis=1), region.delta_chi2
    )
    assert region.contains(region.center + 0.999 * offsets).all()
    assert not region.contains(region.center + 1.001 * offsets).any()
    assert region.contains(list(region.center)) is True
    with pytest.raises(KeyError, match="Did you mean 'tau'"):
        fit.region(["a", "tauu"])
    assert nr.delta_chi2(0.99, 3) == pytest.approx(stats.chi2.ppf(0.99, 3))


def test_regions_of_many_problems():
    table = pd.DataFrame({"u": T + NOISE, "v": 3 * T - NOISE, "none": np.nan}, T)
    names = ["intercept", "slope"]
    region, alone = table.nr.fit_line().region(names), table.v.nr.fit_line().region(names)
    assert region.contains([0, 3]).tolist() == [False, True, False]
    assert_allclose(region.boundary().loc["v"], alone.boundary())
    assert xr.DataArray(table).nr.fit_line("dim_0").region(names).axes.dims[1:] == ("axis", "param")


def test_failed_refits_are_counted():
    fit = pd.Series([1, 2, 4.5]).nr.fit_line(sigma=1)
    with pytest.warns(nr.DataWarning, match="of 900 refits failed") as caught:
        failed = fit.bootstrap(900, seed=0)["slope"].isna().sum()
    assert f" {failed} of" in str(caught[0].message) and 70 < failed < 130  # One in nine.


@pytest.mark.parametrize(
    "options",
    [
        {"noise": "poisson"},
        {"noise": "binomial", "trials": 200},
        {"cov": 20 * 0.8 ** np.abs(np.subtract.outer(range(25), range(25)))},
        {"sigma": 3, "sigma_x": 0.1},
        {"sigma": 5, "prior": {"slope": (20, 0.5)}},
        {"sigma": 3, "transform": np.sqrt},
    ],
    ids=lambda options: "-".join(options),
)
def test_monte_carlo_repeats_the_noise_model(options):
    fit = pd.Series(np.round(50 + 20 * T + 5 * NOISE), T).nr.fit_line(**options)
    refits = fit.monte_carlo(3000, seed=0)
    assert_allclose(refits[["intercept", "slope"]].std(), fit.stderr, rtol=0.05)
    assert refits["chi2"].mean() == pytest.approx(fit.dof, rel=0.03)


def test_monte_carlo_with_a_sampler():
    fit = pd.Series(T + NOISE, T).nr.fit_line(sigma=1)
    refits = fit.monte_carlo(5, noise=lambda rng, expected, sigma: expected + 2 * sigma)
    assert_allclose(refits[["intercept", "slope"]] - fit.params, [[2, 0]] * 5, atol=1e-12)
    with pytest.raises(ValueError, match="noise must return"):
        fit.monte_carlo(5, noise=lambda rng, expected, sigma: 1)


def test_a_prediction_band_needs_to_know_the_new_error():
    y = pd.Series(T + NOISE, T)
    constant = y.nr.fit_line(sigma=2)
    assert constant.band(9, prediction=True).stderr == np.hypot(constant.band(9).stderr, 2)
    with pytest.raises(ValueError, match="Pass them as sigma="):
        y.nr.fit_line(sigma=T).band(9, prediction=True)
    counts = pd.Series(np.round(50 + 5 * NOISE), T).nr.fit_line(noise="poisson")
    band = counts.band(9)
    assert_allclose(counts.band(9, prediction=True).stderr ** 2, band.stderr**2 + band.value)


@pytest.mark.parametrize("options", [{"sigma": 0.1}, {}, {"loss": "huber"}], ids=str)
def test_gain_and_offset_errors_leave_chi2_alone(options):
    raw = pd.Series(decay(T, 5, 1.5, 1) + 0.1 * NOISE, T)
    plain = raw.nr.fit_curve(decay, **options)
    calibration = nr.Calibration(lambda r, g, o: g * r + o, [1, 0], np.diag([0.1, 0.3]) ** 2)
    fit = raw.nr.fit_curve(decay, calibration=calibration, **options)
    assert_allclose([*fit.params, fit.chi2], [*plain.params, plain.chi2], rtol=1e-7)
    assert_allclose(fit.cov_random, plain.cov, rtol=1e-6)
    gain, offset = 0.1 * fit.params * [1, 0, 1], [0, 0, 0.3]
    assert_allclose(fit.cov_systematic, np.outer(gain, gain) + np.outer(offset, offset), atol=1e-8)
    assert_allclose(fit.cov, fit.cov_random + fit.cov_systematic)
    widened = fit.band().stderr ** 2 - plain.band().stderr ** 2
    assert_allclose(widened, (0.1 * fit.fitted) ** 2 + 0.09, rtol=1e-6)
    assert "systematic" in repr(fit)


def test_a_fit_as_calibration():
    standards = pd.Series(1 + 2 * T + 0.1 * T**2 + 0.05 * NOISE, T).nr.fit_poly(degree=2)
    by_hand = nr.Calibration(
        lambda r, *c: c[0] + c[1] * r + c[2] * r**2, standards.params, standards.cov
    )
    raw = pd.Series(decay(T, 4, 1.5, 1) + 0.02 * NOISE[::-1], T)
    first, second = (
        raw.nr.fit_line(sigma=0.02, calibration=c, transform=np.log) for c in (standards, by_hand)
    )
    assert_allclose(first.cov_systematic, second.cov_systematic, rtol=1e-7)
    assert_allclose(first.residuals + first.fitted, np.log(standards.predict(raw)))
    assert_allclose(first.conf_int(method="profile"), first.conf_int())
    with pytest.raises(ValueError, match="semi-definite"):
        nr.Calibration(np.add, [1], [[-1]])


def planted(fault, count=400):
    """Fits of many experiments, each with the same fault."""
    t = np.linspace(0.2, 5, 60)
    z = np.random.default_rng(1).standard_normal((t.size, count))
    good = pd.DataFrame(decay(t, 5, 1.5, 1)[:, None] + 0.1 * z, t)
    spike = 0.9 * (np.arange(t.size) == 20)
    counts = np.random.default_rng(1).poisson(decay(t, 200, 0.7, 1), z.T.shape).T
    return {
        "good": lambda: good.nr.fit_curve(decay, sigma=0.1),
        "good without sigma": lambda: good.nr.fit_curve(decay),
        "good counts": lambda: pd.DataFrame(counts, t).nr.fit_curve(
            nr.models.exponential, noise="poisson"
        ),
        "good line in years": lambda: pd.DataFrame(z, 2000 + t).nr.fit_line(),
        "wrong_model": lambda: good.nr.fit_line(sigma=0.1),
        "errors_understated": lambda: good.nr.fit_curve(decay, sigma=0.05),
        "errors_overstated": lambda: good.nr.fit_curve(decay, sigma=0.2),
        "outlier": lambda: good.add(spike, axis=0).nr.fit_curve(decay, sigma=0.1),
        "collinear": lambda: pd.DataFrame(z).nr.fit_linear([t, t + 0.02 * np.sin(40 * t)]),
        "non_parabolic": lambda: pd.DataFrame(saturation(t, 9, 2)[:, None] + 2 * z, t).nr.fit_curve(
            saturation, sigma=2
        ),
    }[fault]()


FAULTS = [
    *("wrong_model", "errors_understated", "errors_overstated"),
    *("outlier", "collinear", "non_parabolic"),
]


@pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")
@pytest.mark.parametrize("fault", FAULTS)
def test_diagnostics_name_the_planted_fault(fault):
    fits = planted(fault)
    shares = fits.diagnostics().summary()[FAULTS].mean()
    assert shares[fault] > 0.9 and shares.drop(fault).max() < 0.1, shares
    alone = fits.isel(0).diagnostics()
    assert list(alone.findings) == [fault] and alone.findings[fault] in repr(alone)


@pytest.mark.filterwarnings("ignore:.*q is unreliable")
@pytest.mark.parametrize(
    "kind", ["good", "good without sigma", "good counts", "good line in years"]
)
def test_diagnostics_are_mostly_quiet_on_good_fits(kind):
    assert planted(kind).diagnostics().summary()[FAULTS].any(axis=1).mean() < 0.05


def test_diagnostic_measures():
    frame = pd.DataFrame({"u": T, "v": np.sqrt(T), "w": np.cos(T), "y": np.sin(2 * T) + NOISE})
    design = np.c_[np.ones(25), frame[["u", "v", "w"]]]
    vif = frame.nr.fit_linear(["u", "v", "w"], "y").diagnostics().vif
    assert_allclose(vif[1:], [variance_inflation_factor(design, j) for j in (1, 2, 3)])

    fit = frame.sample(frac=1, random_state=0).nr.fit_line("u", "y", sigma=0.5)
    summary, pulls = fit.diagnostics().summary(), fit.pulls.sort_index()
    assert summary.share_within_1 == (pulls.abs() <= 1).mean()
    assert summary.beyond_3 == (pulls.abs() > 3).sum()
    assert summary.largest_corr == pytest.approx(fit.corr.iloc[0, 1])
    z, _ = Runs((pulls > 0).values.astype(int)).runs_test(correction=True)
    assert z < 0 and summary.runs_pvalue == pytest.approx(stats.norm.cdf(z))
