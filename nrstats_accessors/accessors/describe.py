"""Describing one variable."""

from __future__ import annotations

from collections.abc import Sequence

from numpy.typing import ArrayLike

from nrstats_accessors.accessors.base import AccessorBase
from nrstats_accessors.docstrings import documented
from nrstats_accessors.engine.autocorrelation import allowing_for
from nrstats_accessors.layouts.inputs.operands import require_same_units
from nrstats_accessors.layouts.keywords.bins import edges_for
from nrstats_accessors.layouts.keywords.weights import weighted, weights_of
from nrstats_accessors.layouts.typing import Dim, Fields, LongTable, Table, Variable
from nrstats_accessors.stats.describe.cumulants import Cumulants
from nrstats_accessors.stats.describe.histogram import Histogram, WeightedHistogram
from nrstats_accessors.stats.describe.moments import Moments
from nrstats_accessors.stats.describe.quantile import (
    Quantile,
    WeightedQuantile,
    checked_probabilities,
)
from nrstats_accessors.stats.describe.robust_summary import RobustSummary
from nrstats_accessors.stats.describe.weighted_mean import WeightedMean


@documented()
class Describe(AccessorBase):
    def moments(
        self,
        column: Variable = None,
        *,
        convention: str = "nr",
        weights: Variable = None,
        autocorrelation: str | None = None,
        level: float | None = None,
        fields: Fields = None,
        dim: Dim = None,
    ) -> Table:
        """Mean, spread, skewness and kurtosis.

        Parameters
        ----------
        convention : {"nr", "pandas", "scipy"}
            The estimator of skewness and kurtosis. "nr" standardises by the sample standard
            deviation; the others match those libraries' defaults.
        level : float, optional
            Adds ``ci_low`` and ``ci_high``, Student's interval of the mean at this level.

        Returns
        -------
        Result, DataFrame or Dataset
            ``n``; ``mean``; ``adev``, the mean absolute deviation; ``std`` and ``var``, with
            N - 1; ``sem``; ``skew``; ``kurt``, the excess kurtosis; and ``skew_stderr`` and
            ``kurt_stderr``, which hold for normal data.

        Examples
        --------
        >>> pd.Series([1, 2, 3, 4, 12]).nr.moments()
        Moments
        n                   5
        mean              4.4
        adev             3.04
        std           4.39318
        var              19.3
        sem           1.96469
        skew         0.903521
        kurt         -1.11705
        skew_stderr   1.09545
        kurt_stderr   2.19089
        """
        layout = self._layout(dim, fields)
        more = weights_of(layout, weights)
        moments = weighted(layout, Moments(convention, layout.interval_level(level)), more)
        sample = {"x": layout.column(column, *more.values()), **more}
        return layout.reduce(allowing_for(autocorrelation, moments), sample)

    def cumulants(
        self, column: Variable = None, *, order: int = 6, fields: Fields = None, dim: Dim = None
    ) -> Table:
        """The cumulants, which add when independent variables do.

        Parameters
        ----------
        order : int
            The highest order, up to 20.

        Returns
        -------
        Result, DataFrame or Dataset
            ``n``; ``k1``, the mean; ``k2``, the variance with N; and so on. They are the
            sample's own cumulants, not unbiased estimates of the population's.

        Examples
        --------
        >>> pd.Series([1, 2, 3, 4, 12]).nr.cumulants(order=3)
        Cumulants
        n        5
        k1     4.4
        k2   15.44
        k3  76.608
        """
        layout = self._layout(dim, fields)
        return layout.reduce(Cumulants(order), {"x": layout.column(column)})

    def robust_summary(
        self, column: Variable = None, *, fields: Fields = None, dim: Dim = None
    ) -> Table:
        """Location and spread that a few wild values cannot move far.

        Returns
        -------
        Result, DataFrame or Dataset
            ``n``; ``median``; the quartiles ``q1`` and ``q3``; ``trimean``; ``mode``, by the
            half-sample method or, for data such as ratings, the commonest value; ``mad``, the
            unscaled median absolute deviation; and ``adev``, the mean absolute deviation about
            the median. In long windows ``mode`` takes most of the time, so leave it out with
            `fields` if you can.

        Examples
        --------
        >>> pd.Series([1, 2, 2.5, 4, 100]).nr.robust_summary()
        Robust summary
        n           5
        median    2.5
        q1          2
        q3          4
        trimean  2.75
        mode     2.25
        mad       1.5
        adev     20.2
        """
        layout = self._layout(dim, fields)
        return layout.reduce(RobustSummary(), {"x": layout.column(column)})

    def quantile(
        self,
        q: float | Sequence[float] = 0.5,
        column: Variable = None,
        *,
        weights: Variable = None,
        level: float | None = None,
        fields: Fields = None,
        dim: Dim = None,
    ) -> Table:
        """The values below which given shares of the data lie.

        They are interpolated linearly, as by ``np.quantile``. Weighted ones are those of xarray's
        ``weighted().quantile``. A quantile that depends on an infinite value is NaN.

        Parameters
        ----------
        q : float or list of floats
            Shares from 0 to 1. With a list, the result gains ``quantile``.
        level : float, optional
            Adds ``ci_low`` and ``ci_high``: two of the data's values that enclose the true
            quantile with at least this chance, whatever the distribution. A limit is infinite
            where there are too few points beyond the quantile.

        Returns
        -------
        Result, DataFrame or Dataset
            ``value`` and ``n``.

        Examples
        --------
        >>> pd.Series(range(1, 21)).nr.quantile([0.5, 0.9], level=0.95)
                  value   n  ci_low  ci_high
        quantile
        0.5        10.5  20     6.0     15.0
        0.9        18.1  20    15.0      inf
        """
        layout = self._layout(dim, fields)
        more = weights_of(layout, weights)
        kind = WeightedQuantile if more else Quantile
        quantile = kind(checked_probabilities(q), layout.interval_level(level))
        return layout.reduce(quantile, {"x": layout.column(column, *more.values()), **more})

    def weighted_mean(
        self, column: Variable = None, *, sigma: Variable, fields: Fields = None, dim: Dim = None
    ) -> Table:
        """Combine measurements of one quantity, and test whether they agree.

        Parameters
        ----------
        sigma : number, name, labelled object or array
            The known standard deviation of each measurement.

        Returns
        -------
        Result, DataFrame or Dataset
            ``n``; ``mean``; ``stderr``, from `sigma` alone; ``chi2`` about the mean, on
            ``dof``; and ``q``, which is tiny if the measurements disagree.

        Examples
        --------
        >>> pd.Series([1.20, 1.24, 1.19]).nr.weighted_mean(sigma=0.02)
        Weighted mean
        n              3
        mean        1.21
        stderr  0.011547
        chi2         3.5
        dof            2
        q         0.1738
        """
        if sigma is None:
            raise TypeError("sigma must give the standard deviations. Without them, use moments.")
        layout = self._layout(dim, fields)
        errors = layout.auxiliary(sigma, "sigma")
        values = layout.column(column, errors)
        require_same_units(values, errors, layout.remarks)
        return layout.reduce(WeightedMean(), {"x": values, "sigma": errors})

    def histogram(
        self,
        column: Variable = None,
        *,
        bins: int | ArrayLike = 10,
        weights: Variable = None,
        fields: Fields = None,
        dim: Dim = None,
    ) -> LongTable:
        """Counts in bins, with their errors. All columns, groups and cells share the edges.

        Parameters
        ----------
        bins : int or list of edges
            A number of equal bins spans all the finite data. Each bin includes its left
            edge, and the last its right edge too.

        Returns
        -------
        DataFrame or Dataset
            Along ``bin``: ``bin_left``, ``bin_right``, ``count``, its binomial ``stderr``, and
            ``probability``, its share of all the points, those outside the edges included.

        Examples
        --------
        >>> pd.Series([0, 1, 1, 4]).nr.histogram(bins=2)
             bin_left  bin_right  count    stderr  probability
        bin
        0         0.0        2.0      3  0.866025         0.75
        1         2.0        4.0      1  0.866025         0.25
        """
        layout = self._layout(dim, fields)
        more = weights_of(layout, weights)
        values = layout.column(column, *more.values())
        edges = edges_for(bins, values)
        histogram = (WeightedHistogram if more else Histogram)(len(edges) - 1)
        return layout.reduce(histogram, {"x": values, **more}, shared={"edges": edges})
