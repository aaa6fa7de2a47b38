"""Lazy results from a Dask table: by merging summaries, or by shuffling groups together."""

import functools
import math
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask import delayed
from dask.delayed import Delayed

from nrstats_accessors import limits
from nrstats_accessors.engine.all_pairs import mergeable
from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.evaluate import BatchAnswer, bytes_per_problem, evaluate
from nrstats_accessors.engine.mergeable import FirstPass, MergeableStatistic, SecondPass
from nrstats_accessors.engine.statistic import Statistic
from nrstats_accessors.engine.summaries import empty_summaries
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.kernels.runtime.threads import split_range
from nrstats_accessors.layouts.dask.partitions import Call, Column, Keys, PreparedCall, cannot_merge
from nrstats_accessors.layouts.dask.shuffling import in_table_order, shuffled
from nrstats_accessors.layouts.dask.side_by_side import SideBySide
from nrstats_accessors.layouts.inputs.values import array_of, holds_numbers, time_kind
from nrstats_accessors.options import check_result_size
from nrstats_accessors.stats.describe.histogram import Histogram

_FAN_IN = 8
_MOST_LEVELS = limits.LEVELS + 2  # Enough to show that there are too many, even if one is NaN.


@dataclass
class _Part:
    """Arrays by lane and group, for the groups with these labels, or for the whole table."""

    labels: pd.Index | None
    arrays: list[Array]
    remarks: list[str] = field(default_factory=list)
    troubles: Counter[str] = field(default_factory=Counter)


def lazy_table(table: SideBySide, call: Call) -> dd.DataFrame | Delayed:
    """A statistic or a fit: a Dask DataFrame if it is a plain table of groups, else a Delayed."""
    example = _example(table.meta, call)
    trial = call.prepare(example, example)
    if trial.task.joins_problems:
        raise TypeError(
            "shared= needs every problem at once, which the partitions of a Dask table cannot "
            "give. Select the columns that the fit needs, and .compute() them first."
        )
    mergeable_statistic = mergeable(trial.task)
    if mergeable_statistic is None and call.keys is None:
        raise cannot_merge(call)
    frame = table.select(_columns_used(example, call, trial))
    example = example[list(frame.columns)]
    shared = delayed(call, traverse=False)
    reference_rows = _reference_rows(frame, call, trial)

    def each_partition(function: Callable[..., _Part], rows: dd.DataFrame, *more: Any) -> list[Any]:
        return [
            delayed(function)(shared, part, reference_rows, *more) for part in rows.to_delayed()
        ]

    if mergeable_statistic is None:
        assert call.keys is not None
        answers = each_partition(_answer, shuffled(frame, call.keys))
        result = delayed(_label_answers)(shared, reference_rows, answers)
    else:
        for subject in _columns_for("subject", example, call):
            frame = shuffled(frame, Keys((Column(subject, subject),), True, True))
        merge = functools.partial(_combine, call.keys, mergeable_statistic.summary.merge)
        merged, absolute = _tree(merge, each_partition(_summarise, frame)), None
        if mergeable_statistic.needs_second_pass:
            add = functools.partial(_combine, call.keys, _total)
            absolute = _tree(add, each_partition(_deviate, frame, merged))
        result = delayed(_label_summaries)(shared, reference_rows, merged, absolute)
    if call.keys is None:
        return result
    meta = call.label(example, call.keys.group(example)[1], _no_answers)
    if not isinstance(meta, pd.DataFrame) or meta.columns.nlevels > 1:
        return result
    return dd.from_delayed([result], meta, verify_meta=False)


def _example(meta: pd.DataFrame, call: Call) -> pd.DataFrame:
    """A table with no rows, on which the call can be tried."""
    example, groups = meta.copy(), call.arguments.get("groups")
    for between in _columns_for("between", meta, call):
        levels = pd.CategoricalDtype(list(_two_like(meta[between]) if groups is None else groups))
        example[between] = pd.Categorical([], dtype=levels)
    return example


def _two_like(column: pd.Series) -> list[Hashable]:
    """Two levels of a column's type, since they may label the result."""
    dtype = getattr(getattr(column.dtype, "categories", None), "dtype", column.dtype)
    return pd.Series([0, 1]).astype(dtype).tolist() if dtype.kind in "iufbMm" else ["a", "b"]


def _columns_for(argument: str, frame: pd.DataFrame, call: Call) -> list[Hashable]:
    given, names = call.arguments.get(argument), []
    for one in given if isinstance(given, list) else [given]:
        if one is not None and one in frame.index.names and one not in frame.columns:
            raise TypeError(
                f"On a Dask table, {argument} must be a column. Use .reset_index() first."
            )
        names.append(one.key if isinstance(one, Column) else one)
    return [name for name in names if name in frame.columns]


def _columns_used(frame: pd.DataFrame, call: Call, trial: PreparedCall) -> list[Hashable]:
    """Asking for no more lets Dask skip the other columns of a file."""
    if isinstance(call.own, Column) or any(op.stacked is not None for op in trial.layout.read):
        return list(frame.columns)
    names = [operand.name for operand in trial.layout.read]
    names += [column.key for column in call.keys.columns] if call.keys else []
    return [name for name in frame.columns if name in names or name not in call.own]


def _reference_rows(frame: dd.DataFrame, call: Call, trial: PreparedCall) -> Any:
    """A few rows that show each partition what depends on the whole table.

    That is the levels of `between` or of a predictor, the earliest date, and the range of a
    histogram.
    """
    labelled = _columns_for("between", frame._meta, call) + trial.layout.labelled
    dated = any(op.stacked is None and time_kind(op.values) for op in trial.layout.read)
    extremes = (dated and call.arguments.get("origin") is None) or isinstance(trial.task, Histogram)
    if not (labelled or extremes):
        return frame._meta
    pick = functools.partial(_pick_reference_rows, labelled, extremes)
    return _tree(pick, [delayed(pick)([partition]) for partition in frame.to_delayed()])


def _pick_reference_rows(
    labelled: list[Hashable], extremes: bool, parts: list[pd.DataFrame]
) -> pd.DataFrame:
    frame = pd.concat(parts)
    rows = []
    for name in labelled:
        rows += np.flatnonzero(~frame[name].duplicated())[:_MOST_LEVELS].tolist()
    for column in [frame.index, *(column for _, column in frame.items())] if extremes else []:
        values = pd.Series(array_of(column))
        if holds_numbers(array_of(column)):
            values = values[np.isfinite(values.to_numpy(np.float64, na_value=np.nan))]
        elif not time_kind(array_of(column)):
            continue
        rows += [values.idxmin(), values.idxmax()] if values.count() else []
    return frame.iloc[sorted(set(rows))]


def _tree(combine: Callable[[list[Any]], Any], parts: list[Any]) -> Delayed:
    while len(parts) > 1:
        parts = [delayed(combine)(parts[few]) for few in split_range(len(parts), _FAN_IN)]
    return parts[0]


def _labels_of(prepared: PreparedCall) -> pd.Index | None:
    return prepared.layout.view.grouping.labels


def _evaluate(call: Call, statistic: Statistic, batch: Batch) -> BatchAnswer:
    with call.options.applied():
        return evaluate(statistic, batch)


def _summarise(call: Call, partition: pd.DataFrame, reference_rows: pd.DataFrame) -> _Part:
    prepared = call.prepare(partition, reference_rows)
    first_pass = FirstPass(_as_mergeable(prepared.task).summary)
    batches = [Batch((sample,), prepared.batch.lanes) for sample in prepared.batch.samples]
    arrays = [_evaluate(call, first_pass, batch).fields["summary"] for batch in batches]
    return _Part(_labels_of(prepared), arrays, prepared.layout.remarks)


def _deviate(
    call: Call, partition: pd.DataFrame, reference_rows: pd.DataFrame, merged: _Part
) -> _Part:
    prepared = call.prepare(partition, reference_rows)
    second_pass, labels = SecondPass(_as_mergeable(prepared.task).summary), _labels_of(prepared)
    own = call.keys.unite([merged.labels, labels])[1][1] if call.keys else [0]
    batches = [
        Batch((sample,), prepared.batch.lanes, {"summary": summaries[..., own]})
        for sample, summaries in zip(prepared.batch.samples, merged.arrays, strict=True)
    ]
    arrays = [_evaluate(call, second_pass, batch).fields["absolute"] for batch in batches]
    return _Part(labels, arrays)


def _answer(call: Call, partition: pd.DataFrame, reference_rows: pd.DataFrame) -> _Part:
    prepared = call.prepare(in_table_order(partition), reference_rows)
    batch_answer = _evaluate(call, prepared.task, prepared.batch)
    arrays = list(batch_answer.fields.values())
    return _Part(_labels_of(prepared), arrays, prepared.layout.remarks, batch_answer.troubles)


def _as_mergeable(statistic: Statistic) -> MergeableStatistic:
    mergeable_statistic = mergeable(statistic)
    assert mergeable_statistic is not None
    return mergeable_statistic


def _total(parts: Array) -> Array:
    return parts.sum(-1)


def _unite(keys: Keys | None, parts: list[_Part], final: bool = False) -> tuple[Any, list[Any]]:
    if keys is None:
        return None, [[0]] * len(parts)
    return keys.unite([part.labels for part in parts], final)


def _combine(
    keys: Keys | None, reduce: Callable[[Array], Array], parts: list[_Part], final: bool = False
) -> _Part:
    labels, places = _unite(keys, parts, final)
    combined = []
    for arrays in zip(*(part.arrays for part in parts), strict=True):
        shape = (*arrays[0].shape[:-1], 1 if labels is None else len(labels), len(parts))
        table = empty_summaries(shape, arrays[0].dtype)
        for number, (array, own) in enumerate(zip(arrays, places, strict=True)):
            table[..., own, number] = array
        with np.errstate(all="ignore"):
            combined.append(reduce(table))
    return _Part(labels, combined, _remarks(parts))


def _remarks(parts: list[_Part]) -> list[str]:
    return max((part.remarks for part in parts), key=len)


def _label_summaries(
    call: Call, reference_rows: pd.DataFrame, merged: _Part, absolute: _Part | None
) -> Any:
    parts = [merged] if absolute is None else [merged, absolute]
    merged, *second = (_combine(call.keys, _only, [part], final=True) for part in parts)
    for part in second:
        for summaries, totals in zip(merged.arrays, part.arrays, strict=True):
            summaries["absolute"] = totals

    def answerer(statistic: Statistic, batch: Batch) -> dict[str, Array]:
        check_result_size(math.prod(batch.shape) * bytes_per_problem(statistic))
        with np.errstate(all="ignore"):
            answer = _as_mergeable(statistic).finish_many(*merged.arrays)
        batch_answer = BatchAnswer.of(statistic, answer, batch.shape)
        batch_answer.warn(statistic.title, merged.remarks)
        return batch_answer.fields

    return call.label(reference_rows, merged.labels, answerer)


def _only(parts: Array) -> Array:
    return parts[..., 0]


def _label_answers(call: Call, reference_rows: pd.DataFrame, parts: list[_Part]) -> Any:
    labels, places = _unite(call.keys, parts, final=True)

    def answerer(statistic: Statistic, batch: Batch) -> dict[str, Array]:
        fields = {name: np.array(v) for name, v in _no_answers(statistic, batch).items()}
        for part, own in zip(parts, places, strict=True):
            for values, found in zip(fields.values(), part.arrays, strict=True):
                values[(*[slice(None)] * len(batch.lanes), own)] = found
        troubles = sum((part.troubles for part in parts), Counter())
        BatchAnswer(fields, troubles, math.prod(batch.shape)).warn(statistic.title, _remarks(parts))
        return fields

    return call.label(reference_rows, labels, answerer)


def _no_answers(statistic: Statistic, batch: Batch) -> dict[str, Array]:
    """The fields of groups that have no rows."""
    return evaluate(statistic, batch).fields
