"""Importing this module registers ``.nr`` on Dask's Series and DataFrame."""

from nrstats_accessors.errors import import_extra

import_extra("dask.dataframe", "dask")

from nrstats_accessors.accessors.dask_accessor import register as _register  # noqa: E402

__all__: list[str] = []

_register()
