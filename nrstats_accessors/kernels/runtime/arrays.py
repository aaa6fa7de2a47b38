"""The array types that kernels are compiled for."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

EPSILON = float(np.finfo(np.float64).eps)

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Array = NDArray[Any]
Record = Any  # One element of a structured array.


def read_only(array: Array) -> Array:
    """View an array as read-only.

    Numba compiles anew for read-only input, which pandas hands out. Making every input
    read-only keeps a kernel to one signature, and stops it from writing to the user's data.
    """
    view = array.view()
    view.setflags(write=False)
    return view


def contiguous(values: Array) -> Array:
    """The array type of kernels that take no read-only input, copied only if need be."""
    if values.flags.c_contiguous and values.flags.writeable:
        return values
    return np.array(values, order="C")
