"""The terms of a fitted sum, row by row."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nrstats_accessors.engine.statistic import Field
from nrstats_accessors.fitting.inference.prediction import Prediction
from nrstats_accessors.fitting.models.base import Model
from nrstats_accessors.fitting.models.bins import over_bins, unbinned
from nrstats_accessors.fitting.models.calling import BatchedFunction
from nrstats_accessors.fitting.models.curve import Curve
from nrstats_accessors.fitting.models.linear import Linear
from nrstats_accessors.fitting.models.sums import Component, SelfStartingModel
from nrstats_accessors.fitting.models.ties import TiedFunction
from nrstats_accessors.fitting.points import Abscissae, Points
from nrstats_accessors.kernels.runtime import Array, Floats


@dataclass(frozen=True)
class Components(Prediction):
    """Its `outputs` are the `component_names`."""

    @property
    def fields(self) -> Mapping[str, Field]:
        return {name: Field(f"term {name}", {"y": 1}) for name in self.outputs}

    def _at(self, points: Points, fields: Mapping[str, Array]) -> dict[str, Floats]:
        model, params = self.recipe.model, fields["params"]
        if isinstance(model, Linear):
            at = Abscissae(points.x, points.sizes, 0 * points.centre, whole=points.whole)
            terms = list(
                (model.confirmed_at(at, params).design(at) * params[..., None]).swapaxes(0, 1)
            )
        else:
            terms = [term.confirmed_at(points, params)(points, params) for term in _terms(model)]
        missing = np.isnan(points.x).any(axis=1)
        return {n: np.where(missing, np.nan, v) for n, v in zip(self.outputs, terms, strict=True)}


def component_names(model: Model) -> tuple[str, ...]:
    if not isinstance(model, Curve):
        return model.names
    return tuple(part.name for part in _parts(model)) or (model.label,)


def _density(model: Curve) -> BatchedFunction:
    density = unbinned(model)
    assert isinstance(density, Curve)
    return density.function


def _parts(model: Curve) -> list[Component]:
    function = _density(model).function
    function = function.function if isinstance(function, TiedFunction) else function
    return function.components() if isinstance(function, SelfStartingModel) else []


def _terms(model: Model) -> list[BatchedFunction]:
    assert isinstance(model, Curve)
    if len(parts := _parts(model)) < 2:
        return [model.function]
    if model.function.has_changed:
        raise RuntimeError("A variable that the model reads has changed since the fit. Fit again.")
    listed = _density(model).listed
    terms = [BatchedFunction(functools.partial(_one_term, part), "model", listed) for part in parts]
    return [over_bins(term) for term in terms] if model.binned else terms


def _one_term(part: Component, x: Any, *params: Any) -> Any:
    return part.function(x, *params[part.places.start : part.places.stop])
