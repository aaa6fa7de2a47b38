"""Random tables of counts with given totals, at a cost for each cell that no count changes."""

import math

import numpy as np

from nrstats_accessors.kernels.engine.random import substream, uniform
from nrstats_accessors.kernels.runtime import Floats, Ints, kernel, work

# Stadlober's hat covers a hypergeometric law if it is as wide as these two terms make it.
_WIDTH_PER_SIGMA = 2 * math.sqrt(2 / math.e)
_LEAST_WIDTH = 3 - 2 * math.sqrt(3 / math.e)
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(128)])
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


@kernel
def _log_factorial(k: float) -> float:
    """Beyond the table, Stirling's series is as exact as lgamma, and several times as fast."""
    if k < _LOG_FACTORIALS.size:
        return _LOG_FACTORIALS[int(k)]
    inverse = 1 / k
    series = inverse * (1 / 12 - inverse * inverse * (1 / 360))
    return (k + 0.5) * math.log(k) - k + _LOG_ROOT_TWO_PI + series


@kernel
def _log_rarity(cell: float, row: float, column: float, total: float) -> float:
    """Minus the log of a 2 × 2 table's chance, but for a term that its totals fix."""
    in_row = _log_factorial(cell) + _log_factorial(row - cell)
    return in_row + _log_factorial(column - cell) + _log_factorial(total - row - column + cell)


@kernel
def _hypergeometric(stream: np.uint64, row: float, column: float, total: float) -> float:
    """The count where a row meets a column, by the ratio of two uniform draws."""
    lowest, highest = max(row + column - total, 0.0), min(row, column)
    if lowest == highest:
        return lowest
    mean = row * column / total
    variance = mean * (total - row) * (total - column) / (total * (total - 1))
    width = _WIDTH_PER_SIGMA * math.sqrt(variance + 0.5) + _LEAST_WIDTH
    mode = min(max(np.floor((row + 1) * (column + 1) / (total + 2)), lowest), highest)
    at_mode = _log_rarity(mode, row, column, total)
    draw = 0
    while True:
        u, v = uniform(stream, draw), uniform(stream, draw + 1)
        draw += 2
        cell = np.floor(mean + 0.5 + width * (v - 0.5) / u)
        possible = lowest <= cell <= highest
        if possible and 2 * math.log(u) <= at_mode - _log_rarity(cell, row, column, total):
            return cell


@work(lambda bounds: 100 * bounds[-1])
@kernel
def random_tables(
    rows: Floats,
    row_bounds: Ints,
    columns: Floats,
    column_bounds: Ints,
    problems: Ints,
    numbers: Ints,
    bounds: Ints,
    key: int,
) -> Floats:
    """Each cell's row, column and count, in table ``numbers[i]`` of ``problems[i]``.

    Given the cells before it, a cell is hypergeometric. So the tables are as likely as if the
    events had been shuffled.
    """
    cells, unfilled = np.empty((3, bounds[-1])), np.empty(columns.size)
    for i in range(problems.size):
        problem, stream = problems[i], substream(np.uint64(key), numbers[i])
        first, width = column_bounds[problem], column_bounds[problem + 1] - column_bounds[problem]
        total, place = 0.0, bounds[i]
        for column in range(width):
            unfilled[column] = columns[first + column]
            total += unfilled[column]
        for row in range(row_bounds[problem], row_bounds[problem + 1]):
            left, room = rows[row], total
            total -= left
            for column in range(width):
                own = substream(stream, place - bounds[i])
                count = _hypergeometric(own, left, unfilled[column], room)
                cells[0, place], cells[1, place], cells[2, place] = row, column, count
                room -= unfilled[column]
                unfilled[column] -= count
                left -= count
                place += 1
    return cells
