"""Finding a fit's problems by their labels."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors.engine.statistic import Field
from nrstats_accessors.errors import listing
from nrstats_accessors.results.fit.state import FitState

_POSITION = Field("position", dtype=np.int64)


def named_problems(state: FitState) -> list[tuple[str, int]]:
    """Each problem's label in words, and its position, in the order of `params`."""
    found = numbered_problems(state)
    if isinstance(found, xr.DataArray):
        along = [found[dim].to_index() for dim in found.dims]
        found = pd.Series(found.values.ravel(), list(itertools.product(*along)))
    return [(_in_words(label), place - 1) for label, place in found.items() if place]


def numbered_problems(state: FitState) -> Any:
    """Their positions from 1, which leaves 0 for the rows that belong to no problem."""
    if state.is_single:
        raise TypeError("This Fit holds a single problem, so there is nothing to select.")
    return state.labels.array("position", state.positions + 1, _POSITION, {})


def selected(
    state: FitState, label: Any, indexers: Mapping[str, Any], by_position: bool = False
) -> Any:
    """Those of the `numbered_problems` that have these labels."""
    found = numbered_problems(state)
    if isinstance(found, xr.DataArray):
        return (found.isel if by_position else found.sel)(label, **indexers)
    if any(map(_is_several, [*indexers.values(), label] if by_position else indexers.values())):
        raise TypeError(
            "A Fit gives one problem at a time. To draw several, plot each on the same ax."
        )
    if by_position:
        if indexers:
            raise TypeError("On pandas, isel takes the position of the problem alone.")
        return found.iloc[[label]]
    found = _by_levels(found, indexers)
    return found if label is None else found.loc[label]


def locate(state: FitState, label: Any, indexers: Mapping[str, Any], by_position: bool) -> int:
    """The position of the one problem that has these labels."""
    found = selected(state, label, indexers, by_position)
    if isinstance(found, xr.DataArray):
        left = [dim for dim, size in found.sizes.items() if size > 1]
    else:
        left = list(found.index.names) if np.size(found) > 1 else []
    if np.size(found) != 1 or not np.all(found):
        more = f" Also choose along {listing(left)}." if any(left) else ""
        raise KeyError(f"The selection must give one problem, not {np.size(found)}.{more}")
    return int(np.asarray(found).item()) - 1


def _in_words(label: Any) -> str:
    if isinstance(label, tuple):
        return ", ".join(map(_in_words, label))
    return f"{label:.6g}" if isinstance(label, float) else str(label).removesuffix(" 00:00:00")


def _is_several(given: Any) -> bool:
    return isinstance(given, slice) or (not isinstance(given, tuple) and np.size(given) != 1)


def _by_levels(positions: pd.Series, indexers: Mapping[str, Any]) -> pd.Series:
    for level, label in indexers.items():
        if level not in positions.index.names:
            known = listing(name for name in positions.index.names if name is not None)
            raise KeyError(f"The problems have no label {level!r}. Their labels are: {known}.")
        labels = positions.index.get_level_values(level)
        positions = positions.iloc[np.atleast_1d(np.arange(len(labels))[labels.get_loc(label)])]
    return positions
