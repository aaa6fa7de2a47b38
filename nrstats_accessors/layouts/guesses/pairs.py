"""Whether the labels of some p-values could be those of a matrix of pairs, or of part of one."""

import itertools
import math
from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pandas as pd

from nrstats_accessors.kernels.runtime import Floats, Ints

_OF_ITSELF = 1e-10  # A p-value this small may be that of a variable against itself.


def are_pairs(pvalues: Floats, mirror: Ints) -> bool:
    """Whether flat p-values bear out a mirror. Part of a matrix must show its diagonal too."""
    places = np.arange(mirror.size)
    diagonal, twice = mirror == places, (mirror >= 0) & (mirror != places) & ~np.isnan(pvalues)
    if not np.allclose(pvalues[twice], pvalues[mirror[twice]], 1e-9, 0):
        return False
    if (mirror >= 0).all():
        return not diagonal.all()
    highest = np.nanmax(pvalues[diagonal], initial=-np.inf)
    if not twice.any():
        return bool(-np.inf < highest <= _OF_ITSELF)
    return bool(highest <= _OF_ITSELF or highest < np.nanmin(pvalues[~diagonal]))


def mirrors_of(
    shape: tuple[int, ...], indexes: Sequence[pd.Index | None], names: Sequence[Hashable] = ()
) -> Iterator[Ints]:
    """Each way in which the labels could be those of all pairs: across two axes, or stacked.

    Each gives every value the flat place of its pair taken the other way, or -1 if there is none.
    One column of a matrix may still have its label among the `names`.
    """
    labelled = [(axis, index) for axis, index in enumerate(indexes) if index is not None]
    for (i, rows), (j, columns) in itertools.permutations(labelled, 2):
        if (order := _order_in_each_matrix(rows, columns)) is not None:
            places = _flat_places(shape, i, j)
            square = places[..., order].reshape(*places.shape[:-2], -1, len(order), len(order))
            mirror = np.empty(places.size, np.int64)
            mirror[square] = square.swapaxes(-2, -1)
            yield mirror
        elif (found := _in_part_of_matrix(rows, columns)) is not None:
            places = _flat_places(shape, i, j)
            mirror = np.empty(places.size, np.int64)
            mirror[places] = np.where(np.minimum(*found) >= 0, places[(..., *found)], -1)
            yield mirror
    for axis, index in labelled:
        for i, j in itertools.combinations(range(index.nlevels), 2):
            if index.is_unique and index.levels[i].isin(index.levels[j]).any():
                swapped = index.get_indexer(index.swaplevel(i, j))
                are_names = _may_name_variables(index.levels[i])
                if (swapped >= 0).all() or (are_names and (swapped >= 0).any()):
                    places = _flat_places(shape, axis)
                    yield np.moveaxis(np.where(swapped >= 0, places[..., swapped], -1), -1, axis)
    for (axis, index), name in itertools.product(labelled, names):
        if isinstance(name, str) and index.dtype.kind in "OUT":
            is_itself = np.asarray(index.get_level_values(-1) == name)
            if is_itself.any():
                places = _flat_places(shape, axis)
                yield np.moveaxis(np.where(is_itself, places, -1), -1, axis)


def _flat_places(shape: tuple[int, ...], *axes: int) -> Ints:
    """Each value's place in the flat array, with these axes moved to the end."""
    return np.moveaxis(np.arange(math.prod(shape)).reshape(shape), axes, range(-len(axes), 0))


def _order_in_each_matrix(rows: pd.Index, columns: pd.Index) -> Ints | None:
    """The columns in the rows' order, if those are labelled like them, once or group by group."""
    if rows.nlevels > columns.nlevels:
        rows = rows.droplevel(list(range(rows.nlevels - columns.nlevels)))
    side = len(columns)
    if not side or not len(rows) or len(rows) % side or rows.nlevels != columns.nlevels:
        return None
    order = np.arange(side)
    if not rows[:side].equals(columns):
        if not (columns.is_unique and rows[:side].is_unique and rows[:side].isin(columns).all()):
            return None
        order = columns.get_indexer(rows[:side])
    return order if rows.equals(columns[np.tile(order, len(rows) // side)]) else None


def _in_part_of_matrix(rows: pd.Index, columns: pd.Index) -> tuple[Ints, Ints] | None:
    """For each cell, the row and the column of its pair taken the other way, or -1."""
    outer = list(range(rows.nlevels - columns.nlevels))
    if rows.nlevels < columns.nlevels or not (rows.is_unique and columns.is_unique):
        return None
    names = rows.droplevel(outer)
    if not (_may_name_variables(names) and _may_name_variables(columns)):
        return None
    column_of_row = columns.get_indexer(names)
    if (column_of_row < 0).all():
        return None
    matrix = np.zeros(len(rows), np.int64)
    if outer:
        matrix = rows.droplevel(list(range(len(outer), rows.nlevels))).factorize()[0]
    row_of_column, shared = np.full((matrix.max() + 1, len(columns)), -1), column_of_row >= 0
    row_of_column[matrix[shared], column_of_row[shared]] = np.flatnonzero(shared)
    return row_of_column[matrix], np.broadcast_to(column_of_row[:, None], (len(rows), len(columns)))


def _may_name_variables(labels: pd.Index) -> bool:
    """Latitudes and longitudes share some numbers too."""
    return labels.dtype.kind in "OUT" or (labels.dtype.kind in "iu" and labels.name is None)
