"""`fields=` gives the full call's own numbers, and does none of the work for the rest."""

import inspect
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import nrstats_accessors as nr
import nrstats_accessors.dask
from nrstats_accessors.engine import summaries
from nrstats_accessors.stats.pvalues.resampling import PValueMethod
from tests.methods import FEW_RESAMPLES, METHODS, example_frame

FRAME = example_frame()
STATISTICS = [m for m in METHODS if not m.per_row and not m.is_fit]
quietly = pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")


def assert_only(part, full, names):
    assert list(part.keys()) == names
    for name in names:
        np.testing.assert_allclose(part[name], full[name], rtol=1e-12, err_msg=name)


@quietly
@pytest.mark.parametrize("method", STATISTICS, ids=str)
def test_each_field_alone(method):
    own = FRAME[method.column].nr
    grid = xr.DataArray(FRAME[method.column]).expand_dims(cell=16, axis=1).copy()

    def calls(**more):
        yield method.call(own, FRAME.get, **more)
        if not method.has_subjects:
            yield method.call(own.rolling(14, min_periods=9), FRAME.get, **more)
        yield method.call(grid.nr, lambda name: xr.DataArray(FRAME[name]), dim="time", **more)

    full = list(calls())
    names = list(full[0].keys())
    for name in names:
        for part, whole in zip(calls(fields=name), full, strict=True):
            assert_only(part, whole, [name])
    assert_only(next(calls(fields=names[::-1])), full[0], names[::-1])


@quietly
@pytest.mark.parametrize("choice", ["nr", "exact", "permutation", "simulation"])
def test_no_other_field_depends_on_how_the_pvalue_is_found(choice):
    tried = 0
    for method in STATISTICS:
        keywords = inspect.signature(getattr(FRAME.nr, method.name)).parameters
        if "method" not in keywords or method.options.keys() & {"method", "seed"}:
            continue
        own, more = FRAME[method.column].nr, {"method": choice, **FEW_RESAMPLES}
        try:
            full = method.call(own, FRAME.get, **more)
        except ValueError:
            continue
        names, tried = [name for name in full.index if "pvalue" not in name], tried + 1
        with pytest.MonkeyPatch.context() as patch:
            patch.delattr(PValueMethod, "_tally")
            patch.delattr(PValueMethod, "null_statistics")
            assert_only(method.call(own, FRAME.get, fields=names, **more), full, names)
    assert tried


def test_every_statistic_takes_it():
    others = ("fit_", "savgol", "kalman", "whittaker", "lowess", "detrend", "adjust_", "propagate")
    others += ("anomalies", "lowpass", "highpass", "bandpass")
    for name, method in inspect.getmembers(type(FRAME.nr), inspect.isfunction):
        keywords = inspect.signature(method).parameters
        if "dim" in keywords and not name.startswith(
            ("_", "bootstrap", "rolling", "expanding", "ewm", *others)
        ):
            assert "fields" in keywords, name


@quietly
@pytest.mark.parametrize(
    "call",
    [
        lambda t, **more: t.nr.pearson(**more),
        lambda t, **more: t.nr.spearman(long=True, **more),
        lambda t, **more: t.nr.groupby(FRAME.key).kendall(**more),
        lambda t, **more: t.nr.pearson("value", "other", lags=[0, 2], **more),
        lambda t, **more: t.to_xarray().nr.pearson(dim="time", **more),
        lambda t, **more: t.nr.bootstrap(50, seed=0, interval="bca").ttest("value", **more),
        lambda t, **more: t.abs().dropna().round().nr.contingency(**more),
        lambda t, **more: t.abs().dropna().round().nr.kendall_table(**more),
    ],
)
def test_through_wrappers(call):
    table = FRAME[["value", "other", "position"]]
    part, full = call(table, fields=["n", "pvalue"]), call(table)
    for name in ("n", "pvalue"):
        np.testing.assert_array_equal(part[name], full[name])
    assert np.size(
        part if isinstance(part, pd.Series | pd.DataFrame) else part.to_dataarray("field")
    ) == (2 * np.size(full["n"]))


def test_all_pairs_give_any_field_of_a_single_pair():
    table = FRAME[["value", "other", "position"]]
    low = table.nr.pearson(fields="ci_low")["ci_low"]
    assert low.loc["other", "value"] == pytest.approx(table.nr.pearson("other", "value").ci_low)


def test_no_second_pass(monkeypatch):
    monkeypatch.setattr(summaries.MOMENTS, "absolute", None, raising=False)
    for more in ({}, {"autocorrelation": "ar1"}):
        found = FRAME.value.nr.rolling(14).moments(fields="mean", **more)["mean"]
        np.testing.assert_allclose(found, FRAME.value.rolling(14).mean(), atol=1e-12)


def test_dask_graphs_shrink():
    table = dd.from_pandas(FRAME[["value"]].reset_index(drop=True), npartitions=6)
    lazy = xr.DataArray(FRAME.value).chunk(time=8)
    for data, arguments in ((table, ["value"]), (lazy, [])):
        part, full = data.nr.moments(*arguments, fields="var"), data.nr.moments(*arguments)
        # The second pass has a task for each of the six chunks.
        assert len(part.__dask_graph__()) <= len(full.__dask_graph__()) - 6
        assert_only(part.compute(), full.compute(), ["var"])
    names = [lazy.nr.moments(fields=name)[name].data.name for name in ("mean", "std")]
    assert names[0] != names[1]


def test_warns_only_of_what_it_returns():
    constant = pd.Series([2.0] * 9)
    with warnings.catch_warnings(action="error"):
        assert constant.nr.moments(fields=["mean", "std"]).tolist() == [2, 0]
        pd.DataFrame([[5, 0], [0, 4]]).nr.contingency(fields="cramer_v")
    with pytest.warns(nr.DataWarning, match="no variation"):
        constant.nr.moments(fields="skew")


@pytest.mark.parametrize(
    ("fields", "error", "message"),
    [
        ("p", ValueError, "no field 'p'. Choose from: 'r', 'pvalue'"),
        ("pvalues", ValueError, "Did you mean 'pvalue'"),
        ("n_eff", ValueError, "no field 'n_eff'"),
        ([], ValueError, "empty"),
        (["r", "r"], ValueError, "twice"),
        ({"r", "n"}, TypeError, "list"),
        (1, TypeError, "list"),
    ],
)
def test_bad_fields(fields, error, message):
    with pytest.raises(error, match=message):
        FRAME.nr.pearson("value", "other", fields=fields)
