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

from ..kernels.runtime import Array
from ..kernels.threads import single_threaded, spans
from ..stats.batch import Batch
from ..stats.engine import Outcome, evaluate
from ..stats.histogram import Histogram
from ..stats.pairs import mergeable
from ..stats.statistic import Statistic
from ..stats.summaries import nothing
from ..stats.summarised import Deviate, Summarise, Summarised
from .dask_rows import cannot_merge, in_table_order, shuffled
from .partitions import Call, Column, Keys, Stopped
from .values import array_of, holds_numbers, time_kind

_FAN_IN = 8
_MOST_LEVELS = 20  # Enough to list in an error, if between has more than two.


@dataclass
class _Part:
    """Arrays by lane and group, for the groups with these labels, or for the whole table."""

    labels: pd.Index | None
    arrays: list[Array]
    remarks: list[str] = field(default_factory=list)
    troubles: Counter[str] = field(default_factory=Counter)


def lazy_table(frame: Any, call: Call) -> Any:
    """A statistic or a fit: a Dask DataFrame if it is a plain table of groups, else a Delayed."""
    example = _example(frame, call)
    trial = call.prepare(example, example)
    summarised = mergeable(trial.task)
    if summarised is None and call.keys is None:
        raise cannot_merge(call)
    used = _columns_used(frame, call, trial)
    frame, example = frame[used], example[used]
    shared = delayed(call, traverse=False)
    witnesses = _witnesses(frame, call, trial)

    def each_partition(function: Callable[..., _Part], table: Any, *more: Any) -> list[Any]:
        return [delayed(function)(shared, part, witnesses, *more) for part in table.to_delayed()]

    if summarised is None:
        answers = each_partition(_answer, shuffled(frame, call))
        result = delayed(_label_answers)(shared, witnesses, answers)
    else:
        merge = functools.partial(_combine, call.keys, summarised.summary.merge)
        merged, absolute = _tree(merge, each_partition(_summarise, frame)), None
        if summarised.second_pass_fields:
            add = functools.partial(_combine, call.keys, _total)
            absolute = _tree(add, each_partition(_deviate, frame, merged))
        result = delayed(_label_summaries)(shared, witnesses, merged, absolute)
    if call.keys is None:
        return result
    meta = call.label(example, call.keys.group(example)[1], _no_answers)
    if not isinstance(meta, pd.DataFrame) or meta.columns.nlevels > 1:
        return result
    return dd.from_delayed([result], meta, verify_meta=False)


def _example(frame: Any, call: Call) -> pd.DataFrame:
    """A table with no rows, on which the call can be tried."""
    example, between = frame._meta, _between(frame, call)
    if between is None:
        return example
    levels = pd.CategoricalDtype(list(call.arguments.get("groups") or range(2)))
    example = example.copy()
    example[between] = pd.Categorical([], dtype=levels)
    return example


def _between(frame: Any, call: Call) -> Hashable:
    between = call.arguments.get("between")
    if between is not None and between == frame.index.name and between not in frame.columns:
        raise TypeError("On a Dask table, between must be a column. Use .reset_index() first.")
    between = between.key if isinstance(between, Column) else between
    return between if between in frame.columns else None


def _columns_used(frame: Any, call: Call, trial: Stopped) -> list[Hashable]:
    """Asking for no more lets Dask skip the other columns of a file."""
    if isinstance(call.own, Column) or any(op.stacked is not None for op in trial.layout.read):
        return list(frame.columns)
    names = [operand.name for operand in trial.layout.read]
    names += [column.key for column in call.keys.columns] if call.keys else []
    return [name for name in frame.columns if name in names or name not in call.own]


def _witnesses(frame: Any, call: Call, trial: Stopped) -> Any:
    """A few rows that show each partition what depends on the whole table.

    That is the levels of `between`, the earliest date, and the range of a histogram.
    """
    between = _between(frame, call)
    dated = any(op.stacked is None and time_kind(op.values) for op in trial.layout.read)
    extremes = (dated and call.arguments.get("origin") is None) or isinstance(trial.task, Histogram)
    if between is None and not extremes:
        return frame._meta
    pick = functools.partial(_pick_witnesses, between, extremes)
    return _tree(pick, [delayed(pick)([partition]) for partition in frame.to_delayed()])


def _pick_witnesses(between: Hashable, extremes: bool, parts: list[pd.DataFrame]) -> pd.DataFrame:
    frame = pd.concat(parts)
    rows = []
    if between is not None:
        rows += np.flatnonzero(~frame[between].duplicated())[:_MOST_LEVELS].tolist()
    for column in [frame.index, *(column for _, column in frame.items())] if extremes else []:
        values = pd.Series(array_of(column))
        if holds_numbers(array_of(column)):
            values = values[np.isfinite(values.to_numpy(np.float64, na_value=np.nan))]
        elif not time_kind(array_of(column)):
            continue
        rows += [values.idxmin(), values.idxmax()] if values.count() else []
    return frame.iloc[sorted(set(rows))]


def _tree(combine: Callable[[list[Any]], Any], parts: list[Any]) -> Any:
    while len(parts) > 1:
        parts = [delayed(combine)(parts[few]) for few in spans(len(parts), _FAN_IN)]
    return parts[0]


def _labels_of(stopped: Stopped) -> pd.Index | None:
    return stopped.layout.view.grouping.labels


def _evaluate(statistic: Statistic, batch: Batch) -> Outcome:
    with single_threaded():
        return evaluate(statistic, batch)


def _summarise(call: Call, partition: pd.DataFrame, witnesses: pd.DataFrame) -> _Part:
    stopped = call.prepare(partition, witnesses)
    first_pass = Summarise(_summarised(stopped.task).summary)
    batches = [Batch((sample,), stopped.batch.lanes) for sample in stopped.batch.samples]
    arrays = [_evaluate(first_pass, batch).fields["summary"] for batch in batches]
    return _Part(_labels_of(stopped), arrays, stopped.layout.remarks)


def _deviate(call: Call, partition: pd.DataFrame, witnesses: pd.DataFrame, merged: _Part) -> _Part:
    stopped = call.prepare(partition, witnesses)
    second_pass, labels = Deviate(_summarised(stopped.task).summary), _labels_of(stopped)
    own = call.keys.unite([merged.labels, labels])[1][1] if call.keys else [0]
    batches = [
        Batch((sample,), stopped.batch.lanes, {"summary": summaries[..., own]})
        for sample, summaries in zip(stopped.batch.samples, merged.arrays, strict=True)
    ]
    return _Part(labels, [_evaluate(second_pass, batch).fields["absolute"] for batch in batches])


def _answer(call: Call, partition: pd.DataFrame, witnesses: pd.DataFrame) -> _Part:
    stopped = call.prepare(in_table_order(partition), witnesses)
    outcome = _evaluate(stopped.task, stopped.batch)
    arrays = list(outcome.fields.values())
    return _Part(_labels_of(stopped), arrays, stopped.layout.remarks, outcome.troubles)


def _summarised(statistic: Statistic) -> Summarised:
    summarised = mergeable(statistic)
    assert summarised is not None
    return summarised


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
        table = nothing(shape, arrays[0].dtype)
        for number, (array, own) in enumerate(zip(arrays, places, strict=True)):
            table[..., own, number] = array
        with np.errstate(all="ignore"):
            combined.append(reduce(table))
    return _Part(labels, combined, _remarks(parts))


def _remarks(parts: list[_Part]) -> list[str]:
    return max((part.remarks for part in parts), key=len)


def _label_summaries(
    call: Call, witnesses: pd.DataFrame, merged: _Part, absolute: _Part | None
) -> Any:
    parts = [merged] if absolute is None else [merged, absolute]
    merged, *second = (_combine(call.keys, _only, [part], final=True) for part in parts)
    for part in second:
        for summaries, totals in zip(merged.arrays, part.arrays, strict=True):
            summaries["absolute"] = totals

    def answerer(statistic: Statistic, batch: Batch) -> dict[str, Array]:
        with np.errstate(all="ignore"):
            answer = _summarised(statistic).finish_many(*merged.arrays)
        outcome = Outcome.of(statistic, answer, batch.shape)
        outcome.warn(statistic.title, merged.remarks)
        return outcome.fields

    return call.label(witnesses, merged.labels, answerer)


def _only(parts: Array) -> Array:
    return parts[..., 0]


def _label_answers(call: Call, witnesses: pd.DataFrame, parts: list[_Part]) -> Any:
    labels, places = _unite(call.keys, parts, final=True)

    def answerer(statistic: Statistic, batch: Batch) -> dict[str, Array]:
        fields = {name: np.array(v) for name, v in _no_answers(statistic, batch).items()}
        for part, own in zip(parts, places, strict=True):
            for values, found in zip(fields.values(), part.arrays, strict=True):
                values[(*[slice(None)] * len(batch.lanes), own)] = found
        troubles = sum((part.troubles for part in parts), Counter())
        Outcome(fields, troubles, math.prod(batch.shape)).warn(statistic.title, _remarks(parts))
        return fields

    return call.label(witnesses, labels, answerer)


def _no_answers(statistic: Statistic, batch: Batch) -> dict[str, Array]:
    """The fields of groups that have no rows."""
    return _evaluate(statistic, batch).fields
