import numpy as np
import pandas as pd
import xarray as xr

from tests.other_libraries.data import a, arm, b, da, df, f, index, s, same, x, y


def test_pandas():
    fields = ["mean", "std", "var", "sem", "skew", "kurt"]
    same(a.nr.moments(convention="pandas")[fields], a.agg(fields))
    same(a.nr.quantile([0.25, 0.5, 0.75])["value"], a.quantile([0.25, 0.5, 0.75]))
    on_edges = pd.Series([0, 1, 2])
    assert on_edges.nr.histogram(bins=[0, 1, 2])["count"].tolist() == [1, 2]
    assert on_edges.value_counts(bins=[0, 1, 2], sort=False).tolist() == [2, 1]
    for method, field in {"pearson": "r", "spearman": "r", "kendall": "tau"}.items():
        same(getattr(df.assign(text="t").nr, method)()[field], df.corr(method))
    same(df.nr.pearson(x)["r"], df.corrwith(x))
    same(df.nr.pearson(df**2)["r"], df.corrwith(df**2))
    same(x.nr.ewm(span=9).pearson(y)["r"], x.ewm(span=9).corr(y))
    same(df.nr.covariance()["covariance"], df.cov())
    same(df.nr.groupby(arm).moments("y")["mean"], df.groupby(arm).apply(lambda g: g.y.mean()))
    same(a.nr.rolling(30).pearson(b)["r"], a.rolling(30).corr(b))
    same(a.nr.savgol(5, 0, edges="nan"), a.rolling(5, center=True).mean())


def test_xarray():
    same(da.nr.moments("time")["std"], da.std("time", ddof=1))
    sigma = index.copy(data=s)
    same(da.nr.weighted_mean(sigma=sigma, dim="time")["mean"], da.weighted(sigma**-2).mean("time"))
    same(da.nr.moments("time", weights=sigma)["mean"], da.weighted(sigma).mean("time"))
    same(da.nr.moments("time", weights=sigma)["mean"], np.average(da, da.get_axis_num("time"), s))
    weighted = da.weighted(sigma).quantile(0.9, dim="time")
    same(da.nr.quantile(0.9, "time", weights=sigma)["value"], weighted)
    same(da.nr.pearson(index)["r"], xr.corr(da, index, "time"))
    same(da.nr.covariance(index)["covariance"], xr.cov(da, index, "time"))
    same(da.nr.rolling(time=30).moments()["mean"], da.rolling(time=30).mean())
    months = da.groupby("time.month")
    same(da.nr.groupby("time.month").detrend(degree=0), months - months.mean())
    in_days = da.assign_coords(time=np.arange(40))
    theirs = in_days.polyfit("time", 2)["polyfit_coefficients"]
    same(da.nr.fit_poly("time", degree=2).params, theirs[::-1].T)
    curve = xr.DataArray(y.to_numpy(), {"x": x.to_numpy()})
    same(curve.nr.fit_curve(f, "x").params, curve.curvefit("x", f)["curvefit_coefficients"], 1e-5)
