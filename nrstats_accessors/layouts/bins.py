"""A histogram's edges, which all problems share and which may follow from lazy data."""

from numbers import Real
from typing import Any

import numpy as np

from ..errors import check_integer
from ..options import check_result_size
from ..stats.histogram import Histogram, even_edges, finite_range, given_edges
from .operands import Operand
from .values import is_lazy


def edges_for(bins: Any, values: Operand) -> Any:
    if not isinstance(bins, Real):
        return given_edges(bins)
    count = check_integer("bins", bins, minimum=1)
    check_result_size(count * np.dtype(np.float64).itemsize * len(Histogram.fields))
    arrays = values.arrays if values.stacked is not None else [values.numbers()]
    if not any(map(is_lazy, arrays)):
        return even_edges(count, np.array([finite_range(array) for array in arrays]))

    import dask.array as da
    from dask import delayed

    blocks = [block for array in arrays for block in da.asarray(array).to_delayed().ravel()]
    ranges = delayed(np.array)([delayed(finite_range)(block) for block in blocks])
    return da.from_delayed(delayed(even_edges)(count, ranges), (count + 1,), np.float64)
