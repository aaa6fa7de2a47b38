"""Running a model's tape over the points of many problems, and factoring its Jacobian.

A tape is a list of operations on registers, each of which holds a block of points. One loop for
each operation keeps the work in the first-level cache, and spares compiling anything for a model.
"""

import math
from typing import NamedTuple

import numpy as np

from nrstats_accessors.kernels.fitting.householder import absorb, normalise, row_product
from nrstats_accessors.kernels.runtime import (
    EPSILON,
    Array,
    Floats,
    Ints,
    allocation_free_kernel,
    in_numpy,
    inner_step,
    kernel,
    summing_step,
    work,
)

# `varies` is from point to point. What does not vary is worked out just once.
_FIELDS = ("operation", "out", "a", "b", "c", "varies", "only_for_slopes")
INSTRUCTION = np.dtype([(name, np.uint32) for name in _FIELDS])
# "shift" and "scale" add and multiply by a second operand that is the same at every point.
OPERATIONS = (
    *("x", "y", "trials", "weight", "parameter", "constant", "broadcast"),
    *("shift", "scale", "add", "subtract", "multiply", "divide", "less", "equal", "where", "exp"),
    *("sqrt", "power", "log", "log2", "log10", "log1p", "expm1", "sin", "cos", "arctan2", "tanh"),
    *("arcsinh", "hypot", "floor", "rint", "remainder", "floor_divide", "erf", "erfc"),
)
X, Y, TRIALS, WEIGHT, PARAMETER, CONSTANT, BROADCAST = range(7)
SHIFT, SCALE, ADD, SUBTRACT, MULTIPLY, DIVIDE, LESS, EQUAL, WHERE, EXP = range(7, 17)
SQRT, POWER, LOG, LOG2, LOG10, LOG1P, EXPM1, SIN, COS, ARCTAN2, TANH = range(17, 28)
ARCSINH, HYPOT, FLOOR, RINT, REMAINDER, FLOOR_DIVIDE, ERF, ERFC = range(28, 36)

_SCRATCH = -1  # The last register, which no instruction names.
_LOG2_E = 1 / math.log(2)
_LN2_HIGH = round(math.log(2) * 2**32) / 2**32  # Short enough that its multiples are exact.
_LN2_LOW = -4.2009150726810846e-11
_TAYLOR = tuple(1 / math.factorial(k) for k in range(2, 14))
# Adding this rounds to a whole number, and leaves it in the last bits with two exponents' biases.
_ROUNDER = 1.5 * 2**52 + 2 * 1023
_EXP_UNDERFLOWS, _EXP_OVERFLOWS = -746.0, 710.0
_ERROR_OF_A_COLUMN = 100 * EPSILON  # For one point. It grows as the root of their number.


class Tape(NamedTuple):
    """Its first registers get the whitened derivative by each `free` parameter, then residuals."""

    program: Array
    constants: Floats
    free: Ints
    registers: int


class Data(NamedTuple):
    """A table is indexed (problem, predictor, point), and an axis of length one stands for all."""

    tables: tuple[Floats, ...]  # X, Y, TRIALS and WEIGHT.
    sizes: Ints


@inner_step
def _reduced(x: float) -> tuple[float, float]:
    """k + `_ROUNDER` and r, where x = k·ln 2 + r and |r| ≤ ½ ln 2."""
    x = _EXP_UNDERFLOWS if x < _EXP_UNDERFLOWS else x
    x = _EXP_OVERFLOWS if x > _EXP_OVERFLOWS else x
    rounded = x * _LOG2_E + _ROUNDER
    k = rounded - _ROUNDER
    return rounded, (x - k * _LN2_HIGH) - k * _LN2_LOW


@summing_step
def _small_expm1(r: float) -> float:
    s, c = r * r, _TAYLOR
    low = (c[0] + r * c[1]) + s * (c[2] + r * c[3])
    middle = (c[4] + r * c[5]) + s * (c[6] + r * c[7])
    high = (c[8] + r * c[9]) + s * (c[10] + r * c[11])
    return r + s * (low + (s * s) * (middle + (s * s) * high))


@inner_step
def _exp(rounded: float, r: float) -> float:
    """2ᵏ·exp(r). Unlike the C library's, it compiles to vector instructions."""
    # Two factors reach the subnormal numbers, and infinity, by ordinary rounding.
    whole = np.float64(rounded).view(np.int64)
    half = whole >> 1
    first = np.int64(half << 52).view(np.float64)
    second = np.int64((whole - half) << 52).view(np.float64)
    return (1.0 + _small_expm1(r)) * first * second


@kernel
def _library_function(operation: int, a: float, b: float) -> float:
    if operation == SQRT:
        return np.sqrt(a)
    if operation == POWER:
        return a**b
    if operation == LOG:
        return np.log(a)
    if operation == LOG2:
        return np.log2(a)
    if operation == LOG10:
        return np.log10(a)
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
    if operation == RINT:
        return np.rint(a)
    if operation == REMAINDER:
        return a % b
    if operation == FLOOR_DIVIDE:
        return a // b
    return math.erf(a) if operation == ERF else math.erfc(a)


_UFUNCS = {
    SHIFT: np.add,
    SCALE: np.multiply,
    ERF: np.frompyfunc(math.erf, 1, 1),
    ERFC: np.frompyfunc(math.erfc, 1, 1),
}


def _operate_at_once(
    operation: int, r: Floats, out: int, a: int, b: int, c: int, count: int
) -> None:
    first, second = r[a, :count], r[b, 0] if operation <= SCALE else r[b, :count]
    if operation == WHERE:
        r[out, :count] = np.where(first != 0, second, r[c, :count])
    else:
        ufunc = _UFUNCS.get(operation) or getattr(np, OPERATIONS[operation])
        r[out, :count] = ufunc(first, second) if ufunc.nin == 2 else ufunc(first)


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
        # In two short loops the processor overlaps far more points than in one long one.
        for i in range(count):
            r[_SCRATCH, i], r[out, i] = _reduced(r[a, i])
        for i in range(count):
            r[out, i] = _exp(r[_SCRATCH, i], r[out, i])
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


@inner_step
def _run_block(
    tape: Tape,
    data: Data,
    owner: int,
    params: Floats,
    start: int,
    points: int,
    guarded: bool,
    registers: Floats,
) -> None:
    """If it is `guarded`, each term of a derivative that is not finite is set to zero."""
    for line in tape.program:
        operation, out, a = line["operation"], line["out"], line["a"]
        count = points if line["varies"] else 1
        if operation > BROADCAST:
            _operate(operation, registers, out, a, line["b"], line["c"], count)
            if guarded and line["only_for_slopes"]:
                for i in range(count):
                    if not abs(registers[out, i]) < np.inf:
                        registers[out, i] = 0.0
            continue
        if operation == PARAMETER:
            value = params[a]
        elif operation == CONSTANT:
            value = tape.constants[a]
        elif operation == BROADCAST:
            value = registers[a, 0]
        else:
            table = data.tables[operation]
            row = owner if table.shape[0] > 1 else 0
            if table.shape[2] > 1:
                for i in range(count):
                    registers[out, i] = table[row, a, np.uint64(start + i)]
                continue
            value = table[row, a, 0]
        for i in range(count):
            registers[out, i] = value


def work_of_tape(tape: Tape, points: int) -> float:
    """Python runs each instruction on a whole block, but visits each entry of the Jacobian."""
    return 10 * tape.program.size + points * (2 + tape.free.size**2 / 2)


@work(lambda tape, first, last, owners: owners.size * work_of_tape(tape, last - first))
@allocation_free_kernel
def linearise_tape(
    tape: Tape,
    data: Data,
    first: int,
    last: int,
    owners: Ints,
    params: Floats,
    registers: Floats,
    chi2: Floats,
    factors: Floats,
) -> None:
    """For each row of `params`, write χ² and the linearisation over points `first` to `last`.

    `owners` gives each row's problem.
    """
    size, width = tape.free.size, registers.shape[1]
    for p, owner in enumerate(owners):
        factor, start, stop, guarded = factors[p], first, min(data.sizes[owner], last), False
        chi2[p] = 0.0
        factor.fill(0.0)
        while start < stop:
            points = min(width, stop - start)
            _run_block(tape, data, owner, params[p], start, points, guarded, registers)
            chi2[p] += row_product(registers, size, size, points)
            absorb(factor, registers, points)
            start += width
            # A derivative that is not finite spoils the last pivot. If the model is finite, it is
            # nearly always 0·∞ that stands for 0, as in √(a·x) at x = 0.
            if size and not guarded and chi2[p] < np.inf and math.isnan(factor[size - 1, -1]):
                start, guarded, chi2[p] = first, True, 0.0
                factor.fill(0.0)
        normalise(factor, _ERROR_OF_A_COLUMN * np.sqrt(data.sizes[owner]))
