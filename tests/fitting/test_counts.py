"""Few counts."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import nrstats_accessors as nr
from tests.fitting.routes import called

pytestmark = pytest.mark.filterwarnings("ignore:.*(q is unreliable|at its bound)")

X = np.arange(100.0)
RARE = pd.Series([1, 0, 0, 1, 0, 0, 0, 1, 0, 0])
CONSTANTS = [
    lambda y, **options: y.nr.fit_poly(degree=0, **options),
    lambda y, **options: y.nr.fit_curve(lambda x, rate: rate, **options),
    lambda y, **options: y.nr.fit_curve(called(lambda x, rate: rate + 0 * x), **options),
]


def deviance(y, expected):
    return 2 * special.kl_div(y, expected).sum()


@pytest.mark.parametrize("fit", CONSTANTS)
def test_the_profile_of_a_rate(fit):
    limits = fit(RARE, noise="poisson").conf_int(method="profile")
    assert_allclose(limits.iloc[0], [0.074607, 0.777929], atol=1e-6)


@pytest.mark.parametrize("fit", CONSTANTS)
def test_the_profile_of_a_proportion(fit):
    limits = fit(RARE, noise="binomial", trials=2).conf_int(method="profile").iloc[0]
    falls = stats.binom.logpmf(3, 20, 0.15) - stats.binom.logpmf(3, 20, limits / 2)
    assert_allclose(2 * falls, stats.chi2.ppf(0.95, 1))


def test_the_profile_of_a_line_refits_the_other_parameter():
    x = np.arange(10.0, 22)
    y = pd.Series(np.random.default_rng(0).poisson(x - 7), x)
    fit = y.nr.fit_line(noise="poisson")
    for slope in fit.conf_int(method="profile").loc["slope"]:
        held = optimize.minimize_scalar(
            lambda level, slope=slope: deviance(y, level + slope * (x - 10)), bounds=(0.01, 20)
        )
        assert held.fun - deviance(y, fit.fitted) == pytest.approx(stats.chi2.ppf(0.95, 1))


def test_no_verdict_rests_on_an_unreliable_q():
    model, rng = nr.models.gaussians(1), np.random.default_rng(0)
    table = pd.DataFrame(rng.poisson(model(X, 50, 50, 6), (20, 100)).T)
    fit = table.nr.fit_curve(model, noise="poisson")
    assert (fit.q > 0.999).sum() > 10
    assert not {"errors_overstated", "errors_understated"} & set(fit.diagnostics().findings)
    assert "overstated" not in repr(fit) + repr(fit.sel(fit.q.idxmax()))


def test_a_decay_into_empty_bins():
    model = nr.models.exponential
    table = pd.DataFrame(
        {k: np.random.default_rng(k).poisson(50 * np.exp(-X / 10)) for k in range(30)}
    )
    with pytest.warns(nr.DataWarning, match="at its bound"):
        fit = table.nr.fit_curve(model, noise="poisson")
    assert fit.converged.all() and (fit.params["offset"] == 0).sum() > 10
    for k, y in table.items():
        best = optimize.minimize(
            lambda p, y=y: deviance(y.to_numpy(), model(X, *p)),
            [50, 10, 0.01],
            bounds=[(1, None)] * 2 + [(0, None)],
        )
        assert deviance(y, fit.fitted[k]) <= best.fun + 1e-6
    bounded = pickle.loads(pickle.dumps(fit.sel(fit.params["offset"].idxmin())))
    limits = bounded.conf_int(method="profile")
    assert (
        limits.loc["offset", "low"] == 0
        and limits.loc["tau", "low"] < 10 < limits.loc["tau", "high"] + 1
    )
    assert bounded.monte_carlo(40, seed=0).notna().all(axis=None)


def test_a_negative_offset_stays_where_the_counts_allow_it():
    y = pd.Series(np.random.default_rng(0).poisson(1000 * np.exp(-X / 100) - 300))
    assert y.nr.fit_curve(nr.models.exponential, noise="poisson").params["offset"] < -100


def test_two_peaks_with_empty_tails():
    model, truth = nr.models.gaussians(2), [48, 28, 7, 16, 63, 3.7]
    table = pd.DataFrame({k: np.random.default_rng(k).poisson(model(X, *truth)) for k in range(40)})
    fit, told = (table.nr.fit_curve(model, noise="poisson", p0=p0) for p0 in (None, truth))
    assert fit.converged.all()
    assert_allclose(fit.params, told.params, rtol=1e-6)


def test_overdispersed_counts_are_rescaled_quietly():
    counts = pd.Series(np.random.default_rng(0).negative_binomial(2, 0.02, 80))
    options = {"noise": "poisson", "link": "log"}
    plain, scaled = counts.nr.fit_line(**options), counts.nr.fit_line(**options, scale_errors=True)
    assert (scaled.stderr > 3 * plain.stderr).all()
    with pytest.warns(nr.DataWarning, match="factor of 3"):
        counts.nr.fit_line(sigma=1, scale_errors=True)
