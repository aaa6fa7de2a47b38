from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import nrstats_accessors as nr
from tests.methods import METHODS, example_frame

RANDOM = np.random.default_rng(0)
A, B = (
    xr.DataArray(RANDOM.normal(size=(30, 4)), {"year": 1990 + np.arange(30)}, ("year", "site"))
    for _ in "ab"
)


def numbers(result):
    return result.summary() if isinstance(result, nr.Fit) else result


@pytest.mark.parametrize("own", [A, A.chunk(year=7), A.to_dataset(name="a")], ids=type)
@pytest.mark.parametrize(
    ("method", "keyword"),
    [
        *((name, "y") for name in ("pearson", "spearman", "kendall", "covariance")),
        *((name, "second") for name in ("ttest", "ftest", "ranksum", "signedrank", "kstest")),
        *((name, "x") for name in ("fit_line", "mann_kendall")),
    ],
)
def test_a_dimension_by_position(method, keyword, own):
    call, other = getattr(own.nr, method), B.rename("b")
    expected = numbers(call(**{keyword: other}, dim="year"))
    xr.testing.assert_allclose(numbers(call(other, "year")), expected)


def test_as_xarray_does():
    assert_allclose(A.nr.pearson(B, "year").r, xr.corr(A, B, "year"))
    assert_allclose(A.nr.covariance(B, ["year", "site"]).covariance, xr.cov(A, B))


def test_own_data_are_still_set_against_a_dimension():
    expected, table = xr.corr(A, A.year, "year"), xr.Dataset({"a": A, "b": B})
    for result in (
        A.nr.pearson("year"),
        A.nr.pearson(A, "year"),
        A.rename("a").nr.pearson("a", "year"),
        table.nr.pearson("a", "year"),
        table.nr.pearson(table.a, "year"),
    ):
        assert_allclose(result.r, expected)
    for either in (2 * table.a, table.a + 0 * table.b):
        with pytest.warns(nr.DataWarning, match="pass dim='year'"):
            assert_allclose(table.nr.pearson(either, "year").r, expected)


def test_a_dimension_is_no_sample():
    table = xr.Dataset({"a": A})
    xr.testing.assert_equal(table.nr.ttest("a", "year"), table.nr.ttest("a", dim="year"))


@pytest.mark.parametrize("container", [pd.Series, xr.DataArray, pd.DataFrame])
@pytest.mark.parametrize("method", [m for m in METHODS if m.subject], ids=str)
def test_no_call_ignores_its_own_data_in_silence(method, container):
    frame, unused = example_frame(), example_frame(seed=1)[method.column].rename("unused")
    wrap = xr.DataArray if container is xr.DataArray else pd.Series
    operands = {name: wrap(column) for name, column in frame.items()}
    subject = operands[method.column]
    if container is pd.DataFrame and method.name == "mann_kendall" and not method.operands:
        method = replace(method, operands={"x": "position"}, options={})  # Not the table's index.
    with pytest.warns(nr.DataWarning, match="own data"):
        if method.subject == "first" and set(method.operands) <= {"between"}:
            # On its own, a sample by position is the second. With between, it is the only one.
            both = {"between": operands["label"]} if container is not pd.DataFrame else {}
            options = {k: v for k, v in method.options.items() if k != "dist" or not both}
            between = {name: operands[column] for name, column in method.operands.items()}
            getattr(container(unused).nr, method.name)(subject, **both | between, **options)
        else:
            method.call(container(unused).nr, operands.get, subject)


def test_calls_that_use_their_own_data_are_quiet():
    table = example_frame()
    value, other, first = table.value, table.other, table.label == 0
    table.nr.ttest(value - other)
    table.nr.pearson(np.exp(value), other**2)
    table.nr.ttest(value[first], value[~first])
    table.nr.pearson(value.to_numpy(), other.to_numpy())
    value.nr.fit_line(other, table["value"])
    table.label.nr.ttest(value, between=table.label)
    with pytest.warns(nr.DataWarning, match="own data were not used"):
        table.nr.groupby("key")["sigma"].pearson("value", "other")


def test_integer_labels():
    wide = pd.DataFrame(RANDOM.normal(size=(10, 10)))
    for call in (
        lambda: wide.nr.spearman(list(range(10))),
        lambda: wide.nr.moments(list(range(10))),
        lambda: wide.nr.fit_line(list(range(10)), 3),
        lambda: wide.nr.ttest(0, [1, 2, 3]),
    ):
        with pytest.warns(nr.DataWarning, match="taken as data, but it also names columns"):
            call()
    assert wide.nr.spearman(np.arange(10)).shape[0] == 10
    assert wide.nr.spearman(list(range(9)))["r"].shape == (9, 9)
    wide.nr.ttest(0, between=[0, 1] * 5)
