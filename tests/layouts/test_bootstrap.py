import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal, stats

import nrstats_accessors as nr

NORMAL = pd.Series(np.random.default_rng(0).normal(size=4000))


def test_a_seed_fixes_the_resamples_for_any_thread_count():
    def resampled(threads, seed=5):
        with nr.set_options(threads=threads):
            return NORMAL.nr.bootstrap(300, seed=seed).spearman(NORMAL**2)

    pd.testing.assert_frame_equal(resampled(1), resampled(5), check_exact=True)
    assert resampled(1).index.equals(pd.RangeIndex(300, name="resample"))
    assert not resampled(1).equals(resampled(1, seed=6))


def test_a_view_without_a_seed_keeps_its_resamples():
    view = NORMAL.nr.bootstrap(20)
    assert view.moments().equals(view.moments())
    assert not view.moments().equals(NORMAL.nr.bootstrap(20).moments())


def test_spread_matches_the_known_standard_errors():
    other = 0.6 * NORMAL + 0.8 * np.random.default_rng(1).normal(size=4000)
    view = NORMAL.nr.bootstrap(seed=1)
    assert view.moments()["mean"].std() == pytest.approx(1 / np.sqrt(4000), rel=0.05)
    assert view.pearson(other).r.std() == pytest.approx((1 - 0.6**2) / np.sqrt(4000), rel=0.06)


def test_percentile_intervals_cover():
    samples = xr.DataArray(np.random.default_rng(2).normal(size=(100, 1000)), dims=("row", "trial"))
    means = samples.nr.bootstrap(400, seed=2).moments("row")["mean"]
    low, high = np.quantile(means, [0.025, 0.975], axis=0)
    assert 0.925 < ((low < 0) & (high > 0)).mean() < 0.965


def test_blocks_mend_the_spread_for_autocorrelated_data():
    noise = np.random.default_rng(3).normal(size=(20, 5000))
    series = pd.DataFrame(signal.lfilter([1], [1, -0.8], noise).T)
    true = 1 / (1 - 0.8) / np.sqrt(5000)

    def spread(block):
        return series.nr.bootstrap(200, seed=3, block=block).moments()["mean"].std().mean()

    assert spread(None) < 0.4 * true
    assert spread(100) == pytest.approx(true, rel=0.07)


@pytest.mark.filterwarnings("ignore:Blocks of 3 in 7 rows")
@pytest.mark.parametrize("block", [None, 3])
def test_every_row_is_equally_likely(block):
    counts = pd.Series(range(7)).nr.bootstrap(5000, seed=4, block=block).histogram(bins=range(8))
    assert stats.chisquare(counts["count"].groupby("bin").sum()).pvalue > 0.01


def test_groups_and_independent_samples_are_resampled_independently():
    twins = pd.concat([NORMAL[:50]] * 2, keys=["a", "b"], names=["key", None])
    means = twins.nr.groupby("key").bootstrap(seed=5).moments()["mean"].unstack("key")
    assert abs(means.a.corr(means.b)) < 0.07
    alone = twins[50:].nr.groupby("key").bootstrap(seed=5).moments()["mean"]
    assert alone.tolist() == means.b.tolist()

    difference = (
        twins["a"].nr.bootstrap(seed=5).ttest(twins["b"].set_axis(range(50, 100))).difference
    )
    assert difference.std() == pytest.approx(np.sqrt(2) * means.a.std(), rel=0.06)


@pytest.mark.parametrize("wrong", [{"n_resamples": 0}, {"block": 0}, {"block": 4000}, {"seed": -1}])
def test_wrong_calls(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        NORMAL.nr.bootstrap(**wrong).moments()


@pytest.mark.parametrize("method", ["fit_line", "fit_linear"])
def test_clusters_are_refused(method):
    table = pd.DataFrame({"x": np.arange(12.0), "y": np.arange(12) % 5, "firm": np.arange(12) // 2})
    for view in (table.nr, table.nr.groupby(table.x > 5), table.to_xarray().nr):
        with pytest.raises(TypeError, match="would ignore cluster"):
            getattr(view.bootstrap(9), method)("x", "y", cluster="firm")


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("room", "message"), [(10**9, "resamples behind.*max_result_bytes"), (10**15, "limit of")]
)
def test_intervals_of_too_many_resamples_are_refused_at_once(room, message, lazy):
    grid = xr.DataArray(np.random.default_rng(0).random((10**4, 5)), dims=("cell", "time"))
    grid = grid.chunk(cell=5000) if lazy else grid
    fit = grid.nr.fit_line("time")
    with nr.set_options(max_result_bytes=room):
        with pytest.raises(ValueError, match=message):
            grid.nr.bootstrap(10**8, interval="bca").moments(dim="time", fields="mean")
        for method in ("bootstrap", "bca", "monte-carlo"):
            with pytest.raises(ValueError, match=message):
                fit.conf_int(method=method, n_resamples=10**8)


@pytest.mark.filterwarnings("ignore:.*fewer than 25 rows")
def test_an_interval_needs_no_room_for_the_resamples_of_all_its_cells():
    grid = xr.DataArray(np.random.default_rng(0).random((500, 9)), dims=("cell", "time"))
    view = grid.nr.bootstrap(4000, seed=0, interval="percentile")
    with nr.set_options(max_result_bytes=10**7, threads=2):
        assert view.moments(dim="time", fields="mean")["mean"].notnull().all()
