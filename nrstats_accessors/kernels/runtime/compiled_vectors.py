"""The type and the machine code of each function in `vectors`."""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from nrstats_accessors.kernels.runtime import vectors
from nrstats_accessors.kernels.runtime.vectors import NARROW_WIDTH, VECTOR_WIDTH


class VectorType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"nrstats_vector_of_{width}")


def _doubles(vector_type: VectorType) -> Any:
    return ir.VectorType(ir.DoubleType(), vector_type.width)


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector_type: VectorType) -> None:
        super().__init__(manager, vector_type, _doubles(vector_type))


_VECTOR, _NARROW = VectorType(VECTOR_WIDTH), VectorType(NARROW_WIDTH)


def _code_for(function: Any, result_type: Callable[..., Any]) -> Callable[[Any], Any]:
    """Register what writes a function's instructions, and what types its result."""
    type_callable(function)(lambda context: result_type)
    return lower_builtin(function, types.VarArg(types.Any))


def _like_result(builder: Any, signature: Any, value: Any) -> Any:
    """A float becomes a vector, if the function gives one."""
    result = signature.return_type
    if isinstance(value.type, ir.VectorType) or not isinstance(result, VectorType):
        return value
    one = builder.insert_element(_doubles(result)(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), result.width)(None))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, place: int) -> Any:
    """Of an element of the array at this place among the arguments. Its index comes next."""
    array = context.make_array(signature.args[place])(context, builder, arguments[place])
    index = context.cast(builder, arguments[place + 1], signature.args[place + 1], types.intp)
    return builder.gep(array.data, [index])


def _vector_type_of(context: Any, array_type: Any, vector_type: VectorType) -> Any:
    return ir.VectorType(context.get_data_type(array_type.dtype), vector_type.width)


def _load_vector(context: Any, builder: Any, signature: Any, arguments: Any, place: int) -> Any:
    stored = _vector_type_of(context, signature.args[place], signature.return_type)
    address = _address(context, builder, signature, arguments, place)
    vector = builder.load(builder.bitcast(address, stored.as_pointer()), align=4)
    return builder.fpext(vector, _doubles(signature.return_type))


@_code_for(vectors.zeros, lambda: _VECTOR)
@_code_for(vectors.narrow_zeros, lambda: _NARROW)
def _zeros(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _doubles(signature.return_type)([0.0] * signature.return_type.width)


@_code_for(vectors.load, lambda array, start: _VECTOR)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _load_vector(context, builder, signature, arguments, 0)


@_code_for(vectors.read, lambda like, array, start: like)
def _read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    if isinstance(signature.return_type, VectorType):
        return _load_vector(context, builder, signature, arguments, 1)
    return builder.load(_address(context, builder, signature, arguments, 1))


@_code_for(vectors.store, lambda array, start, vector: types.void)
@_code_for(vectors.write, lambda array, start, values: types.void)
def _write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, values = _address(context, builder, signature, arguments, 0), arguments[2]
    if isinstance(signature.args[2], VectorType):
        stored = _vector_type_of(context, signature.args[0], signature.args[2])
        address = builder.bitcast(address, stored.as_pointer())
        builder.store(builder.fptrunc(values, stored), address, align=4)
    else:
        builder.store(values, address)
    return context.get_dummy_value()


@_code_for(vectors.gather, lambda table, places, start: _VECTOR)
def _gather(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """By plain loads, which beat AVX2's gather."""
    table = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    places, vector = (
        _address(context, builder, signature, arguments, 1),
        _doubles(_VECTOR)(ir.Undefined),
    )
    for lane in map(ir.IntType(32), range(VECTOR_WIDTH)):
        value = builder.load(builder.gep(table, [builder.load(builder.gep(places, [lane]))]))
        vector = builder.insert_element(vector, value, lane)
    return vector


@_code_for(vectors.add_multiple, lambda total, factor, vector: _VECTOR)
def _add_multiple(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    total, factor, vector = arguments
    factor = context.cast(builder, factor, signature.args[1], types.float64)
    product = builder.fmul(_like_result(builder, signature, factor), vector, flags=["contract"])
    return builder.fadd(total, product, flags=["contract"])


@_code_for(vectors.zero_where_nan, lambda test, values: values)
def _zero_where_nan(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    test, values = arguments
    present = builder.fcmp_ordered("ord", test, test)
    return builder.select(present, values, ir.Constant(values.type, None))


@_code_for(vectors.magnitude, lambda values: values)
def _magnitude(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """By clearing the sign bits."""
    (values,), bits = arguments, ir.IntType(64)
    if isinstance(values.type, ir.VectorType):
        bits = ir.VectorType(bits, values.type.count)
    return builder.bitcast(
        builder.and_(builder.bitcast(values, bits), bits(2**63 - 1)), values.type
    )


@_code_for(vectors.where_nan, lambda test, if_nan, otherwise: otherwise)
def _where_nan(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    test, if_nan, otherwise = arguments
    return builder.select(builder.fcmp_unordered("uno", test, test), if_nan, otherwise)


@_code_for(vectors.where_less, lambda left, right, if_less, otherwise: otherwise)
def _where_less(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    left, right, if_less, otherwise = (_like_result(builder, signature, a) for a in arguments)
    return builder.select(builder.fcmp_ordered("<", left, right), if_less, otherwise)


@_code_for(vectors.total_of, lambda vector: types.float64)
def _total_of(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    lanes = (ir.IntType(32)(lane) for lane in range(signature.args[0].width))
    return functools.reduce(builder.fadd, [builder.extract_element(*arguments, k) for k in lanes])


def _define_operator(operation: Any, instruction: str) -> None:
    operand_types = {
        operands: vector
        for vector in (_VECTOR, _NARROW)
        for operands in [(vector, vector), (vector, types.float64), (types.float64, vector)]
    }

    def result_type(left: Any, right: Any) -> Any:
        return operand_types.get((left, right))

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(
            *(_like_result(builder, signature, each) for each in arguments)
        )

    type_callable(operation)(lambda context: result_type)
    for left, right in operand_types:
        lower_builtin(operation, left, right)(code)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
