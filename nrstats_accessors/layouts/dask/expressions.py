"""Results that Dask knows to have a table's own rows. The only use of its private expressions.

Dask combines two collections partition by partition only if it can trace both to one source
through steps that it knows to keep the rows in place. Otherwise it shuffles them by index, which
mixes up rows whose labels repeat. No public function that reads other partitions is such a step,
but a cumulative sum is, so these results pass for one.

Import this only inside the calls that need it, so that a change in Dask costs no others.
"""

import functools
from collections.abc import Callable
from typing import Any

import dask
import dask.dataframe as dd
from dask.delayed import Delayed

from nrstats_accessors.layouts.dask.shuffling import (
    Collection,
    sent_to_places,
    with_places,
    with_places_by_count,
)

try:
    from dask.dataframe.dask_expr import new_collection
    from dask.dataframe.dask_expr._cumulative import CumulativeAggregations
    from dask.dataframe.dask_expr._expr import (
        Expr,
        Partitions,
        _DelayedExpr,
        optimize_blockwise_fusion,
    )
except ImportError as error:
    raise ImportError(
        "On a Dask table, a result for each row, or a Dask Series as an argument, needs classes "
        f"that Dask {dask.__version__} does not have. Upgrade nrstats-accessors, or install an "
        "older Dask. Statistics and fits of columns given by name still work."
    ) from error


def co_aligned(
    build: Callable[..., Collection], meta: Any, frame: dd.DataFrame, *others: Collection
) -> Collection:
    """``build(frame, *others)``, which must keep the frame's rows in their partitions.

    `build` is called after Dask's optimiser has settled the partitions, of which it may join
    several when it reads a few columns of Parquet files. It gets the others in the frame's
    partitions, and must name its tasks alike each time.
    """
    inputs = [_Input(collection.expr) for collection in (frame, *others)]
    return new_collection(_CoAligned(frame.expr, build, meta, *inputs))


def first_pass(frame: Collection, function: Callable[..., Any], *arguments: Any) -> list[Delayed]:
    """Something small from each partition, for use inside a `build`.

    The optimiser is kept from changing the partitions. Each task reads its own, where it can, so
    that the table need not stay in memory until the second pass.
    """
    mapped = frame.map_partitions(function, *arguments, meta=frame._meta, enforce_metadata=False)
    fused = optimize_blockwise_fusion(mapped.expr.lower_completely().simplify())
    return new_collection(fused).to_delayed(optimize_graph=False)


def for_every_partition(value: Delayed) -> Any:
    """An argument for ``map_partitions``, which in Dask 2025.1 leaves a Delayed uncomputed."""
    return _DelayedExpr(value)


def _partitioned_like(frame: Collection, other: Collection) -> Collection:
    if other.npartitions == frame.npartitions:
        return other
    sizes = dask.delayed(list, pure=True)([first_pass(other, len), first_pass(frame, len)])
    meta = with_places(other._meta, 0)
    rows = other.map_partitions(with_places_by_count, for_every_partition(sizes), meta=meta)
    return sent_to_places(rows, frame.npartitions, other._meta)


def _labelled_like(frame: Collection, other: Collection) -> Collection:
    """Arrow's Parquet reader numbers the rows anew when it joins partitions."""
    return dd.map_partitions(_with_index, frame, other, meta=other._meta, align_dataframes=False)


def _with_index(partition: Any, rows: Any) -> Any:
    return rows.set_axis(partition.index)


class _CoAligned(CumulativeAggregations):
    _parameters = ["frame", "build", "meta"]
    _defaults: dict[str, Any] = {}

    @functools.cached_property
    def _meta(self) -> Any:
        return self.operand("meta")

    @property
    def _projection_columns(self) -> list[Any]:
        """What this reads, so that the table's other users share the read and its partitions."""
        return self.frame.columns

    def _divisions(self) -> tuple[Any, ...]:
        return self.frame.divisions

    def _simplify_up(self, parent: Expr, dependents: Any) -> Expr | None:
        """Select partitions by the numbers that the user saw, before the optimiser joins any."""
        if not isinstance(parent, Partitions):
            return None
        simplified = self.simplify()
        whole = new_collection(simplified if simplified.npartitions == self.npartitions else self)
        parts = whole.to_delayed(optimize_graph=False)
        with dask.config.set({"dataframe.convert-string": False}):
            chosen = dd.from_delayed(
                [parts[i] for i in parent.partitions], self._meta, verify_meta=False
            )
        frame = new_collection(Partitions(self.frame, parent.partitions))
        return co_aligned(_labelled_like, self._meta, frame, chosen).expr

    def _lower(self) -> Expr:
        frame, *others = (new_collection(i.obj) for i in self.operands[len(self._parameters) :])
        built = self.operand("build")(frame, *(_partitioned_like(frame, o) for o in others))
        return _Barrier(_Input(built.expr), self._meta, self.frame.divisions)

    def __dask_graph__(self) -> Any:
        """Dask 2025.1 asks an expression of another package for this, before lowering it."""
        return self.lower_completely().__dask_graph__()


class _Input(_DelayedExpr):
    """An input that Dask optimises as usual, but does not trace, as it does not trace a Delayed.

    So a Series may come from any source. Nor does Dask move a filter on the result to before a
    filter or sort of the input, which would change each row's neighbours.
    """

    @property
    def _name(self) -> str:
        return f"input-{self.obj._name}"

    @functools.cached_property
    def _meta(self) -> Any:
        return self.obj._meta

    def _layer(self) -> dict[Any, Any]:
        return {}


class _Barrier(Expr):
    """Stops a selection of partitions or columns from reaching steps that need them all."""

    _parameters = ["built", "meta", "table_divisions"]

    @functools.cached_property
    def _meta(self) -> Any:
        return self.operand("meta")

    def _divisions(self) -> tuple[Any, ...]:
        return self.operand("table_divisions")

    def _layer(self) -> dict[Any, Any]:
        return {(self._name, i): (self.built.obj._name, i) for i in range(self.npartitions)}
