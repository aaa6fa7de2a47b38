"""Joint confidence regions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors import limits
from nrstats_accessors.engine.statistic import Field
from nrstats_accessors.errors import check_integer, listing, suggestion
from nrstats_accessors.fitting.inference.intervals import critical_delta_chi2
from nrstats_accessors.fitting.outputs import error_dof
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.outputs.console import printable
from nrstats_accessors.layouts.typing import Labelled, LongTable, PerProblem
from nrstats_accessors.options import check_result_size
from nrstats_accessors.results.fit.state import FitState
from nrstats_accessors.results.fit.storage import HoldsFit


class Region(HoldsFit):
    """The ellipsoid that holds the true values of several parameters at once.

    It is the shadow of the whole ellipsoid, so the other parameters may be anywhere.
    `Fit.region` makes one. Its members are labelled as the fit's are.

    Attributes
    ----------
    params : tuple of str
    level : float
    """

    __module__ = "nrstats_accessors"

    def __init__(self, state: FitState, params: str | Sequence[str], level: float) -> None:
        self.params = (params,) if isinstance(params, str) else tuple(params)
        self.level = level
        self._state = state
        places = _places(state, self.params)
        unknown = np.isnan(state.flat("stderr"))[:, None]
        cov_factor = np.where(unknown, np.nan, state.cov_factor())[..., places]
        self._center = state.flat("params")[:, places]
        dof = np.asarray(error_dof(state.fields)).reshape(-1)
        self._threshold = critical_delta_chi2(state.recipe, dof, level, len(places))
        with np.errstate(all="ignore"):
            qr = QR.of(cov_factor.mT, cov_factor[..., 0], 0.0)
            blank = np.where(qr.finite, 1, np.nan)[:, None, None]
            self._whitener = qr.svd().cov_factor * blank
            unit = qr.lengths.max(axis=1, keepdims=True)
            svd = qr.svd(np.broadcast_to(unit, qr.lengths.shape))
            lengths = svd.singular * unit * np.sqrt(self._threshold)[:, None]
            axes = svd.directions * unit[..., None] * lengths[..., None] * blank
        self._axes = np.take_along_axis(axes, np.argsort(-lengths)[..., None], axis=1)

    @property
    def delta_chi2(self) -> PerProblem[float]:
        """The rise in χ² at the boundary: a χ² quantile, or ν·F if the errors were estimated."""
        return self._labelled("delta_chi2", self._threshold)

    @property
    def center(self) -> Labelled:
        """The best fit."""
        return self._labelled("center", self._center, param=self.params)

    @property
    def axes(self) -> Labelled:
        """The vector from the center to the end of each principal axis, longest first."""
        return self._labelled("axes", self._axes, axis=range(len(self.params)), param=self.params)

    def contains(self, point: Any) -> PerProblem[bool]:
        """Whether a point lies inside.

        Parameters
        ----------
        point : mapping, Series, table or sequence
            A value for each of `params`, by name or in order. The values may be arrays, so a
            table of refits gives an answer for each.
        """
        if isinstance(point, xr.DataArray) and "param" in point.dims:
            point = {name: point.sel(param=name, drop=True) for name in self.params}
        if isinstance(point, Mapping | pd.Series | pd.DataFrame):
            point = [point[name] for name in self.params]
        if np.isscalar(point):
            point = [point]
        if len(point) != len(self.params):
            raise ValueError(f"point must hold a value for each of {listing(self.params)}.")
        offsets = [
            value - self._labelled("center", center)
            for value, center in zip(point, self._center.T, strict=True)
        ]
        rise = sum(
            sum(offset * self._labelled("", w) for offset, w in zip(offsets, row, strict=True)) ** 2
            for row in self._whitener.transpose(1, 2, 0)
        )
        inside = rise / self.delta_chi2 <= 1
        return bool(inside) if isinstance(inside, np.bool_) else inside

    def boundary(self, points: int = 200) -> LongTable:
        """A closed outline of a region of two parameters: a column for each, a row per point."""
        if len(self.params) != 2:
            raise ValueError(f"Only a region of two parameters has an outline, not {self.params}.")
        points = check_integer("points", points, 3, limits.OUTLINE_POINTS)
        check_result_size(self._center.nbytes * points)
        angles = np.linspace(0, 2 * np.pi, points)
        outline = self._center[:, None] + np.stack([np.cos(angles), np.sin(angles)], 1) @ self._axes
        outline = outline.reshape(*self._state.batch.shape, points, 2)
        values = dict(zip(self.params, np.moveaxis(outline, -1, 0), strict=True))
        fields = {name: Field(name, axes=("point",)) for name in self.params}
        return self._state.table("Boundary", values, fields, point=range(points))

    def __repr__(self) -> str:
        names = printable(", ".join(self.params))
        return f"<{100 * self.level:.4g}% confidence region for {names}>"

    def _labelled(self, name: str, values: Array, **axes: Any) -> Any:
        shaped = values.reshape(self._state.batch.shape + values.shape[1:]).copy()
        return self._state.labelled(name, shaped, Field(name, axes=tuple(axes)), **axes)


def _places(state: FitState, params: tuple[str, ...]) -> list[int]:
    for name in params:
        if name not in state.names:
            raise KeyError(f"params names {name!r}, no parameter. {suggestion(name, state.names)}")
        if state.names.index(name) in state.recipe.fixed:
            raise ValueError(f"params names {name!r}, which is fixed and so has no region.")
    if not params or len(set(params)) < len(params):
        raise ValueError(f"params must name one or more different parameters, not {params!r}.")
    return [state.names.index(name) for name in params]
