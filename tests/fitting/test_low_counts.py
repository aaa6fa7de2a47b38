"""Where q, the likelihood ratio and prediction bands hold for low counts."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nrstats_accessors as nr
from nrstats_accessors.fitting.causes import FEW_COUNTS, code_of
from nrstats_accessors.fitting.inference.symmetry import PValueCheck

POISSON = {"noise": "poisson"}


def table(expected, count):
    return pd.DataFrame(np.random.default_rng(0).poisson(expected, (count, len(expected))).T)


@pytest.mark.filterwarnings("ignore:.*at its bound[^;]*$")  # A few of the tails are empty.
def test_q_of_a_decay_on_a_faint_free_background_needs_no_warning():
    expected = nr.models.exponential(np.arange(100.0), 50, 10, 0.3)
    fit = table(expected, 3000).nr.fit_curve(nr.models.exponential, **POISSON)
    assert 0.035 < (fit.q < 0.05).mean() < 0.075


@pytest.mark.parametrize(
    ("expected", "model"),
    [
        (np.full(100, 0.1), lambda x, a: a + 0 * x),
        (np.exp(3 - np.arange(30) / 5), lambda x, a=3, b=0.2: np.exp(a - b * x)),
    ],
    ids=["skewed", "too wide"],
)
def test_a_silent_q_holds(expected, model):
    with pytest.warns(nr.DataWarning, match="q is unreliable"):
        fit = table(expected, 6000).nr.fit_curve(model, **POISSON)
    silent = fit._state.flat("trouble") != code_of(FEW_COUNTS)
    assert (fit.q < 0.001).mean() > 0.003 > (silent & (fit.q < 0.001)).mean()
    assert (silent & (fit.q < 0.05)).mean() < 0.075


def test_single_trials_have_no_q():
    won = pd.Series(np.arange(40) % 3 == 0)
    with pytest.warns(nr.DataWarning, match="q is unreliable"):
        won.nr.fit_poly(degree=0, noise="binomial", trials=1)


@pytest.mark.filterwarnings("ignore:Straight-line fit")
def test_a_silent_pvalue_of_a_slope_holds():
    fit = table(np.full(10, 2), 6000).nr.fit_line(**POISSON)
    with pytest.warns(nr.DataWarning, match="p-value is too small"):
        pvalues = fit.pvalues["slope"]
        flagged = fit._state.reduce(PValueCheck(fit._state.recipe))["lopsided"].ravel()
    rejected = (pvalues < 0.001) & (fit._state.flat("trouble") == 0)
    assert rejected.mean() > 0.003 > (rejected & ~flagged).mean()
    assert table(np.linspace(50, 60, 10), 100).nr.fit_line(**POISSON).pvalues.notna().all(axis=None)


@pytest.mark.parametrize(("rows", "warns"), [(20, True), (400, False)])
def test_the_likelihood_ratio_of_single_trials(rows, warns):
    count, options = 30_000 // rows, {"noise": "binomial", "link": "logit"}
    won = pd.DataFrame(np.random.default_rng(0).random((rows, count)) < 0.5)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        simple, full = (won.nr.fit_poly(degree=k, **options) for k in (0, 4))
        rejected = (nr.compare_fits(simple, full).pvalue < 0.05).sum()
    found = re.search(r"too small in (\d+)", " ".join(str(each.message) for each in caught))
    assert bool(found) == warns
    if found:
        assert rejected > 0.075 * count > rejected - int(found[1])


@pytest.mark.parametrize("level", [0.95, 0.999])
def test_a_prediction_band_holds_small_counts(level):
    means = np.geomspace(0.01, 40, 60)
    fit = pd.DataFrame(np.tile(means, (2000, 1))).nr.fit_curve(lambda x, a: a + 0 * x, **POISSON)
    band = fit.band([0], level=level, prediction=True)
    low, high = (np.ravel(band[side]) for side in ("low", "high"))
    missed = stats.poisson.cdf(np.ceil(low) - 1, means) + stats.poisson.sf(high, means)
    assert low.min() == 0 and missed.max() < {0.95: 0.08, 0.999: 0.003}[level]
