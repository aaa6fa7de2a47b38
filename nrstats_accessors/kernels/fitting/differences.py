"""The inner loop of finite differences."""

import math

from nrstats_accessors.kernels.runtime import Floats, summing_kernel


@summing_kernel
def difference(
    middle: Floats,
    first: Floats,
    second: Floats,
    offsets: Floats,
    column: int,
    derivatives: Floats,
    changes: Floats,
) -> None:
    """Differentiate the parabola through the values at 0 and at two offsets from it.

    `changes` gets the lengths of its linear and quadratic terms at the first offset.
    """
    for p in range(middle.shape[0]):
        per_step, ratio = 1 / offsets[p, 0], offsets[p, 0] / offsets[p, 1]
        share = 1 / (1 - ratio)
        linear_square = bend_square = 0.0
        for i in range(middle.shape[1]):
            rise = first[p, i] - middle[p, i]
            linear = (rise - (second[p, i] - middle[p, i]) * ratio * ratio) * share
            derivatives[p, column, i] = linear * per_step
            linear_square += linear * linear
            bend_square += (rise - linear) * (rise - linear)
        changes[p, 0], changes[p, 1] = math.sqrt(linear_square), math.sqrt(bend_square)
