"""Comparing the means, variances and ranks of samples."""

from collections.abc import Hashable, Sequence

from ..errors import check_flag
from ..layouts.two_samples import paired_samples, ranked, two_samples
from ..stats.rank_sum import RankSum
from ..stats.seeds import Seed
from ..stats.significance import N_RESAMPLES, Significance
from ..stats.student import OneSampleT, PairedT, TwoSampleT
from ..stats.variance_ratio import FTest
from .base import Dim, Family, Table, Variable


class Compare(Family):
    def ttest(
        self,
        first: Variable = None,
        second: Variable = None,
        *,
        between: Variable = None,
        groups: Sequence[Hashable] | None = None,
        equal_var: bool = True,
        paired: bool = False,
        mu: float = 0,
        alternative: str = "two-sided",
        level: float = 0.95,
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        dim: Dim = None,
    ) -> Table:
        """Student's t-test of two means, or of one mean against `mu`.

        Parameters
        ----------
        first, second : name, labelled object or array, optional
            The samples. A Series or DataArray is itself the first, so ``a.nr.ttest(b)``
            compares two. With no second sample, the test has one.
        between : name, labelled object or array, optional
            In place of `second`: a variable whose two levels split `first`.
        groups : pair of levels, optional
            The levels of `between` to compare. By default, its two in sorted or category order.
        equal_var : bool
            Pool the variances. False gives Welch's test.
        paired : bool
            Align the samples and test their differences.
        mu : float
            The mean, or the difference of means, under the null hypothesis.
        alternative : {"two-sided", "less", "greater"}
            "greater" says that the first tends to be larger.
        level : float
            The confidence level of the interval, which is one-sided if the test is.
        method : {"auto", "nr", "permutation", "simulation"}
            The first two use Student's distribution. "permutation" exchanges the labels of two
            samples, or the signs of one sample's or of pairs' differences from `mu`.
            "simulation" is the bootstrap test of one sample or of pairs.
        n_resamples : int
            The number of resamples. If there are no more permutations than that, all are tried.
        seed : int or numpy.random.Generator, optional
        dim : name or list of names, optional
            On xarray, the dimensions along which the samples lie.

        Returns
        -------
        Result, DataFrame or Dataset
            ``statistic``, ``pvalue``, ``n``, and with two samples ``n1`` and ``n2``; ``dof``;
            ``difference``, the first mean less the second (with one sample, less `mu`), with
            its ``stderr``, ``ci_low`` and ``ci_high``; and ``cohen_d``.

        Examples
        --------
        >>> df = pd.DataFrame({"mass": [5, 7, 9, 1, 2, 3], "sex": list("mmmfff")})
        >>> df.nr.ttest("mass", between="sex", groups=("m", "f"))
        Two-sample t-test
        statistic   3.87298
        pvalue      0.01795
        n                 6
        n1                3
        n2                3
        dof               4
        difference        5
        stderr      1.29099
        ci_low      1.41562
        ci_high     8.58438
        cohen_d     3.16228
        """
        layout = self._layout(dim)
        options = mu, alternative, level, Significance.of(method, n_resamples, seed)
        if check_flag("paired", paired) and between is not None:
            raise TypeError(
                "paired=True needs to know which rows belong together, and between does not say. "
                "Pivot the two levels into two columns, and pass those."
            )
        samples = layout.samples(first, second, between, groups)
        if paired:
            return layout.run(PairedT(*options), paired_samples("A paired ttest", samples))
        statistic = OneSampleT(*options) if len(samples) == 1 else TwoSampleT(*options, equal_var)
        return layout.run(statistic, *samples)

    def ftest(
        self,
        first: Variable = None,
        second: Variable = None,
        *,
        between: Variable = None,
        groups: Sequence[Hashable] | None = None,
        alternative: str = "two-sided",
        level: float = 0.95,
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        dim: Dim = None,
    ) -> Table:
        """The F-test of two variances. Its formula holds only for normal data.

        Parameters
        ----------
        first, second, between, groups, alternative, level, n_resamples, seed, dim
            As in `ttest`.
        method : {"auto", "nr", "permutation"}
            The first two use the F distribution. "permutation" exchanges the deviations of
            each sample from its own mean.

        Returns
        -------
        Result, DataFrame or Dataset
            ``statistic``, the first variance over the second, with its ``ci_low`` and
            ``ci_high``; ``pvalue``; ``n``, ``n1``, ``n2``; ``dof1`` and ``dof2``.

        Examples
        --------
        >>> pd.Series([5, 7, 9]).nr.ftest([1, 2, 3])
        F-test of two variances
        statistic         4
        pvalue          0.4
        n                 6
        n1                3
        n2                3
        dof1              2
        dof2              2
        ci_low     0.102564
        ci_high         156
        """
        layout = self._layout(dim)
        statistic = FTest(alternative, level, Significance.of(method, n_resamples, seed))
        samples = layout.samples(first, second, between, groups)
        return layout.run(statistic, *two_samples("ftest", samples))

    def ranksum(
        self,
        first: Variable = None,
        second: Variable = None,
        *,
        between: Variable = None,
        groups: Sequence[Hashable] | None = None,
        alternative: str = "two-sided",
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        dim: Dim = None,
    ) -> Table:
        """Whether one sample tends to be larger: the test of Wilcoxon, Mann and Whitney.

        Parameters
        ----------
        first, second, between, groups, alternative, n_resamples, seed, dim
            As in `ttest`. Ordered categories and times can be ranked too.
        method : {"auto", "nr", "permutation"}
            "auto" is exact if nothing ties and a sample has at most 8 points, and otherwise
            normal with a continuity correction. "nr" is normal without one.

        Returns
        -------
        Result, DataFrame or Dataset
            ``statistic``, the number U of pairs in which the first is larger, a tie counting
            half; ``pvalue``; ``n``, ``n1``, ``n2``; and ``zscore``, corrected for ties.

        Examples
        --------
        >>> pd.Series([5, 7, 9]).nr.ranksum([1, 2, 3, 6])
        Rank-sum test (Mann–Whitney U)
        statistic       11
        pvalue      0.1143
        n                7
        n1               3
        n2               4
        zscore     1.76777
        """
        layout = self._layout(dim)
        statistic = RankSum(alternative, Significance.of(method, n_resamples, seed))
        samples = layout.samples(first, second, between, groups)
        return layout.run(statistic, *ranked(two_samples("ranksum", samples)))
