import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from nrstats_accessors.engine.ranks import Ordering, min_ranks, sort_runs

EXTREMES = [-np.inf, -1.7e308, -1, -5e-324, -0.0, 0, 5e-324, 1e-300, 1.7e308, np.inf]
KINDS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "ties": lambda rng, n: rng.integers(-3, 4, n).astype(float),
    "constant": lambda rng, n: np.full(n, 0.1),
    "zeros": lambda rng, n: rng.choice([0.0, -0.0], n),
    "rising": lambda rng, n: np.sort(rng.normal(size=n).round(1)),
    "falling": lambda rng, n: -np.arange(n, dtype=float),
    "any exponent": lambda rng, n: rng.normal(size=n) * 10.0 ** rng.integers(-300, 300, n),
    "extremes": lambda rng, n: rng.choice(EXTREMES, n),
    "nearly equal": lambda rng, n: 1 + rng.integers(n + 1, size=n) * 2.0**-52,
    "nested clusters": lambda rng, n: np.where(
        rng.random(n) < 0.05,
        rng.choice(EXTREMES, n),
        3 + rng.normal(size=n) * 10.0 ** rng.choice([-3, -9, -15], n),
    ),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "sizes",
    [[], [0, 1, 2, 0, 20, 21], [100] * 9, [17, 64, 65, 130], [300, 0, 5000], [70_000]],
    ids=str,
)
def test_every_route_gives_the_ranks(kind, sizes):
    rng = np.random.default_rng(0)
    runs = [KINDS[kind](rng, size) for size in sizes]
    values, bounds = np.concatenate([[], *runs]), np.cumsum([0, *sizes])
    values.flags.writeable = False

    def each(function, **options):
        return np.concatenate([[], *(function(run, **options) for run in runs)])

    ordering, lowest = Ordering.of(values, bounds), each(stats.rankdata, method="min") - 1
    assert_array_equal(ordering.midranks()[0], each(stats.rankdata))
    assert_array_equal(ordering.min_ranks(), lowest)
    assert_array_equal(min_ranks(values, bounds, max(sizes, default=0)), lowest)
    assert_array_equal(sort_runs(values, bounds), each(np.sort))
