"""What every family of methods stands on."""

from typing import TYPE_CHECKING, NoReturn

import pandas as pd

from nrstats_accessors.equivalents import no_such_method, with_argument_hints
from nrstats_accessors.layouts.layout import Layout
from nrstats_accessors.layouts.pandas.layout import PandasLayout
from nrstats_accessors.layouts.typing import Container, Dim, Fields
from nrstats_accessors.layouts.views import WHOLE, View
from nrstats_accessors.layouts.xarray.layout import XarrayLayout


class AccessorBase:
    """Holds only the container and the view, because xarray caches accessors."""

    def __init_subclass__(cls) -> None:
        with_argument_hints(cls)

    def __init__(self, container: Container, view: View = WHOLE) -> None:
        self._container = container
        self._view = view

    if not TYPE_CHECKING:  # Or a type checker would accept any name.

        def __getattr__(self, name: str) -> NoReturn:
            raise no_such_method(name, [known for known in dir(type(self)) if known[0] != "_"])

    @property
    def _on_pandas(self) -> bool:
        return isinstance(self._container, pd.Series | pd.DataFrame)

    def _layout(self, dim: Dim = None, fields: Fields = None) -> Layout:
        if self._on_pandas and dim is not None:
            raise TypeError("dim is for xarray objects; pandas objects always run down their rows.")
        layout = self._new_layout(dim)
        layout.fields = fields
        return layout

    def _new_layout(self, dim: Dim) -> Layout:
        if self._on_pandas:
            return PandasLayout(self._container, self._view)
        return XarrayLayout(self._container, self._view, dim)
