"""Levels that no single chunk or partition holds all of."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import nrstats_accessors.dask  # noqa: F401
from nrstats_accessors.layouts.dask import arrays, tables
from tests.laziness import lazily

FRAME = pd.DataFrame(
    {
        "v": 1e9 + np.random.default_rng(0).normal(size=240),
        "arm": np.repeat(range(30), 8)[::-1],
        "site": np.arange(240) % 2,
    }
)


@pytest.mark.parametrize(
    "call",
    [
        lambda view: view.anova("v", between="arm"),
        lambda view: view.posthoc("v", between="arm"),
        lambda view: view.ttest("v", between="arm", groups=(29, 0)),
    ],
    ids=["anova", "posthoc", "ttest"],
)
def test_summaries_merge(call, monkeypatch):
    monkeypatch.delattr(tables, "shuffled")
    monkeypatch.delattr(arrays, "_answer_lanes")
    table = dd.from_pandas(FRAME, npartitions=4)
    got = lazily(lambda: call(table.nr.groupby("site")))
    pd.testing.assert_frame_equal(got, call(FRAME.nr.groupby("site")), rtol=1e-11)
    dataset = xr.Dataset(FRAME)
    got = lazily(lambda: call(dataset.chunk(dim_0=70).nr))
    xr.testing.assert_allclose(got, call(dataset.nr), rtol=1e-11, atol=0)


def test_levels_that_are_yet_to_be_computed():
    dataset = xr.Dataset(FRAME).chunk(dim_0=70)
    arm = dataset.arm // 10
    for method in ("anova", "kruskal", "levene"):
        got = lazily(lambda name=method: getattr(dataset.v.nr, name)(between=arm))
        assert_allclose(got.to_dataarray(), getattr(FRAME.v.nr, method)(between=FRAME.arm // 10))
    with pytest.raises(TypeError, match="must be in memory"):
        dataset.v.nr.posthoc(between=arm)
    with pytest.raises(TypeError, match="must be in memory"):
        dataset.v.nr.signedrank(between=dataset.site, subject=arm)
