"""A wrong call says what to do instead, and a size beyond its limit is refused at once."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import nrstats_accessors as nr
from nrstats_accessors import limits

TEETH = pd.DataFrame({"len": [4.2, 11.5, 7.3, 15.2, 21.5, 17.6], "supp": ["VC"] * 3 + ["OJ"] * 3})
TOTALLED = pd.Series([1.0, 2, 4, 7], ["2030-01-01", "2030-01-02", "2030-01-03", "Total"])
SERIES = TEETH["len"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TOTALLED.nr.fit_line(), "'Total', among dates"),
        (lambda: TOTALLED.nr.savgol(3, 1), "'Total', among dates"),
        (lambda: TOTALLED.reset_index().nr.pearson("index", 0), "'Total', among dates"),
        (lambda: TEETH.nr.ttest("len", "supp"), "between='supp'"),
        (lambda: xr.Dataset(TEETH).nr.ranksum("len", "supp"), "between='supp'"),
        (lambda: TEETH.nr.ttest("len", by="supp"), "Use between="),
        (lambda: TEETH.nr.moments(by="supp"), r"\.nr\.groupby"),
        (lambda: SERIES.nr.ttest(popmean=1), "Use mu="),
        (lambda: SERIES.nr.bootstrap(random_state=1), "Use seed="),
        (lambda: SERIES.nr.fit_line(absolute_sigma=True), "scale_errors"),
        (lambda: SERIES.nr.fit_curve(np.add, None, None, [1]), "'model', 'x', 'y' by position"),
        (lambda: TEETH.nr.groupby("supp").fit_line(y="len").sel(supp=["OJ", "VC"]), "one problem"),
        (lambda: TEETH.nr.groupby("supp").fit_line(y="len").isel(slice(2)), "one problem"),
        (lambda: TEETH.nr.contingency(["len", "supp"], "supp"), "x must be one variable"),
        (lambda: SERIES.nr.weighted_mean(weights=SERIES), r"moments\(weights=\)"),
        (lambda: (SERIES > 9).nr.fit_line(noise="binomial"), 'link="logit"'),
        (lambda: TEETH.nr.fit_linear([], "len"), "degree=0"),
        (lambda: SERIES.nr.moments(fields="median"), "robust_summary"),
        (lambda: SERIES.nr.wilcoxon, r"Use \.nr\.signedrank"),
        (lambda: SERIES.nr.tukey_hsd, r"Use \.nr\.posthoc"),
        (lambda: SERIES.nr.rolling(3).linregress, r"Use \.nr\.fit_line"),
    ],
)
def test_the_message_names_the_mend_and_no_private_class(call, message):
    with pytest.raises((TypeError, ValueError, AttributeError), match=message) as caught:
        call()
    assert not any(name in str(caught.value) for name in ("Compare", "Fits", "Accessor", "View"))


def test_correlations_given_as_numbers():
    result = nr.compare_correlations({"r": 0.5, "n": 30}, {"r": 0.2, "n": 50})
    assert result.statistic == pytest.approx(
        (np.arctanh(0.5) - np.arctanh(0.2)) / (1 / 27 + 1 / 47) ** 0.5
    )
    several = nr.compare_correlations({"r": [0.5, 0.2], "n": 30}, {"r": 0.2, "n": 50})
    assert several.statistic.tolist() == [result.statistic, 0]
    with pytest.raises(ValueError, match="from -1 to 1"):
        nr.compare_correlations({"r": 30, "n": 0.5}, {"r": 0.2, "n": 50})


@pytest.mark.parametrize(
    "call",
    [
        lambda: SERIES.nr.fit_line().bootstrap(10**10),
        lambda: SERIES.nr.fit_line().region(["slope", "intercept"]).boundary(10**10),
        lambda: nr.savgol_coefficients(10**9 + 1, 2),
        lambda: SERIES.nr.savgol(4001, 3000),
        lambda: SERIES.nr.savgol((10**30, 0)),
        lambda: SERIES.nr.fit_poly(degree=10**6),
        lambda: nr.models.gaussians(10**5),
        lambda: nr.harmonics(10, 10**7),
        lambda: SERIES.nr.ttest(method="permutation", n_resamples=10**11),
        lambda: SERIES.nr.anderson(dist="norm", n_resamples=10**11),
        lambda: SERIES.nr.propagate(np.exp, sigma=1, method="monte-carlo", n_resamples=10**11),
        lambda: SERIES.nr.bootstrap(10**11),
        lambda: SERIES.nr.bootstrap(block=10**30),
        lambda: SERIES.nr.rolling(10**30),
        lambda: SERIES.nr.rolling(3, step=10**30),
        lambda: SERIES.nr.rolling("999999D"),
        lambda: SERIES.nr.expanding(10**30),
        lambda: SERIES.nr.histogram(bins=10**12),
        lambda: SERIES.nr.cumulants(order=10**6),
        lambda: SERIES.nr.covariance(SERIES, ddof=10**30),
        lambda: SERIES.nr.chisquare(constraints=10**30),
    ],
)
def test_a_size_beyond_its_limit(call):
    with pytest.raises(ValueError, match="limit"):
        call()


def test_a_window_at_its_limit():
    view = SERIES.nr.rolling(limits.COUNT, min_periods=1, center=True, closed="both")
    assert view.moments().n.tolist() == [6] * 6


MONTHLY = pd.Series(np.sin(np.arange(36.0)), pd.date_range("2030", periods=36, freq="MS"))


@pytest.mark.parametrize("container", [lambda y: y, lambda y: y.to_xarray()])
def test_a_period_in_months_is_not_taken_for_days_in_silence(container):
    with pytest.warns(nr.DataWarning, match="taken as 12 days.*28 days apart"):
        container(MONTHLY).nr.fit_linear(basis=nr.harmonics(12))
    container(MONTHLY).nr.fit_linear(basis=nr.harmonics(12), unit="month")
    container(MONTHLY).nr.fit_linear(basis=nr.harmonics(365.25))


@pytest.mark.parametrize(("freq", "units"), [("MS", None), ("h", None), ("D", "K/day")])
def test_a_derivative_per_row_is_per_day_only_on_daily_data(freq, units):
    array = xr.DataArray(np.arange(9.0), {"time": pd.date_range("2030", periods=9, freq=freq)})
    rate = array.assign_attrs(units="K").nr.savgol(5, 2, deriv=1, spacing=1)
    assert rate.attrs.get("units") == units


def test_a_priors_unit_counts_for_the_period():
    basis = nr.harmonics(12)
    earlier = MONTHLY.nr.fit_linear(basis=basis, unit="month")
    assert MONTHLY.nr.fit_linear(basis=basis, prior=earlier).unit == "month"  # And no warning.


@pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")
def test_the_new_refusals_spare_what_worked_before():
    assert TEETH[:0].nr.fit_line([], "len").n == 0
    fits = TEETH.nr.groupby("supp").fit_line(y="len")
    assert fits.isel(np.array(1)).params.equals(fits.isel(1).params)


LIKERT = pd.Series(pd.Categorical(["low", "high", "low"], ["low", "high"], ordered=True), name="q")
ARMS = pd.DataFrame({"arm": [0, 1, 2, 3] * 3, "cured": [True, False, True] * 4, "x": range(12)})


@pytest.mark.parametrize(
    ("call", "hint"),
    [
        (lambda: LIKERT.nr.signedrank(), r"ordered categories.*\.cat\.codes"),
        (lambda: LIKERT.nr.robust_summary(), r"ordered categories.*\.cat\.codes"),
        (lambda: LIKERT.to_frame().nr.moments(), r"Ordered categories.*\.cat\.codes"),
        (lambda: ARMS.nr.corr(method="spearman"), r"\.nr\.spearman"),
        (lambda: ARMS.nr.pearson(method="kendall"), r"\.nr\.kendall"),
        (lambda: ARMS.nr.proportions("cured", between="arm"), "all with contingency"),
        (lambda: ARMS.nr.ftest("x", between="arm"), "all with levene"),
        (lambda: ARMS.nr.theilslopes, "mann_kendall"),
        (lambda: ARMS.nr.acf, r"pearson\(lags="),
        (lambda: ARMS.nr.fit_linear("x", "cured", family="binomial"), 'noise="binomial"'),
    ],
)
def test_a_hint_names_the_right_call(call, hint):
    with pytest.raises((AttributeError, TypeError, ValueError), match=hint):
        call()
