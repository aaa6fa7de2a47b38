"""Parameters that follow from others.

A tied parameter keeps its place, but the model works its value out afresh and no solver moves it.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nrstats_accessors.fitting.models.bins import over_bins, unbinned
from nrstats_accessors.fitting.models.calling import BatchedFunction, Function
from nrstats_accessors.fitting.models.curve import Curve
from nrstats_accessors.fitting.points import Abscissae
from nrstats_accessors.kernels.runtime import Floats


@dataclass(frozen=True)
class OfParameters:
    """A user's function of these parameters, as a model that ignores x. None repeats the one."""

    function: Function | None
    names: tuple[str, ...]

    def __call__(self, x: Any, *values: Any) -> Any:
        if self.function is None:
            return values[0]
        return self.function(**dict(zip(self.names, values, strict=True)))


@dataclass(frozen=True)
class Tie:
    """The parameter at `place` is the `formula` of those at the `sources`."""

    place: int
    sources: tuple[int, ...]
    formula: Curve

    def values(self, params: Floats) -> Floats:
        formula, at, sources = self._suited_to(params)
        return formula.values(at, sources)[:, 0]

    def slopes(self, params: Floats) -> Floats:
        """Its derivatives, indexed (problem, source)."""
        formula, at, sources = self._suited_to(params)
        return formula.gradient(at, sources)[..., 0]

    def _suited_to(self, params: Floats) -> tuple[Curve, Abscissae, Floats]:
        count, sources = len(params), params[:, self.sources]
        at = Abscissae(np.zeros((count, 1, 1)), np.ones(count, np.int64), 0 * sources)
        return self.formula.confirmed_at(at, sources).forgiving(), at, sources


Ties = tuple[Tie, ...]  # Each comes after any that it follows.


def with_tied_values(ties: Ties, params: Floats) -> Floats:
    """Parameters along the last axis, with the tied ones worked out from the others."""
    rows = np.array(params).reshape(-1, params.shape[-1])
    known = ~np.isnan(rows).all(axis=1)
    for tie in ties if known.any() else ():
        rows[known, tie.place] = tie.values(rows[known])
    return rows.reshape(params.shape)


def untied_sources(ties: Ties, places: Sequence[int]) -> tuple[int, ...]:
    """The parameters from which these follow in the end."""
    found = set(places)
    for tie in reversed(ties):
        if tie.place in found:
            found = (found - {tie.place}) | {*tie.sources}
    return tuple(sorted(found))


@dataclass(frozen=True)
class TiedFunction:
    function: Function
    ties: Ties

    def __call__(self, x: Any, *params: Any) -> Any:
        every = list(params)
        for tie in self.ties:
            every[tie.place] = tie.formula.function.function(x, *(every[j] for j in tie.sources))
        return self.function(x, *every)


def tied_curve(curve: Curve, ties: Ties) -> Curve:
    density, size = unbinned(curve), len(curve.names)
    assert isinstance(density, Curve)
    plain = density.function
    function = BatchedFunction(TiedFunction(plain.function, ties), plain.role, plain.listed)
    function = function.as_it_is_now(density.inputs, size)
    return replace(
        curve,
        function=over_bins(function).as_it_is_now(curve.inputs, size) if curve.binned else function,
        canonical=curve.canonical and functools.partial(_canonical, curve.canonical, ties),
    )


def _canonical(canonical: Callable[[Floats], Floats], ties: Ties, params: Floats) -> Floats:
    """Like terms change places only if the ties still hold afterwards."""
    moved = canonical(with_tied_values(ties, params))
    holds = (with_tied_values(ties, moved) == moved).all(axis=1, keepdims=True)
    is_tied = np.isin(range(params.shape[1]), [tie.place for tie in ties])
    return np.where(holds & ~is_tied, moved, params)
