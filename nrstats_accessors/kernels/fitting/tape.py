"""Running a model's tape over the points of many problems, and factoring its Jacobian.

A tape is a list of operations on registers, each of which holds a block of points. One loop for
each operation keeps the work in the first-level cache, and spares compiling anything for a model.
"""

import math
from collections.abc import Callable

import numpy as np

from nrstats_accessors.kernels.runtime import (
    EPSILON,
    Array,
    Floats,
    Ints,
    allocation_free_kernel,
    in_numpy,
    inner_step,
    kernel,
    summing_kernel,
    work,
)

# An instruction is an operation, the registers of its result and of three operands, whether it
# varies from point to point, and whether it serves only the derivatives.
X, Y, TRIALS, WEIGHT, PARAMETER, CONSTANT, BROADCAST = range(7)
# SHIFT and SCALE add and multiply by a second operand that is the same at every point.
SHIFT, SCALE, ADD, SUBTRACT, MULTIPLY, DIVIDE, LESS, EQUAL, WHERE, EXP = range(7, 17)
SQRT, POWER, LOG, LOG1P, EXPM1, SIN, COS, ARCTAN2, TANH, ARCSINH, HYPOT, FLOOR, ERF, ERFC = range(
    17, 31
)

# A linearisation has a row for each column of R, and then these, counted from the end.
PROJECTED, LENGTHS, ERRORS = -3, -2, -1

_LOG2_E = 1 / math.log(2)
_LN2_HIGH = round(math.log(2) * 2**32) / 2**32  # Short enough that its multiples are exact.
_LN2_LOW = -4.2009150726810846e-11
_TAYLOR = tuple(1 / math.factorial(k) for k in range(13, 1, -1))


@kernel
def _exp(x: float) -> float:
    """2ᵏ·exp(r) with |r| ≤ ½ ln 2. Unlike the C library's, it compiles to vector instructions."""
    inside = x if x > -746.0 else -746.0
    inside = inside if inside < 710.0 else 710.0
    k = np.floor(inside * _LOG2_E + 0.5)
    r = (inside - k * _LN2_HIGH) - k * _LN2_LOW
    s, c = r * r, _TAYLOR
    even = ((((c[1] * s + c[3]) * s + c[5]) * s + c[7]) * s + c[9]) * s + c[11]
    odd = ((((c[0] * s + c[2]) * s + c[4]) * s + c[6]) * s + c[8]) * s + c[10]
    # Two factors reach the subnormal numbers, and infinity, by ordinary rounding.
    whole = np.int64(np.int32(k))
    half = whole >> 1
    first = np.int64((half + 1023) << 52).view(np.float64)
    second = np.int64((whole - half + 1023) << 52).view(np.float64)
    return (1.0 + (r + s * (even + r * odd))) * first * second if x == x else x


@kernel
def _library_function(operation: int, a: float, b: float) -> float:
    if operation == SQRT:
        return np.sqrt(a)
    if operation == POWER:
        return a**b
    if operation == LOG:
        return np.log(a)
    if operation == LOG1P:
        return np.log1p(a)
    if operation == EXPM1:
        return np.expm1(a)
    if operation == SIN:
        return np.sin(a)
    if operation == COS:
        return np.cos(a)
    if operation == ARCTAN2:
        return math.atan2(a, b)
    if operation == TANH:
        return math.tanh(a)
    if operation == ARCSINH:
        return math.asinh(a)
    if operation == HYPOT:
        return np.hypot(a, b)
    if operation == FLOOR:
        return np.floor(a)
    return math.erf(a) if operation == ERF else math.erfc(a)


_OF_ONE: dict[int, Callable[[Floats], Floats]] = {
    EXP: np.exp,
    SQRT: np.sqrt,
    LOG: np.log,
    LOG1P: np.log1p,
    EXPM1: np.expm1,
    SIN: np.sin,
    COS: np.cos,
    TANH: np.tanh,
    ARCSINH: np.arcsinh,
    FLOOR: np.floor,
    ERF: np.vectorize(math.erf, otypes=[float]),
    ERFC: np.vectorize(math.erfc, otypes=[float]),
}
_OF_TWO: dict[int, Callable[[Floats, Floats], Array]] = {
    SHIFT: lambda values, amounts: values + amounts[0],
    SCALE: lambda values, factors: values * factors[0],
    ADD: np.add,
    SUBTRACT: np.subtract,
    MULTIPLY: np.multiply,
    DIVIDE: np.divide,
    LESS: np.less,
    EQUAL: np.equal,
    POWER: np.power,
    ARCTAN2: np.arctan2,
    HYPOT: np.hypot,
}


def _operate_at_once(
    operation: int, r: Floats, out: int, a: int, b: int, c: int, count: int
) -> None:
    block = r[:, :count]
    if operation == WHERE:
        block[out] = np.where(block[a] != 0, block[b], block[c])
    elif operation in _OF_TWO:
        block[out] = _OF_TWO[operation](block[a], block[b])
    else:
        block[out] = _OF_ONE[operation](block[a])


@in_numpy(_operate_at_once)
@inner_step
def _operate(operation: int, r: Floats, out: int, a: int, b: int, c: int, count: int) -> None:
    if operation <= SCALE:
        # Multiplying by 1 and adding -0 change nothing, so one loop serves for both.
        factor, shift = (r[b, 0], -0.0) if operation == SCALE else (1.0, r[b, 0])
        for i in range(count):
            r[out, i] = r[a, i] * factor + shift
    elif operation == MULTIPLY:
        for i in range(count):
            r[out, i] = r[a, i] * r[b, i]
    elif operation == ADD:
        for i in range(count):
            r[out, i] = r[a, i] + r[b, i]
    elif operation == SUBTRACT:
        for i in range(count):
            r[out, i] = r[a, i] - r[b, i]
    elif operation == DIVIDE:
        for i in range(count):
            r[out, i] = r[a, i] / r[b, i]
    elif operation == EXP:
        for i in range(count):
            r[out, i] = _exp(r[a, i])
    elif operation == WHERE:
        for i in range(count):
            chosen, other = r[b, i], r[c, i]
            r[out, i] = chosen if r[a, i] != 0 else other
    elif operation <= EQUAL:
        for i in range(count):
            holds = r[a, i] < r[b, i] if operation == LESS else r[a, i] == r[b, i]
            r[out, i] = 1.0 if holds else 0.0
    else:
        for i in range(count):
            r[out, i] = _library_function(operation, r[a, i], r[b, i])


@in_numpy(lambda rows, j, k, count: rows[j, :count] @ rows[k, :count])
@summing_kernel
def _inner(rows: Floats, j: int, k: int, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += rows[j, i] * rows[k, i]
    return total


@inner_step
def _absorb(factor: Floats, block: Floats, count: int) -> None:
    """Update the R of a QR factorisation, and Qᵀ·residuals, for a further block of rows.

    One Householder reflection for each column folds it into the diagonal.
    """
    size = factor.shape[1]
    for j in range(size):
        diagonal, unit = factor[j, j], 1.0
        square = _inner(block, j, j, count)
        if not 1e-100 < square + diagonal * diagonal < 1e100:
            unit = abs(diagonal) + 1e-300
            for i in range(count):
                unit += abs(block[j, i])
            for i in range(count):
                block[j, i] /= unit
            diagonal, square = diagonal / unit, _inner(block, j, j, count)
        if square == 0:
            continue
        length = math.copysign(np.sqrt(square + diagonal * diagonal), diagonal)
        head = diagonal + length
        factor[j, j], weight = -length * unit, 1 / (length * head)
        for k in range(j + 1, size + 1):
            share = (head * factor[k, j] + _inner(block, j, k, count)) * weight
            factor[k, j] -= share * head
            if j + 1 < size:
                for i in range(count):
                    block[k, i] -= share * block[j, i]


@inner_step
def _normalise(factor: Floats, error: float) -> None:
    """Scale the columns of R to unit length."""
    for j in range(factor.shape[1]):
        length = np.sqrt(_inner(factor, j, j, j + 1))
        if not 1e-140 < length < 1e140:
            length = 0.0
            for k in range(j + 1):
                length = np.hypot(length, factor[j, k])
        shrink = 1 / length if length > 1e-290 else 0.0
        for k in range(j + 1):
            factor[j, k] *= shrink
        factor[LENGTHS, j], factor[ERRORS, j] = length if shrink else 0.0, error


@work(lambda columns: columns.size * columns.shape[1])
@allocation_free_kernel
def factor_columns(columns: Floats, residuals: Floats, block: Floats, factors: Floats) -> None:
    """As `linearise_tape`, from given derivatives. One that is not finite counts as zero."""
    problems, size, points = columns.shape
    for p in range(problems):
        for start in range(0, points, block.shape[1]):
            count = min(block.shape[1], points - start)
            for j in range(size + 1):
                values = columns[p, j] if j < size else residuals[p]
                for i in range(count):
                    value = values[np.uint64(start + i)]
                    block[j, i] = value if abs(value) < np.inf else 0.0
            _absorb(factors[p], block, count)
        _normalise(factors[p], 0.0)


def _work_of_tape(program: Array, params: Floats, first: int, last: int, factors: Floats) -> float:
    """Python runs each instruction on a whole block, but visits each entry of the Jacobian."""
    derivatives = factors.shape[2]
    return len(params) * (10 * len(program) + (last - first) * (2 + derivatives**2 / 2))


@work(_work_of_tape)
@allocation_free_kernel
def linearise_tape(
    program: Array,
    constants: Floats,
    x: Floats,
    y: Floats,
    trials: Floats,
    weights: Floats,
    sizes: Ints,
    first: int,
    last: int,
    owners: Ints,
    params: Floats,
    registers: Floats,
    chi2: Floats,
    factors: Floats,
) -> None:
    """For each row of `params`, write χ² and the linearisation over points `first` to `last`.

    `owners` gives each row's problem. The data are indexed (problem, predictor, point), and an
    axis of length one stands for all. The tape leaves each whitened derivative, and then the
    residuals, in the first registers. `chi2` and `factors` start as zeros.
    """
    size, width = factors.shape[2], registers.shape[1]
    for p in range(owners.size):
        owner, factor = owners[p], factors[p]
        start, stop, guarded = first, min(sizes[owner], last), False
        while start < stop:
            points = min(width, stop - start)
            for line in range(program.shape[0]):
                operation, out, a = program[line, 0], program[line, 1], program[line, 2]
                count = points if program[line, 5] else 1
                if operation > BROADCAST:
                    b, c = program[line, 3], program[line, 4]
                    _operate(operation, registers, out, a, b, c, count)
                    for i in range(count if guarded and program[line, 6] else 0):
                        if not abs(registers[out, i]) < np.inf:
                            registers[out, i] = 0.0
                    continue
                if operation == PARAMETER:
                    value = params[p, a]
                elif operation == CONSTANT:
                    value = constants[a]
                elif operation == BROADCAST:
                    value = registers[a, 0]
                else:
                    data = x if operation == X else y if operation == Y else weights
                    data = trials if operation == TRIALS else data
                    row = owner if data.shape[0] > 1 else 0
                    if data.shape[2] > 1:
                        for i in range(count):
                            registers[out, i] = data[row, a, np.uint64(start + i)]
                        continue
                    value = data[row, a, 0]
                for i in range(count):
                    registers[out, i] = value

            square, total = _inner(registers, size, size, points), 0.0
            for j in range(size):
                total += _inner(registers, j, size, points)
            if square < np.inf and not abs(total) < np.inf and not guarded:
                # In the derivative of a finite model, 0·∞ nearly always stands for 0, as in √(a·x)
                # at x = 0. The block is run again, with each such term set to zero as it arises.
                guarded = True
                continue
            chi2[p] += square
            _absorb(factor, registers, points)
            start += width
        _normalise(factor, 100 * EPSILON * np.sqrt(sizes[owner]))
