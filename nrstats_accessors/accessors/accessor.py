"""The ``.nr`` accessor and its views."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any, Self, cast

import numpy as np
import pandas as pd
import xarray as xr
from xarray.groupers import Grouper, TimeResampler

from nrstats_accessors.accessors.base import AccessorBase
from nrstats_accessors.accessors.compare import Compare
from nrstats_accessors.accessors.correlate import Correlate
from nrstats_accessors.accessors.counts import Counts
from nrstats_accessors.accessors.describe import Describe
from nrstats_accessors.accessors.distributions import CompareDistributions
from nrstats_accessors.accessors.fit.methods import Fits
from nrstats_accessors.accessors.levels import CompareLevels
from nrstats_accessors.accessors.multiple_tests import MultipleTests
from nrstats_accessors.accessors.propagate import Propagate
from nrstats_accessors.accessors.smooth import Smooth
from nrstats_accessors.accessors.trend import Trends
from nrstats_accessors.docstrings import documented
from nrstats_accessors.engine.seeds import Seed
from nrstats_accessors.errors import check_flag, listing, suggestion, warn
from nrstats_accessors.layouts.bootstrap import Bootstrap
from nrstats_accessors.layouts.inputs.alignment import locate, same_labels
from nrstats_accessors.layouts.pandas.groups import PandasGrouping, group_rows
from nrstats_accessors.layouts.typing import TimeLike, Variable
from nrstats_accessors.layouts.views import View
from nrstats_accessors.layouts.windows import Rolling, TimeSpan
from nrstats_accessors.layouts.xarray.dims import data_dims
from nrstats_accessors.layouts.xarray.groups import group_positions


class Methods(
    Describe,
    Compare,
    CompareDistributions,
    CompareLevels,
    Correlate,
    Trends,
    Counts,
    MultipleTests,
    Smooth,
    Fits,
    Propagate,
):
    """Every statistic, test, filter and fit."""

    def __repr__(self) -> str:
        return f"<.nr {type(self).__name__} on a {type(self._container).__name__}>"


class _View(Methods):
    __iter__ = None  # Or Python would iterate by asking for view[0], view[1], ...

    def __getitem__(self, columns: Hashable | Sequence[Hashable]) -> Self:
        """The same view of one column, or of a list of them."""
        table, view = self._container, self._view
        if not isinstance(table, pd.DataFrame | xr.Dataset):
            raise TypeError(f"A {type(table).__name__} has no columns to select.")
        listed = isinstance(columns, list | pd.Index | np.ndarray)
        names = list(cast(Sequence[Hashable], columns)) if listed else [columns]
        for name in names:
            if name not in table:
                raise KeyError(f"There is no column {name!r}. {suggestion(name, table)}")
        if isinstance(view.grouping, PandasGrouping):  # A key that is asked for is data.
            keys = tuple(key for key in view.grouping.key_names if key not in names)
            view = replace(view, grouping=replace(view.grouping, key_names=keys))
        if view.table is None:
            view = replace(view, table=table)
        return type(self)(table[names if listed else columns], view)


class RollingView(_View):
    """The methods of ``.nr``, with one problem for each window."""


class BootstrapView(_View):
    """The methods of ``.nr``, with one problem for each bootstrap sample."""


@documented()
class _Repeatable(Methods):
    def rolling(
        self,
        window: int | TimeSpan | dict[Hashable, int] | None = None,
        *,
        min_periods: int | None = None,
        center: bool | Mapping[Hashable, bool] = False,
        on: Hashable = None,
        closed: str | None = None,
        step: int | None = None,
        **window_by_dim: int,
    ) -> RollingView:
        """One problem for each rolling window, labelled like the input.

        Parameters
        ----------
        window : int or time span
            A count of rows or, on pandas, a span such as ``"30D"``.
            On xarray, write ``rolling(time=30)``.
        min_periods : int, optional
            The fewest usable points that give an answer. By default the whole window,
            or 1 for a time span.
        center : bool
            Label each window by its middle row rather than its last.
        on : name, optional
            On pandas, the column or index level that holds the dates. It is then the x of fits,
            and is not data.
        closed : {"right", "left", "both", "neither"}, optional
            Which ends of the window it includes, as in pandas. "left" leaves out the row itself.
        step : int, optional
            Keep only the first window and every `step`-th after it.

        Examples
        --------
        >>> pd.Series([1, 2, 4, 8]).nr.rolling(2).moments()["mean"].tolist()
        [nan, 1.5, 3.0, 6.0]
        """
        if self._on_pandas:
            if window_by_dim or window is None:
                raise TypeError('On pandas, pass the window itself: rolling(30) or rolling("30D").')
            view = self._view_on(on)
            if isinstance(window, TimeSpan):
                times = AccessorBase(self._container, view)._layout().axis("on").values
                rolling = Rolling.of_time(window, min_periods, pd.Index(times))
                view = replace(view, rows=self._container.index)
            else:
                rolling = Rolling.of_rows(window, min_periods)
            return self._in_windows(view, rolling.placed(center, closed, step))
        if on is not None:
            raise TypeError("on is for pandas objects; on xarray, write rolling(time=30).")
        placing = {"closed": closed, "step": step}
        by_dim: dict[Any, Any] = (
            window | window_by_dim if isinstance(window, dict) else window_by_dim
        )
        if window is None and not by_dim:  # Forecasts have a dimension called "step".
            named = [d for d, v in placing.items() if v is not None and d in self._container.dims]
            by_dim = {dim: placing.pop(dim) for dim in named}
        if by_dim and not isinstance(window, dict | None):
            raise TypeError(f"The window is given twice: as {window!r}, and by {listing(by_dim)}.")
        dim = self._window_dim(list(by_dim), "rolling(time=30)")
        rolling = Rolling.of_rows(by_dim.get(dim, window), min_periods, dim)
        if isinstance(center, Mapping):
            center = center.get(dim, False)
        rolling = rolling.placed(center, placing.get("closed"), placing.get("step"))
        return self._in_windows(self._view, rolling)

    def expanding(self, min_periods: int = 1, *, dim: Hashable = None) -> RollingView:
        """One problem for each row, holding it and all the rows before it.

        Parameters
        ----------
        min_periods : int
            The fewest usable points that give an answer.
        dim : name, optional
            On xarray, the dimension to run along, if there are several.

        Examples
        --------
        >>> pd.Series([1, 2, 6]).nr.expanding().moments()["mean"].tolist()
        [1.0, 1.5, 3.0]
        """
        if self._on_pandas:
            self._layout(dim)
        else:
            dim = self._window_dim([] if dim is None else [dim], 'expanding(dim="time")')
        return self._in_windows(self._view, Rolling.expanding(min_periods, dim))

    def bootstrap(
        self,
        n_resamples: int = 2000,
        *,
        seed: Seed = None,
        block: int | None = None,
        interval: str | None = None,
        level: float = 0.95,
    ) -> BootstrapView:
        """One problem for each bootstrap sample: rows (on xarray, `dim`) drawn with replacement.

        Parameters
        ----------
        n_resamples : int
            How many bootstrap samples to draw.
        block : int, optional
            Draw runs of this many consecutive rows, to respect autocorrelation.
        interval : {"bca", "percentile"}, optional
            In place of the bootstrap samples, give each field's ``value``, ``stderr``, ``low`` and
            ``high``, along ``estimate``. "bca" corrects the percentiles for bias and skewness.
            For a fit, use its `conf_int`.

        Examples
        --------
        >>> view = pd.Series(range(100)).nr.bootstrap(seed=1, interval="bca")
        >>> view.moments()[["mean", "std"]].round()
                  mean   std
        estimate
        value     50.0  29.0
        stderr     3.0   1.0
        low       44.0  27.0
        high      55.0  32.0
        """
        bootstrap = Bootstrap.of(n_resamples, seed, block, interval, level)
        return BootstrapView(self._container, replace(self._view, repeat=bootstrap))

    def _view_on(self, on: Variable) -> View:
        """This view, with a column or level in place of the index as x."""
        if on is None:
            return self._view
        index, operand = self._container.index, self._layout().operand(on, "on")
        if operand.labels is not None and not same_labels(operand.labels, index):
            places = locate(operand.labels, index, "on")
            operand = operand.with_values(
                pd.api.extensions.take(operand.values, places, allow_fill=True)
            )
            operand.labels = index
        if len(operand.values) != len(index):
            raise ValueError(f"on must have a value for each of the {len(index)} rows.")
        return replace(self._view, on=operand, rows=index)

    def _window_dim(self, named: list[Hashable], example: str) -> Hashable:
        grouping = self._view.grouping
        dims = data_dims(self._container) if grouping is None else grouping.dims
        if len(named or dims) != 1:
            raise TypeError(f"Roll along one of {listing(dims)}, as in {example}.")
        (dim,) = named or dims
        if dim not in dims:
            raise ValueError(f"Cannot roll along {dim!r}. {suggestion(dim, dims)}")
        return dim

    def _in_windows(self, view: View, rolling: Rolling) -> RollingView:
        if view.grouping is not None and rolling.step > 1:
            raise TypeError("step cannot be used within groups. Take rows of the result instead.")
        if getattr(view.grouping, "overlapping", False):
            raise TypeError("A window is labelled by its row, so the groups must not overlap.")
        return RollingView(self._container, replace(view, repeat=rolling))


class GroupedView(_Repeatable, _View):
    """The methods of ``.nr``, with one problem for each group."""


@documented()
class Accessor(_Repeatable):
    """Statistics, tests, correlations, smoothing and fits, with labelled results.

    The views `groupby`, `resample`, `rolling`, `expanding` and `bootstrap` have these methods too.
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
            True cuts a second sample by the same keys, read from its own labels. False sets all
            of it against each group. By default it is cut only if it has the first's labels.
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


def _level_of(index: pd.Index, level: Hashable) -> Variable:
    """A level given by its number, as its name or, if it has none, as its values."""
    if not isinstance(level, int):
        return level
    return index.get_level_values(level) if index.names[level] is None else index.names[level]
