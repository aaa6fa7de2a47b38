"""Reading the arguments that give a value to each parameter: starts, bounds and priors."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import listing, suggestion
from ..fitting.calling import Function
from ..fitting.forms import Form, Linear
from ..fitting.preparing import setting
from ..results.fit import Fit
from ..stats.statistic import Field

# For each of a batch's per-problem settings: its name, the words for it in a message, its value.
Settings = Iterator[tuple[str, str, Any]]


def model_parameters(model: Function, p0: Any) -> tuple[tuple[str, ...], tuple[float, ...]]:
    """The names of a model's parameters, and the starts that its defaults suggest."""
    if not callable(model):
        raise TypeError(f"model must be a function model(x, a, b, ...), not {model!r}.")
    try:
        signature = list(inspect.signature(model).parameters.values())
    except ValueError:
        raise TypeError("model has no signature. Wrap it: lambda x, a, b: ...") from None
    named = [p for p in signature if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)][1:]
    given = _as_mapping(p0)
    count = len(given) if given is not None else None if p0 is None else len(_sequence(p0, "p0"))
    if given is None and count is not None and all(p.default is not p.empty for p in named[count:]):
        named = named[:count]  # As in SciPy, the arguments beyond p0 keep their defaults.
    names = [p.name for p in named]
    if any(p.kind == p.VAR_POSITIONAL for p in signature):
        if count is None and not names:
            raise TypeError("model takes *args, so pass p0 to say how many parameters it has.")
        numbered = (f"p{j}" for j in range(len(names), count or 0))
        names += numbered if given is None else [name for name in given if name not in names]
    if not names:
        raise TypeError("model must take x and then its parameters, as in model(x, a, b).")
    defaults = [float(p.default) if isinstance(p.default, int | float) else 1.0 for p in named]
    return tuple(names), (*defaults, *[1.0] * (len(names) - len(named)))


def by_place(given: Any, names: Sequence[str], argument: str) -> dict[int, Any]:
    """A mapping from names, or a sequence with every parameter, as a mapping from places."""
    if given is None:
        return {}
    mapping = _as_mapping(given)
    if mapping is None:
        values = _sequence(given, argument)
        if len(values) != len(names):
            raise ValueError(
                f"{argument} must have a value for each of {listing(names)}, but it has "
                f"{len(values)}. To give only some, pass a mapping."
            )
        return dict(enumerate(values))
    for name in mapping:
        if name not in names:
            raise KeyError(
                f"{argument} names {name!r}, which is no parameter. {suggestion(name, names)}"
            )
    return {j: mapping[name] for j, name in enumerate(names) if name in mapping}


def value_settings(given: Any, names: Sequence[str], argument: str) -> Settings:
    """Starts, or the values of frozen parameters, which are starts that never move."""
    for j, value in by_place(given, names, argument).items():
        yield setting("start", j), f"{argument}[{names[j]!r}]", value


def bound_settings(bounds: Any, names: Sequence[str]) -> Settings:
    if bounds is None:
        return
    if isinstance(bounds, Mapping):
        pairs = by_place(bounds, names, "bounds")
    else:
        if hasattr(bounds, "lb"):  # SciPy's Bounds.
            bounds = np.squeeze(bounds.lb), np.squeeze(bounds.ub)
        sides = _pair(bounds, "bounds", "a mapping of names to (low, high), or (lows, highs)")
        lows, highs = (
            by_place([side] * len(names) if np.ndim(side) == 0 else side, names, "bounds")
            for side in sides
        )
        pairs = {j: (lows[j], highs[j]) for j in lows}
    for j, pair in pairs.items():
        what = f"bounds[{names[j]!r}]"
        for kind, limit in zip(("low", "high"), _pair(pair, what, "(low, high)"), strict=True):
            if limit is not None:
                yield setting(kind, j), what, limit


def prior_places(prior: Any, names: Sequence[str], fixed: Sequence[int]) -> tuple[int, ...]:
    if isinstance(prior, Fit):
        earlier = prior._state
        prior = dict.fromkeys(earlier.names[j] for j in earlier.recipe.free)
        return tuple(by_place(prior, names, "prior"))
    if prior is not None and not isinstance(prior, Mapping):
        raise TypeError('prior must be a mapping such as {"a": (mean, std)}, or an earlier Fit.')
    places = tuple(by_place(prior, names, "prior"))
    if both := [names[j] for j in places if j in fixed]:
        raise ValueError(f"{listing(both)} cannot both be fixed and have a prior. Choose one.")
    return places


def prior_settings(prior: Any, form: Form, places: Sequence[int]) -> Settings:
    if isinstance(prior, Fit):
        yield from _settings_from_fit(prior, form, places)
        return
    for k, j in enumerate(places):
        what = f"prior[{form.names[j]!r}]"
        mean, std = _pair(prior[form.names[j]], what, "(mean, std)")
        yield setting("prior_mean", k), what, mean
        yield setting("prior_std", k), what, std


def _settings_from_fit(prior: Fit, form: Form, places: Sequence[int]) -> Settings:
    state = prior._state
    earlier = state.recipe.form
    # About its own centre, a linear fit's covariance keeps digits that its parameters' loses.
    centred = isinstance(form, Linear) and type(form) is type(earlier)
    centred &= form.names == earlier.names and len(places) == len(form.names)

    def labelled(values: np.ndarray) -> Any:
        if state.is_single:
            return values.item()
        return state.labelled("prior", values.reshape(state.batch.shape), Field("prior"))

    means, moves = state.flat("coefficients" if centred else "params"), state.moves(not centred)
    for k, j in enumerate(places):
        own = earlier.names.index(form.names[j])
        yield setting("prior_mean", k), "prior", labelled(means[:, own])
        for move in range(moves.shape[1]):
            yield setting("prior_move", move, k), "prior", labelled(moves[:, move, own])
        if centred:
            yield setting("prior_centre", j), "prior", labelled(state.flat("centre")[:, j])


def _as_mapping(given: Any) -> Mapping[Any, Any] | None:
    if isinstance(given, Fit):
        given = given.params
    if isinstance(given, xr.DataArray) and "param" in given.dims:
        return {name: given.sel(param=name, drop=True) for name in given.indexes["param"]}
    named = isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex)
    if named or isinstance(given, Mapping | pd.DataFrame):
        return dict(given.items())
    return None


def _sequence(given: Any, argument: str) -> list[Any]:
    if isinstance(given, str | set):
        raise TypeError(f"{argument} must map names to values, or list the values in order.")
    return list(given) if np.iterable(given) else [given]


def _pair(given: Any, what: str, form: str) -> list[Any]:
    if isinstance(given, str) or not np.iterable(given) or len(list(given)) != 2:
        raise ValueError(f"{what} must be {form}, not {given!r}.")
    return list(given)
