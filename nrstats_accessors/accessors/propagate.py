"""Carrying measurement errors through functions, row by row."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import pandas as pd

from nrstats_accessors.accessors.base import AccessorBase
from nrstats_accessors.docstrings import PROPAGATION, documented
from nrstats_accessors.engine.seeds import Seed
from nrstats_accessors.errors import check_number, listing, suggestion
from nrstats_accessors.layouts.inputs.operands import require_same_units
from nrstats_accessors.layouts.layout import Layout, Roles
from nrstats_accessors.layouts.outputs.result import make_result
from nrstats_accessors.layouts.typing import Container, RowTable, Variable
from nrstats_accessors.propagation.functions import NamedFunction, each_function, named_arguments
from nrstats_accessors.propagation.propagator import DEFAULT_DRAWS, Pair, Propagator
from nrstats_accessors.propagation.rows import Propagation, corr_column, sigma_column, value_column

_OWN = "data"  # What the lone argument is called on a Series or DataArray.


@documented(PROPAGATION)
class Propagate(AccessorBase):
    def propagate(
        self,
        func: Callable[..., Any] | Mapping[str, Callable[..., Any]],
        *,
        sigma: Mapping[str, Variable] | Variable,
        corr: Mapping[tuple[str, str], Variable] | None = None,
        method: str = "linear",
        n_resamples: int = DEFAULT_DRAWS,
        seed: Seed = None,
    ) -> RowTable:
        """Carry the errors of measured values through a function, row by row.

        Parameters
        ----------
        func : function, or mapping of names to functions
            Its arguments are the names of columns or variables; on a Series or DataArray it
            has one argument, unless the Series is one row and its labels name several. It must
            treat each row by itself.
        sigma : mapping of names to numbers, names, labelled objects or arrays
            The standard deviation of each argument; one left out is exact.
            On a Series or DataArray, the one deviation needs no mapping.
        corr : mapping of pairs of names to numbers or operands, optional
            Correlations between the arguments' errors; a pair left out has none.
        seed
            A row's answer does not depend on where it lies.

        Returns
        -------
        DataFrame, Dataset or, for one row, Result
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
        if _is_record(self._container, func):
            row = Propagate(self._container.to_frame().T).propagate(
                func,
                sigma=sigma.to_dict() if isinstance(sigma, pd.Series) else sigma,
                corr=corr,
                method=method,
                n_resamples=n_resamples,
                seed=seed,
            )
            return make_result(Propagation.title, tuple(map(str, row)), row.to_numpy()[0])
        # Groups change no row's answer.
        layout = AccessorBase(self._container, replace(self._view, grouping=None))._layout()
        if layout.is_table:
            sigma = _checked_sigma(layout, sigma)
            functions_by_output = {
                output: _of_columns(layout, function, role, sigma)
                for output, role, function in each_function(func)
            }
        else:
            sigma = {_OWN: _lone_sigma(sigma, func, self._container.name)}
            functions_by_output = {
                output: _of_own_data(f, role) for output, role, f in each_function(func)
            }
        propagator = Propagator.of(functions_by_output, method, n_resamples, seed)
        uncertain = tuple(name for name in propagator.names if name in sigma)
        pairs = {p: r for p, r in _pairs(corr, sigma).items() if set(p) <= set(uncertain)}

        roles = {
            value_column(name): layout.variable(name if layout.is_table else None, "func argument")
            for name in propagator.names
        }
        for name in uncertain:
            roles[sigma_column(name)] = layout.auxiliary(sigma[name], f"sigma[{name!r}]")
        _check_quantities(roles, propagator.names)
        constants: dict[Pair, float | None] = dict.fromkeys(pairs)
        for pair, r in pairs.items():
            if isinstance(r, Real):
                constants[pair] = check_number(f"corr[{pair!r}]", r)
            else:
                roles[corr_column(pair)] = layout.auxiliary(r, f"corr[{pair!r}]")
        return layout.row_by_row(Propagation(propagator, uncertain, constants), roles)


def _is_record(container: Container, func: object) -> bool:
    """Whether a Series is one row of measurements, whose labels name the function's arguments."""
    if not isinstance(container, pd.Series):
        return False
    arguments = (a for _, role, f in each_function(func) for a in named_arguments(f, role))
    needed = {argument.name for argument in arguments if argument.default is argument.empty}
    return len(needed) > 1 and all(name in container.index for name in needed)


def _check_quantities(roles: Roles, names: Collection[str]) -> None:
    """The function gets bare numbers, so it could not tell metres from kilometres."""
    values = [roles[value_column(name)] for name in names]
    for name, operand in zip(names, values, strict=True):
        require_same_units(operand, roles.get(sigma_column(name)))
    if len(units := frozenset().union(*(operand.quantity_units for operand in values))) > 1:
        raise TypeError(
            f"func would get bare numbers in several units ({listing(sorted(units))}). Convert "
            "them as it needs, and pass their magnitudes, as with .pint.dequantify()."
        )


def _is_name(layout: Layout, name: Hashable) -> bool:
    try:
        layout.operand(name, "name")
    except KeyError:
        return False
    return True


def _checked_sigma(layout: Layout, sigma: object) -> Mapping[str, Variable]:
    """A misspelt name would otherwise leave its argument exact."""
    if not isinstance(sigma, Mapping):
        raise TypeError('sigma must map names to standard deviations, as in sigma={"V": 0.2}.')
    for name in sigma:
        layout.operand(name, "sigma key")
    return sigma


def _of_columns(
    layout: Layout, function: Callable[..., Any], role: str, sigma: Collection[str]
) -> NamedFunction:
    named = NamedFunction.of(function, role, offered=sigma)
    for argument in named_arguments(function, role):
        if argument.name not in named.names and _is_name(layout, argument.name):
            raise ValueError(
                f"{role} has a default for {argument.name!r}, but the data have that name too. "
                "To use the data, list it in sigma (as 0 if exact); otherwise rename the argument."
            )
    return named


def _of_own_data(function: Callable[..., Any], role: str) -> NamedFunction:
    needed = [a.name for a in named_arguments(function, role) if a.default is a.empty]
    if len(needed) > 1:
        raise TypeError(
            f"On a single variable, {role} takes one argument, but it needs {listing(needed)}. "
            "Put them in a DataFrame or Dataset."
        )
    return NamedFunction(function, (_OWN,), 1, role)


def _lone_sigma(sigma: Any, func: object, own_name: Hashable) -> Variable:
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
