"""Links and sandwich errors, against statsmodels."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, special

import nrstats_accessors as nr
import nrstats_accessors.dask


def survey(n=300):
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"u": rng.normal(size=n), "year": rng.uniform(1990, 2020, n)})
    df["kind"], df["school"] = rng.choice(list("abc"), n), rng.choice(list("defghijklmno"), n)
    total = 0.8 * df.u + 0.03 * (df.year - 2005) + 0.5 * (df.kind == "b")
    df["trials"], df["w"] = rng.integers(1, 30, n), rng.uniform(0.5, 2, n)
    df["won"], df["count"] = rng.random(n) < special.expit(total), rng.poisson(np.exp(total))
    df["wins"] = rng.binomial(df.trials, special.expit(total))
    df["y"] = total + rng.normal(size=n) * (1 + df.u**2)
    return df


DF, TERMS = survey(), ["kind", "u", "year"]
DESIGN = smf.ols("y ~ kind + u + year", DF).exog
LOGIT, LOG = {"noise": "binomial", "link": "logit"}, {"noise": "poisson", "link": "log"}
CASES = {
    "logistic": ("won", LOGIT, DF.won * 1.0, sm.families.Binomial()),
    "binomial": (
        *("wins", LOGIT | {"trials": "trials"}),
        *(np.c_[DF.wins, DF.trials - DF.wins], sm.families.Binomial()),
    ),
    "poisson": ("count", LOG, DF["count"], sm.families.Poisson()),
}


def assert_same_inference(fit, theirs, tolerance=1e-7):
    assert_allclose(fit.params, theirs.params, tolerance)
    assert_allclose(fit.cov, theirs.cov_params(), 100 * tolerance)
    assert_allclose(fit.pvalues, theirs.pvalues, 1e3 * tolerance)
    assert_allclose(fit.conf_int(), theirs.conf_int(), 100 * tolerance)


@pytest.mark.parametrize("case", CASES)
def test_against_glm(case):
    y, options, response, family = CASES[case]
    fit = pickle.loads(pickle.dumps(DF.nr.fit_linear(TERMS, y, **options)))
    theirs = sm.GLM(response, DESIGN, family).fit(tol=1e-14)
    assert_same_inference(fit, theirs)
    assert_allclose(
        [fit.loglik, fit.aic, fit.bic, fit.deviance],
        [theirs.llf, theirs.aic, theirs.bic_llf, theirs.deviance],
    )
    assert_allclose(fit.band(DF[:9]), theirs.get_prediction(DESIGN[:9]).summary_frame(), 1e-6)
    assert_allclose(fit.fitted, theirs.fittedvalues * DF.get(options.get("trials"), 1))
    assert_allclose(fit.monte_carlo(200, seed=0).std()[:5], fit.stderr, 0.2)


def test_against_logit_in_groups():
    fits = DF.nr.groupby("kind").fit_line("u", "won", **LOGIT)
    for kind, group in DF.groupby("kind"):
        theirs = sm.Logit(group.won, sm.add_constant(group.u)).fit(disp=False)
        assert_same_inference(fits.sel(kind), theirs)


def test_overdispersion_and_fixed_terms():
    fit = DF.nr.fit_linear(["u", "w"], "count", **LOG, scale_errors=True, fixed={"w": 1})
    model = sm.GLM(DF["count"], sm.add_constant(DF.u), sm.families.Poisson(), offset=DF.w)
    theirs = model.fit(scale="X2", tol=1e-14)
    assert_allclose(fit.params[:2], theirs.params)
    assert_allclose(fit.stderr[:2], theirs.bse, 1e-6)


def test_profile_limits_are_those_of_the_likelihood_ratio():
    fit = DF[:40].nr.fit_line("u", "won", **LOGIT)
    for slope in fit.conf_int(method="profile").loc["slope"]:
        held = DF[:40].nr.fit_line("u", "won", **LOGIT, fixed={"slope": slope})
        assert nr.compare_fits(held, fit).pvalue == pytest.approx(0.05, 1e-5)


@pytest.mark.parametrize(
    ("x", "y", "options"),
    [
        ([1, 2, 3, 4, 5, 6], [0, 0, 0, 1, 1, 1], LOGIT),
        ([1, 2, 3, 3, 5, 6], [0, 0, 0, 1, 1, 1], LOGIT),
        (np.arange(2000) * 1e6, np.arange(2000) < 700, LOGIT),
        (list("aaabbbccc"), [0, 0, 0, 1, 1, 1, 0, 0, 0], LOGIT),
        (list("aaabbbccc"), [0, 0, 0, 4, 1, 2, 0, 1, 3], LOG),
    ],
)
def test_separation(x, y, options):
    df = pd.DataFrame({"x": x, "y": y})
    with pytest.warns(nr.DataWarning, match="separate"):
        assert not df.nr.fit_linear(["x"], "y", **options).converged


def test_a_chance_of_one_under_a_log_link_is_no_separation():
    counts = pd.Series([3, 4, 5, 7, 8, 11, 14, 18, 20, 20])
    with pytest.warns(nr.DataWarning, match="no convergence"):
        counts.nr.fit_line(noise="binomial", trials=20, link="log")


def test_a_prior_or_one_exception_ends_a_separation():
    y = pd.Series([0, 0, 0, 1, 1, 1])
    assert y.nr.fit_line(**LOGIT, prior={"slope": (0, 2.5)}).converged
    y = pd.Series(np.arange(2000) > 1000)
    y[999] = True
    theirs = sm.GLM(y * 1.0, sm.add_constant(y.index - 1000.0), sm.families.Binomial())
    with np.errstate(all="ignore"):
        slope = theirs.fit(tol=1e-13).params.iloc[1]
    assert y.nr.fit_line(**LOGIT).params["slope"] == pytest.approx(slope, 1e-6)


def test_counts_that_never_vary():
    with pytest.warns(nr.DataWarning, match="no variation"):
        pd.Series([0, 0, 0, 0]).nr.fit_line(**LOG)


def test_collinear_terms_with_a_link():
    with pytest.warns(nr.DataWarning, match="do not determine 'u', 'twice'"):
        fit = DF.assign(twice=2 * DF.u).nr.fit_linear(["u", "twice", "w"], "won", **LOGIT)
    assert fit.stderr["w"] == pytest.approx(
        DF.nr.fit_linear(["u", "w"], "won", **LOGIT).stderr["w"]
    )


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("kind", ["HC3", "cluster"])
def test_sandwich_errors(kind, weights):
    options = {"cov_type": "hc3"} if kind == "HC3" else {"cluster": "school"}
    groups = {"groups": pd.factorize(DF.school)[0]} if kind == "cluster" else None
    fit = pickle.loads(pickle.dumps(DF.nr.fit_linear(TERMS, "y", weights=weights, **options)))
    model = sm.WLS(DF.y, DESIGN, DF.w if weights else 1.0)
    theirs = model.fit(cov_type=kind, cov_kwds=groups, use_t=True)
    if kind == "HC3" and weights:  # statsmodels takes the leverages of the weighted design too.
        theirs = sm.OLS(model.wendog, model.wexog).fit(cov_type=kind, use_t=True)
    assert_same_inference(fit, theirs)
    assert_allclose(
        fit.band().stderr, np.sqrt(((DESIGN @ theirs.cov_params()) * DESIGN).sum(axis=1)), 1e-6
    )


@pytest.mark.parametrize("options", [{"cov_type": "hc3"}, {"cluster": "school"}])
def test_sandwich_errors_in_every_form_and_view(options):
    fits = DF.nr.groupby("kind").fit_line("u", "y", **options)
    alone = DF[DF.kind == "b"].nr.fit_curve(lambda u, a, b: a + b * u, "u", "y", **options)
    assert_allclose(fits.sel("b").conf_int(), alone.conf_int(), 1e-6)
    lazy = dd.from_pandas(DF, 3).nr.groupby("kind").fit_line("u", "y", **options).compute()
    assert_allclose(lazy.stderr, fits.stderr)
    grid = xr.Dataset(DF).nr.fit_line("u", "y", sigma=2.0, **options)
    assert_allclose(grid.stderr, DF.nr.fit_line("u", "y", **options).stderr)


@pytest.mark.parametrize("clustered", [False, True])
def test_coverage_of_sandwich_errors(clustered):
    rng, cluster = np.random.default_rng(0), np.arange(300) // 6
    x = rng.normal(size=50)[cluster] + 0.3 * rng.normal(size=300)
    noise = rng.normal(size=(300, 2000))
    y = noise + rng.normal(size=(50, 2000))[cluster] if clustered else noise * np.abs(x)[:, None]
    options = {"cluster": cluster} if clustered else {"cov_type": "hc3"}
    robust, plain = (pd.DataFrame(y).nr.fit_line(x, **o).pvalues.slope for o in (options, {}))
    assert 0.035 < (robust < 0.05).mean() < 0.075
    assert (plain < 0.05).mean() > 0.15


def test_sandwich_errors_that_do_not_exist():
    with pytest.warns(nr.DataWarning, match="two clusters"):
        assert DF.nr.fit_line("u", "y", cluster=np.zeros(300)).stderr.isna().all()
    with pytest.warns(nr.DataWarning, match="leverage"):
        DF.assign(first=DF.index == 0).nr.fit_linear(["first"], "y", cov_type="hc3")


def test_errors_in_several_predictors():
    fit = DF.nr.fit_linear(TERMS, "y", sigma=1, sigma_x=[None, "w", 2.0])

    def residuals(params):
        b = pd.Series(params, fit.params.index)
        return (DF.y - DESIGN @ params) / np.sqrt(1 + (b["u"] * DF.w) ** 2 + (b["year"] * 2) ** 2)

    start, tight = sm.OLS(DF.y, DESIGN).fit().params, dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)
    theirs = optimize.least_squares(residuals, start, "cs", x_scale="jac", **tight)
    inverse = np.linalg.pinv(theirs.jac)
    assert_allclose(fit.params, theirs.x, 1e-5)
    assert_allclose(fit.cov, inverse @ inverse.T, 1e-5)
    assert fit.monte_carlo(20, seed=0).notna().all(axis=None)


@pytest.mark.parametrize("linked", [False, True])
def test_errors_in_x_beside_counts(linked):
    x = np.linspace(0, 3, 40)
    y = pd.Series(np.random.default_rng(0).poisson(np.exp(7 - x)), x)
    if linked:
        fit = y.nr.fit_line(**LOG, sigma_x=0.05)
    else:
        fit = y.nr.fit_curve(lambda x, a, b: np.exp(a + b * x), noise="poisson", sigma_x=0.05)
    sigma = np.sqrt(fit.fitted + (fit.params.iloc[1] * fit.fitted * 0.05) ** 2)
    params, cov = optimize.curve_fit(lambda x, a, b: np.exp(a + b * x), x, y, [7, -1], sigma, True)
    assert_allclose(fit.params, params, 1e-6)
    assert_allclose(fit.cov, cov, 1e-4)


@pytest.mark.parametrize(
    ("loss", "name"),
    [
        (lambda z: z / (1 + z**2 / 2), "lorentzian"),
        ("cauchy", "lorentzian"),
        (lambda z: max(min(z, 1.345), -1.345), "huber"),
    ],
)
def test_a_loss_of_ones_own(loss, name):
    fit, expected = (DF.nr.fit_line("u", "y", loss=each) for each in (loss, name))
    assert_allclose(fit.params, expected.params, 1e-5)
    assert_allclose(pickle.loads(pickle.dumps(fit)).cov, expected.cov, 1e-5)


def test_an_influence_that_jumps():
    fit, expected = (DF.nr.fit_line("u", "y", loss=each) for each in (np.sign, "absolute"))
    assert_allclose(fit.params, expected.params, atol=0.01)
    assert_allclose(fit.stderr, expected.stderr, 0.3)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"link": "logit"}, TypeError, 'noise="binomial"'),
        ({"link": "log"}, TypeError, "transform=np.log"),
        ({"link": "probit", "noise": "binomial"}, ValueError, "link"),
        ({"cov_type": "hc2"}, ValueError, "cov_type"),
        ({"cov_type": "hc3", "cluster": "school"}, TypeError, "not both"),
        ({"cluster": "school", "loss": "huber"}, TypeError, "least squares only"),
        ({"cluster": 3}, TypeError, "each row"),
        ({"loss": lambda z: z**2}, ValueError, "influence function"),
        ({"sigma_x": 0.1}, TypeError, "all 3"),
        ({"sigma_x": [1, 1, 1]}, TypeError, "holds labels"),
    ],
)
def test_wrong_calls(options, error, message):
    with pytest.raises(error, match=message):
        DF.nr.fit_linear(TERMS, "y", **options)


def test_a_prior_with_another_baseline():
    earlier = DF[DF.kind != "a"].nr.fit_linear(["kind"], "y", sigma=1)
    with pytest.raises(ValueError, match="same first level"):
        DF.nr.fit_linear(["kind"], "y", sigma=1, prior=earlier)


def test_a_level_that_a_group_never_saw():
    some = DF[(DF.kind != "c") | DF.won]
    with pytest.warns(nr.DataWarning, match="do not determine"):
        fits = some.nr.groupby("won").fit_linear(["kind"], "y")
    assert_allclose(fits.predict(list("abc")), some.groupby(["won", "kind"]).y.mean().unstack())
    with pytest.raises(ValueError, match="levels are"):
        fits.predict("z")


def test_labels_in_chunks():
    lazy = xr.Dataset(DF[["kind", "y"]].astype({"kind": object})).chunk()
    lazy["kind"] = lazy.kind.copy(data=lazy.kind.data.map_blocks(np.copy))
    with pytest.raises(TypeError, match="compute"):
        lazy.nr.fit_linear(["kind"], "y")


def test_a_prediction_band_holds_only_possible_counts():
    band = DF.nr.fit_line("u", "won", **LOGIT).band(0.0, prediction=True)
    assert (band.low, band.high) == (0, 1)
