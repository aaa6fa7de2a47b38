"""The translations, and the differences, that docs/other-libraries.md states."""

import lmfit
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, signal, stats

import nrstats_accessors as nr

random = np.random.default_rng(0)
a, b = (pd.Series(values) for values in random.normal(size=(2, 40)))
x = pd.Series(np.linspace(0.1, 4, 40))
s = pd.Series(random.uniform(0.1, 0.3, 40))
y = 3 * np.exp(-x / 2) + 0.1 * a
df = pd.DataFrame({"a": a, "b": b.mask(b > 1), "y": y})
counts, expected = pd.Series([18, 25, 31, 26]), np.array([20, 25, 30, 25])
table = pd.DataFrame([[12, 5], [7, 14]])
days = pd.date_range("2030-01-01", periods=40)
da = xr.DataArray(random.normal(size=(40, 3)), {"time": days}, ("time", "site"))
index = xr.DataArray(a.to_numpy(), {"time": days})
TEST = ["statistic", "pvalue"]


def f(x, height=1.0, tau=1.0):
    return height * np.exp(-x / tau)


def same(ours, theirs, rtol=1e-9):
    np.testing.assert_allclose(np.asarray(ours, float), np.asarray(theirs, float), rtol, 1e-13)


def test_scipy_descriptions():
    theirs = stats.skew(a), stats.kurtosis(a), stats.sem(a), stats.describe(a).variance
    same(a.nr.moments(convention="scipy")[["skew", "kurt", "sem", "var"]], theirs)
    same(a.nr.moments()["skew"], stats.skew(a) * (39 / 40) ** 1.5)
    same(a.nr.robust_summary()["mad"], stats.median_abs_deviation(a))
    same(a.nr.cumulants().k3, stats.kstat(a, 3) * 39 * 38 / 40**2)


def test_scipy_tests():
    one = stats.ttest_1samp(a, 5)
    same(a.nr.ttest(mu=5)[TEST], one[:2])
    same(a.nr.ttest(mu=5)[["ci_low", "ci_high"]] + 5, one.confidence_interval())
    same(a.nr.ttest(b)[TEST], stats.ttest_ind(a, b)[:2])
    same(a.nr.ttest(b, paired=True)[TEST], stats.ttest_rel(a, b)[:2])
    same(a.nr.ranksum(b)[TEST], stats.mannwhitneyu(a, b)[:2])
    same(a.nr.kstest(b)[TEST], stats.ks_2samp(a, b)[:2])
    same(a.nr.kstest(dist=stats.norm(1, 2))[TEST], stats.kstest(a, "norm", args=(1, 2))[:2])
    ours = counts.nr.chisquare(expected=expected / 7, constraints=2)
    same(ours[TEST], stats.chisquare(counts, expected, ddof=1)[:2])
    same(table.nr.contingency()[TEST], stats.chi2_contingency(table, correction=False)[:2])
    assert table.nr.contingency().statistic > stats.chi2_contingency(table).statistic
    same((s / 10).nr.adjust_pvalues(), stats.false_discovery_control(s / 10))


@pytest.mark.filterwarnings("ignore::FutureWarning")  # SciPy is changing its p-values.
def test_scipy_anderson():
    ours = a.nr.anderson(dist="norm", fit=True, n_resamples=9, seed=0)
    same(ours.statistic, stats.anderson(a, "norm").statistic)


def test_scipy_correlations_and_filters():
    same(a.nr.pearson(b)[["r", "pvalue"]], stats.pearsonr(a, b)[:2])
    same(a.nr.spearman(b)[["r", "pvalue"]], stats.spearmanr(a, b)[:2])
    same(a.nr.kendall(b)[["tau", "pvalue"]], stats.kendalltau(a, b)[:2])
    ours = y.nr.savgol(11, 2, deriv=1, spacing=0.1)
    same(ours, signal.savgol_filter(y, 11, 2, deriv=1, delta=0.1))
    same(y.nr.savgol(11, 2, edges="mirror"), signal.savgol_filter(y, 11, 2, mode="mirror"))
    same(nr.savgol_coefficients(11, 2, deriv=1), signal.savgol_coeffs(11, 2, 1, use="dot"))
    same(nr.savgol_coefficients(11, 2, deriv=1)[::-1], signal.savgol_coeffs(11, 2, 1))


def test_scipy_fits():
    ours, line = y.nr.fit_line(x), stats.linregress(x, y)
    same([*ours.params, ours.r2], [line.intercept, line.slope, line.rvalue**2])
    matrix = np.diag(s**2) + 0.01
    for keywords, theirs in [
        ({}, {}),
        ({"sigma": s}, {"sigma": s, "absolute_sigma": True}),
        ({"sigma": s, "scale_errors": True}, {"sigma": s}),
        ({"cov": matrix}, {"sigma": matrix, "absolute_sigma": True}),
    ]:
        _, cov = optimize.curve_fit(f, x, y, ftol=1e-15, xtol=1e-15, **theirs)
        same(y.nr.fit_curve(f, x, **keywords).cov, cov, 1e-4)
    bounded = optimize.curve_fit(f, x, y, bounds=([0, 0], [9, 1.5]))[0]
    with pytest.warns(nr.DataWarning, match="at its bound"):
        same(y.nr.fit_curve(f, x, bounds={"tau": (0, 1.5)}).params, bounded, 1e-5)
    huber = optimize.least_squares(
        lambda p: (y - f(x, *p)) / 0.05, [3, 2], loss="huber", f_scale=1.345, ftol=1e-14
    )
    same(y.nr.fit_curve(f, x, sigma=0.05, loss="huber").params, huber.x, 1e-5)


def test_pandas():
    fields = ["mean", "std", "var", "sem", "skew", "kurt"]
    same(a.nr.moments(convention="pandas")[fields], a.agg(fields))
    same(a.nr.robust_summary()[["q1", "median", "q3"]], a.quantile([0.25, 0.5, 0.75]))
    on_edges = pd.Series([0, 1, 2])
    assert on_edges.nr.histogram(bins=[0, 1, 2])["count"].tolist() == [1, 2]
    assert on_edges.value_counts(bins=[0, 1, 2], sort=False).tolist() == [2, 1]
    for method, field in {"pearson": "r", "spearman": "r", "kendall": "tau"}.items():
        same(getattr(df.assign(text="t").nr, method)()[field], df.corr(method))
    same(df.nr.pearson(x)["r"], df.corrwith(x))
    same(df.nr.covariance()["covariance"], df.cov())
    same(a.nr.rolling(30).pearson(b)["r"], a.rolling(30).corr(b))
    same(a.nr.savgol(5, 0, edges="nan"), a.rolling(5, center=True).mean())


def test_xarray():
    same(da.nr.moments("time")["std"], da.std("time", ddof=1))
    sigma = index.copy(data=s)
    same(da.nr.weighted_mean(sigma=sigma, dim="time")["mean"], da.weighted(sigma**-2).mean("time"))
    same(da.nr.pearson(index)["r"], xr.corr(da, index, "time"))
    same(da.nr.covariance(index)["covariance"], xr.cov(da, index, "time"))
    same(da.nr.rolling(time=30).moments()["mean"], da.rolling(time=30).mean())
    in_days = da.assign_coords(time=np.arange(40))
    theirs = in_days.polyfit("time", 2)["polyfit_coefficients"]
    same(da.nr.fit_poly("time", degree=2).params, theirs[::-1].T)
    curve = xr.DataArray(y.to_numpy(), {"x": x.to_numpy()})
    same(curve.nr.fit_curve(f, "x").params, curve.curvefit("x", f)["curvefit_coefficients"], 1e-5)


def test_lmfit():
    model, data = lmfit.Model(f), {"data": y.to_numpy(), "x": x.to_numpy()}
    ours = y.nr.fit_curve(f, x, sigma=s)
    theirs = model.fit(**data, weights=1 / s.to_numpy(), scale_covar=False)
    same(ours.params, list(theirs.best_values.values()), 1e-5)
    same(ours.cov, theirs.covar, 1e-4)
    same([ours.chi2, ours.reduced_chi2, ours.dof], [theirs.chisqr, theirs.redchi, theirs.nfree])
    np.testing.assert_allclose(ours.pulls, theirs.residual, atol=1e-4)
    rescaled = model.fit(**data, weights=1 / s.to_numpy())
    same(y.nr.fit_curve(f, x, sigma=s, scale_errors=True).cov, rescaled.covar, 1e-4)

    ours, theirs = y.nr.fit_curve(f, x), model.fit(**data)
    band = ours.band(level=0.682689492)
    same(band["high"] - band["value"], theirs.eval_uncertainty(), 1e-4)
    (_, low), _, (_, high) = theirs.conf_interval(sigmas=[0.95])["tau"]
    same(ours.conf_int(method="profile").loc["tau"], [low, high], 1e-3)


def test_lmfit_models():
    gaussian = lmfit.lineshapes.gaussian(x, amplitude=np.sqrt(2 * np.pi), center=2, sigma=1)
    same(nr.models.gaussians(1)(x, 1, 2, np.sqrt(2)), gaussian)
    same(nr.models.lorentzian(x, 1, 2, 1), lmfit.lineshapes.lorentzian(x, np.pi, 2, 1))
    same(nr.models.exponential(x, 3, 2, 0), lmfit.lineshapes.exponential(x, 3, 2))
