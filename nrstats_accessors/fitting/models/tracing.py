"""Recording what a plain NumPy function does, by calling it on stand-ins for its arguments.

Whatever could mix the points, or depend on their values, raises TypeError. So a function that can
be recorded is known to be pointwise. A tape holds only float64, and whatever it could not compute
as NumPy does is refused too.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from nrstats_accessors.kernels.runtime import Array, Floats
from nrstats_accessors.propagation.duals import COMPOSED, Dual, as_dual, is_differentiable

# A function and the places of its operands among the earlier nodes; or the name of an input and
# its number; or "constant" and its value in hexadecimal, which tells 0 from -0 and equates NaNs.
Node = tuple[Any, ...]

_FLOATS = np.empty(0)
_ON_TRUTH_VALUES: dict[Any, np.ufunc] = {
    **dict.fromkeys((np.add, np.bitwise_or), np.logical_or),
    **dict.fromkeys((np.multiply, np.bitwise_and), np.logical_and),
    np.invert: np.logical_not,
}
# Floats do these as integers do, up to the largest below.
_ON_INTEGERS = {np.add, np.subtract, np.multiply, np.negative, np.absolute, np.sign, np.where}
_LARGEST_INTEGER = 2**53
# What an array's ** does for these exponents. In NumPy 2.0, np.power may round otherwise.
_POWERS: dict[float, np.ufunc] = {2: np.square, 0.5: np.sqrt, -1: np.reciprocal}


class Recorder:
    """The operations so far, each of them once."""

    # A longer function is a loop, which NumPy runs as well as a tape would.
    most_nodes: float = 20_000

    def __init__(self) -> None:
        self.places: dict[Node, int] = {}

    def node(self, *node: Any) -> "Tracer":
        if len(self.places) > self.most_nodes:
            raise TypeError("The function is too long to record.")
        return Tracer(self, self.places.setdefault(node, len(self.places)))

    def place_of(self, operand: Any) -> int:
        if type(operand) is Tracer and operand.recorder is self:
            return operand.place
        is_numpy = isinstance(operand, np.generic | np.ndarray) and not operand.ndim
        if not (
            np.can_cast(operand.dtype, float) if is_numpy else isinstance(operand, float | int)
        ):
            raise TypeError("A constant must be one real number.")
        return self.node("constant", float(operand).hex()).place

    def apply(self, function: Any, *operands: Any) -> Any:
        places = tuple(map(self.place_of, operands))
        like = function(*[part.like if type(part) is Tracer else part for part in operands])
        if like.dtype == float:
            return self.node(function, *places)
        if like.dtype == bool:
            logical = _ON_TRUTH_VALUES.get(function, function)
            return Tracer(self, self.node(logical, *places).place, like)
        sizes = [part.largest if type(part) is Tracer else abs(float(part)) for part in operands]
        largest = math.prod(sizes) if function is np.multiply else sum(sizes)
        if like.dtype != np.int64 or function not in _ON_INTEGERS or largest >= _LARGEST_INTEGER:
            raise TypeError("This is not arithmetic in float64.")
        # Adding zero takes the sign from -0, which is no integer.
        return Tracer(self, (self.node(function, *places) + 0.0).place, like, largest)


def _operator(ufunc: np.ufunc) -> Callable[[Any, Any], Any]:
    return lambda tracer, other: tracer.recorder.apply(ufunc, tracer, other)


class Tracer(NDArrayOperatorsMixin):
    """Stands for one node's values. The empty array `like` has their type.

    If they are integers or truth values, none is larger in size than `largest`.
    """

    __slots__ = ("largest", "like", "place", "recorder")

    def __init__(
        self, recorder: Recorder, place: int, like: Array = _FLOATS, largest: float = 1
    ) -> None:
        self.recorder, self.place, self.like, self.largest = recorder, place, like, largest

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        # NumPy's cube root misses whole numbers, in ways that differ from machine to machine.
        if method != "__call__" or options or ufunc is np.cbrt:
            return NotImplemented
        if ufunc in COMPOSED:
            return COMPOSED[ufunc](*inputs)
        return self.recorder.apply(ufunc, *inputs) if is_differentiable(ufunc) else NotImplemented

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function is np.where and len(inputs) == 3:
            return self.recorder.apply(np.where, *inputs)
        if function in (np.zeros_like, np.ones_like, np.full_like):
            if options.keys() - {"dtype"} or np.zeros_like(self.like, **options).dtype != float:
                return NotImplemented
            (fill,) = inputs[1:] if function is np.full_like else [function is np.ones_like]
            return Tracer(self.recorder, self.recorder.place_of(1.0 * fill))
        return COMPOSED[function](*inputs, **options) if function in COMPOSED else NotImplemented

    def clip(self, min: Any = None, max: Any = None) -> Any:
        return np.clip(self, min, max)

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        raise TypeError("A tracer has no value.")

    __array__ = __bool__ = __float__ = _refuse

    # In place, they treat an array as a number. The check against the function finds the rest.
    __add__ = __iadd__ = _operator(np.add)
    __sub__ = __isub__ = _operator(np.subtract)
    __mul__ = __imul__ = _operator(np.multiply)
    __truediv__ = __itruediv__ = _operator(np.divide)

    def __pow__(self, exponent: Any) -> Any:
        if self.like.dtype == float and type(exponent) in (int, float) and exponent in _POWERS:
            return self.recorder.apply(_POWERS[exponent], self)
        return self.recorder.apply(np.power, self, exponent)

    __ipow__ = __pow__


@dataclass(frozen=True)
class Recording:
    """A function of predictors and parameters, as nodes of which `result` is its value."""

    nodes: tuple[Node, ...]
    result: int

    def __call__(self, x: Any, params: Any, after: Callable[[Any], Any] | None = None) -> Any:
        """Repeat the operations on anything that NumPy takes, passing each result to `after`."""
        values: list[Any] = []
        for function, operands, spent in _steps_of(self):
            if function == "constant":
                values.append(float.fromhex(operands[0]))
            elif isinstance(function, str):
                values.append((x if function == "x" else params)[operands[0]])
            else:
                value = function(*[values[operand] for operand in operands])
                values.append(value if after is None else after(value))
                for operand in spent:
                    values[operand] = None
        return values[self.result]

    def gradient(self, x: Floats, params: Floats) -> Floats:
        """The derivatives, indexed (problem, parameter, point) like x."""
        seeds = [Dual(column[:, None], {str(j): 1.0}) for j, column in enumerate(params.T)]
        dual = as_dual(self([Dual(row) for row in x.swapaxes(0, 1)], seeds, _with_finite_slopes))
        columns = np.zeros((*params.shape, x.shape[-1]))
        for j, slope in dual.slopes.items():
            columns[:, int(j)] = slope
        return columns + 0.0 * np.atleast_2d(dual.value)[:, None]

    def slope(self, x: Floats, params: Floats, predictor: int) -> Floats:
        """The derivative by one predictor, indexed (problem, point)."""
        rows = [Dual(x[:, k], {"x": 1.0} if k == predictor else None) for k in range(x.shape[1])]
        dual = as_dual(self(rows, [Dual(column[:, None]) for column in params.T]))
        return dual.slopes.get("x", 0.0) + np.zeros(x[:, 0].shape)


@functools.lru_cache(maxsize=256)
def _steps_of(recording: Recording) -> list[tuple[Any, list[Any], set[int]]]:
    """Each node's function and operands, and those of them that nothing later needs."""
    steps, needed = [], {recording.result}
    for function, *operands in reversed(recording.nodes):
        steps.append((function, operands, set(operands) - needed))
        if not isinstance(function, str):
            needed.update(operands)
    return steps[::-1]


def _with_finite_slopes(value: Any) -> Dual:
    """As in the kernel, 0·∞ in a derivative stands for 0."""
    dual = as_dual(value)
    return Dual(dual.value, {j: np.where(np.isfinite(v), v, 0.0) for j, v in dual.slopes.items()})


def record(
    function: Callable[..., Any], predictors: int | None, parameters: int
) -> Recording | None:
    """Trace ``function(x, *params)``, where x is a list of so many predictors, or else one."""
    recorder = Recorder()
    x = [recorder.node("x", k) for k in range(predictors or 1)]
    params = [recorder.node("parameter", j) for j in range(parameters)]
    try:
        result = recorder.place_of(function(_Rows(x) if predictors else x[0], *params))
    except Exception:  # If the fault is the function's own, a plain call will raise it.
        return None
    return Recording(tuple(recorder.places), result)


class _Rows:
    """Predictors that can be indexed and unpacked. Unlike a list, `2 * x` does not repeat them."""

    def __init__(self, rows: list[Tracer]) -> None:
        self._rows = rows

    def __getitem__(self, place: int | tuple[Any, ...]) -> Tracer:
        if isinstance(place, tuple) and place[1:] == (slice(None),):
            place = place[0]
        if not isinstance(place, int):
            raise TypeError("Only one predictor at a time can be recorded.")
        return self._rows[place]
