"""How a view cuts the rows: into groups, and then into windows or resamples."""

import hashlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.bootstrap.intervals import (
    ESTIMATES,
    INTERVALS,
    BootstrapInterval,
    of_estimates,
)
from nrstats_accessors.engine.cuts import Cut, Groups, Resamples, Whole, Windows
from nrstats_accessors.engine.seeds import Seed, random_key
from nrstats_accessors.engine.statistic import Statistic
from nrstats_accessors.errors import (
    check_choice,
    check_integer,
    check_interval_level,
    check_resamples,
    warn,
)
from nrstats_accessors.layouts.inputs.alignment import same_labels
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.typing import Container
from nrstats_accessors.layouts.windows import Rolling

_USUAL_LEVEL = 0.95
_FEWEST_BLOCKS = 3
_CHOOSE_GROUP_BOTH = (
    "Give groupby group_both=True to cut it by the same keys, or group_both=False to keep it whole."
)


@dataclass(frozen=True)
class Bootstrap:
    """With an `interval`, the answer is what the resamples say, and not each of them."""

    count: int
    key: int
    block: int
    interval: str | None = None
    level: float = _USUAL_LEVEL

    @classmethod
    def of(
        cls,
        n_resamples: object,
        seed: Seed,
        block: object,
        interval: str | None = None,
        level: float = _USUAL_LEVEL,
    ) -> "Bootstrap":
        block = 1 if block is None else check_integer("block", block, minimum=1)
        count = check_resamples(n_resamples, minimum=1 if interval is None else 2)
        if interval is None:
            if level != _USUAL_LEVEL:
                raise TypeError('level is that of an interval, so pass interval="bca" too.')
            return cls(count, random_key(seed), block)
        interval, level = check_choice("interval", interval, INTERVALS), check_interval_level(level)
        if round((count + 1) * (1 - level) / 2, 9) < 1:
            warn(
                f"{count} bootstrap samples cannot reach the tails of a {100 * level:.10g}% "
                "interval, so it will be too narrow. Raise n_resamples."
            )
        return cls(count, random_key(seed), block, interval, level)

    @property
    def labels(self) -> pd.Index:
        """Those of each group's segments."""
        if self.interval is None:
            return pd.RangeIndex(self.count, name="resample")
        return pd.Index(ESTIMATES, name="estimate")

    def cut(self, groups: Groups, labels: pd.Index | None, stream: int = 0) -> Resamples:
        longest = groups.sizes.max(initial=0)
        if self.block > 1 and 0 < longest <= self.block:
            raise ValueError(
                f"block ({self.block}) must be shorter than the data ({longest} rows), "
                "or every bootstrap sample would hold the same values."
            )
        if self.block > 1 and 0 < longest < _FEWEST_BLOCKS * self.block:
            warn(
                f"Blocks of {self.block} in {longest} rows make the bootstrap samples so alike "
                "that errors come out too small. Shorten block, or pass the method "
                "autocorrelation=."
            )
        keys = np.full(groups.count, self.key + stream, np.uint64)
        if labels is not None:
            # Seeding by label, not by place, gives a group the same resamples wherever it lies.
            keys ^= np.array([_stable_hash(label) for label in labels], np.uint64)
        return Resamples(groups, keys, self.count, self.block)


@dataclass(frozen=True)
class View:
    """`grouping` is the container's own kind: a `PandasGrouping` or an `XarrayGrouping`.

    On pandas, `on` stands in for the index as x, and `rows` is the index that the groups and
    `on` were read against. If columns were selected, names may still refer to the whole `table`.
    """

    grouping: Any = None
    repeat: Rolling | Bootstrap | None = None
    group_both: bool | None = None
    on: Operand | None = None
    rows: pd.Index | None = None
    table: pd.DataFrame | xr.Dataset | None = None

    @property
    def is_whole(self) -> bool:
        return self.grouping is None and self.repeat is None

    def table_of(self, container: Container) -> Container:
        """What names refer to."""
        return container if self.table is None else self.table

    def cut(self, rows: int, groups: Groups | None = None, labels: pd.Index | None = None) -> Cut:
        if self.repeat is None:
            return groups or Whole(rows)
        if isinstance(self.repeat, Rolling):
            return self.repeat.cut(groups or Groups.single(rows))
        return self.repeat.cut(groups or Groups.single(rows), labels)

    def cuts_alike(self, labels: pd.Index, rows: pd.Index, what: str) -> bool:
        """Whether a second sample with these labels lies along the view's own rows."""
        if same_labels(labels, rows):
            return True
        ambiguous = self.grouping is not None or isinstance(self.repeat, Rolling)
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
        groups = None if self.grouping is None or self.group_both is False else by_keys()
        if self.group_both:
            if groups is None or not groups.bounds[-1]:
                raise ValueError(
                    f"group_both=True, but no row of {what} has the keys of any group. Group by "
                    "what both samples carry: an index level, a coordinate, or a part of the date."
                )
            if isinstance(first, Windows):
                return Windows.repeating(groups, first.groups.sizes)
            if isinstance(self.repeat, Bootstrap):
                return self.repeat.cut(groups, self.grouping.labels, stream=1)
            return groups
        if groups is not None and 0 < groups.sizes.max(initial=0) < rows:
            remarks.append(
                f"{what} has the keys too, but all of it was set against each group. "
                f"{_CHOOSE_GROUP_BOTH}"
            )
        if isinstance(self.repeat, Bootstrap):
            resamples = self.repeat.cut(Groups.single(rows), None, stream=1)
            resamples.per_group = first.count
            return resamples
        return Windows.repeating(Groups.single(rows), first.count)

    def with_interval(self, statistic: Statistic, batch: Batch) -> tuple[Statistic, Batch]:
        """The work as it is or, if this view asks for one, that of its bootstrap interval."""
        if not isinstance(self.repeat, Bootstrap) or self.repeat.interval is None:
            return statistic, batch
        interval = BootstrapInterval(statistic, self.repeat.interval, self.repeat.level)
        return interval, of_estimates(batch)

    def refuse_interval(self) -> None:
        """Stop a fit, whose answer is more than its fields."""
        if getattr(self.repeat, "interval", None) is not None:
            raise TypeError(
                "A fit takes no bootstrap interval from the view. Fit the data themselves, and "
                'then call fit.conf_int(method="bootstrap"), or method="bca".'
            )

    def refuse_clusters(self) -> None:
        """Stop a fit to clustered rows, whose resamples would scatter as if they were not."""
        if isinstance(self.repeat, Bootstrap):
            raise TypeError(
                "The bootstrap draws single rows, so it would ignore cluster and scatter too "
                "little. Fit with cluster= on .nr itself, and use the fit's stderr or conf_int()."
            )

    def refuse_repeats(self, method: str) -> None:
        """Stop a method that gives a value for each row, in a view that repeats rows."""
        if self.repeat is not None:
            parts = "windows" if isinstance(self.repeat, Rolling) else "bootstrap samples"
            raise TypeError(
                f"{method} gives one value for each row, but a row lies in many {parts}. "
                "Call it on .nr or .nr.groupby(...) instead."
            )


WHOLE = View()


def _stable_hash(label: Hashable) -> int:
    return int.from_bytes(hashlib.blake2b(str(label).encode(), digest_size=8).digest(), "little")
