"""A user's function of named inputs, and its derivatives at each row.

Derivatives are per standard deviation of each input, so they share the function's own scale.
"""

import functools
import inspect
import itertools
import math
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nrstats_accessors.kernels.runtime import EPSILON, Floats, read_only
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled
from nrstats_accessors.propagation.duals import Dual, as_dual

Inputs = Mapping[str, Floats]

_NUDGES = np.array([1.0, 1.013, 1.029])
_STEP_RATIO = 4.0
_STEP_POWERS = np.arange(-9, 8)  # Steps run from far below one deviation to far above it.
_UNIT_STEP = int(np.flatnonzero(_STEP_POWERS == 0)[0])
_LEAST_UNIT_STEP = 2.0**-32  # Of the value itself, so that the shortest step still moves it.


@dataclass(frozen=True)
class NamedFunction:
    """`function` takes the first `positional` of `names` by position and the rest by keyword."""

    function: Callable[..., Any]
    names: tuple[str, ...]
    positional: int
    role: str = "func"

    @classmethod
    def of(
        cls, function: Callable[..., Any], role: str, offered: Collection[Hashable] = ()
    ) -> "NamedFunction":
        """Read the names from the signature. Those `offered` override defaults and fill ``**``."""
        arguments = [
            argument
            for argument in named_arguments(function, role)
            if argument.default is argument.empty or argument.name in offered
        ]
        names = [argument.name for argument in arguments]
        if any(argument.kind is argument.VAR_KEYWORD for argument in _arguments(function)):
            names += [name for name in offered if isinstance(name, str) and name not in names]
        if not names:
            raise TypeError(f"{role} must name its inputs, as in lambda V, I: V / I.")
        positional = sum(argument.kind is argument.POSITIONAL_ONLY for argument in arguments)
        return cls(function, tuple(names), positional, role)

    def __call__(self, inputs: Mapping[str, Any]) -> Any:
        by_position, by_name = self.names[: self.positional], self.names[self.positional :]
        return self.function(*(inputs[n] for n in by_position), **{n: inputs[n] for n in by_name})

    def prepared(self, inputs: Inputs) -> "AutoDifferentiated | FiniteDifferenced":
        """Find out by trial, near the first of these rows, what the function can take."""
        firsts = {name: np.nan_to_num(inputs[name][0], nan=0.5) for name in self.names}
        trial = {name: first * _NUDGES + (_NUDGES - 1) for name, first in firsts.items()}
        function: AutoDifferentiated | FiniteDifferenced = AutoDifferentiated(self)
        try:
            function.values(trial)
        except Exception:  # If the fault is the function's own, the plain calls will raise it.
            function = FiniteDifferenced.suited_to(self, trial)
        if self._runs_along_rows(trial, function.values):
            raise _mixes_rows(self)
        return function

    def _runs_along_rows(self, trial: Inputs, by_row: Callable[[Inputs], Floats]) -> bool:
        """Given one row at a time, ``np.mean(x)`` would pass for x."""
        whole_column_calls = []

        class Column(np.ndarray):
            def __array_function__(self, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
                if args and isinstance(args[0], Column) and func not in (np.where, np.clip):
                    whole_column_calls.append(func)
                return super().__array_function__(func, types, args, kwargs)

        try:
            together = np.asarray(self({name: v.view(Column) for name, v in trial.items()}))
        except Exception:
            return False
        return bool(whole_column_calls) and not (
            together.shape == _NUDGES.shape and np.allclose(together, by_row(trial), 1e-6, 0, True)
        )


def each_function(func: object) -> list[tuple[str | None, str, Any]]:
    """The output's name (None for a lone function), its name in messages, and the function."""
    if not isinstance(func, Mapping):
        return [(None, "func", func)]
    if not func or not all(isinstance(name, str) for name in func):
        raise TypeError("func must be a function, or map the outputs' names, as text, to some.")
    return [(name, f"func[{name!r}]", function) for name, function in func.items()]


def named_arguments(function: object, role: str) -> list[inspect.Parameter]:
    if not callable(function):
        raise TypeError(f"{role} must be a function, not {function!r}.")
    return [a for a in _arguments(function) if a.kind not in (a.VAR_POSITIONAL, a.VAR_KEYWORD)]


def _arguments(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except ValueError:  # Some built-in functions have no signature.
        return []


@dataclass(frozen=True)
class Expansion:
    """The value, the slope along each input, and the curvature along each ordered pair."""

    value: Floats
    slopes: Mapping[str, Floats]
    curvatures: Mapping[tuple[str, ...], Floats]


@dataclass(frozen=True)
class AutoDifferentiated:
    """A function made only of operations that `Dual` knows, so its derivatives are exact."""

    named: NamedFunction

    def values(self, inputs: Inputs) -> Floats:
        return self.expand(inputs, {}, curved=False).value

    def expand(self, inputs: Inputs, sigma: Inputs, curved: bool) -> Expansion:
        duals = {}
        for name in self.named.names:
            seed = {name: sigma[name]} if name in sigma else {}
            duals[name] = Dual(inputs[name], seed)
            if curved:
                duals[name] = Dual(duals[name], {n: Dual(slope) for n, slope in seed.items()})
        out = as_dual(self.named(duals))
        curvatures: dict[tuple[str, ...], Floats] = {}
        if curved:
            curvatures = {
                (first, second): curvature
                for first, slope in out.slopes.items()
                for second, curvature in as_dual(slope).slopes.items()
            }
            out = as_dual(out.value)
        shape = np.broadcast_shapes(*(inputs[name].shape for name in self.named.names))
        value = np.broadcast_to(np.asarray(out.value, np.float64), shape)
        return Expansion(value, out.slopes, curvatures)


@dataclass(frozen=True)
class FiniteDifferenced:
    """Any other function, which is differentiated numerically."""

    named: NamedFunction
    takes_arrays: bool

    @classmethod
    def suited_to(cls, named: NamedFunction, trial: Inputs) -> "FiniteDifferenced":
        on_arrays = cls(named, takes_arrays=True)
        try:
            together = on_arrays.values(trial)
        except (TypeError, ValueError):
            return cls(named, takes_arrays=False)
        apart = [
            on_arrays.values({name: values[i : i + 1] for name, values in trial.items()})[0]
            for i in range(together.size)
        ]
        if not np.allclose(together, apart, rtol=1e-6, atol=0, equal_nan=True):
            raise _mixes_rows(named)
        return on_arrays

    def values(self, inputs: Inputs) -> Floats:
        raise_if_cancelled()
        names = self.named.names
        arrays = np.broadcast_arrays(*(inputs[name] for name in names))
        columns = [read_only(array.reshape(-1)) for array in arrays]
        if self.takes_arrays:
            returned = self.named(dict(zip(names, columns, strict=True)))
        else:
            rows = zip(*columns, strict=True)
            returned = [self._at_point(dict(zip(names, row, strict=True))) for row in rows]
        values = np.ma.filled(returned, np.nan)
        if values.dtype.kind not in "biuf":
            raise TypeError(f"{self.named.role} must return real numbers, not {values.flat[0]!r}.")
        if values.shape != columns[0].shape:
            raise _mixes_rows(self.named)
        return values.astype(np.float64, copy=False).reshape(arrays[0].shape)

    def expand(self, inputs: Inputs, sigma: Inputs, curved: bool) -> Expansion:
        value = self.values(inputs)
        uncertain = [name for name in self.named.names if name in sigma]
        steps = {name: _steps(inputs[name], sigma[name]) for name in uncertain}

        def derivative(*names: str) -> Floats:
            """Central differences along one input or two, at every length of step."""
            change, size = np.zeros((2, _STEP_POWERS.size, value.size))
            for signs in itertools.product((1, -1), repeat=len(names)):
                moved = dict(inputs)
                for name, sign in zip(names, signs, strict=True):
                    moved[name] = moved[name] + sign * steps[name]
                values = self.values(moved)
                change += np.prod(signs) * values
                size += np.abs(values)
            scale = functools.reduce(np.multiply, (sigma[n] / (2 * steps[n]) for n in names))
            return _richardson(change * scale, EPSILON * size * scale)

        curvatures: dict[tuple[str, ...], Floats] = {}
        for pair in itertools.combinations_with_replacement(uncertain, 2) if curved else ():
            curvatures[pair] = curvatures[pair[::-1]] = derivative(*pair)
        return Expansion(value, {name: derivative(name) for name in uncertain}, curvatures)

    def _at_point(self, point: Mapping[str, float]) -> Any:
        if any(map(math.isnan, point.values())):
            return np.nan
        try:
            return self.named(point)
        except (ValueError, ArithmeticError):  # This is how `math` says NaN or infinity.
            return np.nan


def _mixes_rows(named: NamedFunction) -> ValueError:
    return ValueError(
        f"{named.role} must turn each row into one number, using no other row. Put a mean, a "
        "difference or an array that it needs in a column of its own, or in a fit's fixed "
        "parameter; for several outputs, pass a mapping of functions. For the error of a mean, "
        "use weighted_mean."
    )


def _steps(values: Floats, sigma: Floats) -> Floats:
    """Powers of two, which add to a value without rounding; indexed (length, row)."""
    _, exponent = np.frexp(np.maximum(sigma, _LEAST_UNIT_STEP * np.abs(values)))
    return np.ldexp(_STEP_RATIO ** _STEP_POWERS[:, None], exponent - 1)


def _richardson(estimates: Floats, rounding: Floats) -> Floats:
    """Extrapolate to a zero step, and take the result that agrees best with its neighbours."""
    flat = (estimates == 0) & (np.abs(estimates[_UNIT_STEP]) > rounding[_UNIT_STEP])
    estimates = np.where(flat, np.nan, estimates)  # Such a step was lost inside the function.
    limits = estimates[:-1] + (estimates[:-1] - estimates[1:]) / (_STEP_RATIO**2 - 1)
    gaps = np.abs(np.diff(limits, axis=0))
    best, error = np.full(limits.shape[1], np.nan), np.full(limits.shape[1], np.inf)
    for length in range(1, len(gaps)):
        own_error = np.maximum(gaps[length - 1], gaps[length]) + rounding[length]
        better = own_error < error
        if length > _UNIT_STEP:  # A long step could stride over what a shorter one saw.
            better &= ~(np.abs(limits[length] - best) > 4 * error)
        best, error = np.where(better, limits[length], best), np.where(better, own_error, error)
    return best
