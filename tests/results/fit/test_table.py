"""``fit.table()`` against statsmodels, and ``fit[name]``."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
import xarray as xr
from numpy.testing import assert_allclose

import nrstats_accessors as nr
from tests.laziness import lazily

RANDOM = np.random.default_rng(0)
DATA = pd.DataFrame({"u": RANDOM.normal(size=300), "arm": RANDOM.choice(["a", "b"], 300)})
DATA["y"] = (1 + DATA.u + RANDOM.normal(size=300)).mask(RANDOM.random(300) < 0.1)
DATA["events"], DATA["firm"] = RANDOM.poisson(np.exp(1 + DATA.u / 3)), np.arange(300) % 50
DATA["hit"] = (DATA.events > 2).astype(int)
LOGISTIC = {"noise": "binomial", "link": "logit"}


def table_of(result, level):
    limits = result.conf_int(1 - level)
    return np.column_stack([result.params, result.bse, result.tvalues, result.pvalues, limits])


@pytest.mark.parametrize("level", [0.95, 0.8])
@pytest.mark.parametrize(
    ("y", "keywords", "peer"),
    [
        ("y", {}, lambda f: smf.ols(f, DATA).fit()),
        ("y", {"cov_type": "hc3"}, lambda f: smf.ols(f, DATA).fit(cov_type="HC3", use_t=True)),
        ("hit", LOGISTIC, lambda f: smf.logit(f, DATA).fit(disp=False)),
        (
            "events",
            {"noise": "poisson", "link": "log"},
            lambda f: smf.glm(f, DATA, family=sm.families.Poisson()).fit(tol=1e-13),
        ),
    ],
)
def test_agrees_with_statsmodels(y, keywords, peer, level):
    fit, expected = (
        DATA.nr.fit_linear(["arm", "u"], y, **keywords),
        table_of(peer(f"{y} ~ arm + u"), level),
    )
    table = fit.table(level)
    assert list(table) == ["value", "stderr", "statistic", "pvalue", "low", "high"]
    assert list(table.index) == ["intercept", "arm[b]", "u"]
    assert_allclose(table, expected, rtol=1e-5)
    expected[:, [0, 4, 5]] = np.exp(expected[:, [0, 4, 5]])
    assert_allclose(fit.table(level, exp=True), np.delete(expected, 1, axis=1), rtol=1e-5)


def test_a_large_offset_changes_only_the_intercept():
    data = (64 * DATA[["u", "y"]]).round()
    plain, moved = (table.nr.fit_line("u", "y").table() for table in (data, data + 2.0**40))
    assert_allclose(moved.loc["slope"], plain.loc["slope"], rtol=1e-9)


def test_many_problems_and_lazy_ones():
    fit = DATA.groupby("arm").nr.fit_line("u", "y")
    assert_allclose(fit.table().loc["b"], fit.sel("b").table())
    grid = DATA.y.to_xarray().expand_dims(cell=3)
    found = lazily(lambda: grid.chunk(cell=2).nr.fit_line(DATA.u.to_xarray()).table(exp=True))
    assert_allclose(found.isel(cell=2).to_dataframe(), DATA.nr.fit_line("u", "y").table(exp=True))


def test_a_fixed_parameter_has_no_test_and_a_lopsided_one_warns_once():
    row = DATA.nr.fit_line("u", "y", fixed={"intercept": 1}).table().loc["intercept"]
    assert_allclose(row, [1, 0, np.nan, np.nan, 1, 1])
    decay = pd.Series([9.0, 5, 1, 3, 0, 2]).nr.fit_curve(
        lambda t, a, tau: a * np.exp(-t / tau), sigma=3
    )
    with pytest.warns(nr.DataWarning, match="symmetric limits") as caught:
        decay.table()
    assert len(caught) == 1


def test_a_parameter_by_name():
    fit = DATA.nr.groupby("arm").fit_line("u", "y")
    pd.testing.assert_series_equal(fit["slope"], fit.params["slope"])
    assert fit.sel("a")["slope"] == fit.params.loc["a", "slope"]
    with pytest.raises(KeyError, match=r"no parameter 'slop'. Did you mean 'slope'"):
        fit["slop"]
    with pytest.raises(TypeError, match="not iterable"):
        list(fit)
    fits = DATA.groupby("arm")[["u", "y"]].apply(lambda group: group.nr.fit_line("u", "y"))
    assert fits["a"]["slope"] == pytest.approx(fit["slope"]["a"])


def test_a_parameter_has_its_own_units():
    times = pd.date_range("2030", periods=300)
    grid = xr.DataArray(
        DATA[["y", "u"]].values, {"time": times}, ("time", "cell"), attrs={"units": "K"}
    )
    slope = grid.nr.fit_line("time", unit="year")["slope"]
    assert (slope.name, slope.dims, slope.units) == ("slope", ("cell",), "K/year")
    assert "param" not in slope.coords
    data = DATA.to_xarray()
    data.y.attrs["units"], data.u.attrs["units"] = "g", "mm"
    fit = data.nr.fit_linear(["arm", "u"], "y")
    assert [fit[name].units for name in ("intercept", "arm[b]", "u")] == ["g", "g", "g/mm"]


def test_a_categorical_y_of_a_logistic_fit():
    data = DATA.assign(fate=pd.Categorical.from_codes(DATA.hit, ["well", "ill"]))
    fit = data.nr.fit_linear(["u"], "fate", **LOGISTIC)
    assert_allclose(fit.table(), DATA.nr.fit_linear(["u"], "hit", **LOGISTIC).table())
    assert "A success is 'ill'." in repr(fit)
    with pytest.raises(TypeError, match="does not say what a success is"):
        data.nr.fit_linear(["u"], "arm", **LOGISTIC)
