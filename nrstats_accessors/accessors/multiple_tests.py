"""Working with the results of several tests."""

import functools

from ..layouts.families import adjust_families
from ..stats.multiple_tests import adjusted
from .base import Container, Family


class MultipleTests(Family):
    def adjust_pvalues(self, method: str = "bh") -> Container:
        """Adjust p-values for the number of tests.

        The family is every value that is not missing or, in a grouped view, every value of a
        group. A symmetric matrix with equal row and column labels counts each pair once, and
        keeps its diagonal. Lazy data are adjusted in one task.

        Parameters
        ----------
        method : {"bh", "holm", "bonferroni"}
            "bh" (Benjamini–Hochberg) limits the expected share of false discoveries. The
            others limit the chance of any at all.

        Returns
        -------
        Series, DataFrame, DataArray or Dataset
            The adjusted p-values, with the same labels.

        Examples
        --------
        >>> pd.Series([0.01, 0.04, None, 0.03]).nr.adjust_pvalues("holm").tolist()
        [0.03, 0.06, nan, 0.06]
        """
        self._view.refuse_repeats("adjust_pvalues")
        return adjust_families(self._layout(), functools.partial(adjusted, method=method))
