"""What every family of methods stands on."""

import inspect
from typing import TYPE_CHECKING, NoReturn

import pandas as pd

from nrstats_accessors.equivalents import Owner, no_such_method, with_argument_hints
from nrstats_accessors.layouts.inputs.expressions import reading_expressions
from nrstats_accessors.layouts.layout import Layout
from nrstats_accessors.layouts.pandas.layout import PandasLayout
from nrstats_accessors.layouts.typing import Container, Dim, Fields
from nrstats_accessors.layouts.views import WHOLE, View
from nrstats_accessors.layouts.xarray.layout import XarrayLayout


def for_users(owner: Owner) -> Owner:
    """Give a class's public methods hints for unknown keywords, and let them take ``pd.col``."""
    for name, method in list(vars(with_argument_hints(owner)).items()):
        if inspect.isfunction(method) and not name.startswith("_"):
            setattr(owner, name, reading_expressions(method))
    return owner


class AccessorBase:
    """Holds only the container and the view, because xarray caches accessors."""

    def __init_subclass__(cls) -> None:
        for_users(cls)

    def __init__(self, container: Container, view: View = WHOLE) -> None:
        self._container = container
        self._view = view

    if not TYPE_CHECKING:  # Or a type checker would accept any name.

        def __getattr__(self, name: str) -> NoReturn:
            raise no_such_method(name, [known for known in dir(type(self)) if known[0] != "_"])

    @property
    def _table(self) -> Container:
        return self._view.table_of(self._container)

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
