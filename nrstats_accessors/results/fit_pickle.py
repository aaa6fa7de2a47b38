"""A fit as plain data, in a numbered format that every later release must be able to read.

A state holds only built-in values and NumPy, pandas and xarray objects. Its keys are written
out here so that renaming something elsewhere cannot change them unnoticed.
"""

import contextlib
import importlib.util
import pickle
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from .. import models
from ..fitting.calling import Caller, Function
from ..fitting.forms import Curve, Legendre, Line, Linear, Powers
from ..fitting.losses import Loss
from ..fitting.ready import Harmonic, ReadyModel
from ..fitting.recipe import Converter, Recipe
from ..layouts.pandas_labels import PandasLabels
from ..layouts.time import Clock
from ..layouts.xarray_labels import XarrayLabels
from ..stats.batch import Batch, Sample
from ..stats.cuts import Elsewhere, Groups, Resamples, Whole, Windows
from .fit_state import FitState, Quantity

FORMAT = 1

_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
_RECORDS: dict[str, tuple[type, str]] = {
    "recipe": (
        Recipe,
        "form fixed priors has_errors has_x_errors scale_errors noise correlation loss "
        "calibration transform method rcond",
    ),
    "line": (Line, "names"),
    "powers": (Powers, "names"),
    "legendre": (Legendre, "names"),
    "linear": (Linear, "names intercept inputs basis"),
    "curve": (Curve, "names function label jacobian inputs"),
    "caller": (Caller, "function role listed outputs"),
    "harmonic": (Harmonic, "wave order period"),
    "loss": (Loss, "name tuning"),
    "calibration": (Converter, "form coefficients centre root"),
    "batch": (Batch, "samples lanes per_problem"),
    "sample": (Sample, "columns cut"),
    "whole": (Whole, "rows"),
    "groups": (Groups, "order bounds"),
    "windows": (Windows, "groups starts stops min_count clipped"),
    "resamples": (Resamples, "groups keys per_group block"),
    "elsewhere": (Elsewhere, "segments"),
    "pandas labels": (PandasLabels, "index columns segments wide name attrs"),
    "xarray labels": (
        XarrayLabels,
        "lanes row_sizes dim_order coords segments rolling window_of_row units name attrs",
    ),
    "clock": (Clock, "origin unit"),
    "quantity": (Quantity, "name units timed"),
    "fit": (FitState, "recipe fields batch labels x y clock"),
}
_KINDS = {record: kind for kind, (record, _) in _RECORDS.items()}
_KIND = "__kind__"


def saved(state: FitState) -> dict[str, Any]:
    return {"format": FORMAT, "fit": _encode(state)}


def restored(stored: Mapping[str, Any]) -> FitState:
    if stored["format"] > FORMAT:
        raise ValueError(
            f"This Fit was saved in format {stored['format']}, but this release reads formats up "
            f"to {FORMAT}. Upgrade nrstats-accessors to open it."
        )
    return _decode(stored["fit"])


def _encode(value: Any) -> Any:
    if (kind := _KINDS.get(type(value))) is not None:
        parts = {name: getattr(value, name) for name in _RECORDS[kind][1].split()}
        if isinstance(value, Caller) and not isinstance(value.function, Harmonic):
            parts["function"] = _stored_function(value.function)
        return {_KIND: kind} | {name: _encode(part) for name, part in parts.items()}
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
            model = getattr(models, parts["name"])
            return model(*parts["arguments"]) if parts["arguments"] else model
        case "function":
            return _StoredFunction(**parts)
        case kind:
            return _RECORDS[kind][0](**parts)


def _stored_function(function: Function) -> dict[str, Any]:
    """A function by its name if it can be imported, or else by its code, if that is possible."""
    if isinstance(function, ReadyModel):
        return {_KIND: "ready model", "name": function.name, "arguments": function.arguments}
    if not isinstance(function, _StoredFunction):
        by_name = by_code = None
        with contextlib.suppress(Exception):
            by_name = pickle.dumps(function)
        if (by_name is None or b"__main__" in by_name) and importlib.util.find_spec("cloudpickle"):
            with contextlib.suppress(Exception):
                by_code = importlib.import_module("cloudpickle").dumps(function)
        function = _StoredFunction(
            getattr(function, "__name__", "model"), by_name, by_code, _PYTHON
        )
    return {_KIND: "function"} | {
        name: getattr(function, name) for name in ("name", "by_name", "by_code", "python")
    }


@dataclass
class _StoredFunction:
    """Loads a user's function at its first call, so that a fit's numbers open without it."""

    name: str
    by_name: bytes | None
    by_code: bytes | None
    python: str
    _loaded: Function | None = None

    def __call__(self, *arguments: Any) -> Any:
        if self._loaded is None:
            self._loaded = self._load()
        return self._loaded(*arguments)

    def _load(self) -> Function:
        code = self.by_code if self.python == _PYTHON else None
        if (stored := code or self.by_name) is not None:
            try:
                return pickle.loads(stored)
            except Exception as error:
                self._refuse(f"it could not be loaded ({error})")
        if self.by_code is not None:
            self._refuse(f"its code was saved by Python {self.python}, and runs only there")
        self._refuse("it has no importable name, and cloudpickle was absent or could not save it")

    def _refuse(self, reason: str) -> NoReturn:
        raise RuntimeError(
            f"This Fit kept its numbers, but not the function {self.name!r}: {reason}. "
            "Define the function in a module, and fit again."
        ) from None
