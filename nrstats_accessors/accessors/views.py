"""The views of ``.nr``: the same methods, in groups, in windows or on bootstrap samples."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors.accessors.base import AccessorBase
from nrstats_accessors.accessors.compare import Compare
from nrstats_accessors.accessors.correlate import Correlate
from nrstats_accessors.accessors.counts import Counts
from nrstats_accessors.accessors.describe import Describe
from nrstats_accessors.accessors.distributions import CompareDistributions
from nrstats_accessors.accessors.fit.methods import Fits
from nrstats_accessors.accessors.frequencies import Frequencies
from nrstats_accessors.accessors.levels import CompareLevels
from nrstats_accessors.accessors.multiple_tests import MultipleTests
from nrstats_accessors.accessors.propagate import Propagate
from nrstats_accessors.accessors.smooth import Smooth
from nrstats_accessors.accessors.trend import Trends
from nrstats_accessors.docstrings import documented
from nrstats_accessors.engine.seeds import Seed
from nrstats_accessors.errors import listing, suggestion, warn
from nrstats_accessors.layouts.bootstrap import Bootstrap
from nrstats_accessors.layouts.exponential import Exponential
from nrstats_accessors.layouts.inputs.alignment import locate, same_labels
from nrstats_accessors.layouts.inputs.durations import TimeSpan
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.pandas.groups import group_rows
from nrstats_accessors.layouts.typing import Variable
from nrstats_accessors.layouts.views import View
from nrstats_accessors.layouts.windows import AlongRows, Rolling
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
    Frequencies,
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
        if self._on_pandas and view.grouping is not None:  # A key that is asked for is data.
            keys = tuple(key for key in view.grouping.key_names if key not in names)
            view = replace(view, grouping=replace(view.grouping, key_names=keys))
        if view.table is None:
            view = replace(view, table=table)
        return type(self)(table[names if listed else columns], view)

    if not TYPE_CHECKING:  # Or a type checker would accept any name.

        def __getattr__(self, name: str) -> Self:
            """The same view of the column of this name, if there is no such method."""
            table = vars(self).get("_container")
            if isinstance(table, pd.DataFrame | xr.Dataset) and name[:1] != "_" and name in table:
                return self[name]
            return super().__getattr__(name)


class RollingView(_View):
    """The methods of ``.nr``, with one problem for each window."""


class BootstrapView(_View):
    """The methods of ``.nr``, with one problem for each bootstrap sample."""


@documented()
class Repeatable(Methods):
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

    def ewm(
        self,
        *,
        halflife: float | TimeSpan | None = None,
        span: float | None = None,
        alpha: float | None = None,
        min_periods: int = 1,
        on: Hashable = None,
        dim: Hashable = None,
    ) -> RollingView:
        """One problem for each row, holding all the rows so far under weights that decay.

        The weights are those of pandas' ``ewm`` with ``adjust=True``. The view serves `moments`,
        `covariance`, `pearson` and a plain least-squares `fit_line`. Each adds ``n_eff``, the
        number of points that the window is worth, which takes the place of N in every formula.

        Parameters
        ----------
        halflife : number or time span, optional
            The rows, or a time such as ``"30D"``, over which a weight halves.
        span : float, optional
            Stands for ``alpha = 2 / (span + 1)``. A full window is worth this many points.
        alpha : float, optional
            The share of its weight that a point loses at each row, missing ones included.
        min_periods : int
            The fewest usable points that give an answer.
        on : name, optional
            On pandas, the column or index level that holds the dates. It is then the x of fits,
            and is not data.
        dim : name, optional
            On xarray, the dimension to run along, if there are several.

        Examples
        --------
        >>> pd.Series([3, 6, 1]).nr.ewm(halflife=1).moments()[["mean", "n_eff"]].round(2)
           mean  n_eff
        0  3.00   1.00
        1  5.00   1.80
        2  2.71   2.33
        """
        if self._on_pandas:
            self._layout(dim)
            view = replace(self._view_on(on), rows=self._container.index)
        elif on is not None:
            raise TypeError('on is for pandas objects; on xarray, write ewm(..., dim="time").')
        else:
            view = self._view
            dim = self._window_dim([] if dim is None else [dim], 'ewm(span=10, dim="time")')

        def find_times() -> Operand:
            return AccessorBase(self._container, view)._layout(dim).axis("on")

        decays = {"halflife": halflife, "span": span, "alpha": alpha}
        return self._in_windows(view, Exponential.of(decays, min_periods, dim, find_times))

    def bootstrap(
        self,
        n_resamples: int = 2000,
        *,
        seed: Seed = None,
        block: int | None = None,
        cluster: Variable | list[Variable] = None,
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
        cluster : name, labelled object or array, optional
            Each row's cluster, such as its patient or its firm. Whole clusters are drawn, so the
            rows within one may be correlated. A row with no cluster is left out. On xarray, a
            method runs along the clusters' own dimensions, unless `dim` adds others.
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
        view = replace(self._view, repeat=Bootstrap.of(n_resamples, seed, block, interval, level))
        if cluster is None:
            return BootstrapView(self._container, view)
        if block is not None:
            raise TypeError("Pass block or cluster, not both: each says which rows stay together.")
        table = view.table_of(self._container)
        clusters: Any
        if self._on_pandas:
            clusters = group_rows(table, cluster, None, sort=True, dropna=True, observed=True)
            for key in clusters.keys:
                if pd.api.types.is_list_like(key):
                    view.check_placeable(
                        "cluster", key.index if isinstance(key, pd.Series) else None
                    )
            view = replace(view, rows=self._container.index)
        else:
            clusters = group_positions(table, cluster, {}, sort=True, dropna=True)
        if clusters.leaves_out_all(table):
            warn("No row lies in any cluster: it is missing in every one.")
        return BootstrapView(self._container, replace(view, clusters=clusters))

    def _view_on(self, on: Variable) -> View:
        """This view, with a column or level in place of the index as x."""
        if on is None:
            return self._view
        index, operand = self._container.index, self._layout().operand(on, "on")
        self._view.check_placeable("on", operand.labels)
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

    def _in_windows(self, view: View, windows: AlongRows) -> RollingView:
        if view.grouping is not None and windows.step > 1:
            raise TypeError("step cannot be used within groups. Take rows of the result instead.")
        if getattr(view.grouping, "overlapping", False):
            raise TypeError("A window is labelled by its row, so the groups must not overlap.")
        return RollingView(self._container, replace(view, repeat=windows))


class GroupedView(Repeatable, _View):
    """The methods of ``.nr``, with one problem for each group."""
