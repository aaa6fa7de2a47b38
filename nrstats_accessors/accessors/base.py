"""What every family of methods stands on."""

from collections.abc import Hashable, Sequence
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from ..layouts.layout import Layout
from ..layouts.pandas_layout import PandasLayout
from ..layouts.views import WHOLE, View
from ..layouts.xarray_layout import XarrayLayout

Container: TypeAlias = pd.Series | pd.DataFrame | xr.DataArray | xr.Dataset
# A name (column, index level, coordinate), a labelled object, or a plain array.
Variable = Any
Dim = Hashable | Sequence[Hashable] | None
# A Result, a DataFrame or a Dataset, as the container and the view decide.
Table = Any


class Family:
    """Holds only the container and the view, because xarray caches accessors."""

    def __init__(self, container: Container, view: View = WHOLE) -> None:
        self._container = container
        self._view = view

    @property
    def _on_pandas(self) -> bool:
        return isinstance(self._container, pd.Series | pd.DataFrame)

    def _layout(self, dim: Dim = None) -> Layout:
        if not self._on_pandas:
            return XarrayLayout(self._container, self._view, dim)
        if dim is not None:
            raise TypeError("dim is for xarray objects; pandas objects always run down their rows.")
        return PandasLayout(self._container, self._view)
