"""Reading the arguments that give a value to each parameter: starts, bounds and priors."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from nrstats_accessors import limits
from nrstats_accessors.engine.statistic import Field
from nrstats_accessors.errors import check_integer, listing, suggestion
from nrstats_accessors.fitting.models.base import Model
from nrstats_accessors.fitting.models.linear import Linear
from nrstats_accessors.fitting.parameters import Entry
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.inputs.values import is_lazy
from nrstats_accessors.layouts.typing import Labelled, PerProblem
from nrstats_accessors.results.fit.fit import Fit

Start: TypeAlias = Mapping[str, PerProblem[float]] | ArrayLike | Labelled | Fit
Limit: TypeAlias = PerProblem[float] | None
Bounds: TypeAlias = Mapping[str, tuple[Limit, Limit]] | tuple[ArrayLike, ArrayLike]
# For each number of a start, bound or prior: its place, the words for it in a message, its value.
Setting = tuple[Entry, str, Any]
Settings = Iterator[Setting]


def by_place(given: Any, names: Sequence[str], argument: str) -> dict[int, Any]:
    """A mapping from names, or a sequence with every parameter, as a mapping from places."""
    if given is None:
        return {}
    mapping = as_mapping(given)
    if mapping is None:
        values = as_sequence(given, argument)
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


def value_settings(
    given: Any, names: Sequence[str], argument: str, array: str = "start", row: int | None = None
) -> Settings:
    """Starts, or the values of frozen parameters, which are starts that never move."""
    for j, value in by_place(given, names, argument).items():
        yield Entry(array, j, row), f"{argument}[{names[j]!r}]", value


def split_starts(p0: Any, starts: Any) -> tuple[Any, list[Any], int | None]:
    """The first start, the others that are listed, and how many to spread, the first included."""
    if starts is None:
        return p0, [], None
    if isinstance(starts, pd.DataFrame):
        starts = [row for _, row in starts.iterrows()]
    if not isinstance(starts, list | tuple | np.ndarray):
        if isinstance(starts, Mapping | pd.Series | Fit):
            raise TypeError("starts must be a count, or a list of starts. For one, use p0.")
        return p0, [], check_integer("starts", starts, 1, limits.STARTS)
    check_integer("The number of starts", len(starts), 1, limits.STARTS)
    first, *others = starts if p0 is None else [p0, *starts]
    return first, others, 1


def check_bounds(entries: Mapping[Entry, float | Array], recipe: Recipe) -> None:
    """Refuse bounds and starts that suit no problem. Where only some do not, those are NaN."""
    if not any(entry.array in ("low", "high") for entry in entries):
        return
    common = {e: np.sum(v) for e, v in entries.items() if np.size(v) == 1 and not is_lazy(v)}
    for j in recipe.free:
        name = recipe.model.names[j]
        low, high = common.get(Entry("low", j), -np.inf), common.get(Entry("high", j), np.inf)
        if not low < high:
            raise ValueError(
                f"The bounds of {name!r} must be (low, high) with low < high. "
                "To freeze a parameter, use fixed=."
            )
        for entry, start in common.items():
            argument = {"start": "p0", "other_starts": "A start"}.get(entry.array)
            if argument and entry.column == j and (start < low or start > high):
                raise ValueError(f"{argument} for {name!r} lies outside its bounds.")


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
                yield Entry(kind, j), what, limit


def shared_places(shared: Any, names: Sequence[str], fixed: Sequence[int]) -> tuple[int, ...]:
    if shared is None:
        return ()
    if isinstance(shared, Mapping) or not np.iterable(shared):
        raise TypeError(f'shared must list names of parameters, as in ["tau"], not {shared!r}.')
    places = by_place(
        dict.fromkeys([shared] if isinstance(shared, str) else shared), names, "shared"
    )
    if both := [names[j] for j in places if j in fixed]:
        raise ValueError(f"{listing(both)} cannot be both fixed and shared. Choose one.")
    return tuple(places)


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


def prior_settings(prior: Any, model: Model, places: Sequence[int]) -> Settings:
    if isinstance(prior, Fit):
        yield from _settings_from_fit(prior, model, places)
        return
    for k, j in enumerate(places):
        what = f"prior[{model.names[j]!r}]"
        mean, std = _pair(prior[model.names[j]], what, "(mean, std)")
        yield Entry("prior_mean", k), what, mean
        yield Entry("prior_std", k), what, std


def _settings_from_fit(prior: Fit, model: Model, places: Sequence[int]) -> Settings:
    state = prior._state
    earlier = state.recipe.model
    # About its own centre, a linear fit's covariance keeps digits that its parameters' loses.
    centred = isinstance(model, Linear) and type(model) is type(earlier)
    centred &= model.names == earlier.names and len(places) == len(model.names)

    def labelled(values: np.ndarray) -> Any:
        if state.is_single:
            return values.item()
        return state.labelled("prior", values.reshape(state.batch.shape), Field("prior"))

    means, cov_factor = (
        state.flat("coefficients" if centred else "params"),
        state.cov_factor(not centred),
    )
    for k, j in enumerate(places):
        own = earlier.names.index(model.names[j])
        yield Entry("prior_mean", k), "prior", labelled(means[:, own])
        for row in range(cov_factor.shape[1]):
            yield Entry("prior_factor", k, row), "prior", labelled(cov_factor[:, row, own])
        if centred:
            yield Entry("prior_centre", j), "prior", labelled(state.flat("centre")[:, j])


def as_mapping(given: Any) -> Mapping[Any, Any] | None:
    if isinstance(given, Fit):
        given = given.params
    if isinstance(given, xr.DataArray) and "param" in given.dims:
        return {name: given.sel(param=name, drop=True) for name in given["param"].values.tolist()}
    named = isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex)
    if named or isinstance(given, Mapping | pd.DataFrame):
        return dict(given.items())
    return None


def as_sequence(given: Any, argument: str) -> list[Any]:
    if isinstance(given, str | set):
        raise TypeError(f"{argument} must map names to values, or list the values in order.")
    return list(given) if np.iterable(given) else [given]


def _pair(given: Any, what: str, wanted: str) -> list[Any]:
    if isinstance(given, str) or not np.iterable(given) or len(list(given)) != 2:
        raise ValueError(f"{what} must be {wanted}, not {given!r}.")
    return list(given)
