"""Reading `cov`, the full covariance of y."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors.kernels.runtime import Floats
from nrstats_accessors.layouts.inputs.alignment import locate, same_labels
from nrstats_accessors.layouts.inputs.values import (
    as_numbers,
)
from nrstats_accessors.layouts.layout import Arrangement
from nrstats_accessors.layouts.pandas.labels import PandasLabels
from nrstats_accessors.layouts.xarray.join import index_along
from nrstats_accessors.layouts.xarray.labels import XarrayLabels


def add_covariance(cov: Any, arranged: Arrangement) -> Floats:
    """Give the batch each row's sigma and number, and return the rows' correlations."""
    sample = arranged.batch.samples[0]
    rows = sample.columns["y"].shape[-1]
    sigma, correlation = _split_covariance(_aligned_matrix(cov, arranged, rows))
    shape = (*[1] * len(arranged.batch.lanes), rows)
    added = {"sigma": sigma.reshape(shape), "row": np.arange(rows).reshape(shape)}
    sample.columns = {**sample.columns, **added}
    return correlation


def _aligned_matrix(cov: Any, arranged: Arrangement, rows: int) -> Floats:
    labels = arranged.labels
    index = labels.index if isinstance(labels, PandasLabels) else None
    if isinstance(labels, XarrayLabels) and len(labels.row_sizes) == 1:
        index = index_along(labels.coords, next(iter(labels.row_sizes)))
    own: list[Any] = [None, None]
    if isinstance(cov, pd.DataFrame):
        own = [cov.index, cov.columns]
    elif isinstance(cov, xr.DataArray):
        own = [index_along(cov, dim) for dim in cov.dims]
    matrix = np.asarray(as_numbers(np.asarray(cov), "cov"), np.float64)
    for axis, found in enumerate(own if matrix.ndim == 2 else []):
        found = own[1 - axis] if found is None else found
        if index is not None and found is not None and not same_labels(found, index):
            places = locate(found, index, "cov")
            matrix = matrix.take(places[places >= 0], axis)
    if matrix.shape != (rows, rows):
        raise ValueError(
            f"cov must have a row and a column for each of the {rows} points, but its shape is "
            f"{matrix.shape}. For independent errors, pass sigma."
        )
    return matrix


def _split_covariance(cov: Floats) -> tuple[Floats, Floats]:
    """Standard deviations and correlations. A missing variance leaves its row out."""
    with np.errstate(all="ignore"):
        sigma = np.sqrt(np.diag(cov))
        correlation = cov / sigma / sigma[:, None]
    present = np.flatnonzero(~np.isnan(np.diag(cov)))
    known = correlation[np.ix_(present, present)]
    if np.isfinite(known).all() and np.allclose(known, known.T, rtol=0, atol=1e-6):
        try:
            if np.diag(np.linalg.cholesky(known)).min(initial=1) > 1e-7:
                return sigma, correlation
        except np.linalg.LinAlgError:
            pass
    raise ValueError(
        "cov must be symmetric and positive definite. If it is singular, some points repeat "
        "others: drop them, or add each point's independent variance to the diagonal."
    )
