"""Carrying measurement errors through functions, row by row."""

from collections.abc import Callable, Collection, Hashable, Mapping
from numbers import Real
from typing import Any

from ..errors import check_number, listing, suggestion
from ..fitting.formulas import Formula, each_function, named_arguments
from ..fitting.propagation import (
    DEFAULT_DRAWS,
    Pair,
    Propagation,
    Propagator,
    corr_column,
    sigma_column,
    value_column,
)
from ..layouts.layout import Layout
from ..layouts.views import WHOLE
from ..stats.seeds import Seed
from .base import Family, Table, Variable

_OWN = "data"  # What the lone argument is called on a Series or DataArray.


class Propagate(Family):
    def propagate(
        self,
        func: Callable[..., Any] | Mapping[str, Callable[..., Any]],
        *,
        sigma: Mapping[str, Variable] | Variable,
        corr: Mapping[tuple[str, str], Variable] | None = None,
        method: str = "linear",
        n_resamples: int = DEFAULT_DRAWS,
        seed: Seed = None,
    ) -> Table:
        """Carry the errors of measured values through a function, row by row.

        Parameters
        ----------
        func : function, or mapping of names to functions
            Its arguments are the names of columns or variables; on a Series or DataArray it
            has one argument. It must treat each row by itself.
        sigma : mapping of names to numbers, names, labelled objects or arrays
            The standard deviation of each argument; one left out is exact.
            On a Series or DataArray, the one deviation needs no mapping.
        corr : mapping of pairs of names to numbers or operands, optional
            Correlations between the arguments' errors; a pair left out has none.
        method : {"linear", "second-order", "monte-carlo"}
            "linear" warns where the function bends too much for it. The other two take the
            errors as Gaussian, and give the mean of the function as its value.
        n_resamples : int
            The number of Monte Carlo draws.
        seed : int or numpy.random.Generator, optional
            The same seed gives a row the same answer, wherever it lies.

        Returns
        -------
        DataFrame or Dataset
            ``value`` and ``stderr``, labelled like the input. Functions named ``R`` and ``P``
            give ``R``, ``R_stderr``, ``P``, ``P_stderr`` and ``cov_R_P``.

        Examples
        --------
        >>> df = pd.DataFrame({"V": [12.2, 6.1], "I": [0.076, 0.040], "dI": [0.003, 0.001]})
        >>> df.nr.propagate(lambda V, I: V / I, sigma={"V": 0.2, "I": "dI"}).round(2)
            value  stderr
        0  160.53    6.86
        1  152.50    6.29
        """
        self._view.refuse_repeats("propagate")
        layout = Family(self._container, WHOLE)._layout()  # Groups change no row's answer.
        if layout.is_table:
            _check_sigma_names(layout, sigma)
            formulas = {
                output: _of_columns(layout, function, role, sigma)
                for output, role, function in each_function(func)
            }
        else:
            sigma = {_OWN: _lone_sigma(sigma, func, self._container.name)}
            formulas = {output: _of_own_data(f, role) for output, role, f in each_function(func)}
        propagator = Propagator.of(formulas, method, n_resamples, seed)
        uncertain = tuple(name for name in propagator.names if name in sigma)
        pairs = {p: r for p, r in _pairs(corr, sigma).items() if set(p) <= set(uncertain)}

        roles = {
            value_column(name): layout.variable(name if layout.is_table else None, "func argument")
            for name in propagator.names
        }
        for name in uncertain:
            roles[sigma_column(name)] = layout.companion(sigma[name], f"sigma[{name!r}]")
        constants: dict[Pair, float | None] = dict.fromkeys(pairs)
        for pair, r in pairs.items():
            if isinstance(r, Real):
                constants[pair] = check_number(f"corr[{pair!r}]", r)
            else:
                roles[corr_column(pair)] = layout.companion(r, f"corr[{pair!r}]")
        return layout.row_by_row(Propagation(propagator, uncertain, constants), roles)


def _is_name(layout: Layout, name: Hashable) -> bool:
    try:
        layout.operand(name, "name")
    except KeyError:
        return False
    return True


def _check_sigma_names(layout: Layout, sigma: Any) -> None:
    """A misspelt name would otherwise leave its argument exact."""
    if not isinstance(sigma, Mapping):
        raise TypeError('sigma must map names to standard deviations, as in sigma={"V": 0.2}.')
    for name in sigma:
        layout.operand(name, "sigma key")


def _of_columns(layout: Layout, function: Any, role: str, sigma: Collection[str]) -> Formula:
    formula = Formula.of(function, role, offered=sigma)
    for argument in named_arguments(function, role):
        if argument.name not in formula.names and _is_name(layout, argument.name):
            raise ValueError(
                f"{role} has a default for {argument.name!r}, but the data have that name too. "
                "To use the data, list it in sigma (as 0 if exact); otherwise rename the argument."
            )
    return formula


def _of_own_data(function: Any, role: str) -> Formula:
    needed = [a.name for a in named_arguments(function, role) if a.default is a.empty]
    if len(needed) > 1:
        raise TypeError(
            f"On a single variable, {role} takes one argument, but it needs {listing(needed)}. "
            "Put them in a DataFrame or Dataset."
        )
    return Formula(function, (_OWN,), 1, role)


def _lone_sigma(sigma: Any, func: Any, own_name: Hashable) -> Variable:
    if not isinstance(sigma, Mapping):
        return sigma
    firsts = [a.name for _, role, f in each_function(func) for a in named_arguments(f, role)[:1]]
    if len(sigma) != 1 or not set(sigma) <= {own_name, *firsts}:
        raise ValueError(
            f"sigma names {listing(sigma)}, but there is only one variable. "
            "Pass its standard deviation itself, as in sigma=0.2."
        )
    return next(iter(sigma.values()))


def _pairs(corr: Any, sigma: Collection[str]) -> Mapping[Pair, Variable]:
    if corr is None:
        return {}
    example = 'as in corr={("V", "I"): 0.5}'
    if not isinstance(corr, Mapping):
        raise TypeError(f"corr must map pairs of names to correlations, {example}.")
    for pair in corr:
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise ValueError(f"corr needs pairs of different names, {example}, not {pair!r}.")
        if pair[::-1] in corr:
            raise ValueError(f"corr has {pair!r} in both orders. Give each pair once.")
        for name in pair:
            if name not in sigma:
                raise KeyError(f"corr names {name!r}, which sigma lacks. {suggestion(name, sigma)}")
    return corr
