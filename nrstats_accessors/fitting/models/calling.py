"""Calling a user's function on many problems, in the fastest way that gives the right answer."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from nrstats_accessors.fitting.models.tracing import Recording, record
from nrstats_accessors.fitting.points import Abscissae
from nrstats_accessors.fitting.problem_arrays import changed, is_broadcast
from nrstats_accessors.kernels.runtime import Floats, read_only
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled

Function = Callable[..., Any]
Per = Literal["block", "problem", "point"]

_PROBE_NUDGES = np.array([[0.0], [0.013], [-0.029]])
_POINTS_CHECKED = 32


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
        if self.per == "block" and len(params) > 1:
            try:
                return self._on_block(at, params)
            except Exception:
                pass  # If the fault is the function's own, the plain calls below will raise it.
        if len(params) == 1 and at.sizes[0] == at.x.shape[-1]:
            raise_if_cancelled()
            return self._on_problem(at.x[0], params[0])[None]
        values = np.empty(self._shape(len(params), at.x.shape[-1]))
        for row, x, size, own in zip(values, at.x, at.sizes, params, strict=True):
            raise_if_cancelled()
            row[..., :size] = self._on_problem(x[:, :size], own)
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
        """Record the function or else find out by trial how it can be called."""
        recording = self.traced(at.x.shape[1], params.shape[1])
        if recording is not None:
            # Nudged parameters are neither zero nor alike, which could hide a difference.
            nudged = params[0] + (params[0] + (params[0] == 0)) * _PROBE_NUDGES
            if self._agrees_with(recording, at, nudged[1]):
                blocks = len(params) == 1 or self._agrees_with(recording, at, nudged.T[..., None])
                per: Per = "block" if blocks else "problem"
                return changed(self, per=per, pointwise=True, recording=recording)
            now = self.original and self._record(at.x.shape[1], params.shape[1])
            if now and self._agrees_with(now, at, nudged[1]):
                replay = functools.partial(_replay, recording, self.listed)
                return changed(
                    self, function=replay, per="block", pointwise=True, recording=recording
                )
        plain = replace(self, per="problem", pointwise=False, recording=None)
        if at.whole is not None:
            try:
                return plain._by_trial(at.at_whole_x(), params)
            except Exception:  # The gaps may be there to keep x within the function's domain.
                plain = replace(plain, pointwise=True)
        return plain._by_trial(at, params)

    def _agrees_with(self, recording: Recording, at: Abscissae, params: Floats) -> bool:
        """A function may treat tracers differently, or give other values from call to call."""
        x = at.x[0, :, :: -(-at.x.shape[-1] // _POINTS_CHECKED)]
        try:
            recorded = recording(x, params)
            real = np.asarray(self.function(self._argument(x), *params.copy()))
            return real.dtype.kind in "biuf" and bool(
                not np.count_nonzero(real != recorded)
                or np.allclose(real, recorded, 1e-12, 0, equal_nan=True)
            )
        except Exception:
            return False

    def _by_trial(self, at: Abscissae, params: Floats) -> "BatchedFunction":
        x = at.x[0, :, : at.sizes[0]]
        try:
            self._call(self._argument(x), params[0])
        except (TypeError, ValueError) as refusal:
            try:
                self._call(self._argument(x[:, 0]), params[0])
            except Exception:
                raise refusal from None
            return replace(self, per="point", pointwise=True)
        return replace(self, per="block") if self._broadcasts(at, params) else self

    def _broadcasts(self, at: Abscissae, params: Floats) -> bool:
        """Try problems made to differ, which exposes a sum or a maximum taken across them."""
        some = np.array([0, len(params) // 2, len(params) - 1])
        probe, params = Abscissae(at.x, at.sizes, at.centre).take(some), params[some]
        params = params + np.where(params == 0, 1, params) * _PROBE_NUDGES
        if not is_broadcast(probe.x):
            middle = probe.x.mean(axis=-1, keepdims=True)
            probe.x += (middle - probe.x) * np.abs(_PROBE_NUDGES[..., None])
            probe.sizes[1] = kept = max(probe.sizes[1] - 1, 1)
            probe.x[1, :, kept:] = probe.x[1, :, kept - 1 : kept]
        try:
            together, apart = self._on_block(probe, params), self(probe, params)
        except Exception:
            return False
        finite = np.abs(apart[np.isfinite(apart)])
        return bool(finite.any()) and np.allclose(
            together, apart, rtol=1e-12, atol=1e-14 * np.median(finite), equal_nan=True
        )

    def _on_block(self, at: Abscissae, params: Floats) -> Floats:
        x = at.x[0] if is_broadcast(at.x) else at.x.swapaxes(0, 1)
        if is_broadcast(at.x) and (params[-1] == params[0]).all() and (params == params[0]).all():
            # Problems often start alike, and then one of them can speak for all.
            first = self._on_problem(x, params[0])
            return np.broadcast_to(first, (len(params), *first.shape))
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
        return read_only(x) if self.listed else read_only(x)[0]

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


def _replay(recording: Recording, listed: bool, x: Any, *params: Any) -> Any:
    return recording(x if listed else [x], params)
