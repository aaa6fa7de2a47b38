"""Sixteen float64, or four, as one value, for loops whose sums must stay in registers.

The compiler vectorises only an innermost loop, so a sum over an outer one would go through
memory at every term. It fits these vectors to whatever registers the processor has.
They have ``+ - * /``, with each other and with floats, rounded exactly as floats are.

These are the definitions, and what a kernel calls while it runs as Python. Their twins in
`compiled_vectors` check no bounds, and need contiguous arrays.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from nrstats_accessors.kernels.runtime.arrays import Array, Floats, Ints

VECTOR_WIDTH = 16
# For a loop with so many sums that wide vectors would not fit in the registers.
NARROW_WIDTH = 4

Vector: TypeAlias = Any
# A float or a vector, so that a recurrence is written once, for one series or for several.
Lanes: TypeAlias = Any


def aligned_empty(size: int) -> Floats:
    """Starting on a cache line, since a vector that straddles two takes twice as long to load."""
    room = np.empty(size + 8)
    return room[-room.ctypes.data // 8 % 8 :][:size]


def aligned_zeros(shape: tuple[int, ...]) -> Floats:
    room = aligned_empty(math.prod(shape))
    room.fill(0)
    return room.reshape(shape)


def zeros() -> Vector:
    return np.zeros(VECTOR_WIDTH)


def narrow_zeros() -> Vector:
    """`read` and `write` go by it, where `load` and `store` are always wide."""
    return np.zeros(NARROW_WIDTH)


def load(array: Array, start: int) -> Vector:
    """From float32 or float64."""
    return array[start : start + VECTOR_WIDTH].astype(np.float64)


def gather(table: Floats, places: Ints, start: int) -> Vector:
    return table[places[start : start + VECTOR_WIDTH]]


def store(array: Array, start: int, vector: Vector) -> None:
    array[start : start + VECTOR_WIDTH] = vector


def add_multiple(total: Vector, factor: float, vector: Vector) -> Vector:
    """Compiled, it rounds only once where the processor can."""
    return total + factor * vector


def read(like: Lanes, array: Floats, start: int) -> Lanes:
    """As many values from `start` as `like` holds."""
    if isinstance(like, np.ndarray):
        return array[start : start + like.size].astype(np.float64)
    return array[start]


def write(array: Floats, start: int, values: Lanes) -> None:
    if isinstance(values, np.ndarray):
        array[start : start + values.size] = values
    else:
        array[start] = values


def zero_where_nan(test: Lanes, values: Lanes) -> Lanes:
    return np.where(np.isnan(test), 0.0, values)[()]


def magnitude(values: Lanes) -> Lanes:
    return np.abs(values)


def where_nan(test: Lanes, if_nan: Lanes, otherwise: Lanes) -> Lanes:
    return np.asarray(np.where(np.isnan(test), if_nan, otherwise))[()]


def where_less(left: Lanes, right: Lanes, if_less: Lanes, otherwise: Lanes) -> Lanes:
    return np.asarray(np.where(left < right, if_less, otherwise))[()]


def total_of(vector: Vector) -> float:
    return vector.sum()
