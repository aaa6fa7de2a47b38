"""The one door to a user's function.

Only the plain call on one problem is the user's meaning. A recording, or one call on a block of
problems, is a shortcut: it is taken on trial, and is given up if the plain call disagrees.
"""

import contextlib
import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from nrstats_accessors.fitting.models.tracing import Recording, record
from nrstats_accessors.fitting.points import Abscissae
from nrstats_accessors.fitting.problem_arrays import changed, is_broadcast
from nrstats_accessors.kernels.runtime import Floats
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled

Function = Callable[..., Any]
Per = Literal["block", "problem", "point"]

_PROBE_NUDGES = np.array([[0.0], [0.013], [-0.029]])
_POINTS_CHECKED = 1024
_ROUNDING = 1e-12


@dataclass(frozen=True)
class BatchedFunction:
    """``function(x, *params)``, called once per block, per problem or per point.

    With `listed`, x has a leading axis of predictors. With `outputs`, the function gives that
    many values at each point, as a Jacobian does. `role` names it in messages. Unless it is
    `pointwise`, it is given every x of its problem, in order. A `forgiving` one never raises.
    `original` is its recording at the call, which stands in if its outside variables change.
    """

    function: Function
    role: str
    listed: bool = False
    outputs: int | None = None
    per: Per = "problem"
    pointwise: bool = False
    recording: Recording | None = None
    forgiving: bool = False
    original: Recording | None = None

    def __call__(self, at: Abscissae, params: Floats) -> Floats:
        """The values, indexed (problem, point) or (problem, output, point)."""
        if at.whole is not None and not self.pointwise:
            values, places = self(at.at_whole_x(), params), at.whole.places
            return np.take_along_axis(values, places[:, None] if self.outputs else places, axis=-1)
        if len(params) == 1 or _are_alike(at, params):
            if at.sizes[0] == at.x.shape[-1]:
                raise_if_cancelled()
                first = self._on_problem(at.x[0], params[0])[None]
                return (
                    first
                    if len(params) == 1
                    else np.broadcast_to(first, (len(params), *first.shape[1:]))
                )
        elif self.per == "block":
            # If a fault is the function's own, the plain calls below will raise it.
            with contextlib.suppress(Exception):
                return self._on_block(at, params)
        values = np.empty(self._shape(len(params), at.x.shape[-1]))
        for row, x, size, own in zip(values, at.x, at.sizes.tolist(), params, strict=True):
            raise_if_cancelled()
            row[..., :size] = self._on_problem(x[:, :size], own)
            if size < x.shape[1]:
                row[..., size:] = row[..., size - 1 : size]
        return values

    def as_it_is_now(self, predictors: int, parameters: int) -> "BatchedFunction":
        return changed(self, original=self._record(predictors, parameters))

    @property
    def has_changed(self) -> bool:
        """Whether it no longer does what it did at the call."""
        if self.original is None:
            return False
        inputs = [node[0] for node in self.original.nodes]
        return self._record(inputs.count("x"), inputs.count("parameter")) != self.original

    def traced(self, predictors: int, parameters: int) -> Recording | None:
        return self.original or self._record(predictors, parameters)

    def _record(self, predictors: int, parameters: int) -> Recording | None:
        if self.outputs is not None:
            return None
        return record(self.function, predictors if self.listed else None, parameters)

    def suited_to(self, at: Abscissae, params: Floats) -> "BatchedFunction":
        """With the best shortcut that seems open. Its answers must be confirmed."""
        if (recording := self.traced(at.x.shape[1], params.shape[1])) is not None:
            return changed(self, per="block", pointwise=True, recording=recording)
        return self._unrecorded(at, params, in_blocks=True)

    def confirmed_at(self, at: Abscissae, params: Floats) -> "BatchedFunction":
        fast = self.suited_to(at, params)
        return fast if fast.holds_at(at, params) else fast.without_shortcuts(at, params)

    def holds_at(self, at: Abscissae, params: Floats) -> bool:
        """Whether its shortcut gives the values of the plain call."""
        if self.recording is None:
            return not self.may_mix_problems or _agree(self(at, params), self.plain(at, params))
        nudged = _nudged(params[0])
        return self._agrees_with(self.recording, at, nudged[1]) and (
            len(params) == 1 or self._agrees_with(self.recording, at, nudged.T[..., None])
        )

    @property
    def may_mix_problems(self) -> bool:
        """A function that could be recorded has shown that it does not look across a block."""
        return self.per == "block" and self.recording is None

    def plain(self, at: Abscissae, params: Floats) -> Floats:
        """The function's own values."""
        return (changed(self, per="problem") if self.may_mix_problems else self)(at, params)

    def without_shortcuts(self, at: Abscissae, params: Floats) -> "BatchedFunction":
        """The plain call or, if the function has changed since the fit was asked for, its past."""
        now = self.original and self._record(at.x.shape[1], params.shape[1])
        if now and now != self.original and self._agrees_with(now, at, _nudged(params[0])[1]):
            assert self.original is not None
            replay = functools.partial(_replay, self.original, self.listed)
            return changed(self, function=replay, original=None).suited_to(at, params)
        return self._unrecorded(at, params, in_blocks=False)

    def _unrecorded(self, at: Abscissae, params: Floats, in_blocks: bool) -> "BatchedFunction":
        plain = replace(self, per="problem", pointwise=False, recording=None)
        if at.whole is not None:
            try:
                return plain._by_trial(at.at_whole_x(), params, in_blocks)
            except Exception:  # The gaps may be there to keep x within the function's domain.
                plain = replace(plain, pointwise=True)
        return plain._by_trial(at, params, in_blocks)

    def _agrees_with(self, recording: Recording, at: Abscissae, params: Floats) -> bool:
        """A function may treat tracers differently, or give other values from call to call."""
        x = at.x[0, :, :: -(-at.x.shape[-1] // _POINTS_CHECKED)]
        try:
            recorded = recording(x, params)
            real = np.asarray(self.function(self._argument(x), *params.copy()))
            return real.dtype.kind in "biuf" and _agree(recorded, real)
        except Exception:
            return False

    def _by_trial(self, at: Abscissae, params: Floats, in_blocks: bool) -> "BatchedFunction":
        x = at.x[0, :, : at.sizes[0]]
        try:
            self._call(self._argument(x), params[0])
        except (TypeError, ValueError) as refusal:
            try:
                self._call(self._argument(x[:, 0]), params[0])
            except Exception:
                raise refusal from None
            return replace(self, per="point", pointwise=True)
        return replace(self, per="block") if in_blocks and self._broadcasts(at, params) else self

    def _broadcasts(self, at: Abscissae, params: Floats) -> bool:
        """Try problems made to differ, which exposes a sum or a maximum taken across them."""
        some = np.array([0, len(params) // 2, len(params) - 1])
        probe, params = Abscissae(at.x, at.sizes, at.centre).take(some), params[some]
        params = _nudged(params)
        if not is_broadcast(probe.x):
            middle = probe.x.mean(axis=-1, keepdims=True)
            probe.x += (middle - probe.x) * np.abs(_PROBE_NUDGES[..., None])
            probe.sizes[1] = kept = max(probe.sizes[1] - 1, 1)
            probe.x[1, :, kept:] = probe.x[1, :, kept - 1 : kept]
        try:
            together, apart = self._on_block(probe, params), self(probe, params)
        except Exception:
            return False
        return bool(np.isfinite(apart).any()) and _agree(together, apart)

    def _on_block(self, at: Abscissae, params: Floats) -> Floats:
        x = at.x[0] if is_broadcast(at.x) else at.x.swapaxes(0, 1)
        values = self.function(self._argument(x), *params.T[:, :, None].copy())
        return self._checked(values, (len(params), x.shape[-1]))

    def _on_problem(self, x: Floats, params: Floats) -> Floats:
        try:
            if self.per != "point":
                return self._checked(self._call(self._argument(x), params), x.shape[1:])
            return np.transpose(
                [self._checked(self._call(self._argument(point), params), ()) for point in x.T]
            )
        except Exception:
            if not self.forgiving:
                raise
            return np.full(self._shape(1, x.shape[1])[1:], np.nan)

    def _call(self, x: Any, params: Floats) -> Any:
        try:
            return self.function(x, *params)
        except OverflowError:  # This is how `math` says infinity.
            return np.inf if self.outputs is None else [np.inf] * self.outputs

    def _argument(self, x: Floats) -> Any:
        """A copy, since the function may write to it."""
        return x.copy() if self.listed else x[0].copy()

    def _shape(self, problems: int, points: int) -> tuple[int, ...]:
        return (problems, points) if self.outputs is None else (problems, self.outputs, points)

    def _checked(self, values: Any, shape: tuple[int, ...]) -> Floats:
        if self.outputs is None:
            return self._numbers(values, shape)
        if not isinstance(values, list | tuple):
            values = np.moveaxis(np.atleast_1d(values), -1, 0)
        if len(values) != self.outputs:
            raise ValueError(
                f"{self.role} must return a list of {self.outputs} derivatives, or an array with "
                f"one column for each parameter, but it returned {len(values)}."
            )
        return np.stack([self._numbers(part, shape) for part in values], max(len(shape) - 1, 0))

    def _numbers(self, returned: Any, shape: tuple[int, ...]) -> Floats:
        if type(returned) is np.ndarray and returned.shape == shape and returned.dtype == float:
            return returned
        values = np.ma.filled(returned, np.nan) if np.ma.isMA(returned) else np.asarray(returned)
        if values.dtype.kind not in "biuf":
            kind = "None" if returned is None else f"{values.dtype.name} values"
            raise TypeError(f"{self.role} must return real numbers, but it returned {kind}.")
        values = values.astype(np.float64, copy=False)
        if values.shape == shape:
            return values
        if values.ndim == 0 or len(shape) == 2:
            return np.broadcast_to(values, shape)
        raise ValueError(
            f"{self.role} must return one value for each point, shape {shape}, "
            f"but it returned shape {values.shape}."
        )


def _nudged(params: Floats) -> Floats:
    """Three sets of parameters, some neither zero nor alike, which could hide a difference."""
    return params + (params + (params == 0)) * _PROBE_NUDGES


def _are_alike(at: Abscissae, params: Floats) -> bool:
    """Problems often start alike, and then one of them can speak for all."""
    if not (is_broadcast(at.x) and (params[-1] == params[0]).all()):
        return False
    return bool((params == params[0]).all() and (at.sizes == at.x.shape[-1]).all())


def _agree(fast: Floats, plain: Floats) -> bool:
    if not np.count_nonzero(fast != plain):
        return True
    finite = np.abs(plain[np.isfinite(plain)])
    least = _ROUNDING / 100 * np.median(finite) if finite.size else 0
    return np.allclose(fast, plain, _ROUNDING, least, equal_nan=True)


def _replay(recording: Recording, listed: bool, x: Any, *params: Any) -> Any:
    return recording(x if listed else [x], params)
