"""The result of a fit."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from ..fitting.propagation import DEFAULT_DRAWS
from ..fitting.statistic import GOODNESS
from ..stats.seeds import Seed
from ..stats.statistic import Field
from . import fit_curves, fit_propagation, plots
from .fit_pickle import restored, saved
from .fit_report import report_of
from .fit_state import FitState, column_name
from .fit_uncertainty import Uncertainty


def _field(name: str, doc: str) -> Any:
    return property(lambda self: self._state.member(name), doc=doc)


class Fit(Uncertainty):
    """The fit of one problem or of many: immutable, picklable, and printed as a report.

    The ``fit_*`` methods make one. For one problem on pandas its members are numbers, Series
    and DataFrames; for many they gain a row for each problem; on xarray they are DataArrays.
    A problem that could not be fitted is NaN, with `converged` false.

    Examples
    --------
    >>> fit = pd.Series([1.1, 2.9, 5.2, 6.8, 9.1]).nr.fit_line(sigma=0.2)
    >>> fit
    Straight-line fit
               value  stderr
    intercept   1.04    0.15
    slope      1.990   0.063
    n = 5, dof = 3, chi2 = 2.675, reduced_chi2 = 0.8917, q = 0.4445
    >>> fit.params.round(2).to_dict()
    {'intercept': 1.04, 'slope': 1.99}
    """

    __module__ = "nrstats_accessors"
    __slots__ = ()

    def __init__(self, state: FitState) -> None:
        if not isinstance(state, FitState):
            raise TypeError("A Fit comes from fit_line, fit_poly, fit_linear or fit_curve.")
        object.__setattr__(self, "_state", state)

    params = _field("params", "The best values.")
    stderr = _field("stderr", "Their standard errors: zero if fixed, infinite if undetermined.")
    pvalues = _field("pvalues", "The two-sided p-value of each parameter against zero.")
    cov = _field("cov", "The covariance of the parameters, random and systematic together.")
    n = _field("n", "The number of points used.")
    dof = _field("dof", "The number of points and priors, less the rank.")
    chi2 = _field("chi2", "Σ(residual/sigma)², before any rescaling; without sigma, Σresidual².")
    reduced_chi2 = _field("reduced_chi2", "chi2/dof.")
    q = _field("q", "The chance of a larger χ² if model and errors are right; NaN if unknown.")
    r2 = _field("r2", "The share of y's weighted variance that the model explains.")
    residual_std = _field("residual_std", "The weighted scatter about the curve, in y's units.")
    abs_dev = _field("abs_dev", "The mean absolute residual.")
    rank = _field("rank", "The number of free parameters that the data determine.")
    converged = _field("converged", "Whether a minimum was found.")

    @property
    def corr(self) -> Any:
        """The correlations of the parameters."""
        fields = self._state.fields
        stderr = np.where(fields["stderr"] > 0, fields["stderr"], np.nan)
        with np.errstate(all="ignore"):
            corr = np.clip(fields["cov"] / stderr[..., None] / stderr[..., None, :], -1, 1)
        field = Field("correlation of the parameters", axes=("param", "param2"))
        return self._state.labelled("corr", corr, field)

    @property
    def cov_random(self) -> Any:
        """The part of `cov` that comes from the scatter of the readings."""
        return self._state.member("cov_random" if "drifts" in self._state.fields else "cov")

    @property
    def cov_systematic(self) -> Any:
        """The part of `cov` that comes from the calibration; zero if there is none."""
        state = self._state
        if "drifts" in state.fields:
            return state.member("cov_systematic")
        solved = state.fields["converged"][..., None, None]
        zeros = np.where(solved, np.zeros((len(state.names),) * 2), np.nan)
        field = Field("covariance from the calibration", axes=("param", "param2"))
        return state.labelled("cov_systematic", zeros, field)

    @property
    def origin(self) -> Any:
        """The date or duration at which x is zero; None if x holds plain numbers."""
        return self._state.clock and self._state.clock.origin

    @property
    def unit(self) -> str | None:
        """The unit in which time was measured; None if x holds plain numbers."""
        return None if self._state.clock is None else self._state.clock.unit

    @property
    def fitted(self) -> Any:
        """The model at each row, labelled like y. In a rolling view, from the row's own window."""
        return fit_curves.at_rows(self._state, "value")

    @property
    def residuals(self) -> Any:
        """y less the model, after any calibration and transform."""
        return fit_curves.at_rows(self._state, "residuals")

    @property
    def pulls(self) -> Any:
        """Each residual over its standard deviation, whether that was given or estimated."""
        return fit_curves.at_rows(self._state, "pulls")

    def summary(self) -> Any:
        """The fit as one tidy row for each problem.

        Returns
        -------
        Result, DataFrame or Dataset
            Each parameter with its ``<name>_stderr`` and ``<name>_pvalue``; then ``n``, ``dof``,
            ``chi2``, ``reduced_chi2``, ``q``, ``r2``, ``residual_std``, ``abs_dev``, ``rank``
            and ``converged``. A parameter that has one of those names becomes ``param_<name>``.

        Examples
        --------
        >>> df = pd.DataFrame({"a": [0, 1, 2, 3.3], "b": [5, 3, 1, -1.3]})
        >>> df.nr.fit_line().summary()[["slope", "slope_stderr", "n"]].round(3)
           slope  slope_stderr  n
        a   1.09         0.052  4
        b  -2.09         0.052  4
        """
        state = self._state
        values, fields = {}, {}
        for j, name in enumerate(state.names):
            column, units = column_name(name), state.param_units(j)
            for source, suffix, field in (
                ("params", "", Field(name, units)),
                ("stderr", "_stderr", Field(f"standard error of {name}", units)),
                ("pvalues", "_pvalue", Field(f"p-value of {name} against zero")),
            ):
                values[column + suffix] = state.fields[source][..., j].copy()
                fields[column + suffix] = field
        values |= {name: state.fields[name].copy() for name in GOODNESS}
        return state.table(state.recipe.form.title, values, fields | GOODNESS)

    def predict(self, x: Any) -> Any:
        """The model at new x.

        Parameters
        ----------
        x : number, date, array or labelled object
            For several predictors, a table that holds them, or a list with each in turn.
            On xarray, it may also vary from one problem to the next.

        Returns
        -------
        number, Series, DataFrame or DataArray
            A table's columns stay columns; groups, windows and resamples get a row each.

        Examples
        --------
        >>> y = pd.Series([0, 2, 4, 6], pd.date_range("2030-01-01", periods=4))
        >>> round(y.nr.fit_line().predict("2030-01-11"), 6)
        20.0
        """
        return fit_curves.predict(self._state, x)

    def propagate(
        self,
        func: Callable[..., Any] | Mapping[str, Callable[..., Any]],
        *,
        method: str = "linear",
        n_resamples: int = DEFAULT_DRAWS,
        seed: Seed = None,
    ) -> Any:
        """A function of the parameters, with the error that their full covariance gives it.

        Parameters
        ----------
        func : function, or mapping of names to functions
            Its arguments are the names of parameters.
        method, n_resamples, seed
            As for ``.nr.propagate``.

        Returns
        -------
        Result, DataFrame or Dataset
            ``value`` and ``stderr``; for a mapping, each name with its ``<name>_stderr``, and
            ``cov_<first>_<second>`` for each pair.

        Examples
        --------
        >>> fit = pd.Series([1.1, 2.9, 5.2, 6.8, 9.1]).nr.fit_line(sigma=0.2)
        >>> fit.propagate(lambda intercept, slope: -intercept / slope).round(3).to_dict()
        {'value': -0.523, 'stderr': 0.092}
        """
        return fit_propagation.propagate(self._state, func, method, n_resamples, seed)

    def plot(
        self,
        *,
        ax: Any = None,
        level: float = 0.95,
        residuals: bool = True,
        label: str | None = None,
    ) -> Any:
        """Draw the points, the curve with its confidence band, and the residuals below.

        Parameters
        ----------
        ax : matplotlib Axes, or a pair of them, optional
            Where to draw. A single one gives the foot of its space to the residuals.
        level : float
            Of the band.
        residuals : bool
        label : str, optional
            The curve's entry in the legend.

        Returns
        -------
        matplotlib Axes
            Those that hold the curve.

        Examples
        --------
        >>> df = pd.DataFrame({"load": [0, 1, 2, 3], "stretch": [0.1, 1.9, 4.2, 5.9]})
        >>> df.nr.fit_line("load", "stretch", sigma=0.2).plot().get_ylabel()
        'stretch'
        """
        return plots.plot_fit(self._state, ax, level, bool(residuals), label)

    def plot_region(
        self,
        params: Sequence[str],
        level: float | Sequence[float] = (0.683, 0.95),
        *,
        ax: Any = None,
    ) -> Any:
        """Draw the joint confidence `region` of two parameters, at one level or several.

        Returns
        -------
        matplotlib Axes

        Examples
        --------
        >>> fit = pd.Series([1.1, 2.9, 5.2, 6.8, 9.1]).nr.fit_line(sigma=0.2)
        >>> fit.plot_region(["intercept", "slope"]).get_xlabel()
        'intercept'
        """
        return plots.plot_region(self._state, params, level, ax)

    def sel(self, label: Any = None, /, **labels: Any) -> "Fit":
        """The `Fit` of one problem among many.

        Parameters
        ----------
        label : optional
            On pandas, a row label of `params`.
        **labels
            A label for each index level or dimension. On xarray, ``method="nearest"`` works too.

        Examples
        --------
        >>> df = pd.DataFrame({"site": list("aaabbb"), "depth": [0, 1, 2, 9, 12, 15]})
        >>> df.nr.groupby("site").fit_line(y="depth").sel("b").params.round(6).tolist()
        [0.0, 3.0]
        """
        return Fit(self._state.one(self._state.locate(label, labels, by_position=False)))

    def isel(self, position: Any = None, /, **positions: int) -> "Fit":
        """As `sel`, by position: in `params` on pandas, or along each dimension on xarray.

        Examples
        --------
        >>> grid = xr.DataArray([[0, 1, 2], [9, 12, 15]], dims=["cell", "t"])
        >>> grid.nr.fit_line("t").isel(cell=1).params.values.round(6).tolist()
        [9.0, 3.0]
        """
        return Fit(self._state.one(self._state.locate(position, positions, by_position=True)))

    def __repr__(self) -> str:
        return str(report_of(self._state))

    def _repr_html_(self) -> str:
        return report_of(self._state).html()

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A Fit cannot be changed. Fit again to get another.")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def __getstate__(self) -> dict[str, Any]:
        return saved(self._state)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        object.__setattr__(self, "_state", restored(stored))
