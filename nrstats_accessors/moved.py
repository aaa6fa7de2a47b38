"""The private names that release 0.1.0 wrote into pickles, and what opens each of them today.

Only objects that did not pickle through `results.fit.storage` need these. The table never grows.
"""

import functools
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

from nrstats_accessors.loading import load


def _record(kind: str) -> Callable[[], type]:
    """What opens as this kind of a stored fit's record."""
    return lambda: type(kind, (load("results.fit.storage").OldRecord,), {"kind": kind})


def _records(names: str) -> dict[str, Callable[[], type]]:
    return {name: _record(name.lower()) for name in names.split()}


def _now(module: str, name: str) -> Callable[[], type]:
    return lambda: getattr(load(module), name)


def _unused(names: str) -> dict[str, Callable[[], type]]:
    """The functions inside an old ready model, which is rebuilt from its name alone."""
    return dict.fromkeys(names.split(), lambda: NotImplementedError)


_IN_OLD_MODULES = {
    "fitting.calling": _records("Caller"),
    "fitting.forms": _records("Curve Legendre Line Linear Powers"),
    "fitting.guessing": _unused("exponential gaussians logistic lorentzian power_law"),
    "fitting.ready": {
        "Harmonic": _now("fitting.models.ready", "Harmonic"),
        "ReadyModel": _now("results.fit.storage", "OldReadyModel"),
    },
    "layouts.pandas_labels": {"PandasLabels": _record("pandas labels")},
    "layouts.time": _records("Clock"),
    "layouts.xarray_labels": {"XarrayLabels": _record("xarray labels")},
    "results.fit_pickle": {
        "_StoredFunction": _now("results.fit.stored_functions", "StoredFunction")
    },
    "results.fit_state": {"FitState": _record("fit"), "Quantity": _record("quantity")},
    "stats.batch": _records("Batch Sample"),
    "stats.cuts": _records("Elsewhere Groups Resamples Whole Windows"),
}
# Each of these modules calls `restore_old_names` when it is imported.
_IN_PRESENT_MODULES = {
    "fitting.recipe": {"Converter": _record("calibration")},
    "models": _unused("_exponential _gaussians _logistic _lorentzian _power_law"),
}


def restore_old_modules() -> None:
    """Put an otherwise empty module at each place where pickle looks for a name."""
    for place in _IN_OLD_MODULES:
        name = f"nrstats_accessors.{place}"
        sys.modules.setdefault(name, ModuleType(name))
        restore_old_names(name)


def restore_old_names(module: str) -> None:
    """Have a module find its old names, each when it is first asked for."""
    moved = (_IN_OLD_MODULES | _IN_PRESENT_MODULES)[module.removeprefix("nrstats_accessors.")]

    @functools.cache
    def find(name: str) -> Any:
        if name not in moved:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return moved[name]()

    vars(sys.modules[module])["__getattr__"] = find
