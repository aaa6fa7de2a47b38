"""Both ways of selecting among the slopes of pairs, against sorting them all."""

from concurrent.futures import CancelledError
from threading import Event

import numpy as np
import pandas as pd
import pytest

from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.kernels.runtime.threads import single_threaded
from nrstats_accessors.stats.correlate import slope_selection
from nrstats_accessors.stats.correlate.seasons import Seasons
from nrstats_accessors.stats.correlate.slope_selection import select_slopes

SERIES = {
    "noise": lambda r, t: (t, r.normal(size=t.size)),
    "heavy tails": lambda r, t: (r.standard_cauchy(t.size), r.standard_cauchy(t.size)),
    "ties in both": lambda r, t: (r.integers(6, size=t.size), r.integers(4, size=t.size)),
    "two times": lambda r, t: (t % 2, r.normal(size=t.size)),
    "two slopes": lambda r, t: (t % 2, t % 4 == 1),
    "mostly dry": lambda r, t: (t, r.exponential(size=t.size) * (r.random(t.size) < 0.2)),
    "constant": lambda r, t: (t, 0 * t + 3),
    "a line": lambda r, t: (3 * t, t),
    "a rounded line": lambda r, t: (t / 7, 0.1 * t + 5),
    "a line with spikes": lambda r, t: (t, t / 2 + 99 * (r.random(t.size) < 0.1)),
    "stairs": lambda r, t: (t, t // 7),
    "large offsets": lambda r, t: (1.7e15 + t, 1e9 + t + 1e-6 * r.normal(size=t.size)),
    "a fill value": lambda r, t: (t, np.where(t == 5, 1e300, r.normal(size=t.size))),
    "tiny": lambda r, t: (1e-150 * t, 1e-290 * r.normal(size=t.size)),
    "many scales": lambda r, t: (np.exp(30 * r.normal(size=t.size)), r.lognormal(0, 30, t.size)),
}


def all_slopes(x, y, season):
    dx, dy = x - x[:, None], y - y[:, None]
    paired = (dx > 0) & (season == season[:, None])
    return np.sort(dy[paired] / dx[paired])


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("size", [12, 97, 700])
@pytest.mark.parametrize("kind", SERIES)
def test_any_rank(kind, size, count):
    rng = np.random.default_rng(size)
    x, y = (np.asarray(v, float) for v in SERIES[kind](rng, rng.permutation(size)))
    season = rng.integers(count, size=size)
    slopes = all_slopes(x, y, season)
    changes = np.flatnonzero(np.diff(slopes))
    edges = rng.choice(changes, 3) if changes.size else np.zeros(0, int)
    ranks = np.r_[0, slopes.size - 1, slopes.size // 2, edges, edges + 1]
    ranks = np.r_[ranks, rng.integers(slopes.size, size=3)]

    seasons = Seasons.of(Runs.of_rows(x=x, y=y, season=season))
    held = seasons.slopes(ranks[None], np.array([slopes.size]), np.array([True]))
    np.testing.assert_array_equal(held[0], slopes[ranks])
    selected = select_slopes(seasons.x, seasons.y, seasons.bounds, slopes.size, ranks)
    np.testing.assert_allclose(selected, slopes[ranks], rtol=4e-15)


def test_a_long_series_has_half_of_its_slopes_on_either_side():
    rng, size = np.random.default_rng(0), 40_001
    x = pd.Series(rng.uniform(size=size))
    y = 2 * x + rng.standard_cauchy(size)
    result = y.nr.mann_kendall(x)
    pairs = size * (size - 1) // 2  # Even, so that the median lies between two slopes.
    assert round((y - result.slope * x).nr.kendall(x).tau * pairs) == 0
    reach = 1.959963984540054 * np.sqrt(size * (size - 1) * (2 * size + 5) / 18)
    for limit, sign in [(result.ci_low, 1), (result.ci_high, -1)]:
        assert (y - limit * x).nr.kendall(x).tau * pairs == pytest.approx(sign * reach, abs=4)


@pytest.mark.parametrize("kind", SERIES)
def test_a_few_sorts_are_enough(kind, monkeypatch):
    trials, original = [], slope_selection._Selection._try
    monkeypatch.setattr(
        slope_selection._Selection, "_try", lambda *a: trials.append(a[1]) or original(*a)
    )
    x, y = SERIES[kind](np.random.default_rng(0), np.arange(10_000))
    seasons = Seasons.of(Runs.of_rows(x=x, y=y))
    n, _, tied, *_ = seasons.kendall_sums()[:, 0]
    pairs = int(n * (n - 1) / 2 - tied)
    ranks = np.array([0.49 * pairs, 0.5 * pairs, 0.51 * pairs], int)
    select_slopes(seasons.x, seasons.y, seasons.bounds, pairs, ranks)
    assert 0 < len(trials) <= 24


def test_selection_stops_when_cancelled():
    x, cancelled = np.arange(5000.0), Event()
    cancelled.set()
    with single_threaded(cancelled), pytest.raises(CancelledError):
        select_slopes(x, np.sin(x), np.array([0, x.size]), 5000 * 4999 // 2, np.array([10**6]))
