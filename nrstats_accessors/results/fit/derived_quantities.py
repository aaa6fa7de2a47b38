"""Propagating a fit's errors to functions of its parameters."""

import numpy as np

from nrstats_accessors.engine.batch import Batch, Sample
from nrstats_accessors.engine.cuts import Whole
from nrstats_accessors.engine.seeds import Seed
from nrstats_accessors.errors import suggestion
from nrstats_accessors.fitting.inference.derived_quantities import DerivedQuantities
from nrstats_accessors.layouts.execution import answer
from nrstats_accessors.layouts.typing import Table
from nrstats_accessors.propagation.functions import NamedFunction, each_function
from nrstats_accessors.propagation.propagator import Propagator
from nrstats_accessors.results.fit.state import FitState

_NEEDED = ("params", "stderr", "cov_factor", "rank", "centre", "systematic_shifts")


def propagate(state: FitState, func: object, method: str, n_resamples: int, seed: Seed) -> Table:
    functions_by_output = {
        out: NamedFunction.of(f, role, state.names) for out, role, f in each_function(func)
    }
    propagator = Propagator.of(functions_by_output, method, n_resamples, seed)
    for name in propagator.names:
        if name not in state.names:
            raise KeyError(f"func takes {name!r}, no parameter. {suggestion(name, state.names)}")
    # Every problem becomes a lane with a placeholder for its data, which need not be read again.
    axes = len(state.batch.shape)
    placeholder = Sample({"x": np.zeros((1,) * (axes + 1))}, Whole(1))
    fit = {name: np.expand_dims(v, axes) for name, v in state.fields.items() if name in _NEEDED}
    statistic = DerivedQuantities(state.recipe.model, propagator)
    found = answer(statistic, Batch((placeholder,), state.batch.shape, fit))
    return state.table(statistic.title, {n: v[..., 0] for n, v in found.items()}, statistic.fields)
