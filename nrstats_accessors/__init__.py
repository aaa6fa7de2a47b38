"""Statistics, smoothing, fits and error analysis on pandas and xarray objects.

Importing the package registers ``.nr`` on Series, DataFrame, DataArray and Dataset.
"""

import typing as _typing

from nrstats_accessors.accessors.registration import register as _register
from nrstats_accessors.errors import DataWarning
from nrstats_accessors.loading import load as _load
from nrstats_accessors.moved import restore_old_modules as _restore_old_modules
from nrstats_accessors.options import set_options

__version__ = "0.2.0"

__all__ = [
    "Calibration",
    "DataWarning",
    "Diagnostics",
    "Fit",
    "Region",
    "Result",
    "compare_correlations",
    "compare_fits",
    "delta_chi2",
    "harmonics",
    "models",
    "plot_correlations",
    "precompile",
    "savgol_coefficients",
    "set_options",
]

# The module of each name that is imported when it is first used.
_HOMES = {
    "Calibration": "results.calibration",
    "Diagnostics": "results.diagnostics",
    "Fit": "results.fit.fit",
    "Region": "results.region",
    "Result": "layouts.outputs.result",
    "compare_correlations": "accessors.compare_correlations",
    "compare_fits": "results.comparison",
    "delta_chi2": "fitting.inference.intervals",
    "harmonics": "models",
    "models": "models",
    "plot_correlations": "accessors.plot_correlations",
    "precompile": "accessors.precompile",
    "savgol_coefficients": "accessors.smooth",
}

if _typing.TYPE_CHECKING:
    from nrstats_accessors import models
    from nrstats_accessors.accessors.compare_correlations import compare_correlations
    from nrstats_accessors.accessors.plot_correlations import plot_correlations
    from nrstats_accessors.accessors.precompile import precompile
    from nrstats_accessors.accessors.smooth import savgol_coefficients
    from nrstats_accessors.fitting.inference.intervals import delta_chi2
    from nrstats_accessors.layouts.outputs.result import Result
    from nrstats_accessors.models import harmonics
    from nrstats_accessors.results.calibration import Calibration
    from nrstats_accessors.results.comparison import compare_fits
    from nrstats_accessors.results.diagnostics import Diagnostics
    from nrstats_accessors.results.fit.fit import Fit
    from nrstats_accessors.results.region import Region
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home = _load(_HOMES[name])
        globals()[name] = home if name == "models" else getattr(home, name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


_register()
_restore_old_modules()
