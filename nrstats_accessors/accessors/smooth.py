"""Smoothing, differentiating and detrending series."""

from __future__ import annotations

from numbers import Real

import numpy as np
import pandas as pd

from nrstats_accessors.accessors.base import AccessorBase
from nrstats_accessors.docstrings import FILTERS, documented
from nrstats_accessors.errors import check_number
from nrstats_accessors.layouts.inputs.durations import TimeSpan
from nrstats_accessors.layouts.inputs.time import DEFAULT_UNIT
from nrstats_accessors.layouts.keywords.positions import Placing, in_any_order
from nrstats_accessors.layouts.typing import Container, Dim, Variable
from nrstats_accessors.smoothing.detrend import Detrend
from nrstats_accessors.smoothing.kalman import Kalman
from nrstats_accessors.smoothing.lowess import Lowess
from nrstats_accessors.smoothing.savgol import Savgol
from nrstats_accessors.smoothing.whittaker import Whittaker


@documented(FILTERS)
class Smooth(AccessorBase):
    def savgol(
        self,
        window: int | tuple[int, int],
        order: int = 2,
        *,
        deriv: int = 0,
        x: Variable = None,
        spacing: float | None = None,
        unit: str = DEFAULT_UNIT,
        sigma: Variable = None,
        weights: Variable = None,
        fill: bool = False,
        edges: str = "fit",
        min_periods: int | None = None,
        dim: Dim = None,
    ) -> Container:
        """Smooth or differentiate by fitting a polynomial to the window around each point.

        Gaps, weights and uneven positions get the true local least-squares fit.

        Parameters
        ----------
        window : int or (left, right)
            An odd count of rows, or the rows on each side. ``(20, 0)`` is causal: it never
            looks ahead, and its first rows fit the past alone.
        order : int
            The polynomial's degree; 0 is the moving average.
        deriv : int
            Which derivative to return, per unit of position.
        sigma : name, labelled object or array, optional
            Standard deviations, which weight each fit.
        fill : bool
            Whether a missing point gets its window's fit, or stays missing.
        edges : {"fit", "nan", "mirror", "wrap"}
            Near the ends: evaluate the nearest full window, give NaN, or complete the window by
            reflection or from the other end.
        min_periods : int, optional
            A window with fewer usable points gives NaN, without a warning.

        Returns
        -------
        Series, DataFrame, DataArray or Dataset
            Like the input; float32 stays float32. A table's other columns pass through.

        Examples
        --------
        >>> height = pd.Series([0, 2, 4, 6, 10, 16, 24], pd.Index([0, 1, 2, 3, 5, 8, 12], name="t"))
        >>> height.nr.savgol(5, 2, deriv=1).round(9).tolist()
        [2.0, 2.0, 2.0, 2.0, 2.0, 2.0, 2.0]
        """
        self._view.refuse_repeats("savgol")
        smoother = Savgol.of(window, order, deriv, fill, edges, min_periods)
        if isinstance(sigma, Real):  # Equal weights change nothing.
            check_number("sigma", sigma, above=0)
            sigma = None
        return Placing.of(self._layout(dim), x, spacing, unit, sigma, weights).run(smoother)

    def kalman(
        self,
        *,
        sigma: Variable,
        drift: float,
        order: int = 0,
        smooth: bool = True,
        x: Variable = None,
        spacing: float | None = None,
        unit: str = DEFAULT_UNIT,
        dim: Dim = None,
    ) -> Container:
        """Track a slowly changing level, or level and slope, with errors, across any gaps.

        Parameters
        ----------
        sigma : float, name, labelled object or array
            The standard deviation of each measurement.
        drift : float
            The variance of the level (with ``order=1``, of the slope) grows by ``drift**2``
            per unit of position.
        order : {0, 1}
            0 tracks a level; 1 a level and its slope.
        smooth : bool
            Whether each estimate uses all the points, or only those up to it.

        Returns
        -------
        DataFrame or Dataset
            ``value`` and ``stderr``, and with ``order=1`` ``slope`` and ``slope_stderr``,
            labelled like the input.

        Examples
        --------
        >>> pd.Series([1.0, None, 3.0]).nr.kalman(sigma=1, drift=1).round(3)
           value  stderr
        0    1.5   0.866
        1    2.0   1.000
        2    2.5   0.866
        """
        self._view.refuse_repeats("kalman")
        if sigma is None:
            raise TypeError("kalman needs sigma, the standard deviation of each measurement.")
        tracker = Kalman(drift, order, smooth)
        return Placing.of(self._layout(dim), x, spacing, unit, sigma).run(tracker)

    def whittaker(
        self,
        smoothing: float | str | None = None,
        *,
        period: float | TimeSpan | None = None,
        order: int = 2,
        x: Variable = None,
        spacing: float | None = None,
        unit: str = DEFAULT_UNIT,
        sigma: Variable = None,
        weights: Variable = None,
        fill: bool = False,
        dim: Dim = None,
    ) -> Container:
        """Smooth by least squares with a penalty on roughness, which bridges long gaps.

        The result z minimises ``sum(w * (y - z)**2) + smoothing * sum(diff(z, order)**2)``.
        Uneven positions get divided differences, scaled to the median step.

        Parameters
        ----------
        smoothing : float or "auto", optional
            The weight λ of the penalty. "auto" chooses it for each series, by restricted maximum
            likelihood. That takes the noise as independent, so it smooths red noise too little.
            It needs ``order + 2`` points.
        period : float or time span, optional
            In place of `smoothing`: the length of the cycle whose amplitude is halved, as a span
            such as ``"90D"`` or in the units of the positions. Shorter cycles are removed, and
            longer ones kept.
        order : int
            Which differences are penalised. 2 gives the Hodrick–Prescott filter.
        sigma : float, name, labelled object or array, optional
            Standard deviations: w is ``1 / sigma**2``. With `period`, it is scaled to a mean of 1.
        weights : name, labelled object or array, optional
            In place of `sigma`: w itself, scaled to a mean of 1 over the points that have any. A
            point of weight zero gets the curve's value.
        fill : bool
            Whether a missing point gets the curve's value, or stays missing.

        Returns
        -------
        Series, DataFrame, DataArray or Dataset
            Like the input; float32 stays float32. A table's other columns pass through.

        Examples
        --------
        >>> pd.Series([1, 3, None, None, 4, 7]).nr.whittaker(10, fill=True).round(2).tolist()
        [1.33, 2.3, 3.23, 4.17, 5.16, 6.22]
        """
        self._view.refuse_repeats("whittaker")
        placing = Placing.of(self._layout(dim), x, spacing, unit, sigma, weights)
        length = None if period is None else placing.length(period)
        return placing.run(Whittaker.of(smoothing, length, order, fill, placing.has_weights))

    def lowess(
        self,
        frac: float = 2 / 3,
        *,
        iterations: int = 3,
        x: Variable = None,
        weights: Variable = None,
        fill: bool = False,
        dim: Dim = None,
    ) -> Container:
        """Smooth a scatter of points by local lines that resist outliers.

        Parameters
        ----------
        frac : float
            The share of the points, nearest first, that each line is fitted to.
        iterations : int
            How many times to refit with less weight on large residuals.
        x : name, labelled object or array, optional
            Positions, in any order. By default the index or coordinate; an unnamed integer index
            counts as even rows.
        fill : bool
            Whether a missing point gets the curve's value, or stays missing.

        Returns
        -------
        Series, DataFrame, DataArray or Dataset
            Like the input, in its order; float32 stays float32. A table's other columns pass
            through.

        Examples
        --------
        >>> pd.Series([0.1, 0.9, 2.2, 2.9, 40, 5.1, 5.8, 7.1, 8]).nr.lowess(1).round(1).tolist()
        [0.1, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0]
        """
        self._view.refuse_repeats("lowess")
        return in_any_order(self._layout(dim), Lowess.of(frac, iterations, fill), x, weights)

    def detrend(
        self,
        x: Variable = None,
        *,
        degree: int = 1,
        keep_mean: bool = False,
        weights: Variable = None,
        dim: Dim = None,
    ) -> Container:
        """Subtract a least-squares line or polynomial, or just the mean.

        Parameters
        ----------
        x : name, labelled object or array, optional
            Positions, in any order. By default the index or coordinate; an unnamed integer index
            counts as even rows.
        degree : int
            The polynomial's degree. 0 subtracts the mean and needs no positions: in a grouped
            view, each group's own.
        keep_mean : bool
            Whether to add the mean back.

        Returns
        -------
        Series, DataFrame, DataArray or Dataset
            Like the input; float32 stays float32. A table's other columns pass through.

        Examples
        --------
        >>> pd.Series([1, 4, None, 6, 9]).nr.detrend().round(2).tolist()
        [-0.4, 0.8, nan, -0.8, 0.4]
        """
        self._view.refuse_repeats("detrend")
        layout, detrend = self._layout(dim), Detrend.of(degree, keep_mean)
        if detrend.degree == 0 and (x is None or (dim is None and layout.takes_as_dim(x))):
            return in_any_order(layout, detrend, None, weights, needs_x=False)
        return in_any_order(layout, detrend, x, weights)


def savgol_coefficients(window: int | tuple[int, int], order: int, *, deriv: int = 0) -> pd.Series:
    """The weights that `savgol` gives a full window of unit steps, indexed by offset.

    Examples
    --------
    >>> nr.savgol_coefficients(5, 2).round(3).to_dict()
    {-2: -0.086, -1: 0.343, 0: 0.486, 1: 0.343, 2: -0.086}
    """
    smoother = Savgol.of(window, order, deriv)
    offsets = pd.RangeIndex(-smoother.left, smoother.right + 1, name="offset")
    return pd.Series(np.array(smoother.weights), offsets, name="coefficient")
