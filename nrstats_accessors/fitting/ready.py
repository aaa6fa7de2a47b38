"""The functions that the library itself supplies to a fit."""

import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np

from .calling import Function
from .forms import Guess


@dataclass(frozen=True, repr=False)
class ReadyModel:
    """A model that guesses its start. It is ``nr.models.<name>``, called with any `arguments`."""

    name: str
    arguments: tuple[int, ...]
    formula: Function
    names: tuple[str, ...]
    guess: Guess
    positive: tuple[str, ...]

    @classmethod
    def of(cls, formula: Function, guess: Guess, positive: tuple[str, ...] = ()) -> "ReadyModel":
        _, *names = inspect.signature(formula).parameters
        return cls(formula.__name__.lstrip("_"), (), formula, tuple(names), guess, positive)

    @property
    def __signature__(self) -> inspect.Signature:
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        return inspect.Signature([inspect.Parameter(name, kind) for name in ("x", *self.names)])

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if kwargs or len(args) != len(self.names) + 1:
            args = self.__signature__.bind(*args, **kwargs).args
        x, *params = args
        return self.formula(np.asarray(x) if isinstance(x, list | tuple) else x, *params)

    def __repr__(self) -> str:
        return self.name + "".join(f"({argument})" for argument in self.arguments)


@dataclass(frozen=True)
class Harmonic:
    wave: str
    order: int
    period: float

    def __call__(self, x: Any) -> Any:
        # Taking whole periods off first keeps the phase exact far from the origin.
        phase = 2 * np.pi * self.order * (np.remainder(x, self.period) / self.period)
        values = np.cos(phase) if self.wave == "cos" else np.sin(phase)
        # A wave sampled only at its nodes must be seen to be zero, not a column of rounding.
        return values * (np.abs(values) > 1e-14 * self.order)
