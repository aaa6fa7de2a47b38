"""The decorators that turn plain loops into kernels.

A kernel compiles on its first call, runs without the GIL, and divides by zero as NumPy does.
One whose name starts with an underscore is compiled only for other kernels to call, which
spares it the slow-to-compile bridge from Python.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from .cache import KernelCache

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Array = NDArray[Any]
Record = Any  # One element of a structured array.

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    if function.__name__.startswith("_"):
        return register_jitable(no_cpython_wrapper=True, **options)(function)
    dispatcher = numba.njit(**options)(function)
    dispatcher._cache = KernelCache(function)
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile a function whose arithmetic happens exactly as written."""
    # Numba would otherwise let a callee inherit its first caller's fastmath flags.
    return _compile(function, fastmath=False)


def summing_kernel(function: Function) -> Function:
    """Compile a function whose sums may be reordered, so that they use vector instructions.

    Never use it around compensated sums. Other fastmath flags would break the NaN checks.
    """
    return _compile(function, fastmath={"reassoc", "contract"})


def inlined(function: Function) -> Function:
    """Compile a small function into each caller, where a call would stall a hot loop."""
    return _compile(function, inline="always")


def read_only(array: Array) -> Array:
    """View an array as read-only.

    Numba compiles anew for read-only input, which pandas hands out. Making every input
    read-only keeps a kernel to one signature, and stops it from writing to the user's data.
    """
    view = array.view()
    view.setflags(write=False)
    return view
