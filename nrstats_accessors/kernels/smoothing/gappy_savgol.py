"""The Savitzky–Golay filter for many lanes that share their positions, but not their gaps.

Each row has a basis that is orthonormal on its full window. A lane's normal equations in that
basis are two weighted sums down the window: of its values, and of its marks of presence. Those
and the elimination run across the lanes, so the cost does not depend on the gaps. Where every
pattern of gaps has been solved beforehand, the first sum and a look-up are enough.
"""

from typing import Any

import numpy as np

from nrstats_accessors.kernels.runtime import (
    Floats,
    Ints,
    allocation_free_kernel,
    inner_step,
    kernel,
    work,
)
from nrstats_accessors.kernels.runtime.vectors import (
    VECTOR_WIDTH,
    add_multiple,
    gather,
    load,
    store,
    zero_where_nan,
    zeros,
)
from nrstats_accessors.kernels.smoothing.constants import Lanes
from nrstats_accessors.kernels.smoothing.local_fit import basis_at, orthonormalise
from nrstats_accessors.kernels.smoothing.savgol import (
    MOST_NOISE_GAIN,
    WindowSpec,
    gather_window,
    window_of,
    work_of_fits,
)

LANES = 112  # Rows a power of two apart would evict each other from the cache.

LEAST_DETERMINANT = 1e-4  # No eigenvalue exceeds 1, so none is smaller than this.
MOST_FILL_VARIANCE = 0.99 * MOST_NOISE_GAIN**2


@work(work_of_fits)
@kernel
def window_bases(
    y: Floats,
    x: Floats,
    sigma: Floats,
    rows: Ints,
    spec: WindowSpec,
    bases: Floats,
    at_row: Floats,
) -> None:
    """For each row: its window's basis and then the root weights; and the basis' derivative and
    value at the row. Both tables must start at zero.
    """
    left, right, order, deriv = spec
    points = np.empty((4, left + right + 1))
    recurrence, values = np.empty((order + 1, order + 1)), np.empty((deriv + 1, order + 1))
    for place, row in enumerate(rows):
        start, stop = window_of(row, 0, y.size, left, right)
        size, center, scale = gather_window(y, x, sigma, start, stop, points, order)
        if size:
            orthonormalise(points[0], points[1], size, bases[place][: order + 1], recurrence)
            basis_at(((x[row] if x.size else row) - center) * scale, recurrence, values)
            for i in range(size):
                bases[place, order + 1, i] = points[1, i]
            for k in range(order + 1):
                at_row[place, 0, k], at_row[place, 1, k] = (
                    values[deriv, k] * scale**deriv,
                    values[0, k],
                )


@inner_step
def _in_ring_order(one: Floats, other: Floats, slot: int, products: Floats) -> None:
    """Multiply along a window whose first row lies at this slot of the ring."""
    place = 0
    while place < products.size:
        products[np.uint64(slot)] = one[np.uint64(place)] * other[np.uint64(place)]
        place, slot = place + 1, slot + 1 if slot + 1 < products.size else 0


@allocation_free_kernel
def _sum_down(ring: Floats, lanes: int, weights: Floats, system: Floats, first: int) -> None:
    """Entry ``first + k`` of the system takes ``weights[k]`` of the ring's rows, as they lie."""
    count = weights.shape[0]
    for lane in range(0, lanes, VECTOR_WIDTH):
        for k in range(0, count - 1, 2):
            a = b = zeros()
            one, other = weights[k], weights[k + 1]
            for j in range(one.size):
                values = load(ring, j * LANES + lane)
                a, b = add_multiple(a, one[j], values), add_multiple(b, other[j], values)
            store(system, (first + k) * LANES + lane, a)
            store(system, (first + k + 1) * LANES + lane, b)
        if count % 2:
            a, one = zeros(), weights[count - 1]
            for j in range(one.size):
                a = add_multiple(a, one[j], load(ring, j * LANES + lane))
            store(system, (first + count - 1) * LANES + lane, a)


@inner_step
def _reduced(entry: Any, system: Floats, row: int, other: int, count: int, lane: int) -> Any:
    """An entry, less what the first pivots take: one row's own entries times another's shares."""
    own, shares = row * LANES + lane, other * LANES + lane + system.size // 2
    for k in range(count):
        entry = entry - load(system, own + k * LANES) * load(system, shares + k * LANES)
    return entry


@allocation_free_kernel
def _eliminate(system: Floats, right: int, at_row: Floats, lanes: int, found: Floats) -> None:
    """Write each lane's fit at the row, its variance, and the determinant.

    The system starts with a packed lower triangle, and has its right side at `right`. The basis
    at the row rides along after that. The second half holds each entry over its pivot.
    """
    size, shares = at_row.shape[1], system.size // 2
    fit, variance, determinant, per_pivot = found[0], found[1], found[2], found[4]
    for k in range(size):
        own = k * (k + 1) // 2
        for lane in range(0, lanes, VECTOR_WIDTH):
            pivot = _reduced(load(system, (own + k) * LANES + lane), system, own, own, k, lane)
            store(per_pivot, lane, 1.0 / pivot)
            store(determinant, lane, load(determinant, lane) * pivot if k else pivot)
        for i in range(k + 1, size + 1 + at_row.shape[0]):
            row = i * (i + 1) // 2 if i < size else right + (i - size) * size
            given = zeros() + at_row[max(i - size - 1, 0), k]
            for lane in range(0, lanes, VECTOR_WIDTH):
                place = (row + k) * LANES + lane
                entry = _reduced(
                    load(system, place) if i <= size else given, system, row, own, k, lane
                )
                store(system, place, entry)
                if i != size:
                    store(system, place + shares, entry * load(per_pivot, lane))
    value = right + 2 * size
    for lane in range(0, lanes, VECTOR_WIDTH):
        store(fit, lane, 0.0 - _reduced(zeros(), system, right, right + size, size, lane))
        if at_row.shape[0] > 1:
            store(variance, lane, 0.0 - _reduced(zeros(), system, value, value, size, lane))


@allocation_free_kernel
def _look_up(solved: Floats, patterns: Ints, sums: Floats, found: Floats) -> bool:
    """As `_eliminate` and `_judge`, from the table that `solve_patterns` makes."""
    fits, doubts, size, any_doubt = found[0], found[3], solved.shape[0] - 1, zeros()
    for lane in range(0, LANES, VECTOR_WIDTH):
        fit = zeros()
        for k in range(size):
            fit = fit + gather(solved[k], patterns, lane) * load(sums, k * LANES + lane)
        doubt = zero_where_nan(gather(solved[size], patterns, lane), 0.0 * fit)
        store(fits, lane, fit)
        store(doubts, lane, doubt)
        any_doubt = any_doubt + doubt
    store(found[4], 0, any_doubt)
    total = 0.0
    for c in range(VECTOR_WIDTH):
        total += found[4, c]
    return total != 0


@allocation_free_kernel
def _judge(found: Floats, points: Floats, marks: Floats, least: float, fill: bool) -> bool:
    """Blank the fits that are not wanted, and mark those in doubt. True if there are any."""
    fits, variances, determinants, doubts, doubtful = found[0], found[1], found[2], found[3], 0
    for c in range(marks.size):
        fit, present = fits[c], marks[c] > 0
        wanted = (fill | present) & (points[c] > least)
        quiet = present | (variances[c] < MOST_FILL_VARIANCE)
        sound = (determinants[c] > LEAST_DETERMINANT) & (abs(fit) < np.inf) & quiet
        doubt = wanted & (not sound)
        fits[c], doubts[c] = fit + (0.0 if wanted else np.nan), 1.0 if doubt else 0.0
        doubtful += doubt
    return doubtful > 0


@allocation_free_kernel
def _enter(grid: Lanes, row: int, known: Floats, marks: Floats) -> None:
    values, offsets = grid[0][row * grid[1] :], grid[2]
    if offsets[-1] - offsets[0] < offsets.size:
        values = values[offsets[0] :]
        for c in range(offsets.size):
            known[c] = values[c]
    else:
        for c in range(offsets.size):
            known[c] = values[np.uint64(offsets[c])]
    for c in range(0, offsets.size, VECTOR_WIDTH):
        given = load(known, c)
        store(marks, c, zero_where_nan(given, zeros() + 1.0))
        store(known, c, zero_where_nan(given, given))


@allocation_free_kernel
def _shift_in(marks: Floats, highest_bit: int, patterns: Ints) -> None:
    for c in range(LANES):
        patterns[c] = np.uint64(patterns[c]) >> np.uint64(1) | np.uint64(
            highest_bit * (marks[c] > 0)
        )


@allocation_free_kernel
def _write(out: Lanes, row: int, fit: Floats) -> None:
    values, offsets = out[0][row * out[1] :], out[2]
    if offsets[-1] - offsets[0] < offsets.size:
        values = values[offsets[0] :]
        for c in range(offsets.size):
            values[c] = fit[c]
    else:
        for c in range(offsets.size):
            values[np.uint64(offsets[c])] = fit[c]


@work(lambda grid, tables: tables[0].size * grid[2].size)
@allocation_free_kernel
def smooth_lanes(
    grid: Lanes,
    windows: tuple[Ints, Ints, Ints],
    tables: tuple[Floats, Floats, Floats],
    left: int,
    min_periods: int,
    room: tuple[Floats, ...],
    patterns: Ints,
    out: Lanes,
    pending: Ints,
) -> int:
    """Write each row of up to `LANES` lanes, and count the `pending` that need a fit of their own.

    Row r's window is the rows ``sources[firsts[r]:]``, of which it is place ``places[r]`` itself.
    The `tables` are those of `window_bases`; without the basis' value, gaps are not filled, and a
    NaN leaves the row out. The last holds any solved `patterns` of the rows that lie `left`
    places into their window. A pending point is ``row * LANES + lane``.
    """
    (sources, firsts, places), (bases, at_row, solved) = windows, tables
    rings, products, weights, system, found = room
    lanes, size, width = grid[2].size, at_row.shape[2], bases.shape[2]
    entries, fill, newest, count = size * (size + 1) // 2, at_row.shape[1] > 1, 0, 0
    for row in range(firsts.size):
        while newest < firsts[row] + width:
            slot = newest % width * LANES
            _enter(grid, sources[newest], rings[0][slot:], rings[1][slot:])
            if solved.size:
                _shift_in(rings[1][slot:], 1 << width - 1, patterns)
            newest += 1
        known = solved.size > 0 and places[row] - firsts[row] == left
        basis, slot = bases[left if known else row], firsts[row] % width
        for a in range(size):
            _in_ring_order(basis[a], basis[size], slot, weights[a])
        _sum_down(rings[0], lanes, weights, system, products.shape[0])
        if known:
            doubtful = _look_up(solved, patterns, system[products.shape[0] * LANES :], found)
        else:
            for a in range(size):
                for b in range(a + 1):
                    _in_ring_order(basis[a], basis[b], slot, products[a * (a + 1) // 2 + b])
            if min_periods:
                _in_ring_order(basis[size], basis[size], slot, products[entries])
                for j in range(width):
                    products[entries, j] = products[entries, j] > 0
            _sum_down(rings[1], lanes, products, system, 0)
            _eliminate(system, products.shape[0], at_row[row], lanes, found)
            marks, points = rings[1][places[row] % width * LANES :], system[entries * LANES :]
            least = np.inf if np.isnan(at_row[row, 0, 0]) else min_periods - 0.5
            doubtful = _judge(found, points if min_periods else marks, marks[:lanes], least, fill)
        _write(out, row, found[0])
        for c in range(lanes if doubtful else 0):
            pending[count] = row * LANES + c
            count += found[3, c] != 0
    return count
