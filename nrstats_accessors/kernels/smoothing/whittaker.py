"""The Whittaker smoother, for several series at once that share their positions.

The normal equations of the banded system lose a digit for each power of ten in λ, and more across
gaps. So the unknowns at each row are instead its value and its scaled divided differences
``s[0] ... s[order - 1]``, which the next row's follow from: ``s[k] += step[k] * s[k + 1]``, where
``s[order]`` is the difference that is penalised. A backward sweep keeps all that the later rows
say about s as a weighted unit triangle, by Givens rotations without square roots, and leaves a
rule for each row's ``s[order]``. A forward sweep applies those rules.

Tables are flat, a row after a row. The order comes as the length of a tuple, which the compiler
knows, so that it can unroll the loops over the triangle. `side` is a zero of the right side's type,
and `zero` of the triangle's: lanes without gaps or weights share one triangle.
"""

import numpy as np

from nrstats_accessors.kernels.runtime import Floats, Ints, inner_step, kernel, work
from nrstats_accessors.kernels.runtime.vectors import (
    VECTOR_WIDTH,
    Lanes,
    read,
    write,
    zero_where_nan,
    zeros,
)

Order = tuple[int, ...]
# The cosine, the sine, and the entry that they clear.
Rotation = tuple[Lanes, Lanes, Lanes]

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


@inner_step
def _rotate(like: Lanes, system: Floats, pivot: int, other: int, by: Rotation) -> None:
    cosine, sine, entry = by
    own, theirs = read(like, system, pivot), read(like, system, other)
    write(system, pivot, cosine * own + sine * theirs)
    write(system, other, theirs - entry * own)


@kernel
def _step_back(
    zero: Lanes, side: Lanes, system: Floats, steps: Floats, penalty: Lanes, orders: Order
) -> Lanes:
    """Restate the triangle in the row before's s, and clear s[order] into the last equation.

    Returns the weight of that equation.
    """
    order = len(orders)
    for j in range(order):
        write(system, _at(order, j, order), zero)
    write(system, _at(order, order, order), side)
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
        for j in range(k, order):
            _rotate(zero, system, _at(order, j, order), _at(k, j, order), (cosine, sine, entry))
        _rotate(side, system, _at(order, order, order), _at(k, order, order), (cosine, sine, entry))
    return penalty


@kernel
def _add_point(zero: Lanes, system: Floats, value: Lanes, weight: Lanes, orders: Order) -> Lanes:
    """Rotate the equation ``s[0] = value`` into the triangle. Returns the square that is left."""
    order = len(orders)
    for j in range(order):
        write(system, _at(order, j, order), zero + (1.0 if j == 0 else 0.0))
    write(system, _at(order, order, order), value)
    for k in range(order):
        entry = read(zero, system, _at(order, k, order))
        cosine, sine, total = _rotation(read(zero, system, _at(k, order + 1, order)), weight, entry)
        write(system, _at(k, order + 1, order), total)
        weight, by = weight * cosine, (cosine, sine, entry)
        for j in range(k + 1, order):
            _rotate(zero, system, _at(k, j, order), _at(order, j, order), by)
        _rotate(value, system, _at(k, order, order), _at(order, order, order), by)
    left = read(value, system, _at(order, order, order))
    return weight * left * left


@kernel
def _follow_rules(
    zero: Lanes,
    side: Lanes,
    width: int,
    places: range,
    x: Floats,
    per_step: float,
    system: Floats,
    orders: Order,
    gains: Floats,
    out: Floats,
) -> None:
    """The forward sweep."""
    order, steps = len(orders), np.ones(len(orders))
    for k in range(order - 1, -1, -1):  # Each s[k] takes the place of its right side.
        solved = read(side, system, _at(k, order, order))
        for j in range(k + 1, order):
            known = read(side, system, _at(j, order, order))
            solved = solved - read(zero, system, _at(k, j, order)) * known
        write(system, _at(k, order, order), solved)
    for row in range(len(places)):
        place = places.start + row * places.step
        _fill_steps(x, row, per_step, steps)
        higher = read(side, out, place)
        for j in range(order):
            gain = read(zero, gains, (row * order + j) * width)
            higher = higher - gain * read(side, system, _at(j, order, order))
        for below in range(order):
            k = order - 1 - below
            own = read(side, system, _at(k, order, order))
            write(system, _at(k, order, order), own + steps[k] * higher)
            higher = own
        write(out, place, higher)


@kernel
def _smooth_lanes(
    zero: Lanes,
    side: Lanes,
    width: int,
    places: range,
    y: Floats,
    w: Floats,
    present: Floats,
    x: Floats,
    per_step: float,
    penalty: Lanes,
    orders: Order,
    gains: Floats,
    evidence: Floats,
    out: Floats,
) -> None:
    """Smooth one run of the lanes that `side` holds, whose rows start at `places`.

    `zero` holds `width` lanes. A point has no weight where `present` is NaN, if that is not empty.
    """
    order, squares = len(orders), side
    system, steps = np.zeros(_at(order + 1, 0, order)), np.ones(order)
    for k in range(order):
        write(system, _at(k, k, order), zero + 1.0)
    for row in range(len(places) - 1, -1, -1):
        place = places.start + row * places.step
        _fill_steps(x, row, per_step, steps)
        pivot = _step_back(zero, side, system, steps, penalty, orders)
        if evidence.size:
            write(out, place, pivot / penalty)
        else:  # The rule is s[order] = out[row] - gains[row] @ s.
            write(out, place, read(side, system, _at(order, order, order)))
            for j in range(order):
                write(gains, (row * order + j) * width, read(zero, system, _at(order, j, order)))
        value, weight = read(side, y, place), read(zero, w, place) if w.size else zero + 1.0
        if present.size:
            weight = zero_where_nan(read(zero, present, place), weight)
        squares = squares + _add_point(zero, system, zero_where_nan(value, value), weight, orders)
    if evidence.size:
        write(evidence, 0, squares)
        for k in range(order):
            write(evidence, (k + 1) * places.step, read(zero, system, _at(k, order + 1, order)))
    else:
        _follow_rules(zero, side, width, places, x, per_step, system, orders, gains, out)


@work(lambda y, orders, alone: 25 * y.size * len(orders) ** 2 / (1 if alone else 4))
@kernel
def smooth(
    y: Floats,
    w: Floats,
    x: Floats,
    lanes: int,
    alone: bool | None,
    alike: bool | None,
    unlike: bool | None,
    bounds: Ints,
    steps: Floats,
    penalties: Floats,
    orders: Order,
    gains: Floats,
    evidence: Floats,
    out: Floats,
) -> None:
    """Smooth each run of each lane, given the run's median step and a row of λ for each run.

    An empty `w` means equal weights, and an empty `x` even steps. `gains` is room for `order`
    values for each row of the longest run, in each lane that is taken at a time.

    The lanes are taken `alone`, or in vectors: `alike` if they have the same λ, no weights and no
    gaps, and else `unlike`. Two of these three are None, and their code is not compiled.

    If there is room for `evidence`, as (runs, order + 1, lanes), only the likelihood is wanted.
    Its first row gets the least sum of squares, penalty included. The others, and `out`, get the
    factors of det(W + λ DᵀD) / λ^(rows - order).
    """
    assert y.size == out.size == bounds[-1] * lanes and w.size in (0, y.size)
    assert penalties.size == steps.size * lanes
    width = VECTOR_WIDTH if alone is None else 1
    assert lanes >= width
    for run in range(bounds.size - 1):
        start, stop = bounds[run], bounds[run + 1]
        assert gains.size >= (stop - start) * len(orders) * width
        data = y, w, y if alike is None else y[:0], x[start:stop], 1 / steps[run]
        for first in range(0, lanes, width):
            lane = min(first, lanes - width)  # The last vector overlaps the one before.
            places = range(start * lanes + lane, stop * lanes, lanes)
            rest = orders, gains, evidence[run * (len(orders) + 1) * lanes + lane :], out
            penalty = penalties[run * lanes + lane]
            if alike is not None:
                _smooth_lanes(0.0, zeros(), 1, places, *data, penalty, *rest)
            if unlike is not None:
                several = read(zeros(), penalties, run * lanes + lane)
                _smooth_lanes(zeros(), zeros(), width, places, *data, several, *rest)
            if alone is not None:
                _smooth_lanes(0.0, 0.0, 1, places, *data, penalty, *rest)
