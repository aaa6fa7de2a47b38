"""Importing this module registers ``.nr`` on Dask's Series and DataFrame."""

from .errors import import_extra

import_extra("dask.dataframe", "dask")

from .accessors.dask_accessor import register as _register  # noqa: E402

__all__: list[str] = []

_register()
