"""Labelled p-values as families of tests: one in all, one for each group, or along dimensions."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import xarray as xr

from nrstats_accessors.engine.statistic import PVALUE
from nrstats_accessors.errors import listing, warn
from nrstats_accessors.kernels.runtime import Array, Floats, Ints
from nrstats_accessors.layouts.guesses.pairs import are_pairs, mirrors_of
from nrstats_accessors.layouts.inputs.values import all_at_once, is_lazy
from nrstats_accessors.layouts.layout import Layout
from nrstats_accessors.layouts.outputs.attributes import filtered_attrs, with_own_attrs
from nrstats_accessors.layouts.typing import Container, PandasObject, XarrayObject
from nrstats_accessors.layouts.xarray.dims import Dims, reduced_dims
from nrstats_accessors.layouts.xarray.join import index_along
from nrstats_accessors.layouts.xarray.layout import XarrayLayout

# New values for flat p-values, given the number of each one's family.
Adjust = Callable[[Floats, Ints], Floats]


class _Family:
    """An array of p-values and their families. A symmetric matrix lists each pair once.

    Each of the `mirrors` gives, for every value, the flat place of its pair taken the other way,
    or -1 if that is not there, as in part of a matrix.
    Where families `may_split_pairs`, as a matrix's rows do, a pair counts in each of its two.
    """

    def __init__(
        self,
        pvalues: Array,
        families: Array,
        mirrors: Iterable[Ints],
        may_split_pairs: bool = False,
    ) -> None:
        self.shape, self.pvalues = pvalues.shape, np.asarray(pvalues, np.float64).reshape(-1)
        self._families = np.broadcast_to(families, self.shape).reshape(-1)
        self._may_split_pairs = may_split_pairs
        self._mirror = next(filter(self._is_symmetric, map(self._among_known, mirrors)), None)

    @property
    def families(self) -> Ints:
        return np.where(self._side() > 0, self._families, -1)

    def filled(self, adjusted: Floats) -> Floats:
        """Mirror the adjusted half. A diagonal holds no tests, and stays as it was."""
        if self._mirror is not None:
            side = self._side()
            halves = [adjusted, adjusted[self._mirror]]
            adjusted = np.select([side > 0, side < 0], halves, self.pvalues)
        return adjusted.reshape(self.shape)

    def _side(self) -> Ints:
        """Positive for a test that counts, negative for its repeat, and zero on a diagonal."""
        if self._mirror is None:
            return np.array(1)
        side = self._mirror - np.arange(self._mirror.size)
        repeats = (self._mirror >= 0) & (self._families == self._families[self._mirror])
        return np.where(repeats, side, abs(side))

    def _among_known(self, mirror: Ints) -> Ints:
        """A pair whose repeat is masked, as in one triangle of a matrix, stands alone."""
        mirror, missing = mirror.reshape(-1), np.isnan(self.pvalues)
        return np.where(missing != missing[mirror], -1, mirror)

    def _is_symmetric(self, mirror: Ints) -> bool:
        own = np.flatnonzero(mirror >= 0)
        families, others = self._families, mirror[own]
        keeps_pairs = self._may_split_pairs or np.array_equal(families[own], families[others])
        return keeps_pairs and are_pairs(self.pvalues, mirror)


def adjust_families(layout: Layout, adjust: Adjust) -> Container:
    """The container's numeric data, adjusted and labelled as before."""
    result = (
        _on_xarray(layout, adjust)
        if isinstance(layout, XarrayLayout)
        else _on_pandas(layout, adjust)
    )
    if layout.remarks:
        warn(" ".join(layout.remarks))
    return with_own_attrs(result)


def _adjusted(parts: list[_Family], adjust: Adjust) -> list[Floats]:
    flat = adjust(
        np.concatenate([part.pvalues for part in parts]),
        np.concatenate([part.families for part in parts]),
    )
    pieces = np.split(flat, np.cumsum([part.pvalues.size for part in parts])[:-1])
    return [part.filled(piece) for part, piece in zip(parts, pieces, strict=True)]


def _on_pandas(layout: Layout, adjust: Adjust) -> PandasObject:
    own, index = layout.own("pvalues"), layout.container.index
    pvalues, families = own.numbers().T, np.zeros(len(index), np.int64)
    if layout.view.grouping is not None:
        families = layout.view.grouping.groups.codes(len(index))
    mirrors = mirrors_of(pvalues.shape, [index, own.stacked][: pvalues.ndim], [own.name])
    members = _Family(pvalues, families if own.stacked is None else families[:, None], mirrors)
    (adjusted,) = _adjusted([members], adjust)
    return layout.arrange({"x": own}, along_one=True).labels.rows(adjusted.T)


def _on_xarray(layout: XarrayLayout, adjust: Adjust) -> XarrayObject:
    own, grouping = layout.own("pvalues"), layout.view.grouping
    if grouping is not None and grouping.overlapping:
        raise TypeError("A p-value can be in only one family, but these groups overlap.")
    codes = xr.Variable((), 0) if grouping is None else grouping.codes
    arrays, values = (
        (own.labels, own.values) if layout.is_table else ([own.labels], [own.numbers()])
    )
    for array in arrays:
        if not set(codes.dims) <= set(array.dims):
            raise ValueError(f"{array.name!r} does not lie along the groups. Select the p-values.")
    if layout.dims is None:
        results = _across_variables(arrays, values, codes, adjust)
    else:
        dims = reduced_dims(layout.dims, layout.view, [], (), along_one=False)
        results = [_along(dims, a, v, codes, adjust) for a, v in zip(arrays, values, strict=True)]
    adjusted = [array.copy(data=result) for array, result in zip(arrays, results, strict=True)]
    for array in adjusted:
        array.attrs = filtered_attrs(array.attrs, array.encoding)
        if array.attrs.get("long_name") == PVALUE.long_name:
            array.attrs["long_name"] = "adjusted p-value"
        array.encoding = {}  # A packing that suited the old values may not suit these.
    if not layout.is_table:
        return adjusted[0]
    return xr.Dataset({array.name: array for array in adjusted}, attrs=layout.container.attrs)


def _across_variables(
    arrays: Sequence[xr.DataArray], values: Sequence[Array], codes: xr.Variable, adjust: Adjust
) -> Sequence[Array]:
    families = [codes.set_dims(dict(a.sizes)).transpose(*a.dims).values for a in arrays]
    indexes = [[index_along(array, dim) for dim in array.dims] for array in arrays]
    chosen = [_text_of_scalars(array) for array in arrays]

    def adjust_all(*whole: Array) -> list[Floats]:
        parts = [
            _Family(p, numbers, mirrors_of(p.shape, labels, names))
            for p, numbers, labels, names in zip(whole, families, indexes, chosen, strict=True)
        ]
        return _adjusted(parts, adjust)

    return all_at_once(adjust_all, *values)


def _along(
    dims: Dims, array: xr.DataArray, values: Array, codes: xr.Variable, adjust: Adjust
) -> Array:
    """A family for each group at each place along the other dimensions, which may stay chunked."""
    if missing := [dim for dim in dims if dim not in array.dims]:
        raise ValueError(
            f"{array.name!r} has no dimension {listing(missing)}. Select the p-values."
        )
    order = (*(dim for dim in array.dims if dim not in dims), *dims)
    indexes = [index_along(array, dim) for dim in order]
    # Only the whole array can show that it is symmetric.
    shape, chosen = tuple(array.sizes[dim] for dim in order), _text_of_scalars(array)
    may_be_pairs = next(mirrors_of(shape, indexes, chosen), None) is not None
    whole = order if may_be_pairs else dims
    groups = codes.set_dims({dim: array.sizes[dim] for dim in dims}).transpose(*dims).values

    def adjust_block(p: Array) -> Floats:
        others = p.shape[: -len(dims)]
        places = np.arange(math.prod(others)).reshape(others + (1,) * len(dims))
        families = np.where(groups < 0, -1, places * (groups.max(initial=0) + 1) + groups)
        mirrors = mirrors_of(p.shape, indexes, chosen) if may_be_pairs else ()
        return _adjusted([_Family(p, families, mirrors, may_split_pairs=True)], adjust)[0]

    pvalues = xr.Variable(array.dims, values)
    if is_lazy(values):
        pvalues = pvalues.chunk(dict.fromkeys(whole, -1))
    adjusted = xr.apply_ufunc(
        adjust_block,
        pvalues,
        input_core_dims=[whole],
        output_core_dims=[whole],
        dask="parallelized",
        output_dtypes=[np.float64],
    )
    adjusted = adjusted.transpose(*array.dims).data
    return adjusted.rechunk(array.chunks) if array.chunks else adjusted


def _text_of_scalars(array: xr.DataArray) -> list[str]:
    """Selecting one column of a matrix leaves its name as a coordinate."""
    scalars = (c for c in array.coords.values() if not c.ndim and not is_lazy(c.data))
    return [label for c in scalars if isinstance(label := c.item(), str)]
