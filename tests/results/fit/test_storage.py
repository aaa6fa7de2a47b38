"""A pickled fit stands alone, and never predicts with another function of the same name."""

import pickle
import sys
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import nrstats_accessors as nr

X = np.arange(1.0, 9)
Y = pd.Series(2 * X + np.sin(X), X)


@pytest.fixture
def define(monkeypatch):
    """Define a function as a script would, where there is no cloudpickle."""
    script = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", script)
    monkeypatch.setitem(sys.modules, "cloudpickle", None)

    def define(source):
        exec(source, vars(script))
        return script.model

    return define


USES = {
    "curve": ("x, a", "a * x", lambda f: Y.nr.fit_curve(f)),
    "groups": ("x, a", "a * x", lambda f: Y.nr.groupby(X > 4).fit_curve(f)),
    "basis": ("x", "x * x", lambda f: Y.to_xarray().nr.fit_linear(basis={"f": f})),
    "transform": ("x", "x * x", lambda f: Y.nr.fit_line(transform=f)),
}


@pytest.mark.parametrize("use", USES)
def test_a_namesake_is_not_the_model(define, use):
    arguments, body, make = USES[use]
    fit = make(define(f"def model({arguments}): return {body}"))
    stored, wanted = pickle.dumps(fit), fit.residuals
    assert_allclose(pickle.loads(stored).residuals, wanted)
    for namesake in (f"def model({arguments}): return {body} + 1 / x", "def model(): pass"):
        define(namesake)
        opened = pickle.loads(stored)
        assert opened.params.equals(fit.params)
        for member in (lambda f: f.predict(3), lambda f: f.residuals, lambda f: f.bootstrap(3)):
            with pytest.raises(RuntimeError, match="does not reproduce the fit"):
                member(opened)


def test_saving_a_function_that_cannot_be_restored_warns(define):
    for fit in (Y.nr.fit_linear(basis={"f": lambda x: x}), Y.nr.fit_line(transform=lambda y: y)):
        with pytest.warns(nr.DataWarning, match="without the function '<lambda>'"):
            opened = pickle.loads(pickle.dumps(fit))
        with pytest.raises(RuntimeError, match="no importable name"):
            opened.residuals  # noqa: B018


@pytest.mark.parametrize("rows", [20, 100_000])
@pytest.mark.parametrize(
    "call",
    [
        lambda ds: ds.v.nr.fit_line("t"),
        lambda ds: ds.nr.fit_poly("t", degree=1),
        lambda ds: ds.v.nr.fit_line("t", sigma=ds.s, fixed={"intercept": ds.height}),
    ],
)
def test_a_fit_outlives_the_file_of_its_data(tmp_path: Path, call, rows):
    t, path = np.arange(float(rows)), tmp_path / "data.nc"
    coords = {"t": t, "height": ("cell", [1.0, 2, 3]), "s": ("t", 1 + 0 * t)}
    dataset = xr.Dataset({"v": (("t", "cell"), np.sin(np.outer(t, [1, 2, 3])))}, coords)
    dataset.to_netcdf(path, engine="scipy")
    with xr.open_dataset(path, engine="scipy") as opened:
        stored = pickle.dumps(call(opened))
    path.unlink()
    fit, wanted = pickle.loads(stored), call(dataset)
    for member in (lambda f: f.summary(), lambda f: f.residuals, lambda f: f.band([3.0])):
        xr.testing.assert_identical(member(fit), member(wanted))
