"""Measuring how two variables go together."""

from collections.abc import Callable

from ..layouts.operands import Operand, rankable
from ..layouts.time import measured
from ..stats.correlation import Covariance, Pearson
from ..stats.pairs import AllPairs, Pairwise
from ..stats.rank_correlation import Kendall, Spearman
from ..stats.seeds import Seed
from ..stats.significance import N_RESAMPLES, Significance
from .base import Dim, Family, Table, Variable


class Associate(Family):
    def pearson(
        self,
        x: Variable = None,
        y: Variable = None,
        *,
        r0: float = 0,
        alternative: str = "two-sided",
        level: float = 0.95,
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        dim: Dim = None,
    ) -> Table:
        """Pearson's linear correlation, with its p-value and confidence interval.

        Parameters
        ----------
        x, y : name, labelled object or array, optional
            With both, one pair. With one, the object itself, or every other numeric column,
            against it. With neither, all pairs of columns.
        r0 : float
            The correlation under the null hypothesis.
        alternative : {"two-sided", "less", "greater"}
            "greater" says that the correlation is above `r0`.
        level : float
            The confidence level of the interval.
        method : {"auto", "nr", "permutation"}
            "auto" and "nr" are both Student's test, or Fisher's z if `r0` is not 0.
        n_resamples, seed
            For the permutation test.
        dim : name or list of names, optional
            On xarray, the dimensions to reduce. By default those that x and y share.

        Returns
        -------
        Result, DataFrame or Dataset
            ``r``, ``pvalue``, ``n``, ``fisher_z``, ``ci_low`` and ``ci_high``.
            All pairs give the first three, each as a matrix.

        Examples
        --------
        >>> df = pd.DataFrame({"a": [1, 2, 4, 5, 6], "b": [2, 1, 4, 7, 5]})
        >>> df.nr.pearson("a", "b")
        Pearson correlation
        r         0.838256
        pvalue     0.07616
        n                5
        fisher_z   1.21528
        ci_low    -0.16899
        ci_high   0.989053
        """
        significance = Significance.of(method, n_resamples, seed)
        return self._associate(Pearson(r0, alternative, level, significance), x, y, measured, dim)

    def spearman(
        self,
        x: Variable = None,
        y: Variable = None,
        *,
        alternative: str = "two-sided",
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        dim: Dim = None,
    ) -> Table:
        """Spearman's rank correlation, ranking within the rows that each pair shares.

        Parameters
        ----------
        x, y : name, labelled object or array, optional
            With both, one pair. With one, the object itself, or every other numeric column,
            against it. With neither, all pairs of columns. Dates and ordered categories
            can be ranked too.
        alternative : {"two-sided", "less", "greater"}
            "greater" says that the correlation is positive.
        method : {"auto", "nr", "permutation"}
            "auto" and "nr" are both Student's test, which is rough below about 20 points.
        n_resamples, seed
            For the permutation test.
        dim : name or list of names, optional
            On xarray, the dimensions to reduce. By default those that x and y share.

        Returns
        -------
        Result, DataFrame or Dataset
            ``r``, ``pvalue`` and ``n``; then ``d``, the sum of squared rank differences, with
            its normal approximation ``d_zscore`` and ``d_pvalue``.
            All pairs give the first three, each as a matrix.

        Examples
        --------
        >>> df = pd.DataFrame({"a": [1, 2, 4, 5, 6], "b": [2, 1, 4, 7, 5], "c": [9, 7, 5, 1, 3]})
        >>> df.nr.spearman()["r"]
             a    b    c
        a  1.0  0.8 -0.9
        b  0.8  1.0 -0.9
        c -0.9 -0.9  1.0
        """
        significance = Significance.of(method, n_resamples, seed)
        return self._associate(Spearman(alternative, significance), x, y, _ranked, dim)

    def kendall(
        self,
        x: Variable = None,
        y: Variable = None,
        *,
        alternative: str = "two-sided",
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        dim: Dim = None,
    ) -> Table:
        """Kendall's rank correlation, tau-b.

        Parameters
        ----------
        x, y : name, labelled object or array, optional
            With both, one pair. With one, the object itself, or every other numeric column,
            against it. With neither, all pairs of columns. Dates and ordered categories
            can be ranked too.
        alternative : {"two-sided", "less", "greater"}
            "greater" says that the correlation is positive.
        method : {"auto", "nr", "permutation"}
            "auto" is exact for up to 33 points without ties, and otherwise normal with a
            correction for ties. "nr" is normal without it.
        n_resamples, seed
            For the permutation test.
        dim : name or list of names, optional
            On xarray, the dimensions to reduce. By default those that x and y share.

        Returns
        -------
        Result, DataFrame or Dataset
            ``tau``, ``pvalue``, ``n`` and ``zscore``.
            All pairs give the first three, each as a matrix.

        Examples
        --------
        >>> pd.Series([1, 2, 4, 5, 6]).nr.kendall([2, 1, 4, 7, 5])
        Kendall rank correlation
        tau         0.6
        pvalue   0.2333
        n             5
        zscore  1.46969
        """
        significance = Significance.of(method, n_resamples, seed)
        return self._associate(Kendall(alternative, significance), x, y, _ranked, dim)

    def covariance(
        self, x: Variable = None, y: Variable = None, *, ddof: int = 1, dim: Dim = None
    ) -> Table:
        """The covariance over the rows that each pair shares.

        Parameters
        ----------
        x, y : name, labelled object or array, optional
            With both, one pair. With one, the object itself, or every other numeric column,
            against it. With neither, all pairs of columns. Dates count in days.
        ddof : int
            The divisor is ``n - ddof``.
        dim : name or list of names, optional
            On xarray, the dimensions to reduce. By default those that x and y share.

        Returns
        -------
        Result, DataFrame or Dataset
            ``covariance`` and ``n``.

        Examples
        --------
        >>> pd.Series([1, 2, 3, None]).nr.covariance([2, 4, 6, 8], ddof=0)
        Covariance
        covariance  1.33333
        n                 3
        """
        return self._associate(Covariance(ddof), x, y, measured, dim)

    def _associate(
        self,
        statistic: Pairwise,
        x: Variable,
        y: Variable,
        read: Callable[[Operand], Operand],
        dim: Dim,
    ) -> Table:
        layout = self._layout(dim)
        first, second = layout.pair(x, y)
        if first is second:
            return layout.run(AllPairs(statistic), {"x": first, "y": second})
        return layout.run(statistic, {"x": read(first), "y": read(second)})


def _ranked(operand: Operand) -> Operand:
    return rankable(operand)[0]
