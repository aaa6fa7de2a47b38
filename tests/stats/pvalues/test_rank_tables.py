"""Exact p-values of rank statistics, against every pairing and against Fisher's test."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nrstats_accessors as nr

S = pd.Series
ALTERNATIVES = "two-sided", "less", "greater"


def statistics(name, x, ys):
    if name == "spearman":
        return stats.rankdata(ys, axis=1) @ stats.rankdata(x)
    return (np.sign(ys[:, :, None] - ys[:, None]) * np.sign(x[:, None] - x)).sum((1, 2))


def by_brute_force(name, x, y, arrangements):
    null, (observed,) = statistics(name, x, arrangements), statistics(name, x, y[None])
    less, greater = np.mean(null <= observed), np.mean(null >= observed)
    return [min(2 * min(less, greater), 1), less, greater]


def pvalues(name, x, y):
    return [getattr(S(x).nr, name)(S(y), alternative=side).pvalue for side in ALTERNATIVES]


@pytest.mark.parametrize("n", [3, 4, 5, 6, 7])
def test_few_points_have_the_pvalue_of_every_pairing(n, name="spearman"):
    rng = np.random.default_rng(n)
    for x_levels, y_levels in itertools.product((2, 3, 5, 1000), repeat=2):
        x, y = rng.integers(x_levels, size=n), rng.integers(y_levels, size=n)
        if np.ptp(x) and np.ptp(y):
            expected = by_brute_force(name, x, y, np.array(list(itertools.permutations(y))))
            assert pvalues(name, x, y) == pytest.approx(expected, rel=1e-12)


def test_nine_points_are_exact_and_nr_is_students():
    x, y = np.arange(9), np.array([1, 0, 2, 5, 3, 4, 8, 6, 7])
    expected = by_brute_force("spearman", x, y, np.array(list(itertools.permutations(y))))
    assert pvalues("spearman", x, y) == pytest.approx(expected, rel=1e-12)
    classic = S(x).nr.spearman(S(y), method="nr").pvalue
    assert classic == pytest.approx(stats.spearmanr(x, y).pvalue)
    assert S([1, 2, 3]).nr.spearman(S([2, 5, 9])).pvalue == 1 / 3
    assert S([1, 2, 3, 4]).nr.spearman(S([2, 5, 9, 11])).pvalue == 1 / 12


@pytest.mark.parametrize(
    ("name", "x"), [("spearman", np.arange(16) // 2), ("kendall", np.r_[-1, [0] * 11, 1, 1, 2, 3])]
)
def test_ties_that_leave_few_arrangements(name, x):
    y = np.r_[np.zeros(12), 2, 0, 3, 1]
    arrangements = np.zeros((16 * 15 * 14, 16))
    places = np.array(list(itertools.permutations(range(16), 3)))
    np.put_along_axis(arrangements, places, np.array([[1, 2, 3]]), axis=1)
    expected = by_brute_force(name, x, y, arrangements)
    assert pvalues(name, x, y)[::2] == pytest.approx(expected[::2], rel=1e-9)


@pytest.mark.parametrize("name", ["spearman", "kendall", "ranksum", "kendall_table"])
@pytest.mark.parametrize("table", [[[195, 2], [2, 1]], [[4950, 20], [28, 2]]])
def test_rare_events_get_fishers_tail(name, table):
    x, y = np.repeat([[0, 0, 1, 1], [0, 1, 0, 1]], np.ravel(table), axis=1)
    accessor, *operands = {
        "ranksum": (S(y[x == 1]).nr, S(y[x == 0])),
        "kendall_table": (pd.DataFrame(table).nr,),
    }.get(name, (S(x).nr, S(y)))
    found = getattr(accessor, name)(*operands, alternative="greater").pvalue
    assert found == pytest.approx(stats.fisher_exact(table, "greater").pvalue, rel=1e-8)


@pytest.mark.parametrize("ties", [[1] * 10, [1] * 30, [2] * 8, [7, 9, 4, 10], [30] + [1] * 12])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_perfect_order_has_the_smallest_probability(ties, sign):
    x = S(np.repeat(range(len(ties)), ties))
    smallest = math.prod(map(math.factorial, ties)) / math.factorial(len(x))
    assert x.nr.spearman(sign * x).pvalue == pytest.approx(2 * smallest, rel=1e-9, abs=0)


def test_no_pvalue_is_below_that_of_the_sorted_pairing():
    rng = np.random.default_rng(0)
    for n in rng.integers(10, 60, 60):
        x, y = (np.sort(rng.geometric(rng.uniform(0.2, 0.7), n)) for _ in range(2))
        cells = pd.crosstab(x, y).to_numpy()
        smallest = stats.random_table(cells.sum(1), cells.sum(0)).pmf(cells)
        assert S(x).nr.spearman(S(y), alternative="greater").pvalue >= smallest * (1 - 1e-9)


def test_mostly_zeros_that_cannot_be_counted_are_warned_of():
    x = S(np.r_[np.zeros(48), np.arange(1, 13)])
    y = S(np.roll(x, -6))
    with pytest.warns(nr.DataWarning, match='too many ties.*method="permutation"'):
        found = x.nr.spearman(y)
    assert found.pvalue == pytest.approx(stats.spearmanr(x, y).pvalue)
    x.nr.spearman(y, fields="r")
    x.nr.spearman(y, method="nr")


def test_mostly_zeros_are_not_warned_of_where_the_verdict_is_beyond_doubt():
    x = S(np.r_[np.zeros(1900), np.arange(1, 101)])
    y = S(np.roll(x, -40))
    assert x.nr.spearman(y).pvalue < 1e-50
    assert x.nr.kruskal(between=y > 0).pvalue < 1e-50


@pytest.mark.filterwarnings("ignore:.*no variation")
@pytest.mark.parametrize("name", ["spearman", "kendall"])
@pytest.mark.parametrize("gaps", [False, True])
def test_every_route_counts_alike(name, gaps):
    table = pd.DataFrame(np.random.default_rng(1).integers(4, size=(30, 3)) * 1.0, columns=[*"abc"])
    table.loc[2, "b"] = np.nan if gaps else 1
    plain = [getattr(table[i : i + 8].nr, name)("a", "b").pvalue for i in range(23)]
    rolled = getattr(table.nr.rolling(8, min_periods=7), name)("a", "b").pvalue
    np.testing.assert_allclose(rolled[7:], plain, rtol=1e-12)
    assert getattr(table[:8].nr, name)()["pvalue"].loc["a", "b"] == plain[0]
