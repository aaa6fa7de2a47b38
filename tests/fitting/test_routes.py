"""Every route gives the general one's answer, for any keywords and whatever its neighbours are."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrstats_accessors as nr
from nrstats_accessors.accessors.fit.keywords import FitKeywords
from nrstats_accessors.fitting.exclusions import EXCLUSIONS, SIGMA_FUNCTION
from nrstats_accessors.fitting.models.linear import Line
from nrstats_accessors.fitting.noise.gaussian import Gaussian
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.routes import choice
from nrstats_accessors.fitting.routes.general import Fitting
from nrstats_accessors.fitting.routes.shared_parameters import SharedFitting
from tests.fitting.routes import called

pytestmark = pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")

ROWS, LANES = 24, 8
X = np.linspace(1, 3, ROWS)
RNG = np.random.default_rng(0)
COUNTS = pd.DataFrame(RNG.binomial(200, (0.1 + 0.1 * X)[:, None], (ROWS, LANES)), X, dtype=float)
COUNTS.iloc[[3, 10], [1, 2]] = np.nan


def growth(x, a, b):
    return a * np.exp(b * x)


# Each method's own arguments, and two of its parameters with plausible values.
METHODS = {
    "fit_line": ({}, {"intercept": 3.0, "slope": 0.4}),
    "fit_poly": ({"degree": 2}, {"c1": 0.4, "c2": 0.0}),
    "fit_linear": ({"basis": {"x": np.positive, "log": np.log}}, {"x": 0.3, "log": 0.1}),
    "fit_curve": ({"model": growth, "p0": [30, 0.3]}, {"a": 30.0, "b": 0.3}),
}
TIES = {
    "fit_line": {"slope": lambda intercept: intercept / 2},
    "fit_poly": {"c2": lambda c1: c1 / 100},
    "fit_linear": {"log": "x"},
    "fit_curve": {"b": lambda a: a / 100},
}
MEMBERS = ("params", "stderr", "pvalues", "chi2", "q", "r2", "abs_dev", "n", "dof", "converged")


def keywords_for(method):
    """Each keyword, with those that it cannot do without."""
    (first, value), (second, mean) = METHODS[method][1].items()
    alone = {
        "sigma": 5 + X,
        "scale_errors": True,
        "weights": X,
        "autocorrelation": "auto",
        "cov_type": "hc3",
        "cluster": np.arange(ROWS) % 6,
        "cov": 30 * 0.5 ** abs(np.subtract.outer(range(ROWS), range(ROWS))),
        "noise": "poisson",
        "sigma_x": 0.05,
        "loss": "huber",
        "fixed": {first: value},
        "prior": {second: (mean, 20)},
        "shared": second,
        "calibration": nr.Calibration(lambda raw, gain: gain * raw, [1.1], [[1e-4]]),
        "transform": np.sqrt,
        "origin": 0.5,
    }
    keywords = {name: {name: value} for name, value in alone.items()}
    keywords["maxlags"] = {"maxlags": 2, "cov_type": "hac"}
    keywords["tied"] = {"tied": TIES[method]}
    keywords[SIGMA_FUNCTION] = {"sigma": lambda f: 2 + 0.1 * abs(f)}
    keywords["trials"] = {"trials": 200, "noise": "binomial"}
    keywords["tuning"] = {"tuning": 4, "loss": "biweight"}
    if method == "fit_curve":
        edges = np.linspace(0.9, 3.1, ROWS + 1)
        keywords["bins"] = {"bins": edges}
        keywords["jac"] = {"jac": lambda x, a, b: [growth(x, 1, b), x * growth(x, a, b)]}
    else:
        keywords["link"] = {"link": "log", "noise": "poisson"}
    return keywords


def is_excluded(names):
    return any({*e.keywords.split()} & names and {*e.others.split()} & names for e in EXCLUSIONS)


def assert_same(found, wanted, rtol=1e-5):
    for name in MEMBERS:
        atol = rtol * np.nan_to_num(np.asarray(wanted.stderr)) if name == "params" else 1e-9
        close = np.isclose(getattr(found, name), getattr(wanted, name), 10 * rtol, atol, True)
        assert close.all(), name


def test_every_keyword_is_crossed():
    assert FitKeywords.__annotations__.keys() - keywords_for("fit_line") == {"unit", "dim"}


@pytest.mark.parametrize("method", METHODS)
def test_each_pair_of_keywords_gives_the_general_answer_or_is_refused(method, monkeypatch):
    def fit(options, table=COUNTS):
        return getattr(table.nr, method)(**METHODS[method][0], **options)

    for first, second in itertools.combinations(keywords_for(method).values(), 2):
        options = second | first if "trials" in first else first | second
        if "tied" in options and options.keys() & {"prior", "shared"}:
            with pytest.raises((ValueError, TypeError), match="both"):
                fit(options)
            continue
        if is_excluded({*options, *[SIGMA_FUNCTION] * callable(options.get("sigma"))}):
            with pytest.raises(TypeError, match="not both"):
                fit(options)
            continue
        found = fit(options)
        assert found.converged.all(), options.keys()
        if type(choice.route_for(found._state.recipe)) not in (Fitting, SharedFitting):
            with monkeypatch.context() as patch:
                patch.setattr(choice, "ROUTES", [Fitting])
                assert_same(found, fit(options))
        if "shared" not in options:
            assert_same(found.isel(1), fit(options, COUNTS[1]))


# What a long series exceeds, so that it is worked through in pieces.
LIMITS = {
    "solvers.residuals._POINTS_PER_PIECE": 10,
    "solvers.residuals._VALUES_PER_CALL": 10,
    "solvers.designs._ROWS_PER_CALL": 10,
    "solvers.common_basis._MOST_VALUES_COPIED": 10,
    "solvers.factorisations._POINTS_PER_BLOCK": 8,
    "routes.linear_kernels._MOST_PRODUCTS": 10,
}


@pytest.mark.parametrize("method", METHODS)
def test_each_keyword_gives_the_same_answer_in_pieces(method, monkeypatch):
    for options in keywords_for(method).values():
        arguments = METHODS[method][0] | options
        whole = getattr(COUNTS.nr, method)(**arguments)
        with monkeypatch.context() as patch:
            for name, limit in LIMITS.items():
                patch.setattr(f"nrstats_accessors.fitting.{name}", limit)
            assert_same(getattr(COUNTS.nr, method)(**arguments), whole)


def test_a_new_kind_of_noise_takes_the_general_route():
    @dataclass(frozen=True)
    class Novel(Gaussian):
        pass

    assert type(choice.route_for(Recipe(Line(), Gaussian()))) is not Fitting
    assert type(choice.route_for(Recipe(Line(), Novel()))) is Fitting


def test_the_manual_prints_the_exclusions():
    def code(names):
        return ", ".join(f"`{name}`" for name in names.split())

    page = (Path(__file__).parents[2] / "docs" / "fitting.md").read_text("utf-8")
    rows = (f"| {code(e.keywords)} | {code(e.others)} | {e.reason} |" for e in EXCLUSIONS)
    assert "\n".join(rows) in page


def in_a_loop(x, a, b):
    return growth(x, float(a), b)


ROUTES = {
    "closed form": ("fit_line", {}),
    "common basis": ("fit_poly", {"degree": 3}),
    "common basis, fixed": ("fit_poly", {"degree": 3, "fixed": {"c1": 2.0}}),
    "common basis, top fixed": ("fit_poly", {"degree": 2, "fixed": {"c2": 2.0}}),
    "common basis, no constant": ("fit_line", {"fixed": {"intercept": 20}}),
    "sandwich": ("fit_poly", {"degree": 2, "cov_type": "hc3"}),
    "robust kernels": ("fit_poly", {"degree": 2, "loss": "huber", "fixed": {"c0": 20}}),
    "scoring kernel": ("fit_line", {"noise": "poisson", "link": "log"}),
    "deviance": ("fit_line", {"noise": "poisson", "link": "log", "prior": {"slope": (0, 1)}}),
    "singular values": ("fit_linear", {"basis": {"x": np.positive, "minus": np.negative}}),
    "angle": ("fit_line", {"sigma": 5, "sigma_x": 0.1}),
    "tape": ("fit_curve", {"model": growth}),
    "blocks": ("fit_curve", {"model": called(growth), "p0": [30, 0.3]}),
    "problems": ("fit_curve", {"model": in_a_loop, "p0": [30, 0.3]}),
    "robust curve": ("fit_curve", {"model": growth, "p0": [30, 0.3], "loss": "huber"}),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("route", ROUTES)
def test_each_column_is_fitted_as_if_alone(route, seed):
    rng, (method, options) = np.random.default_rng(seed), ROUTES[route]
    values = rng.poisson(
        growth(X[:, None], 10 ** rng.uniform(1, 3, 10), rng.uniform(-0.5, 0.5, 10))
    )
    table = pd.DataFrame(values, X).mask(rng.random(values.shape) < rng.choice([0, 0.1, 0.5], 10))
    table[8], table.iloc[2:, 9] = np.nan, np.nan
    together = getattr(table.nr, method)(**options)
    for column in table:
        assert_same(together.sel(column), getattr(table[column].nr, method)(**options))


@pytest.mark.parametrize("route", ROUTES)
def test_refits_are_those_of_the_general_route(route, monkeypatch):
    method, options = ROUTES[route]
    fit = getattr(COUNTS[1].nr, method)(**options)
    found = fit.bootstrap(5, seed=0)
    monkeypatch.setattr(choice, "ROUTES", [Fitting])
    assert_allclose(found, fit.bootstrap(5, seed=0), 1e-5)


def test_a_fixed_value_for_each_lane_of_a_common_basis():
    slopes = pd.Series([*range(LANES - 1), np.nan], dtype=float)
    fit = COUNTS.nr.fit_poly(degree=2, fixed={"c1": slopes})
    for column in COUNTS:
        assert_same(
            fit.sel(column), COUNTS[column].nr.fit_poly(degree=2, fixed={"c1": slopes[column]})
        )
