import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrstats_accessors as nr
import nrstats_accessors.dask
from nrstats_accessors.layouts import dask_frames
from tests.laziness import lazily
from tests.methods import METHODS, example_frame

quietly = pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")
MERGED = ("moments", "weighted_mean", "ttest", "ftest", "pearson", "covariance", "fit_line")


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
    lazy = partitioned(frame, (20,) if method.per_row and not grouped else (20, 20, 21, 33))

    def call(table):
        own = table if method.subject else table[method.column]
        accessor = own.nr.groupby(table["key"]) if grouped else own.nr
        return method.call(accessor, lambda name: table[name], method.subject and method.column)

    merges = method.name in MERGED and not {"method", "sigma_x"} & {
        *method.options,
        *method.operands,
    }
    if grouped or merges or method.name in ("savgol", "propagate"):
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
    monkeypatch.delattr(dask_frames, "shuffled")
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
    ],
)
def test_wrong_calls(frame, call, error, message):
    with dask.config.set(scheduler="synchronous"), pytest.raises(error, match=message):
        call(partitioned(frame))
