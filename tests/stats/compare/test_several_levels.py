"""`anova`, `kruskal`, `levene` and `posthoc`, against SciPy, statsmodels and exact arithmetic."""

import itertools
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.oneway import anova_oneway

import nrstats_accessors as nr
from tests import nist

NIST = Path(scipy.__file__).parent / "stats" / "tests" / "data" / "nist_anova"
TEST = ["statistic", "pvalue"]


def long(*samples):
    levels = np.repeat(list("abcdefgh"[: len(samples)]), list(map(len, samples)))
    return pd.DataFrame({"v": np.concatenate(samples), "arm": levels})


KNOWN = long([4.1, 5.2, 4.7, 5.0], [5.9, 6.3, 5.1, 6.8, 6.1], [4.9, 5.5, 5.8])


def messy(sizes, seed=0):
    """Shuffled and tied, with gaps in both columns, a level with no data and one with no rows."""
    rng = np.random.default_rng(seed)
    samples = [rng.normal(i / 3, 1 + i / 2, n).round(1) for i, n in enumerate(sizes)]
    gaps = pd.DataFrame({"v": [np.nan, np.nan, 9], "arm": ["a", "blank", None]})
    frame = pd.concat([long(*samples), gaps], ignore_index=True).sample(frac=1, random_state=0)
    levels = pd.CategoricalDtype(["unused", "blank", *"abcdefgh"])
    return frame.astype({"arm": levels}), samples


def test_known_values():
    def of(method, **options):
        return getattr(KNOWN.nr, method)("v", between="arm", **options)

    assert_allclose(of("anova")[TEST], [6.268219, 0.0197155], 3e-6)
    assert_allclose(of("anova", equal_var=False)[TEST], [5.541760, 0.0476221], 3e-6)
    assert_allclose(of("kruskal")[TEST], [6.542308, 0.0379626], 3e-6)
    assert_allclose(of("levene").statistic, 0.116426, 5e-6)
    assert_allclose(of("posthoc").pvalue, [0.0157929, 0.308572, 0.290081], 4e-6)


@pytest.mark.parametrize("sizes", [(3, 4), (7, 12, 5, 9), (300, 20, 450)])
def test_against_scipy(sizes):
    frame, samples = messy(sizes)
    n, k = sum(sizes), len(sizes)
    anova = frame.nr.anova("v", between="arm")
    assert_allclose(anova[TEST], stats.f_oneway(*samples), 1e-11)
    assert anova[["n", "dof1", "dof2"]].tolist() == [n, k - 1, n - k]
    total = n * np.concatenate(samples).var()
    within = sum(s.size * s.var() for s in samples)
    error = within / (n - k)
    omega2 = (total - within - (k - 1) * error) / (total + error)
    assert_allclose(anova[["eta2", "omega2"]], [1 - within / total, omega2], 1e-11)

    welch, expected = frame.nr.anova("v", between="arm", equal_var=False), anova_oneway(samples)
    assert_allclose(welch[[*TEST, "dof1", "dof2"]], [*expected, *expected.df], 1e-11)
    kruskal = frame.nr.kruskal("v", between="arm")
    assert_allclose(kruskal, [*stats.kruskal(*samples), n, k - 1], 1e-10)
    for center in ("median", "mean"):
        levene = frame.nr.levene("v", between="arm", center=center)
        assert_allclose(levene, [*stats.levene(*samples, center=center), n, k - 1, n - k], 1e-10)


@pytest.mark.parametrize("name", ["AtmWtAg", "SiRstv", *(f"SmLs0{i}" for i in range(1, 10))])
def test_nist(name):
    """All the digits of exact arithmetic on the data as float64 holds them."""
    lines = (NIST / f"{name}.dat").read_text().splitlines()
    certified = float(next(line for line in lines if line.startswith("Between")).split()[-1])
    frame = pd.DataFrame(np.loadtxt(lines[nist.HEADER_LINES :]), columns=["arm", "v"])
    counts = [rows.value_counts() for _, rows in frame.groupby("arm").v]
    sums = [(int(c.sum()), sum(Fraction(v) * n for v, n in c.items())) for c in counts]
    explained, n, k = sum(s * s / n for n, s in sums), len(frame), len(counts)
    within = sum(Fraction(v) ** 2 * m for c in counts for v, m in c.items()) - explained
    between = explained - sum(s for _, s in sums) ** 2 / n
    exact = float(between / (k - 1) / (within / (n - k)))
    got = frame.nr.anova("v", between="arm").statistic
    assert nist.digits(got, exact) >= 13
    assert nist.digits(got, certified) >= min(nist.digits(exact, certified), 13) - 0.1


def test_tukey_against_scipy():
    frame, samples = messy((7, 12, 5))
    table = frame.nr.posthoc("v", between="arm", level=0.9)
    assert table.index.names == ["first", "second"]
    assert table.index.tolist() == list(itertools.combinations(["blank", *"abc"], 2))
    assert table.attrs["title"] == "Tukey–Kramer test: 90% interval"
    assert table.loc["blank"].drop(columns="n").isna().all(axis=None)
    expected, pairs = stats.tukey_hsd(*samples), np.triu_indices(3, 1)
    columns = [expected.statistic, expected.pvalue, *expected.confidence_interval(0.9)]
    got = table.iloc[3:]
    assert_allclose(
        got[["difference", "pvalue", "ci_low", "ci_high"]].T, [c[pairs] for c in columns]
    )
    assert_allclose(got.statistic * got.stderr, got.difference)
    assert got.n.tolist() == [19, 12, 17]


def test_games_howell_is_welch_on_the_studentized_range():
    frame, samples = messy((7, 12, 5))
    table = frame.nr.posthoc("v", between="arm", test="games-howell").dropna()
    for row, pair in zip(table.itertuples(), itertools.combinations(samples, 2), strict=True):
        welch = stats.ttest_ind(*pair, equal_var=False)
        tails = np.sqrt(2) * np.abs([row.statistic, (row.ci_high - row.difference) / row.stderr])
        assert_allclose(row.statistic, welch.statistic)
        assert_allclose(stats.studentized_range.sf(tails, 3, welch.df), [row.pvalue, 0.05])


def test_dunn():
    frame, _ = messy((7, 12, 5, 30))
    table = frame.nr.posthoc("v", between="arm", test="dunn").dropna(subset="pvalue")
    used = frame.dropna()
    ranks, ties, n = used.v.rank().groupby(used.arm.astype(str)), used.v.value_counts(), len(used)
    variance = n * (n + 1) / 12 - (ties**3 - ties).sum() / (12 * (n - 1))
    z = [
        (a.mean() - b.mean()) / np.sqrt(variance * (1 / a.size + 1 / b.size))
        for (_, a), (_, b) in itertools.combinations(ranks, 2)
    ]
    assert_allclose(table.statistic, z)
    assert_allclose(table.pvalue, multipletests(2 * stats.norm.sf(np.abs(z)), method="holm")[1])
    assert table[["ci_low", "ci_high"]].isna().all(axis=None)


def test_pairs_on_xarray_can_be_stored(tmp_path):
    dataset = xr.Dataset(KNOWN)
    dataset.v.attrs["units"] = "g"
    dataset.nr.posthoc("v", between="arm").to_netcdf(tmp_path / "pairs.nc")
    stored = xr.load_dataset(tmp_path / "pairs.nc")
    assert stored.pvalue.dims == stored.coords["first"].dims == ("pair",)
    assert stored.coords["second"].values.tolist() == ["b", "c", "c"]
    assert stored.difference.units == "g"


@pytest.mark.parametrize(
    ("method", "options", "peer"),
    [
        ("anova", {}, stats.f_oneway),
        ("anova", {"equal_var": False}, lambda *samples: anova_oneway(samples)),
        ("kruskal", {}, stats.kruskal),
    ],
)
def test_every_permutation_is_tried_if_they_are_few(method, options, peer):
    frame = long([1.0, 2.5], [2.0, 4.0], [3.5, 7.0])
    dealt = map(np.array, set(itertools.permutations(frame.arm)))
    null = np.array([peer(*(frame.v.values[a == i] for i in "abc")).statistic for a in dealt])
    got = getattr(frame.nr, method)(between="arm", method="permutation", **options).iloc[0]
    assert_allclose(got.pvalue, np.mean(null >= got.statistic * (1 - 1e-9)))


def test_many_columns_at_once_equal_each_alone():
    """Each column is awkward in its own way for sums about a first value."""
    rng = np.random.default_rng(0)
    arm = pd.Series(np.arange(600) % 3).where(rng.random(600) < 0.95)
    wide = pd.DataFrame(rng.normal(size=(600, 20))).where(rng.random((600, 20)) < 0.9)
    wide[0], wide[1], wide[2] = wide[0] + 1e12, wide[1] * 1e-200, wide[2] * 1e200
    wide[3], wide[4], wide[5] = wide[3].where(arm != 1), wide[4].where(arm != 2, 0), np.nan
    wide.iloc[:3, 6] = 1e9
    alone = [wide[column].nr.anova(between=arm) for column in wide]
    for order in "CF":
        grid = xr.DataArray(np.array(wide, order=order), dims=("row", "cell"))
        assert_allclose(grid.nr.anova("row", between=arm.values).to_dataarray().T, alone, 1e-11)


def test_ordered_categories_are_ranked():
    answers = pd.Categorical.from_codes([0, 1, 0, 2, 1, 1, 2, 2, 1], ["no", "maybe", "agree"], True)
    frame = pd.DataFrame({"answer": answers, "arm": list("aaabbbccc")})
    expected = stats.kruskal(*answers.codes.reshape(3, 3))
    assert_allclose(frame.nr.kruskal(between="arm").loc["answer", TEST], expected)
    assert_allclose(frame.nr.kruskal("answer", between="arm")[TEST], expected)


@pytest.mark.parametrize("method", ["anova", "kruskal", "levene", "posthoc"])
def test_a_bad_between(method):
    with pytest.warns(nr.DataWarning, match="at least two levels, but it has 1: 'a'"):
        getattr(KNOWN[:4].nr, method)("v", between="arm")
    with pytest.raises(ValueError, match="no more levels than the limit"):
        getattr(pd.Series(np.ones(10_001)).nr, method)(between=np.arange(10_001))
    with pytest.warns(nr.DataWarning, match="nearly as many levels of between as points"):
        getattr(KNOWN.nr, method)("v", between=np.arange(12).clip(2))
    with pytest.warns(nr.DataWarning, match="fewer than two levels .* in 1 of 2 problems"):
        grouped = getattr(KNOWN.nr.groupby(KNOWN.arm == "a"), method)("v", between="arm")
    assert np.isnan(grouped.loc[True, "pvalue"]).all()


@pytest.mark.parametrize(
    ("method", "options", "samples", "cause"),
    [
        ("anova", {}, ([1, 1], [2, 2]), "no variation"),
        ("anova", {}, ([1, np.inf], [2, 3]), "infinite"),
        ("anova", {"equal_var": False}, ([1, 2, 3], [2], [4, 6]), "single point"),
        ("anova", {"equal_var": False}, ([1, 2, 3], [2, 2]), "a level with no variation"),
        ("kruskal", {}, ([1, 1], [1, 1]), "no variation"),
        ("levene", {}, ([0.1, 0.7], [0.3, 1.9]), "as with two points"),
        ("levene", {"center": "mean"}, ([0.1, 0.7], [0.3, 1.9]), "as with two points"),
        ("levene", {}, ([1, np.inf, 2], [2, 3, 7]), "infinite"),
        ("posthoc", {}, ([1, 1], [2, 2]), "no variation"),
        ("posthoc", {}, ([1, np.inf], [2, 3]), "infinite"),
        ("posthoc", {"test": "games-howell"}, ([1, 2, 3], [2]), "single point"),
        ("posthoc", {"test": "dunn"}, ([1, 1], [1, 1]), "no variation"),
    ],
)
def test_data_that_cannot_answer(method, options, samples, cause):
    with pytest.warns(nr.DataWarning, match=cause):
        result = getattr(long(*samples).nr, method)("v", between="arm", **options)
    assert np.isnan(result[TEST]).all(axis=None)


@pytest.mark.parametrize("test", ["tukey", "games-howell", "dunn"])
def test_family_wise_error_and_coverage(test):
    arm = np.repeat(range(4), [8, 12, 20, 30])
    spread = 4 - arm if test == "games-howell" else 1
    noise = xr.DataArray(spread * np.random.default_rng(0).normal(size=(4000, 70)), dims=("t", "i"))
    wrong = (noise.nr.posthoc("i", between=arm, test=test).pvalue <= 0.05).any("pair").mean()
    assert 0.03 < wrong < 0.064  # Four standard errors above; Holm's bound is not attained.
    if test != "dunn":
        pairs = (noise + arm).nr.posthoc("i", between=arm, test=test, level=0.9)
        truth = pairs.coords["first"] - pairs.coords["second"]
        covered = ((pairs.ci_low < truth) & (truth < pairs.ci_high)).all("pair")
        assert float(covered.mean()) == pytest.approx(0.9, abs=0.02)


def exact_mean_and_variance(sample):
    """The mean, and the variance of that mean."""
    values = list(map(Fraction, sample))
    mean, n = sum(values) / len(values), len(values)
    return mean, sum((value - mean) ** 2 for value in values) / (n * (n - 1))


def with_a_far_level(place, far, kind):
    rng = np.random.default_rng(place)
    samples = [rng.normal(i, 1 + i, n) for i, n in enumerate((9, 6, 7))]
    one, every = np.append(samples[place][1:], far), far * (1 + samples[place] / 100)
    samples[place] = {"one": one, "all": every, "constant": np.full(one.size, far)}[kind]
    return samples


def on_every_route(frame, method, **options):
    """The fields of a table, of a cell of a grid in either order or in chunks, and of a window."""
    yield getattr(frame.nr, method)("v", between="arm", **options)
    arm = xr.DataArray(frame.arm.to_numpy(str), dims="row")
    grid = xr.DataArray(np.tile(frame.v.to_numpy()[:, None], 20), dims=("row", "cell"))
    for cells in (grid, grid.T.copy(data=grid.values.T.copy()), grid.chunk(row=5)):
        yield getattr(cells.nr, method)(between=arm, dim="row", **options).isel(cell=3).compute()
    yield getattr(grid[:, 0].nr.rolling(row=len(frame)), method)(between=arm, **options).isel(
        row=-1
    )


@pytest.mark.parametrize("far", [1e20, -1e200])
@pytest.mark.parametrize("kind", ["one", "all", "constant"])
@pytest.mark.parametrize("place", range(3))
def test_a_level_far_from_the_others(place, kind, far):
    samples = with_a_far_level(place, far, kind)
    frame, others = long(*samples), samples[:place] + samples[place + 1 :]
    welch, pair = stats.ttest_ind(*others, equal_var=False), 2 - place
    difference = others[0].mean() - others[1].mean()
    pvalue = stats.studentized_range.sf(2**0.5 * abs(welch.statistic), 3, welch.df)
    for found in on_every_route(frame, "posthoc", test="games-howell"):
        fields = [np.asarray(found[name])[pair] for name in ("difference", *TEST)]
        assert_allclose(fields[:2], [difference, welch.statistic], 1e-12)
        assert_allclose(fields[2], pvalue, 1e-6)
        assert np.isfinite(found["pvalue"]).all()

    tukey = frame.nr.posthoc("v", between="arm").iloc[pair]
    assert_allclose(tukey.difference, difference, 1e-12)
    if kind == "constant":
        pooled = sum(s.size * s.var() for s in others) / (len(frame) - 3)
        assert_allclose(tukey.stderr**2, pooled * sum(1 / s.size for s in others), 1e-12)
        return

    means, variances = np.transpose([exact_mean_and_variance(s) for s in samples])
    weights, sizes = 1 / variances, np.array([s.size for s in samples], object)
    between = sum(weights * (means - sum(weights * means) / sum(weights)) ** 2)
    uncertainty = sum((1 - weights / sum(weights)) ** 2 / (sizes - 1))
    expected = [float(between / 2 / (1 + uncertainty / 4)), float(8 / (3 * uncertainty))]
    for found in on_every_route(frame, "anova", equal_var=False):
        assert_allclose([found["statistic"], found["dof2"]], expected, 1e-12)
