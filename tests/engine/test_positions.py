import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from nrstats_accessors.engine.positions import Positions, runs_in_order
from nrstats_accessors.engine.runs import bounds_of

SECOND = 1 / 86400


def test_each_run_against_numpy():
    rng = np.random.default_rng(0)
    runs = [rng.integers(40, size=size).astype(float) for size in (30, 0, 1, 2, 55, 0)]
    runs[0][3], runs[3][:] = np.nan, 7
    bounds = bounds_of(np.array([len(run) for run in runs]))
    positions = Positions.of(np.concatenate(runs), bounds)
    for run, step, count in zip(runs, positions.steps, positions.instant_counts, strict=True):
        distinct = np.unique(run[~np.isnan(run)])
        assert count == distinct.size + np.isnan(run).sum()
        assert_allclose(step, np.median(np.diff(distinct)) if distinct.size > 1 else np.nan)
    assert_array_equal(runs_in_order(np.concatenate(runs), bounds), [0, 1, 1, 1, 0, 1])
    means = positions.means(np.concatenate(runs))[slice(*positions.instants.bounds[4:6])]
    assert_allclose(means, np.unique(runs[4]))


@pytest.mark.parametrize("copies", [2, 5, 30])
def test_stamps_seconds_apart_are_one_instant(copies):
    times = np.add.outer(5.0 * np.arange(60), 14 * SECOND * np.arange(copies))
    positions = Positions.of(np.random.default_rng(0).permutation(times.ravel()))
    assert_allclose([*positions.steps, *positions.instant_counts], [5, 60])
    assert not positions.has_gaps


@pytest.mark.parametrize(
    "times",
    [
        np.logspace(-4, 4, 100),
        2.0 ** np.arange(14),
        np.sort(np.random.default_rng(0).random(2000)),
        np.cumsum(np.random.default_rng(0).exponential(size=400) ** 2),
        np.add.outer(np.arange(30) * 1440, np.arange(8 * 60)).ravel(),  # Minutes, by day only.
        np.add.outer(np.arange(30) * 24, np.arange(8)).ravel(),
    ],
)
def test_other_close_times_are_no_repeats(times):
    positions = Positions.of(times)
    assert not positions.has_repeats
    assert_allclose(positions.steps, np.median(np.diff(times)))


def test_summers_are_gaps_even_if_they_are_most_of_the_intervals():
    months = np.array([0, 1, 12, 24, 25, 36, 48, 49, 60, 61, 72])
    positions = Positions.of(months)
    assert_array_equal(positions.follows_neighbour[1:], np.diff(months) == 1)
