"""A fit as plain data, in a numbered format that every later release must be able to read.

A state holds only built-in values and NumPy, pandas and xarray objects. Its keys are written
out here so that renaming something elsewhere cannot change them unnoticed.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from nrstats_accessors import models
from nrstats_accessors.engine.batch import Batch, Sample
from nrstats_accessors.engine.bootstrap.resamples import ClusterResamples, Resamples
from nrstats_accessors.engine.cuts import DiscardedRows, Groups, Whole, Windows
from nrstats_accessors.engine.decay import DecayingWindows
from nrstats_accessors.errors import warn
from nrstats_accessors.fitting.conversion import CalibrationModel
from nrstats_accessors.fitting.covariance.autocorrelated import Autocorrelated
from nrstats_accessors.fitting.covariance.classical import Classical, Robust
from nrstats_accessors.fitting.covariance.clusters import Clustered, TwoWayClustered
from nrstats_accessors.fitting.covariance.effective import EffectivePoints
from nrstats_accessors.fitting.covariance.heteroscedastic import HC1, HC3
from nrstats_accessors.fitting.covariance.newey_west import NeweyWest
from nrstats_accessors.fitting.losses import GivenLoss, Loss
from nrstats_accessors.fitting.models.bins import BinIntegral
from nrstats_accessors.fitting.models.calling import BatchedFunction, Function
from nrstats_accessors.fitting.models.curve import Curve
from nrstats_accessors.fitting.models.linear import Legendre, Line, Linear, Powers
from nrstats_accessors.fitting.models.linear_sum import LinearSum
from nrstats_accessors.fitting.models.ready import Harmonic, ReadyModel
from nrstats_accessors.fitting.models.sums import FunctionTerm, ModelSum
from nrstats_accessors.fitting.models.ties import OfParameters, Tie, TiedFunction
from nrstats_accessors.fitting.noise.counts import Binomial, Poisson
from nrstats_accessors.fitting.noise.errors_in_x import ErrorsInX
from nrstats_accessors.fitting.noise.following import FollowsModel
from nrstats_accessors.fitting.noise.gaussian import Correlated, Gaussian
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.layouts.formulas.design import Design
from nrstats_accessors.layouts.inputs.time import TimeScale
from nrstats_accessors.layouts.pandas.labels import PandasLabels
from nrstats_accessors.layouts.xarray.labels import XarrayLabels
from nrstats_accessors.results.fit.migration import (
    loss_from_flags,
    recipe_from_flags,
    with_settings_as_arrays,
)
from nrstats_accessors.results.fit.state import FitState, FitVariable
from nrstats_accessors.results.fit.stored_functions import StoredFunction, with_namesake_check

# A key that a record lacks takes its attribute's default. `migration` reads formats 1 and 2.
FORMAT = 4

# Each record's class and stored keys, as key:attribute where the two differ.
_RECORDS: dict[str, tuple[Callable[..., Any], str]] = {
    "recipe": (
        recipe_from_flags,
        "form fixed priors has_errors has_x_errors scale_errors noise correlation loss "
        "calibration transform method rcond weighted autocorrelation sandwich shared",
    ),
    "recipe of parts": (
        Recipe,
        "model noise loss covariance calibration transform fixed ties shared priors method rcond",
    ),
    "gaussian": (Gaussian, "scale"),
    "correlated": (Correlated, "scale correlation"),
    "poisson": (Poisson, "scale"),
    "binomial": (Binomial, "scale"),
    "errors in x": (ErrorsInX, "scale of_y"),
    "follows model": (FollowsModel, "scale function"),
    "classical": (Classical, ""),
    "robust": (Robust, ""),
    "hc3": (HC3, ""),
    "hc1": (HC1, ""),
    "newey west": (NeweyWest, "maxlags"),
    "clustered": (Clustered, ""),
    "two-way clustered": (TwoWayClustered, ""),
    "effective points": (EffectivePoints, ""),
    "autocorrelated": (Autocorrelated, "method"),
    "line": (Line, "names link"),
    "powers": (Powers, "names link"),
    "legendre": (Legendre, "names link"),
    "linear": (Linear, "names intercept inputs basis link"),
    "curve": (Curve, "names function label jacobian inputs nonnegative binned"),
    "caller": (BatchedFunction, "function role listed outputs"),
    "harmonic": (Harmonic, "wave order period"),
    "bin integral": (BinIntegral, "density"),
    "sum": (ModelSum, "left right"),
    "term": (FunctionTerm, "function name names defaults keywords"),
    "linear sum": (LinearSum, "linear"),
    "tie": (Tie, "place sources formula"),
    "of parameters": (OfParameters, "function names"),
    "tied function": (TiedFunction, "function ties"),
    "design": (Design, "text side table names"),
    "loss": (loss_from_flags, "name tuning psi"),
    "named loss": (Loss, "name tuning"),
    "given loss": (GivenLoss, "name tuning psi"),
    "calibration": (CalibrationModel, "form:model coefficients centre root:cov_factor"),
    "batch": (Batch, "samples lanes per_problem"),
    "sample": (Sample, "columns cut"),
    "whole": (Whole, "rows"),
    "groups": (Groups, "order bounds overlapping"),
    "windows": (Windows, "groups starts stops min_count clipped step"),
    "decaying windows": (DecayingWindows, "groups rate times min_count"),
    "resamples": (Resamples, "groups keys per_group block"),
    "cluster resamples": (ClusterResamples, "groups keys per_group block clusters"),
    "elsewhere": (DiscardedRows, "segments reason"),
    "pandas labels": (PandasLabels, "index columns segments wide name attrs"),
    "xarray labels": (
        XarrayLabels,
        "lanes row_sizes dim_order coords segments rolling window_of_row units name attrs step",
    ),
    "clock": (TimeScale, "origin unit"),
    "quantity": (FitVariable, "name units timed levels first_level origin coded"),
    "fit": (FitState, "recipe fields batch labels x y clock:time_scale design"),
}
_KINDS = {record: kind for kind, (record, _) in _RECORDS.items()}
_KIND = "__kind__"
# The stored name of each field that has another in use.
_STORED_NAMES = {"cov_factor": "root", "systematic_shifts": "drifts"}
_NAMES_IN_USE = {stored: name for name, stored in _STORED_NAMES.items()}


class OldRecord:
    """What a private object of release 0.1.0 unpickles as: its attributes, which are the keys."""

    kind: ClassVar[str]

    def __setstate__(self, state: Any) -> None:
        vars(self).update(state[1] if isinstance(state, tuple) else state)  # A pair has slots.


class OldReadyModel(ReadyModel):
    """What a ready model of release 0.1.0 unpickles as. It becomes today's model of that name."""

    def __setstate__(self, old: dict[str, Any]) -> None:
        vars(self).update(vars(ready_model(old["name"], old["arguments"])))
        object.__setattr__(self, "__class__", ReadyModel)


class HoldsFit:
    """Pickles its `_state` as a fit's, and its other attributes, which must keep their names."""

    _state: FitState

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_state": saved(self._state)}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        state = stored["_state"]
        vars(self).update(stored)
        self._state = (
            with_settings_as_arrays(_upgraded(state))
            if isinstance(state, OldRecord)
            else restored(state)
        )


def saved(state: FitState) -> dict[str, Any]:
    if isinstance(state.labels, XarrayLabels) and not state.is_lazy:
        # Coordinates that nobody has looked at may still lie in the user's file.
        state = replace(state, labels=replace(state.labels, coords=state.labels.coords.compute()))
    return {"format": FORMAT, "fit": _encode(state)}


def restored(stored: Mapping[str, Any]) -> FitState:
    if stored["format"] > FORMAT:
        raise ValueError(
            f"This Fit was saved in format {stored['format']}, but this release reads formats up "
            f"to {FORMAT}. Upgrade nrstats-accessors to open it."
        )
    state = _decode(stored["fit"])
    return with_namesake_check(state if stored["format"] > 2 else with_settings_as_arrays(state))


def _encode(value: Any) -> Any:
    if (kind := _KINDS.get(type(value))) is not None:
        parts = {key: getattr(value, name) for key, name in _attributes(kind).items()}
        parts = _with_arrays_renamed(parts, _STORED_NAMES)
        if (function := parts.get("function")) is not None and type(function) not in _KINDS:
            parts["function"] = _function_record(function)
        if isinstance(value, BatchedFunction) and value.has_changed:
            warn(
                f"A variable that {value.role} reads has changed since the fit, so the saved "
                "Fit will predict wrongly. Restore that variable, or fit again."
            )
        return {_KIND: kind} | {name: _encode(part) for name, part in parts.items()}
    if isinstance(value, ReadyModel):
        return _function_record(value)
    if type(value) is tuple:
        return tuple(map(_encode, value))
    if type(value) is dict:
        return {key: _encode(part) for key, part in value.items()}
    if isinstance(value, np.ndarray) and value.size > 1 and 0 in value.strides:
        once = value[tuple(slice(None if stride else 1) for stride in value.strides)]
        return {_KIND: "broadcast", "values": once, "shape": value.shape}
    return value


def _decode(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_decode, value))
    if type(value) is not dict:
        return value
    parts = {key: _decode(part) for key, part in value.items() if key != _KIND}
    match value.get(_KIND):
        case None:
            return parts
        case "broadcast":
            return np.broadcast_to(parts["values"], parts["shape"])
        case "ready model":
            return ready_model(parts["name"], parts["arguments"])
        case "function":
            return StoredFunction(**parts)
        case kind:
            return _built(kind, parts)


def _upgraded(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_upgraded, value))
    if not isinstance(value, OldRecord | Recipe):
        return value
    kind = value.kind if isinstance(value, OldRecord) else "recipe"
    known = _attributes(kind)
    return _built(kind, {key: _upgraded(v) for key, v in vars(value).items() if key in known})


def _attributes(kind: str) -> dict[str, str]:
    return {key.split(":")[0]: key.split(":")[-1] for key in _RECORDS[kind][1].split()}


def _built(kind: str, parts: dict[str, Any]) -> Any:
    attributes, parts = _attributes(kind), _with_arrays_renamed(parts, _NAMES_IN_USE)
    return _RECORDS[kind][0](**{attributes[key]: part for key, part in parts.items()})


def _with_arrays_renamed(parts: dict[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    if "fields" not in parts:
        return parts
    return parts | {"fields": {names.get(name, name): v for name, v in parts["fields"].items()}}


def ready_model(name: str, arguments: tuple[int, ...]) -> ReadyModel:
    model = getattr(models, name)
    return model(*arguments) if arguments else model


def _function_record(function: Function) -> dict[str, Any]:
    if isinstance(function, ReadyModel):
        return {_KIND: "ready model", "name": function.name, "arguments": function.arguments}
    stored = function if isinstance(function, StoredFunction) else StoredFunction.of(function)
    return {_KIND: "function"} | {
        name: getattr(stored, name) for name in ("name", "by_name", "by_code", "python")
    }
