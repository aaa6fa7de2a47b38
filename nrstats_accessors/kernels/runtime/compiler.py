"""Handing kernels to Numba. This is imported when the first of them needs it.

Some of what it uses is private to Numba. If such a name moves, kernels still compile and run:
without the disk cache, or sooner than they need to, or a little more slowly.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numba
from numba.extending import overload

from nrstats_accessors.kernels.runtime import compiled_vectors  # noqa: F401  (it registers them)
from nrstats_accessors.kernels.runtime.decorators import Kernel
from nrstats_accessors.loading import alone
from nrstats_accessors.progress import give_compile_notice

_PUBLIC_OPTIONS = {"error_model", "fastmath", "nogil"}


@functools.cache
def dispatcher_for(kernel: Kernel) -> Callable[..., Any]:
    """What runs the kernel's code for the types of its arguments, or else finds a way."""
    if numba.config.DISABLE_JIT:
        return kernel.interpret
    for callee in Kernel.instances:
        _declare_callee(callee)
    dispatcher = numba.njit(**_options(kernel))(kernel.function)
    cache = _cache_of(kernel)
    if cache is not None:
        dispatcher._cache = cache
    with contextlib.suppress(AttributeError):
        load_or_compile = dispatcher._compile_for_args

        def code_for_new_types(*arguments: Any) -> Callable[..., Any]:
            with alone():
                if cache is None or not cache.holds(dispatcher, arguments):
                    if kernel.prefers_python(*arguments):
                        return kernel.interpret
                    give_compile_notice()
                code = load_or_compile(*arguments)
                kernel.renew_allowance()
                return code

        dispatcher._compile_for_args = code_for_new_types
    return dispatcher


def has_cache() -> bool:
    """Whether compiled code can be kept for other processes."""
    return not numba.config.DISABLE_JIT and _cache_of(Kernel.instances[0]) is not None


def _cache_of(kernel: Kernel) -> Any:
    """None without sources, without a folder to write in, or if Numba's classes have moved."""
    if kernel.fingerprint is not None:
        with contextlib.suppress(Exception):
            from nrstats_accessors.kernels.runtime.cache import KernelCache

            return KernelCache(kernel.function, kernel.fingerprint)
    return None


@functools.cache
def _declare_callee(kernel: Kernel) -> None:
    """Let other kernels call this one, through a copy without the slow bridge from Python."""

    @overload(kernel, jit_options=_options(kernel, no_cpython_wrapper=True), strict=False)
    def implementation(*types: Any, **keyword_types: Any) -> Callable[..., Any]:
        return kernel.function


def _options(kernel: Kernel, **more: Any) -> dict[str, Any]:
    options = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
    options |= kernel.options | more
    return {name: value for name, value in options.items() if _is_option(name)}


@functools.cache
def _is_option(name: str) -> bool:
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return name in _PUBLIC_OPTIONS
    return name in _PUBLIC_OPTIONS or hasattr(CPUTargetOptions, name)
