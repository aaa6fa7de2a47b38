"""Propagating a fit's errors to functions of its parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nrstats_accessors.engine.seeds import Seed
from nrstats_accessors.errors import listing, suggestion
from nrstats_accessors.fitting.inference.derived_quantities import OUTSIDE, DerivedQuantities
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.inputs.quantities import is_quantity
from nrstats_accessors.layouts.inputs.values import is_lazy
from nrstats_accessors.layouts.typing import Table
from nrstats_accessors.propagation.functions import NamedFunction, each_function
from nrstats_accessors.propagation.propagator import Propagator
from nrstats_accessors.results.fit.limits import checked_for
from nrstats_accessors.results.fit.state import FitState


def outside_quantities(state: FitState, values: Any, sigma: Any) -> dict[str, Array]:
    """For each problem, each one's value and its error along a last axis."""
    values, sigma = _as_mapping(values, "values"), _as_mapping(sigma, "sigma")
    if taken := [name for name in (*values, *sigma) if name in state.names]:
        raise ValueError(f"{listing(taken)} is a parameter, whose value and error are the fit's.")
    if lacking := [name for name in sigma if name not in values]:
        raise KeyError(f"sigma names {listing(lacking)}, but values does not.")
    found = {}
    for name, given in values.items():
        value = _per_problem(state, given, f"values[{name!r}]")
        error = _per_problem(state, sigma.get(name, 0.0), f"sigma[{name!r}]")
        if not is_lazy(error) and np.any(error < 0):
            raise ValueError(f"sigma[{name!r}] must not be negative.")
        found[name] = np.stack(np.broadcast_arrays(value, error), axis=-1)
    return found


def propagate(
    state: FitState,
    func: object,
    outside: Mapping[str, Array],
    level: float | None,
    method: str,
    n_resamples: int,
    seed: Seed,
) -> Table:
    known = [*state.names, *outside]
    functions_by_output = {
        out: NamedFunction.of(f, role, known) for out, role, f in each_function(func)
    }
    propagator = Propagator.of(functions_by_output, method, n_resamples, seed)
    for name in propagator.names:
        if name not in known:
            raise KeyError(
                f"func takes {name!r}, no parameter. {suggestion(name, known)} Give any other "
                "quantity in values."
            )
    if unused := [name for name in outside if name not in propagator.names]:
        raise KeyError(f"values names {listing(unused)}, which func does not take.")
    statistic = DerivedQuantities(state.recipe, propagator, tuple(outside), level)
    settings = {OUTSIDE: np.stack(np.broadcast_arrays(*outside.values()), -2)} if outside else {}
    found = state.from_fields(statistic, settings)
    if level is not None:
        places = [j for j, name in enumerate(state.names) if name in propagator.names]
        last = list(statistic.fields)[-1]
        found[last] = checked_for(state, places, level, found[last])
    return state.table(statistic.title, found, statistic.fields)


def _as_mapping(given: Any, argument: str) -> Mapping[str, Any]:
    if given is not None and not isinstance(given, Mapping | pd.Series | pd.DataFrame):
        raise TypeError(f'{argument} must map names to numbers, as in {argument}={{"mass": 0.5}}.')
    return {} if given is None else dict(given.items())


def _per_problem(state: FitState, given: Any, what: str) -> Array:
    if given is None or isinstance(given, str) or is_quantity(given):
        raise TypeError(f"{what} must be a plain number, or one for each problem, not {given!r}.")
    return state.labels.per_problem(pd.Series(given) if isinstance(given, dict) else given, what)
