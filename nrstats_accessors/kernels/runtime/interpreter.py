"""Running a kernel as Python, with the arithmetic that it has when compiled.

Python's own floats raise on a division by zero, an overflow or the root of a negative number, and
NumPy rounds them to float32 when they meet one. Compiled floats do neither, and nor does
``np.float64``. So a copy of the kernel runs, in which every float is one of those.
"""

import builtins
import functools
import math
from collections.abc import Callable
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np


def _log_gamma(x: float) -> float:
    try:
        return np.float64(math.lgamma(x))
    except (OverflowError, ValueError):
        return np.float64(np.inf)


_IEEE_MATH = {
    "asin": np.arcsin,
    "asinh": np.arcsinh,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "copysign": np.copysign,
    "cos": np.cos,
    "erf": lambda x: np.float64(math.erf(x)),
    "erfc": lambda x: np.float64(math.erfc(x)),
    "exp": np.exp,
    "expm1": np.expm1,
    "hypot": np.hypot,
    "ldexp": np.ldexp,
    "lgamma": _log_gamma,
    "log": np.log,
    "log1p": np.log1p,
    "sin": np.sin,
    "sqrt": np.sqrt,
    "tanh": np.tanh,
}


def run(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Call a `translated` function, and return Python's own numbers, as compiled code does."""
    with np.errstate(all="ignore"):
        return _with_python_numbers(function(*_with_numpy_floats(arguments)))


@functools.cache
def translated(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy whose floats are NumPy's, and which calls other kernels as Python too."""
    code = function.__code__
    namespace: dict[str, Any] = {"__builtins__": builtins, "float": np.float64}
    for name in code.co_names:
        if name in function.__globals__:
            namespace[name] = _translated_global(function.__globals__[name], code.co_names)
    return FunctionType(code.replace(co_consts=_with_numpy_floats(code.co_consts)), namespace)


def _translated_global(value: Any, used_names: tuple[str, ...]) -> Any:
    if not isinstance(value, ModuleType):
        return value.as_python if hasattr(value, "as_python") else _with_numpy_floats(value)
    members = vars(value) | (_IEEE_MATH if value is math else {})
    used = {name: _translated_global(members[name], ()) for name in used_names if name in members}
    return SimpleNamespace(**used)


def _with_numpy_floats(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_with_numpy_floats, value))
    return np.float64(value) if type(value) is float else value


def _with_python_numbers(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_with_python_numbers, value))
    return value.item() if isinstance(value, np.generic) else value
