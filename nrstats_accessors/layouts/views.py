"""How a view cuts the rows: into groups, and then into windows or resamples."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors.engine.bootstrap.resamples import ClusterResamples, Resamples
from nrstats_accessors.engine.cuts import Cut, Groups, Whole
from nrstats_accessors.layouts.inputs.alignment import same_labels
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.repeats import ONCE, Repeat
from nrstats_accessors.layouts.typing import Container

_CHOOSE_GROUP_BOTH = (
    "Use .nr.groupby(..., group_both=True) to cut it by its own keys, or group_both=False to keep "
    "it whole."
)


@dataclass(frozen=True)
class View:
    """`grouping` is the container's own kind: a `PandasGrouping` or an `XarrayGrouping`.

    So are the `clusters` that a bootstrap draws whole.

    On pandas, `on` stands in for the index as x, and `rows` is the index that the groups and
    `on` were read against. If columns were selected, names may still refer to the whole `table`.
    If the `rows_may_have_moved`, the container is pandas' copy of the user's, in another order.
    """

    grouping: Any = None
    repeat: Repeat = ONCE
    group_both: bool | None = None
    on: Operand | None = None
    rows: pd.Index | None = None
    table: pd.DataFrame | xr.Dataset | None = None
    clusters: Any = None
    rows_may_have_moved: bool = False

    @property
    def is_whole(self) -> bool:
        return self.grouping is None and not self.repeat.shares_rows

    @property
    def groupings(self) -> list[Any]:
        return [keys for keys in (self.grouping, self.clusters) if keys is not None]

    @property
    def key_names(self) -> tuple[Hashable, ...]:
        """The variables that give the groups and the clusters, and so are not data."""
        return tuple(name for keys in self.groupings for name in keys.key_names)

    def table_of(self, container: Container) -> Container:
        """What names refer to."""
        return container if self.table is None else self.table

    def cut(self, rows: int, groups_of: Callable[[Any], Groups]) -> Cut:
        """`groups_of` lays one of the `groupings` along the call's rows."""
        if self.is_whole:
            return Whole(rows)
        if self.grouping is None:
            cut = self.repeat.cut(Groups.single(rows))
        else:
            cut = self.repeat.cut(groups_of(self.grouping), self.grouping.labels)
        if self.clusters is None:
            return cut
        return ClusterResamples.of(cast(Resamples, cut), groups_of(self.clusters).codes(rows))

    def check_placeable(self, what: object, labels: pd.Index | None) -> None:
        """If the rows may have moved, refuse values that could only be matched by position."""
        if not self.rows_may_have_moved:
            return
        if labels is None or not (labels.is_(self.rows) or labels.is_unique):
            raise ValueError(
                f"{what} has no unique labels, and pandas sorts the rows when it groups by "
                "this pd.Grouper, so they cannot be matched. Group with "
                ".nr.groupby(pd.Grouper(...)), which leaves the rows where they are."
            )

    def cuts_alike(self, labels: pd.Index, rows: pd.Index, what: str) -> bool:
        """Whether a second sample with these labels lies along the view's own rows."""
        if same_labels(labels, rows):
            return True
        ambiguous = self.grouping is not None or self.repeat.labels_rows
        shares_some = labels.nlevels == rows.nlevels and labels.isin(rows).any()
        if ambiguous and shares_some and self.group_both is None:
            mend = (
                "Reindex it like the first to cut both alike, or pass a plain array of another "
                "length to set all of it against each window."
                if self.grouping is None
                else _CHOOSE_GROUP_BOTH
            )
            raise ValueError(f"{what} shares only some labels with the first sample. {mend}")
        return False

    def keys_agree(self, what: str, ours: Groups, theirs: Groups | None, rows: int) -> bool:
        """Whether the two samples' keys put each row in the same group.

        Equal labels do not show this, since any two tables of one length share their row numbers.
        """
        if theirs is None or np.array_equal(ours.codes(rows), theirs.codes(rows)):
            return True
        if self.group_both is None:
            raise ValueError(
                f"{what} has the labels of the first sample, but other keys. {_CHOOSE_GROUP_BOTH}"
            )
        return False

    def cut_second(
        self,
        what: str,
        rows: int,
        first: Cut,
        by_keys: Callable[[], Groups | None],
        remarks: list[str],
    ) -> Cut:
        """Cut a second sample that has rows of its own, to meet each segment of the first.

        `by_keys` puts its rows in the first's groups, or gives None if it lacks the keys.
        """
        if self.is_whole:
            return Whole(rows)
        if self.clusters is not None:
            raise ValueError(
                f"{what} has rows of its own, whose clusters are unknown. Put both samples in one "
                "table, and split it with between=."
            )
        groups = None if self.grouping is None or self.group_both is False else by_keys()
        if self.group_both:
            if groups is None or not groups.bounds[-1]:
                raise ValueError(
                    f"group_both=True, but no row of {what} has the keys of any group. Group by "
                    "what both samples carry: an index level, a coordinate, or a part of the date."
                )
            return self.repeat.cut_by_keys(groups, first, self.grouping.labels)
        if groups is not None and 0 < groups.sizes.max(initial=0) < rows:
            remarks.append(
                f"{what} has the keys too, but all of it was set against each group. "
                f"{_CHOOSE_GROUP_BOTH}"
            )
        return self.repeat.cut_to_meet(rows, first)

    def check_allows(self, *uses: str) -> None:
        """Stop a keyword, or a kind of call, that is among the `Repeat.refusals`."""
        refusals = self.repeat.refusals
        for use in refusals:
            if use in uses:
                raise TypeError(refusals[use])

    def refuse_repeats(self, method: str) -> None:
        """Stop a method that gives a value for each row, in a view that repeats rows."""
        if self.repeat.shares_rows:
            raise TypeError(
                f"{method} gives one value for each row, but a row lies in many "
                f"{self.repeat.parts}. Call it on .nr or .nr.groupby(...) instead."
            )


WHOLE = View()
