"""Sums over the occupied cells of tables of counts."""

import math

import numpy as np

from nrstats_accessors.kernels.engine.sorting import end_of_tie
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints, Record, kernel

TABLE_RECORD = np.dtype(
    [
        (name, np.float64)
        for name in (
            *("n", "rows", "columns", "chi2", "information", "least_expected"),
            *("h_x", "h_y", "h_y_given_x", "h_x_given_y"),
            *("cell", "cell_row", "cell_column"),  # One cell and its totals fix a 2 × 2 table.
        )
    ]
)


@kernel
def _summarise_table(
    x_order: Ints, x_tied: Bools, y_ranks: Array, counts: Floats, work: Floats, table: Record
) -> None:
    """Visit the table a row at a time. Entropies are left multiplied by the total."""
    column_totals, cells = work[: counts.size], work[counts.size :]
    n = 0.0
    for point in range(counts.size):
        column_totals[y_ranks[point]] += counts[point]
        n += counts[point]
    table["n"] = n
    least_column = table["least_expected"] = np.inf
    for column_total in column_totals:
        if column_total > 0:
            least_column = min(least_column, column_total)
            table["columns"] += 1
            table["h_y"] += column_total * math.log(n / column_total)
    start = 0
    while start < counts.size:
        points = x_order[start : end_of_tie(x_tied, start)]
        start += points.size
        row_total, unoccupied = 0.0, n
        for point in points:
            cells[y_ranks[point]] += counts[point]
            row_total += counts[point]
        if row_total == 0:
            continue
        for point in points:
            count, column_total = cells[y_ranks[point]], column_totals[y_ranks[point]]
            if count > 0:
                cells[y_ranks[point]] = 0
                expected = row_total * column_total / n
                unoccupied -= column_total
                table["cell"], table["cell_row"] = count, row_total
                table["cell_column"] = column_total
                table["chi2"] += (count - expected) * (count - expected) / expected
                table["information"] += count * math.log1p((count - expected) / expected)
                table["h_y_given_x"] += count * math.log(row_total / count)
                table["h_x_given_y"] += count * math.log(column_total / count)
        # An empty cell adds just its expected count, so a row's empty cells add up at once.
        table["chi2"] += row_total * max(unoccupied, 0.0) / n
        table["rows"] += 1
        table["least_expected"] = min(table["least_expected"], row_total * least_column / n)
        table["h_x"] += row_total * math.log(n / row_total)


@kernel
def summarise_tables(
    x_order: Ints, x_tied: Bools, y_ranks: Array, counts: Floats, bounds: Ints, tables: Array
) -> None:
    """Fill in a zeroed record for each run of points, of which several may share a cell."""
    work = np.zeros(2 * counts.size)
    for i in range(bounds.size - 1):
        a, b = bounds[i], bounds[i + 1]
        _summarise_table(
            x_order[a:b], x_tied[a:b], y_ranks[a:b], counts[a:b], work[2 * a : 2 * b], tables[i]
        )
