"""Bootstrap intervals, against SciPy's from the very same resamples."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal, special, stats

import nrstats_accessors as nr
from nrstats_accessors.engine.bootstrap import intervals
from tests.laziness import lazily
from tests.methods import METHODS, example_frame

RANDOM = np.random.default_rng(0)
SKEWED = pd.Series(RANDOM.exponential(size=40))
OTHER = pd.Series(RANDOM.exponential(2, size=25), range(100, 125))
DRAWS = {"n_resamples": 200, "seed": 1}
ESTIMATES = ["value", "stderr", "low", "high"]

ignoring_fallbacks = pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")


def scipys(data, statistic, resamples, interval="bca", level=0.95, **options):
    found = stats.bootstrap(
        data,
        statistic,
        n_resamples=0,
        bootstrap_result=SimpleNamespace(bootstrap_distribution=np.asarray(resamples)),
        confidence_level=level,
        method=interval,
        **options,
    )
    return [statistic(*data), found.standard_error, *found.confidence_interval]


def gap(first, second):
    return first.mean() - second.mean()


def gap_between(values, labels):
    return gap(values[labels == 0], values[labels == 1])


def rank_correlation(x, y):
    return np.corrcoef(stats.rankdata(x), stats.rankdata(y))[0, 1]


TIED, LABELS = (2 * SKEWED).round(), SKEWED.index % 2
GAPPY = SKEWED.mask(SKEWED.index % 7 == 0)


@ignoring_fallbacks
@pytest.mark.parametrize("interval", ["bca", "percentile"])
@pytest.mark.parametrize(
    ("data", "call", "statistic", "paired"),
    [
        ([SKEWED], lambda view: view.moments()["std"], lambda x: x.std(ddof=1), False),
        ([GAPPY], lambda view: view.moments()["mean"], np.nanmean, False),
        ([SKEWED[:39]], lambda view: view.robust_summary()["median"], np.median, False),
        ([SKEWED, TIED % 3], lambda view: view.spearman(TIED % 3).r, rank_correlation, True),
        ([SKEWED, OTHER], lambda view: view.ttest(OTHER).difference, gap, False),
        ([SKEWED, LABELS], lambda view: view.ttest(between=LABELS).difference, gap_between, True),
    ],
)
def test_agrees_with_scipy(data, call, statistic, paired, interval):
    got = call(data[0].nr.bootstrap(**DRAWS, interval=interval, level=0.9))
    resamples = call(data[0].nr.bootstrap(**DRAWS))
    arrays = [np.asarray(sample) for sample in data]
    assert got.index.equals(pd.Index(ESTIMATES)) and got.index.name == "estimate"
    assert_allclose(got, scipys(arrays, statistic, resamples, interval, 0.9, paired=paired))


def test_ties_with_the_estimate_count_half_whatever_the_rounding():
    sums = TIED.nr.bootstrap(**DRAWS).moments()["mean"].mul(40).round()
    assert (sums == TIED.sum()).any()
    wanted = np.array(scipys([TIED.to_numpy()], lambda x: np.round(40 * x.mean(), 9), sums)) / 40
    for scale in (0.1, 1e-200, 1e200):
        got = (TIED * scale).nr.bootstrap(**DRAWS, interval="bca").moments()["mean"]
        assert_allclose(got, wanted * scale)


def bca_of_the_mean(resamples, value, sums):
    """Each block's or row's influence on a mean is its own sum."""
    bias = special.ndtri((resamples < value).mean())
    z = bias + special.ndtri([0.025, 0.975])
    acceleration = stats.skew(sums) / (6 * np.sqrt(sums.size))
    return np.quantile(resamples, special.ndtr(bias + z / (1 - acceleration * z)))


@pytest.mark.parametrize(
    ("rows", "block", "tolerance"), [(120, 6, 1e-9), (6000, 1, 0.05), (6000, 3, 0.05)]
)
def test_the_jackknife_leaves_out_blocks_and_on_long_data_sets_of_them(rows, block, tolerance):
    """The wild values recur regularly, as would sets that were not drawn at random."""
    values = np.random.default_rng(2).lognormal(size=rows)
    values[::1000] += [900, 300, 200, 100, 50, 20][: -(-rows // 1000)]
    series, options = pd.Series(values), {"n_resamples": 600, "seed": 0, "block": block}
    got = series.nr.bootstrap(**options, interval="bca").weighted_mean(sigma=1)["mean"]
    resamples = series.nr.bootstrap(**options).weighted_mean(sigma=1)["mean"]
    wanted = bca_of_the_mean(resamples, values.mean(), values.reshape(-1, block).sum(1))
    assert_allclose(got[2:], wanted, atol=tolerance * got["stderr"])
    assert got["high"] - resamples.quantile(0.975) > 0.2 * got["stderr"]


@ignoring_fallbacks
@pytest.mark.parametrize(
    "method",
    [m for m in METHODS if not (m.per_row or m.in_time or m.name.startswith("fit_"))],
    ids=str,
)
def test_every_statistic(method):
    frame = example_frame()
    accessor, draws = frame[method.column].nr, {"n_resamples": 8, "seed": 0}
    plain = method.call(accessor, frame.get)
    resamples = method.call(accessor.bootstrap(**draws), frame.get)
    got = method.call(accessor.bootstrap(**draws, interval="bca", level=0.5), frame.get)
    assert list(got) == list(resamples)
    drawn = resamples.to_numpy(float).reshape(8, -1)
    value, stderr, low, high = got.to_numpy().reshape(4, -1)
    assert_allclose(value, np.ravel(plain), rtol=1e-9)
    known = np.isfinite(drawn).all(0)
    drawn = drawn[:, known]
    assert_allclose(stderr[known], drawn.std(0, ddof=1), rtol=1e-7, atol=1e-12)
    assert (np.diff([drawn.min(0), low[known], high[known], drawn.max(0)], axis=0) >= 0).all()


@ignoring_fallbacks
@pytest.mark.parametrize("bytes_per_piece", [1, 2**23])
def test_groups_lanes_and_further_axes(monkeypatch, bytes_per_piece):
    monkeypatch.setattr(intervals, "_BYTES_PER_PIECE", bytes_per_piece)
    key = pd.Series(pd.Categorical(np.arange(40) % 5 // 2, [0, 9, 1, 2]), name="key")
    frame, bins = pd.DataFrame({"a": GAPPY, "b": SKEWED**2}), [0, 0.5, 1, 9]
    plain = frame.nr.groupby(key, observed=False).bootstrap(**DRAWS)
    view = frame.nr.groupby(key, observed=False).bootstrap(**DRAWS, interval="bca")
    means, gaps, counts = view.moments(), view.ttest(second=OTHER), view.histogram(bins=bins)
    assert means.loc[9, "mean"].isna().all(axis=None)
    for group, name in ((0, "b"), (1, "a"), (2, "b")):
        values = frame[name][key == group].to_numpy()
        resamples = plain.moments().loc[group, ("mean", name)]
        assert_allclose(means.loc[group, ("mean", name)], scipys([values], np.nanmean, resamples))
        resamples = plain.ttest(second=OTHER).loc[group, ("difference", name)]
        wanted = scipys([values, OTHER.values], lambda a, b: np.nanmean(a) - b.mean(), resamples)
        assert_allclose(gaps.loc[group, ("difference", name)], wanted)
        alone = frame[name][key == group].nr.groupby(key[key == group])
        wanted = alone.bootstrap(**DRAWS, interval="bca").histogram(bins=bins)
        assert_allclose(counts.xs((group, name), level=[0, 2]), wanted)


def test_lags_and_matrices():
    frame = pd.DataFrame({"a": SKEWED, "b": SKEWED.shift(-1) + TIED, "c": GAPPY**2})
    view = frame.nr.bootstrap(**DRAWS, interval="bca")
    shifted = frame.assign(b=frame.b.shift(1)).nr.bootstrap(**DRAWS, interval="bca")
    assert_allclose(
        view.pearson("a", "b", lags=[0, 1]).xs(1, level="lag"), shifted.pearson("a", "b")
    )
    matrices = view.pearson()["r"]
    assert_allclose(matrices["c"].xs("b", level=1), view.pearson("b", "c").r)
    assert matrices["a"].xs("a", level=1).tolist() == [1, 0, 1, 1]


@pytest.mark.filterwarnings("ignore:.*fewer than 25 rows")
def test_xarray_and_dask():
    frame = pd.DataFrame({"a": SKEWED, "b": GAPPY**2}).rename_axis(index="row", columns="cell")
    key = xr.DataArray(np.asarray(LABELS), dims="row", name="key")
    array = xr.DataArray(frame, attrs={"units": "m"}).assign_coords(key=key)

    def interval(container, **options):
        grouped = container.nr.groupby(key if options else key.values)
        return grouped.bootstrap(**DRAWS, interval="bca").moments(**options)

    got = interval(array, dim="row")
    assert got.estimate.values.tolist() == ESTIMATES and got["var"].attrs["units"] == "m^2"
    assert got.attrs["title"] == "Moments (95% BCa bootstrap interval)"
    assert_allclose(got["std"].values.reshape(8, 2), interval(frame)["std"])
    lazy = array.chunk(row=15, cell=1).assign_coords(key=key)
    xr.testing.assert_allclose(lazily(lambda: interval(lazy, dim="row")), got)
    variables = interval(array.to_dataset("cell"), dim="row")
    assert_allclose(variables["std"].transpose("key", "estimate", ...), got["std"])


def test_coverage_and_the_balance_of_its_tails():
    samples = xr.DataArray(
        np.random.default_rng(3).exponential(size=(1200, 40)), dims=("trial", "i")
    )
    # Groups draw independently, while the cells of a grid would share their resamples.
    long = samples.to_series().nr.groupby("trial")
    limits = {
        interval: long.bootstrap(400, seed=0, interval=interval, level=0.9)
        .weighted_mean(sigma=1)["mean"]
        .unstack()
        for interval in ("bca", "percentile")
    }
    misses = {name: ((at.low > 1).mean(), (at.high < 1).mean()) for name, at in limits.items()}
    assert all(0.86 < 1 - sum(tails) < 0.92 for tails in misses.values())
    assert np.ptp(misses["bca"]) < 0.7 * np.ptp(misses["percentile"])


def test_blocks_mend_the_coverage_of_a_series_with_memory():
    noise = signal.lfilter([1], [1, -0.6], np.random.default_rng(4).normal(size=(300, 400)))
    view = xr.DataArray(noise, dims=("trial", "i")).nr.bootstrap(
        200, seed=0, block=20, interval="bca"
    )
    low, high = view.weighted_mean("i", sigma=1)["mean"].sel(estimate=["low", "high"])
    assert 0.88 < ((low < 0) & (high > 0)).mean() < 0.97


@pytest.mark.filterwarnings("ignore:.*fewer than 25 rows")
def test_where_bca_is_undefined_percentiles_stand_in():
    steps = pd.Series([1, 2, 2, 3, 3, 3, 3, 4, 4, 5, 7])
    with pytest.warns(nr.DataWarning, match="undefined for 'median'.*so percentiles") as caught:
        got = steps.nr.bootstrap(**DRAWS, interval="bca").robust_summary()
    assert len(caught) == 1 and "'n'" not in str(caught[0].message)
    percentiles = steps.nr.bootstrap(**DRAWS, interval="percentile").robust_summary()
    assert got["median"].equals(percentiles["median"]) and got.n.tolist() == [11, 0, 11, 11]


def test_resamples_and_data_without_an_answer():
    view = pd.Series([1, 1, 2]).nr.bootstrap(**DRAWS, interval="percentile")
    with pytest.warns(nr.DataWarning, match="bootstrap samples that gave no 'skew', 'kurt'"):
        assert view.moments().notna().all(axis=None)
    with pytest.warns(nr.DataWarning, match=r"interval\): no variation\.$"):
        flat = pd.Series([0.1] * 9).nr.bootstrap(**DRAWS, interval="bca").moments()
    assert flat["skew"].isna().all() and flat["mean"].tolist() == [0.1, 0, 0.1, 0.1]
    for rows in (0, 1):
        with pytest.warns(nr.DataWarning, match="too few points"):
            assert SKEWED[:rows].nr.bootstrap(interval="bca").moments()["std"].isna().all()
    grouped = SKEWED.nr.groupby(SKEWED.index // 35).bootstrap(**DRAWS, interval="bca", block=5)
    with pytest.warns(nr.DataWarning, match="too few rows to bootstrap in 1 of 2"):
        assert grouped.moments()["mean"].isna().tolist() == [False] * 5 + [True] * 3
    open_ended = SKEWED.nr.bootstrap(**DRAWS, interval="bca").ttest(alternative="greater")
    assert open_ended.ci_high.tolist() == [np.inf, 0, np.inf, np.inf]


def test_wrong_calls():
    with pytest.raises(ValueError, match="interval must be one of"):
        SKEWED.nr.bootstrap(interval="basic")
    with pytest.raises(TypeError, match='interval="bca" too'):
        SKEWED.nr.bootstrap(level=0.9)
    with pytest.raises(ValueError, match="level must be"):
        SKEWED.nr.bootstrap(interval="bca", level=95)
    with pytest.warns(nr.DataWarning, match="cannot reach the tails"):
        SKEWED.nr.bootstrap(100, interval="bca", level=0.99)
    with pytest.raises(TypeError, match="conf_int"):
        SKEWED.nr.bootstrap(interval="bca").fit_line()
    with pytest.raises(TypeError, match="breaks up the series"):
        SKEWED.nr.bootstrap(interval="bca").moments(autocorrelation="auto")


def test_an_interval_that_misses_its_value():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"y": rng.normal(size=600), "level": np.arange(600) % 60})
    with pytest.warns(nr.DataWarning, match="'eta2'.* misses the value"):
        table.nr.bootstrap(interval="percentile", **DRAWS).anova("y", between="level")


def test_blocks_nearly_as_long_as_the_data():
    with pytest.warns(nr.DataWarning, match="Blocks of 30 in 40 rows"):
        SKEWED.nr.bootstrap(block=30, **DRAWS).moments()
