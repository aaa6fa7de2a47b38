"""Statistics, smoothing, fits and error analysis on pandas and xarray objects.

Importing the package registers ``.nr`` on Series, DataFrame, DataArray and Dataset.
"""

from nrstats_accessors import models
from nrstats_accessors.accessors.compare_correlations import compare_correlations
from nrstats_accessors.accessors.plot_correlations import plot_correlations
from nrstats_accessors.accessors.precompile import precompile
from nrstats_accessors.accessors.registration import register as _register
from nrstats_accessors.accessors.smooth import savgol_coefficients
from nrstats_accessors.errors import DataWarning
from nrstats_accessors.fitting.inference.intervals import delta_chi2
from nrstats_accessors.layouts.outputs.result import Result
from nrstats_accessors.models import harmonics
from nrstats_accessors.moved import restore_old_names as _restore_old_names
from nrstats_accessors.options import set_options
from nrstats_accessors.results.calibration import Calibration
from nrstats_accessors.results.comparison import compare_fits
from nrstats_accessors.results.diagnostics import Diagnostics
from nrstats_accessors.results.fit.fit import Fit
from nrstats_accessors.results.region import Region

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

_register()
_restore_old_names()
