"""Statistics, smoothing, fits and error analysis on pandas and xarray objects.

Importing the package registers ``.nr`` on Series, DataFrame, DataArray and Dataset.
"""

from .errors import DataWarning
from .options import set_options

__version__ = "0.1.0"

__all__ = [
    "DataWarning",
    "set_options",
]
