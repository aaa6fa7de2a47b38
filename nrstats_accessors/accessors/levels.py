"""Comparing any number of levels."""

from __future__ import annotations

from collections.abc import Sequence

from nrstats_accessors import limits
from nrstats_accessors.accessors.base import AccessorBase
from nrstats_accessors.accessors.factorial import factorial_anova
from nrstats_accessors.docstrings import LEVELS, documented
from nrstats_accessors.engine.levels import LEVEL
from nrstats_accessors.engine.seeds import Seed
from nrstats_accessors.errors import check_flag
from nrstats_accessors.layouts.inputs.samples import lists_factors, split_sample
from nrstats_accessors.layouts.layout import Roles
from nrstats_accessors.layouts.typing import Dim, Fields, LongTable, Table, Variable
from nrstats_accessors.stats.compare.anova import Anova, Levene
from nrstats_accessors.stats.compare.kruskal import Kruskal
from nrstats_accessors.stats.compare.posthoc import posthoc_test
from nrstats_accessors.stats.compare.repeated_measures import Friedman, RepeatedAnova
from nrstats_accessors.stats.pvalues.resampling import N_RESAMPLES, PValueMethod


@documented(LEVELS)
class CompareLevels(AccessorBase):
    def anova(
        self,
        column: Variable = None,
        *,
        between: Variable | Sequence[Variable],
        subject: Variable = None,
        equal_var: bool = True,
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        fields: Fields = None,
        dim: Dim = None,
    ) -> Table:
        """Analysis of variance: whether the levels have the same mean.

        Parameters
        ----------
        between
            A list of variables gives the full factorial.
        equal_var : bool
            Pool the variances. False gives Welch's test, for one factor of independent points.
        method : {"auto", "nr", "permutation"}
            The first two use the F distribution. "permutation" exchanges the points' levels, within
            each `subject` if there is one. It is for one factor.

        Returns
        -------
        Result, DataFrame or Dataset
            ``statistic`` (F), ``pvalue``, ``n``, ``dof1`` and ``dof2``; ``eta2``, the share of
            the sum of squares that lies between the levels; and ``omega2``, a less biased
            estimate of that share in the population.

            With `subject`, ``n`` counts the subjects, and the last two fields are ``epsilon`` and
            ``partial_eta2``. The p-value takes both degrees of freedom times Greenhouse and
            Geisser's ``epsilon``, so it needs no sphericity.

            With a list, there is a row for each term, as `Fit.anova` gives it for ``kind=2``.

        Examples
        --------
        >>> df = pd.DataFrame({"mass": [1, 2, 3, 3, 4, 5, 5, 7, 9], "feed": list("aaabbbccc")})
        >>> df.nr.anova("mass", between="feed")
        One-way analysis of variance
        statistic       9.5
        pvalue      0.01382
        n                 9
        dof1              2
        dof2              6
        eta2           0.76
        omega2     0.653846
        """
        layout = self._layout(dim, fields)
        pvalue_method = PValueMethod.of(method, n_resamples, seed)
        if subject is None and lists_factors(layout, between):
            return factorial_anova(layout, column, list(between), equal_var, method)  # type: ignore[arg-type]
        if subject is not None and not check_flag("equal_var", equal_var):
            raise TypeError(
                "With subject, epsilon allows for unequal variances. Leave equal_var out."
            )
        sample = split_sample(layout, column, between, subject)
        if subject is not None:
            return layout.reduce(RepeatedAnova(pvalue_method), sample)
        return layout.reduce(Anova(_count(sample), equal_var, pvalue_method), sample)

    def friedman(
        self,
        column: Variable = None,
        *,
        between: Variable,
        subject: Variable,
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        fields: Fields = None,
        dim: Dim = None,
    ) -> Table:
        """Friedman's test: whether the same subjects tend to rank some levels higher.

        Parameters
        ----------
        column
            Ordered categories and times can be ranked too.
        method : {"auto", "nr", "permutation"}
            The first two use the χ² distribution. "permutation" exchanges each subject's levels.

        Returns
        -------
        Result, DataFrame or Dataset
            ``statistic`` (χ², corrected for ties), ``pvalue``, the number of subjects ``n``,
            ``dof``, and ``kendall_w``, which is 1 if all subjects rank the levels alike.

        Examples
        --------
        >>> df = pd.DataFrame({"judge": np.repeat(range(5), 3), "wine": list("abc") * 5})
        >>> df["score"] = [5, 7, 9, 4, 6, 8, 6, 5, 9, 3, 7, 7, 5, 8, 9]
        >>> df.nr.friedman("score", between="wine", subject="judge")
        Friedman's test
        statistic   7.68421
        pvalue      0.02145
        n                 5
        dof               2
        kendall_w  0.768421
        """
        if subject is None:
            raise TypeError("friedman needs subject. For independent points, use kruskal.")
        layout = self._layout(dim, fields)
        statistic = Friedman(PValueMethod.of(method, n_resamples, seed))
        layout.uses_ranks = True
        return layout.reduce(statistic, split_sample(layout, column, between, subject))

    def kruskal(
        self,
        column: Variable = None,
        *,
        between: Variable,
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        fields: Fields = None,
        dim: Dim = None,
    ) -> Table:
        """Whether some levels tend to have larger values: the test of Kruskal and Wallis.

        Parameters
        ----------
        column
            Ordered categories and times can be ranked too.
        method : {"auto", "nr", "permutation"}
            The first two use the χ² distribution. "permutation" exchanges the points' levels.

        Returns
        -------
        Result, DataFrame or Dataset
            ``statistic`` (H, corrected for ties), ``pvalue``, ``n`` and ``dof``.

        Examples
        --------
        >>> df = pd.DataFrame({"mass": [1, 2, 3, 3, 4, 5, 5, 7, 9], "feed": list("aaabbbccc")})
        >>> df.nr.kruskal("mass", between="feed")
        Kruskal–Wallis test
        statistic  6.53107
        pvalue     0.03818
        n                9
        dof              2
        """
        layout = self._layout(dim, fields)
        pvalue_method = PValueMethod.of(method, n_resamples, seed)
        layout.uses_ranks = True
        sample = split_sample(layout, column, between)
        return layout.reduce(Kruskal(_count(sample), pvalue_method), sample)

    def levene(
        self,
        column: Variable = None,
        *,
        between: Variable,
        center: str = "median",
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        fields: Fields = None,
        dim: Dim = None,
    ) -> Table:
        """Levene's test of whether the levels have the same spread. It needs no normal data.

        Parameters
        ----------
        center : {"median", "mean"}
            What each point's distance is measured from. The median, which is Brown and
            Forsythe's form, also holds for skewed data.
        method : {"auto", "nr", "permutation"}
            The first two use the F distribution. "permutation" exchanges the deviations of the
            points from the centres of their own levels.

        Returns
        -------
        Result, DataFrame or Dataset
            ``statistic`` (F), ``pvalue``, ``n``, ``dof1`` and ``dof2``.

        Examples
        --------
        >>> df = pd.DataFrame({"mass": [1, 2, 3, 3, 4, 5, 5, 7, 9], "feed": list("aaabbbccc")})
        >>> df.nr.levene("mass", between="feed")
        Levene's test of equal variances, about the median
        statistic  0.666667
        pvalue       0.5477
        n                 9
        dof1              2
        dof2              6
        """
        layout = self._layout(dim, fields)
        pvalue_method = PValueMethod.of(method, n_resamples, seed)
        sample = split_sample(layout, column, between)
        return layout.reduce(Levene(_count(sample), center, pvalue_method), sample)

    def posthoc(
        self,
        column: Variable = None,
        *,
        between: Variable,
        subject: Variable = None,
        test: str = "tukey",
        level: float = 0.95,
        fields: Fields = None,
        dim: Dim = None,
    ) -> LongTable:
        """Which levels differ: every pair, with p-values that allow for the number of pairs.

        Parameters
        ----------
        subject
            It gives paired t-tests in place of `test`, with Holm's adjustment and Bonferroni's
            intervals. ``n`` then counts the subjects.
        test : {"tukey", "games-howell", "dunn"}
            Tukey and Kramer's compares means with one pooled variance, and Games and Howell's
            with each level's own. Dunn's compares mean ranks, with Holm's adjustment.
        level
            It is the chance that all the intervals of a problem hold at once.

        Returns
        -------
        DataFrame or Dataset
            A row for each pair, under the index levels ``first`` and ``second``; on xarray
            those are coordinates along ``pair``. ``difference``, the first less the second,
            with its ``stderr``, ``ci_low`` and ``ci_high`` (NaN in Dunn's test); ``statistic``,
            the difference over its error; ``pvalue``; and ``n``, the points in the two levels.

        Examples
        --------
        >>> df = pd.DataFrame({"mass": [1, 2, 3, 3, 4, 5, 5, 7, 9], "feed": list("aaabbbccc")})
        >>> df.nr.posthoc("mass", between="feed").round(3)
                      difference  stderr  ci_low  ci_high  statistic  pvalue  n
        first second
        a     b             -2.0   1.155  -5.543    1.543     -1.732   0.269  6
              c             -5.0   1.155  -8.543   -1.457     -4.330   0.012  6
        b     c             -3.0   1.155  -6.543    0.543     -2.598   0.090  6
        """
        layout = self._layout(dim, fields)
        layout.uses_ranks = test == "dunn"
        sample = split_sample(layout, column, between, subject, limits.POSTHOC_LEVELS)
        if (names := sample[LEVEL].levels) is None:
            raise TypeError(
                f"The levels of {sample[LEVEL]} label the result, so it must be in memory. "
                "Call .compute() on it."
            )
        return layout.reduce(posthoc_test(test, names.tolist(), level, subject is not None), sample)


def _count(sample: Roles) -> int | None:
    names = sample[LEVEL].levels
    return None if names is None else max(len(names), 2)
