"""Setting each column of a table against the column of the same name in another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from nrstats_accessors.errors import listing
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.outcomes import check_same_success
from nrstats_accessors.layouts.typing import Variable

if TYPE_CHECKING:
    from nrstats_accessors.layouts.layout import Layout


def namesakes(
    layout: Layout, first: Variable, other: Any, besides: Sequence[Operand], argument: str
) -> tuple[Operand, Operand]:
    """Two stacks of the columns that both tables have, in the order of the first."""
    if first is not None and not layout.lists_columns(first):
        raise TypeError(
            f"{argument} is a table, so each column meets its namesake there. List the columns, or "
            "leave them out; for one pair, pass one column of each table."
        )
    theirs = layout.of_other(other)
    ours = layout.variable(first, "first", *besides)
    assert ours.stacked is not None
    named = [] if first is None else [name for name in ours.stacked if name in other]
    others = theirs.listed(named, argument, ()) if named else theirs.own(argument)
    assert others.stacked is not None
    for names in (ours.stacked, others.stacked):
        if names.has_duplicates:
            raise ValueError(
                f"Columns are paired by name, but {listing(names[names.duplicated()].unique())} "
                "stands for several. Give them different names."
            )
    is_shared = ours.stacked.isin(others.stacked)
    if not is_shared.any():
        raise ValueError(
            f"The two tables have no numeric column in common: one has {listing(ours.stacked)}, "
            f"and the other {listing(others.stacked)}. Give each pair of columns one name."
        )
    lone = ours.stacked[~is_shared].tolist()
    if first is None and layout.view.table is None:  # Or else the call has chosen its columns.
        used = {*ours.stacked, *layout.view.key_names}
        used.update(operand.name for operand in (*besides, layout.view.on) if operand)
        lone += [name for name in others.stacked if name not in used]
    if lone:
        layout.remark(f"Left out {listing(lone)}, with no numeric namesake in the other table.")
    shared = ours.stacked[is_shared]
    if layout.counts_successes:
        for name in shared:
            check_same_success(layout.operand(name, "first"), theirs.operand(name, argument))
    if not shared.equals(ours.stacked):
        ours = layout.listed(list(shared), ours.argument, ())
    if not shared.equals(others.stacked):
        others = theirs.listed(list(shared), argument, ())
    others.meets_namesakes, others.table = True, other
    return ours, others
