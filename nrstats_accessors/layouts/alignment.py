"""Joining labelled operands, and refusing joins that would silently go wrong."""

import numpy as np
import pandas as pd

from ..kernels.runtime import Array, Ints

# Labels closer than both of these are one label that rounding has split in two.
_NEAR_IN_SIZE = 1e-6
_NEAR_IN_STEPS = 1e-2


def same_labels(first: pd.Index, second: pd.Index) -> bool:
    return first is second or first.is_(second) or first.equals(second)


def locate(labels: pd.Index, wanted: pd.Index, what: str) -> Ints:
    """Where each wanted label stands among an operand's different labels, or -1."""
    by_position = "pass its values as a plain array to pair them by position"
    if labels.has_duplicates or wanted.has_duplicates:
        raise ValueError(
            f"Cannot align {what}: the labels are not identical and have duplicates, so the "
            f"pairing is ambiguous. Make the labels unique, or {by_position}."
        )
    if (
        labels.nlevels > 1
        and labels.names != wanted.names
        and set(labels.names) == set(wanted.names)
    ):
        labels = labels.reorder_levels(wanted.names)
    places = np.full(len(wanted), -1)
    if labels.nlevels == wanted.nlevels:
        places = labels.get_indexer(wanted)
        for level in range(labels.nlevels):
            _refuse_near_misses(
                labels.get_level_values(level), wanted.get_level_values(level), what
            )
    if len(wanted) and not (places >= 0).any():
        raise ValueError(
            f"Cannot align {what}: it shares no labels with the other data. "
            f"Give them the same labels, or {by_position}."
        )
    return places


def take_or_nan(values: Array, places: Ints, axis: int = -1) -> Array:
    """Take along an axis, with NaN wherever the place is -1."""
    taken = np.take(values, np.maximum(places, 0), axis=axis)
    if (places >= 0).all():
        return taken
    found = np.moveaxis((places >= 0).reshape(-1, *[1] * (values.ndim - 1)), 0, axis)
    return np.where(found, taken, np.nan)


def _refuse_near_misses(first: pd.Index, second: pd.Index, what: str) -> None:
    kinds = {first.dtype.kind, second.dtype.kind}
    if "f" not in kinds or not kinds <= set("fiu"):
        return
    ours, theirs = (np.unique(index.dropna().to_numpy(np.float64)) for index in (first, second))
    strays, others = np.setdiff1d(ours, theirs), np.setdiff1d(theirs, ours)
    if not strays.size or not others.size:
        return
    step = np.concatenate([np.diff(ours), np.diff(theirs), [np.inf]]).min()
    size = np.abs(ours[np.isfinite(ours)]).max(initial=0)
    tolerance = min(_NEAR_IN_SIZE * size, _NEAR_IN_STEPS * step)
    after = np.searchsorted(others, strays)
    for neighbours in (
        others[np.maximum(after - 1, 0)],
        others[np.minimum(after, others.size - 1)],
    ):
        near = np.flatnonzero(np.abs(strays - neighbours) <= tolerance)
        if near.size:
            raise ValueError(
                f"Cannot align {what}: labels such as {float(strays[near[0]])!r} and "
                f"{float(neighbours[near[0]])!r} nearly but not exactly match. "
                "Round both sets of labels, or give one operand the other's."
            )
