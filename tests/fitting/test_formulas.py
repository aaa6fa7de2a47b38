"""Formulas give statsmodels' fits, on every container, and predict from their own variables."""

import pickle
import subprocess
import sys

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
import xarray as xr
from numpy.testing import assert_allclose

import nrstats_accessors as nr
import nrstats_accessors.dask
from tests.fitting.experiments import trial
from tests.laziness import lazily

TRIAL = trial()
NEW = pd.DataFrame({"arm": list("cab"), "sex": list("mfm"), "dose": [1, 2, 4], "age": [30, 40, 50]})
FORMULAS = [
    "y ~ dose * arm + np.log(age)",
    "y ~ arm * sex * age",
    "y ~ 0 + arm + arm:dose",
    "y ~ C(dose) + C(arm, Treatment('b'))",
    "y ~ C(arm, Sum) + I(age ** 2) + I(dose > 1)",
    "np.log(y + 20) ~ arm / dose",
    "y ~ 1",
]


def in_our_order(theirs, ours):
    """Two libraries order and name their terms differently, so they are matched by value."""
    order = np.abs(theirs.params.to_numpy() - ours.params.to_numpy()[:, None]).argmin(axis=1)
    assert sorted(order) == list(range(len(theirs.params)))
    return theirs.params.iloc[order], theirs.bse.iloc[order]


@pytest.mark.parametrize("formula", FORMULAS)
def test_against_statsmodels(formula):
    ours, theirs = TRIAL.nr.fit_linear(formula), smf.ols(formula, TRIAL).fit()
    params, stderr = in_our_order(theirs, ours)
    assert_allclose(ours.params, params, rtol=1e-9)
    assert_allclose(ours.stderr, stderr, rtol=1e-9)
    assert ours.n == theirs.nobs
    assert_allclose(ours.residuals.dropna(), theirs.resid, atol=1e-9)
    band = theirs.get_prediction(NEW).summary_frame()
    for fit in (ours, pickle.loads(pickle.dumps(ours))):
        assert_allclose(fit.predict(NEW), band["mean"], rtol=1e-9)
        assert_allclose(fit.band(NEW)["low"], band["mean_ci_lower"], rtol=1e-9)


def test_terms_have_the_names_of_formulaic():
    fit = TRIAL.nr.fit_linear("y ~ dose * sex + np.log(age)")
    assert list(fit.params.index) == [
        "intercept",
        "dose",
        "sex[T.m]",
        "np.log(age)",
        "dose:sex[T.m]",
    ]
    assert TRIAL.nr.fit_linear("np.exp(y / 9) ~ dose").residuals.name == "np.exp(y / 9)"
    assert list(TRIAL.nr.fit_linear("y ~ dose", intercept=False).params.index) == ["dose"]
    assert list(TRIAL[["y", "dose", "age"]].nr.fit_linear("y ~ .").params.index[1:]) == [
        "dose",
        "age",
    ]


@pytest.mark.parametrize("term", ["center(age)", "scale(age)", "poly(age, 2)", "bs(age, df=4)"])
def test_a_transform_remembers_the_data(term):
    fit = TRIAL.nr.fit_linear(f"y ~ {term} + arm")
    rows = TRIAL.dropna().iloc[[5, 20, 21]]
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        assert_allclose(each.predict(rows), fit.fitted[rows.index], rtol=1e-10)


def test_a_stored_formula_holds_nothing_of_formulaic():
    assert b"formulaic" not in pickle.dumps(TRIAL.nr.fit_linear("y ~ bs(age, df=4) * arm"))


def test_the_keywords_of_the_fits():
    frame = TRIAL.dropna().assign(m=lambda table: table.sex == "m")
    for keywords in [
        {"weights": "age"},
        {"sigma": 2, "fixed": {"dose": 0.5}},
        {"loss": "huber"},
        {"cluster": "site"},
        {"prior": {"age": (0, 0.01)}},
        {"transform": np.arcsinh},
        {"sigma": 1, "sigma_x": [0.1, None, 2]},
        {"tied": {"m": "dose"}},
        {"autocorrelation": "auto"},
    ]:
        ours = frame.nr.fit_linear("y ~ dose + m + age", **keywords)
        listed = frame.nr.fit_linear(["dose", "m", "age"], "y", **keywords)
        assert_allclose(ours.table(), listed.table(), rtol=1e-9)


def test_a_logistic_regression():
    frame = TRIAL.assign(cured=pd.Categorical(np.where(TRIAL.events > 4, "yes", "no")))
    ours = frame.nr.fit_linear("cured ~ arm + dose", noise="binomial", link="logit")
    frame["cured"] = (frame.cured == "yes").astype(float)
    theirs = smf.glm("cured ~ arm + dose", frame, family=sm.families.Binomial()).fit(tol=1e-13)
    assert_allclose(ours.params, theirs.params, rtol=1e-6)
    assert_allclose(ours.predict(NEW), theirs.predict(NEW), rtol=1e-6)


def test_groups_and_windows_are_their_own_fits():
    formula = "y ~ dose * sex + np.log(age)"
    groups, windows = TRIAL.groupby("arm").nr.fit_linear(formula), TRIAL.nr.rolling(60)
    for arm, rows in TRIAL.groupby("arm"):
        assert_allclose(groups.sel(arm).table(), rows.nr.fit_linear(formula).table(), rtol=1e-9)
    last = TRIAL.nr.rolling(60, min_periods=40).fit_linear(formula).params.iloc[-1]
    assert_allclose(last, TRIAL[-60:].nr.fit_linear(formula).params, rtol=1e-9)
    assert windows.fit_linear(formula).params.shape == (len(TRIAL), 5)


def test_several_responses():
    both = TRIAL.nr.fit_linear("y + events ~ arm").params
    assert_allclose(both.loc["events"], TRIAL.nr.fit_linear("events ~ arm").params)
    assert_allclose(TRIAL[["y", "events", "arm"]].nr.fit_linear("~ arm").params, both)


def monthly_grid():
    rng, time = np.random.default_rng(0), pd.date_range("2000", periods=72, freq="MS")
    coords = {"time": time, "nino": ("time", rng.normal(size=72))}
    return xr.DataArray(
        rng.normal(size=(72, 3, 4)), coords, ("time", "lat", "lon"), "sst", {"units": "K"}
    )


@pytest.mark.parametrize("season", ["C(time.month)", "C(time.dt.month)", "C(`time.month`)"])
def test_a_grid_with_dates(season):
    grid = monthly_grid()
    fit = grid.nr.fit_linear(f"~ time + nino + {season}", unit="year")
    cell = grid[:, 1, 2].to_dataframe().reset_index()
    cell = cell.assign(years=(cell.time - cell.time[0]).dt.days / 365.25, month=cell.time.dt.month)
    theirs = smf.ols("sst ~ years + nino + C(month)", cell).fit()
    assert_allclose(fit["time"][1, 2], theirs.params["years"], rtol=1e-9)
    assert fit["time"].attrs["units"] == "K/year"
    new = grid.coords.to_dataset().isel(time=[3, 40])
    assert_allclose(fit.predict(new)[:, 1, 2], theirs.fittedvalues[[3, 40]], rtol=1e-9)
    on_table = cell.nr.fit_linear(f"sst ~ time + nino + {season}")
    assert_allclose(on_table.predict(cell[["time", "nino"]]), theirs.fittedvalues, rtol=1e-9)


def test_variables_that_differ_from_cell_to_cell():
    grid = monthly_grid()
    data = xr.Dataset({"sst": grid, "wind": np.exp(grid[::-1].drop_vars(["time", "nino"]))})
    formula = "np.exp(sst) ~ np.log(wind) * nino"
    fit = data.nr.fit_linear(formula, dim="time")
    theirs = smf.ols(formula, data.isel(lat=2, lon=1).to_dataframe()).fit()
    assert_allclose(fit.params[2, 1], theirs.params, rtol=1e-9)
    chunked = data.chunk(lat=1, time=30) * 1
    lazy = lazily(lambda: chunked.nr.fit_linear(formula, dim="time").params)
    assert_allclose(lazy, fit.params, rtol=1e-9)
    with pytest.raises(TypeError, match="lie in chunks"):
        chunked.nr.fit_linear("sst ~ center(wind)", dim="time")


def test_a_dask_table():
    lazy = dd.from_pandas(TRIAL.sort_values("arm", ignore_index=True), npartitions=4).nr.groupby(
        "sex"
    )
    formula = "y ~ arm * np.log(age)"
    wanted = TRIAL.nr.groupby("sex").fit_linear(formula)
    found = lazy.fit_linear(formula).compute()
    pd.testing.assert_frame_equal(found.params, wanted.params, check_index_type=False)
    assert_allclose(found.anova(3), wanted.anova(3))
    assert_allclose(found.predict(NEW), wanted.predict(NEW))
    for learnt in ("C(dose)", "center(age)", "I(age - age.mean())"):
        with pytest.raises(TypeError, match="lie in chunks"):
            lazy.fit_linear(f"y ~ {learnt}")


def test_names_and_labels_are_never_evaluated(tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    frame = TRIAL.assign(arm=TRIAL.arm.replace("b", code), **{code: TRIAL.sex, "a~b": TRIAL.dose})
    assert f"arm[T.{code}]" in frame.nr.fit_linear("y ~ arm").params
    assert list(frame.nr.fit_linear("a~b", "y").params.index) == ["intercept", "a~b"]
    assert code in frame.nr.anova("y", between=["arm", code]).index
    assert len(frame[["y", code]].nr.fit_linear("y ~ .").params) == 2
    assert not list(tmp_path.iterdir())


def test_awkward_names():
    frame = TRIAL.rename(columns={"age": "Body.Mass", "dose": "scale", "y": "the y"})
    wanted = TRIAL.nr.fit_linear("y ~ np.log(age) + np.sqrt(dose)").params
    for formula in (
        "`the y` ~ np.log(Body.Mass) + np.sqrt(scale)",
        "Q('the y') ~ log(`Body.Mass`) + scale.pow(0.5)",
    ):
        assert_allclose(frame.nr.fit_linear(formula).params, wanted)


def test_exp10_is_a_power_of_ten():
    wanted = TRIAL.nr.fit_linear("y ~ I(10 ** dose)").params
    assert_allclose(TRIAL.nr.fit_linear("y ~ exp10(dose)").params, wanted)


def test_narrow_integers_do_not_overflow():
    frame = TRIAL.dropna().assign(age=lambda table: table.age.round().astype(np.int8))
    wide = frame.astype({"age": float}).nr.fit_linear("y ~ I(age ** 3)")
    assert_allclose(frame.nr.fit_linear("y ~ I(age ** 3)").params, wide.params)


def test_a_level_with_no_y_has_no_term():
    frame = TRIAL.assign(y=TRIAL.y.where(TRIAL.arm != "a"))
    fit = frame.nr.fit_linear("y ~ arm")
    assert_allclose(fit.params, smf.ols("y ~ arm", frame.dropna(subset="y")).fit().params)
    assert np.isnan(fit.predict("a"))


def test_rows_that_a_function_loses_are_counted():
    with pytest.warns(nr.DataWarning, match=f"NaN in {(TRIAL.age < 30).sum()} of the rows"):
        fit = TRIAL.nr.fit_linear("y ~ np.log(age - 30)")
    assert fit.n == (TRIAL.y.notna() & (TRIAL.age > 30)).sum()


@pytest.mark.parametrize(
    ("formula", "error", "message"),
    [
        ("y ~ dos", KeyError, "names 'dos'.*Did you mean 'dose'"),
        ("y ~ np.log(agee)", KeyError, "names 'agee'"),
        ("why ~ dose", KeyError, "names 'why'"),
        ("y ~ trial(dose)", KeyError, "calls 'trial'"),
        ("y ~ dose +", ValueError, "Cannot read"),
        ("y ~ dose | site", ValueError, "several parts"),
        ("y ~ dose + (1 | site)", ValueError, "Mixed models"),
        ("y ~ np.log(arm)", ValueError, "Cannot evaluate"),
        ("y ~ lag(age)", ValueError, "neighbouring rows"),
        ("y ~ age.cumsum()", ValueError, "neighbouring rows"),
        ("y ~ C(arm, levels=['a', 'b'])", ValueError, "'c', which is no level"),
        ("y ~ 0", ValueError, "nothing to fit"),
        ("arm ~ dose", TypeError, "text"),
    ],
)
def test_a_bad_formula(formula, error, message):
    with pytest.raises(error, match=message):
        TRIAL.nr.fit_linear(formula)


def test_what_a_formula_cannot_do():
    fit = TRIAL.nr.fit_linear("y ~ C(dose) + arm")
    for call, error, message in [
        (lambda: TRIAL.nr.fit_line("y ~ dose"), TypeError, "only fit_linear"),
        (lambda: TRIAL.nr.fit_linear("y ~ dose", "age"), TypeError, "its own y"),
        (lambda: TRIAL.nr.fit_linear("y ~ dose * age", sigma_x=[1, 0]), TypeError, "by itself"),
        (lambda: TRIAL.nr.fit_linear("y ~ C(dose) + arm", prior=fit), ValueError, "from the data"),
        (lambda: fit.predict(NEW.assign(dose=3)), ValueError, "3.*no level"),
        (lambda: fit.predict(NEW.assign(arm="z")), ValueError, "'z'"),
        (lambda: fit.predict(NEW[["dose"]]), KeyError, "lacks 'arm'"),
        (
            lambda: TRIAL.nr.fit_linear("y ~ I(age - age.mean())").predict(3),
            ValueError,
            "all the rows",
        ),
        (lambda: TRIAL.nr.fit_linear("y ~ np.log(age)").invert(3), TypeError, "fit_poly"),
    ]:
        with pytest.raises(error, match=message):
            call()


def test_formulaic_is_imported_only_for_a_formula():
    code = (
        "import sys, pandas as pd, nrstats_accessors; pd.Series([1, 3, 2]).nr.fit_linear();"
        "sys.exit('formulaic' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    "term", ["age - age.min()", "age / age.max()", "dose - dose.min()", "dose > dose.min()"]
)
def test_a_term_that_rests_on_an_extreme_cannot_predict(term):
    for seed in range(4):
        frame = trial(seed=seed)
        with pytest.raises(ValueError, match="depends on all the rows"):
            frame.nr.fit_linear(f"y ~ I({term})").predict(frame.tail(2))


def test_a_power_that_would_be_none_is_pointed_out():
    frame = trial().assign(**{"a^2": lambda table: table.age**2})
    with pytest.raises(ValueError, match=r"For a power, write \*\*"):
        frame.nr.fit_linear("y ~ dose + I(dose^2)")
    for term in ("dose**2", "dose ^ 2", "np.log(dose)**2"):
        with pytest.warns(nr.DataWarning, match="For its square"):
            frame.nr.fit_linear(f"y ~ {term}")
    assert frame.nr.fit_linear("y ~ (dose + age)**2 + np.log(`a^2`) + Q('a^2')").rank == 6


def test_labels_that_chunking_has_only_wrapped():
    coords = {"arm": ("time", list("abc") * 4)}
    grid = xr.DataArray(np.random.default_rng(0).random((12, 2)), coords, ("time", "cell"))
    for x in ("~ arm", ["arm"]):
        assert_allclose(grid.chunk(cell=1).nr.fit_linear(x).params, grid.nr.fit_linear(x).params)


def test_booleans_stay_booleans_at_new_rows():
    frame = trial().dropna().assign(old=lambda t: t.age > 40, male=lambda t: t.sex == "m")
    fit = frame.nr.fit_linear("y ~ I(~old):dose + I(old + male) + I(old & male)")
    assert_allclose(fit.predict(frame), fit.fitted)
