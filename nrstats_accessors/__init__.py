"""Statistics, smoothing, fits and error analysis on pandas and xarray objects.

Importing the package registers ``.nr`` on Series, DataFrame, DataArray and Dataset.
"""

from . import models
from .accessors.accessor import register as _register
from .accessors.compare_correlations import compare_correlations
from .accessors.smooth import savgol_coefficients
from .errors import DataWarning
from .fitting.intervals import delta_chi2
from .models import harmonics
from .options import set_options
from .results.calibration import Calibration
from .results.fit import Fit
from .results.result import Result

__version__ = "0.1.0"

__all__ = [
    "Calibration",
    "DataWarning",
    "Fit",
    "Result",
    "compare_correlations",
    "delta_chi2",
    "harmonics",
    "models",
    "savgol_coefficients",
    "set_options",
]

_register()
