"""A model that is not pointwise sees every x of its problem, in order."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import integrate, interpolate

import nrstats_accessors as nr

T = np.linspace(2, 8, 60)
TEMPLATE = np.sin(3 * T)
NOISE = np.random.default_rng(0).normal(0, 0.1, T.size)
GAPS = np.isin(np.arange(T.size), [0, 1, 17, 30, 59])

# Each model, and the term that it multiplies by a.
MODELS = {
    "template": (lambda t, a, b: a * TEMPLATE + b, TEMPLATE),
    "cumsum": (lambda t, a, b: a * np.cumsum(np.sin(t)) / 10 + b, np.cumsum(np.sin(T)) / 10),
    "first": (lambda t, a, b: a * (t - t[0]) + b, T - 2),
}


def data(name, gaps):
    model, term = MODELS[name]
    y = pd.Series(3 * term + 1 + NOISE, T).mask(GAPS & gaps)
    return model, y, y.nr.fit_curve(lambda u, a, b: a * u + b, term)


def test_an_ode_starts_from_the_first_x():
    def model(t, k):
        return integrate.odeint(lambda y, t: -k * y, 2.0, t, rtol=1e-11, atol=1e-12)[:, 0]

    y = pd.Series(2 * np.exp(-0.4 * np.arange(12))).mask(np.arange(12) == 0)
    fit = y.nr.fit_curve(model, p0=[0.3])
    assert fit.params["k"] == pytest.approx(0.4)
    assert fit.n == 11 and fit.fitted[0] == pytest.approx(2)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_every_member_agrees_with_the_pointwise_twin(name, gaps):
    model, y, twin = data(name, gaps)
    fit = y.nr.fit_curve(model)
    for member in (
        lambda f: f.summary().astype(float),
        lambda f: f.band(),
        lambda f: f.residuals,
        lambda f: f.conf_int(method="profile"),
        lambda f: f.bootstrap(20, seed=1),
        lambda f: f.monte_carlo(20, seed=1),
    ):
        assert_allclose(member(fit), member(twin), rtol=1e-5, atol=1e-7)
    interval = fit.conf_int(method="bootstrap", n_resamples=300, seed=1)
    assert (abs(interval - fit.conf_int()).max(axis=1) < 0.7 * fit.stderr).all()


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_the_bootstrap_view(name, gaps):
    model, y, _ = data(name, gaps)
    view = pd.DataFrame({"y": y, "twice": 2 * y}).nr.bootstrap(15, seed=2)
    fit, twin = view.fit_curve(model), view.fit_curve(lambda u, a, b: a * u + b, MODELS[name][1])
    assert_allclose(fit.params, twin.params, rtol=1e-6)
    assert_allclose(fit.isel(3).residuals, twin.isel(3).residuals, atol=1e-6)


def since_first(t, a, b):
    return a * (t - t[0]) + b


def test_groups_that_are_interleaved_and_have_a_missing_x():
    df = pd.DataFrame({"key": np.arange(60) % 2, "t": T, "y": (2 * T + NOISE)})
    df.loc[[0, 31], "y"], df.loc[1, "t"] = np.nan, np.nan
    df["u"] = df.t - df.groupby("key").t.transform("first")
    for view in (df.nr.groupby("key"), df.nr.groupby("key").bootstrap(5, seed=0)):
        assert_allclose(
            view.fit_curve(since_first, "t", "y").params,
            view.fit_line("u", "y").params.iloc[:, ::-1],
        )
    groups = df.nr.groupby("key")
    assert_allclose(
        groups.fit_curve(since_first, "t", "y").fitted, groups.fit_line("u", "y").fitted
    )


def test_each_window_is_a_whole_x():
    view = pd.Series(2 * T + NOISE, T).mask(GAPS).nr.rolling(12, min_periods=6)
    fit, line = view.fit_curve(since_first), view.fit_line()
    first = T[np.maximum(np.arange(60) - 11, 0)]
    assert_allclose(fit.params["b"], line.params["intercept"] + first * line.params["slope"])
    assert_allclose(fit.fitted, line.fitted)


@pytest.mark.parametrize("lazy", [False, True])
def test_cells_with_gaps_of_their_own(lazy):
    y = 3 * (T - 2) + 1 + NOISE
    grid = xr.DataArray(
        [np.where(GAPS, np.nan, y), y, np.where(T < 4, np.nan, y)], {"t": T}, ("cell", "t")
    )
    if lazy:
        pytest.importorskip("dask")
        grid = grid.chunk(cell=2, t=25)
    fit, line = grid.nr.fit_curve(since_first, "t"), grid.nr.fit_line("t", origin=2)
    assert_allclose(fit.params, line.params[:, ::-1])
    assert_allclose(fit.fitted, line.fitted)


def test_a_basis_function_sees_the_whole_x_too():
    _, y, twin = data("first", True)
    assert_allclose(y.nr.fit_linear(basis={"a": lambda t: t - t[0]}).params, twin.params[::-1])


def test_gaps_that_keep_x_within_a_models_domain():
    table = interpolate.interp1d(T[2:-1], TEMPLATE[2:-1])
    _, y, twin = data("template", True)
    assert_allclose(y.nr.fit_curve(lambda t, a, b: a * table(t) + b).params, twin.params)


@pytest.mark.parametrize("member", ["predict", "band"])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(
    "container", [lambda y: y, lambda y: y.to_frame(), lambda y: y.to_xarray()]
)
def test_new_x_that_restart_the_model_get_a_warning(member, direction, container):
    def from_first(t, a, k):
        return a * np.exp(-k * np.abs(t - t[0]))

    t = pd.Index(direction * np.arange(12.0), name="t")
    y = pd.Series(from_first(t.values, 2, 0.4), t, name="y")
    at = getattr(container(y).nr.fit_curve(from_first, p0=[1, 1]), member)
    with pytest.warns(nr.DataWarning, match="begin the new x with the data's first"):
        at(direction * np.array([5.0, 10]))
    at(direction * np.array([0, 5.5, 20]))  # Any warning here would be an error.
