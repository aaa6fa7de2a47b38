import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrstats_accessors as nr
import nrstats_accessors.dask
from nrstats_accessors.layouts.dask import tables
from tests.laziness import lazily
from tests.methods import METHODS, example_frame
from tests.processes import output

quietly = pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")
MERGED = ("moments", "weighted_mean", "ttest", "ftest", "pearson", "covariance", "fit_line")
MERGED += ("anova", "posthoc", "proportions")
NEED_ROWS = {"method", "sigma_x", "autocorrelation", "given", "loss", "subject"}


def partitioned(frame, ends=(20, 20, 21, 33)):
    parts = [frame.iloc[a:b] for a, b in zip((0, *ends), (*ends, len(frame)), strict=True)]
    return dd.from_map(lambda number: parts[number], range(len(parts)), meta=frame[:0])


def assert_same(ours, expected):
    assert type(ours) is type(expected)
    check = pd.testing.assert_frame_equal if ours.ndim == 2 else pd.testing.assert_series_equal
    options = {"check_column_type": False} if ours.ndim == 2 else {}
    check(
        ours, expected, rtol=1e-9, atol=1e-12, check_index_type=False, check_freq=False, **options
    )


@quietly
@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.parametrize("grouped", [False, True])
def test_every_method(method, grouped):
    frame = example_frame()[[method.column, "key", *method.operands.values()]]
    lazy = partitioned(frame)

    def call(table):
        own = table if method.subject else table[method.column]
        accessor = own.nr.groupby(table["key"]) if grouped else own.nr
        return method.call(accessor, lambda name: table[name], method.subject and method.column)

    merges = method.name in MERGED and NEED_ROWS.isdisjoint([*method.options, *method.operands])
    has_window = method.name == "savgol" or method.options.get("method") == "lanczos"
    if grouped or merges or has_window or method.name == "propagate":
        assert_same(lazily(lambda: call(lazy)), call(frame))
    else:
        with pytest.raises(TypeError, match=r"cannot be merged.*groupby.*compute"):
            call(lazy)


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "a": rng.normal(size=60),
            "b": np.sort(rng.normal(size=60)),
            "sex": np.repeat(["m", "f", "m"], 20),
            "site": pd.Categorical(rng.choice(np.array(["x", "z", None]), 60), list("zyx")),
            "day": pd.date_range("2020", periods=60)[::-1],
            "year": np.arange(60) % 2,
        }
    )


@quietly
@pytest.mark.parametrize(
    "call",
    [
        lambda t: t.nr.moments(),
        lambda t: t.nr.pearson(),
        lambda t: t.nr.pearson(["b", "a"]),
        lambda t: t.nr.groupby("sex").robust_summary(["b", "year"]),
        lambda t: t.a.nr.pearson(t.b * 2),
        lambda t: t.nr.ttest("a", between="sex"),
        lambda t: t.nr.ttest(between="sex", groups=("m", "f")),
        lambda t: t.nr.groupby("year").fit_line("day", "a").summary(),
        lambda t: t.nr.groupby("year").fit_poly("day", "a", degree=2).predict("2020-03-01"),
        lambda t: t.nr.groupby("year").histogram("b", bins=3),
        lambda t: t.nr.groupby("sex").spearman(),
        lambda t: t.nr.groupby(["sex", "year"]).moments(),
        lambda t: t.nr.groupby(t.day.dt.month).kendall("a", "b"),
        lambda t: t.nr.groupby("site", dropna=False, observed=False).moments("a"),
        lambda t: t.nr.groupby("site", dropna=False, observed=False).robust_summary("a"),
        lambda t: t.nr.groupby("year").kendall(
            "a", "b", method="permutation", n_resamples=99, seed=np.random.default_rng(1)
        ),
        lambda t: t[["a", "b", "year"]].nr.groupby("year").savgol(5),
    ],
)
def test_what_depends_on_the_whole_table(frame, call):
    assert_same(lazily(lambda: call(partitioned(frame))), call(frame))


def test_grouped_variance_at_a_large_offset(frame, monkeypatch):
    monkeypatch.delattr(tables, "shuffled")
    frame["a"] = (frame.a * 64).round() / 64
    lazy = dd.from_pandas(frame.assign(a=frame.a + 1e9), npartitions=20)
    result = lazy.nr.groupby("year").moments("a")
    assert isinstance(result, dd.DataFrame)
    assert_allclose(lazily(lambda: result["var"]), frame.groupby("year").a.var(), 1e-13)


@pytest.mark.parametrize("method", ["pearson", "spearman"])
def test_one_warning_when_computed(frame, method):
    lazy = partitioned(frame.assign(a=frame.a.where(frame.year == 0, 0.1)))
    result = getattr(lazy.nr.groupby("year"), method)("a", "b")
    with pytest.warns(nr.DataWarning, match="no variation in 1 of 2") as caught:
        result.compute(scheduler="synchronous")
    assert len(caught) == 1


def test_a_fit_says_that_its_rows_stayed_behind(frame):
    fit = lazily(lambda: partitioned(frame).nr.fit_line("b", "a"))
    assert_allclose(fit.conf_int(), frame.nr.fit_line("b", "a").conf_int())
    for needs_rows in (lambda: fit.residuals, lambda: fit.bootstrap(5), fit.diagnostics):
        with pytest.raises(TypeError, match="Dask table"):
            needs_rows()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda t: t.nr.moments("c"), KeyError, "no column"),
        (lambda t: t.nr.groupby("Year").moments(), KeyError, "Did you mean 'year'"),
        (lambda t: t.nr.pearson("a", np.arange(60)), TypeError, "data in memory"),
        (lambda t: t.nr.rolling(3), TypeError, "map_overlap"),
        (lambda t: t.nr.bootstrap(), TypeError, "compute"),
        (lambda t: t.nr.ttest("a", between="b").compute(), ValueError, "two levels"),
        (lambda t: t.a.nr.ttest(t[t.a > 0].b).compute(), ValueError, "same rows"),
        (lambda t: t.a.nr.savgol(61).compute(), ValueError, "has only"),
        (lambda t: t.set_index("sex").a.nr.savgol(5), TypeError, "neither numbers nor dates"),
    ],
)
def test_wrong_calls(frame, call, error, message):
    with dask.config.set(scheduler="synchronous"), pytest.raises(error, match=message):
        call(partitioned(frame))


@pytest.mark.parametrize(
    "call",
    [
        lambda t: t.nr.linregress,
        lambda t: t.a.nr.wilcoxon,
        lambda t: t.nr.groupby("year").corr,
        lambda t: t.nr.ttest("a", by="sex"),
        lambda t: t.a.nr.ttest(popmean=1),
        lambda t: t.a.nr.savgol(window_length=5),
        lambda t: t.nr.groupby("year").kendall("a", "b", random_state=0),
        lambda t: t.nr.fit_line("a", "b", absolute_sigma=True),
    ],
)
def test_another_librarys_names_get_the_hints_given_in_memory(frame, call):
    with pytest.raises((AttributeError, TypeError), match=r"Use |scale_errors") as in_memory:
        call(frame)
    with pytest.raises(in_memory.type) as lazy:
        call(partitioned(frame))
    assert str(lazy.value) == str(in_memory.value)


def test_a_table_that_changes_between_two_reads_is_refused(frame):
    def noise(number):
        return pd.Series(np.random.default_rng().normal(size=9), name="noise")

    lazy = dd.from_map(noise, range(3), meta=noise(0)[:0])
    with dask.config.set(scheduler="synchronous"):
        with pytest.raises(ValueError, match="persist"):
            lazy.nr.savgol(5).compute()
        fixed = lazy.persist()
        assert_same(fixed.nr.savgol(5).compute(), fixed.compute().nr.savgol(5))


def test_a_result_that_is_read_twice_keeps_its_last_digits(start):
    """Here every kernel would change from Python to compiled code between the two reads."""
    code = """
    import dask.dataframe as dd, nrstats_accessors.dask
    from nrstats_accessors.kernels.runtime import decorators
    decorators._MOST_CALLS = 4
    nr.set_options(compile="auto")
    series = pd.Series(np.random.default_rng(0).normal(size=400))
    twice = dd.from_pandas(series, npartitions=4).nr.savgol(9).nr.savgol(33)
    print(np.allclose(twice.compute(scheduler="sync"), series.nr.savgol(9).nr.savgol(33)))
    """
    assert output(start(code)) == "True"


def test_columns_named_by_numbers(frame):
    frame = frame[["a", "b", "year"]].set_axis([0, 1, 2], axis="columns")
    lazy = partitioned(frame)
    assert_same(lazily(lambda: lazy.nr.groupby(2).savgol(5)), frame.nr.groupby(2).savgol(5))


@quietly
def test_windows_through_map_overlap_as_the_refusal_advises(frame):
    def means(series):
        return series.nr.rolling(4).moments()["mean"]

    lazy = partitioned(frame, (20, 33)).a
    assert_same(lazily(lambda: lazy.map_overlap(means, 3, 0, meta=means(frame.a))), means(frame.a))


def test_columns_of_a_grouped_view_and_periods():
    frame = example_frame().reset_index()
    table = dd.from_pandas(frame, npartitions=3)
    for call in (
        lambda t: t.nr.groupby("key")["value"].moments(),
        lambda t: t.nr.groupby("key")[["value", "count"]].ttest(between="label"),
        lambda t: t.nr.groupby(t.time.dt.to_period("M"))["value"].pearson("other", lags=[0, 1]),
    ):
        pd.testing.assert_frame_equal(call(table).compute(), call(frame), check_index_type=False)
    for refused in (table.nr.resample, table.nr.expanding):
        with pytest.raises(TypeError, match="Dask table has no"):
            refused("MS")


def test_a_partition_with_no_weight():
    frame = pd.DataFrame({"x": np.arange(9.0), "w": [0, 0, 0, 1e-9, 1, 2, 1e9, 0, 5e8]})
    with warnings.catch_warnings(action="error"):
        result = dd.from_pandas(frame, npartitions=3).nr.moments("x", weights="w").compute()
    np.testing.assert_allclose(result, frame.nr.moments("x", weights="w"))


def test_groups_may_be_an_array():
    frame = pd.DataFrame({"y": np.arange(40.0) ** 2, "arm": [0, 1] * 20})
    options = {"between": "arm", "groups": np.array([1, 0])}
    lazy = partitioned(frame).nr.ttest("y", **options)
    assert_same(lazy.compute(), frame.nr.ttest("y", **options))


def test_a_correlation_for_each_row_may_be_a_dask_series():
    frame = pd.DataFrame({"u": [1.0, 2, 3], "v": [2.0, 1, 4], "r": [0.1, 0.2, 0.3]})

    def product(table):
        corr = {("u", "v"): 2 * table.r}
        return table.nr.propagate(lambda u, v: u * v, sigma={"u": 1, "v": 2}, corr=corr)

    assert_same(product(dd.from_pandas(frame, 2)).compute(), product(frame))
