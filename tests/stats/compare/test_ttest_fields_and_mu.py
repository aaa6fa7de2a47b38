"""The optional fields of `ttest`, a `mu` for each problem, and the interval of `moments`."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import nrstats_accessors as nr
import nrstats_accessors.dask
from tests.laziness import lazily
from tests.methods import example_frame

FRAME = example_frame()
EACH = ["mean1", "mean2", "std1", "std2"]
GRID = xr.DataArray(
    np.random.default_rng(0).normal(size=(30, 20)), {"cell": range(20)}, ("t", "cell")
)
MU = xr.DataArray(np.linspace(-1, 1, 20), {"cell": range(20)})


@pytest.mark.parametrize("paired", [False, True])
def test_each_samples_mean_and_spread(paired):
    table = FRAME[["value", "other"]]
    expected = (table.dropna() if paired else table).agg(["mean", "std"]).values.ravel()

    def call(accessor, **more):
        return accessor.ttest("value", "other", paired=paired, **more)

    everything = call(table.nr, fields="all")
    assert_allclose(everything[EACH], expected)
    assert everything.drop(EACH).equals(pd.Series(call(table.nr)))
    assert_allclose(call(table.nr.expanding(), fields=EACH).iloc[-1], expected)
    assert_allclose(call(dd.from_pandas(table, 3).nr, fields=EACH).compute(), expected)
    assert_allclose(call(table.nr, fields=EACH, autocorrelation="ar1"), expected)
    chunked = table.to_xarray().chunk(time=20)
    assert_allclose(lazily(lambda: call(chunked.nr, fields=EACH)).to_dataarray(), expected)


def test_levels_and_one_sample():
    expected = FRAME.groupby("label").value.agg(["mean", "std"]).values.T.ravel()
    assert_allclose(FRAME.nr.ttest("value", between="label", fields=EACH), expected)
    assert_allclose(FRAME.value.nr.ttest(mu=3, fields=EACH[::2]), FRAME.value.agg(["mean", "std"]))


def test_a_map_as_mu():
    expected = stats.ttest_1samp(GRID.values, MU.values[None])
    for found in (
        GRID.nr.ttest(mu=MU[::-1], dim="t"),
        lazily(lambda: GRID.chunk(t=9, cell=7).nr.ttest(mu=MU.chunk(cell=5), dim="t")),
        GRID.to_pandas().nr.ttest(mu=MU.to_series()[::-1]),
        GRID.to_dataset(name="a").nr.ttest(mu=MU.to_dataset(name="a"), dim="t").squeeze(),
    ):
        assert_allclose([found.statistic, found.pvalue], [expected.statistic, expected.pvalue])


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"between": "label"},
        {"second": "other", "paired": True},
        {"autocorrelation": "ar1"},
        {"method": "permutation", "n_resamples": 99, "seed": 0},
        {"between": "label", "method": "permutation", "n_resamples": 99, "seed": 0},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")
def test_each_group_is_tested_against_its_own_mu(keywords):
    mu, view = pd.Series({2: 0.3, 0: 1.5, 1: -1}), FRAME.nr.groupby("key")
    views = [view, view.rolling(9, min_periods=5), view.bootstrap(49, seed=0, interval="bca")]
    for view in views[: 1 if "method" in keywords or "autocorrelation" in keywords else 3]:
        found = view.ttest("value", mu=mu, **keywords)
        for key, own in mu.items():
            assert_allclose(found.loc[key], view.ttest("value", mu=own, **keywords).loc[key])


def test_mu_as_a_table_on_dask_and_missing():
    view = FRAME.groupby("key")[["value", "other"]]
    assert_allclose(view.nr.ttest(mu=view.mean()).difference, 0, atol=1e-15)
    lazy = dd.from_pandas(FRAME, 3).nr.groupby("key").ttest("value", mu=view.mean().value)
    assert_allclose(lazy.compute().difference, 0, atol=1e-15)
    with pytest.warns(nr.DataWarning, match="mu is missing or infinite in 1 of 20"):
        assert GRID.nr.ttest(mu=MU.where(MU.cell > 0), dim="t").pvalue.count() == 19
    GRID.where(MU.cell > 0).nr.ttest(mu=MU.where(MU.cell > 0), dim="t")
    with pytest.raises(ValueError, match="a value for every problem"):
        GRID.nr.ttest(mu=MU[1:], dim="t")
    with pytest.raises(ValueError, match="labelled like the problems"):
        FRAME.value.nr.ttest(mu=FRAME.other)


def test_the_interval_of_a_mean_is_that_of_the_t_test():
    values, limits = FRAME.value.dropna(), ["ci_low", "ci_high"]
    found = values.nr.moments(level=0.9)
    assert list(found.index) == [*values.nr.moments().index, *limits]
    assert_allclose(found[limits], stats.ttest_1samp(values, 0).confidence_interval(0.9))
    red = {"autocorrelation": "auto", "fields": limits}
    assert_allclose(values.nr.moments(**red), values.nr.ttest(**red))
    weighted = FRAME.nr.moments("value", weights="sigma", level=0.95)
    expected = stats.t.interval(0.95, weighted.n_eff - 1, weighted["mean"], weighted["sem"])
    assert_allclose(weighted[limits], expected)


def test_mu_as_a_dict():
    mu = {"other": 1.0, "value": -2.0}
    table = FRAME[["value", "other"]]
    expected = [stats.ttest_1samp(table[name].dropna(), mu[name]).pvalue for name in table]
    assert_allclose(table.nr.ttest(mu=mu).pvalue, expected)


def test_a_mu_that_fits_two_levels_goes_by_its_name_or_warns():
    table = pd.DataFrame({"a": [0, 0, 1, 1] * 2, "b": [0, 1] * 4, "y": [1.0] * 4 + [-1.0] * 4})
    view, mu = table.nr.groupby(["a", "b"]).y, pd.Series([0.0, 10.0])
    assert_allclose(view.ttest(mu=mu.rename_axis("a")).statistic, [0, 0, -10, -10])
    assert_allclose(view.ttest(mu=mu.rename_axis("b")).statistic, [0, -10, 0, -10])
    with pytest.warns(nr.DataWarning, match="fit several levels.*read as 'a'"):
        assert_allclose(view.ttest(mu=mu).statistic, [0, 0, -10, -10])
