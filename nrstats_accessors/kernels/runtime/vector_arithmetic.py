"""Writing a recurrence once, for one series as floats or for several side by side as vectors.

Vectors get ``+ - * /``, with each other and with floats, rounded exactly as floats are. The
functions here take either. Like `vectors`, they check no bounds.
"""

import operator
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from nrstats_accessors.kernels.runtime.arrays import Floats
from nrstats_accessors.kernels.runtime.vectors import VECTOR_WIDTH, VectorType, load, store

Lanes: TypeAlias = Any  # A float, or a vector.


def read(like: Lanes, array: Floats, start: int) -> Lanes:
    """As many values from `start` as `like` holds."""
    return array[start : start + VECTOR_WIDTH].copy() if np.ndim(like) else array[start]


def write(array: Floats, start: int, values: Lanes) -> None:
    array[start : start + np.size(values)] = values


def zero_where_nan(test: Lanes, values: Lanes) -> Lanes:
    return np.where(np.isnan(test), 0.0, values)[()]


def magnitude(values: Lanes) -> Lanes:
    return np.abs(values)


@overload(read)
def _read(like, array, start):  # type: ignore[no-untyped-def]
    if isinstance(like, VectorType):
        return lambda like, array, start: load(array, start)
    return lambda like, array, start: array[np.uint64(start)]


@overload(write)
def _write(array, start, values):  # type: ignore[no-untyped-def]
    def write_one(array, start, values):  # type: ignore[no-untyped-def]
        array[np.uint64(start)] = values

    if isinstance(values, VectorType):
        return lambda array, start, values: store(array, start, values)
    return write_one


@overload(zero_where_nan)
def _zero_where_nan(test, values):  # type: ignore[no-untyped-def]
    return lambda test, values: _select_present(test, values)


@overload(magnitude)
def _magnitude(values):  # type: ignore[no-untyped-def]
    return lambda values: _without_sign(values)


@intrinsic
def _without_sign(_: Any, values: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        negated = builder.fneg(arguments[0])
        return builder.select(
            builder.fcmp_ordered(">", negated, arguments[0]), negated, arguments[0]
        )

    return values(values), generate


@intrinsic
def _select_present(_: Any, test: Any, values: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        present = builder.fcmp_ordered("ord", arguments[0], arguments[0])
        return builder.select(present, arguments[1], ir.Constant(arguments[1].type, None))

    return values(values, values), generate


def _as_vector(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    undefined = ir.VectorType(value.type, VECTOR_WIDTH)(ir.Undefined)
    one = builder.insert_element(undefined, value, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), VECTOR_WIDTH)(None))


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def on_vectors(_: Any, left: Any, right: Any) -> Any:
        def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*(_as_vector(builder, a) for a in arguments))

        return VectorType()(left, right), generate

    @overload(operation)
    def _operation(left, right):  # type: ignore[no-untyped-def]
        if {left, right} - {types.float64} == {VectorType()}:
            return lambda left, right: on_vectors(left, right)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
