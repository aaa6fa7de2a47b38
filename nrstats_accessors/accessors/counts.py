"""Tests on counts: of successes, in bins, and in two-way tables."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from nrstats_accessors.accessors.base import AccessorBase
from nrstats_accessors.docstrings import documented
from nrstats_accessors.engine.seeds import Seed
from nrstats_accessors.errors import check_flag
from nrstats_accessors.layouts.guesses.samples import on_counts_taken_as_rows, on_rows_taken_as_bins
from nrstats_accessors.layouts.inputs.count_tables import as_codes, run_on_table
from nrstats_accessors.layouts.inputs.samples import find_samples
from nrstats_accessors.layouts.inputs.two_samples import (
    paired_outcomes,
    paired_samples,
    paired_variables,
    successes_and_trials,
    with_gaps_filled,
)
from nrstats_accessors.layouts.keywords.unseen_bins import (
    by_category,
    remark_on_lost_bins,
    with_unseen_bins,
)
from nrstats_accessors.layouts.outputs.titles import USUAL_LEVEL
from nrstats_accessors.layouts.typing import Dim, Fields, Table, Variable
from nrstats_accessors.stats.correlate.kendall import Kendall
from nrstats_accessors.stats.counts.chi_square import PLACEHOLDER, ChiSquare, TwoSetChiSquare
from nrstats_accessors.stats.counts.contingency import Contingency
from nrstats_accessors.stats.counts.kendall_table import KendallTable
from nrstats_accessors.stats.counts.mcnemar import McNemar
from nrstats_accessors.stats.counts.proportions import OneProportion, TwoProportions
from nrstats_accessors.stats.pvalues.resampling import N_RESAMPLES, PValueMethod


@documented()
class Counts(AccessorBase):
    def proportions(
        self,
        first: Variable = None,
        second: Variable = None,
        *,
        between: Variable = None,
        groups: Sequence[Hashable] | None = None,
        paired: bool = False,
        subject: Variable = None,
        trials: Variable | tuple[Variable, Variable] = None,
        p: float = 0.5,
        alternative: str = "two-sided",
        level: float = 0.95,
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        fields: Fields = None,
        dim: Dim = None,
    ) -> Table:
        """Compare the shares of true in two samples or, with no second, one share with `p`.

        Parameters
        ----------
        first, second
            Each value is true or false, or 1 or 0. In a categorical of two levels, the second
            counts as true; but of the numbers 0 and 1, it is always 1. A call on a whole table
            skips its categoricals, so pass their names.
        paired : bool
            The two samples are outcomes of the same subjects. That gives McNemar's test, which is
            the exact binomial one on the pairs that differ, unless `method` is "nr".
        trials : number, name, labelled object or array, or a pair of them, optional
            The data are counts of successes among so many trials, and ``n`` is their total.
            Two samples may each have their own.
        p : float
            With one sample, its proportion under the null hypothesis.
        alternative
            "greater" says that the first sample's proportion is the larger.
        level
            The intervals are one-sided if the test is.
        method : {"auto", "nr", "exact", "permutation", "simulation"}
            The first two are the score test, without a continuity correction. "exact" is the
            binomial test, or Fisher's. "permutation" is for two samples, and "simulation" for one.
            All but "nr" widen the intervals where an outcome is rare.

        Returns
        -------
        Result, DataFrame or Dataset
            ``statistic``, the score test's z, ``pvalue`` and ``n``. For one sample, its
            ``proportion``, with Wilson's ``ci_low`` and ``ci_high``. For two: ``n1``, ``n2``,
            ``p1`` and ``p2``; their ``difference``, with Newcombe's ``ci_low`` and ``ci_high``;
            ``risk_ratio``, with ``risk_ratio_low`` and ``risk_ratio_high``; and ``odds_ratio``,
            with ``odds_ratio_low`` and ``odds_ratio_high``. For pairs, which ``n`` counts: only
            ``p1``, ``p2`` and their ``difference``; the square of z is McNemar's χ².

        Examples
        --------
        >>> pd.Series([True] * 30 + [False] * 170).nr.proportions(p=0.1)
        One-sample test of a proportion
        statistic    2.35702
        pvalue       0.01842
        n                200
        proportion      0.15
        ci_low      0.107136
        ci_high     0.206056
        """
        layout = self._layout(dim, fields)
        layout.for_more_levels = "contingency"
        pvalue_method = PValueMethod.of(method, n_resamples, seed, has_exact=True)
        if check_flag("paired", paired):
            if trials is not None or p != 0.5 or level != USUAL_LEVEL:
                raise TypeError("A paired test takes single outcomes, and no trials, p or level.")
            pairs = paired_outcomes(layout, first, second, between, groups, subject)
            return layout.reduce(McNemar(alternative, pvalue_method), pairs)
        if subject is not None:
            raise TypeError("subject matches the rows into pairs, so pass paired=True too.")
        samples = successes_and_trials(layout, first, second, between, groups, trials)
        options = alternative, level, pvalue_method
        has_trials = trials is not None
        if len(samples) == 1:
            return layout.reduce(OneProportion(*options, p, has_trials=has_trials), *samples)
        if p != 0.5:
            raise TypeError("p is for one sample. Two are tested against each other.")
        return layout.reduce(TwoProportions(*options, has_trials=has_trials), *samples)

    def chisquare(
        self,
        column: Variable = None,
        *,
        expected: Variable | dict[Hashable, float] = None,
        constraints: int = 1,
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        fields: Fields = None,
        dim: Dim = None,
    ) -> Table:
        """The chi-square test of counts in bins against the expected ones.

        Parameters
        ----------
        expected : name, labelled object, dict or array, optional
            Counts or probabilities. By default all bins are equally likely. A label that the
            counts lack was seen 0 times.
        constraints : int
            One for the total, to which `expected` is then scaled, and one for each parameter
            fitted to these counts. With 0, `expected` predicts the total too.
        method : {"auto", "nr", "simulation"}
            The first two use the chi-square distribution. "simulation" draws
            multinomial counts, or Poisson ones with ``constraints=0``.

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
        layout = self._layout(dim, fields)
        statistic = ChiSquare(constraints, PValueMethod.of(method, n_resamples, seed))
        if expected is None:
            if constraints == 0:
                raise TypeError("constraints=0 tests the total too, so pass the expected counts.")
            counts = layout.column(column)
            layout.remark(on_rows_taken_as_bins(counts))
            return layout.reduce(statistic, {"x": counts})
        given = by_category(layout, expected) if isinstance(expected, dict) else expected
        model = layout.auxiliary(given, "expected")
        counts = with_unseen_bins(layout, layout.column(column, model), model)
        remark_on_lost_bins(layout, counts, model)
        return layout.reduce(statistic, {"x": counts, "expected": model})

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
        fields: Fields = None,
        dim: Dim = None,
    ) -> Table:
        """The chi-square test of whether two sets of counts share a distribution.

        Parameters
        ----------
        first, second : name, labelled object or array, optional
            Counts in the same bins, which are aligned by their labels. One that a side lacks is 0.
        between
            Both levels must list the same bins in the same order.
        constraints : int
            1 compares the shapes alone. 0 compares the totals too, as for equal exposures.
        method : {"auto", "nr", "permutation"}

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
        layout = self._layout(dim, fields)
        statistic = TwoSetChiSquare(constraints, PValueMethod.of(method, n_resamples, seed))
        layout.for_more_levels = "contingency, on a table of the counts"
        samples = find_samples(layout, first, second, between, groups, paired=True)
        if between is None:
            x, y = paired_samples("chisquare_2samp", samples).values()
            if on_rows_taken_as_bins(y):
                layout.remark(on_rows_taken_as_bins(x))
            x, y = with_unseen_bins(layout, x, y), with_unseen_bins(layout, y, x)
            remark_on_lost_bins(layout, x, y)
            return layout.reduce(statistic, {"x": x, "y": y})
        self._view.check_allows("bins in order")
        return layout.reduce(statistic, *with_gaps_filled(samples, PLACEHOLDER))

    def contingency(
        self,
        x: Variable = None,
        y: Variable = None,
        *,
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        fields: Fields = None,
        dim: Dim = None,
    ) -> Table:
        """Whether, and how strongly, two categorical variables are associated.

        Parameters
        ----------
        x, y : name, labelled object or array, optional
            The categories, of any type. A Series or DataArray is itself x, as in
            ``x.nr.contingency(y)``. With neither, the object is a table of counts: a DataFrame
            with x down its rows, a Series with two index levels, or two dimensions.
        method : {"auto", "nr", "exact", "permutation"}
            The first two use chi-square without Yates's correction. "exact" is Fisher's test,
            for 2 × 2 tables. "permutation" keeps both margins.
        dim
            For a table, those of x and of y.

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
        layout = self._layout(dim, fields)
        statistic = Contingency(PValueMethod.of(method, n_resamples, seed, has_exact=True))
        if x is None and y is None:
            return run_on_table(layout, statistic, ordered=False)
        variables = paired_variables(layout, x, y)
        layout.remark(on_counts_taken_as_rows(layout.container, *variables.values()))
        return layout.reduce(statistic, {role: as_codes(v) for role, v in variables.items()})

    def kendall_table(
        self,
        *,
        alternative: str = "two-sided",
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        fields: Fields = None,
        dim: Dim = None,
    ) -> Table:
        """Kendall's tau-b of a table of counts whose rows and columns are in rising order.

        The table is a DataFrame, two dimensions, or a Series with two index levels of numbers
        or ordered categories.

        Parameters
        ----------
        alternative
            "greater" says that tau is positive.
        method : {"auto", "nr", "permutation"}
            As `kendall` has them.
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
        kendall = Kendall(alternative, PValueMethod.of(method, n_resamples, seed))
        return run_on_table(self._layout(dim, fields), KendallTable(kendall), ordered=True)
