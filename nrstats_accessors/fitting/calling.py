"""Calling a user's function on many problems, in the fastest way that gives the right answer."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ..kernels.runtime import Floats, read_only
from ..kernels.threads import stop_if_abandoned
from .points import Places
from .stacks import is_shared

Function = Callable[..., Any]

_PROBE_NUDGES = np.array([[0.0], [0.013], [-0.029]])


@dataclass(frozen=True)
class Caller:
    """``function(x, *params)``, called once per block, per problem or per point.

    With `listed`, x has a leading axis of predictors. With `outputs`, the function gives that
    many values at each point, as a Jacobian does. `role` names it in messages.
    """

    function: Function
    role: str
    listed: bool = False
    outputs: int | None = None
    per: Literal["block", "problem", "point"] = "problem"

    def __call__(self, at: Places, params: Floats) -> Floats:
        """The values, indexed (problem, point) or (problem, output, point)."""
        if self.per == "block" and len(params) > 1:
            try:
                return self._on_block(at, params)
            except Exception:
                pass  # If the fault is the function's own, the plain calls below will raise it.
        values = np.empty(self._shape(len(params), at.x.shape[-1]))
        for row, x, size, own in zip(values, at.x, at.sizes, params, strict=True):
            stop_if_abandoned()
            row[..., :size] = self._on_problem(x[:, :size], own)
            row[..., size:] = row[..., size - 1 : size]
        return values

    def suited_to(self, at: Places, params: Floats) -> "Caller":
        """Find out by trial whether the function takes arrays, and whether it broadcasts."""
        x = at.x[0, :, : at.sizes[0]]
        try:
            self._call(self._argument(x), params[0])
        except (TypeError, ValueError) as refusal:
            try:
                self._call(self._argument(x[:, 0]), params[0])
            except Exception:
                raise refusal from None
            return replace(self, per="point")
        plain = replace(self, per="problem")
        return replace(self, per="block") if plain._broadcasts(at, params) else plain

    def _broadcasts(self, at: Places, params: Floats) -> bool:
        """Try problems made to differ, which exposes a sum or a maximum taken across them."""
        some = np.array([0, len(params) // 2, len(params) - 1])
        probe, params = Places(at.x, at.sizes, at.centre).take(some), params[some]
        params = params + np.where(params == 0, 1, params) * _PROBE_NUDGES
        if not is_shared(probe.x):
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

    def _on_block(self, at: Places, params: Floats) -> Floats:
        x = at.x[0] if is_shared(at.x) else at.x.swapaxes(0, 1)
        if is_shared(at.x) and (params[-1] == params[0]).all() and (params == params[0]).all():
            # Problems often start alike, and then one of them can speak for all.
            first = self._on_problem(x, params[0])
            return np.broadcast_to(first, (len(params), *first.shape))
        values = self.function(self._argument(x), *params.T[:, :, None].copy())
        return self._checked(values, (len(params), x.shape[-1]))

    def _on_problem(self, x: Floats, params: Floats) -> Floats:
        if self.per != "point":
            return self._checked(self._call(self._argument(x), params), x.shape[1:])
        values = [self._checked(self._call(self._argument(point), params), ()) for point in x.T]
        return np.transpose(values)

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
