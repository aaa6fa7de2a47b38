"""The members of a fit that are only about its parameters, whatever was fitted."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, NoReturn, Self

import pandas as pd
import xarray as xr

from nrstats_accessors.docstrings import PROPAGATION, documented
from nrstats_accessors.engine.seeds import Seed
from nrstats_accessors.engine.statistic import Field
from nrstats_accessors.equivalents import with_argument_hints
from nrstats_accessors.errors import check_flag, check_interval_level, suggestion
from nrstats_accessors.fitting.outputs import FIELDS
from nrstats_accessors.layouts.typing import Labelled, LongTable, PerProblem, Table
from nrstats_accessors.propagation.propagator import DEFAULT_DRAWS
from nrstats_accessors.results.fit import (
    contrasts,
    derived_quantities,
)
from nrstats_accessors.results.fit.coefficient_table import coefficient_table
from nrstats_accessors.results.fit.limits import checked_pvalues
from nrstats_accessors.results.fit.selection import locate
from nrstats_accessors.results.fit.state import FitState
from nrstats_accessors.results.fit.storage import restored, saved


@with_argument_hints
@documented(PROPAGATION)
class Estimates:
    __slots__ = ("_state",)
    _state: FitState

    __iter__ = None  # Or Python would iterate by asking for fit[0], fit[1], ...

    def __init__(self, state: FitState) -> None:
        if not isinstance(state, FitState):
            raise TypeError("A Fit comes from fit_line, fit_poly, fit_linear or fit_curve.")
        object.__setattr__(self, "_state", state)

    @property
    def params(self) -> Labelled:
        """The best values."""
        return self._state.member("params")

    @property
    def stderr(self) -> Labelled:
        """Their standard errors: zero if fixed, infinite if undetermined."""
        return self._state.member("stderr")

    @property
    def pvalues(self) -> Labelled:
        """The two-sided p-value of each parameter against zero."""
        return self._state.labelled("pvalues", checked_pvalues(self._state), FIELDS["pvalues"])

    @property
    def cov(self) -> pd.DataFrame | xr.DataArray:
        """The covariance of the parameters, random and systematic together."""
        return self._state.member("cov")

    @property
    def corr(self) -> pd.DataFrame | xr.DataArray:
        """The correlations of the parameters."""
        return self._state.member("corr")

    @property
    def n(self) -> PerProblem[int]:
        """The number of points used."""
        return self._state.member("n")

    @property
    def converged(self) -> PerProblem[bool]:
        """Whether a minimum was found."""
        return self._state.member("converged")

    def __getitem__(self, name: str) -> PerProblem[float]:
        """One parameter's value in each problem, under its own name and, on xarray, its units."""
        state = self._state
        if not isinstance(name, str) or name not in state.names:
            raise KeyError(
                f"The fit has no parameter {name!r}. {suggestion(name, state.names)} "
                "To choose a problem, use sel."
            )
        j = state.names.index(name)
        values = state.fields["params"][..., j].copy()
        return state.labelled(name, values, Field(name, state.param_units(j)))

    def table(self, level: float = 0.95, *, exp: bool = False) -> LongTable:
        """A row for each parameter, with its error, its test against zero and its interval.

        Parameters
        ----------
        exp : bool
            Give the exponentials of ``value``, ``low`` and ``high``, and leave ``stderr`` out.
            For a logistic fit they are odds ratios, and with ``link="log"`` rate ratios.

        Returns
        -------
        DataFrame or Dataset
            ``value``; ``stderr``; their ratio ``statistic``, which is Student's t if the errors
            were estimated and otherwise z; ``pvalue``; and ``low`` and ``high``, as `conf_int`
            gives them.

        Examples
        --------
        >>> pd.Series([1.1, 2.9, 5.2, 6.8, 9.1]).nr.fit_line().table().round(3)
                   value  stderr  statistic  pvalue    low   high
        param
        intercept   1.04   0.146      7.109   0.006  0.574  1.506
        slope       1.99   0.060     33.321   0.000  1.800  2.180
        """
        return coefficient_table(self._state, check_interval_level(level), check_flag("exp", exp))

    def propagate(
        self,
        func: Callable[..., Any] | Mapping[str, Callable[..., Any]],
        *,
        sigma: Mapping[str, PerProblem[float]] | None = None,
        values: Mapping[str, PerProblem[float]] | None = None,
        level: float | None = None,
        method: str = "linear",
        n_resamples: int = DEFAULT_DRAWS,
        seed: Seed = None,
    ) -> Table:
        """A function of the parameters, with the error that their full covariance gives it.

        Parameters
        ----------
        func : function, or mapping of names to functions
            Its arguments are the names of parameters, or of `values`.
        sigma : mapping, optional
            The standard errors of any of the `values`. Those that it leaves out are exact.
        values : mapping, optional
            Outside quantities, such as a constant or a mass. Each is a number, or has one for each
            problem. They are taken as independent of the fit and of each other.
        level : float, optional
            Adds ``low`` and ``high``, or ``<name>_low`` and ``<name>_high``. They are percentiles
            of the draws for "monte-carlo", and otherwise symmetric. Estimated errors widen them
            by Student's t.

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
        outside = derived_quantities.outside_quantities(self._state, values, sigma)
        level = None if level is None else check_interval_level(level)
        options = method, n_resamples, seed
        return derived_quantities.propagate(self._state, func, outside, level, *options)

    def contrast(
        self,
        param: str,
        first: Hashable | Mapping[Hashable, Hashable],
        second: Hashable | Mapping[Hashable, Hashable],
        *,
        ratio: bool = False,
        level: float = 0.95,
    ) -> Table:
        """The difference or the ratio of a parameter between two problems, such as two drugs.

        It includes the covariance that `shared` parameters or a calibration give them. Otherwise
        the two must be independent. A warning says if two columns or cells clearly are not.

        Parameters
        ----------
        param : str
        first, second : label or mapping
            As for `sel`. If they leave a level or a dimension open, there is a contrast along it.
        ratio : bool
            Divide the first by the second. The limits are then Fieller's, which are infinite if
            the second might be zero.

        Returns
        -------
        Result, DataFrame or Dataset
            ``value``, ``stderr``, ``low`` and ``high``; and the ``pvalue`` of equal parameters.
            Separately estimated errors get Welch's degrees of freedom.

        Examples
        --------
        >>> df = pd.DataFrame({"a": [0.1, 1.9, 4.1, 5.9], "b": [0.1, 0.9, 1.9, 3.1]})
        >>> df.nr.fit_line(sigma=0.1).contrast("slope", "a", "b", ratio=True).round(2).to_dict()
        {'value': 1.96, 'stderr': 0.1, 'low': 1.78, 'high': 2.17, 'pvalue': 0.0}
        """
        ratio, level = check_flag("ratio", ratio), check_interval_level(level)
        return contrasts.contrast(self._state, param, first, second, ratio, level)

    def sel(
        self, label: Hashable | Mapping[Hashable, Hashable] = None, /, **labels: Hashable
    ) -> Self:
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
        return type(self)(self._state.one(locate(self._state, label, labels, by_position=False)))

    def isel(
        self, position: int | Mapping[Hashable, int] | None = None, /, **positions: int
    ) -> Self:
        """As `sel`, by position: in `params` on pandas, or along each dimension on xarray.

        Examples
        --------
        >>> grid = xr.DataArray([[0, 1, 2], [9, 12, 15]], dims=["cell", "t"])
        >>> grid.nr.fit_line("t").isel(cell=1).params.values.round(6).tolist()
        [9.0, 3.0]
        """
        return type(self)(
            self._state.one(locate(self._state, position, positions, by_position=True))
        )

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A Fit cannot be changed. Fit again to get another.")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def __getstate__(self) -> dict[str, Any]:
        return saved(self._state)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        object.__setattr__(self, "_state", restored(stored))
