import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal, stats

import nrstats_accessors as nr

RANDOM = np.random.default_rng(0)
MIXING = [[1, 0, 1, 1], [0, 1, 1, -1], [0, 0, 1, 0.3], [0, 0, 0, 1]]
FRAME = pd.DataFrame((RANDOM.normal(size=(60, 4)) @ MIXING).round(1), columns=[*"uvxy"])
FRAME = FRAME.mask(RANDOM.random(FRAME.shape) < 0.05)
GIVEN = ["u", "v"]


def regression(frame, weights=1.0):
    """The partial correlation and its p-value are those of x's term in a fit of y."""
    fit = sm.WLS(frame["y"], sm.add_constant(frame[[*GIVEN, "x"]]), weights).fit()
    t = fit.tvalues["x"]
    return t / np.sqrt(t**2 + fit.df_resid), fit.pvalues["x"], fit.nobs


def test_agrees_with_statsmodels_despite_ties_and_gaps():
    shared = FRAME.dropna()
    got = FRAME.nr.pearson("x", "y", given=GIVEN)
    assert repr(got).startswith("Partial Pearson")
    assert_allclose(got[:3], regression(shared), rtol=1e-10)
    margin = stats.norm.ppf(0.975) / np.sqrt(len(shared) - 5)
    assert_allclose(got[4:], np.tanh(np.arctanh(got.r) + np.array([-margin, margin])), rtol=1e-10)
    ranked = FRAME.nr.spearman("x", "y", given=GIVEN)
    assert_allclose(ranked[:3], regression(shared.rank()), rtol=1e-10)
    assert ranked.d_zscore == pytest.approx(-ranked.r * np.sqrt(len(shared) - 3))


def test_every_way_to_give_them():
    wanted, dataset = FRAME.nr.spearman("x", "y", given=GIVEN), FRAME.to_xarray()
    for given in (FRAME[GIVEN], [FRAME.u[::-1], FRAME.v.tolist()]):
        assert_allclose(FRAME.x.nr.spearman(FRAME.y, given=given), wanted)
    assert_allclose(FRAME.nr.spearman(given=FRAME.columns[:2], long=True).loc["x", "y"], wanted)
    assert_allclose(dataset.nr.spearman(given=GIVEN).r, [[1, wanted.r], [wanted.r, 1]])
    one = FRAME.nr.pearson("x", "y", given="u")
    assert_allclose(FRAME.nr.pearson("x", "y", given=FRAME.u.tolist()), one)
    assert FRAME.nr.pearson("x", "y", given=[]).equals(FRAME.nr.pearson("x", "y"))


def test_scale_offset_and_redundancy_change_nothing():
    wanted = FRAME.nr.pearson("x", "y", given=GIVEN)
    moved = FRAME.assign(u=(10 * FRAME.u).round() + 2**40, v=FRAME.v * 1e-200, x=FRAME.x * 1e200)
    assert_allclose(moved.nr.pearson("x", "y", given=GIVEN), wanted, rtol=1e-10)
    redundant = FRAME.assign(both=FRAME.u - 3 * FRAME.v + 273.15, flat=0.1)
    got = redundant.nr.pearson("x", "y", given=["flat", *GIVEN, "both"])
    assert_allclose(got, wanted, rtol=1e-10)


def test_labels_get_an_indicator_for_each_level():
    frame = FRAME.assign(site=np.resize(["p", "q", "r", None, "q"], 60))
    shared = frame.dropna(subset=["x", "y", "site"])
    indicated = shared.assign(u=1.0 * (shared.site == "p"), v=1.0 * (shared.site == "q"))
    for table in (frame, frame.astype({"site": "category"}), frame.to_xarray()):
        got = table.nr.pearson("x", "y", given="site")
        assert_allclose([got[name] for name in ("r", "pvalue", "n")], regression(indicated))
    ordered = frame.assign(site=pd.Categorical(frame.site, [*"rpq"], ordered=True))
    numbered = frame.assign(site=frame.site.map({"r": 0, "p": 1, "q": 2}))
    assert_allclose(*(t.nr.spearman("x", "y", given="site") for t in (ordered, numbered)))


def test_weights_and_lags():
    shared = FRAME.dropna()
    weights = np.linspace(0.2, 3, len(shared))
    got = shared.nr.pearson("x", "y", given=GIVEN, weights=weights)
    r, dof = regression(shared, weights)[0], weights.sum() ** 2 / (weights**2).sum() - 4
    pvalue = 2 * stats.t.sf(abs(r) * np.sqrt(dof / (1 - r**2)), dof)
    assert_allclose(got[["r", "pvalue", "n", "n_eff"]], [r, pvalue, len(shared), dof + 4])
    for lag, row in FRAME.nr.pearson("x", "y", given=GIVEN, lags=[-1, 2]).iterrows():
        assert_allclose(row[:3], regression(FRAME.assign(y=FRAME.y.shift(lag)).dropna()))


def confounded(trials, rows, memory=0.0, shared=0.0):
    noise = np.random.default_rng(1).normal(size=(4, trials, rows))
    u, v, a, b = xr.DataArray(signal.lfilter([1], [1, -memory], noise), dims=("k", "trial", "i"))
    return u + v + a, u - 2 * v + shared * a + np.sqrt(1 - shared**2) * b, [u, v]


@pytest.mark.parametrize(
    ("method", "trials", "rows", "memory", "options"),
    [
        ("pearson", 3000, 10, 0, {}),
        ("pearson", 2000, 12, 0, {"method": "permutation", "n_resamples": 39, "seed": 0}),
        ("pearson", 2000, 150, 0.7, {"autocorrelation": "auto"}),
        ("spearman", 2000, 20, 0, {}),
    ],
)
def test_size(method, trials, rows, memory, options):
    x, y, given = confounded(trials, rows, memory)
    pvalue = getattr(x.nr, method)(y, given=given, dim="i", **options).pvalue
    assert 0.035 < (pvalue <= 0.05).mean() < 0.068


def test_coverage():
    x, y, given = confounded(3000, 12, shared=0.6)
    got = x.nr.pearson(y, given=given, dim="i")
    assert 0.935 < ((got.ci_low < 0.6) & (got.ci_high > 0.6)).mean() < 0.965


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (FRAME.assign(x=FRAME.u * 1.8 + 32), "no variation beyond what the given"),
        (FRAME.assign(v=FRAME.v.replace(FRAME.dropna().v.iloc[0], np.inf)), "infinite"),
        (FRAME.dropna()[:4], "too few"),
    ],
)
def test_data_that_cannot_answer(frame, cause):
    with pytest.warns(nr.DataWarning, match=cause):
        assert np.isnan(frame.nr.pearson("x", "y", given=GIVEN).pvalue)


def test_wrong_calls():
    with pytest.raises(KeyError, match="given='U'"):
        FRAME.nr.pearson(given=["U"])
    with pytest.raises(ValueError, match="from 2 levels"):
        FRAME.assign(u="a").nr.pearson(given="u")
    with pytest.raises(ValueError, match="cannot allow for autocorrelation"):
        FRAME.nr.spearman(given="u", autocorrelation="auto", method="permutation")
    partial = FRAME.nr.pearson("x", "y", given="u")
    with pytest.raises(TypeError, match="partial correlation"):
        nr.compare_correlations(partial, partial)


@pytest.mark.parametrize("weighted", [False, True])
def test_many_levels_equal_their_indicators(weighted):
    random = np.random.default_rng(3)
    table = pd.DataFrame(random.normal(size=(400, 3)), columns=[*"uxy"])
    site = random.integers(90, size=400)
    table = table.assign(site=pd.Categorical(site), arm=[*"ab"] * 200, x=table.x + 1e6 * site)
    table["region"] = pd.Categorical(site // 10)  # Which the sites already explain.
    table.loc[site < 5, "y"] = np.nan
    options = {"weights": random.random(400) + 1} if weighted else {}
    indicators = pd.get_dummies(table[["u", "arm", "site"]], dtype=float)
    assert_allclose(
        table.nr.pearson("x", "y", given=["u", "region", "arm", "site"], **options),
        table.nr.pearson("x", "y", given=indicators, **options),
        1e-6,
    )
    with pytest.warns(nr.DataWarning, match="beyond what the given"):
        assert np.isnan(table.nr.pearson(0.1 * site, "y", given="site", **options).r)
