"""What kernels stand on: array types, decorators, the two ways to run, threads and vectors."""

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
    STEPS_PER_VALUE,
    allocation_free_kernel,
    in_numpy,
    inner_step,
    kernel,
    summing_kernel,
    summing_step,
    work,
)

__all__ = [
    "EPSILON",
    "STEPS_PER_VALUE",
    "Array",
    "Bools",
    "Floats",
    "Ints",
    "Record",
    "allocation_free_kernel",
    "contiguous",
    "in_numpy",
    "inner_step",
    "kernel",
    "read_only",
    "summing_kernel",
    "summing_step",
    "work",
]
