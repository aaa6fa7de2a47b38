"""The result of a fit."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from nrstats_accessors.docstrings import PROPAGATION, documented
from nrstats_accessors.engine.statistic import Field
from nrstats_accessors.equivalents import with_argument_hints
from nrstats_accessors.errors import check_flag
from nrstats_accessors.fitting.covariance.autocorrelated import EFFECTIVE_SIZE
from nrstats_accessors.fitting.outputs import GOODNESS
from nrstats_accessors.layouts.inputs.time import Origin
from nrstats_accessors.layouts.outputs.latex import as_latex
from nrstats_accessors.layouts.outputs.result import Result
from nrstats_accessors.layouts.typing import Labelled, LongTable, PerProblem, Table
from nrstats_accessors.results.fit import (
    curves,
    likelihood,
    parameter_plots,
    plots,
    terms,
)
from nrstats_accessors.results.fit.curves import NewX
from nrstats_accessors.results.fit.report import report_of
from nrstats_accessors.results.fit.state import column_name
from nrstats_accessors.results.fit.uncertainty import Uncertainty

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@with_argument_hints
@documented(PROPAGATION)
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

    @property
    def dof(self) -> PerProblem[int]:
        """The number of points and priors, less the rank."""
        return self._state.member("dof")

    @property
    def chi2(self) -> PerProblem[float]:
        """Σ(residual/sigma)², before any rescaling; without sigma, Σresidual²."""
        return self._state.member("chi2")

    @property
    def reduced_chi2(self) -> PerProblem[float]:
        """chi2/dof."""
        return self._state.member("reduced_chi2")

    @property
    def q(self) -> PerProblem[float]:
        """The chance of a larger χ² if model and errors are right; NaN if unknown."""
        return self._state.member("q")

    @property
    def r2(self) -> PerProblem[float]:
        """The share of y's weighted variance that the model explains."""
        return self._state.member("r2")

    @property
    def residual_std(self) -> PerProblem[float]:
        """The weighted scatter about the curve, in y's units."""
        return self._state.member("residual_std")

    @property
    def abs_dev(self) -> PerProblem[float]:
        """The mean absolute residual."""
        return self._state.member("abs_dev")

    @property
    def rank(self) -> PerProblem[int]:
        """The number of free parameters that the data determine."""
        return self._state.member("rank")

    @property
    def deviance(self) -> PerProblem[float]:
        """Twice the log-likelihood lost against a curve through every point; χ², if Gaussian."""
        return likelihood.deviance(self._state)

    @property
    def loglik(self) -> PerProblem[float]:
        """The log-likelihood; with `shared` parameters, that of all the problems together."""
        return likelihood.criterion(self._state, "loglik")

    @property
    def aic(self) -> PerProblem[float]:
        """Akaike's information criterion, 2·rank - 2·loglik. Lower is better."""
        return likelihood.criterion(self._state, "aic")

    @property
    def bic(self) -> PerProblem[float]:
        """The Bayesian information criterion, rank·ln(n) - 2·loglik."""
        return likelihood.criterion(self._state, "bic")

    @property
    def overall(self) -> Result:
        """``n``, ``dof``, ``chi2``, ``reduced_chi2`` and ``q`` of all the problems together."""
        return likelihood.overall(self._state)

    @property
    def n_eff(self) -> PerProblem[float]:
        """With `autocorrelation` or in `ewm`, how many independent points the data are worth."""
        return self._state.member(self._of_series("n_eff"))

    @property
    def lag1(self) -> PerProblem[float]:
        """With `autocorrelation`, the correlation of neighbouring residuals."""
        return self._state.member(self._of_series("lag1"))

    def _of_series(self, name: str) -> str:
        if name not in self._state.fields:
            raise AttributeError(f"Only a fit with autocorrelation= has {name}.")
        return name

    @property
    def cov_random(self) -> pd.DataFrame | xr.DataArray:
        """The part of `cov` that comes from the scatter of the readings."""
        return self._state.member("cov_random")

    @property
    def cov_systematic(self) -> pd.DataFrame | xr.DataArray:
        """The part of `cov` that comes from the calibration; zero if there is none."""
        return self._state.member("cov_systematic")

    @property
    def origin(self) -> Origin | None:
        """The date, duration or number at which x is zero; None for plain numbers as given."""
        state = self._state
        return state.x[0].origin if state.time_scale is None else state.time_scale.origin

    @property
    def unit(self) -> str | None:
        """The unit in which time was measured; None if x holds plain numbers."""
        return None if self._state.time_scale is None else self._state.time_scale.unit

    @property
    def fitted(self) -> Labelled:
        """The model at each row, labelled like y. In a rolling view, from the row's own window."""
        return curves.at_rows(self._state, "value")

    @property
    def residuals(self) -> Labelled:
        """y less the model, after any calibration and transform."""
        return curves.at_rows(self._state, "residuals")

    @property
    def pulls(self) -> Labelled:
        """Each residual over its standard deviation, whether that was given or estimated."""
        return curves.at_rows(self._state, "pulls")

    def summary(self) -> Table:
        """The fit as one tidy row for each problem.

        Returns
        -------
        Result, DataFrame or Dataset
            Each parameter with its ``<name>_stderr`` and ``<name>_pvalue``; then ``n``, ``dof``,
            ``chi2``, ``reduced_chi2``, ``q``, ``r2``, ``residual_std``, ``abs_dev``, ``rank``
            and ``converged``; with `autocorrelation`, ``n_eff`` and ``lag1``. A parameter that
            has one of those names becomes ``param_<name>``.

        Examples
        --------
        >>> df = pd.DataFrame({"a": [0, 1, 2, 3.3], "b": [5, 3, 1, -1.3]})
        >>> df.nr.fit_line().summary()[["slope", "slope_stderr", "n"]].round(3)
           slope  slope_stderr  n
        a   1.09         0.052  4
        b  -2.09         0.052  4
        """
        state = self._state
        goodness = GOODNESS | {
            name: f for name, f in EFFECTIVE_SIZE.items() if name in state.fields
        }
        found = state.outputs(["params", "stderr", "pvalues", *goodness])
        values, fields = {}, {}
        for j, name in enumerate(state.names):
            column, units = column_name(name, state.recipe), state.param_units(j)
            for source, suffix, field in (
                ("params", "", Field(name, units)),
                ("stderr", "_stderr", Field(f"standard error of {name}", units)),
                ("pvalues", "_pvalue", Field(f"p-value of {name} against zero")),
            ):
                values[column + suffix] = found[source][..., j].copy()
                fields[column + suffix] = field
        values |= {name: found[name].copy() for name in goodness}
        return state.table(state.recipe.model.title, values, fields | goodness)

    def anova(self, kind: int = 2) -> LongTable:
        """The analysis of variance of a linear fit: a test of each term but the intercept.

        A categorical predictor is one term, whatever the number of its levels. An empty cell takes
        degrees of freedom from the terms concerned, with a warning. A fixed term has no test.

        Parameters
        ----------
        kind : {1, 2, 3}
            What each term is tested after. Kind 1: those before it. Kind 2: all that do not contain
            it. Kind 3: all the others, as if every factor had sum-to-zero coding.

        Returns
        -------
        DataFrame or Dataset
            By ``term``: ``statistic``, ``pvalue``, ``dof1``, ``dof2`` and ``partial_eta2``. The
            statistic is F if the errors were estimated. If they are known it is χ², and ``dof2`` is
            NaN. Counts give likelihood ratios; sandwich and robust errors give Wald tests.
            ``partial_eta2`` is the term's sum of squares over that and the residuals' together. For
            likelihood ratios it is that share of the deviance. It is NaN for other fits of counts,
            and with `loss` or `shared`.

        Examples
        --------
        >>> df = pd.DataFrame({"arm": list("aaabbbccc"), "age": [3, 5, 4, 6, 2, 4, 5, 3, 7]})
        >>> df["gain"] = [1, 2, 3, 5, 3, 4, 7, 5, 9]
        >>> df.nr.fit_linear("gain ~ arm + age").anova().round(3)
              statistic  pvalue  dof1  dof2  partial_eta2
        term
        arm      24.261   0.003     2   5.0         0.907
        age      17.979   0.008     1   5.0         0.782
        """
        return terms.anova(self._state, kind)

    def predict(self, x: NewX) -> float | Labelled:
        """The model at new x.

        Parameters
        ----------
        x : number, date, array or labelled object
            For several predictors, a table that holds them, or a list with each in turn. For a
            formula, those are its own variables, before any function of them.
            On xarray, it may also vary from one problem to the next.

        Returns
        -------
        number, Series, DataFrame or DataArray
            A table's columns stay columns; groups, windows and bootstrap samples get a row each.

        Examples
        --------
        >>> y = pd.Series([0, 2, 4, 6], pd.date_range("2030-01-01", periods=4))
        >>> round(y.nr.fit_line().predict("2030-01-11"), 6)
        20.0
        """
        return curves.predict(self._state, x)

    def components(self, x: NewX = None) -> Table:
        """Each term of a sum of models, or of a linear fit. They add up to the fitted curve.

        Parameters
        ----------
        x : optional
            As for `predict`. By default, the data's own rows.

        Returns
        -------
        DataFrame or Dataset
            A column for each term. Each peak or decay of a model such as ``gaussians(2)`` is one.

        Examples
        --------
        >>> model = nr.models.gaussians(2) + nr.models.polynomial(0)
        >>> x = np.linspace(0, 10, 101)
        >>> fit = pd.Series(model(x, 5, 4, 1, 3, 6, 1, 2), x).nr.fit_curve(model)
        >>> fit.components([4, 5]).round(2)
           gaussian1  gaussian2  polynomial
        4       5.00       0.05         2.0
        5       1.84       1.10         2.0
        """
        return curves.components(self._state, x)

    def to_latex(self) -> str:
        r"""The report's table as a LaTeX ``tabular``, which needs no packages.

        For more than 12 problems that is their spread; ``summary().to_latex()`` has every row.

        Examples
        --------
        >>> print(pd.Series([1.1, 2.9, 5.2, 6.8, 9.1]).nr.fit_line(sigma=0.2).to_latex())
        \begin{tabular}{lrr}
        \hline
         & value & stderr \\
        \hline
        intercept & $1.04$ & $0.15$ \\
        slope & $1.990$ & $0.063$ \\
        \hline
        \end{tabular}
        """
        report = report_of(self._state.in_memory())
        return as_latex(report.header, report.rows)

    def plot(
        self,
        *,
        ax: "Axes | Sequence[Axes] | None" = None,
        level: float = 0.95,
        residuals: bool = True,
        label: str | None = None,
        logx: bool = False,
        logy: bool = False,
    ) -> "Axes":
        """Draw the points, the curve with its confidence band, and the residuals below.

        The terms of a sum are dashed. Up to twelve problems each get a colour of their own.

        Parameters
        ----------
        ax : matplotlib Axes, or a pair of them, optional
            Where to draw. A single one gives the foot of its space to the residuals.
        residuals : bool
        label : str, optional
            The curve's entry in the legend.
        logx, logy : bool
            Make that axis logarithmic. A warning counts any points that it cannot show.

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
        logs = plots.LogAxes(check_flag("logx", logx), check_flag("logy", logy))
        return plots.plot_fit(self._state, ax, level, bool(residuals), label, logs)

    def plot_profile(self, param: str, *, ax: "Axes | None" = None) -> "Axes":
        """Draw a parameter's `profile`, with the parabola that its standard error implies.

        Parameters
        ----------
        param : str
        ax : matplotlib Axes, optional

        Returns
        -------
        matplotlib Axes

        Examples
        --------
        >>> fit = pd.Series([1.1, 2.9, 5.2, 6.8, 9.1]).nr.fit_line(sigma=0.2)
        >>> fit.plot_profile("slope").get_xlabel()
        'slope'
        """
        return parameter_plots.plot_profile(self._state, param, ax)

    def plot_region(
        self,
        params: Sequence[str],
        level: float | Sequence[float] = (0.683, 0.95),
        *,
        ax: "Axes | None" = None,
        method: str = "covariance",
    ) -> "Axes":
        """Draw the joint confidence `region` of two parameters, at one level or several.

        Parameters
        ----------
        params : pair of names
        level : float or list of floats
        ax : matplotlib Axes, optional
        method : {"covariance", "profile"}
            The ellipse of `region`, or the true `contour`.

        Returns
        -------
        matplotlib Axes

        Examples
        --------
        >>> fit = pd.Series([1.1, 2.9, 5.2, 6.8, 9.1]).nr.fit_line(sigma=0.2)
        >>> fit.plot_region(["intercept", "slope"]).get_xlabel()
        'intercept'
        """
        return parameter_plots.plot_region(self._state, params, level, ax, method)

    def __repr__(self) -> str:
        return str(report_of(self._state))

    def _repr_html_(self) -> str:
        return report_of(self._state).html()
