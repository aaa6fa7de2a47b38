"""Comparing one parameter between two problems, with labels."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors.engine.batch import Batch, Sample
from nrstats_accessors.engine.evaluate import evaluate
from nrstats_accessors.engine.statistic import PVALUE, Field, Suspicion, is_beyond_chance
from nrstats_accessors.errors import listing, warn
from nrstats_accessors.fitting.inference.contrasts import contrast as contrast_of
from nrstats_accessors.fitting.inference.prediction import Prediction
from nrstats_accessors.fitting.outputs import error_dof
from nrstats_accessors.kernels.runtime import Ints
from nrstats_accessors.layouts.outputs.attributes import field_attrs
from nrstats_accessors.layouts.outputs.console import printable
from nrstats_accessors.layouts.outputs.result import make_result
from nrstats_accessors.layouts.typing import Table
from nrstats_accessors.layouts.xarray.labels import XarrayLabels
from nrstats_accessors.results.fit.limits import can_evaluate, checked_for
from nrstats_accessors.results.fit.selection import numbered_problems, selected
from nrstats_accessors.results.fit.state import FitState
from nrstats_accessors.stats.correlate.pearson import Pearson
from nrstats_accessors.stats.pvalues.tails import student_pvalue

Label = Hashable | Mapping[Hashable, Hashable]

_RELATED = Suspicion(
    "the two problems' residuals are correlated, which the error leaves out (fit the difference of "
    "the columns, or stack them and pass cluster=)",
    by_chance=0.005,
)
_HARMLESS_CORRELATION = 0.15


def contrast(
    state: FitState, param: str, first: Label, second: Label, ratio: bool, level: float
) -> Table:
    if state.is_single:
        raise TypeError(
            "contrast compares two problems, such as groups, but this Fit holds one. To compare "
            "two levels of a predictor, make one the reference, or use posthoc or propagate."
        )
    j = state.place_of(param)
    if state.sample.cut.shares_rows:
        raise TypeError(
            "contrast needs independent problems, but windows, bootstrap samples and overlapping "
            "groups have rows in common."
        )
    if j in state.recipe.shared:
        raise ValueError(f"{param!r} is shared, so it is the same in every problem.")
    state = state.in_memory()
    ones, others = _paired(*(_positions(state, label) for label in (first, second)))
    places = np.array([np.ravel(ones), np.ravel(others)], np.int64)
    if not places.size or (places < 0).any() or (places[0] == places[1]).any():
        raise KeyError(
            f"first and second must choose different problems, not {first!r}, {second!r}."
        )
    fits = [{name: state.flat(name)[own] for name in state.fields} for own in places]
    with np.errstate(all="ignore"):
        values, cancels = contrast_of(state.recipe, (fits[0], fits[1]), j, ratio, level)
    compared = np.isin(state.positions, places) & state.fields["converged"]
    # A poorly known plateau makes two potencies lopsided alike, but not their ratio.
    given = tuple(state.recipe.shared) if cancels else ()
    those_compared = replace(state, fields={**state.fields, "converged": compared})
    checked_for(those_compared, [j], level, compared, given)
    _warn_if_related(state, places)

    what, units = ("ratio", {}) if ratio else ("difference", state.param_units(j))
    long_names = f"{what} of {param}", "standard error", "lower limit", "upper limit"
    fields = {n: Field(text, units) for n, text in zip(values, long_names, strict=False)}
    title = f"{what.capitalize()} of {param}: {first} {'/' if ratio else '−'} {second}"
    return _labelled(state, title, values, fields | {"pvalue": PVALUE}, ones)


def _warn_if_related(state: FitState, places: Ints) -> None:
    """Two columns or cells that have the same rows may have errors in common."""
    lanes, segments = np.divmod(places, state.batch.shape[-1])
    alike = segments[0] == segments[1]
    if not (alike.any() and can_evaluate(state)):
        return
    pulls = state.at_rows(Prediction(state.recipe, ("pulls",)))["pulls"]
    pairs, which = np.unique(lanes[:, alike], axis=1, return_inverse=True)
    x, y = pulls.reshape(-1, pulls.shape[-1])[pairs]
    batch = Batch((Sample({"x": x, "y": y}, state.sample.cut),), (len(x),))
    r = evaluate(Pearson().only(["r"]), batch).fields["r"][which.ravel(), segments[0, alike]]
    dof = np.minimum(state.fields["dof"], error_dof(state.fields)).ravel()[places[:, alike]]
    dof = np.where(dof > 1, dof - 1, np.nan).min(axis=0)
    with np.errstate(all="ignore"):
        pvalue = student_pvalue(r * np.sqrt(dof / (1 - r**2)), dof)
    count = int(np.sum((pvalue < _RELATED.by_chance) & (np.abs(r) > _HARMLESS_CORRELATION)))
    if is_beyond_chance(_RELATED, count, r.size):
        warn(f"Contrast: in {count:,} of {places.shape[1]:,} pairs, {_RELATED}.")


def _positions(state: FitState, label: Label) -> Any:
    """Those of the problems with this label, under whatever other labels they have."""
    everyone = numbered_problems(state)
    if isinstance(everyone, xr.DataArray) and not isinstance(label, Mapping):
        parts = label if isinstance(label, tuple) and everyone.ndim > 1 else (label,)
        if len(parts) != everyone.ndim:
            raise TypeError(
                f"The problems lie along {everyone.dims}, so say which you mean, as in "
                f"{{{everyone.dims[0]!r}: {label!r}}}."
            )
        label = dict(zip(everyone.dims, parts, strict=True))
    if not isinstance(label, Mapping):
        try:
            return selected(state, label, {}) - 1
        except KeyError:
            raise KeyError(
                f"{label!r} is none of the problems: {listing(everyone.index)}."
            ) from None
    found = selected(state, None, {str(name): value for name, value in label.items()}) - 1
    if isinstance(found, xr.DataArray):
        return found.drop_vars([name for name in found.coords if not found[name].ndim])
    return found.droplevel(list(label)) if len(label) < found.index.nlevels else found.iloc[0]


def _paired(first: Any, second: Any) -> tuple[Any, Any]:
    if isinstance(first, xr.DataArray):
        first, second = xr.broadcast(*xr.align(first, second))
    elif isinstance(first, pd.Series) and isinstance(second, pd.Series):
        first, second = first.align(second, join="inner")
    elif isinstance(first, pd.Series) or isinstance(second, pd.Series):
        raise KeyError("first and second must give the same levels of the problems' labels.")
    return first, second


def _labelled(
    state: FitState, title: str, values: Mapping[str, Any], fields: Mapping[str, Field], like: Any
) -> Table:
    if isinstance(state.labels, XarrayLabels):
        variables = {
            name: (like.dims, values[name].reshape(like.shape), field_attrs(f, state.labels.units))
            for name, f in fields.items()
        }
        return state.with_time_attrs(
            xr.Dataset(variables, like.coords, {"title": printable(title)})
        )
    if not isinstance(like, pd.Series):
        return make_result(title, tuple(fields), np.concatenate([values[name] for name in fields]))
    table = pd.DataFrame({name: values[name] for name in fields}, like.index)
    table.attrs["title"] = title
    return table
