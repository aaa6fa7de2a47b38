"""Tests on counts: in bins, and in two-way tables."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ..layouts.layout import Layout, Roles
from ..layouts.tables import as_codes, run_on_table
from ..layouts.two_samples import paired_samples, points, with_gaps_filled
from ..stats.chi_square import PLACEHOLDER, ChiSquare, TwoSetChiSquare
from ..stats.contingency import Contingency
from ..stats.kendall_table import KendallTable
from ..stats.rank_correlation import Kendall
from ..stats.seeds import Seed
from ..stats.significance import N_RESAMPLES, Significance
from .base import Dim, Family, Table, Variable


class Counts(Family):
    def chisquare(
        self,
        column: Variable = None,
        *,
        expected: Variable = None,
        constraints: int = 1,
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        dim: Dim = None,
    ) -> Table:
        """The chi-square test of counts in bins against the expected ones.

        Parameters
        ----------
        column : name, labelled object or array, optional
            The counts. By default the object itself, or each numeric column.
        expected : name, labelled object or array, optional
            Counts or probabilities. By default all bins are equally likely.
        constraints : int
            One for the total, to which `expected` is then scaled, and one for each parameter
            fitted to these counts. With 0, `expected` predicts the total too.
        method : {"auto", "nr", "simulation"}
            The first two need expected counts of about 5 or more. "simulation" draws
            multinomial counts, or Poisson ones with ``constraints=0``.
        n_resamples, seed, dim
            As in `ttest`.

        Returns
        -------
        Result, DataFrame or Dataset
            ``statistic``, ``pvalue``, the total count ``n``, and ``dof``.

        Examples
        --------
        >>> pd.Series([315, 108, 101, 32]).nr.chisquare(expected=[9, 3, 3, 1])
        Chi-square test
        statistic  0.470024
        pvalue       0.9254
        n               556
        dof               3
        """
        layout = self._layout(dim)
        statistic = ChiSquare(constraints, Significance.of(method, n_resamples, seed))
        if expected is None:
            if constraints == 0:
                raise TypeError("constraints=0 tests the total too, so pass the expected counts.")
            return layout.run(statistic, {"x": layout.column(column)})
        model = layout.companion(expected, "expected")
        bins = {"x": layout.column(column, model), "expected": model}
        return layout.run(statistic, _noting_lost_bins(layout, bins))

    def chisquare_2samp(
        self,
        first: Variable = None,
        second: Variable = None,
        *,
        between: Variable = None,
        groups: Sequence[Hashable] | None = None,
        constraints: int = 1,
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        dim: Dim = None,
    ) -> Table:
        """The chi-square test of whether two sets of counts share a distribution.

        Parameters
        ----------
        first, second : name, labelled object or array, optional
            Counts in the same bins, which are aligned by their labels.
        between : name, labelled object or array, optional
            In place of `second`. Both levels must list the same bins in the same order.
        constraints : int
            1 compares the shapes alone. 0 compares the totals too, as for equal exposures.
        method : {"auto", "nr", "permutation"}
        groups, n_resamples, seed, dim
            As in `ttest`.

        Returns
        -------
        Result, DataFrame or Dataset
            ``statistic``, ``pvalue``, the total counts ``n``, ``n1`` and ``n2``, and ``dof``.

        Examples
        --------
        >>> pd.Series([30, 10]).nr.chisquare_2samp([20, 20])
        Chi-square test of two sets of counts
        statistic  5.33333
        pvalue     0.02092
        n               80
        n1              40
        n2              40
        dof              1
        """
        layout = self._layout(dim)
        statistic = TwoSetChiSquare(constraints, Significance.of(method, n_resamples, seed))
        samples = layout.samples(first, second, between, groups)
        if between is None:
            bins = paired_samples("chisquare_2samp", samples)
            return layout.run(statistic, _noting_lost_bins(layout, bins))
        if self._view.repeat is not None:
            raise TypeError(
                "between pairs the bins by their order, which windows and resamples do not keep. "
                "Pivot the two levels into two columns, and pass those."
            )
        return layout.run(statistic, *with_gaps_filled(samples, PLACEHOLDER))

    def contingency(
        self,
        x: Variable = None,
        y: Variable = None,
        *,
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        dim: Dim = None,
    ) -> Table:
        """Whether, and how strongly, two categorical variables are associated.

        Parameters
        ----------
        x, y : name, labelled object or array, optional
            The categories, of any type. A Series or DataArray is itself x, as in
            ``x.nr.contingency(y)``. With neither, the object is a table of counts: a DataFrame
            with x down its rows, a Series with two index levels, or two dimensions.
        method : {"auto", "nr", "permutation"}
            The first two use chi-square without Yates's correction, and need expected counts
            of about 5 or more. "permutation" keeps both margins.
        n_resamples, seed
            As in `ttest`.
        dim : name or list of names, optional
            On xarray, the dimensions to reduce; for a table, those of x and of y.

        Returns
        -------
        Result, DataFrame or Dataset
            ``statistic`` (chi-square), ``pvalue``, ``n``, ``dof``; the strengths ``cramer_v``
            and ``contingency_c``; the entropies ``h_x``, ``h_y``, ``h_xy``, ``h_y_given_x`` and
            ``h_x_given_y``, in nats; and the uncertainty coefficients ``u_y_given_x`` (the
            share of y's entropy that x explains), ``u_x_given_y`` and ``u_symmetric``.

        Examples
        --------
        >>> table = pd.DataFrame([[30, 10], [20, 20]])
        >>> table.nr.contingency()[["statistic", "pvalue", "cramer_v", "u_y_given_x"]].round(3)
        statistic      5.333
        pvalue         0.021
        cramer_v       0.258
        u_y_given_x    0.051
        dtype: float64
        """
        layout = self._layout(dim)
        statistic = Contingency(Significance.of(method, n_resamples, seed))
        if x is None and y is None:
            return run_on_table(layout, statistic, ordered=False)
        categories = {role: as_codes(operand) for role, operand in points(layout, x, y).items()}
        return layout.run(statistic, categories)

    def kendall_table(
        self,
        *,
        alternative: str = "two-sided",
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        dim: Dim = None,
    ) -> Table:
        """Kendall's tau-b of a table of counts whose rows and columns are in rising order.

        The table is a DataFrame, two dimensions, or a Series with two index levels of numbers
        or ordered categories.

        Parameters
        ----------
        alternative, method, n_resamples, seed
            As in `kendall`.
        dim : pair of names, optional
            On xarray, the table's two dimensions.

        Returns
        -------
        Result, DataFrame or Dataset
            ``tau``, ``pvalue``, ``n`` and ``zscore``, as `kendall` gives for the events counted.

        Examples
        --------
        >>> pd.DataFrame([[30, 10], [20, 20]]).nr.kendall_table()
        Kendall rank correlation
        tau     0.258199
        pvalue   0.02174
        n             80
        zscore   2.29492
        """
        kendall = Kendall(alternative, Significance.of(method, n_resamples, seed))
        return run_on_table(self._layout(dim), KendallTable(kendall), ordered=True)


def _noting_lost_bins(layout: Layout, bins: Roles) -> Roles:
    """`value_counts` omits empty bins, and aligning would silently omit them from both sides."""
    first, second = (operand.labels for operand in bins.values())
    if isinstance(first, pd.Index) and isinstance(second, pd.Index) and not first.equals(second):
        lost = np.count_nonzero(~first.isin(second)) + np.count_nonzero(~second.isin(first))
        if lost:
            layout.remarks.append(
                f"Left out {lost} of the bins, which only one side has a label for. "
                "If they were empty on the other, use .reindex(bins, fill_value=0)."
            )
    return bins
