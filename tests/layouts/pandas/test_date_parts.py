"""Names such as "time.month" on pandas, against the same names on xarray."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import nrstats_accessors.dask  # noqa: F401
from tests.laziness import lazily

TIME = pd.date_range("2019-11", periods=500, freq="29h", name="time")
SERIES = pd.Series(np.random.default_rng(0).normal(size=500), TIME, name="v")
TABLE = SERIES.reset_index().assign(site=np.arange(500) % 2)


@pytest.mark.parametrize("part", ["year", "season", "month", "dayofyear", "weekday", "hour"])
def test_groups_are_xarrays(part):
    wanted = SERIES.to_xarray().groupby(f"time.{part}").mean().to_series()
    for data in (SERIES, SERIES.rename_axis(None), TABLE, TABLE.set_index(["site", "time"])):
        found = data.nr.groupby(f"time.{part}").moments("v", fields="mean")["mean"]
        assert (found.index.name, list(found.index)) == (part, list(wanted.index))
        np.testing.assert_allclose(found, wanted)


@pytest.mark.filterwarnings("ignore:.*cluster")
def test_wherever_a_key_is_taken():
    named = TABLE.assign(month=TIME.month, year=TIME.year)
    for call in [
        lambda own, month, year: own.groupby(["site", month]).moments("v"),
        lambda own, month, year: own.groupby(year)["v"].anova(between=month),
        lambda own, month, year: own.kruskal("v", between=month),
        lambda own, month, year: own.bootstrap(9, seed=0, cluster=month).moments("v"),
        lambda own, month, year: own.fit_line("time", "v", cluster=month).summary(),
        lambda own, month, year: own.groupby(month)["v"].detrend(degree=0),
    ]:
        found, wanted = call(TABLE.nr, "time.month", "time.year"), call(named.nr, "month", "year")
        assert found.equals(wanted)


def test_a_second_sample_has_parts_of_its_own():
    first, second = SERIES[:250], SERIES[250:]
    found = first.nr.groupby("time.season", group_both=True).ttest(second)
    assert found.n2["JJA"] == second.index.month.isin([6, 7, 8]).sum()


def test_dask_tables():
    wanted = TABLE.nr.groupby(["site", "time.season"]).moments("v")
    for table in (TABLE, TABLE.set_index("time")):
        groups = dd.from_pandas(table, npartitions=3).nr.groupby(["site", "time.season"])
        found = lazily(lambda groups=groups: groups.moments("v"))
        np.testing.assert_allclose(found, wanted)


def test_periods_gaps_and_names_that_are_taken():
    assert len(SERIES.to_period("D").nr.groupby("time.month").moments()) == 12
    gappy = TABLE.assign(time=TABLE.time.mask(TABLE.index < 9))
    assert gappy.nr.groupby("time.season").moments("v").n.sum() == 491
    assert len(TABLE.assign(**{"time.month": 1}).nr.groupby("time.month").moments("v")) == 1


def test_wrong_names():
    with pytest.raises(KeyError, match="month"):
        TABLE.nr.groupby("time.mnth")
    with pytest.raises(TypeError, match="holds no dates"):
        TABLE.astype({"time": str}).nr.groupby("time.month")
