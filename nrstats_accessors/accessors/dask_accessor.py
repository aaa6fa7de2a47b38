"""The ``.nr`` accessor of Dask's Series and DataFrame."""

import functools
import inspect
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NoReturn

import dask.dataframe as dd
import pandas as pd
import xarray as xr
from dask.base import tokenize

from nrstats_accessors.accessors.base import for_users
from nrstats_accessors.accessors.declarations import declaration_of
from nrstats_accessors.accessors.views import Methods
from nrstats_accessors.equivalents import no_such_method
from nrstats_accessors.errors import suggestion
from nrstats_accessors.layouts.dask.partitions import Call, Column, Keys, OtherTable
from nrstats_accessors.layouts.dask.side_by_side import SideBySide
from nrstats_accessors.layouts.dask.table_rows import lazy_rows
from nrstats_accessors.layouts.dask.tables import lazy_table
from nrstats_accessors.layouts.pandas.date_parts import part_of_dates, split_name
from nrstats_accessors.layouts.pandas.layout import PandasLayout
from nrstats_accessors.layouts.typing import Dim


class _OnPartition(Methods):
    """The in-memory methods, on a layout that the Dask graph supplies."""

    def __init__(self, layout: PandasLayout) -> None:
        super().__init__(layout.container, layout.view)
        self._given_layout = layout

    def _new_layout(self, dim: Dim) -> PandasLayout:
        return self._given_layout


class LazyMethods:
    """Every method of ``.nr``, giving a lazy result. Operands are names or Dask Series."""

    def __init__(
        self,
        collection: dd.Series | dd.DataFrame,
        by: tuple[Any, ...] = (),
        keys: Keys | None = None,
        unselected: Mapping[Hashable, dd.Series] | None = None,
    ) -> None:
        self._collection, self._by, self._keys = collection, by, keys
        self._unselected = unselected or {}

    if not TYPE_CHECKING:  # Or a type checker would accept any name.

        def __getattr__(self, name: str) -> NoReturn:
            raise no_such_method(name, [known for known in dir(type(self)) if known[0] != "_"])

    @property
    def _table(self) -> dd.Series | dd.DataFrame:
        """What names refer to."""
        if not self._unselected:
            return self._collection
        selected = self._collection if self._collection.ndim > 1 else self._collection.to_frame()
        return selected.assign(**{str(name): s for name, s in self._unselected.items()})

    def rolling(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not on a Dask table, whose partitions a window would have to cross."""
        raise TypeError(
            "A window may cross partitions, so a Dask table has no rolling view, nor an expanding "
            "or exponential one. Use map_overlap with .nr.rolling inside, or a Dask-backed xarray "
            "object."
        )

    expanding = ewm = rolling

    def resample(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not on a Dask table, where no partition knows when the periods begin and end."""
        raise TypeError(
            "A Dask table has no resample view. Group by the period of each row instead, as in "
            '.nr.groupby(ddf.time.dt.to_period("M")).'
        )

    def bootstrap(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not on a Dask table, since each bootstrap sample draws on every partition."""
        raise TypeError(
            "Each bootstrap sample draws on every partition, so a Dask table has no bootstrap "
            "view. Select the columns that you need, and .compute() them first."
        )

    def _call(self, method: str, arguments: dict[str, Any]) -> Any:
        columns = _Columns(self._collection, self._unselected)
        declared = declaration_of(getattr(Methods, method))
        for name in declared.operands:
            if (given := arguments.get(name)) is not None:
                is_pair = name in declared.pairs and isinstance(given, tuple)
                given = list(given) if is_pair else given
                arguments[name] = columns.operand(given, name)
        keys = self._keys and replace(self._keys, columns=tuple(map(columns.key, self._by)))
        call = Call(_OnPartition, method, arguments, columns.own, keys)
        return (lazy_rows if declared.row_by_row else lazy_table)(columns.table, call)


class LazyGroups(LazyMethods):
    """The methods of ``.nr``, with one problem for each group."""

    __iter__ = None

    def __getitem__(self, columns: Hashable | list[Hashable]) -> "LazyGroups":
        """The same view of one column, or of a list of them."""
        table = self._collection
        if not isinstance(table, dd.DataFrame):
            raise TypeError("A Series has no columns to select.")
        names = list(columns) if isinstance(columns, list | pd.Index) else [columns]
        for name in names:
            if name not in table.columns:
                raise KeyError(f"There is no column {name!r}. {suggestion(name, table.columns)}")
        listed = isinstance(columns, list | pd.Index)
        others = {name: table[name] for name in table.columns if not (listed and name in names)}
        selected = table[names if listed else columns]
        return LazyGroups(selected, self._by, self._keys, {**self._unselected, **others})

    if not TYPE_CHECKING:  # Or a type checker would accept any name.

        def __getattr__(self, name: str) -> "LazyGroups":
            """The same view of the column of this name, if there is no such method."""
            table = vars(self).get("_collection")
            if isinstance(table, dd.DataFrame) and name[:1] != "_" and name in table.columns:
                return self[name]
            return super().__getattr__(name)


@for_users
class DaskAccessor(LazyMethods):
    """Statistics, tests, smoothing and fits on a Dask table, computed only when asked."""

    def groupby(
        self,
        by: Hashable | dd.Series | list[Hashable | dd.Series],
        *,
        dropna: bool = True,
        observed: bool = True,
    ) -> LazyGroups:
        """One problem for each group, in sorted order.

        Parameters
        ----------
        by : name, Dask Series, or a list of them
        dropna, observed : bool
            As in pandas.
        """
        listed = tuple(by) if isinstance(by, list) else (by,)
        return LazyGroups(self._collection, listed, Keys((), dropna, observed))


class _Columns:
    """Turns the container, and any Dask Series among the arguments, into columns of one table."""

    def __init__(
        self, collection: dd.Series | dd.DataFrame, unselected: Mapping[Hashable, dd.Series]
    ) -> None:
        self._unselected = unselected
        self.own: Column | list[Hashable]
        if isinstance(collection, dd.Series):
            self.own = Column("nr own", collection.name)
            self.table = SideBySide(collection.to_frame(self.own.key))
        else:
            self.own = list(collection.columns)
            self.table = SideBySide(collection)

    def operand(self, given: Any, argument: str) -> Any:
        if isinstance(given := self._resolved(given), dd.Series):
            return self._added(given, argument)
        if (part := self._dates_named_in(given)) is not None:
            return self._added(part, argument)
        if isinstance(given, dd.DataFrame):
            return OtherTable(tuple(self._added(given[name], argument) for name in given.columns))
        if isinstance(given, dict):
            return {name: self.operand(part, argument) for name, part in given.items()}
        if isinstance(given, list | pd.Index) and all(
            isinstance(p, str | dd.Series) for p in given
        ):
            return [self.operand(part, argument) for part in given]
        if pd.api.types.is_list_like(given) or isinstance(given, xr.DataArray):
            raise TypeError(
                f"On a Dask table, {argument} must be a column's name or a Dask Series: "
                "data in memory cannot be paired with the partitions."
            )
        return given

    def key(self, given: Any) -> Column:
        if isinstance(given := self._resolved(given), dd.Series):
            return self._added(given, "by")
        if not isinstance(given, str | int):
            raise TypeError("Group a Dask table by names or Dask Series, such as ddf.time.dt.year.")
        frame = self.table.frame
        if given in frame.columns:
            return Column(given, given)
        if given == frame.index.name:
            return self._added(frame.index.to_series(), "by")
        if (dates := self._dates_named_in(given)) is not None:
            return self._added(dates, "by")
        known = self.own if isinstance(self.own, list) else []
        raise KeyError(f"There is no column {given!r} to group by. {suggestion(given, known)}")

    def _dates_named_in(self, given: Any) -> dd.Series | None:
        """The part that a name such as "time.month" stands for."""
        frame = self.table.frame
        if isinstance(given, str) and (source := given.rpartition(".")[0]) in self._unselected:
            frame = self._unselected[source].to_frame()
        if (names := split_name(frame._meta, given)) is None:
            return None
        frame = frame[[names[0]]] if names[0] in frame.columns else frame.index.to_frame()[[]]
        meta = part_of_dates(frame._meta, given)
        return None if meta is None else frame.map_partitions(part_of_dates, given, meta=meta)

    def _resolved(self, given: Any) -> Any:
        """A name of a column that the view did not select stands for that column."""
        return self._unselected.get(given, given) if isinstance(given, str) else given

    def _added(self, series: dd.Series, argument: str) -> Column:
        frame = self.table.frame
        named = isinstance(self.own, list) and series.name in self.own
        if named and tokenize(series) == tokenize(frame[series.name]):
            return Column(series.name, series.name)
        self.table, column = self.table.with_series(series, argument)
        return column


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
    for_users(LazyMethods)
    dd.extensions.register_series_accessor("nr")(DaskAccessor)
    dd.extensions.register_dataframe_accessor("nr")(DaskAccessor)
