"""A container that is itself a two-way table of counts."""

import numpy as np
import xarray as xr

from nrstats_accessors.engine.statistic import Statistic
from nrstats_accessors.errors import listing
from nrstats_accessors.layouts.guesses.samples import on_rows_taken_as_table
from nrstats_accessors.layouts.inputs.operands import Operand, rankable
from nrstats_accessors.layouts.inputs.values import holds_numbers, is_lazy
from nrstats_accessors.layouts.layout import Layout
from nrstats_accessors.layouts.typing import Table
from nrstats_accessors.layouts.xarray.layout import XarrayLayout
from nrstats_accessors.stats.counts.totals import OnWideTable


def run_on_table(layout: Layout, statistic: Statistic, ordered: bool) -> Table:
    """Give a statistic each cell's row as "x", its column as "y", and its "count"."""
    layout.view.check_allows("table of counts")
    counts = layout.own("counts")
    if isinstance(layout, XarrayLayout):
        x, y = _dimensions(layout)
    elif counts.stacked is None:
        x, y = (rankable(level)[0] if ordered else as_codes(level) for level in _levels(layout))
    else:
        layout.remark(on_rows_taken_as_table(counts, "kendall" if ordered else "contingency"))
        return layout.reduce(OnWideTable(statistic), _columns(counts))
    return layout.reduce(statistic, {"count": counts, "x": x, "y": y})


def as_codes(operand: Operand) -> Operand:
    """Categories as numbers."""
    values = operand.values
    if holds_numbers(values) and (values.dtype.kind in "fb" or is_lazy(values)):
        return operand
    return operand.coded()


def _dimensions(layout: XarrayLayout) -> list[Operand]:
    sizes = layout.container.sizes
    layout.dims = layout.dims or tuple(sizes)
    if len(layout.dims) != 2:
        raise ValueError(
            f"A table of counts has two dimensions, not {listing(layout.dims)}. "
            "Name them, x first, as in dim=['row', 'column']."
        )
    return [layout.operand(xr.DataArray(np.arange(sizes[d]), dims=[d]), "dim") for d in layout.dims]


def _levels(layout: Layout) -> list[Operand]:
    index, keys = layout.container.index, layout.view.key_names
    free = [level for level, name in enumerate(index.names) if name not in keys]
    if len(free) != 2:
        raise TypeError(
            "A Series is a table of counts only if its index has two levels. "
            "Otherwise pass the second variable, or use a DataFrame."
        )
    return [layout.operand(index.get_level_values(level), "the index") for level in free]


def _columns(counts: Operand) -> dict[str, Operand]:
    assert counts.stacked is not None
    if [*counts.labels[-1:], *counts.stacked[-1:]] == ["All", "All"]:
        raise ValueError("The table includes its margins, 'All'. Make it with margins=False.")
    # An empty cell must not take the rest of its row with it.
    cells = np.where(np.isnan(counts.values), 0, counts.values)
    return {str(j): Operand("counts", column, counts.labels) for j, column in enumerate(cells)}
