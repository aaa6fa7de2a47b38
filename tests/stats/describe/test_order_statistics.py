"""Selection and the sliding tree give what sorting each problem does."""

import numpy as np
import pandas as pd
import pytest

from nrstats_accessors.stats.describe.robust_summary import RobustSummary
from tests.awkward import awkward_table

pytestmark = pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")

TABLE = awkward_table(300).set_index(pd.to_datetime(np.arange(300) ** 2, unit="h"))
VIEWS = {
    "odd": lambda own: own.rolling(31, min_periods=1),
    "even": lambda own: own.rolling(64, center=True, min_periods=3),
    "short": lambda own: own.rolling(2, closed="left", min_periods=0),
    "stepped": lambda own: own.rolling(50, step=7),
    "span": lambda own: own.rolling("90D"),
    "expanding": lambda own: own.expanding(),
    "grouped": lambda own: own.groupby(np.arange(300) % 7).rolling(9, min_periods=1),
}


@pytest.mark.parametrize("view", VIEWS)
def test_sliding_equals_sorting(view, monkeypatch):
    found = VIEWS[view](TABLE.nr).robust_summary()
    monkeypatch.setattr(RobustSummary, "can_slide", False)
    pd.testing.assert_frame_equal(found, VIEWS[view](TABLE.nr).robust_summary(), rtol=1e-13, atol=0)


def test_long_windows_across_blocks_against_pandas():
    series = awkward_table(50_000)["few gaps"].cumsum()
    ours, theirs = series.nr.rolling(1500, min_periods=9), series.rolling(1500, min_periods=9)
    found = ours.robust_summary(fields=["median", "q3"])
    np.testing.assert_allclose(found, np.c_[theirs.median(), theirs.quantile(0.75)], rtol=1e-13)


@pytest.mark.parametrize("rows", [4, 5, 6, 7, 64, 1001])
@pytest.mark.parametrize("name", ["median", "q1", "q3"])
def test_selection_equals_sorting(name, rows):
    table = awkward_table(rows).assign(pipe=np.minimum(np.arange(rows), np.arange(rows)[::-1]))
    found = table.nr.robust_summary(fields=name)
    np.testing.assert_array_equal(found[name], table.nr.robust_summary()[name])
