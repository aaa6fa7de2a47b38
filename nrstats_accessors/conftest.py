"""What docstring examples take for granted."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import nrstats_accessors as nr


@pytest.fixture(autouse=True)
def _usual_imports(doctest_namespace: dict[str, Any]) -> Iterator[None]:
    doctest_namespace.update(np=np, pd=pd, xr=xr, nr=nr)
    with nr.set_options(compile="always"):  # So that no printed digit depends on the order.
        yield
