"""The type and the machine code of each function in `vectors`."""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from nrstats_accessors.kernels.runtime import vectors
from nrstats_accessors.kernels.runtime.vectors import VECTOR_WIDTH

_DOUBLES = ir.VectorType(ir.DoubleType(), VECTOR_WIDTH)


class VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("nrstats_vector")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector_type: VectorType) -> None:
        super().__init__(manager, vector_type, _DOUBLES)


_VECTOR = VectorType()


def _code_for(function: Any, result_type: Callable[..., Any]) -> Callable[[Any], Any]:
    """Register what writes a function's instructions, and what types its result."""
    type_callable(function)(lambda context: result_type)
    return lower_builtin(function, types.VarArg(types.Any))


def _as_vector(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    one = builder.insert_element(_DOUBLES(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), VECTOR_WIDTH)(None))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, place: int) -> Any:
    """Of an element of the array at this place among the arguments. Its index comes next."""
    array = context.make_array(signature.args[place])(context, builder, arguments[place])
    index = context.cast(builder, arguments[place + 1], signature.args[place + 1], types.intp)
    return builder.gep(array.data, [index])


def _vector_type_of(context: Any, array_type: Any) -> Any:
    return ir.VectorType(context.get_data_type(array_type.dtype), VECTOR_WIDTH)


def _load_vector(context: Any, builder: Any, signature: Any, arguments: Any, place: int) -> Any:
    stored = _vector_type_of(context, signature.args[place])
    address = _address(context, builder, signature, arguments, place)
    vector = builder.load(builder.bitcast(address, stored.as_pointer()), align=4)
    return builder.fpext(vector, _DOUBLES)


@_code_for(vectors.zeros, lambda: _VECTOR)
def _zeros(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _DOUBLES([0.0] * VECTOR_WIDTH)


@_code_for(vectors.load, lambda array, start: _VECTOR)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _load_vector(context, builder, signature, arguments, 0)


@_code_for(vectors.read, lambda like, array, start: like)
def _read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    if signature.return_type == _VECTOR:
        return _load_vector(context, builder, signature, arguments, 1)
    return builder.load(_address(context, builder, signature, arguments, 1))


@_code_for(vectors.store, lambda array, start, vector: types.void)
@_code_for(vectors.write, lambda array, start, values: types.void)
def _write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, values = _address(context, builder, signature, arguments, 0), arguments[2]
    if signature.args[2] == _VECTOR:
        stored = _vector_type_of(context, signature.args[0])
        address = builder.bitcast(address, stored.as_pointer())
        builder.store(builder.fptrunc(values, stored), address, align=4)
    else:
        builder.store(values, address)
    return context.get_dummy_value()


@_code_for(vectors.gather, lambda table, places, start: _VECTOR)
def _gather(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """By plain loads, which beat AVX2's gather."""
    table = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    places, vector = _address(context, builder, signature, arguments, 1), _DOUBLES(ir.Undefined)
    for lane in map(ir.IntType(32), range(VECTOR_WIDTH)):
        value = builder.load(builder.gep(table, [builder.load(builder.gep(places, [lane]))]))
        vector = builder.insert_element(vector, value, lane)
    return vector


@_code_for(vectors.add_multiple, lambda total, factor, vector: _VECTOR)
def _add_multiple(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    total, factor, vector = arguments
    factor = context.cast(builder, factor, signature.args[1], types.float64)
    product = builder.fmul(_as_vector(builder, factor), vector, flags=["contract"])
    return builder.fadd(total, product, flags=["contract"])


@_code_for(vectors.zero_where_nan, lambda test, values: values)
def _zero_where_nan(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    test, values = arguments
    present = builder.fcmp_ordered("ord", test, test)
    return builder.select(present, values, ir.Constant(values.type, None))


@_code_for(vectors.magnitude, lambda values: values)
def _magnitude(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    values, negated = arguments[0], builder.fneg(arguments[0])
    return builder.select(builder.fcmp_ordered(">", negated, values), negated, values)


@_code_for(vectors.where_nan, lambda test, if_nan, otherwise: otherwise)
def _where_nan(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    test, if_nan, otherwise = arguments
    return builder.select(builder.fcmp_unordered("uno", test, test), if_nan, otherwise)


@_code_for(vectors.where_less, lambda left, right, if_less, otherwise: otherwise)
def _where_less(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    if signature.return_type == _VECTOR:
        arguments = [_as_vector(builder, each) for each in arguments]
    left, right, if_less, otherwise = arguments
    return builder.select(builder.fcmp_ordered("<", left, right), if_less, otherwise)


@_code_for(vectors.total_of, lambda vector: types.float64)
def _total_of(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    lanes = (ir.IntType(32)(lane) for lane in range(VECTOR_WIDTH))
    return functools.reduce(builder.fadd, [builder.extract_element(*arguments, k) for k in lanes])


def _define_operator(operation: Any, instruction: str) -> None:
    operand_types = [(_VECTOR, _VECTOR), (_VECTOR, types.float64), (types.float64, _VECTOR)]

    def result_type(left: Any, right: Any) -> Any:
        return _VECTOR if (left, right) in operand_types else None

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*(_as_vector(builder, each) for each in arguments))

    type_callable(operation)(lambda context: result_type)
    for left, right in operand_types:
        lower_builtin(operation, left, right)(code)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
