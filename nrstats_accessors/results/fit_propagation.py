"""Propagating a fit's errors to functions of its parameters."""

from typing import Any

import numpy as np

from ..errors import suggestion
from ..fitting.formulas import Formula, each_function
from ..fitting.of_parameters import OfParameters
from ..fitting.propagation import Propagator
from ..layouts.execution import answer
from ..stats.batch import Batch, Sample
from ..stats.cuts import Whole
from ..stats.seeds import Seed
from .fit_state import FitState

_NEEDED = ("params", "stderr", "root", "rank", "centre", "drifts")


def propagate(state: FitState, func: Any, method: str, n_resamples: int, seed: Seed) -> Any:
    formulas = {out: Formula.of(f, role, state.names) for out, role, f in each_function(func)}
    propagator = Propagator.of(formulas, method, n_resamples, seed)
    for name in propagator.names:
        if name not in state.names:
            raise KeyError(f"func takes {name!r}, no parameter. {suggestion(name, state.names)}")
    # Every problem becomes a lane with a placeholder for its data, which need not be read again.
    axes = len(state.batch.shape)
    placeholder = Sample({"x": np.zeros((1,) * (axes + 1))}, Whole(1))
    fit = {name: np.expand_dims(v, axes) for name, v in state.fields.items() if name in _NEEDED}
    statistic = OfParameters(state.recipe.form, propagator)
    found = answer(statistic, Batch((placeholder,), state.batch.shape, fit))
    return state.table(statistic.title, {n: v[..., 0] for n, v in found.items()}, statistic.fields)
