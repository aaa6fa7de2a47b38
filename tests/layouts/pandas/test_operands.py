"""Names, alignment, missing values and types, on pandas."""

import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrstats_accessors as nr

X, Y = [1, 2, 4, 5, 6, 9], [2, 1, 4, 7, 5, 8]
R = np.corrcoef(X, Y)[0, 1]


@pytest.fixture
def frame():
    return pd.DataFrame({"x": X, "y": Y, "note": "text"}, pd.Index(list("abcdef"), name="site"))


def test_every_way_to_give_a_pair(frame):
    results = [
        frame.nr.pearson("x", "y"),
        frame.nr.pearson(frame.x, np.array(Y)),
        frame.nr.pearson("x", frame.y[::-1]),
        frame.x.nr.pearson(frame.y),
        frame.x.nr.pearson(y=tuple(Y)),
        frame.x.nr.pearson(frame.y.to_xarray()),
        frame.set_index("y").x.nr.pearson("y"),
        frame.set_axis([0, 1, 2], axis=1).nr.pearson(0, 1),
        frame.set_axis(pd.MultiIndex.from_product([["m"], list("xyz")]), axis=1).nr.pearson(
            ("m", "x"), ("m", "y")
        ),
    ]
    assert_allclose([result.r for result in results], R)


def test_labels_are_joined(frame):
    other = pd.concat([frame.y[1:], pd.Series({"z": 100})])[::-1]
    result = frame.x.nr.pearson(other)
    assert_allclose(result[["r", "n"]], [np.corrcoef(X[1:], Y[1:])[0, 1], 5])


def test_levels_are_joined_by_name():
    index = pd.MultiIndex.from_product([[0, 1], [0, 1, 2]], names=["a", "b"])
    assert pd.Series(X, index).nr.pearson(pd.Series(Y, index).swaplevel()).r == pytest.approx(R)


def test_identical_duplicates_pair_by_position():
    index = list("aabbcc")
    assert pd.Series(X, index).nr.pearson(pd.Series(Y, index)).r == pytest.approx(R)


@pytest.mark.parametrize(
    ("ours", "theirs", "message"),
    [
        (list("aabb"), list("bbaa"), "duplicates"),
        (list("abcd"), list("efgh"), "no labels"),
        ([0.0, 0.1, 0.2, 0.3], np.arange(4) * 0.1, "nearly but not exactly"),
        ([0.0, 0.1, 0.2, 0.5], np.float32([0, 0.1, 0.2, 0.5]), "nearly but not exactly"),
    ],
)
def test_labels_that_cannot_be_joined(ours, theirs, message):
    with pytest.raises(ValueError, match=message):
        pd.Series(X[:4], ours).nr.pearson(pd.Series(Y[:4], theirs))


def test_independent_samples_are_not_aligned():
    result = pd.Series(X, list("aabbcc")).nr.ttest(pd.Series(Y[:4], list("wxyz")))
    assert result[["n1", "n2"]].tolist() == [6, 4]


def test_a_namesake_does_not_hide_a_column(frame):
    assert frame.nr.pearson(frame.x).index.tolist() == ["y"]
    assert frame.nr.pearson(frame.x**2).index.tolist() == ["x", "y"]


@pytest.mark.parametrize(
    "values",
    [
        pd.array([1, None, 3, 8], "Int8"),
        pd.array([1, None, 3, 8], "float32[pyarrow]"),
        pd.array([1, None, 3, 8], "Sparse[float]"),
        np.array([1, pd.NA, Decimal(3), 8.0], object),
        np.array([1, np.nan, 3, 8], ">f2"),
    ],
    ids=lambda values: str(values.dtype),
)
def test_missing_values_in_any_type(values):
    assert pd.Series(values).nr.moments()[["n", "mean", "var"]].tolist() == [3, 4, 13]


def test_masked_values_are_missing():
    assert pd.Series(X).nr.pearson(np.ma.masked_equal(Y, 7)).n == 5


def test_categories_and_times_are_ranked():
    expected = pd.Series(X).nr.kendall(Y)
    grades = pd.Categorical.from_codes(Y, list("zyxwvutsr"), ordered=True)
    nanoseconds = pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(Y, "ns")
    for ranked in (grades, nanoseconds):
        pd.testing.assert_series_equal(pd.Series(X).nr.kendall(ranked), expected)
    with pytest.raises(TypeError, match="no order"):
        pd.Series(X).nr.kendall(grades.as_unordered())


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda f: f.nr.moments("X "), KeyError, "column='X '.*Did you mean 'x'"),
        (lambda f: f.nr.moments("note"), TypeError, "'note'.*such as 'text'"),
        (lambda f: f.nr.moments(convention="r"), ValueError, "convention must be one of"),
        (lambda f: f.nr.moments(dim="site"), TypeError, "dim is for xarray"),
        (lambda f: f[["note"]].nr.moments(), TypeError, "No numeric data"),
        (lambda f: f[["x", "x"]].nr.moments("x"), ValueError, "matches 2 columns"),
        (lambda f: (f.x * 1j).nr.moments(), TypeError, "complex"),
        (lambda f: pd.to_timedelta(f.x).nr.moments(), TypeError, "timedelta"),
        (lambda f: f.x.nr.pearson(), TypeError, "Pass the other"),
        (lambda f: f.x.nr.pearson([1, 2]), ValueError, "y has length 2"),
        (lambda f: f.x.nr.pearson(np.ones((6, 2))), ValueError, "one-dimensional"),
        (lambda f: f.x.nr.pearson(f), TypeError, "single variable"),
        (lambda f: f.x.nr.pearson(f.y, level=95), ValueError, "level must be"),
        (lambda f: f.x.nr.pearson(f.y, alternative="up"), ValueError, "alternative must be"),
    ],
)
def test_wrong_calls_name_the_argument(frame, call, error, message):
    with pytest.raises(error, match=message):
        call(frame)


def test_text_and_bad_data_share_one_warning(frame):
    with pytest.warns(nr.DataWarning, match="no variation in 1 of 3.*'depth'.*'1,5'") as caught:
        result = frame.assign(depth="1,5", flat=0.1).nr.moments()
    assert [warning.filename for warning in caught] == [__file__]
    assert result.index.tolist() == ["x", "y", "flat"]
    assert result.n.dtype == np.int64


def test_result_is_a_plain_series_in_all_but_print(frame):
    result = frame.nr.spearman("x", "y")
    assert isinstance(result, nr.Result)
    assert result.dtype == np.float64
    assert repr(result).splitlines()[0] == "Spearman rank correlation"
    assert repr(result).splitlines()[3].split() == ["n", "6"]
    for derived in (result * 2, result[["r"]], result.copy(), result.round(2), np.abs(result)):
        assert type(derived) is pd.Series
    assert type(result.to_frame()) is pd.DataFrame
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    result.index.name = "mine"
    assert frame.nr.spearman("x", "y").index.name is None


def test_a_stored_result_opens():
    stored = b"cnrstats_accessors\nResult\n((F0.5\nF6.0\nl(Vr\nVn\nlNNtR(Vtitle\nVStored\ndb."
    assert repr(pickle.loads(stored)).split() == ["Stored", "r", "0.5", "n", "6"]


@pytest.mark.parametrize(
    "call",
    [
        lambda: pd.DataFrame(np.zeros((3, 200_000))).nr.spearman(),
        lambda: pd.Series(X).nr.bootstrap(10**8).moments(),
        lambda: pd.Series(X).nr.groupby([0, 1] * 3).bootstrap(10**8).moments(),
        lambda: pd.Series(X).to_xarray().nr.bootstrap(10**8).moments(),
        lambda: pd.Series(X).to_xarray().chunk(2).nr.bootstrap(10**8).moments(),
    ],
)
def test_huge_results_are_refused(call):
    with (
        nr.set_options(max_result_bytes=10**9),
        pytest.raises(ValueError, match=r"\d [GT]B.*max_result_bytes"),
    ):
        call()
