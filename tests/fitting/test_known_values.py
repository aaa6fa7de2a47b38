"""Small fits whose answers are known, and inputs that trip other libraries."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose

import nrstats_accessors as nr
from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.evaluate import evaluate
from nrstats_accessors.fitting.models.linear import Line
from nrstats_accessors.fitting.noise.gaussian import Gaussian
from nrstats_accessors.fitting.outputs import GOODNESS, Outputs
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.routes.general import Fitting
from nrstats_accessors.fitting.routes.line import LineFitting

PEARSON = pd.DataFrame(
    {
        "x": [0, 0.9, 1.8, 2.6, 3.3, 4.4, 5.2, 6.1, 6.5, 7.4],
        "y": [5.9, 5.4, 4.4, 4.6, 3.5, 3.7, 2.8, 2.8, 2.4, 1.5],
        "sx": np.array([1000, 1000, 500, 800, 200, 80, 60, 20, 1.8, 1]) ** -0.5,
        "sy": np.array([1, 1.8, 4, 8, 20, 20, 70, 70, 100, 500]) ** -0.5,
    }
)
LINES = {
    "line": lambda y, **options: y.nr.fit_line(**options),
    "poly": lambda y, **options: y.nr.fit_poly(degree=1, **options),
    "linear": lambda y, **options: y.nr.fit_linear(**options),
    "curve": lambda y, **options: y.nr.fit_curve(lambda x, a, b: a + b * x, **options),
}
every_line = pytest.mark.parametrize("line", LINES.values(), ids=LINES)


def rounds_to(got, wanted, decimals=6):
    assert_allclose(got, wanted, rtol=0, atol=0.51 * 10.0**-decimals)


def test_quadratic():
    y = pd.Series([2.4, 6.7, 27.8, 43.2, 80.7, 104.5], [2, 3, 5, 6, 8, 9])
    fit = y.nr.fit_poly(degree=2)
    rounds_to(fit.params, [-0.557333, -1.786167, 1.495833])
    rounds_to(fit.stderr, [1.551713, 0.647863, 0.057984])
    rounds_to([fit.residual_std, *fit.conf_int().loc["c2"]], [0.695805, 1.311303, 1.680363])
    assert np.isnan(fit.q)
    fit = y.nr.fit_poly(degree=2, sigma=0.5)
    rounds_to([fit.stderr["c2"], fit.chi2, fit.q], [0.041667, 5.809733, 0.121243])


def test_pearsons_points_with_yorks_weights():
    fit = PEARSON.nr.fit_line("x", "y", sigma="sy", sigma_x="sx")
    rounds_to([*fit.params, fit.chi2], [5.479910, -0.480533, 11.866353])
    rounds_to(fit.stderr, [0.2922, 0.0574], 4)
    limits = fit.conf_int(0.6826894921370859, method="profile")
    rounds_to(limits.loc["slope"], [-0.540236, -0.425166])


def test_swapping_x_and_y_gives_the_same_line():
    a, b = PEARSON.nr.fit_line("x", "y", sigma="sy", sigma_x="sx").params
    swapped = PEARSON.nr.fit_line("y", "x", sigma="sx", sigma_x="sy")
    assert_allclose(swapped.params, [-a / b, 1 / b], rtol=1e-12)


def test_the_band_of_a_line_with_both_errors_ignores_a_distant_origin():
    near, far = (
        PEARSON.nr.fit_line(PEARSON.x + shift, "y", sigma="sy", sigma_x="sx") for shift in (0, 1e4)
    )
    assert_allclose(far.band(), near.band(), rtol=1e-8)


def test_stack_loss():
    data = sm.datasets.stackloss.load_pandas()
    fit = data.endog.nr.fit_linear(data.exog, loss="absolute")
    rounds_to(fit.params, [-39.689855, 0.831884, 0.573913, -0.060870])
    assert list(fit.params.index) == ["intercept", *data.exog.columns]


@every_line
def test_no_degrees_of_freedom(line):
    two = pd.Series([1.0, 4.0], [1, 2])
    with pytest.warns(nr.DataWarning, match="too few points"):
        fit = line(two)
    assert_allclose(fit.params, [-2, 3])
    assert fit.stderr.isna().all()
    with pytest.warns(nr.DataWarning, match="too few points"):
        fit = line(two, sigma=1)
    assert_allclose(fit.stderr, np.sqrt([5, 2]))
    assert np.isnan(fit.q)
    with pytest.warns(nr.DataWarning, match="too few points"):
        fit = line(two[:1])
    assert fit.params.isna().all() and not fit.converged


@every_line
@pytest.mark.parametrize(
    "days",
    [
        pd.date_range("2020-02-27", periods=4).as_unit("s"),
        pd.date_range("2020-02-27", periods=4, tz="Asia/Tokyo").as_unit("ns"),
        pd.period_range("2020-02-27", periods=4, freq="D"),
        pd.timedelta_range("3D", periods=4),
        xr.date_range("2020-02-28", periods=4, calendar="360_day", use_cftime=True),
    ],
    ids=["s", "zone", "period", "timedelta", "cftime"],
)
def test_time_units(line, days):
    y = pd.Series([0, 2, 4, 6], days)
    fit = line(y, sigma=1)
    rounds_to(fit.params, [0, 2], 9)
    rounds_to(fit.predict(days[2:]), [4, 6], 9)
    assert fit.unit == "day"
    rounds_to(line(y, sigma=1, unit="hour", origin=days[1]).params, [2, 2 / 24], 9)


def test_errors_in_dates():
    y = pd.Series(PEARSON.y.values, pd.date_range("2020", periods=10))
    by_number, by_duration = (
        y.nr.fit_line(sigma=0.1, sigma_x=s) for s in (0.5, pd.Timedelta("12h"))
    )
    assert_allclose(by_duration.summary(), by_number.summary())


def test_constant_data_have_no_significant_terms():
    fit = pd.Series(np.full(9, 0.1)).nr.fit_poly(degree=2)
    assert fit.params.tolist() == [0.1, 0, 0] and fit.pvalues[1:].isna().all()


def test_a_parameter_at_zero():
    y = pd.Series([-3.9, -2.2, 0.2, 1.8, 4.1], range(-2, 3))
    for p0 in (None, [0, 0], [2, 1e-17]):
        fit = y.nr.fit_curve(lambda x, a, b: a * x + b, p0=p0)
        rounds_to([*fit.params, *fit.stderr], [2, 0, 0.068313, 0.096609])


def test_entangled_parameters():
    y = pd.Series([0.1, 2.1, 3.9, 6.2, 7.9])
    with pytest.warns(nr.DataWarning, match="do not determine 'a', 'b', whose"):
        fit = y.nr.fit_curve(lambda x, a, b, c: (a + b) * x + c, p0=[1, 5, 0])
    line = y.nr.fit_line()
    assert_allclose(fit.stderr, [np.inf, np.inf, line.stderr["intercept"]])
    assert (fit.rank, fit.dof) == (2, 3)
    assert_allclose(fit.band(), line.band(), rtol=1e-7)
    assert "do not determine 'a', 'b'" in repr(fit)


@every_line
def test_known_errors(line):
    y = pd.Series([0.1, 2.1, 3.9, 6.2, 7.9])
    assert_allclose([line(y, sigma=s).stderr.iloc[1] for s in (1, 10)], np.sqrt([0.1, 10]))


@pytest.mark.filterwarnings("ignore:.*too few points")
@every_line
def test_weights_per_series(line):
    y = xr.DataArray([[0, 1, 5], [0, 1, 5]], dims=["series", "x"])
    sigma = y.copy(data=[[1, 1, np.nan], [1, np.nan, 1]])
    assert_allclose(line(y, sigma=sigma, dim="x").params[:, 1], [1, 2.5])


@pytest.mark.filterwarnings("error")
@every_line
def test_zero_robust_scale(line):
    rounds_to(line(pd.Series([1, 3, 5, 7, 9, 11, 13, 100]), loss="biweight").params, [1, 2], 9)


@every_line
@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_extreme_scale(line, unit):
    y = pd.Series([0.1, 2.1, 3.9, 6.2, 7.9])
    start = {"p0": [unit, unit]} if line is LINES["curve"] else {}
    plain, scaled = line(y), line(y * unit, **start)
    assert_allclose(scaled.stderr / unit, plain.stderr, rtol=1e-8)
    assert_allclose(scaled.band() / unit, plain.band(), rtol=1e-7)
    assert_allclose([*scaled.pvalues, scaled.r2], [*plain.pvalues, plain.r2], rtol=1e-7)


def test_extreme_offset():
    t = np.arange(60.0)
    y = pd.Series(np.sin(t / 20) + 0.01 * np.cos(t**2))
    near, far = (y.nr.fit_poly(t + shift, degree=4) for shift in (0, 1.7e9))
    assert_allclose(far.band(), near.band(), rtol=1e-10)
    assert_allclose(far.params["c4"], near.params["c4"], rtol=1e-10)

    def peak(x, height, center, width, floor):
        return floor + height * np.exp(-(((x - center) / width) ** 2))

    y = peak(t, 1, 30, 5, 0) + y / 50
    near = y.nr.fit_curve(peak, t, p0=[1, 29, 4, 0])
    far = (y + 1e6).nr.fit_curve(peak, t + 1.7e9, p0=[1, 29 + 1.7e9, 4, 1e6])
    assert_allclose(far.params - [0, 1.7e9, 0, 1e6], near.params, atol=1e-5)
    assert_allclose(far.stderr, near.stderr, rtol=1e-4)


def test_uniform_noise_and_the_ellipse():
    for x, share in ((np.arange(1, 21), 0.385), (np.array([1, 10, 20]), 0.316)):
        fit = pd.Series(3 * x + 15, x).nr.fit_line(sigma=np.sqrt(12))
        refits = fit.monte_carlo(10_000, seed=1, noise="uniform")
        ellipse = fit.region(["intercept", "slope"], level=1 - np.exp(-0.5))
        assert ellipse.delta_chi2 == pytest.approx(1)
        assert ellipse.contains(refits).mean() == pytest.approx(share, abs=0.015)


@pytest.mark.parametrize("scale", ["unknown", "absolute", "rescaled"])
def test_the_closed_form_line_equals_the_general_fit(scale):
    rng = np.random.default_rng(0)
    x, y = rng.normal(5, 1, (2, 12, 30))
    y[rng.random(y.shape) < 0.1] = np.nan
    for problem in range(4):
        y[problem, problem:] = np.nan
    y[4, 0], x[5] = np.inf, 0.1
    columns = {"x": x, "y": y} | (
        {"sigma": rng.uniform(1, 3, y.shape)} if scale != "unknown" else {}
    )
    recipe = Recipe(Line(), Gaussian(scale))
    fast, general = (
        evaluate(kind(recipe), Batch.of_arrays(columns)) for kind in (LineFitting, Fitting)
    )
    assert fast.troubles == general.troubles
    for name in ("params", "stderr", "pvalues", "cov", "scale", "trouble", *GOODNESS):
        with np.errstate(all="ignore"):
            found, wanted = (Outputs(recipe, _flat(a.fields))[name] for a in (fast, general))
        assert_allclose(found, wanted, 1e-9, 1e-12, err_msg=name)


def _flat(fields):
    return {name: values[:, 0] for name, values in fields.items()}
