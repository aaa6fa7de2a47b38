"""What kernels stand on: array types, decorators, the disk cache, threads and vectors."""

from nrstats_accessors.kernels.runtime.arrays import (
    EPSILON,
    Array,
    Bools,
    Floats,
    Ints,
    Record,
    contiguous,
    read_only,
)
from nrstats_accessors.kernels.runtime.decorators import (
    allocation_free_kernel,
    inlined,
    inner_step,
    kernel,
    subroutine,
    summing_kernel,
)

__all__ = [
    "EPSILON",
    "Array",
    "Bools",
    "Floats",
    "Ints",
    "Record",
    "allocation_free_kernel",
    "contiguous",
    "inlined",
    "inner_step",
    "kernel",
    "read_only",
    "subroutine",
    "summing_kernel",
]
