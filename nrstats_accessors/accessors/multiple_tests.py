"""Working with the results of several tests."""

from __future__ import annotations

import functools

from nrstats_accessors.accessors.base import AccessorBase
from nrstats_accessors.layouts.inputs.pvalue_families import adjust_families
from nrstats_accessors.layouts.typing import Container, Dim
from nrstats_accessors.stats.pvalues.multiple_tests import adjusted, check_method


class MultipleTests(AccessorBase):
    def adjust_pvalues(self, method: str = "bh", *, dim: Dim = None) -> Container:
        """Adjust p-values for the number of tests.

        The family is every value that is not missing or, in a grouped view, every value of a
        group. A matrix of pairs, whole or in part, stacked or not, counts each pair once, and
        keeps its diagonal. Without `dim`, lazy data are adjusted in one task.

        Parameters
        ----------
        method : {"bh", "by", "holm", "bonferroni"}
            "bh" (Benjamini–Hochberg) limits the expected share of false discoveries, and "by"
            (Benjamini–Yekutieli) does so under any dependence. The others limit the chance of any
            at all. Capitals, "fdr_bh" and "fdr_by" are accepted too.
        dim : name or list of names, optional
            On xarray, the dimensions of a family. Each place along the others, and each variable
            of a Dataset, then has its own.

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
        adjust = functools.partial(adjusted, method=check_method(method))
        return adjust_families(self._layout(dim), adjust)
