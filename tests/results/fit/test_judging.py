"""Likelihood, comparisons, inverse prediction, profiles and reports."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import nrstats_accessors as nr

STANDARDS = pd.Series([0.1, 4.2, 7.9, 12.3, 15.8, 20.1], range(0, 12, 2))
X = np.linspace(0, 5, 30)
SIGMA = np.linspace(0.1, 0.3, 30)
Y = pd.Series(np.random.default_rng(0).normal(4 * np.exp(-X / 2), SIGMA), X)


def decay(t, a, tau):
    return a * np.exp(-t / tau)


def test_known_values():
    line = STANDARDS.nr.fit_line()
    assert_allclose(line.invert(10)[["value", "stderr"]], [4.966475, 0.110047], atol=5e-7)
    assert_allclose([line.loglik, line.aic], [2.281831, -0.563663], atol=5e-7)
    test = nr.compare_fits(line, STANDARDS.nr.fit_poly(degree=2))
    assert list(test.index) == ["statistic", "pvalue", "dof", "delta_aic", "delta_bic"]
    assert_allclose(test[:3], [0.008726, 0.931464, 1], atol=5e-7)


@pytest.mark.parametrize("weights", [None, SIGMA**-2])
def test_likelihood_with_unknown_sigma(weights):
    fits = [Y.nr.fit_poly(degree=degree, weights=weights) for degree in (1, 3)]
    simple, full = (
        sm.WLS(Y, np.vander(X, size), 1.0 if weights is None else weights).fit() for size in (2, 4)
    )
    assert_allclose(
        [fits[1].loglik, fits[1].aic, fits[1].bic, fits[1].deviance],
        [full.llf, full.aic, full.bic, full.ssr],
    )
    expected = *full.compare_f_test(simple), full.aic - simple.aic, full.bic - simple.bic
    assert_allclose(nr.compare_fits(*fits), expected)


def test_likelihood_with_known_errors():
    fit = Y.nr.fit_curve(decay, sigma=SIGMA, prior={"a": (4, 0.1)})
    assert fit.loglik == pytest.approx(stats.norm.logpdf(Y, fit.fitted, SIGMA).sum())
    cov = np.outer(SIGMA, SIGMA) * 0.5 ** np.abs(np.subtract.outer(*[np.arange(30)] * 2))
    fit = Y.nr.fit_curve(decay, cov=cov)
    assert fit.loglik == pytest.approx(stats.multivariate_normal.logpdf(Y, fit.fitted, cov))


def test_a_robust_fit_has_no_likelihood():
    with pytest.warns(nr.DataWarning, match="no distribution"):
        assert np.isnan(Y.nr.fit_line(loss="huber").aic)


@pytest.mark.parametrize(
    "options", [{}, {"sigma": 1}, {"noise": "poisson", "link": "log"}], ids=["F", "chi2", "counts"]
)
def test_the_size_of_the_comparison(options):
    rng, shape = np.random.default_rng(0), (30, 2000)
    y = rng.poisson(6, shape) if "noise" in options else rng.normal(size=shape)
    grid = xr.DataArray(y, {"x": X}, ("x", "cell"))
    test = nr.compare_fits(*(grid.nr.fit_poly("x", degree=d, **options) for d in (1, 3)))
    assert stats.kstest(test.pvalue, "uniform").pvalue > 0.01
    assert (test.dof == 2).all()


@pytest.mark.parametrize(
    ("other", "error", "message"),
    [
        (lambda: Y[1:].nr.fit_poly(degree=2), ValueError, "different data"),
        (lambda: (Y + 1e-9).nr.fit_poly(degree=2), ValueError, "different data"),
        (lambda: Y.nr.fit_poly(degree=2, transform=np.exp), ValueError, "different data"),
        (lambda: Y.nr.fit_poly(degree=2, weights=SIGMA), ValueError, "different data"),
        (lambda: Y.to_frame().nr.fit_poly(degree=2), ValueError, "different data"),
        (lambda: Y.nr.fit_poly(degree=2, sigma=1), ValueError, "different errors"),
        (lambda: Y.nr.fit_poly(degree=0), ValueError, "the other way"),
        (lambda: Y.nr.fit_poly(degree=2, loss="huber"), TypeError, "no likelihood"),
        (lambda: Y.nr.fit_poly(degree=2, cov_type="hc3"), TypeError, "independent points"),
        (lambda: Y, TypeError, "must be a Fit"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*carry most of")
def test_fits_that_cannot_be_compared(other, error, message):
    with pytest.raises(error, match=message):
        nr.compare_fits(Y.nr.fit_line(), other())


def test_models_that_are_not_nested():
    line, curve = Y.nr.fit_line(), Y[::-1].nr.fit_curve(decay)
    with pytest.warns(nr.DataWarning, match="no test"):
        test = nr.compare_fits(line, curve)
    assert np.isnan(test.pvalue)
    assert test.delta_aic == pytest.approx(curve.aic - line.aic)


def test_inversion_against_the_formula():
    fit = Y.nr.fit_curve(decay, sigma=SIGMA)
    found = fit.invert(pd.Series([3, 1, np.nan], list("abc")), sigma=0.2, replicates=4)
    for label, y in (("a", 3), ("b", 1)):
        a, tau = fit.params
        gradient = np.array([tau / a, np.log(a / y)])
        variance = gradient @ fit.cov.values @ gradient + (0.1 * tau / y) ** 2
        assert_allclose(found.loc[label][:2], [tau * np.log(a / y), variance**0.5], 1e-7)
    assert found.loc["c"].isna().all()
    with pytest.raises(ValueError, match="sigma="):
        fit.invert(2)


@pytest.mark.parametrize("options", [{}, {"sigma": 0.1}])
def test_coverage_of_inversion(options):
    rng, x = np.random.default_rng(0), np.linspace(0, 4, 7)
    grid = xr.DataArray(rng.normal(decay(x, 6, 3), 0.1, (3000, 7)), {"x": x}, ("cell", "x"))
    readings = xr.DataArray(rng.normal(decay(1.0, 6, 3), 0.1, (3000, 2)).mean(axis=1), dims="cell")
    found = grid.nr.fit_curve(decay, "x", **options).invert(readings, replicates=2)
    assert ((found.low < 1) & (found.high > 1)).mean() == pytest.approx(0.95, abs=0.012)


def test_inversion_over_decades_through_a_transform_and_far_from_zero():
    dose = np.append(0, np.geomspace(1e-10, 1e-3, 15))
    fit = pd.Series(nr.models.hill(dose, 0, 1, 3e-9, 1), dose).nr.fit_curve(
        nr.models.hill, sigma=0.01
    )
    assert fit.invert(0.5, sigma=0).value == pytest.approx(3e-9)
    logs = pd.Series(np.exp(STANDARDS)).nr.fit_line(transform=np.log).invert(np.exp(10))
    assert_allclose(logs, STANDARDS.nr.fit_line().invert(10))
    for origin in (None, 1e9):
        far = STANDARDS.nr.fit_poly(STANDARDS.index + 1e9, degree=1, origin=origin).invert(10)
        assert_allclose([far.value - 1e9, far.stderr], [4.966475, 0.110047], 1e-5)


def test_a_sigma_for_a_band_is_in_the_units_of_the_curve():
    fit = STANDARDS.nr.fit_line(sigma=0.2, transform=lambda y: 10 * y)
    with pytest.raises(ValueError, match="units of the fitted curve"):
        fit.band(4, prediction=True)
    assert_allclose(fit.band(4, prediction=True, sigma=2), fit.band(prediction=True).loc[4])


def test_a_sigma_for_new_readings_is_absolute_if_the_data_had_none():
    fit = STANDARDS.nr.fit_line()
    curve = fit.band(5).stderr
    assert fit.band(5, prediction=True, sigma=3).stderr == pytest.approx(np.hypot(curve, 3))
    assert fit.invert(fit.predict(5), sigma=3).stderr == pytest.approx(
        np.hypot(curve, 3) / fit.params["slope"]
    )


def test_a_given_sigma_keeps_students_t_for_the_curve():
    found = STANDARDS.nr.fit_line().invert(10, sigma=0)
    assert (found.high - found.value) / found.stderr == pytest.approx(stats.t.ppf(0.975, 4))


def test_readings_with_no_root_or_several():
    parabola = pd.Series((X - 1) ** 2, X).nr.fit_poly(degree=2, sigma=0.1)
    assert_allclose(parabola.invert([4, 17]).value, [3, 1 + 17**0.5])
    for y, message in ((0.25, "several x"), (-1, "does not reach"), (100, "does not reach")):
        with pytest.warns(nr.DataWarning, match=message):
            assert parabola.invert(y).isna().all()
    with pytest.raises(TypeError, match="does not depend on the others"):
        Y.nr.fit_curve(lambda t, a, k: a * np.exp(-k * (t - t[0]))).invert(2)


def test_inversion_in_groups_and_chunks():
    table = pd.DataFrame({"a": STANDARDS, "b": 2 * STANDARDS})
    by_column = table.nr.fit_line().invert(10).value
    long = table.melt(ignore_index=False).nr.groupby("variable").fit_line(y="value")
    assert_allclose(long.invert([10, 12]).value[:, 10], by_column)
    lazy = xr.DataArray(table, dims=("x", "run")).chunk(run=1).nr.fit_line("x").invert(10)
    assert lazy.value.chunks
    assert_allclose(lazy.value, by_column)


@pytest.mark.parametrize("options", [{"sigma": SIGMA}, {}, {"noise": "poisson"}])
def test_profile_against_fits_with_the_parameter_fixed(options):
    y = (10 * Y).round() + 9 if "noise" in options else Y
    fit = y.nr.fit_curve(decay, **options)
    profile = fit.profile("tau")
    variance = 1 if options else fit.reduced_chi2
    for value, rise in profile[::5].values:
        held = y.nr.fit_curve(decay, fixed={"tau": value}, **options)
        assert rise == pytest.approx((held.deviance - fit.deviance) / variance, abs=1e-6)
    limits = fit.conf_int(0.9973, method="profile").loc["tau"]
    assert_allclose(profile.value.iloc[[0, -1]], limits, 1e-6)
    with pytest.raises(KeyError, match="Did you mean 'tau'"):
        fit.profile("tua")


def test_r2_is_never_rounded_to_one():
    fit = pd.Series(X + 1e-5 * np.cos(9 * X), X).nr.fit_line()
    for text in (repr(fit).split("r2 = ")[1], repr(fit.summary()).split("r2")[1]):
        assert 1 - float(text.split()[0]) == pytest.approx(1 - fit.r2, 0.05)


def test_a_row_for_each_of_a_few_problems():
    table = pd.DataFrame({"a": STANDARDS, "b": 2 * STANDARDS})
    grid = xr.DataArray(table, dims=("x", "run"))
    long = table.melt(ignore_index=False).nr.groupby("variable")
    for fit in (table.nr.fit_line(), grid.nr.fit_line("x"), long.fit_line(y="value")):
        assert repr(fit).splitlines()[1:4] == [
            "     intercept          slope  n       r2",
            "a  0.12 ± 0.15  1.989 ± 0.024  6  0.99941",
            "b  0.25 ± 0.29  3.977 ± 0.048  6  0.99941",
        ]


def test_latex():
    df = pd.DataFrame({"cost_$ & 50%": X, "y": 1e9 * Y.values})
    lines = df.nr.fit_linear(["cost_$ & 50%"], "y").to_latex().splitlines()
    assert lines[5] == r"cost\_\$ \& 50\% & $-6.78 \times 10^{8}$ & $0.49 \times 10^{8}$ \\"
    assert r"$1.989 \pm 0.024$" in STANDARDS.to_frame().nr.fit_line().to_latex()
