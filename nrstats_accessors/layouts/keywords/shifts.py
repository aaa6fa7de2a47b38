"""Shifting values along their rows, as pandas' ``shift`` does."""

from collections.abc import Sequence

import numpy as np

from nrstats_accessors.engine.cuts import Groups
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.inputs.alignment import take_or_nan
from nrstats_accessors.layouts.inputs.values import is_lazy
from nrstats_accessors.options import check_result_size


def shifts_of(
    values: Array, axis: int, lags: Sequence[int], groups: Groups | None, remarks: list[str]
) -> list[Array]:
    """For each lag, the values from that many rows before, and NaN beyond the group's ends."""
    rows, longest = values.shape[axis], max(map(abs, lags))
    if groups is None:
        if longest >= rows:
            raise ValueError(f"A lag of {longest} leaves nothing of a series of {rows} rows.")
        return _views_of_one_copy(values, axis, lags)
    if groups.overlapping:
        raise TypeError("Lags shift the rows within each group, so the groups must not overlap.")
    short = "Some groups are no longer than a lag, which leaves nothing of them."
    if ((groups.sizes > 0) & (groups.sizes <= longest)).any() and short not in remarks:
        remarks.append(short)
    if not is_lazy(values):
        check_result_size(len(lags) * values.nbytes)
    places = np.arange(groups.bounds[-1])
    firsts, ends = (np.repeat(b, groups.sizes) for b in (groups.bounds[:-1], groups.bounds[1:]))
    shifts = []
    for lag in lags:
        inside = places[(firsts <= places - lag) & (places - lag < ends)]
        sources = np.full(rows, -1)
        sources[groups.rows_at(inside)] = groups.rows_at(inside - lag)
        shifts.append(take_or_nan(values, sources, axis) if rows else values)
    return shifts


def _views_of_one_copy(values: Array, axis: int, lags: Sequence[int]) -> list[Array]:
    before, after = max(*lags, 0), -min(*lags, 0)
    widths = [(before, after) if k == axis % values.ndim else (0, 0) for k in range(values.ndim)]
    floats = values if values.dtype.kind == "f" else values.astype(np.float64)
    padded = np.moveaxis(np.pad(floats, widths, constant_values=np.nan), axis, 0)
    rows = values.shape[axis]
    return [np.moveaxis(padded[before - lag : before - lag + rows], 0, axis) for lag in lags]
