"""Running a batch, now or as a Dask graph, and raising the call's one warning."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextvars import ContextVar

from ..kernels.runtime import Array
from ..stats.batch import Batch
from ..stats.cuts import Whole
from ..stats.engine import Outcome, evaluate
from ..stats.filters import Filter, apply_filter
from ..stats.statistic import Statistic
from .values import is_lazy

_pooled: ContextVar[Outcome | None] = ContextVar("pooled", default=None)


def answer(statistic: Statistic, batch: Batch, remarks: Sequence[str] = ()) -> dict[str, Array]:
    """Each field in the batch's shape."""
    if _is_lazy(batch):
        from .dask_arrays import lazy_answer

        return _reported(Outcome(lazy_answer(statistic, batch), Counter(), 0), "", remarks)
    return _reported(evaluate(statistic, batch), statistic.title, remarks)


def filtered(filter_: Filter, batch: Batch, remarks: Sequence[str] = ()) -> dict[str, Array]:
    """Each field with the batch's lanes, then its rows."""
    (sample,) = batch.samples
    if isinstance(sample.cut, Whole):
        filter_.check_length(sample.cut.rows)
    if _is_lazy(batch):
        from .dask_arrays import lazy_filter

        return _reported(Outcome(lazy_filter(filter_, batch), Counter(), 0), "", remarks)
    return _reported(apply_filter(filter_, batch), filter_.title, remarks)


@contextlib.contextmanager
def one_warning(title: str, remarks: Sequence[str]) -> Iterator[None]:
    """Pool the troubles of several batches that serve one call."""
    pool = Outcome({}, Counter(), 0)
    token = _pooled.set(pool)
    try:
        yield
    finally:
        _pooled.reset(token)
    pool.warn(title, remarks)


def _is_lazy(batch: Batch) -> bool:
    groups = [batch.per_problem, *(sample.columns for sample in batch.samples)]
    return any(is_lazy(column) for group in groups for column in group.values())


def _reported(outcome: Outcome, title: str, remarks: Sequence[str]) -> dict[str, Array]:
    pool = _pooled.get()
    if pool is None:
        outcome.warn(title, remarks)
    else:
        pool.troubles += outcome.troubles
        pool.problems += outcome.problems
    return outcome.fields
