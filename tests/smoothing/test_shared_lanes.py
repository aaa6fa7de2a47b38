"""Filters of many lanes, in the user's own memory, equal those of each lane by itself."""

import warnings

import numpy as np
import pandas as pd
import pytest

from nrstats_accessors.smoothing import savgol_lanes
from nrstats_accessors.smoothing.detrend import Detrend
from nrstats_accessors.smoothing.savgol import Savgol
from tests.awkward import as_grid, awkward_table

ROWS = 90
RNG = np.random.default_rng(0)
UNEVEN, SIGMA = np.cumsum(RNG.uniform(0.2, 3, ROWS)) + 1e6, RNG.uniform(0.2, 5, ROWS)
SAVGOLS = [
    {"window": 13, "order": 2},
    {"window": 5, "order": 0, "fill": True},
    {"window": 33, "order": 6, "fill": True, "edges": "nan"},
    {"window": 9, "order": 3, "deriv": 2, "fill": True, "spacing": 0.5, "edges": "mirror"},
    {"window": 11, "order": 2, "deriv": 1, "x": UNEVEN, "edges": "wrap"},
    {"window": 11, "order": 4, "x": UNEVEN, "sigma": SIGMA, "fill": True},
    {"window": (8, 0), "order": 1, "fill": True, "min_periods": 4},
    {"window": (2, 9), "order": 2, "min_periods": 11},
    {"window": 81, "order": 2},
    {"window": 15, "order": 5, "deriv": 1, "fill": True, "edges": "nan"},
    {"window": 7, "order": 4, "fill": True, "edges": "wrap"},
]


def assert_equals_each_lane(call, owner, monkeypatch):
    """In its type, gaps and warning. Returns the differences in value."""
    results = []
    for _ in range(2):
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = call().transpose("time", ...)
        causes = [sorted(str(w.message).rstrip(".").split(": ", 1)[1].split("; ")) for w in caught]
        results.append((found, causes))
        monkeypatch.setattr(owner, "fast_path", lambda *_: None)
    (found, causes), (wanted, wanted_causes) = results
    assert found.dtype == wanted.dtype and causes == wanted_causes
    np.testing.assert_array_equal(np.isnan(found), np.isnan(wanted))
    return np.abs(found - wanted).values


@pytest.mark.parametrize("time_last", [False, True])
@pytest.mark.parametrize("options", SAVGOLS, ids=lambda options: str(options["window"]))
def test_savgol(options, time_last, monkeypatch):
    table = awkward_table(ROWS)
    cloudy = pd.concat([table.mask(RNG.random(table.shape) < 0.3) for _ in range(8)], axis=1)
    # With no least number of values for each pattern of gaps, short windows look them up.
    for values, least in ((table, 0), (cloudy, 0), (cloudy, 10**9)):
        grid = as_grid(values, time_last)
        with monkeypatch.context() as patch:
            patch.setattr(savgol_lanes, "_VALUES_PER_PATTERN", least)
            errors = assert_equals_each_lane(
                lambda grid=grid: grid.nr.savgol(**options, dim="time"), Savgol, patch
            )
        reach = 2 * np.sum(options["window"]) + 1 + 2 * ROWS * (options.get("edges") == "wrap")
        nearby = values.abs().rolling(reach, min_periods=1, center=True).max().to_numpy()
        assert not (errors > 1e-10 * nearby).any()


@pytest.mark.parametrize("time_last", [False, True])
def test_savgol_in_float32(time_last, monkeypatch):
    table = pd.concat([awkward_table(ROWS, seed).filter(like="gap") for seed in range(5)], axis=1)
    grid = as_grid(table, time_last, np.float32)
    errors = assert_equals_each_lane(lambda: grid.nr.savgol(13, dim="time"), Savgol, monkeypatch)
    assert not (errors > 1e-6).any()


@pytest.mark.parametrize("rows", [ROWS, 300_000])
@pytest.mark.parametrize("options", [{"degree": 0}, {"keep_mean": True}, {"x": True}])
def test_detrend_with_time_last(options, rows, monkeypatch):
    table = awkward_table(rows)
    table = table if rows == ROWS else table[["late"]]
    grid = as_grid(table, time_last=True).squeeze(drop=True)
    options = {"x": np.sqrt(np.arange(rows))} if "x" in options else options
    errors = assert_equals_each_lane(
        lambda: grid.nr.detrend(**options, dim="time"), Detrend, monkeypatch
    )
    assert not (errors.reshape(rows, -1) > 1e-13 * table.abs().max().to_numpy()).any()
