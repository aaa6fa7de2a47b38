"""Joins that could silently pair the wrong rows, or too few."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import nrstats_accessors as nr

RANDOM = np.random.default_rng(0)
PANEL = pd.Series(
    RANDOM.normal(size=9), pd.MultiIndex.from_product([range(3)] * 2, names=["a", "b"])
)
containers = pytest.mark.parametrize(
    "of", [lambda s: s, lambda s: xr.DataArray(s, dims="t")], ids=["pandas", "xarray"]
)


@containers
def test_levels_match_by_name(of):
    swapped = of(PANEL.swaplevel().sort_index())
    assert_allclose(of(PANEL).nr.pearson(swapped)["r"], 1)
    assert_allclose(of(PANEL).nr.fit_line(swapped).params, [0, 1], atol=1e-12)


def test_keys_and_settings_match_levels_by_name_too():
    key = pd.Series(PANEL.index.get_level_values("a"), PANEL.index).swaplevel().sort_index()
    assert_allclose(PANEL.nr.groupby(key).moments()["mean"], PANEL.groupby("a").mean())
    repeated = pd.concat([PANEL + k for k in range(3)])
    fit = repeated.nr.groupby(["a", "b"]).fit_line(
        np.repeat(range(3), 9), fixed={"intercept": PANEL.swaplevel().sort_index()}
    )
    assert_allclose(fit.params.intercept, PANEL)


def test_a_level_that_stands_elsewhere_is_not_paired_by_position():
    with pytest.raises(ValueError, match="its levels are 'b', 'c'"):
        PANEL.nr.pearson(PANEL.rename_axis(["b", "c"]))


def test_a_series_on_one_level_is_repeated_along_the_others():
    sigma = pd.Series([3.0, 1.0, 2.0], pd.Index([2, 0, 1], name="b"))
    repeated = sigma.reindex(PANEL.index, level="b")
    assert_allclose(PANEL.nr.weighted_mean(sigma=sigma), PANEL.nr.weighted_mean(sigma=repeated))
    assert_allclose(sigma.nr.pearson(PANEL), repeated.nr.pearson(PANEL))
    assert PANEL.nr.groupby("a").covariance(sigma[:2]).n.tolist() == [2, 2, 2]


@containers
def test_a_fit_on_partly_shared_stacked_labels(of):
    fit = of(2 * PANEL + 1).nr.fit_line(of(PANEL[2:]))
    assert fit.n == 7
    assert_allclose(fit.params, [1, 2])
    assert np.isnan(fit.residuals[:2]).all()


@containers
@pytest.mark.parametrize("method", ["pearson", "fit_line"])
def test_stamps_by_two_conventions(of, method):
    starts = pd.date_range("2001", periods=37, freq="MS")
    values = RANDOM.normal(size=36)
    on_the_16th = of(pd.Series(values, starts[:-1] + pd.Timedelta(days=15)))
    mid_month = of(pd.Series(values**3, starts[:-1] + (starts[1:] - starts[:-1]) / 2))
    with pytest.warns(nr.DataWarning, match="dropped labels inside the shared span") as caught:
        assert getattr(on_the_16th.nr, method)(mid_month).n == 12
    assert len(caught) == 1


def test_model_calendars_by_two_conventions():
    starts = xr.date_range("2001", periods=25, freq="MS", calendar="noleap", use_cftime=True)
    middles = [a + (b - a) / 2 for a, b in itertools.pairwise(starts)]
    first = xr.DataArray(RANDOM.normal(size=24), {"time": middles})
    with pytest.warns(nr.DataWarning, match="inside the shared span"):
        first.nr.pearson((first**3).assign_coords(time=starts[:-1].shift(15, "D")))


@containers
def test_ordinary_gaps_are_silent(of):
    days = pd.Series(RANDOM.normal(size=60), pd.date_range("2030", periods=60))
    weekdays = (days**3)[days.index.day_of_week < 5]
    assert of(days.drop(days.index[[3, 20]])).nr.pearson(of(weekdays)).n > 38
    assert of(days[:40]).nr.pearson(of(weekdays[10:])).n > 15


@containers
@pytest.mark.parametrize("categorical", [False, True])
def test_numbers_are_not_joined_to_the_intervals_that_hold_them(of, categorical):
    bins = pd.interval_range(0, 4)
    binned = of(pd.Series([1.0, 3, 2, 5], pd.CategoricalIndex(bins) if categorical else bins))
    points = of(pd.Series([1.0, 2, 4, 3], [0.5, 1.5, 2.5, 3.5]))
    for first, second in ((points, binned), (binned, points)):
        with pytest.raises(ValueError, match="intervals"):
            first.nr.pearson(second)


@pytest.mark.skipif(
    not hasattr(getattr(xr, "indexes", None), "NDPointIndex"), reason="It came in xarray 2025.07"
)
def test_an_index_that_is_not_pandas():
    coords = {"t": np.arange(6.0), "x": ("p", [0.0, 1, 2]), "y": ("p", [5.0, 3, 4])}
    array = xr.DataArray(RANDOM.normal(size=(6, 3)), coords, ("t", "p"))
    indexed = array.set_xindex(["x", "y"], xr.indexes.NDPointIndex)
    for call in (
        lambda a: a.nr.moments("t")["mean"],
        lambda a: a.nr.groupby(a.t > 2).pearson(a**3).r,
        lambda a: a.nr.savgol(3, 1, dim="t"),
        lambda a: a.nr.fit_line("t", fixed={"intercept": a[0]}).params,
        lambda a: abs(a / 9).nr.adjust_pvalues(),
    ):
        assert_allclose(call(indexed), call(array))
