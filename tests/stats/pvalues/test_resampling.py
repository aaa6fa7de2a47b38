import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import nrstats_accessors as nr
from nrstats_accessors.engine.runs import Runs, as_column, bounds_of
from nrstats_accessors.stats.pvalues.resampling import PValueMethod

ALTERNATIVES = ["two-sided", "less", "greater"]
X = np.array([1.0, 2.0, 2.0, 5.0, -3.0, 0.5])
Y = np.array([0.1, 0.7, 0.3, 0.7, -0.2, 0.9])


def ragged(**columns):
    sizes = np.array([len(run) for run in next(iter(columns.values()))])
    joined = {name: as_column(np.concatenate(runs)) for name, runs in columns.items()}
    return Runs(joined, bounds_of(sizes))


def total(runs, values=None):
    owners = np.repeat(np.arange(len(runs)), runs.sizes)
    return np.bincount(owners, runs["x"] if values is None else values, len(runs))


def product(runs):
    return total(runs, runs["x"] * runs["y"])


def gap(first, second):
    return total(first) - total(second)


def exact(data, statistic, kind, alternative):
    options = {"permutation_type": kind, "alternative": alternative, "n_resamples": np.inf}
    return stats.permutation_test(data, statistic, **options).pvalue


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_enumeration_agrees_with_scipy(alternative):
    how = PValueMethod.of("permutation")
    got = [
        how.permute_pairings(product, ragged(x=[X], y=[Y]), alternative),
        how.permute_labels(gap, ragged(x=[X]), ragged(x=[Y[:4]]), alternative),
        how.permute_signs(total, ragged(x=[X]), alternative),
    ]
    expected = [
        exact([Y], lambda y: X @ y, "pairings", alternative),
        exact([X, Y[:4]], lambda a, b: a.sum() - b.sum(), "independent", alternative),
        exact([X], lambda x: x.sum(), "samples", alternative),
    ]
    assert_allclose(np.ravel(got), expected, rtol=1e-14)


def test_random_resamples_approach_the_enumeration():
    x, y = np.random.default_rng(0).normal(size=(2, 18))
    sampled, full = PValueMethod.of("permutation", 20_000, 1), PValueMethod("permutation", 10**6)
    for pvalue in [
        lambda how: how.permute_pairings(product, ragged(x=[x[:8]], y=[y[:8]]), "less"),
        lambda how: how.permute_labels(gap, ragged(x=[x[:11]]), ragged(x=[y[:8]]), "less"),
        lambda how: how.permute_signs(total, ragged(x=[x]), "less"),
    ]:
        assert 0 < abs(pvalue(sampled) - pvalue(full)) < 0.012


def test_a_pvalue_depends_only_on_its_data_and_the_seed():
    rng = np.random.default_rng(1)
    xs, ys = ([rng.normal(size=n) for n in (30, 0, 4, 1, 900, 12, 0)] for _ in "xy")
    how = PValueMethod.of("permutation", 499, seed=3)
    together = how.permute_pairings(product, ragged(x=xs, y=ys), "greater")
    with nr.set_options(threads=1):
        alone = [
            how.permute_pairings(product, ragged(x=[x], y=[y]), "greater")[0]
            for x, y in zip(xs, ys, strict=True)
        ]
    assert_array_equal(together, alone)


def test_simulation_counts_the_data_themselves_and_skips_missing_statistics():
    how = PValueMethod.of("simulation", 9999, seed=0)
    observed, sizes = np.array([0.9, 5.0, np.nan]), np.array([1, 2, 3])
    pvalue = how.by_simulation(observed, lambda _, runs: total(runs), sizes, "greater")
    assert pvalue[0] == pytest.approx(0.1, abs=0.01)
    assert_array_equal(pvalue[1:], [1e-4, np.nan])


def test_wrong_options_name_the_mend():
    with pytest.raises(ValueError, match="method must be one of 'auto'"):
        PValueMethod.of("exact")
    with pytest.raises(ValueError, match="n_resamples must be at least 1"):
        PValueMethod.of("permutation", 0)
    with pytest.raises(ValueError, match=r"no meaning for pearson: .* 'auto', 'nr'"):
        PValueMethod.of("simulation").allow("pearson", "nr")
