"""Propagating a fit's errors to functions of its parameters."""

from nrstats_accessors.engine.seeds import Seed
from nrstats_accessors.errors import suggestion
from nrstats_accessors.fitting.inference.derived_quantities import DerivedQuantities
from nrstats_accessors.layouts.typing import Table
from nrstats_accessors.propagation.functions import NamedFunction, each_function
from nrstats_accessors.propagation.propagator import Propagator
from nrstats_accessors.results.fit.state import FitState


def propagate(state: FitState, func: object, method: str, n_resamples: int, seed: Seed) -> Table:
    functions_by_output = {
        out: NamedFunction.of(f, role, state.names) for out, role, f in each_function(func)
    }
    propagator = Propagator.of(functions_by_output, method, n_resamples, seed)
    for name in propagator.names:
        if name not in state.names:
            raise KeyError(f"func takes {name!r}, no parameter. {suggestion(name, state.names)}")
    statistic = DerivedQuantities(state.recipe, propagator)
    return state.table(statistic.title, state.from_fields(statistic), statistic.fields)
