"""Running a batch, now or as a Dask graph, and raising the call's one warning."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextvars import ContextVar

from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.cuts import Cut
from nrstats_accessors.engine.evaluate import BatchAnswer, evaluate
from nrstats_accessors.engine.filters import Filter, apply_filter
from nrstats_accessors.engine.statistic import Statistic
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.inputs.values import is_lazy
from nrstats_accessors.layouts.interval_sizes import check_interval_size

_pooled: ContextVar[BatchAnswer | None] = ContextVar("pooled", default=None)


def answer(statistic: Statistic, batch: Batch, remarks: Sequence[str] = ()) -> dict[str, Array]:
    """Each field in the batch's shape."""
    check_interval_size(statistic, batch)
    if _is_lazy(batch):
        from nrstats_accessors.layouts.dask.arrays import lazy_answer

        return _reported(BatchAnswer(lazy_answer(statistic, batch), Counter(), 0), "", remarks)
    return _reported(evaluate(statistic, batch), statistic.title, remarks)


def filtered(filter_: Filter, batch: Batch, remarks: Sequence[str] = ()) -> dict[str, Array]:
    """Each field with the batch's lanes, then its rows."""
    (sample,) = batch.samples
    if sample.cut.is_whole:
        filter_.check_length(int(sample.cut.sizes[0]))
    refuse_overlap(sample.cut, filter_.title)
    if _is_lazy(batch):
        from nrstats_accessors.layouts.dask.overlap import lazy_filter

        return _reported(BatchAnswer(lazy_filter(filter_, batch), Counter(), 0), "", remarks)
    return _reported(apply_filter(filter_, batch), filter_.title, remarks)


def refuse_overlap(cut: Cut, what: str) -> None:
    if cut.shares_rows:
        raise TypeError(
            f"{what} gives one value for each row, but these groups overlap. "
            "Use groups that share no rows."
        )


@contextlib.contextmanager
def one_warning(title: str, remarks: Sequence[str]) -> Iterator[None]:
    """Pool the troubles of several batches that serve one call."""
    pool = BatchAnswer({}, Counter(), 0)
    token = _pooled.set(pool)
    try:
        yield
    finally:
        _pooled.reset(token)
    pool.warn(title, remarks)


def _is_lazy(batch: Batch) -> bool:
    groups = [batch.per_problem, *(sample.columns for sample in batch.samples)]
    return any(is_lazy(column) for group in groups for column in group.values())


def _reported(batch_answer: BatchAnswer, title: str, remarks: Sequence[str]) -> dict[str, Array]:
    pool = _pooled.get()
    if pool is None:
        batch_answer.warn(title, remarks)
    else:
        pool.troubles += batch_answer.troubles
        pool.problems += batch_answer.problems
    return batch_answer.fields
