"""The ``.nr`` accessor, and the ways from it into groups."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

import pandas as pd
from xarray.groupers import Grouper, TimeResampler

from nrstats_accessors.accessors.views import GroupedView, Repeatable
from nrstats_accessors.docstrings import documented
from nrstats_accessors.errors import check_flag, listing, warn
from nrstats_accessors.layouts.pandas.groupby_objects import GroupBy, view_of
from nrstats_accessors.layouts.pandas.groups import group_rows
from nrstats_accessors.layouts.typing import TimeLike, Variable
from nrstats_accessors.layouts.views import View
from nrstats_accessors.layouts.xarray.groups import group_positions


@documented()
class Accessor(Repeatable):
    """Statistics, tests, correlations, smoothing and fits, with labelled results.

    The views `groupby`, `resample`, `rolling`, `expanding` and `bootstrap` have these methods too,
    and `ewm` has four of them.
    A method that gives a value for each row works in groups, but not in windows or bootstrap
    samples.
    """

    def groupby(
        self,
        by: Variable | list[Variable] | Mapping[Hashable, Grouper] = None,
        *,
        level: Hashable | Sequence[Hashable] = None,
        sort: bool = True,
        dropna: bool = True,
        observed: bool = True,
        group_both: bool | None = None,
        **groupers: Grouper,
    ) -> GroupedView:
        """One problem for each group, all in one pass.

        Parameters
        ----------
        by, level, sort, dropna, observed : optional
            As in the container's own ``groupby``: names, arrays, ``pd.Grouper(freq=...)``,
            ``"time.month"``.
        group_both : bool, optional
            True cuts a second sample by the same keys, read from its own labels or table. False
            sets all of it against each group. By default it is cut only if it has the first's
            labels.
        **groupers
            On xarray, its grouper objects, as in ``lat=BinGrouper(bins=6)``.

        Examples
        --------
        >>> df = pd.DataFrame({"site": list("aabb"), "depth": [1, 3, 10, 30]})
        >>> df.nr.groupby("site").moments("depth")[["n", "mean", "var"]]
              n  mean    var
        site
        a     2   2.0    2.0
        b     2  20.0  200.0
        """
        options: dict[str, Any] = {"by": by, "level": level, "sort": sort, "dropna": dropna}
        container = self._container
        if not self._on_pandas:
            # A coordinate may have the name of an argument, as pressure levels do.
            named = {name: given for name, given in options.items() if isinstance(given, Grouper)}
            by, level = (None if name in named else options[name] for name in ("by", "level"))
            if level is not None:
                raise TypeError("level is for pandas objects; on xarray, name the coordinate.")
            positions = group_positions(container, by, named | groupers, sort, dropna)
            return self._in_groups(View(positions), group_both)
        if groupers:
            raise TypeError(f"groupby on a pandas object takes no argument {listing(groupers)}.")
        rows = group_rows(container, by, level, sort, dropna, observed)
        return self._in_groups(View(rows, rows=container.index), group_both)

    def resample(
        self,
        rule: str | timedelta | pd.offsets.BaseOffset | Mapping[Hashable, Any] | None = None,
        *,
        closed: str | None = None,
        label: str | None = None,
        origin: TimeLike = "start_day",
        offset: str | timedelta | None = None,
        on: Hashable = None,
        level: Hashable = None,
        group_both: bool | None = None,
        **rule_by_dim: Any,
    ) -> GroupedView:
        """One problem for each period of time, the empty ones included.

        Parameters
        ----------
        rule : frequency
            Such as ``"ME"``. On xarray, write ``resample(time="MS")``, or pass a resampler.
        closed, label, origin, offset : optional
            As in the container's own ``resample``.
        on, level : name, optional
            On pandas, the column or index level that holds the dates. It is then the x of fits
            and filters.
        group_both : bool, optional
            As in `groupby`.
        **rule_by_dim
            On xarray, the coordinate of dates and its rule.

        Examples
        --------
        >>> level = pd.Series(range(59), pd.date_range("2030-01-01", periods=59))
        >>> level.nr.resample("MS").moments()[["n", "mean"]]
                     n  mean
        2030-01-01  31  15.0
        2030-02-01  28  44.5
        """
        bins: dict[str, Any] = {
            "closed": closed,
            "label": label,
            "origin": origin,
            "offset": offset,
        }
        if self._on_pandas:
            if rule_by_dim or rule is None:
                raise TypeError('On pandas, pass the frequency itself, as in resample("ME").')
            index = self._container.index
            view = self._view_on(_level_of(index, level) if on is None else on)
            if isinstance(index, pd.PeriodIndex) and on is None and isinstance(rule, str):
                rule = pd.PeriodDtype(rule).freq  # Periods have their own names, such as "Y".
            grouper = pd.Grouper(key=on, level=level, freq=rule, convention="start", **bins)
            grouping = group_rows(self._container, grouper, None, True, True, True)
            return self._in_groups(replace(view, grouping=grouping, rows=index), group_both)
        if on is not None or level is not None:
            raise TypeError('on and level are for pandas; on xarray, write resample(time="MS").')
        rules: dict[Any, Any] = (
            {**rule, **rule_by_dim} if isinstance(rule, Mapping) else rule_by_dim
        )
        if len(rules) != 1 or not isinstance(rule, Mapping | None):
            raise TypeError('On xarray, name one coordinate of dates, as in resample(time="MS").')
        groupers = {
            name: given if isinstance(given, Grouper) else TimeResampler(given, **bins)
            for name, given in rules.items()
        }
        return self.groupby(groupers, group_both=group_both)

    def _in_groups(self, view: View, group_both: object) -> GroupedView:
        if view.grouping.leaves_out_all(self._container):
            warn("No row lies in any group: its key is missing in every one.")
        both = None if group_both is None else check_flag("group_both", group_both)
        return GroupedView(self._container, replace(view, group_both=both))


def in_groups_of(groupby: GroupBy) -> GroupedView:
    """What ``.nr`` is on pandas' own groupby objects."""
    container, view, selection = view_of(groupby)
    grouped = Accessor(container)._in_groups(view, None)
    return grouped if selection is None else grouped[selection]


def _level_of(index: pd.Index, level: Hashable) -> Variable:
    """A level given by its number, as its name or, if it has none, as its values."""
    if not isinstance(level, int):
        return level
    return index.get_level_values(level) if index.names[level] is None else index.names[level]
