"""Each workload, beside the way to do it without this library.

`size` scales the amount of data, and further options go to the data's maker.
"""

import lmfit
import numbagg
import numpy as np
import pandas as pd
import polars as pl
import polars_ds as pds
import xarray as xr
import xskillscore
from numpy.lib.stride_tricks import sliding_window_view
from scipy import optimize, signal, special, stats
from uncertainties import unumpy

from nrstats_accessors.engine.cuts import Groups
from nrstats_accessors.layouts.bootstrap import Bootstrap
from tests.benchmarks import data
from tests.benchmarks.timing import Race

MILLION = 10**6


def _bytes(frame):
    return int(np.sum(frame.memory_usage(index=False)))


def _statistic_and_pvalue(ours, theirs):
    return [(ours.iloc[0], theirs.statistic), (ours.pvalue, theirs.pvalue)]


def moments(size=1, **options):
    series = pd.Series(data.normal(int(size * 10 * MILLION), **options))
    frame, x = pl.DataFrame({"x": series.to_numpy()}), pl.col("x")
    return Race(
        lambda: series.nr.moments(convention="scipy"),
        lambda: frame.select(mean=x.mean(), var=x.var(), skew=x.skew(), kurt=x.kurtosis()),
        lambda ours, theirs: [(ours[theirs.columns], theirs.row(0))],
        _bytes(series),
    )


def spearman(size=1, **options):
    frame = data.pairs(int(size * MILLION), **options)
    table = pl.from_pandas(frame)
    return Race(
        lambda: frame.nr.spearman("x", "y"),
        lambda: table.select(pl.corr("x", "y", method="spearman")).item(),
        lambda ours, theirs: [(ours.r, theirs)],
        _bytes(frame),
    )


def kendall(size=1, **options):
    frame = data.pairs(int(size * MILLION), **options)
    return Race(
        lambda: frame.nr.kendall("x", "y"),
        lambda: stats.kendalltau(frame.x, frame.y),
        _statistic_and_pvalue,
        _bytes(frame),
    )


def kstest(size=1, **options):
    frame = data.pairs(int(size * MILLION), **options)
    return Race(
        lambda: frame.nr.kstest("x", "y"),
        lambda: stats.ks_2samp(frame.x, frame.y),
        _statistic_and_pvalue,
        _bytes(frame),
    )


def _grouped(size, groups, options):
    return data.grouped(int(size * MILLION), int(size * groups), **options)


def grouped_spearman(size=1, groups=10**4, **options):
    frame = _grouped(size, groups, options)
    table = pl.from_pandas(frame)
    return Race(
        lambda: frame.nr.groupby("key").spearman("x", "y"),
        lambda: table.group_by("key").agg(pl.corr("x", "y", method="spearman")),
        lambda ours, theirs: [(ours.r, theirs.sort("key")["x"])],
        _bytes(frame[["x", "y", "key"]]),
    )


def grouped_line(size=1, groups=10**4, **options):
    frame = _grouped(size, groups, options)
    return Race(
        lambda: frame.nr.groupby("key").fit_line("x", "y").summary(),
        lambda: frame.groupby("key")[["x", "y"]].apply(lambda g: stats.linregress(g.x, g.y)),
        lambda ours, theirs: [
            (ours[field], [getattr(one, name) for one in theirs])
            for field, name in [
                ("slope",) * 2,
                ("slope_stderr", "stderr"),
                ("slope_pvalue", "pvalue"),
            ]
        ],
        _bytes(frame[["x", "y", "key"]]),
    )


def grouped_ttest(size=1, groups=10**4, **options):
    frame = _grouped(size, groups, options)

    def test(group):
        return stats.ttest_ind(group.x[group.side == 0], group.x[group.side == 1])

    return Race(
        lambda: frame.nr.groupby("key").ttest("x", between="side"),
        lambda: frame.groupby("key")[["x", "side"]].apply(test),
        lambda ours, theirs: [(ours[["statistic", "pvalue"]], list(map(tuple, theirs)))],
        _bytes(frame[["x", "side", "key"]]),
    )


def small_spearman(size=1):
    group = data.pairs(int(size * 100))
    return Race(
        lambda: group.nr.spearman("x", "y"),
        lambda: stats.spearmanr(group.x, group.y),
        _statistic_and_pvalue,
    )


def _table(size, columns, **options):
    return pd.DataFrame(data.normal((int(size * 2000), columns), **options))


def spearman_matrix(size=1, **options):
    frame = _table(size, 300, **options)
    return Race(
        lambda: frame.nr.spearman(),
        lambda: stats.spearmanr(frame),
        lambda ours, theirs: [(ours["r"], theirs.statistic), (ours["pvalue"], theirs.pvalue)],
        _bytes(frame),
    )


def gappy_matrix(size=1, method="spearman", **options):
    frame = _table(size, 100, missing=0.05, **options)
    return Race(
        lambda: getattr(frame.nr, method)(),
        lambda: frame.corr(method),
        lambda ours, theirs: [(ours.iloc[:, :100], theirs)],
        _bytes(frame),
    )


def savgol(size=1, **options):
    array = data.grid(int(size * 20_000), **options)
    plain = {key: options[key] for key in options.keys() - {"missing", "irregular"}}
    clean = array if plain == options else data.grid(int(size * 20_000), **plain)

    def compared(ours, theirs):
        if clean is array:
            return [(ours, theirs)]
        # SciPy cannot do this job, so hold one cell to a fit of each window.
        y, x = array[:, 0, 0].values, (array.time - array.time[0]).dt.days.values
        rows = [row for row in range(16, 984) if not np.isnan(y[row])]
        windows = [row - 16 + np.flatnonzero(~np.isnan(y[row - 16 : row + 17])) for row in rows]
        fits = [
            np.polyfit(x[w] - x[row], y[w], 4)[-1] for row, w in zip(rows, windows, strict=True)
        ]
        return [(ours[rows, 0, 0], fits)]

    return Race(
        lambda: array.nr.savgol(33, 4, dim="time"),
        lambda: signal.savgol_filter(clean.values, 33, 4, axis=clean.get_axis_num("time")),
        compared,
        array.nbytes,
    )


def grid_line(size=1, **options):
    array = data.grid(int(size * 20_000), missing=0.05, **options).assign_coords(time=range(1000))

    def ours():
        fit = array.nr.fit_line("time")
        return fit.params, fit.cov

    return Race(
        ours,
        lambda: array.polyfit("time", 1, cov=True),
        lambda ours, theirs: [(ours[0].sel(param="slope"), theirs.polyfit_coefficients[0])],
        array.nbytes,
    )


def grid_pearson(size=1, **options):
    array = data.grid(int(size * 20_000), **options)
    series, axis = data.series_for(array), array.get_axis_num("time")
    column = np.moveaxis(series.values[:, None, None], 0, axis)
    return Race(
        lambda: array.nr.pearson(series),
        lambda: stats.pearsonr(array.values, column, axis=axis),
        lambda ours, theirs: [(ours.r, theirs.statistic), (ours.pvalue, theirs.pvalue)],
        array.nbytes,
    )


def grid_spearman(size=1, **options):
    array = data.grid(int(size * 20_000), **options)
    series = data.series_for(array)
    return Race(
        lambda: array.nr.spearman(series),
        lambda: xskillscore.spearman_r_p_value(array, series, dim="time"),
        lambda ours, theirs: [(ours.pvalue, theirs)],
        array.nbytes,
    )


def rolling_spearman(size=1, **options):
    frame = data.pairs(int(size * 10**5), **options)
    x, y = (sliding_window_view(frame[name].to_numpy(), 100) for name in "xy")
    return Race(
        lambda: frame.nr.rolling(100).spearman("x", "y"),
        lambda: stats.spearmanrho(x, y, axis=1),
        lambda ours, theirs: [(ours.r[99:], theirs.statistic), (ours.pvalue[99:], theirs.pvalue)],
        _bytes(frame),
    )


def bootstrap_spearman(size=1, **options):
    frame = data.pairs(int(size * 1000), **options)

    def rho(x, y, axis):
        return stats.spearmanrho(x, y, axis=axis).statistic

    def compared(ours, _):
        # The two draw different resamples, so give SciPy ours.
        rows, _ = (
            Bootstrap.of(2000, 0, None).cut(Groups.single(len(frame)), None).take(slice(0, 2000))
        )
        x, y = frame.to_numpy()[rows].T.reshape(2, 2000, -1)
        return [(ours.r, rho(x, y, 1))]

    settings = {"n_resamples": 2000, "paired": True, "vectorized": True, "method": "percentile"}
    return Race(
        lambda: frame.nr.bootstrap(2000, seed=0).spearman("x", "y"),
        lambda: stats.bootstrap((frame.x, frame.y), rho, rng=0, **settings),
        compared,
        _bytes(frame),
    )


def decay(t, a, tau, b):
    return a * np.exp(-t / tau) + b


def unrecordable_decay(t, a, tau, b):
    return decay(np.asarray(t), a, tau, b)


def curve(size=1, points=100, model=decay):
    t = np.linspace(0, 10, int(size * points))
    y = decay(t, 4, 1.5, 0.8) + 0.05 * data.normal(t.size)
    series, p0 = pd.Series(y, t), [3, 2, 0.5]
    return Race(
        lambda: series.nr.fit_curve(model, p0=p0),
        lambda: optimize.curve_fit(model, t, y, p0),
        lambda ours, theirs: [(ours.params, theirs[0]), (ours.cov, theirs[1])],
        t.nbytes + y.nbytes,
        rtol=1e-4,
    )


def curve_in_lmfit():
    t = np.linspace(0, 10, 100)
    y = decay(t, 4, 1.5, 0.8) + 0.05 * data.normal(t.size)
    series, p0, model = pd.Series(y, t), {"a": 3, "tau": 2, "b": 0.5}, lmfit.Model(decay)
    return Race(
        lambda: series.nr.fit_curve(decay, p0=p0),
        lambda: model.fit(y, t=t, **p0),
        lambda ours, theirs: [
            (ours.params, [*theirs.best_values.values()]),
            (ours.cov, theirs.covar),
        ],
        rtol=1e-4,
    )


def cubics(**options):
    t = np.linspace(0, 10, 500)
    array = xr.DataArray(1 + t[:, None] + data.normal((t.size, 2000)), {"t": t}, ("t", "series"))

    def members(data, **options):
        fit = data.nr.fit_poly("t", degree=3, **options)
        return fit.params, fit.stderr

    def compared(ours, plain):
        """The peer does another job, so hold one series to its own fit."""
        alone = members(array.isel(series=0), **options)
        return [(found.isel(series=0), own) for found, own in zip(ours, alone, strict=True)]

    return Race(lambda: members(array, **options), lambda: members(array), compared)


def refitted_lines():
    frame = data.pairs(1000)
    fit = frame.nr.fit_line("x", "y")
    return Race(
        lambda: fit.bootstrap(2000, seed=0),
        lambda: frame.nr.bootstrap(2000, seed=0).fit_line("x", "y").params,
        lambda ours, theirs: [(ours["slope"].std(), theirs["slope"].std())],
        rtol=0.1,
    )


def _decays(size, taus=(1, 3)):
    count, t = int(size * 10**4), np.linspace(0, 10, 100)
    low, high = (2, taus[0], 0), (5, taus[1], 1)
    a, tau, b = np.random.default_rng(6).uniform(low, high, (count, 3)).T[..., None]
    values = decay(t, a, tau, b) + 0.05 * data.normal((count, 100))
    return xr.DataArray(values, {"t": t}, ("curve", "t")), {"a": 3, "tau": 2, "b": 0.5}


def shared_curves(size=1):
    array, p0 = _decays(size, (1.5, 1.5))
    return Race(
        lambda: array.nr.fit_curve(decay, "t", p0=p0, shared=["tau"]).params,
        lambda: array.nr.fit_curve(decay, "t", p0=p0).params,
        lambda ours, theirs: [(ours.mean("curve"), theirs.mean("curve"))],
        array.nbytes,
        rtol=1e-2,
    )


def curves(size=1, model=decay):
    array, p0 = _decays(size)

    def ours():
        fit = array.nr.fit_curve(model, "t", p0=p0)
        return fit.params, fit.cov

    return Race(
        ours,
        lambda: array.curvefit("t", model, p0=p0),
        lambda ours, theirs: [(ours[0], theirs.curvefit_coefficients)],
        array.nbytes,
        rtol=1e-4,
    )


def ks2d(size=1):
    first, second = data.normal((2, int(size * 20_000), 2))

    def quadratic():
        def shares(points, origins):
            right, above = (points[:, k] > origins[:, k, None] for k in (0, 1))
            both, right, above = (np.count_nonzero(m, 1) for m in (right & above, right, above))
            return np.array([both, right - both, above - both, len(points) - right - above + both])

        def gap(origins):
            blocks = np.array_split(origins, len(origins) // 50)
            return max(np.abs(shares(first, o) - shares(second, o)).max() for o in blocks)

        return (gap(first) + gap(second)) / 2 / len(first)

    frame = pd.DataFrame(first)
    return Race(
        lambda: frame.nr.ks2d(0, 1, other=second),
        quadratic,
        lambda ours, theirs: [(ours.statistic, theirs)],
    )


def propagate(size=1):
    frame = data.pairs(int(size * 10**5)) + 10

    def peer():
        ratio = unumpy.uarray(frame.x, 0.2) / unumpy.uarray(frame.y, 0.1)
        return unumpy.nominal_values(ratio), unumpy.std_devs(ratio)

    return Race(
        lambda: frame.nr.propagate(lambda x, y: x / y, sigma={"x": 0.2, "y": 0.1}),
        peer,
        lambda ours, theirs: [(ours.T, theirs)],
    )


def _against(race, peer, compared):
    return Race(race.ours, peer, compared)


def kendall_in_polars_ds():
    table = pl.from_pandas(data.pairs(MILLION))
    return _against(
        kendall(),
        lambda: table.select(pds.kendall_tau("x", "y")).item(),
        lambda ours, theirs: [(ours.tau, theirs)],
    )


def lines_in_polars_ds():
    table = pl.from_pandas(_grouped(1, 10**4, {}))
    return _against(
        grouped_line(),
        lambda: table.group_by("key").agg(fit=pds.lin_reg("x", target="y", add_bias=True)),
        lambda ours, theirs: [(ours[["slope", "intercept"]], theirs.sort("key")["fit"].to_list())],
    )


def ttests_in_polars_ds():
    table, x = pl.from_pandas(_grouped(1, 10**4, {})), pl.col("x")
    test = pds.ttest_ind(x.filter(side=0), x.filter(side=1), equal_var=True)
    return _against(
        grouped_ttest(),
        lambda: table.group_by("key").agg(test=test),
        lambda ours, theirs: [(ours.statistic, theirs.sort("key").unnest("test")["statistic"])],
    )


def moments_in_numbagg():
    values = data.normal(10 * MILLION)
    return _against(
        moments(),
        lambda: (numbagg.nanmean(values), numbagg.nanvar(values)),
        lambda ours, theirs: [(ours[["mean", "var"]], theirs)],
    )


def matrix_in_numbagg():
    frame = _table(1, 300, missing=0.05)
    by_column = np.ascontiguousarray(frame.to_numpy().T)
    return Race(
        lambda: frame.nr.pearson(),
        lambda: numbagg.nancorrmatrix(by_column),
        lambda ours, theirs: [(ours["r"], theirs)],
    )


def rolling_pearson(peer, pvalues):
    frame = data.pairs(MILLION)
    table, (x, y) = pl.from_pandas(frame), np.ascontiguousarray(frame.to_numpy().T)
    peers = {
        "numbagg": lambda: numbagg.move_corr(x, y, window=100),
        "polars": lambda: table.select(pl.rolling_corr("x", "y", window_size=100)).to_series(),
    }

    def theirs():
        r = np.asarray(peers[peer]())
        return (
            [r, 2 * special.stdtr(98, -np.abs(r) * np.sqrt(98 / (1 - r * r)))] if pvalues else [r]
        )

    return Race(
        lambda: frame.nr.rolling(100).pearson("x", "y", fields=["r", "pvalue"][: 1 + pvalues]),
        theirs,
        lambda ours, theirs: [(ours.T, theirs)],
    )
