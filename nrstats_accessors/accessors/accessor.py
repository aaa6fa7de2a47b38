"""The ``.nr`` accessor and its views."""

from collections.abc import Hashable
from dataclasses import replace
from datetime import timedelta
from typing import Any

import pandas as pd
import xarray as xr

from ..errors import listing, suggestion
from ..layouts.pandas_groups import group_rows
from ..layouts.views import Bootstrap, Rolling, View
from ..layouts.xarray_groups import group_positions
from ..stats.seeds import Seed
from .associate import Associate
from .compare import Compare
from .counts import Counts
from .describe import Describe
from .distributions import CompareDistributions
from .fit import Fits
from .multiple_tests import MultipleTests
from .propagate import Propagate
from .smooth import Smooth


class Methods(
    Describe,
    Compare,
    CompareDistributions,
    Associate,
    Counts,
    MultipleTests,
    Smooth,
    Fits,
    Propagate,
):
    """Every statistic, test, filter and fit."""

    def __repr__(self) -> str:
        return f"<.nr {type(self).__name__} on a {type(self._container).__name__}>"


class RollingView(Methods):
    """The methods of ``.nr``, with one problem for each window."""


class BootstrapView(Methods):
    """The methods of ``.nr``, with one problem for each resample."""


class _Repeatable(Methods):
    def rolling(
        self,
        window: int | str | timedelta | dict[Hashable, int] | None = None,
        *,
        min_periods: int | None = None,
        center: bool = False,
        on: Hashable = None,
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
            On pandas, the column or index level that holds the dates for a time span.

        Examples
        --------
        >>> pd.Series([1, 2, 4, 8]).nr.rolling(2).moments()["mean"].tolist()
        [nan, 1.5, 3.0, 6.0]
        """
        if self._on_pandas:
            if window_by_dim or window is None:
                raise TypeError('On pandas, pass the window itself: rolling(30) or rolling("30D").')
            rolling = self._pandas_windows(window, min_periods, center, on)
        else:
            if on is not None:
                raise TypeError("on is for pandas objects; on xarray, write rolling(time=30).")
            rolling = self._xarray_windows(window, window_by_dim, min_periods, center)
        return RollingView(self._container, replace(self._view, repeat=rolling))

    def bootstrap(
        self, n_resamples: int = 2000, *, seed: Seed = None, block: int | None = None
    ) -> BootstrapView:
        """One problem for each resample of the rows (on xarray, of `dim`), drawn with replacement.

        Parameters
        ----------
        n_resamples : int
        seed : int or numpy.random.Generator, optional
            The same seed gives the same resamples, whatever the threads or chunks.
        block : int, optional
            Draw runs of this many consecutive rows, to respect autocorrelation.

        Examples
        --------
        >>> means = pd.Series(range(100)).nr.bootstrap(seed=1).moments()["mean"]
        >>> means.quantile([0.025, 0.975]).round().tolist()
        [44.0, 55.0]
        """
        bootstrap = Bootstrap.of(n_resamples, seed, block)
        return BootstrapView(self._container, replace(self._view, repeat=bootstrap))

    def _pandas_windows(self, window: Any, min_periods: Any, center: bool, on: Hashable) -> Rolling:
        if not isinstance(window, str | timedelta | pd.offsets.BaseOffset):
            return Rolling.of_rows(window, min_periods, center)
        layout = self._layout()
        times = layout.axis("on") if on is None else layout.operand(on, "on")
        return Rolling.of_time(window, min_periods, center, pd.Index(times.values))

    def _xarray_windows(
        self, window: Any, by_dim: dict[Any, Any], min_periods: Any, center: bool
    ) -> Rolling:
        grouping = self._view.grouping
        dims = list(self._container.dims if grouping is None else grouping.codes.dims)
        if isinstance(window, dict):
            by_dim = window | by_dim
        elif window is not None:
            by_dim = dict.fromkeys(dims, window)
        if len(by_dim) != 1:
            raise TypeError(f"Roll along one of {listing(dims)}, as in rolling(time=30).")
        ((dim, size),) = by_dim.items()
        if dim not in dims:
            raise ValueError(f"Cannot roll along {dim!r}. {suggestion(dim, dims)}")
        return Rolling.of_rows(size, min_periods, center, dim)


class GroupedView(_Repeatable):
    """The methods of ``.nr``, with one problem for each group."""


class Accessor(_Repeatable):
    """Statistics, tests, correlations, smoothing and fits, with labelled results.

    Every method also works in the views `groupby`, `rolling` and `bootstrap`.
    """

    def groupby(
        self,
        by: Any = None,
        *,
        level: Any = None,
        sort: bool = True,
        dropna: bool = True,
        observed: bool = True,
        **groupers: Any,
    ) -> GroupedView:
        """One problem for each group, all in one pass.

        Parameters
        ----------
        by, level, sort, dropna, observed
            As in the container's own ``groupby``: names, arrays, ``pd.Grouper(freq=...)``,
            ``"time.month"``.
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
        if not self._on_pandas:
            if level is not None:
                raise TypeError("level is for pandas objects; on xarray, name the coordinate.")
            positions = group_positions(self._container, by, groupers, sort, dropna)
            return GroupedView(self._container, View(positions))
        if groupers:
            raise TypeError(f"groupby on a pandas object takes no argument {listing(groupers)}.")
        rows = group_rows(self._container, by, level, sort, dropna, observed)
        return GroupedView(self._container, View(rows))


def register() -> None:
    pd.api.extensions.register_series_accessor("nr")(Accessor)
    pd.api.extensions.register_dataframe_accessor("nr")(Accessor)
    xr.register_dataarray_accessor("nr")(Accessor)
    xr.register_dataset_accessor("nr")(Accessor)
