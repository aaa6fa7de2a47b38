"""Records of arrays with a row for each problem, and vector algebra on such arrays."""

from copy import deepcopy
from typing import Any, Self, TypeVar

import numpy as np

from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints

Record = TypeVar("Record")


class ProblemArrays:
    """A record whose arrays, and those of the records in it, have problems on the first axis."""

    def take(self, problems: Ints | Bools) -> Self:
        """These problems alone. A mask that keeps them all costs nothing."""
        if problems.dtype == np.bool_:
            if np.count_nonzero(problems) == problems.size:
                return self
            problems = np.flatnonzero(problems)
        part = object.__new__(type(self))
        vars(part).update({name: _take(value, problems) for name, value in vars(self).items()})
        return part

    def put(self, problems: Ints | Bools, part: Self) -> None:
        """Overwrite these problems."""
        for name, values in vars(self).items():
            if isinstance(values, ProblemArrays):
                values.put(problems, getattr(part, name))
            elif isinstance(values, np.ndarray):
                values[problems] = getattr(part, name)

    def merged(self, problems: Ints | Bools, part: Self) -> Self:
        """A copy with these problems overwritten."""
        copy = deepcopy(self)
        copy.put(problems, part)
        return copy


def changed(record: Record, **changes: Any) -> Record:
    """As `dataclasses.replace`, in a fifth of the time, and without initialising again."""
    new = object.__new__(type(record))
    vars(new).update(vars(record), **changes)
    return new


def _take(value: Any, problems: Array) -> Any:
    if not isinstance(value, np.ndarray):
        return value.take(problems) if isinstance(value, ProblemArrays) else value
    if is_broadcast(value):
        if problems.size <= len(value):
            return value[: problems.size]
        return np.broadcast_to(value[:1], (problems.size, *value.shape[1:]))
    return value.take(problems, axis=0)


def is_broadcast(values: Array) -> bool:
    """Whether one row has been broadcast to every problem."""
    return len(values) > 1 and values.strides[0] == 0


def any_along_last(flags: Array) -> Bools:
    """Whether any flag is set along the last axis."""
    return np.logical_or.reduce(flags, axis=-1)


def any_in_problem(flags: Bools) -> Bools:
    return any_along_last(flags.reshape(len(flags), -1))


def inner(a: Floats, b: Floats) -> Floats:
    return np.einsum("...i,...i->...", a, b)


def norm(vectors: Floats) -> Floats:
    """The Euclidean length along the last axis, even where its square is out of range."""
    lengths = np.sqrt(inner(vectors, vectors))
    doubtful = (lengths < 1e-140) | (lengths > 1e140)
    if np.count_nonzero(doubtful):
        lengths[doubtful] = np.hypot.reduce(vectors[doubtful], axis=-1, initial=0.0)
    return lengths


def project(columns: Floats, vectors: Floats) -> Floats:
    """The inner product of each of a problem's columns with its vector."""
    return np.einsum("pkn,pn->pk", columns, vectors)


def linear_combination(columns: Floats, amounts: Floats) -> Floats:
    """The sum of each problem's columns, in the given amounts."""
    return np.einsum("pkn,pk->pn", columns, amounts)


def pick(values: Array, places: Ints) -> Array:
    """One entry along the last axis for each row."""
    return np.take_along_axis(values, places[..., None], axis=-1)[..., 0]


def power_of_two(table: Floats) -> Floats:
    """About the size of each row's largest value. Dividing by it rounds nothing."""
    return np.ldexp(0.5, np.frexp(np.abs(table).max(axis=-1))[1])
