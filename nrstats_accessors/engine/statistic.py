"""What a statistic declares, so that it runs on every container and in every view."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import DTypeLike

from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.runs import Runs, SlidingWindows
from nrstats_accessors.kernels.runtime import Array, Bools, Ints

if TYPE_CHECKING:
    from nrstats_accessors.engine.evaluate import BatchAnswer

TOO_FEW = "too few points"
NO_VARIATION = "no variation"
INFINITE = "infinite values"


class Suspicion(str):
    """A cause that good data also show `by_chance`, in this share of their problems."""

    by_chance: float

    def __new__(cls, cause: str, by_chance: float = 0.0) -> Self:
        suspicion = super().__new__(cls, cause)
        suspicion.by_chance = by_chance
        return suspicion


def is_beyond_chance(cause: str, count: int, problems: int) -> bool:
    expected = getattr(cause, "by_chance", 0) * problems
    return count > expected + 4 * expected**0.5


@dataclass(frozen=True)
class Field:
    """One named output.

    `units` gives the power of each input column's unit, such as ``{"x": 2}`` for a variance.
    `axes` names further axes of each problem's value, which the statistic's `axes` label.
    """

    long_name: str
    units: Mapping[str, int] = field(default_factory=dict)
    dtype: DTypeLike = np.float64
    axes: tuple[str, ...] = ()


COUNT = Field("number of points used", dtype=np.int64)
PVALUE = Field("p-value")
LIMITS = ("ci_low", "ci_high")


@dataclass(slots=True)
class Answer:
    """An array for each field, problems first, and which problems each cause troubled.

    The statistic itself puts NaN in the fields concerned. A problem is reported under its
    first cause alone, and never if it had no data at all.
    """

    fields: dict[str, Array]
    troubles: Mapping[str, Bools] = field(default_factory=dict)

    @classmethod
    def joined(cls, parts: Sequence["Answer"]) -> "Answer":
        """Put answers with the same fields end to end."""
        if len(parts) == 1:
            return parts[0]
        fields = {name: np.concatenate([p.fields[name] for p in parts]) for name in parts[0].fields}
        joined, start = cls(fields), 0
        for part in parts:
            stop = start + len(next(iter(part.fields.values())))
            joined._put_troubles(slice(start, stop), part)
            start = stop
        return joined

    def put(self, problems: Ints, part: "Answer") -> None:
        """Replace the answers to some problems."""
        for name, values in self.fields.items():
            values[problems] = part.fields[name]
        for troubled in self.troubles.values():
            troubled[problems] = False
        self._put_troubles(problems, part)

    def _put_troubles(self, problems: Ints | slice, part: "Answer") -> None:
        """Under their first causes alone, since the causes here may stand in another order."""
        count, explained = len(next(iter(self.fields.values()))), np.zeros((), np.bool_)
        self.troubles = troubles = dict(self.troubles)
        for cause, troubled in part.troubles.items():
            if np.count_nonzero(troubled):
                flags = troubles.setdefault(cause, np.zeros(count, np.bool_))
                flags[problems], explained = troubled & ~explained, explained | troubled


@dataclass(frozen=True, eq=False)
class Statistic(ABC):
    """Turns each problem into a few named numbers.

    `compute` is the definition. `compute_sliding`, `fast_path` and `answer_in_place` are optional
    faster routes to the same answer. All run on worker threads with NumPy's floating-point warnings
    off, and an instance holds only its options, so that it can be sent to another process.

    A route must give the `outputs` and any count "n", and may leave out what nobody `wants`.
    The engine blanks, in silence, each problem whose "n" is below `min_points`.
    """

    wanted: tuple[str, ...] | None = field(default=None, kw_only=True)
    min_points: int = field(default=0, kw_only=True)

    # What stands between two samples' names in the title, if their order matters.
    name_separator: ClassVar[str] = ""
    # Whether one problem's answer depends on the others, so that a batch cannot be taken in parts.
    joins_problems: ClassVar[bool] = False

    @property
    @abstractmethod
    def title(self) -> str:
        """The heading of the printed result."""

    @property
    @abstractmethod
    def fields(self) -> Mapping[str, Field]:
        """All that it can give, in order."""

    @property
    def outputs(self) -> Mapping[str, Field]:
        """The fields that are wanted, in the order in which they were asked for."""
        fields = self.fields
        if self.wanted is not None:
            return {name: fields[name] for name in self.wanted}
        optional = self.optional_fields
        return {n: f for n, f in fields.items() if n not in optional} if optional else fields

    @property
    def optional_fields(self) -> Collection[str]:
        """Those that a call gives only if it asks for them."""
        return ()

    @property
    def usual_fields(self) -> Sequence[str] | None:
        """Those that a call gives if it names none; None for all but the optional ones."""
        return None

    def wants(self, *names: str) -> bool:
        """Whether any of these fields is wanted."""
        if self.wanted is None:
            return any(name not in self.optional_fields for name in names)
        return any(name in self.wanted for name in names)

    def lacks_points(self, answer: Answer) -> Bools | bool:
        fewest = self.innermost.min_points
        return answer.fields["n"] < fewest if fewest else False

    def only(self, names: Sequence[str]) -> Self:
        """The same statistic, for these fields alone."""
        changes: dict[str, Any] = {"wanted": tuple(names)}
        options = vars(self)
        if "pvalue_method" in options and not any(name.endswith("pvalue") for name in names):
            changes["pvalue_method"] = options["pvalue_method"].unneeded()
        chosen = copy.copy(self)
        vars(chosen).update(changes)
        return chosen

    def troubles_in(self, answer: Answer) -> Mapping[str, Bools]:
        """An answer's troubles, without those that spoilt only fields that are not wanted."""
        if self.wanted is None or not any(map(np.count_nonzero, answer.troubles.values())):
            return answer.troubles
        shown = np.logical_or.reduce([_is_spoilt(answer.fields[name]) for name in self.wanted])
        return {
            cause: troubled & shown if _gives_nan(cause) else troubled
            for cause, troubled in answer.troubles.items()
        }

    @property
    def axes(self) -> Mapping[str, Sequence[Hashable]]:
        """The labels along each further axis that a field names.

        Labels that are named tuples give an index level, or a coordinate, for each of their parts.
        """
        return {}

    @property
    def block_values(self) -> int:
        """About how many values to take at a time: few enough to stay in the cache."""
        return 2**17

    @abstractmethod
    def compute(self, *samples: Runs) -> Answer:
        """Answer a block of problems. There is one `Runs` per sample, free of NaN."""

    @property
    def can_slide(self) -> bool:
        """Whether `compute_sliding` is there to be used."""
        return False

    def compute_sliding(self, *samples: SlidingWindows) -> Answer:
        """Answer overlapping windows by updating from each to the next."""
        raise NotImplementedError

    def fast_path(self, batch: Batch) -> Answer | None:
        """Answer a whole batch where it lies, with a field "n"; or decline with None."""
        return None

    def answer_in_place(self, batch: Batch) -> "BatchAnswer | None":
        """Answer the groups or windows of a batch where they lie; or decline with None."""
        return None

    @property
    def innermost(self) -> "Statistic":
        """The statistic itself, unless it is a `Wrapper`."""
        return self

    @property
    def uses_neighbours(self) -> bool:
        """Whether each sample needs a column that says which rows are neighbours in time."""
        return False

    def shape_of(self, name: str) -> tuple[int, ...]:
        """The shape of one problem's value of a field."""
        axes = self.fields[name].axes
        return tuple(len(self.axes[axis]) for axis in axes) if axes else ()


@dataclass(frozen=True, eq=False)
class Wrapper(Statistic):
    """A statistic that runs an `inner` one, and declares the same unless it says otherwise."""

    inner: Statistic

    @property
    def title(self) -> str:
        return self.inner.title

    @property
    def fields(self) -> Mapping[str, Field]:
        return self.inner.fields

    @property
    def optional_fields(self) -> Collection[str]:
        return self.inner.optional_fields

    @property
    def axes(self) -> Mapping[str, Sequence[Hashable]]:
        return self.inner.axes

    @property
    def block_values(self) -> int:
        return self.inner.block_values

    @property
    def innermost(self) -> Statistic:
        return self.inner.innermost

    @property
    def uses_neighbours(self) -> bool:
        return self.inner.uses_neighbours

    def only(self, names: Sequence[str]) -> Self:
        chosen = super().only(names)
        object.__setattr__(chosen, "inner", self.inner.only(self.needed_of_inner(names)))
        return chosen

    def needed_of_inner(self, names: Sequence[str]) -> list[str]:
        """The fields of the `inner` statistic from which these follow."""
        return [name for name in names if name in self.inner.fields]


def _gives_nan(cause: str) -> bool:
    """The other causes cast doubt on numbers that are there."""
    return cause in (TOO_FEW, INFINITE) or cause.startswith(NO_VARIATION)


def _is_spoilt(values: Array) -> Bools:
    return np.asarray(~np.isfinite(values).all(axis=tuple(range(1, values.ndim))))
