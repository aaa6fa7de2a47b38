"""Models that guess their start, and their sums."""

import inspect
import itertools
import operator
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from nrstats_accessors.fitting.models import guessing
from nrstats_accessors.fitting.models.calling import Function
from nrstats_accessors.fitting.models.signatures import arguments_of
from nrstats_accessors.fitting.problem_arrays import norm
from nrstats_accessors.kernels.runtime import Bools, Floats

# What a term is to a sum that guesses its start. A plain function has no guess.
Role = Literal["peak", "curve", "background", "function"]

_CLIPPING_PASSES = 8
_MOST_STARTS = 2


class SelfStartingModel(ABC):
    """A function ``model(x, *params)`` that guesses its start, and can be added to others.

    The `positive` parameters are always bounded, and the `nonnegative` ones if counts require it.
    The `powers` cannot be fitted at a negative x; `x_holds` says what x should be.
    """

    names: tuple[str, ...]
    positive: tuple[str, ...] = ()
    nonnegative: tuple[str, ...] = ()
    role: Role = "function"
    powers: tuple[str, ...] = ()
    x_holds: str = "values"

    @abstractmethod
    def evaluate(self, x: Any, *params: Any) -> Any: ...

    @abstractmethod
    def starts(self, x: Floats, y: Floats, used: Bools) -> Sequence[Floats]:
        """A few likely starts, as `guessing` gives them."""

    @abstractmethod
    def components(self) -> list["Component"]: ...

    def canonical(self, params: Floats) -> Floats:
        """Of the parameters that give the same curve, those to report: like terms in order."""
        return params

    def check_x(self, x: Floats, free: tuple[int, ...]) -> None:
        places = enumerate((term, name) for term in self.terms for name in term.names)
        for j, (term, name) in places:
            if name in term.powers and j in free and np.any(x < 0):
                raise ValueError(
                    f"{term!r} needs an x of zero or more, but x holds {np.nanmin(x):g}. Pass the "
                    f"{term.x_holds} themselves, not their logarithms, or leave out negative ones."
                )

    @property
    def terms(self) -> tuple["SelfStartingModel", ...]:
        return (self,)

    @property
    def unguessed(self) -> tuple[int, ...]:
        """The places of the parameters of plain functions."""
        roles = (term.role for term in self.terms for _ in term.names)
        return tuple(j for j, role in enumerate(roles) if role == "function")

    @property
    def __signature__(self) -> inspect.Signature:
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        x = next(name for n in itertools.count() if (name := "x" + "_" * n) not in self.names)
        return inspect.Signature([inspect.Parameter(name, kind) for name in (x, *self.names)])

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if kwargs or len(args) != len(self.names) + 1:
            args = self.__signature__.bind(*args, **kwargs).args
        x, *params = args
        return self.evaluate(np.asarray(x) if isinstance(x, list | tuple) else x, *params)

    def __add__(self, other: Function) -> "SelfStartingModel":
        return ModelSum(self, as_model(other))

    def __radd__(self, other: Function | int) -> "SelfStartingModel":
        # The built-in sum starts from zero.
        return self if isinstance(other, int) and other == 0 else ModelSum(as_model(other), self)


@dataclass(frozen=True)
class Component:
    """One addend of a model, as a function of x and of the `places` among its parameters."""

    name: str
    function: Function
    places: range


@dataclass(frozen=True, repr=False)
class FunctionTerm(SelfStartingModel):
    """A user's plain function, of its parameters alone. In a sum, it starts at its `defaults`.

    The last of its `names` may be `keywords`, which cannot be passed to it by position.
    """

    function: Function
    name: str
    names: tuple[str, ...]
    defaults: tuple[float, ...]
    keywords: tuple[str, ...] = ()

    def evaluate(self, x: Any, *params: Any) -> Any:
        split = len(params) - len(self.keywords)
        by_name = dict(zip(self.keywords, params[split:], strict=True))
        return self.function(x, *params[:split], **by_name)

    def starts(self, x: Floats, y: Floats, used: Bools) -> Sequence[Floats]:
        return [np.tile(self.defaults, (len(x), 1))]

    def components(self) -> list[Component]:
        return [Component(self.name, self.evaluate, range(len(self.names)))]

    def __repr__(self) -> str:
        return self.name


class _Parabola(SelfStartingModel):
    """Stands in for a background of unknown shape, while the terms on top of it are guessed."""

    def evaluate(self, x: Any, *params: Any) -> Any:
        return params[0] + x * (params[1] + x * params[2])

    def starts(self, x: Floats, y: Floats, used: Bools) -> Sequence[Floats]:
        return guessing.polynomial(x, y, used, 3)

    def components(self) -> list[Component]:
        return []


@dataclass(frozen=True, repr=False)
class ModelSum(SelfStartingModel):
    left: SelfStartingModel
    right: SelfStartingModel

    def __post_init__(self) -> None:
        names = _made_distinct([name for term in self.terms for name in term.names])
        vars(self).update(names=names)
        for kind in ("positive", "nonnegative"):
            flags = (name in getattr(term, kind) for term in self.terms for name in term.names)
            vars(self)[kind] = tuple(itertools.compress(names, flags))

    @property
    def terms(self) -> tuple[SelfStartingModel, ...]:
        return self.left.terms + self.right.terms

    def evaluate(self, x: Any, *params: Any) -> Any:
        split = len(self.left.names)
        return self.left.evaluate(x, *params[:split]) + self.right.evaluate(x, *params[split:])

    def components(self) -> list[Component]:
        found, first = [], 0
        for term in self.terms:
            for part in term.components():
                found.append((part, range(first + part.places.start, first + part.places.stop)))
            first += len(term.names)
        names = _made_distinct([part.name for part, _ in found])
        return [Component(n, c.function, at) for n, (c, at) in zip(names, found, strict=True)]

    def canonical(self, params: Floats) -> Floats:
        left, right = np.split(params, [len(self.left.names)], axis=-1)
        return np.concatenate([self.left.canonical(left), self.right.canonical(right)], axis=-1)

    def starts(self, x: Floats, y: Floats, used: Bools) -> Sequence[Floats]:
        """Guess the background, and then each other term from what is left.

        The other terms may lie above the background, below it or on both sides. Unlike ones are
        also taken in reverse, since the first gets the tallest peak.
        """
        terms = dict(enumerate(self.terms))
        ready = {k: term for k, term in terms.items() if term.role != "function"}
        features = [k for k in ready if ready[k].role == "peak"]
        features = features or [k for k in ready if ready[k].role == "curve"]
        background = {k: term for k, term in ready.items() if k not in features}
        plain = {k: term.starts(x, y, used)[0] for k, term in terms.items() if k not in ready}
        if plain and not background:
            background = {-1: _Parabola()}
        found = []
        for clip in (np.minimum, np.maximum, None) if background and features else (None,):
            envelope = y
            for _ in range(_CLIPPING_PASSES if clip else 1):
                baseline = _in_turn(background, x, envelope, used)[0][1]
                envelope = clip(envelope, baseline) if clip else envelope
            for order in dict.fromkeys([tuple(features), tuple(features[::-1])]):
                chosen = {k: ready[k] for k in order}
                # Without the peaks, the background shows itself more truly.
                on_top = _in_turn(chosen, x, y - baseline, used)[0][1] if background else 0
                below, under = _in_turn(background, x, y - on_top, used)[0]
                for above, values in _in_turn(chosen, x, y - under, used):
                    parts = plain | below | above
                    start = np.hstack([parts[k] for k in terms])
                    found.append((start, norm((y - under - values) * used)))
        return _closest(*map(np.array, zip(*found, strict=True)))

    def __reduce__(self) -> tuple[Any, ...]:
        return operator.add, tuple(map(_as_written, (self.left, self.right)))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))


def as_model(term: object, named: Collection[str] = ()) -> SelfStartingModel:
    if isinstance(term, SelfStartingModel):
        return term
    if not callable(term):
        raise TypeError(
            f"A term must be a ready model or a function, not {term!r}. For a constant, add "
            "nr.models.polynomial(0)."
        )
    name = getattr(term, "__name__", "")
    if getattr(term, "__module__", None) == "nrstats_accessors.models":
        raise TypeError(f"Call it to get a model, as in nr.models.{name}(1).")
    arguments = arguments_of(term)
    if arguments.takes_more:
        raise TypeError("A function in a sum must name its parameters, as in term(x, a, b).")
    starts, name = arguments.parameters(named), name if name.isidentifier() else "term"
    keywords = arguments.keywords(starts)
    return FunctionTerm(term, name, tuple(starts), tuple(starts.values()), keywords)


def _as_written(model: SelfStartingModel) -> Function:
    """The plain function of a term, unless it has lost its signature by being stored."""
    if isinstance(model, FunctionTerm) and not hasattr(model.function, "by_code"):
        return model.function
    return model


def _closest(starts: Floats, misfits: Floats) -> list[Floats]:
    """For each problem, the few starts that come nearest to its data, in their own order."""
    best = np.sort(np.argsort(misfits, axis=0, kind="stable")[:_MOST_STARTS], axis=0)
    return list(starts[best, np.arange(best.shape[1])])


def _in_turn(
    terms: dict[int, SelfStartingModel], x: Floats, y: Floats, used: Bools
) -> list[tuple[dict[int, Floats], Floats]]:
    """Starts for terms that each take what the earlier ones leave of y, with their sum's values."""
    found: list[tuple[dict[int, Floats], Floats]] = [({}, np.zeros(y.shape))]
    for k, term in terms.items():
        found = [
            (starts | {k: start}, total + np.nan_to_num(term.evaluate(x, *start.T[..., None])))
            for starts, total in found
            for start in term.starts(x, y - total, used)[: None if len(found) == 1 else 1]
        ]
    return found


def _made_distinct(names: Sequence[str]) -> tuple[str, ...]:
    """A name that is taken gets _2, or else _3, and so on."""
    distinct: dict[str, None] = {}
    for name in names:
        options = itertools.chain([name], (f"{name}_{k}" for k in itertools.count(2)))
        distinct[next(option for option in options if option not in distinct)] = None
    return tuple(distinct)
