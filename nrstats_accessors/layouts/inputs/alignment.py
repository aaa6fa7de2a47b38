"""Joining labelled operands, and refusing joins that would silently go wrong."""

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors.errors import listing
from nrstats_accessors.kernels.runtime import Array, Floats, Ints

# Labels closer than both of these are one label that rounding has split in two.
_NEAR_IN_SIZE = 1e-6
_NEAR_IN_STEPS = 1e-2


def same_labels(first: pd.Index, second: pd.Index) -> bool:
    if first is second or (first.nlevels == 1 and first.is_(second)):
        return True
    comparable = _holds_intervals(first) == _holds_intervals(second)
    return comparable and first.equals(second) and not _moved_levels(first, second)


def locate(labels: pd.Index, wanted: pd.Index, what: str, remarks: list[str] | None = None) -> Ints:
    """Where each wanted label stands among an operand's different labels, or -1.

    Levels match by name, and an operand that has only some of them is repeated along the others.
    """
    by_position = "pass its values as a plain array to pair them by position"
    labels, wanted, broadcast = flattened(labels), flattened(wanted), False
    if wanted.nlevels > 1 and has_levels(wanted, labels):
        broadcast = labels.nlevels < wanted.nlevels
        wanted = wanted.droplevel([k for k, n in enumerate(wanted.names) if n not in labels.names])
        if labels.nlevels > 1:
            labels = labels.reorder_levels(wanted.names)
        if not broadcast and labels.equals(wanted):
            return np.arange(len(wanted))
    elif _moved_levels(labels, wanted) or (labels.nlevels > 1 and has_levels(labels, wanted)):
        raise ValueError(
            f"Cannot align {what}: its levels are {listing(labels.names)}, but those of the "
            f"other data are {listing(wanted.names)}. Give them the same levels, or {by_position}."
        )
    if labels.has_duplicates or (wanted.has_duplicates and not broadcast):
        raise ValueError(
            f"Cannot align {what}: the labels are not identical and have duplicates, so the "
            f"pairing is ambiguous. Make the labels unique, or {by_position}."
        )
    places = np.full(len(wanted), -1)
    if labels.nlevels == wanted.nlevels:
        levels = [
            (labels.get_level_values(k), wanted.get_level_values(k)) for k in range(labels.nlevels)
        ]
        for ours, theirs in levels:
            if _holds_intervals(ours) != _holds_intervals(theirs):
                raise ValueError(
                    f"Cannot align {what}: one set of labels holds intervals, and the other does "
                    f"not. Label both alike, as with pd.cut, or {by_position}."
                )
            _check_near_misses(ours, theirs, what, [] if remarks is None else remarks)
        places = labels.get_indexer(wanted)
    if len(wanted) and not (places >= 0).any():
        raise ValueError(
            f"Cannot align {what}: it shares no labels with the other data. "
            f"Give them the same labels, or {by_position}."
        )
    return places


def flattened(index: pd.Index) -> pd.Index:
    """A MultiIndex of one level, as ``DataFrame.value_counts`` gives, as that level."""
    return index.get_level_values(0) if index.nlevels == 1 else index


def in_level_order(series: pd.Series, index: pd.Index) -> pd.Series:
    """A Series with its levels in the order of an index that has the same ones."""
    same_levels = series.index.nlevels == index.nlevels > 1 and has_levels(index, series.index)
    return series.reorder_levels(index.names) if same_levels else series


def has_levels(index: pd.Index, other: pd.Index) -> bool:
    """Whether each level of the other is named, and is one of this index's."""
    return all(
        name is not None and index.names.count(name) == other.names.count(name) == 1
        for name in other.names
    )


def take_or_nan(values: Array, places: Ints, axis: int = -1) -> Array:
    """Take along an axis, with NaN wherever the place is -1."""
    taken = np.take(values, np.maximum(places, 0), axis=axis)
    if (places >= 0).all():
        return taken
    found = np.moveaxis((places >= 0).reshape(-1, *[1] * (values.ndim - 1)), 0, axis)
    return np.where(found, taken, np.nan)


def _moved_levels(first: pd.Index, second: pd.Index) -> bool:
    """Whether a level of one stands at another place in the other."""
    if first.nlevels == 1 or first.names == second.names:
        return False
    pairs = zip(first.names, second.names, strict=False)
    return any(a is not None and a != b and a in second.names for a, b in pairs)


def _holds_intervals(level: pd.Index) -> bool:
    return isinstance(getattr(level, "categories", level), pd.IntervalIndex)


def _check_near_misses(first: pd.Index, second: pd.Index, what: str, remarks: list[str]) -> None:
    """Look for a label of each that the other lacks, closer together than two rows ever are.

    If rounding split them, that is refused. Otherwise they mark one row by two conventions.
    """
    first, second = first.dropna(), second.dropna()
    (kind, ours), (other_kind, theirs) = _as_positions(first), _as_positions(second)
    if kind is None or kind != other_kind:
        return
    (ours, our_places), (theirs, their_places) = (
        np.unique(positions, return_index=True) for positions in (ours, theirs)
    )
    strays, others = np.flatnonzero(~np.isin(ours, theirs)), np.flatnonzero(~np.isin(theirs, ours))
    if not strays.size or not others.size:
        return
    after = np.searchsorted(theirs[others], ours[strays])
    neighbours = others[np.clip([after - 1, after], 0, others.size - 1)]
    distances = np.abs(theirs[neighbours] - ours[strays])
    side, nearest = np.unravel_index(distances.argmin(), distances.shape)
    pair = first[our_places[strays[nearest]]], second[their_places[neighbours[side, nearest]]]
    step = np.concatenate([np.diff(ours), np.diff(theirs), [np.inf]]).min()
    size = np.abs(ours[np.isfinite(ours)]).max(initial=0)
    rounding = min(_NEAR_IN_SIZE * size, _NEAR_IN_STEPS * step)
    if "f" in (first.dtype.kind, second.dtype.kind) and distances.min() <= rounding:
        raise ValueError(
            f"Cannot align {what}: labels such as {float(pair[0])!r} and {float(pair[1])!r} "
            "nearly but not exactly match. Round both sets of labels, or give one operand the "
            "other's."
        )
    start = f"Aligning {what} dropped labels inside the shared span"
    if distances.min() < step / 2 < np.inf and not any(r.startswith(start) for r in remarks):
        remarks.append(
            f"{start}, such as {pair[0]} and {pair[1]}, which are close but not equal. "
            "If they mark the same row, give both the same labels."
        )


def _as_positions(level: pd.Index) -> tuple[str | None, Floats]:
    """What kind of thing the labels measure, if any, and where they lie."""
    if level.dtype.kind in "fiu":
        return "number", level.to_numpy(np.float64)
    if isinstance(level, pd.DatetimeIndex | pd.TimedeltaIndex):
        return level.dtype.kind, level.asi8 * float(pd.Timedelta(1, level.unit).value)
    if isinstance(level, xr.CFTimeIndex) and len(level):
        return level.calendar, level.asi8.astype(np.float64)
    return None, np.empty(0)
