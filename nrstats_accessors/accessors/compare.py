"""Comparing the means, variances and ranks of samples."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from nrstats_accessors.accessors.base import AccessorBase
from nrstats_accessors.docstrings import SAMPLES, documented
from nrstats_accessors.engine.autocorrelation import allowing_for
from nrstats_accessors.engine.seeds import Seed
from nrstats_accessors.engine.statistic import Statistic
from nrstats_accessors.errors import check_flag
from nrstats_accessors.layouts.inputs.samples import find_samples
from nrstats_accessors.layouts.inputs.two_samples import (
    are_pairs,
    one_sample_or_pairs,
    ranked,
    two_samples,
)
from nrstats_accessors.layouts.typing import Dim, Fields, PerProblem, Table, Variable
from nrstats_accessors.stats.compare.ftest import FTest
from nrstats_accessors.stats.compare.rank_sum import RankSum
from nrstats_accessors.stats.compare.signed_rank import SignedRank
from nrstats_accessors.stats.compare.ttest import OneSampleT, PairedT, TwoSampleT
from nrstats_accessors.stats.pvalues.resampling import N_RESAMPLES, PValueMethod


@documented(SAMPLES)
class Compare(AccessorBase):
    def ttest(
        self,
        first: Variable = None,
        second: Variable = None,
        *,
        between: Variable = None,
        groups: Sequence[Hashable] | None = None,
        subject: Variable = None,
        equal_var: bool = True,
        paired: bool = False,
        mu: PerProblem[float] = 0,
        autocorrelation: str | None = None,
        alternative: str = "two-sided",
        level: float = 0.95,
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        fields: Fields = None,
        dim: Dim = None,
    ) -> Table:
        """Student's t-test of two means, or, with no second sample, of one mean against `mu`.

        Parameters
        ----------
        equal_var : bool
            Pool the variances. False gives Welch's test.
        paired : bool
            Align the samples, or match them by `subject`, and test their differences.
        level
            The interval is one-sided if the test is.
        mu : float or labelled object
            The mean, or the difference of means, under the null hypothesis. A labelled object,
            such as a map, gives one for each column, group or cell.
        method : {"auto", "nr", "permutation", "simulation"}
            The first two use Student's distribution. "permutation" exchanges the labels of two
            samples, or the signs of one sample's or of pairs' differences from `mu`.
            "simulation" is the bootstrap test of one sample or of pairs.

        Returns
        -------
        Result, DataFrame or Dataset
            ``statistic``, ``pvalue``, ``n``, and with two samples ``n1`` and ``n2``; ``dof``;
            ``difference``, the first mean less the second (with one sample, less `mu`), with
            its ``stderr``, ``ci_low`` and ``ci_high``; and ``cohen_d``.
            Each sample's ``mean1``, ``mean2``, ``std1`` and ``std2`` are optional `fields`.

        Examples
        --------
        >>> df = pd.DataFrame({"mass": [5, 7, 9, 1, 2, 3], "sex": list("mmmfff")})
        >>> df.nr.ttest("mass", between="sex", groups=("m", "f"))
        Two-sample t-test: m − f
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
        layout = self._layout(dim, fields)
        options = (
            layout.setting("mu", mu),
            alternative,
            level,
            PValueMethod.of(method, n_resamples, seed),
        )
        test: Statistic
        if check_flag("paired", paired):
            pairs = one_sample_or_pairs(layout, first, second, between, groups, subject)
            if not are_pairs(pairs):
                raise TypeError("A paired ttest needs a second sample.")
            test, samples = PairedT(*options), [pairs]
        elif subject is not None:
            raise TypeError("subject matches the rows into pairs, so pass paired=True too.")
        else:
            samples = find_samples(layout, first, second, between, groups)
            test = OneSampleT(*options) if len(samples) == 1 else TwoSampleT(*options, equal_var)
        return layout.reduce(allowing_for(autocorrelation, test, len(samples)), *samples)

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
        fields: Fields = None,
        dim: Dim = None,
    ) -> Table:
        """The F-test of two variances. Its formula holds only for normal data.

        Parameters
        ----------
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
        layout = self._layout(dim, fields)
        statistic = FTest(alternative, level, PValueMethod.of(method, n_resamples, seed))
        layout.for_more_levels = "levene"
        samples = find_samples(layout, first, second, between, groups)
        return layout.reduce(statistic, *two_samples("ftest", samples))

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
        fields: Fields = None,
        dim: Dim = None,
    ) -> Table:
        """Whether one sample tends to be larger: the test of Wilcoxon, Mann and Whitney.

        Parameters
        ----------
        first, second
            Ordered categories and times can be ranked too.
        method : {"auto", "nr", "permutation"}
            "auto" is exact if nothing ties and a sample has at most 8 points, and for a small
            p-value that ties would skew. Otherwise it is normal with a continuity correction.
            "nr" is normal without one.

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
        layout = self._layout(dim, fields)
        statistic = RankSum(alternative, PValueMethod.of(method, n_resamples, seed))
        layout.uses_ranks = between is not None
        samples = find_samples(layout, first, second, between, groups)
        return layout.reduce(statistic, *ranked(two_samples("ranksum", samples)))

    def signedrank(
        self,
        first: Variable = None,
        second: Variable = None,
        *,
        between: Variable = None,
        groups: Sequence[Hashable] | None = None,
        subject: Variable = None,
        mu: float = 0,
        alternative: str = "two-sided",
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        fields: Fields = None,
        dim: Dim = None,
    ) -> Table:
        """Wilcoxon's test of whether pairs' differences, or one sample, lie evenly about `mu`.

        Parameters
        ----------
        mu : float
            The centre under the null hypothesis. A difference equal to it gets no rank.
        method : {"auto", "nr", "permutation"}
            "auto" is exact for up to 50 differences other than zero, or 13 if any tie, and
            otherwise normal, as "nr" always is. "permutation" exchanges the signs.

        Returns
        -------
        Result, DataFrame or Dataset
            ``statistic``, the sum of the ranks of the positive differences or, in a two-sided
            test, the smaller of the two sums; ``pvalue``; ``n``, the points or complete pairs;
            and ``zscore``, which is positive if the first sample tends to be larger.

        Examples
        --------
        >>> pd.Series([5, 7, 9, 4, 8, 6]).nr.signedrank([3, 3, 4, 5, 2, 3])
        Signed-rank test (Wilcoxon)
        statistic        1
        pvalue      0.0625
        n                6
        zscore     1.99174
        """
        layout = self._layout(dim, fields)
        statistic = SignedRank(mu, alternative, PValueMethod.of(method, n_resamples, seed))
        sample = one_sample_or_pairs(layout, first, second, between, groups, subject)
        return layout.reduce(statistic, sample)
