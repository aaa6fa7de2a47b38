"""Measuring how two variables go together."""

from __future__ import annotations

from collections.abc import Sequence

from nrstats_accessors.accessors.base import AccessorBase
from nrstats_accessors.docstrings import PAIRS, documented
from nrstats_accessors.engine.all_pairs import AllPairs, DistinctPairs
from nrstats_accessors.engine.autocorrelation import allowing_for
from nrstats_accessors.engine.lags import Lagged
from nrstats_accessors.engine.seeds import Seed
from nrstats_accessors.engine.statistic import Statistic
from nrstats_accessors.errors import check_flag, check_integer
from nrstats_accessors.layouts.inputs.operands import Operand, rankable
from nrstats_accessors.layouts.inputs.time import measured
from nrstats_accessors.layouts.keywords.covariates import covariate_columns, covariates
from nrstats_accessors.layouts.keywords.lags import Lags, checked_lags, lagged
from nrstats_accessors.layouts.keywords.weights import weighted, weights_of
from nrstats_accessors.layouts.layout import Layout, is_matrix
from nrstats_accessors.layouts.outputs.long_pairs import long_table
from nrstats_accessors.layouts.typing import Dim, Fields, Table, Variable
from nrstats_accessors.stats.correlate.kendall import Kendall
from nrstats_accessors.stats.correlate.partial import GIVEN_LEVEL, Partial, given_column
from nrstats_accessors.stats.correlate.pearson import Covariance, Pearson
from nrstats_accessors.stats.correlate.spearman import Spearman
from nrstats_accessors.stats.pvalues.resampling import N_RESAMPLES, PValueMethod


@documented(PAIRS)
class Correlate(AccessorBase):
    def pearson(
        self,
        x: Variable = None,
        y: Variable = None,
        *,
        given: Variable | Sequence[Variable] = None,
        long: bool = False,
        min_periods: int | None = None,
        r0: float = 0,
        lags: Lags | None = None,
        weights: Variable = None,
        autocorrelation: str | None = None,
        alternative: str = "two-sided",
        level: float = 0.95,
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        fields: Fields = None,
        dim: Dim = None,
    ) -> Table:
        """Pearson's linear correlation, with its p-value and confidence interval.

        Parameters
        ----------
        r0 : float
            The correlation under the null hypothesis.
        method : {"auto", "nr", "permutation"}
            "auto" and "nr" are both Student's test, or Fisher's z if `r0` is not 0.

        Returns
        -------
        Result, DataFrame or Dataset
            ``r``, ``pvalue``, ``n``, ``fisher_z``, ``ci_low`` and ``ci_high``.
            All pairs give the first three, each as a matrix, unless `long`.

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
        pvalue_method = PValueMethod.of(method, n_resamples, seed)
        pearson = Pearson(r0, alternative, level, pvalue_method, min_points=_fewest(min_periods))
        layout = self._layout(dim, fields)
        return _correlate(layout, pearson, x, y, long, lags, weights, autocorrelation, given)

    def spearman(
        self,
        x: Variable = None,
        y: Variable = None,
        *,
        given: Variable | Sequence[Variable] = None,
        long: bool = False,
        min_periods: int | None = None,
        lags: Lags | None = None,
        autocorrelation: str | None = None,
        alternative: str = "two-sided",
        level: float | None = None,
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        fields: Fields = None,
        dim: Dim = None,
    ) -> Table:
        """Spearman's rank correlation, ranking within the rows that each pair shares.

        Parameters
        ----------
        level : float, optional
            Adds ``ci_low`` and ``ci_high``, Bonett and Wright's interval at this level.
        method : {"auto", "nr", "permutation"}
            "auto" is exact for up to 9 points, and where ties leave few arrangements. Otherwise it
            is Student's test, as "nr" always is, but never below the chance of a perfect order.

        Returns
        -------
        Result, DataFrame or Dataset
            ``r``, ``pvalue`` and ``n``; then ``d``, the sum of squared rank differences, with
            its normal approximation ``d_zscore`` and ``d_pvalue``.
            All pairs give the first three, each as a matrix, unless `long`.

        Examples
        --------
        >>> df = pd.DataFrame({"a": [1, 2, 4, 5, 6], "b": [2, 1, 4, 7, 5], "c": [9, 7, 5, 1, 3]})
        >>> df.nr.spearman()["r"]
             a    b    c
        a  1.0  0.8 -0.9
        b  0.8  1.0 -0.9
        c -0.9 -0.9  1.0
        """
        layout, pvalue_method = (
            self._layout(dim, fields),
            PValueMethod.of(method, n_resamples, seed),
        )
        layout.uses_ranks, level = True, layout.interval_level(level)
        spearman = Spearman(alternative, pvalue_method, level, min_points=_fewest(min_periods))
        return _correlate(layout, spearman, x, y, long, lags, None, autocorrelation, given)

    def kendall(
        self,
        x: Variable = None,
        y: Variable = None,
        *,
        long: bool = False,
        min_periods: int | None = None,
        lags: Lags | None = None,
        alternative: str = "two-sided",
        level: float | None = None,
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        fields: Fields = None,
        dim: Dim = None,
    ) -> Table:
        """Kendall's rank correlation, tau-b.

        Parameters
        ----------
        level : float, optional
            Adds ``ci_low`` and ``ci_high``, the interval of Fieller, Hartley and Pearson at this
            level. It is widened where ties raise the variance of tau by more than a tenth.
        method : {"auto", "nr", "permutation"}
            "auto" is exact for up to 33 points without ties, and for a small p-value where both
            variables are mostly one value. Otherwise it is normal with a correction for ties.
            "nr" is normal without it.

        Returns
        -------
        Result, DataFrame or Dataset
            ``tau``, ``pvalue``, ``n`` and ``zscore``.
            All pairs give the first three, each as a matrix, unless `long`.

        Examples
        --------
        >>> pd.Series([1, 2, 4, 5, 6]).nr.kendall([2, 1, 4, 7, 5])
        Kendall rank correlation
        tau         0.6
        pvalue   0.2333
        n             5
        zscore  1.46969
        """
        layout, pvalue_method = (
            self._layout(dim, fields),
            PValueMethod.of(method, n_resamples, seed),
        )
        layout.uses_ranks, level = True, layout.interval_level(level)
        kendall = Kendall(alternative, pvalue_method, level, min_points=_fewest(min_periods))
        return _correlate(layout, kendall, x, y, long, lags)

    def covariance(
        self,
        x: Variable = None,
        y: Variable = None,
        *,
        long: bool = False,
        min_periods: int | None = None,
        ddof: int = 1,
        lags: Lags | None = None,
        weights: Variable = None,
        fields: Fields = None,
        dim: Dim = None,
    ) -> Table:
        """The covariance over the rows that each pair shares.

        Parameters
        ----------
        ddof : int
            The divisor is ``n - ddof``.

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
        covariance = Covariance(ddof, min_points=_fewest(min_periods))
        return _correlate(self._layout(dim, fields), covariance, x, y, long, lags, weights)


def _correlate(
    layout: Layout,
    statistic: Statistic,
    x: Variable,
    y: Variable,
    long: bool,
    lags: Lags | None,
    weights: Variable = None,
    autocorrelation: str | None = None,
    given: Variable | Sequence[Variable] = None,
) -> Table:
    if 0 < statistic.min_points < (of_window := layout.view.repeat.min_periods):
        layout.remark(
            f"min_periods={statistic.min_points} has no effect, since each window needs "
            f"{of_window} points. Pass it to the window, as in rolling(..., min_periods=)."
        )
    read = _ranked if layout.uses_ranks else measured
    more = weights_of(layout, weights)
    statistic = weighted(layout, statistic, more)
    held = covariates(layout, given)
    columns, codes, levels = covariate_columns(layout, held, read)
    if held:
        fewest = statistic.innermost.min_points
        statistic = Partial(statistic, len(columns), levels, min_points=fewest)
    statistic = allowing_for(autocorrelation, statistic)
    first, second = layout.pair(x, y, *more.values(), *held, or_itself=lags is not None)
    more |= {given_column(k): column for k, column in enumerate(columns)}
    more |= {GIVEN_LEVEL: codes} if codes else {}
    sample = {"x": read(first), **more}
    sample["y"] = sample["x"] if first is second else read(second)
    if check_flag("long", long):
        if lags is not None or not is_matrix(sample):
            raise TypeError(
                "long=True reshapes a matrix of pairs, but this call has a row for each "
                "problem already, as lags, a single x or y, or a second table give. Leave it out."
            )
        matrices = layout.reduce(DistinctPairs(statistic), sample)
        return long_table(matrices, first.stacked, second.stacked)
    if lags is None:
        return layout.reduce(AllPairs(statistic) if is_matrix(sample) else statistic, sample)
    if is_matrix(sample) and first is not second:
        raise TypeError("With lags, only one of x and y may be several columns.")
    shifts = checked_lags(lags)
    return layout.reduce(Lagged(statistic, shifts), lagged(layout, sample, shifts))


def _fewest(min_periods: int | None) -> int:
    return 0 if min_periods is None else check_integer("min_periods", min_periods)


def _ranked(operand: Operand) -> Operand:
    return rankable(operand)[0]
