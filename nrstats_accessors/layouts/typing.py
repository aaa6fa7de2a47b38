"""The types of what users pass in and get back."""

from collections.abc import Hashable, Sequence
from datetime import date, timedelta
from typing import Annotated, Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from nrstats_accessors.layouts.outputs.result import Result

PandasObject: TypeAlias = pd.Series | pd.DataFrame
XarrayObject: TypeAlias = xr.DataArray | xr.Dataset
Container: TypeAlias = PandasObject | XarrayObject

# A name (of a column, index level, coordinate or variable), a labelled object, or a plain array.
Variable: TypeAlias = Hashable | ArrayLike | pd.Series | xr.DataArray
# A value for each pair of rows.
RowMatrix: TypeAlias = ArrayLike | pd.DataFrame | xr.DataArray | None
Dim: TypeAlias = Hashable | Sequence[Hashable]
Fields: TypeAlias = str | Sequence[str] | None
# A date or a duration. Any stands for cftime's dates, which are optional.
TimeLike: TypeAlias = date | timedelta | np.datetime64 | np.timedelta64 | str | Any

# Several fields of each problem. Only a single problem on pandas gives a Result.
Table: TypeAlias = Result | pd.DataFrame | xr.Dataset
# A table in which each row of the data is a problem.
RowTable: TypeAlias = Annotated[Table, "row by row"]
# Several fields of each row, bin, parameter or resample.
LongTable: TypeAlias = pd.DataFrame | xr.Dataset
# One field of each row or parameter.
Labelled: TypeAlias = pd.Series | pd.DataFrame | xr.DataArray
# One number for each problem.
Number = TypeVar("Number", float, int, bool)
PerProblem: TypeAlias = Number | pd.Series | xr.DataArray

# A NumPy, pandas or Dask array. They share `dtype` and `shape`, but no class.
Values: TypeAlias = Any
