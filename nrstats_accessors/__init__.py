"""Statistics, smoothing, fits and error analysis on pandas and xarray objects.

Importing the package registers ``.nr`` on Series, DataFrame, DataArray and Dataset.
"""

from .accessors.accessor import register as _register
from .accessors.compare_correlations import compare_correlations
from .accessors.smooth import savgol_coefficients
from .errors import DataWarning
from .options import set_options
from .results.result import Result

__version__ = "0.1.0"

__all__ = [
    "DataWarning",
    "Result",
    "compare_correlations",
    "savgol_coefficients",
    "set_options",
]

_register()
