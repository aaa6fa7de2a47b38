"""Choosing the dimensions that a call runs along."""

from collections.abc import Collection, Hashable, Iterable, Sequence

import xarray as xr

from nrstats_accessors.errors import listing, suggestion
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.layout import Roles, is_matrix
from nrstats_accessors.layouts.outputs.attributes import bounds_variables
from nrstats_accessors.layouts.typing import Dim, XarrayObject
from nrstats_accessors.layouts.views import View

Dims = tuple[Hashable, ...]


def data_dims(container: XarrayObject) -> Dims:
    """The dimensions, less any that only the edges of cells have."""
    edges = bounds_variables(container) if isinstance(container, xr.Dataset) else None
    if not edges:
        return tuple(container.dims)
    used = union(
        v.dims for name, v in container.variables.items() if name not in edges and v.dims != (name,)
    )
    of_edges = union(container.variables[name].dims[-1:] for name in edges)
    return tuple(dim for dim in container.dims if dim in used or dim not in of_edges)


def given_dims(dim: Dim, every: Dims) -> Dims | None:
    if dim is None or dim is ...:
        return None if dim is None else every
    dims = tuple(dim) if isinstance(dim, list | tuple | set) else (dim,)
    for name in dims:
        if name not in every:
            raise ValueError(f"dim={name!r} is not a dimension. {suggestion(name, every)}")
    if not dims or len(set(dims)) < len(dims):
        raise ValueError(f"dim must name one or more different dimensions, not {dim!r}.")
    return dims


def view_dims(view: View) -> Dims:
    return view.repeat.dims or union(keys.dims for keys in view.groupings)


def reduced_dims(
    given: Dims | None, view: View, samples: Sequence[Roles], every: Dims, along_one: bool
) -> Dims:
    """Those given; else the view's; else those that the operands imply."""
    of_view = view_dims(view)
    dims = given or of_view or _implied(samples, every)
    if not set(of_view) <= set(dims) or (view.repeat.dims and len(dims) > 1):
        pooled = list(union([of_view, dims]))
        both = "" if view.repeat.dims else f" To pool over both, pass dim={pooled}."
        raise ValueError(
            f"This view runs along {listing(of_view)}, so dim cannot be {listing(dims)}.{both}"
        )
    if along_one and len(dims) != 1 and given is None and not of_view:
        raise ValueError(f"Say which dimension to run along, with dim=: {listing(dims)}.")
    return dims


def grid_dims(
    predictors: Sequence[Operand], y: Operand, coords: Collection[Hashable]
) -> Dims | None:
    """All that the predictors span, if they cross each other or are a grid's own coordinates.

    Data variables that share several dimensions may as well mean a fit in each cell.
    """
    each = [_dims_of(x) for x in predictors if x.labels is not None and x.implies_dims]
    shared = _shared(each if y.labels is None else [*each, _dims_of(y)])
    are_coords = all(x.name in coords for x in predictors)
    is_grid = not _shared(each) or (len(shared) > 1 and are_coords)
    return union(each) if each and is_grid else None


def union(each: Iterable[Iterable[Hashable]]) -> Dims:
    return tuple(dict.fromkeys(dim for dims in each for dim in dims))


def _implied(samples: Sequence[Roles], every: Dims) -> Dims:
    if is_matrix(samples[0]):
        variables = [a.dims for role in "xy" for a in samples[0][role].labels if a.ndim]
        return _shared(variables) or _refuse("The variables")
    return union(_implied_by(sample.values(), every) for sample in samples)


def _implied_by(operands: Iterable[Operand], every: Dims) -> Dims:
    """The dimensions that paired operands share, or all those of a lone one."""
    labelled = [
        operand for operand in operands if operand.labels is not None and operand.implies_dims
    ]
    main = [_dims_of(operand) for operand in labelled if not operand.auxiliary] or [every]
    if len(main) > 1:
        return _shared(main) or _refuse(" and ".join(map(str, labelled)))
    (dims,) = main
    for operand in labelled:
        dims = _shared([dims, _dims_of(operand)]) or dims
    return dims


def _shared(each: Sequence[Dims]) -> Dims:
    return tuple(dim for dim in union(each) if all(dim in dims for dims in each))


def _refuse(operands: str) -> Dims:
    raise ValueError(f"{operands} share no dimension. Pass dim=.")


def _dims_of(operand: Operand) -> Dims:
    arrays = operand.labels if operand.stacked is not None else [operand.labels]
    return union(array.dims for array in arrays)
