"""The functions that the library itself supplies to a fit."""

import functools
import inspect
import operator
import pkgutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np

from nrstats_accessors.fitting.models.calling import Function
from nrstats_accessors.fitting.models.curve import Guess
from nrstats_accessors.fitting.models.sums import Component, Role, SelfStartingModel
from nrstats_accessors.kernels.runtime import Bools, Floats

_ROUNDING = 1e-14


@dataclass(frozen=True, repr=False)
class ReadyModel(SelfStartingModel):
    """It is ``nr.models.<name>``, called with any `arguments`.

    The plural ones, such as ``gaussians(k)``, are the sum of k `repeats` of their formula.
    """

    name: str
    arguments: tuple[int, ...]
    formula: Function
    names: tuple[str, ...]
    guess: Callable[..., Sequence[Floats]]
    positive: tuple[str, ...] = ()
    nonnegative: tuple[str, ...] = ()
    to_canonical: Callable[[Floats], Floats] | None = None
    repeats: int = 0
    role: Role = "curve"
    powers: tuple[str, ...] = ()
    x_holds: str = "values"

    @classmethod
    def of(cls, formula: Function, guess: Guess, **traits: Any) -> "ReadyModel":
        _, *names = inspect.signature(formula).parameters
        return cls(formula.__name__.lstrip("_"), (), formula, tuple(names), guess, **traits)

    def times(self, k: int, key: str) -> "ReadyModel":
        """The sum of k of these, with numbered parameters, in order of one of them."""

        def numbered(names: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(f"{name}{i + 1}" for i in range(k) for name in names)

        return replace(
            self,
            name=f"{self.name}s",
            arguments=(k,),
            names=numbered(self.names),
            guess=functools.partial(self.guess, count=k),
            positive=numbered(self.positive),
            nonnegative=numbered(self.nonnegative),
            to_canonical=functools.partial(_sorted_terms, k, self.names.index(key)),
            repeats=k,
        )

    def evaluate(self, x: Any, *params: Any) -> Any:
        if self.repeats < 2:
            return self.formula(x, *params)
        size = len(params) // self.repeats
        each = (self.formula(x, *params[j : j + size]) for j in range(0, len(params), size))
        return functools.reduce(operator.add, each)

    def starts(self, x: Floats, y: Floats, used: Bools) -> Sequence[Floats]:
        return [self.canonical(start) for start in self.guess(x, y, used)]

    def components(self) -> list[Component]:
        size = len(self.names) // max(self.repeats, 1)
        names = [f"{self.name[:-1]}{i + 1}" for i in range(self.repeats)] or [self.name]
        return [
            Component(name, self.formula, range(i * size, (i + 1) * size))
            for i, name in enumerate(names)
        ]

    def canonical(self, params: Floats) -> Floats:
        return params if self.to_canonical is None else self.to_canonical(params)

    def __reduce__(self) -> tuple[Any, ...]:
        model = _public(f"models.{self.name}")
        return (operator.call, (model, *self.arguments)) if self.arguments else model.__reduce__()

    def __repr__(self) -> str:
        return self.name + "".join(f"({argument})" for argument in self.arguments)


def _sorted_terms(count: int, key: int, params: Floats) -> Floats:
    terms = params.reshape(*params.shape[:-1], count, -1)
    order = np.argsort(terms[..., key, None], axis=-2, kind="stable")
    return np.take_along_axis(terms, order, -2).reshape(params.shape)


@dataclass(frozen=True)
class Harmonic:
    wave: str
    order: int
    period: float | timedelta  # A fit measures a span in its own unit.

    def __call__(self, x: Any) -> Any:
        if isinstance(self.period, timedelta):
            raise TypeError("A period that is a time span needs a fit whose x holds dates.")
        # Taking whole periods off first keeps the phase exact far from the origin.
        phase = 2 * np.pi * self.order * (np.remainder(x, self.period) / self.period)
        values = np.cos(phase) if self.wave == "cos" else np.sin(phase)
        # A wave sampled only at its nodes must be seen to be zero, not a column of rounding.
        return values * (np.abs(values) > _ROUNDING * self.order)

    def __reduce__(self) -> tuple[Any, ...]:
        basis = _CalledOnLoading(operator.call, (_public("harmonics"), self.period, self.order))
        return operator.getitem, (basis, f"{self.wave}{self.order}")


@dataclass(frozen=True)
class _CalledOnLoading:
    """Unpickles as the result of a call, so that a pickle need name nothing private."""

    function: Function
    arguments: tuple[object, ...]

    def __reduce__(self) -> tuple[Function, tuple[object, ...]]:
        return self.function, self.arguments


def _public(name: str) -> _CalledOnLoading:
    return _CalledOnLoading(pkgutil.resolve_name, (f"nrstats_accessors:{name}",))
