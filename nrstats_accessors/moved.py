"""The private names that release 0.1.0 wrote into pickles, and what opens each of them today.

Only objects that did not pickle through `results.fit.storage` need these. The table never grows.
"""

import sys
from types import ModuleType
from typing import Any

from nrstats_accessors.fitting.models.ready import Harmonic, ReadyModel
from nrstats_accessors.results.fit.storage import OldRecord, ready_model
from nrstats_accessors.results.fit.stored_functions import StoredFunction


class _OldReadyModel(ReadyModel):
    def __setstate__(self, old: dict[str, Any]) -> None:
        vars(self).update(vars(ready_model(old["name"], old["arguments"])))
        object.__setattr__(self, "__class__", ReadyModel)


def _unused(names: str) -> dict[str, Any]:
    """The functions inside an old ready model, which is rebuilt from its name alone."""
    return dict.fromkeys(names.split(), NotImplementedError)


# Text is the kind of a stored fit's record.
_MOVED: dict[str, dict[str, Any]] = {
    "fitting.calling": {"Caller": "caller"},
    "fitting.forms": {
        name: name.lower() for name in ("Curve", "Legendre", "Line", "Linear", "Powers")
    },
    "fitting.guessing": _unused("exponential gaussians logistic lorentzian power_law"),
    "fitting.ready": {"Harmonic": Harmonic, "ReadyModel": _OldReadyModel},
    "fitting.recipe": {"Converter": "calibration"},
    "layouts.pandas_labels": {"PandasLabels": "pandas labels"},
    "layouts.time": {"Clock": "clock"},
    "layouts.xarray_labels": {"XarrayLabels": "xarray labels"},
    "models": _unused("_exponential _gaussians _logistic _lorentzian _power_law"),
    "results.fit_pickle": {"_StoredFunction": StoredFunction},
    "results.fit_state": {"FitState": "fit", "Quantity": "quantity"},
    "stats.batch": {"Batch": "batch", "Sample": "sample"},
    "stats.cuts": {
        name: name.lower() for name in ("Elsewhere", "Groups", "Resamples", "Whole", "Windows")
    },
}


def restore_old_names() -> None:
    """Put each name where pickle looks for it, in an otherwise empty module if need be."""
    for place, names in _MOVED.items():
        name = f"nrstats_accessors.{place}"
        module = sys.modules.setdefault(name, ModuleType(name))
        for old, new in names.items():
            found = type(old, (OldRecord,), {"kind": new}) if isinstance(new, str) else new
            vars(module).setdefault(old, found)
