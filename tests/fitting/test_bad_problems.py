"""One bad setting spoils one problem, a message blames the right thing, and no weight is none."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import nrstats_accessors as nr

T = np.linspace(0, 5, 30)
RNG = np.random.default_rng(0)


def decay(t, a, tau):
    return a * np.exp(-t / tau)


GRID = xr.DataArray(decay(T, 3, 2) + RNG.normal(0, 0.02, (3, 30)), {"x": T}, ("cell", "x")) + 0.2
GOOD = GRID.nr.fit_curve(decay, "x")


def per_cell(*values):
    return xr.DataArray(list(values), dims="cell")


def test_a_blank_cell_gives_blank_bounds():
    grid = GRID.where(per_cell(True, False, True))
    fit = grid.nr.fit_curve(decay, "x", bounds={"a": (0, 2 * grid.max("x"))})
    assert fit.converged.values.tolist() == [True, False, True]
    assert_allclose(fit.params[::2], GOOD.params[::2], rtol=1e-7)


@pytest.mark.parametrize("container", ["grid", "lazy", "table", "groups"])
@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("bounds that are missing", lambda each: {"bounds": {"a": (0, each(9, np.nan, 9))}}),
        ("no room", lambda each: {"bounds": {"a": (each(0, 9, 0), 9)}}),
        ("outside its bounds", lambda each: {"p0": {"a": each(1, 10, 1)}, "bounds": (0, 9)}),
        ("outside its bounds", lambda each: {"p0": [5, 1], "bounds": {"a": (0, each(9, 4, 9))}}),
        ("outside its", lambda each: {"starts": [[1, 1], [each(1, 10, 1), 1]], "bounds": (0, 9)}),
        ("not finite at its start", lambda each: {"p0": [1, each(1, np.nan, 1)]}),
    ],
)
def test_one_bad_problem(container, words, options):
    table = GRID.to_pandas().T
    with pytest.warns(nr.DataWarning, match=words):
        if container == "table":
            fit = table.nr.fit_curve(decay, **options(lambda *v: pd.Series(v)))
        elif container == "groups":
            long = table.reset_index().melt("x", var_name="cell")
            fit = long.nr.groupby("cell").fit_curve(decay, "x", **options(lambda *v: pd.Series(v)))
        else:
            grid = GRID.chunk(cell=2) if container == "lazy" else GRID
            fit = grid.nr.fit_curve(decay, "x", **options(per_cell))
        params = np.asarray(fit.params)
    assert np.isnan(params[1]).all()
    assert_allclose(params[::2], GOOD.params[::2], rtol=1e-7)


@pytest.mark.parametrize(
    ("x", "degree"),
    [(np.arange(1100.0), 1000), (np.arange(50.0), 1000), (np.linspace(999, 1001, 200), 110)],
    ids=["terms overflow", "few points", "parameters overflow"],
)
def test_a_high_degree_is_blamed(x, degree):
    y = pd.Series(np.sin(x), x)
    with pytest.warns(nr.DataWarning, match="degree") as caught:
        assert not y.nr.fit_poly(degree=degree).converged
    assert "infinite values" not in str(caught[0].message)


def test_a_high_degree_is_blamed_on_a_grid_and_infinite_data_are_not_excused():
    grid = xr.DataArray(RNG.random((2, 300)), {"x": 1e3 * np.arange(300)}, ("cell", "x"))
    grid[0, 0] = np.inf
    with pytest.warns(nr.DataWarning, match="infinite values in 1 of 2 problems; the degree"):
        grid.nr.fit_poly("x", degree=200, basis="legendre")


FITS = {
    "line": lambda v, **k: v.fit_line(**k),
    "line with a prior": lambda v, **k: v.fit_line(prior={"slope": (0, 1)}, **k),
    "both errors": lambda v, **k: v.fit_line(sigma_x=0.1, **k),
    "robust": lambda v, **k: v.fit_line(loss="huber", **k),
    "rescaled": lambda v, **k: v.fit_line(scale_errors=True, **k),
    "poly": lambda v, **k: v.fit_poly(degree=2, **k),
    "basis": lambda v, **k: v.fit_linear(basis={"sin": np.sin}, **k),
    "curve": lambda v, **k: v.fit_curve(decay, **k),
    "transformed": lambda v, **k: v.fit_line(transform=np.log, **k),
}
VIEWS = {
    "series": lambda g: g[0].to_series().nr,
    "table": lambda g: g.to_pandas().T.nr,
    "groups": lambda g: g[0].to_series().nr.groupby(np.arange(g.x.size) % 2),
    "windows": lambda g: g[0].to_series().nr.rolling(20, min_periods=15),
    "time last": lambda g: g.nr,
    "time first": lambda g: xr.concat([g] * 50, "cell").T.copy().nr,
    "lazy": lambda g: g.chunk(x=11).nr,
}


@pytest.mark.filterwarnings("ignore:.*factor of 3")
@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("kind", FITS)
def test_an_infinite_sigma_leaves_its_point_out(kind, view):
    def fit(left_out):
        sigma = xr.DataArray(np.where(np.arange(30) % 7 == 3, left_out, 0.3), {"x": T})
        if view in ("series", "table", "groups", "windows"):
            return FITS[kind](VIEWS[view](GRID), sigma=sigma.to_series())
        return FITS[kind](VIEWS[view](GRID), sigma=sigma, dim="x")

    infinite, missing = fit(np.inf), fit(np.nan)
    assert np.any(infinite.converged) and np.max(np.asarray(infinite.n)) <= 26
    for member in ("n", "params", "stderr", "chi2", "r2", "abs_dev"):
        assert_allclose(getattr(infinite, member), getattr(missing, member), rtol=1e-9)


def test_an_infinite_sigma_in_a_long_series_and_in_a_dask_table():
    dd = pytest.importorskip("dask.dataframe")
    import nrstats_accessors.dask  # noqa: F401

    df = pd.DataFrame(RNG.random((300_000, 3)) + 1, columns=["x", "y", "s"])
    df.loc[::1000, "s"] = np.inf
    wanted = df[df.s < np.inf].nr.fit_line("x", "y", sigma="s").summary()
    assert_allclose(
        df.nr.fit_line("x", "y", sigma="s").summary().astype(float), wanted.astype(float)
    )
    lazy = dd.from_pandas(df, 3).nr.fit_line("x", "y", sigma="s").compute()
    assert_allclose(lazy.summary().astype(float), wanted.astype(float))
