"""Which arguments of a user's function are fitted, and which keep their defaults."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import nrstats_accessors as nr

X = np.linspace(0, 10, 21)
Y = pd.Series(2 * X + 3 + np.random.default_rng(0).normal(0, 0.05, X.size), X)
A, B = np.polyfit(X, Y, 1)
BLANK = np.zeros(X.size)


def with_options(x, a, shape="line", blank=BLANK, flip=False, bend=np.positive, b=0):
    assert (shape, flip) == ("line", False) and blank is BLANK
    return a * bend(x) + b


def power(x, a, n, b=0):
    return a * x**n + b


def keyword_only(x, a, *, b=0, n=1):
    return a * x**n + b


def assert_line(fit, names=("a", "b")):
    assert tuple(fit.params.index) == names
    assert_allclose(fit.params, [A, B], 1e-6)


@pytest.mark.parametrize("p0", [None, {"a": 1}, {"a": 1, "b": 1}, [1, 1]])
def test_defaults_that_are_no_numbers_are_kept(p0):
    fit = Y.nr.fit_curve(with_options, p0=p0)
    assert_line(fit)
    assert fit._state.recipe.model.function.original is not None
    assert list(fit.components()) == ["with_options"]


def test_a_default_of_none_is_fitted_unless_a_list_stops_short():
    assert list(Y.nr.fit_curve(with_options, p0=[1]).params.index) == ["a"]
    assert_line(Y.nr.fit_curve(lambda x, a, b=None, c=None: a * x + b, p0=[1, 1]))
    for p0 in (None, {"a": 1}):
        assert_line(Y.nr.fit_curve(lambda x, a, b=None: a * x + b, p0=p0))
    with pytest.raises(ValueError, match="a value for each of 'a', 'b'"):
        Y.nr.fit_curve(lambda x, a, shape="line", b=0: a * x + b, p0=[1, 1, 1])


@pytest.mark.parametrize("model", [keyword_only, partial(power, n=1)])
def test_a_keyword_is_fitted_if_the_call_names_it(model):
    assert_line(Y.nr.fit_curve(model, p0={"b": 1}))
    assert_line(Y.nr.fit_curve(model, bounds={"b": (0, 9)}))
    assert_line(Y.nr.fit_curve(model, fixed={"b": B}))
    assert_line(Y.nr.fit_curve(model, prior={"b": (B, 1)}))
    both = pd.DataFrame({"u": Y, "v": Y}).nr.fit_curve(model, shared="b")
    assert_allclose(both.params, [[A, B]] * 2, 1e-6)


def test_a_keyword_without_a_default_is_always_fitted():
    assert_line(Y.nr.fit_curve(partial(lambda x, a, n, b: a * x**n + b, n=1), p0=[1, 1]))


def test_only_what_partial_hid_gets_a_warning():
    with pytest.warns(nr.DataWarning, match="partial hid 'b', which"):
        Y.nr.fit_curve(partial(power, n=1))
    quiet = keyword_only, partial(keyword_only, n=1), partial(power, n=1, b=3)
    for model in quiet:
        assert list(Y.nr.fit_curve(model).params.index) == ["a"]
    Y.nr.fit_curve(partial(power, n=1), p0=[1])  # Such a list leaves b out in any case.


def test_keywords_after_star_args():
    def model(x, *p, b=0, shape="line"):
        return p[0] * x + b

    assert_line(Y.nr.fit_curve(model, p0={"b": 1, "a": 1}))
    assert_line(Y.nr.fit_curve(model, p0=[1, 1], bounds={"b": (0, 9)}), ("p0", "b"))
    with pytest.raises(TypeError, match="'shape', move it after"):
        Y.nr.fit_curve(lambda x, shape="line", *p: p[0] * x, p0=[1])


@pytest.mark.parametrize(
    "jac",
    [
        lambda x, a, shape="line", b=0: [x, len(shape) / 4],
        lambda x, slope, shape="line", height=0: [x, len(shape) / 4],
        lambda x, *, b, a: [x, 1],
        lambda x, a, b: [x, 1],
        lambda x, *p: [x, 1],
    ],
)
def test_jac_is_treated_alike(jac):
    assert_line(Y.nr.fit_curve(with_options, jac=jac))


def test_functions_in_a_sum():
    curved, square = Y + X**2, nr.models.polynomial(2)
    fixed = {"c0": 0, "c1": 0, "c2": 1}
    for term, p0 in (with_options, None), (keyword_only, {"b": 1}), (partial(power, n=1), {"b": 1}):
        fit = curved.nr.fit_curve(square + term, p0=p0, fixed=fixed)
        assert_allclose(fit.params, [0, 0, 1, A, B], 1e-6)
        assert_allclose(pickle.loads(pickle.dumps(fit)).components().sum(axis=1), fit.fitted)
    with pytest.warns(nr.DataWarning, match="partial hid 'b'"):
        curved.nr.fit_curve(square + partial(power, n=1), fixed=fixed)


def test_the_fit_pickles_by_public_names():
    stored = pickle.dumps(Y.nr.fit_curve(with_options))
    assert b"nrstats_accessors.fitting" not in stored
    assert_allclose(pickle.loads(stored).predict(20), 20 * A + B, 1e-6)


def plane(at, c, u, v):
    return c + u * at[0] + v * at[1]


def images():
    grid = xr.Dataset(coords={"time": [1, 2], "y": np.arange(4.0), "x": np.arange(5.0)})
    image = grid.time + 3 * grid.y + 2 * grid.x
    return image.assign_coords(east=grid.x + 0 * grid.y, north=grid.y + 0 * grid.x)


@pytest.mark.parametrize("predictors", [["x", "y"], ["east", "north"]])
def test_an_image_is_fitted_over_all_that_its_predictors_span(predictors):
    stack = images()
    expected = [[1, 2, 3], [2, 2, 3]]
    assert_allclose(stack.nr.fit_curve(plane, predictors).params, expected)
    assert_allclose(stack[0].nr.fit_linear(predictors).params, expected[0])
    assert_allclose(stack.to_dataset(name="z").nr.fit_linear(predictors, "z").params, expected)


def test_variables_on_one_grid_still_need_a_dimension():
    table = images().to_dataset(name="z").reset_coords()
    with pytest.raises(ValueError, match="Say which dimension"):
        table.nr.fit_linear(["east", "north"], "z")


def test_predictors_that_share_one_dimension_run_along_it():
    stack = images().assign_coords(square=lambda image: image.east**2)
    assert stack.nr.fit_linear(["x", "square"]).params.dims == ("time", "y", "param")
