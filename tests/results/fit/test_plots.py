import io
import sys
from xml.etree import ElementTree

import matplotlib.dates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import nrstats_accessors as nr

X = np.array([3.0, 1, 2, 5, 4, 6])
Y = np.array([6.1, 2.2, 3.9, 9.8, 8.3, 11.7])
VOLTS = xr.DataArray(Y, {"t": ("t", X, {"units": "s"})}, name="u", attrs={"units": "V"})
AWKWARD = pd.DataFrame({"<b>x</b>": X, "cost_$ in $": Y, "$z_$": X**2})


@pytest.fixture(autouse=True)
def _no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def dots(ax):
    return ax.containers[0].lines[0]


def half_bars(ax, which=0):
    return np.ptp(ax.containers[0].lines[2][which].get_segments(), axis=1).max(axis=1) / 2


def test_points_curve_band_and_pulls():
    ax = VOLTS.nr.fit_line(sigma=0.2).plot(level=0.9)
    line, cov = np.polyfit(X, Y, 1, w=np.full(6, 5), cov="unscaled")
    np.testing.assert_array_equal(dots(ax).get_xydata().T, [X, Y])
    assert dots(ax).get_linestyle() == "None"
    np.testing.assert_allclose(half_bars(ax), 0.2)

    x, y = ax.lines[0].get_data()
    assert (x[0], x[-1]) == (1, 6)
    assert 0 < np.diff(x).min() <= np.diff(x).max() < 0.02
    np.testing.assert_allclose(y, np.polyval(line, x))
    x, y = ax.collections[0].get_paths()[0].vertices.T
    stderr = np.sqrt(cov[0, 0] * x**2 + 2 * cov[0, 1] * x + cov[1, 1])
    np.testing.assert_allclose(abs(y - np.polyval(line, x)), stats.norm.ppf(0.95) * stderr)

    panel = ax.figure.axes[1]
    np.testing.assert_allclose(dots(panel).get_ydata(), (Y - np.polyval(line, X)) / 0.2)
    assert (panel.get_xlabel(), ax.get_ylabel()) == ("t [s]", "u [V]")
    assert plt.gca() is ax


def test_bars_are_the_errors_that_were_stated():
    assert not VOLTS.nr.fit_line().plot().containers[0].has_yerr
    ax = VOLTS.nr.fit_line(sigma=0.2, sigma_x=0.1).plot()
    np.testing.assert_allclose([half_bars(ax, 0), half_bars(ax, 1)], [[0.1] * 6, [0.2] * 6])
    ax = VOLTS.nr.fit_line(sigma=0.2, transform=np.log).plot()
    np.testing.assert_allclose([dots(ax).get_ydata(), half_bars(ax)], [np.log(Y), 0.2 / Y])
    assert ax.get_ylabel() == "log(u)"


@pytest.mark.parametrize("add", [Figure.add_subplot, lambda f: f.add_axes((0.2, 0.3, 0.5, 0.6))])
def test_fits_share_the_space_of_the_axes_given(add):
    ax = add(Figure())
    space = ax.get_position().extents
    assert VOLTS.nr.fit_line().plot(ax=ax, label="line") is ax
    VOLTS.nr.fit_poly(degree=2).plot(ax=ax, label="parabola")
    _, panel = ax.figure.axes
    np.testing.assert_allclose([*panel.get_position().min, *ax.get_position().max], space)
    assert len(panel.containers) == 2
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["line", "parabola"]


def test_a_pair_of_axes_or_no_panel():
    pair = Figure().subplots(2)
    VOLTS.nr.fit_line().plot(ax=pair)
    assert pair[1].get_ylabel() == "residual [V]"
    assert len(VOLTS.nr.fit_line().plot(residuals=False).figure.axes) == 1


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_dates_stay_dates(zone):
    dates = pd.date_range("2020-03-01", periods=6, freq="40D", tz=zone)
    ax = pd.Series(Y, dates).nr.fit_line(unit="year").plot()
    wanted = matplotlib.dates.date2num(dates.to_pydatetime())
    np.testing.assert_allclose(dots(ax).get_xdata(), wanted, rtol=1e-14)
    ax.figure.canvas.draw()
    assert "Jul" in [label.get_text() for label in ax.figure.axes[1].get_xticklabels()]


def test_other_times_are_counted_from_the_origin():
    times = xr.date_range("2000-01-01", periods=6, calendar="360_day", use_cftime=True)
    ax = xr.DataArray(Y, {"time": times}).nr.fit_line().plot()
    assert ax.get_xlabel() == "time [days since 2000-01-01 00:00:00]"


def test_several_predictors_are_drawn_against_the_model():
    fit = AWKWARD.nr.fit_linear(["<b>x</b>", "$z_$"], "cost_$ in $")
    wanted = np.polyval(np.polyfit(X, Y, 2), X)
    np.testing.assert_allclose(dots(fit.plot()).get_xydata().T, [wanted, Y])


def test_one_problem_of_many_even_if_lazy():
    fit = (VOLTS * xr.DataArray([1, 2], dims="cell")).chunk(cell=1).nr.fit_line(dim="t")
    with pytest.raises(TypeError, match=r"holds 2.*fit\.sel"):
        fit.plot_profile("slope")
    np.testing.assert_array_equal(dots(fit.isel(cell=1).plot()).get_ydata(), 2 * Y)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_curve_for_each_of_a_few_problems():
    runs = VOLTS * xr.DataArray(1.0 + np.arange(13), {"run": list("abcdefghijklm")})
    ax = runs[:, :12].chunk(run=5).nr.fit_line("t").plot()
    assert legend(ax) == list("abcdefghijkl")
    for k, drawn in enumerate(ax.containers):
        np.testing.assert_array_equal(drawn[0].get_ydata(), (k + 1) * Y)
    assert len({(c[0].get_color(), c[0].get_marker()) for c in ax.containers}) == 12
    with pytest.raises(TypeError, match=r"holds 13.*fit\.sel"):
        runs.nr.fit_line("t").plot()


def test_the_terms_of_a_sum_add_up_to_the_curve():
    model, x = nr.models.lorentzians(2) + nr.models.polynomial(0), np.linspace(0, 9, 60)
    ax = pd.Series(model(x, 4, 3, 1, 2, 6, 0.5, 1), x).nr.fit_curve(model).plot()
    assert legend(ax)[1:] == ["lorentzian1", "lorentzian2", "polynomial"]
    curve, *terms = (line.get_ydata() for line in ax.lines[:4])
    np.testing.assert_allclose(sum(terms), curve)


@pytest.mark.parametrize(("edges", "height"), [([0, 2, 4, 6], 6), ([0, 1, 4, 6], 3)])
def test_a_histogram_lies_on_its_curve(edges, height):
    ax = pd.Series(3 * np.diff(edges)).nr.fit_curve(lambda x, c: c + 0 * x, bins=edges).plot()
    np.testing.assert_allclose([*dots(ax).get_ydata(), *ax.lines[0].get_ydata()], height)
    np.testing.assert_allclose(dots(ax).get_xdata(), np.convolve(edges, [0.5, 0.5], "valid"))


def test_a_logistic_regression_is_drawn_as_shares():
    fit = pd.Series([1, 4, 18]).nr.fit_line(noise="binomial", link="logit", trials=[10, 10, 20])
    np.testing.assert_allclose(dots(fit.plot()).get_ydata(), [0.1, 0.4, 0.9])


def test_a_profile_and_its_levels():
    fit = VOLTS.nr.fit_line(sigma=0.2)
    ax = fit.plot_profile("slope")
    np.testing.assert_allclose(ax.lines[0].get_xydata(), fit.profile("slope").to_dataframe())
    heights = [line.get_ydata()[0] for line in ax.lines[2:]]
    np.testing.assert_allclose(heights, stats.chi2.ppf([0.683, 0.95], 1))
    assert ax.get_xlabel() == "slope [V/s]"


@pytest.mark.parametrize("y", [[], [1.0, 2.0, 3.0]])
def test_a_failed_fit_shows_its_data(y):
    with pytest.warns(nr.DataWarning):
        fit = pd.Series(y, np.ones(len(y)), float).nr.fit_line()
    ax = fit.plot()
    assert (list(dots(ax).get_ydata()), ax.lines[0].get_label()) == (y, "no fit")
    with pytest.raises(ValueError, match="need finite errors"):
        fit.plot_region(["intercept", "slope"])


def test_the_outlines_lie_where_chi2_has_risen_by_the_quantile():
    fit = VOLTS.nr.fit_line(sigma=0.2)
    ax = fit.plot_region(["slope", "intercept"])
    for line, level in zip(ax.lines[1:], [0.683, 0.95], strict=True):
        slope, intercept = line.get_xydata().T[..., None]
        rise = (((Y - intercept - slope * X) / 0.2) ** 2).sum(axis=1) - fit.chi2.item()
        np.testing.assert_allclose(rise, stats.chi2.ppf(level, 2))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("slope [V/s]", "intercept [V]")
    assert fit.plot_region(["slope", "intercept"], 0.5, ax=ax) is ax
    with pytest.raises(ValueError, match="two parameters"):
        fit.plot_region(["slope"])


def texts_of(markup):
    return {element.text for element in ElementTree.fromstring(markup).iter()}


def drawn_texts(ax):
    with plt.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg := io.StringIO(), format="svg")
    return texts_of(svg.getvalue())


def test_names_stay_plain_text():
    x, y, z = AWKWARD.columns
    assert {x, y, z} <= drawn_texts(AWKWARD.nr.fit_line(x, y).plot(label=z))
    fit = AWKWARD.nr.fit_linear([x, z], y)
    assert {x, z} <= drawn_texts(fit.plot_region([x, z]))
    for shown in (fit, fit.summary()):
        assert {x, z} <= texts_of(shown._repr_html_())
        assert "mathjax_ignore" in ElementTree.fromstring(shown._repr_html_()).get("class")


@pytest.mark.parametrize("data", [VOLTS, VOLTS.expand_dims(cell=2), VOLTS.chunk()])
def test_the_html_says_what_the_text_says(data):
    fit = data.nr.fit_line(sigma=0.01, dim="t")
    words = " ".join(ElementTree.fromstring(fit._repr_html_()).itertext()).split()
    assert words == repr(fit).split()


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"pip install matplotlib.*\[plot\]"):
        VOLTS.nr.fit_line().plot()


def test_a_dose_of_zero_keeps_the_logarithmic_grid():
    dose = np.append(0, np.geomspace(1e-9, 1e-3, 13))
    fit = pd.Series(nr.models.hill(dose, 0, 1, 1e-7, 1), dose).nr.fit_curve(nr.models.hill)
    assert np.diff(fit.plot().lines[0].get_ydata()).max() < 0.02


T = np.linspace(0, 10, 41)
RESPONSE = np.exp(-((T - 1) ** 2))
OF_THE_WHOLE_X = {
    "convolution": lambda t, a: a * np.convolve(RESPONSE, np.exp(-t))[: len(t)],
    "template": lambda t, a: a * RESPONSE,
    "running sum": lambda t, a: a * np.cumsum(np.exp(-t)),
    "from the first x": lambda t, a: a * (t - t[0]) ** 2,
}


@pytest.mark.parametrize("model", OF_THE_WHOLE_X.values(), ids=OF_THE_WHOLE_X)
def test_a_model_of_the_whole_x_is_drawn_at_its_own_rows(model):
    y = pd.Series(model(T, 2) + 1 + 0.01 * np.sin(9 * T), T).mask(T == 0)
    fit = y.nr.fit_curve(nr.models.polynomial(0) + model)
    ax = fit.plot()
    np.testing.assert_allclose(ax.lines[0].get_data(), [T, fit.fitted])
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines[1:3]], fit.components().T)
    np.testing.assert_allclose(
        ax.collections[0].get_paths()[0].vertices[:, 1].max(), fit.band()["high"].max()
    )


def test_a_density_of_the_whole_x_is_drawn_at_its_bins():
    counts = pd.Series([40, 27, 15, 11, 5])
    fit = counts.nr.fit_curve(lambda t, n: n * np.exp(-t / 4) / len(t), bins=np.arange(0, 11, 2))
    np.testing.assert_allclose(fit.plot().lines[0].get_data(), [np.arange(1, 10, 2), fit.fitted])


def test_a_pointwise_model_that_cannot_be_recorded_keeps_its_grid():
    fit = pd.Series(Y, X).nr.fit_curve(lambda x, a: a * np.interp(x, [0, 9], [0, 9]))
    assert fit.plot().lines[0].get_xdata().size >= 500


def test_groups_of_different_sizes_and_odd_names():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(1020, 2)), columns=["x", "y"])
    table["k"] = np.repeat(["_blank", "large"], [20, 1000])
    ax = table.nr.groupby("k").fit_line("x", "y").plot()
    few, many = (container.lines[0] for container in ax.containers)
    assert few.get_markersize() == many.get_markersize()
    assert few.get_zorder() > many.get_zorder()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_blank", "large"]


@pytest.mark.parametrize("origin", [None, 2.0])
def test_a_curve_is_drawn_evenly_on_logarithmic_axes(origin):
    x = np.geomspace(0.01, 100, 9)
    fit = pd.Series(3 + 2 * x + 0.1 * np.cos(x), x).nr.fit_line(origin=origin)
    ax = fit.plot(logx=True, logy=True)
    assert {ax.get_xscale(), ax.get_yscale(), ax.figure.axes[1].get_xscale()} == {"log"}
    drawn_x, drawn_y = ax.lines[0].get_data()
    np.testing.assert_allclose(drawn_x, np.geomspace(0.01, 100, drawn_x.size))
    np.testing.assert_allclose(drawn_y, fit.predict(drawn_x))


def test_what_a_logarithmic_axis_cannot_show():
    with pytest.warns(nr.DataWarning, match="cannot show the 1 points"):
        ax = pd.Series(Y, X - 1).nr.fit_line().plot(logx=True)
    assert ax.get_xlim()[0] > 0.5
    ax = pd.Series(Y - 2, X).nr.fit_line(sigma=0.1).plot(logy=True, level=0.99999)
    assert ax.collections[0].get_paths()[0].vertices[:, 1].min() < 0
    assert ax.get_ylim()[0] > 0.02
    with pytest.raises(ValueError, match="holds dates"):
        pd.Series(Y, pd.date_range("2030", periods=6)).nr.fit_line().plot(logx=True)


def test_a_formula_in_one_variable_is_drawn_against_it():
    ax = pd.DataFrame({"x": X, "y": Y}).nr.fit_linear("y ~ np.log(x)").plot()
    np.testing.assert_array_equal(dots(ax).get_xydata().T, [X, Y])
    x, y = ax.lines[0].get_data()
    np.testing.assert_allclose(y, np.polyval(np.polyfit(np.log(X), Y, 1), np.log(x)))
    assert ax.figure.axes[1].get_xlabel() == "x"


def test_a_contour_beside_its_ellipse():
    fit = VOLTS.nr.fit_curve(lambda t, a, power: a * t**power, sigma=0.4)
    ax = fit.plot_region(["a", "power"], level=0.9)
    fit.plot_region(["a", "power"], level=0.9, ax=ax, method="profile")
    outline = fit.contour(["a", "power"], 0.9)
    np.testing.assert_allclose(ax.lines[-1].get_data(), [outline["a"], outline["power"]])
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["best fit", "90%", "90%, profile"]
