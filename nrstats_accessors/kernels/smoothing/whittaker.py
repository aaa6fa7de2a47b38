"""The Whittaker smoother, for several series at once that share their positions.

The normal equations of the banded system lose a digit for each power of ten in λ, and more across
gaps. So the unknowns at each row are instead its value and its scaled divided differences
``s[0] ... s[order - 1]``, which the next row's follow from: ``s[k] += step[k] * s[k + 1]``, where
``s[order]`` is the difference that is penalised. A backward sweep keeps all that the later rows
say about s as a weighted unit triangle, by Givens rotations without square roots, and leaves a
rule for each row's ``s[order]``. A forward sweep applies those rules.

Tables are flat, a row after a row. The order comes as the length of a tuple, which the compiler
knows, so that it can unroll the loops over the triangle.
"""

import numpy as np

from nrstats_accessors.kernels.runtime import Floats, Ints, kernel, work
from nrstats_accessors.kernels.runtime.vectors import (
    VECTOR_WIDTH,
    Lanes,
    read,
    write,
    zero_where_nan,
    zeros,
)

Order = tuple[int, ...]

# What an equation weighs before any point bears on it. With none, a rotation would be 0 / 0.
_NEGLIGIBLE_WEIGHT = 1e-200


@kernel
def _fill_steps(x: Floats, row: int, per_step: float, steps: Floats) -> None:
    """Differences that reach past the last row affect no value, so any step serves there."""
    for k in range(steps.size if x.size else 0):
        steps[k] = abs(x[min(row + k + 1, x.size - 1)] - x[row]) * per_step / (k + 1)


@kernel
def _at(equation: int, column: int, order: int) -> int:
    """Where an entry of the system lies.

    Its equations are the triangle's, and then the one that joins it. Their columns are those of
    s, the right side, and the weight.
    """
    return (equation * (order + 2) + column) * VECTOR_WIDTH


@kernel
def _rotation(own: Lanes, theirs: Lanes, entry: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The cosine, sine and pivot's new weight that clear an entry, given the two weights."""
    own = own + _NEGLIGIBLE_WEIGHT
    total = own + theirs * entry * entry
    per_total = 1.0 / total
    return own * per_total, theirs * entry * per_total, total


@kernel
def _step_back(zero: Lanes, system: Floats, steps: Floats, penalty: Lanes, orders: Order) -> None:
    """Restate the triangle in the row before's s, and clear s[order] into the last equation."""
    order = len(orders)
    for j in range(order + 1):
        write(system, _at(order, j, order), zero)
    for below in range(order):
        k = order - 1 - below
        entry = steps[order - 1] * read(zero, system, _at(k, order - 1, order))
        for after in range(below):
            j = order - 1 - after
            added = steps[j - 1] * read(zero, system, _at(k, j - 1, order))
            write(system, _at(k, j, order), read(zero, system, _at(k, j, order)) + added)
        weight = read(zero, system, _at(k, order + 1, order))
        cosine, sine, penalty = _rotation(penalty, weight, entry)
        write(system, _at(k, order + 1, order), weight * cosine)
        for j in range(k, order + 1):
            own = read(zero, system, _at(order, j, order))
            theirs = read(zero, system, _at(k, j, order))
            write(system, _at(order, j, order), cosine * own + sine * theirs)
            write(system, _at(k, j, order), theirs - entry * own)


@kernel
def _add_point(zero: Lanes, system: Floats, value: Lanes, weight: Lanes, orders: Order) -> None:
    """Rotate the equation ``s[0] = value`` into the triangle."""
    order = len(orders)
    for j in range(order):
        write(system, _at(order, j, order), zero + (1.0 if j == 0 else 0.0))
    write(system, _at(order, order, order), value)
    for k in range(order):
        entry = read(zero, system, _at(order, k, order))
        cosine, sine, total = _rotation(read(zero, system, _at(k, order + 1, order)), weight, entry)
        write(system, _at(k, order + 1, order), total)
        weight = weight * cosine
        for j in range(k + 1, order + 1):
            own = read(zero, system, _at(k, j, order))
            theirs = read(zero, system, _at(order, j, order))
            write(system, _at(k, j, order), cosine * own + sine * theirs)
            write(system, _at(order, j, order), theirs - entry * own)


@kernel
def _smooth_lanes(
    zero: Lanes,
    width: int,
    places: range,
    y: Floats,
    w: Floats,
    x: Floats,
    per_step: float,
    penalty: Lanes,
    orders: Order,
    gains: Floats,
    out: Floats,
) -> None:
    """Smooth one run of the `width` lanes that `zero` holds, whose rows start at `places`."""
    order = len(orders)
    system, steps = np.zeros(_at(order + 1, 0, order)), np.ones(order)
    for k in range(order):
        write(system, _at(k, k, order), zero + 1.0)
    for row in range(len(places) - 1, -1, -1):
        place = places.start + row * places.step
        _fill_steps(x, row, per_step, steps)
        _step_back(zero, system, steps, penalty, orders)
        # The rule is s[order] = out[row] - gains[row] @ s.
        write(out, place, read(zero, system, _at(order, order, order)))
        for j in range(order):
            write(gains, (row * order + j) * width, read(zero, system, _at(order, j, order)))
        value, weight = read(zero, y, place), read(zero, w, place) if w.size else zero + 1.0
        _add_point(
            zero, system, zero_where_nan(value, value), zero_where_nan(value, weight), orders
        )
    for k in range(order - 1, -1, -1):  # Each s[k] takes the place of its right side.
        solved = read(zero, system, _at(k, order, order))
        for j in range(k + 1, order):
            known = read(zero, system, _at(j, order, order))
            solved = solved - read(zero, system, _at(k, j, order)) * known
        write(system, _at(k, order, order), solved)
    for row in range(len(places)):
        place = places.start + row * places.step
        _fill_steps(x, row, per_step, steps)
        higher = read(zero, out, place)
        for j in range(order):
            gain = read(zero, gains, (row * order + j) * width)
            higher = higher - gain * read(zero, system, _at(j, order, order))
        for below in range(order):
            k = order - 1 - below
            own = read(zero, system, _at(k, order, order))
            write(system, _at(k, order, order), own + steps[k] * higher)
            higher = own
        write(out, place, higher)


@work(lambda y, orders, vector_width: 25 * y.size * len(orders) ** 2 / (4 if vector_width else 1))
@kernel
def smooth(
    y: Floats,
    w: Floats,
    x: Floats,
    lanes: int,
    vector_width: int | None,
    bounds: Ints,
    steps: Floats,
    penalties: Floats,
    orders: Order,
    gains: Floats,
    out: Floats,
) -> None:
    """Smooth each run of each lane, given the run's median step and a row of λ for each run.

    An empty `w` means equal weights, and an empty `x` even steps. `gains` is room for `order`
    values for each row of the longest run, in each lane that is taken at a time. With no
    `vector_width` that is one, and the code for vectors is not compiled.
    """
    assert y.size == out.size == bounds[-1] * lanes and w.size in (0, y.size)
    assert penalties.size == steps.size * lanes
    width = 1 if vector_width is None else VECTOR_WIDTH
    assert lanes >= width
    for run in range(bounds.size - 1):
        start, stop = bounds[run], bounds[run + 1]
        assert gains.size >= (stop - start) * len(orders) * width
        shared = y, w, x[start:stop], 1 / steps[run]
        for first in range(0, lanes, width):
            lane = min(first, lanes - width)  # The last vector overlaps the one before.
            places = range(start * lanes + lane, stop * lanes, lanes)
            if vector_width is not None:
                several = read(zeros(), penalties, run * lanes + lane)
                _smooth_lanes(zeros(), width, places, *shared, several, orders, gains, out)
            else:
                one = penalties[run * lanes + lane]
                _smooth_lanes(0.0, width, places, *shared, one, orders, gains, out)
