"""Numbers that come as categories, masked arrays, huge integers or quantities."""

import astropy.units
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import nrstats_accessors as nr

REGISTRY = pint.UnitRegistry()
LENGTHS = np.array([1.0, 2.0, 4.0, 7.0])
libraries = pytest.mark.parametrize(
    "quantity", [REGISTRY.Quantity, astropy.units.Quantity], ids=["pint", "astropy"]
)


@pytest.mark.parametrize(
    "call",
    [
        lambda t: t.dose.nr.moments(),
        lambda t: t.nr.pearson("dose", "y"),
        lambda t: t.nr.ttest("y", "dose"),
        lambda t: t.nr.fit_line("dose", "y").params,
        lambda t: t.nr.moments(["dose", "y"]),
    ],
)
def test_categories_taken_as_numbers(call):
    table = pd.DataFrame({"dose": [1, 1, 2, 2, 9, 9], "y": [1, 2, 4, 3, 5, 7]})
    with pytest.warns(nr.DataWarning, match="Took the categories of 'dose'"):
        assert_allclose(call(table.astype({"dose": "category"})), call(table))


@pytest.mark.parametrize("of", [lambda t: t, xr.Dataset.from_dataframe], ids=["pandas", "xarray"])
def test_ordered_categories_are_among_the_columns_that_are_ranked(of):
    rng = np.random.default_rng(0)
    coded = pd.DataFrame({"age": rng.normal(size=30), "likert": rng.integers(3, size=30)})
    likert = pd.Categorical.from_codes(coded.likert, ["never", "sometimes", "always"], True)
    table, arm = of(coded.assign(likert=likert)), np.arange(30) % 2
    for method in ("spearman", "kendall"):
        assert_allclose(
            getattr(table.nr, method)()["pvalue"], getattr(coded.nr, method)()["pvalue"]
        )
    for method in ("ranksum", "kstest"):
        ours, expected = (getattr(t.nr, method)(between=arm) for t in (table, coded))
        assert_allclose(ours["pvalue"], expected["pvalue"])
    assert table.nr.moments()["mean"].size == 1


@pytest.mark.parametrize("kind", ["datetime64[D]", "timedelta64[D]"])
def test_a_masked_array_of_dates(kind):
    days = np.ma.array(np.array([0, 2, 4, 99, 8], kind), mask=[0, 0, 0, 1, 0])
    for y in (pd.Series([0.0, 6, 12, 5, 24]), xr.DataArray([0.0, 6, 12, 5, 24])):
        assert_allclose(y.nr.fit_line(days).params, [0, 3], atol=1e-12)


@pytest.mark.parametrize("dtype", ["int64", "uint64", "Int64"])
def test_integers_that_float64_cannot_tell_apart(dtype):
    order = np.random.default_rng(0).permutation(20)
    table = pd.DataFrame({"id": 1_700_000_000_000_000_000 + 50 * order, "y": order}).astype(dtype)
    assert table.nr.spearman("id", "y").r == 1
    assert table.nr.kendall()["tau"].to_numpy().min() == 1
    expected = stats.mannwhitneyu(order[:9], order[9:]).statistic
    assert table.id[:9].nr.ranksum(table.id[9:]).statistic == expected
    for call in (table.id.nr.moments, table.nr.pearson):
        with pytest.warns(nr.DataWarning, match="'id'.*too large for float64"):
            call()
    assert pd.Series(1_700_000_000_000_000_000 + 10**12 * order).nr.pearson(order).r > 0.999999


@libraries
def test_one_quantity_gives_its_units(quantity):
    array = xr.DataArray(quantity(LENGTHS, "km"), dims="t", name="depth")
    units = str(quantity(1, "km")).split()[-1]
    mean = array.nr.moments()["mean"]
    assert (float(mean), mean.units) == (3.5, units)
    assert array.nr.savgol(3, 1).units == units
    assert array.to_dataset().nr.moments()["mean"].units == units
    assert array.nr.weighted_mean(sigma=quantity(2, "km")).stderr == 1
    assert_allclose(array.nr.propagate(np.square, sigma=quantity(0.01, "km")).stderr, LENGTHS / 50)
    assert array.nr.ttest(quantity(LENGTHS + 1, "km")).difference == -1
    assert array.nr.pearson(quantity(LENGTHS, "s")).r == pytest.approx(1)


@libraries
@pytest.mark.parametrize(
    "call",
    [
        lambda km, m: km.nr.ttest(m, paired=True),
        lambda km, m: km.nr.kstest(m.data),
        lambda km, m: km.nr.weighted_mean(sigma=m),
        lambda km, m: km.nr.kalman(sigma=m.data[0], drift=1),
        lambda km, m: km.nr.fit_line(sigma=m),
        lambda km, m: km.nr.propagate(np.exp, sigma=m),
        lambda km, m: km.nr.ks2d(km, other=(km, m)),
        lambda km, m: xr.Dataset({"a": km, "b": m}).nr.ttest(second="b"),
        lambda km, m: xr.Dataset({"a": km, "b": m}).nr.propagate(
            lambda a, b: a + b, sigma={"a": 1}
        ),
    ],
)
def test_quantities_in_different_units_are_refused(quantity, call):
    km, m = (xr.DataArray(quantity(LENGTHS, "km").to(unit), dims="t") for unit in ("km", "m"))
    with pytest.raises(TypeError, match="Convert"):
        call(km, m)
