"""Differences and ratios between problems, and quantities from outside the fit."""

import lmfit
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import uncertainties
from numpy.testing import assert_allclose
from scipy import stats

import nrstats_accessors as nr

RNG = np.random.default_rng(0)
PLATE = pd.MultiIndex.from_product(
    [["p", "q"], ["A", "B", "C"], np.geomspace(0.01, 100, 12)], names=["plate", "drug", "dose"]
).to_frame(index=False)


def response(dose, top, ec50, slope):
    return top / (1 + (ec50 / dose) ** slope)


PLATE["signal"] = response(PLATE.dose, 100, PLATE.drug.map({"A": 1, "B": 4, "C": 9}), 1.2)
PLATE["signal"] += RNG.normal(0, 2, len(PLATE))
PLATE["log_dose"] = np.log(PLATE.dose)
TWO = PLATE[PLATE.drug != "C"]


def test_shared_parameters_against_lmfit():
    fit = TWO.nr.groupby("drug").fit_curve(response, "dose", "signal", shared=["top", "slope"])
    params = lmfit.create_params(
        top=90, slope=1, A=1, B=3, ratio={"expr": "B / A"}, difference={"expr": "B - A"}
    )

    def residuals(p):
        return (
            response(TWO.dose, p["top"], np.where(TWO.drug == "A", p["A"], p["B"]), p["slope"])
            - TWO.signal
        )

    theirs = lmfit.minimize(residuals, params, xtol=1e-13, ftol=1e-13).params
    for name in ("ratio", "difference"):
        found = fit.contrast("ec50", "B", "A", ratio=name == "ratio")
        assert_allclose(
            found[["value", "stderr"]], [theirs[name].value, theirs[name].stderr], rtol=1e-5
        )


def test_a_shared_slope_is_an_analysis_of_covariance():
    frame = PLATE[3:]
    fit = frame.nr.groupby("drug").fit_line("log_dose", "signal", shared="slope")
    theirs = smf.ols("signal ~ 0 + drug + log_dose", frame).fit()
    test = theirs.t_test([1, -1, 0, 0])
    wanted = [test.effect[0], test.sd[0, 0], *test.conf_int()[0], test.pvalue]
    assert_allclose(fit.contrast("intercept", "A", "B"), wanted, rtol=1e-8)
    ratio = fit.contrast("intercept", "A", "B", ratio=True, level=0.9)
    assert ratio["pvalue"] == pytest.approx(test.pvalue)
    for limit in ratio[["low", "high"]]:  # Fieller's: the ratios that are just significant.
        assert theirs.t_test([1, -limit, 0, 0]).pvalue == pytest.approx(0.1)


def test_separate_means_give_welchs_test():
    first, second = pd.Series(RNG.normal(size=6)), pd.Series(RNG.normal(1, 3, 11))
    found = pd.DataFrame({"a": first, "b": second}).nr.fit_poly(degree=0).contrast("c0", "a", "b")
    welch = stats.ttest_ind(first, second, equal_var=False)
    assert_allclose(found[["low", "high", "pvalue"]], [*welch.confidence_interval(), welch.pvalue])


def test_a_common_gain_cancels_from_a_ratio():
    gain = nr.Calibration(lambda raw, gain: gain * raw, [1.0], [[0.01]])
    plain, calibrated = (
        PLATE.nr.groupby("drug").fit_line("log_dose", "signal", sigma=2, calibration=given)
        for given in (None, gain)
    )
    ratios = [fit.contrast("slope", "A", "B", ratio=True)["stderr"] for fit in (plain, calibrated)]
    assert_allclose(*ratios)
    alone = plain.contrast("slope", "A", "B")
    wanted = np.hypot(alone["stderr"], 0.1 * alone["value"])
    assert calibrated.contrast("slope", "A", "B")["stderr"] == pytest.approx(wanted)


def test_a_denominator_that_may_be_zero():
    table = pd.DataFrame({"a": [0, 1, 2.1, 2.9], "b": [0.1, -0.1, 0.1, 0]})
    found = table.nr.fit_line().contrast("slope", "a", "b", ratio=True)
    assert list(found[["low", "high"]]) == [-np.inf, np.inf]


def test_labels_that_leave_a_level_open():
    fit = PLATE.nr.groupby(["plate", "drug"]).fit_curve(response, "dose", "signal")
    each = fit.contrast("ec50", {"drug": "B"}, {"drug": "A"}, ratio=True)
    assert list(each.index) == ["p", "q"]
    assert_allclose(each.loc["q"], fit.contrast("ec50", ("q", "B"), ("q", "A"), ratio=True))
    cube = (
        PLATE.set_index(["plate", "drug", "dose"]).signal.to_xarray().nr.fit_curve(response, "dose")
    )
    found = cube.contrast("ec50", {"drug": "B"}, {"drug": "A"}, ratio=True)
    assert_allclose(found.to_dataframe()[each.columns], each, rtol=1e-5)
    assert_allclose(
        cube.contrast("ec50", ("q", "B"), ("q", "A"), ratio=True)["low"], each.low["q"], 1e-5
    )


def test_refusals_of_contrast():
    fit = TWO.nr.groupby("drug").fit_line("log_dose", "signal", shared="slope")
    for call, error, message in [
        (lambda: fit.contrast("slope", "A", "B"), ValueError, "is shared"),
        (lambda: fit.contrast("intercept", "A", "A"), KeyError, "different problems"),
        (lambda: fit.contrast("intercept", "A", "Z"), KeyError, "Z"),
        (lambda: fit.sel("A").contrast("intercept", "A", "B"), TypeError, "holds one"),
        (
            lambda: TWO.signal.nr.rolling(9).fit_line().contrast("slope", 9, 10),
            TypeError,
            "in common",
        ),
    ]:
        with pytest.raises(error, match=message):
            call()


def strength(slope, intercept, mass, g):
    return g * slope / mass + intercept


def test_outside_quantities_against_uncertainties():
    fit = PLATE.nr.groupby("drug").fit_line("log_dose", "signal", sigma=2)
    masses = pd.Series({"C": 3.0, "A": 1.0, "B": 2.0})
    found = fit.propagate(
        strength, values={"mass": masses, "g": 9.81}, sigma={"mass": 0.02}, level=0.9
    )
    one = fit.sel("B")
    intercept, slope = uncertainties.correlated_values(one.params, one.cov.to_numpy())
    wanted = strength(slope, intercept, uncertainties.ufloat(2, 0.02), 9.81)
    assert_allclose(
        found.loc["B"], [wanted.n, wanted.s, *stats.norm.interval(0.9, wanted.n, wanted.s)]
    )


def test_limits_take_students_t_for_the_share_of_the_fit():
    fit = TWO[:6].nr.fit_line("log_dose", "signal")
    limits = fit.propagate({"b": lambda slope: slope}, level=0.95)[["b_low", "b_high"]]
    assert_allclose(limits, fit.conf_int().loc["slope"])
    error = fit.stderr["slope"]
    found = fit.propagate(
        lambda slope, c: slope + c, values={"c": 0}, sigma={"c": error}, level=0.95
    )
    assert (found["high"] - found["value"]) / found["stderr"] == pytest.approx(
        stats.t.ppf(0.975, 16)
    )


def test_monte_carlo_limits_are_percentiles():
    fit = TWO[:6].nr.fit_line("log_dose", "signal")
    found = fit.propagate(
        lambda slope: np.exp(slope / 9), level=0.95, method="monte-carlo", n_resamples=10**5, seed=0
    )
    assert_allclose(found[["low", "high"]], np.exp(fit.conf_int().loc["slope"] / 9), rtol=0.01)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"values": {"mass": 1}}, KeyError, "takes 'g'"),
        ({"values": {"mass": 1, "g": 1, "h": 1}}, KeyError, "does not take"),
        ({"values": {"mass": 1, "g": 1}, "sigma": {"m": 1}}, KeyError, "values does not"),
        ({"values": {"mass": 1, "g": 1}, "sigma": {"g": -1}}, ValueError, "negative"),
        ({"values": {"mass": 1, "g": 1, "slope": 1}}, ValueError, "is a parameter"),
        ({"values": 3}, TypeError, "must map"),
    ],
)
def test_bad_outside_quantities(keywords, error, message):
    with pytest.raises(error, match=message):
        TWO.nr.fit_line("log_dose", "signal").propagate(strength, **keywords)


def test_columns_with_errors_in_common_are_pointed_out():
    first, second, third = np.random.default_rng(1).normal(size=(3, 80))
    frame = pd.DataFrame({"a": first, "b": first + second / 2, "c": third})
    fit = frame.nr.fit_line()
    fit.contrast("slope", "a", "c")
    with pytest.warns(nr.DataWarning, match="1 of 1 pairs.*residuals are correlated"):
        fit.contrast("slope", "a", "b")
    frame.loc[1::2, "b"] = second[1::2]
    grid = frame.to_xarray().to_dataarray("column").assign_coords(half=("index", [0, 1] * 40))
    with pytest.warns(nr.DataWarning, match="1 of 2 pairs"):
        grid.nr.groupby("half").fit_line("index").contrast(
            "slope", {"column": "a"}, {"column": "b"}
        )


def test_a_poorly_known_plateau_spoils_a_difference_of_potencies_but_not_their_ratio():
    doses = np.repeat(1000 / 3.0 ** np.arange(10), 3)
    truth = np.column_stack([nr.models.hill(doses, 5, 100, ec50, 1) for ec50 in (400, 100)])
    plate = pd.DataFrame(np.random.default_rng(1).normal(truth, 2 + 0.08 * truth), doses)
    options = {"sigma": lambda f: 2 + 0.08 * f, "shared": ["bottom", "top", "slope"]}
    fit = plate.nr.fit_curve(nr.models.hill, **options)
    assert fit.contrast("ec50", 0, 1, ratio=True).low > 1
    with pytest.warns(nr.DataWarning, match="poorly known"):
        fit.contrast("ec50", 0, 1)


def test_a_contrast_says_what_there_is_to_choose_from():
    frame = pd.DataFrame({"a": [1, 2, 4], "b": [2, 1, 5]})
    with pytest.raises(KeyError, match="none of the problems: 'a', 'b'"):
        frame.nr.fit_line().contrast("slope", "a", "c")
