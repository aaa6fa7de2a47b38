"""Describing one variable."""

from ..stats.moments import Moments
from .base import Dim, Family, Table, Variable


class Describe(Family):
    def moments(self, column: Variable = None, *, convention: str = "nr", dim: Dim = None) -> Table:
        """Mean, spread, skewness and kurtosis.

        Parameters
        ----------
        column : name, labelled object or array, optional
            The variable. By default the object itself, or each numeric column.
            On xarray, the name of a dimension here stands for `dim`.
        convention : {"nr", "pandas", "scipy"}
            The estimator of skewness and kurtosis. "nr" standardises by the sample standard
            deviation; the others match those libraries' defaults.
        dim : name or list of names, optional
            On xarray, the dimensions to reduce. By default all.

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
        layout = self._layout(dim)
        return layout.run(Moments(convention), {"x": layout.column(column)})
