"""The decorators that turn plain loops into kernels.

A kernel compiles on its first call, runs without the GIL, and divides by zero as NumPy does.
One whose name starts with an underscore is compiled only for other kernels to call, which
spares it the slow-to-compile bridge from Python.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

from nrstats_accessors.kernels.runtime.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, callee: bool = False, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    if callee or function.__name__.startswith("_"):
        return register_jitable(no_cpython_wrapper=True, **options)(function)
    dispatcher = numba.njit(**options)(function)
    dispatcher._cache = KernelCache(function)
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile a function whose arithmetic happens exactly as written."""
    # Numba would otherwise let a callee inherit its first caller's fastmath flags.
    return _compile(function, fastmath=False)


def allocation_free_kernel(function: Function) -> Function:
    """As `kernel`, for a function that makes no arrays, and so need not count references.

    Those counts are atomic, which makes many short loops slow to run and to compile.
    """
    return _compile(function, fastmath=False, _nrt=False)


def subroutine(function: Function) -> Function:
    """As `allocation_free_kernel`, but only for kernels to call, in any module."""
    return _compile(function, callee=True, fastmath=False, _nrt=False)


def summing_kernel(function: Function) -> Function:
    """Compile a function whose sums may be reordered, so that they use vector instructions.

    Never use it around compensated sums. Other fastmath flags would break the NaN checks.
    """
    return _compile(function, fastmath={"reassoc", "contract"})


def inner_step(function: Function) -> Function:
    """As `kernel`, for a function of several arrays that a hot loop calls on just a few numbers.

    LLVM copies it into its callers, which for a long function compiles sooner than `inlined`.
    """
    return _compile(function, fastmath=False, forceinline=True)


def inlined(function: Function) -> Function:
    """Compile a small function into each caller, where a call would stall a hot loop."""
    return _compile(function, inline="always")
