"""A fit's parameters as a table for a report."""

import numpy as np

from nrstats_accessors.engine.statistic import Field
from nrstats_accessors.layouts.execution import one_warning
from nrstats_accessors.layouts.outputs.titles import USUAL_LEVEL
from nrstats_accessors.layouts.typing import LongTable
from nrstats_accessors.results.fit.limits import checked_pvalues, symmetric_limits, within_bounds
from nrstats_accessors.results.fit.state import FitState

_COLUMNS = {
    "value": "fitted parameter",
    "stderr": "standard error",
    "statistic": "parameter over its standard error",
    "pvalue": "p-value against zero",
    "low": "lower confidence limit",
    "high": "upper confidence limit",
}
_EXPONENTIALS = {"logit": "Odds ratios", "log": "Rate ratios"}


def coefficient_table(state: FitState, level: float, exp: bool) -> LongTable:
    title = "Parameters"
    with one_warning(title, ()):
        pvalues = checked_pvalues(state)
        limits = within_bounds(state, symmetric_limits(state, level))
    params, stderr = state.fields["params"].copy(), state.output("stderr").copy()
    # Where there is no test, as of a fixed parameter, there is no statistic either.
    statistic = params / np.where(np.isnan(pvalues) | (stderr == 0), np.nan, stderr)
    values = {"value": params, "stderr": stderr, "statistic": statistic, "pvalue": pvalues} | limits
    long_names = dict(_COLUMNS)
    if exp:
        title = _EXPONENTIALS.get(state.recipe.model.link or "", "Exponentials of the parameters")
        del long_names["stderr"]
        long_names["value"] = "exponential of the fitted parameter"
        with np.errstate(over="ignore"):
            values |= {name: np.exp(values[name]) for name in ("value", "low", "high")}
    if level != USUAL_LEVEL:
        title += f": {100 * level:.10g}% interval"
    fields = {name: Field(long_name, axes=("param",)) for name, long_name in long_names.items()}
    return state.table(title, values, fields, param=state.names)
