"""What a view does with each group's rows: take them once, or in many windows or resamples."""

from collections.abc import Hashable, Mapping
from typing import ClassVar

import pandas as pd

from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.cuts import Cut, Groups, Windows
from nrstats_accessors.engine.statistic import Statistic

# What no view can do whose problems share their rows.
NOT_WITH_SHARED_ROWS = {
    "table of counts": (
        "The rows of a table of counts are categories, not observations, so they cannot be "
        "rolled over or bootstrapped. Pass the two variables themselves."
    ),
    "bins in order": (
        "between pairs the bins by their order, which windows and bootstrap samples do "
        "not keep. Pivot the two levels into two columns, and pass those."
    ),
}


class Repeat:
    """Takes each group once. Each other kind overrides the answers that differ."""

    # What its problems are called, if they share rows.
    parts: ClassVar[str] = ""
    # Whether a problem is labelled by a row, of which it takes every `step`-th.
    labels_rows: ClassVar[bool] = False
    # Whether it gives the rows weights of its own.
    weighs_rows: ClassVar[bool] = False

    step: int = 1
    min_periods: int = 0
    # How many neighbouring rows it takes for one span of time.
    block: int = 1

    @property
    def shares_rows(self) -> bool:
        return bool(self.parts)

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """On xarray, those that it must run along."""
        return ()

    @property
    def labels(self) -> pd.Index | None:
        """Those of each group's problems, if they lie along a new axis."""
        return None

    @property
    def refusals(self) -> Mapping[str, str]:
        """The keywords and kinds of call that have no meaning in it, and why."""
        return {}

    def cut(self, groups: Groups, labels: pd.Index | None = None) -> Cut:
        return groups

    def cut_by_keys(self, second: Groups, first: Cut, labels: pd.Index) -> Cut:
        """Cut a second sample that has rows of its own, in the groups of the first."""
        return second

    def cut_to_meet(self, rows: int, first: Cut) -> Cut:
        """Set all the rows of a second sample against each segment of the first."""
        return Windows.repeating(Groups.single(rows), first.count)

    def adapted(self, statistic: Statistic, batch: Batch) -> tuple[Statistic, Batch]:
        """The work that answers a call in this view. It may wrap the statistic."""
        return statistic, batch


ONCE = Repeat()
