"""Sixteen float64 as one value, for loops whose sums must stay in registers.

The compiler vectorises only an innermost loop, so a sum over an outer one would go through
memory at every term. It fits these vectors to whatever registers the processor has.
Nothing here checks bounds, and arrays must be contiguous.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic, models, register_model

from nrstats_accessors.kernels.runtime.arrays import Floats

VECTOR_WIDTH = 16

_DOUBLES = ir.VectorType(ir.DoubleType(), VECTOR_WIDTH)


def aligned_zeros(shape: tuple[int, ...]) -> Floats:
    """Starting on a cache line, since a vector that straddles two takes twice as long to load."""
    size = math.prod(shape)
    room = np.zeros(size + 8)
    return room[-room.ctypes.data // 8 % 8 :][:size].reshape(shape)


class VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("nrstats_vector")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector_type: VectorType) -> None:
        super().__init__(manager, vector_type, _DOUBLES)


_VECTOR = VectorType()


def _address(context: Any, builder: Any, array_type: Any, array: Any, start: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    stored = ir.VectorType(context.get_data_type(array_type.dtype), VECTOR_WIDTH)
    return builder.bitcast(builder.gep(data, [start]), stored.as_pointer())


def _in_every_lane(builder: Any, number: Any) -> Any:
    first_lane = ir.VectorType(ir.IntType(32), VECTOR_WIDTH)([0] * VECTOR_WIDTH)
    one = builder.insert_element(_DOUBLES(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, first_lane)


def _intrinsic_for(plain: Callable[..., Any]) -> Callable[[Any], Any]:
    """Numba's `intrinsic`, or the same in NumPy where kernels run uncompiled, for debugging."""
    return (lambda _: plain) if config.DISABLE_JIT else intrinsic


@_intrinsic_for(lambda: np.zeros(VECTOR_WIDTH))
def zeros(_: Any) -> Any:
    return _VECTOR(), lambda *_: _DOUBLES([0.0] * VECTOR_WIDTH)


@_intrinsic_for(lambda array, start: array[start : start + VECTOR_WIDTH].astype(np.float64))
def load(_: Any, array: Any, start: Any) -> Any:
    """``array[start : start + VECTOR_WIDTH]``, of float32 or float64."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        vector = builder.load(_address(context, builder, array, *arguments), align=4)
        return builder.fpext(vector, _DOUBLES)

    return _VECTOR(array, types.intp), generate


@_intrinsic_for(lambda table, places, start: table[places[start : start + VECTOR_WIDTH]])
def gather(_: Any, table: Any, places: Any, start: Any) -> Any:
    """``table[places[start : start + VECTOR_WIDTH]]``, by plain loads: they beat AVX2's gather."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        values = context.make_array(table)(context, builder, arguments[0]).data
        indices = context.make_array(places)(context, builder, arguments[1]).data
        first, vector = builder.gep(indices, [arguments[2]]), _DOUBLES(ir.Undefined)
        for lane in map(ir.IntType(32), range(VECTOR_WIDTH)):
            value = builder.load(builder.gep(values, [builder.load(builder.gep(first, [lane]))]))
            vector = builder.insert_element(vector, value, lane)
        return vector

    return _VECTOR(table, places, types.intp), generate


@_intrinsic_for(lambda array, start, vector: np.copyto(array[start : start + VECTOR_WIDTH], vector))
def store(_: Any, array: Any, start: Any, vector: Any) -> Any:
    """``array[start : start + VECTOR_WIDTH] = vector``."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        stored = ir.VectorType(context.get_data_type(array.dtype), VECTOR_WIDTH)
        address = _address(context, builder, array, *arguments[:2])
        builder.store(builder.fptrunc(arguments[2], stored), address, align=4)

    return types.void(array, types.intp, vector), generate


@_intrinsic_for(lambda total, factor, vector: total + factor * vector)
def add_multiple(_: Any, total: Any, factor: Any, vector: Any) -> Any:
    """``total + factor * vector``."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        factors = _in_every_lane(builder, arguments[1])
        product = builder.fmul(factors, arguments[2], flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract"])

    return _VECTOR(total, types.float64, vector), generate


@_intrinsic_for(np.subtract)
def subtract(_: Any, vector: Any, number: Any) -> Any:
    """``vector - number``."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.fsub(arguments[0], _in_every_lane(builder, arguments[1]))

    return _VECTOR(vector, types.float64), generate


@_intrinsic_for(np.divide)
def divide(_: Any, above: Any, below: Any) -> Any:
    """``above / below``."""
    return _VECTOR(above, below), lambda _, builder, __, arguments: builder.fdiv(*arguments)
