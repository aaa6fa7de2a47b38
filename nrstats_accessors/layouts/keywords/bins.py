"""A histogram's edges, which all problems share and which may follow from lazy data."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from nrstats_accessors import limits
from nrstats_accessors.errors import check_integer
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.values import is_lazy
from nrstats_accessors.layouts.typing import Values
from nrstats_accessors.options import check_result_size
from nrstats_accessors.stats.describe.histogram import (
    Histogram,
    even_edges,
    finite_range,
    given_edges,
)


def edges_for(bins: int | ArrayLike, values: Operand) -> Values:
    if not isinstance(bins, Real):
        return given_edges(bins)
    count = check_integer("bins", bins, 1, limits.BINS)
    check_result_size(count * np.dtype(np.float64).itemsize * len(Histogram.fields))
    arrays = values.arrays if values.stacked is not None else [values.numbers()]
    if not any(map(is_lazy, arrays)):
        return even_edges(count, np.array([finite_range(array) for array in arrays]))

    import dask.array as da
    from dask import delayed

    blocks = [block for array in arrays for block in da.asarray(array).to_delayed().ravel()]
    ranges = delayed(np.array)([delayed(finite_range)(block) for block in blocks])
    return da.from_delayed(delayed(even_edges)(count, ranges), (count + 1,), np.float64)
