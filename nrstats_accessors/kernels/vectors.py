"""Sixteen float64 as one value, for loops whose sums must stay in registers.

The compiler vectorises only an innermost loop, so a sum over an outer one would go through
memory at every term. It fits these vectors to whatever registers the processor has.
Nothing here checks bounds, and arrays must be contiguous.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 16

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)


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
    stored = ir.VectorType(context.get_data_type(array_type.dtype), LANES)
    return builder.bitcast(builder.gep(data, [start]), stored.as_pointer())


@intrinsic
def zeros(_: Any) -> Any:
    return _VECTOR(), lambda *_: _DOUBLES([0.0] * LANES)


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """``array[start : start + LANES]``, of float32 or float64."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        vector = builder.load(_address(context, builder, array, *arguments), align=4)
        return builder.fpext(vector, _DOUBLES)

    return _VECTOR(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, start: Any, vector: Any) -> Any:
    """``array[start : start + LANES] = vector``."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        stored = ir.VectorType(context.get_data_type(array.dtype), LANES)
        address = _address(context, builder, array, *arguments[:2])
        builder.store(builder.fptrunc(arguments[2], stored), address, align=4)

    return types.void(array, types.intp, vector), generate


@intrinsic
def add_multiple(_: Any, total: Any, factor: Any, vector: Any) -> Any:
    """``total + factor * vector``."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        first_lane = ir.VectorType(ir.IntType(32), LANES)([0] * LANES)
        one = builder.insert_element(_DOUBLES(ir.Undefined), arguments[1], ir.IntType(32)(0))
        factors = builder.shuffle_vector(one, one, first_lane)
        product = builder.fmul(factors, arguments[2], flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract"])

    return _VECTOR(total, types.float64, vector), generate
