"""The decorators that turn plain loops into kernels, and the choice of how a kernel runs.

Compiling takes seconds, and Python answers a small call in a fraction of that. So a kernel runs as
Python while it is not compiled, the call is small, and Python has had only a little time so far.
Compiled, it runs without the GIL. Either way it divides by zero as NumPy does.
"""

import functools
import inspect
import time
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar, cast

import numpy as np

from nrstats_accessors.kernels.runtime import interpreter
from nrstats_accessors.kernels.runtime.sources import fingerprint_of
from nrstats_accessors.loading import load, undisturbed
from nrstats_accessors.options import always_compiles

Function = TypeVar("Function", bound=Callable[..., Any])

# Work is counted in steps. A step is one pass of a short loop, or about a microsecond of Python.
STEPS_PER_VALUE = 16
MOST_STEPS = 2**19
# Python gets under half the time that compiling would take. Until Numba is in use, all the kernels
# share one allowance, as they would share its start-up. Then each has its own, by its length.
_SECONDS_WITHOUT_NUMBA = 0.75
_SECONDS_PER_LINE = 0.004
_MOST_CALLS = 500  # So many mean a loop, which is likely to go on.


class Kernel:
    """A function of arrays and numbers, which Python can run and Numba can compile."""

    # Each kernel has a `__call__` of its own. That becomes Numba's dispatcher, so that no Python
    # stands between a caller and compiled code.
    __slots__ = ("__call__", "__dict__")

    instances: ClassVar[list["Kernel"]] = []
    _seconds_of_all = 0.0
    _uses_numba = False

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.__call__ = self._call_without_numba
        functools.update_wrapper(self, function)
        self.function = function
        self.options = options
        self.fingerprint = fingerprint_of(function)
        self.declared_work: Callable[..., float] | None = None
        self.numpy_twin: Callable[..., Any] | None = None
        self._seconds = 0.0
        self._calls = 0
        Kernel.instances.append(self)

    def __reduce__(self) -> str:
        return self.function.__qualname__

    def work(self, *arguments: Any) -> float:
        """Roughly how many steps this call takes."""
        steps = STEPS_PER_VALUE * _largest_size(arguments)
        if self.declared_work is None or steps > MOST_STEPS:
            return steps
        by_name = dict(zip(_parameters(self.function), arguments, strict=True))
        needed = [by_name[name] for name in _parameters(self.declared_work)]
        with np.errstate(all="ignore"):
            return max(steps, self.declared_work(*needed))

    def prefers_python(self, *arguments: Any) -> bool:
        """Whether a call that has no compiled code yet should run as Python."""
        if always_compiles() or self._calls >= _MOST_CALLS:
            return False
        if Kernel._uses_numba:
            has_time_left = self._seconds < _SECONDS_PER_LINE * _lines_to_compile(self)
        else:
            has_time_left = Kernel._seconds_of_all < _SECONDS_WITHOUT_NUMBA
        return has_time_left and self.work(*arguments) <= MOST_STEPS

    def interpret(self, *arguments: Any) -> Any:
        started = time.thread_time()
        try:
            return interpreter.run(self.as_python, arguments)
        finally:
            seconds = time.thread_time() - started
            self._seconds += seconds
            self._calls += 1
            Kernel._seconds_of_all += seconds

    def renew_allowance(self) -> None:
        """Other types of argument need code of their own, so Python gets as long for those."""
        self._seconds, self._calls = 0.0, 0

    @property
    def as_python(self) -> Callable[..., Any]:
        return self.numpy_twin or interpreter.translated(self.function)

    def _call_without_numba(self, *arguments: Any, **keywords: Any) -> Any:
        if keywords:
            arguments = inspect.signature(self.function).bind(*arguments, **keywords).args
        # Once Numba is in use, its dispatcher looks in the disk cache before it asks the same.
        if not Kernel._uses_numba and self.prefers_python(*arguments):
            return self.interpret(*arguments)
        with undisturbed():
            self.__call__ = load("kernels.runtime.compiler").dispatcher_for(self)
            Kernel._uses_numba = True
        return self.__call__(*arguments)


@functools.cache
def _lines_to_compile(kernel: Kernel) -> int:
    """With those of the kernels that it calls."""
    code = kernel.function.__code__
    used = (kernel.function.__globals__.get(name) for name in code.co_names)
    own = len({line for _, _, line in code.co_lines()})
    return own + sum(_lines_to_compile(callee) for callee in used if isinstance(callee, Kernel))


def _largest_size(argument: Any) -> int:
    if isinstance(argument, tuple):
        return max(map(_largest_size, argument), default=0)
    return argument.size if isinstance(argument, np.ndarray) else 0


@functools.cache
def _parameters(function: Callable[..., Any]) -> tuple[str, ...]:
    return tuple(inspect.signature(function).parameters)


def work(steps: Callable[..., float]) -> Callable[[Function], Function]:
    """Declare the work of a kernel that may exceed `STEPS_PER_VALUE` for its largest array.

    `steps` names those of the kernel's arguments that it needs. Put this above the decorator.
    """

    def declare(function: Function) -> Function:
        cast(Kernel, function).declared_work = steps
        return function

    return declare


def in_numpy(twin: Callable[..., Any]) -> Callable[[Function], Function]:
    """Give Python a twin to run, on whole arrays, for a loop that would take most of its time.

    Put this above the decorator.
    """

    def declare(function: Function) -> Function:
        cast(Kernel, function).numpy_twin = twin
        return function

    return declare


def _kernel(function: Function, **options: Any) -> Function:
    # Numba would let a callee with no fastmath flags of its own inherit its first caller's.
    return cast(Function, Kernel(function, {"fastmath": False} | options))


def kernel(function: Function) -> Function:
    """A function whose arithmetic happens exactly as written."""
    return _kernel(function)


def allocation_free_kernel(function: Function) -> Function:
    """As `kernel`, for a function that makes no arrays, and so need not count references.

    Those counts are atomic, which makes many short loops slow to run and to compile.
    """
    return _kernel(function, _nrt=False)


def summing_kernel(function: Function) -> Function:
    """A function whose sums may be reordered, so that they use vector instructions.

    Never use it around compensated sums. Other fastmath flags would break the NaN checks.
    """
    return _kernel(function, fastmath={"reassoc", "contract"})


def inner_step(function: Function) -> Function:
    """As `kernel`, for a function of several arrays that a hot loop calls on just a few numbers.

    LLVM copies it into its callers.
    """
    return _kernel(function, forceinline=True)


def summing_step(function: Function) -> Function:
    """As `summing_kernel`, but copied into its callers, where a constant flag prunes its loop."""
    return _kernel(function, fastmath={"reassoc", "contract"}, forceinline=True)
