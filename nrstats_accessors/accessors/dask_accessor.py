"""The ``.nr`` accessor of Dask's Series and DataFrame."""

import functools
import inspect
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, NoReturn

import dask.dataframe as dd
import pandas as pd
import xarray as xr
from dask.base import tokenize

from ..errors import suggestion
from ..layouts.dask_frames import lazy_table
from ..layouts.dask_rows import lazy_rows
from ..layouts.partitions import Call, Column, Keys
from .accessor import Methods

_OPERANDS = (
    *("column", "x", "y", "first", "second", "between", "other"),
    *("sigma", "sigma_x", "expected", "trials", "cov"),
)
_ROW_BY_ROW = ("savgol", "kalman", "propagate", "adjust_pvalues")


class _OnPartition(Methods):
    """The in-memory methods, on a layout that the Dask graph supplies."""

    def __init__(self, layout: Any) -> None:
        super().__init__(layout.container, layout.view)
        self._given_layout = layout

    def _layout(self, dim: Any = None) -> Any:
        super()._layout(dim)
        return self._given_layout


class LazyMethods:
    """Every method of ``.nr``, giving a lazy result. Operands are names or Dask Series."""

    def __init__(self, collection: Any, by: tuple[Any, ...] = (), keys: Keys | None = None) -> None:
        self._collection, self._by, self._keys = collection, by, keys

    def rolling(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not on a Dask table, whose partitions a window would have to cross."""
        raise TypeError(
            "A window may cross partitions, so a Dask table has no rolling view. Use "
            "map_overlap with .nr.rolling inside, or a Dask-backed xarray object."
        )

    def bootstrap(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not on a Dask table, since each resample draws on every partition."""
        raise TypeError(
            "Each resample draws on every partition, so a Dask table has no bootstrap view. "
            "Select the columns that you need, and .compute() them first."
        )

    def _call(self, method: str, arguments: dict[str, Any]) -> Any:
        table = _SideBySide(self._collection)
        for name in arguments.keys() & _OPERANDS:
            arguments[name] = table.operand(arguments[name], name)
        keys = self._keys and replace(self._keys, columns=tuple(map(table.key, self._by)))
        call = Call(_OnPartition, method, arguments, table.own, keys)
        return (lazy_rows if method in _ROW_BY_ROW else lazy_table)(table.frame, call)


class DaskAccessor(LazyMethods):
    """Statistics, tests, smoothing and fits on a Dask table, computed only when asked."""

    def groupby(self, by: Any, *, dropna: bool = True, observed: bool = True) -> LazyMethods:
        """One problem for each group, in sorted order.

        Parameters
        ----------
        by : name, Dask Series, or a list of them
        dropna, observed : bool
            As in pandas.
        """
        listed = tuple(by) if isinstance(by, list) else (by,)
        return LazyMethods(self._collection, listed, Keys((), dropna, observed))


class _SideBySide:
    """Gathers the container and any Dask Series among the arguments into one frame."""

    def __init__(self, collection: Any) -> None:
        self.own: Column | list[Hashable]
        if isinstance(collection, dd.Series):
            self.own = Column("nr own", collection.name)
            self.frame, self._columns = collection.to_frame(self.own.key), {}
        else:
            self.own = list(collection.columns)
            self.frame = self._columns = collection

    def operand(self, given: Any, argument: str) -> Any:
        if isinstance(given, dd.Series):
            return self._added(given, argument)
        if isinstance(given, dict):
            return {name: self.operand(part, argument) for name, part in given.items()}
        if isinstance(given, list) and all(isinstance(p, str | dd.Series) for p in given):
            return [self.operand(part, argument) for part in given]
        if pd.api.types.is_list_like(given) or isinstance(given, xr.DataArray):
            raise TypeError(
                f"On a Dask table, {argument} must be a column's name or a Dask Series: "
                "data in memory cannot be paired with the partitions."
            )
        return given

    def key(self, given: Any) -> Column:
        if isinstance(given, dd.Series):
            return self._added(given, "by")
        if not isinstance(given, str | int):
            raise TypeError("Group a Dask table by names or Dask Series, such as ddf.time.dt.year.")
        if given in self.frame.columns:
            return Column(given, given)
        if given == self.frame.index.name:
            return self._added(self.frame.index.to_series(), "by")
        known = self.own if isinstance(self.own, list) else []
        raise KeyError(f"There is no column {given!r} to group by. {suggestion(given, known)}")

    def _added(self, series: Any, argument: str) -> Column:
        if series.name in self._columns and tokenize(series) == tokenize(
            self._columns[series.name]
        ):
            return Column(series.name, series.name)
        if series.npartitions != self.frame.npartitions:
            raise _other_rows(argument)
        column = Column(f"nr operand {len(self.frame.columns)}", series.name)
        meta = _beside(self.frame._meta, series._meta, column.key, argument)
        self.frame = dd.map_partitions(
            _beside, self.frame, series, column.key, argument, meta=meta, align_dataframes=False
        )
        return column


def _beside(frame: pd.DataFrame, series: pd.Series, key: Any, argument: str) -> pd.DataFrame:
    if not frame.index.equals(series.index):
        raise _other_rows(argument)
    return frame.assign(**{key: series.array})


def _other_rows(argument: str) -> ValueError:
    return ValueError(
        f"{argument} must have the same rows and partitions as the table. Put both in one "
        "DataFrame: side by side to pair them, or one above the other to use between=."
    )


def _lazy(method: Callable[..., Any]) -> Callable[..., Any]:
    signature = inspect.signature(method)

    @functools.wraps(method)
    def lazy_method(self: LazyMethods, *args: Any, **kwargs: Any) -> Any:
        names = list(signature.bind(self, *args, **kwargs).arguments)[1:]
        return self._call(method.__name__, dict(zip(names, args, strict=False)) | kwargs)

    return lazy_method


def register() -> None:
    for name, method in inspect.getmembers(Methods, inspect.isfunction):
        if not name.startswith("_"):
            setattr(LazyMethods, name, _lazy(method))
    dd.extensions.register_series_accessor("nr")(DaskAccessor)
    dd.extensions.register_dataframe_accessor("nr")(DaskAccessor)
