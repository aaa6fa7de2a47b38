"""Comparing whole distributions: a sample against a model, or against another sample."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from nrstats_accessors.accessors.base import AccessorBase
from nrstats_accessors.docstrings import documented
from nrstats_accessors.engine.seeds import Seed
from nrstats_accessors.layouts.inputs.samples import find_samples
from nrstats_accessors.layouts.inputs.two_samples import (
    Samples,
    other_points,
    paired_variables,
    points_between,
    ranked,
    two_samples,
)
from nrstats_accessors.layouts.typing import Dim, Fields, Table, Variable
from nrstats_accessors.stats.compare.goodness_of_fit import Anderson, OneSampleKS, OneSampleKuiper
from nrstats_accessors.stats.compare.ks2d import JointCdf, OneSampleKS2D, TwoSampleKS2D
from nrstats_accessors.stats.compare.ks_two_samples import TwoSampleKS, TwoSampleKuiper
from nrstats_accessors.stats.compare.null_distributions import Distribution, reference
from nrstats_accessors.stats.compare.shapiro import Shapiro
from nrstats_accessors.stats.pvalues.resampling import N_RESAMPLES, PValueMethod


@documented()
class CompareDistributions(AccessorBase):
    def kstest(
        self,
        first: Variable = None,
        second: Variable = None,
        *,
        between: Variable = None,
        groups: Sequence[Hashable] | None = None,
        dist: Distribution = None,
        fit: bool = False,
        alternative: str = "two-sided",
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        fields: Fields = None,
        dim: Dim = None,
    ) -> Table:
        """The Kolmogorov–Smirnov test: the largest gap between two CDFs.

        Give a second sample, or else `dist`.

        Parameters
        ----------
        alternative
            As in SciPy, "greater" says that the first CDF lies above, so its values are smaller.
        method : {"auto", "nr", "permutation", "simulation"}
            "auto" agrees with SciPy, and "nr" is Stephens's approximation. Both are
            conservative if values tie, and "permutation" (two samples) is not.
            "simulation" is for one sample.

        Returns
        -------
        Result, DataFrame or Dataset
            ``statistic`` (D), ``pvalue``, ``n``, and with two samples ``n1`` and ``n2``.

        Examples
        --------
        >>> pd.Series([0.7, 0.8, 0.9]).nr.kstest(dist="uniform")
        Kolmogorov–Smirnov test
        statistic    0.7
        pvalue     0.054
        n              3
        """
        layout = self._layout(dim, fields)
        pvalue_method = PValueMethod.of(method, n_resamples, seed)
        layout.uses_ranks = between is not None and dist is None
        samples = _against(
            "kstest", find_samples(layout, first, second, between, groups), dist, fit
        )
        if dist is None:
            return layout.reduce(TwoSampleKS(pvalue_method, alternative), *samples)
        return layout.reduce(
            OneSampleKS(reference(dist, fit), pvalue_method, alternative), *samples
        )

    def kuiper(
        self,
        first: Variable = None,
        second: Variable = None,
        *,
        between: Variable = None,
        groups: Sequence[Hashable] | None = None,
        dist: Distribution = None,
        fit: bool = False,
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        fields: Fields = None,
        dim: Dim = None,
    ) -> Table:
        """Kuiper's test: the largest gap between two CDFs in each direction, added.

        It does not depend on where a circle is cut, so it suits angles and times of day, and
        it sees a change of spread better than `kstest` does.

        Parameters
        ----------
        method : {"auto", "nr", "permutation", "simulation"}
            The first two are Stephens's approximation.

        Returns
        -------
        Result, DataFrame or Dataset
            ``statistic`` (V), ``pvalue``, ``n``, and with two samples ``n1`` and ``n2``.

        Examples
        --------
        >>> hours = pd.Series([22, 23, 23.5, 0.5, 1, 2])
        >>> hours.nr.kuiper(dist=lambda hour: hour / 24)
        Kuiper test
        statistic  0.833333
        pvalue     0.001517
        n                 6
        """
        layout = self._layout(dim, fields)
        pvalue_method = PValueMethod.of(method, n_resamples, seed)
        layout.uses_ranks = between is not None and dist is None
        samples = _against(
            "kuiper", find_samples(layout, first, second, between, groups), dist, fit
        )
        if dist is None:
            return layout.reduce(TwoSampleKuiper(pvalue_method), *samples)
        return layout.reduce(OneSampleKuiper(reference(dist, fit), pvalue_method), *samples)

    def anderson(
        self,
        column: Variable = None,
        *,
        dist: Distribution,
        fit: bool = False,
        kind: str = "a2",
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        fields: Fields = None,
        dim: Dim = None,
    ) -> Table:
        """The Anderson–Darling test of a sample against a distribution, keenest in the tails.

        Parameters
        ----------
        kind : {"a2", "sup", "area"}
            With empirical CDF S and model P: the usual A², the largest value of
            ``|S - P| / sqrt(P (1 - P))``, or the integral of that ratio over P.
        method : {"auto", "simulation"}
            The p-value is always simulated.

        Returns
        -------
        Result, DataFrame or Dataset
            ``statistic``, ``pvalue`` and ``n``.

        Examples
        --------
        >>> pd.Series([1, 2, 2.5, 3, 4, 30]).nr.anderson(dist="norm", fit=True, seed=0)
        Anderson–Darling test
        statistic  1.28044
        pvalue      0.0005
        n                6
        """
        layout = self._layout(dim, fields)
        pvalue_method = PValueMethod.of(method, n_resamples, seed)
        statistic = Anderson(reference(dist, fit), pvalue_method, kind)
        return layout.reduce(statistic, {"x": layout.column(column)})

    def shapiro(
        self,
        column: Variable = None,
        *,
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        fields: Fields = None,
        dim: Dim = None,
    ) -> Table:
        """The Shapiro–Wilk test of whether a sample is normal, with any mean and width.

        Parameters
        ----------
        method : {"auto", "nr", "simulation"}
            The first two are Royston's approximation, which is for 3 to 5000 points.

        Returns
        -------
        Result, DataFrame or Dataset
            ``statistic`` (W, which is near 1 for normal data), ``pvalue`` and ``n``.

        Examples
        --------
        >>> pd.Series([1, 2, 2.5, 3, 4, 30]).nr.shapiro()
        Shapiro–Wilk test of normality
        statistic   0.583476
        pvalue     0.0002883
        n                  6
        """
        layout = self._layout(dim, fields)
        statistic = Shapiro(PValueMethod.of(method, n_resamples, seed))
        return layout.reduce(statistic, {"x": layout.column(column)})

    def ks2d(
        self,
        x: Variable = None,
        y: Variable = None,
        *,
        other: Variable = None,
        between: Variable = None,
        groups: Sequence[Hashable] | None = None,
        dist: JointCdf | None = None,
        method: str = "auto",
        n_resamples: int = N_RESAMPLES,
        seed: Seed = None,
        fields: Fields = None,
        dim: Dim = None,
    ) -> Table:
        """Fasano and Franceschini's Kolmogorov–Smirnov test for points in a plane.

        Give exactly one of `other`, `between` and `dist`.

        Parameters
        ----------
        x, y : name, labelled object or array
            The points. A Series or DataArray is itself x, as in ``x.nr.ks2d(y, ...)``.
        other : DataFrame, Dataset, pair (x, y) or array of two columns, optional
            A second sample. A table must have the same two names.
        dist : callable, optional
            A joint CDF ``F(x, y)``. It must accept infinity, which gives its margins.
        method : {"auto", "nr", "permutation", "simulation"}
            The first two are an approximation for p below 0.2.
            "permutation" is for two samples, and "simulation" for one.

        Returns
        -------
        Result, DataFrame or Dataset
            ``statistic``, the largest difference D in the share of any quadrant around a
            point; ``pvalue``; ``n``, and with two samples ``n1`` and ``n2``.

        Examples
        --------
        >>> rising = pd.DataFrame({"x": range(40), "y": range(40)})
        >>> falling = rising.assign(y=39 - rising.y)
        >>> rising.nr.ks2d("x", "y", other=falling)
        Two-sample Kolmogorov–Smirnov test in two dimensions
        statistic     0.4875
        pvalue     0.0001488
        n                 80
        n1                40
        n2                40
        """
        if sum(given is not None for given in (other, between, dist)) != 1:
            raise TypeError("ks2d needs exactly one of other, between and dist.")
        if groups is not None and between is None:
            raise TypeError("groups chooses two levels of between, so pass between too.")
        layout = self._layout(dim, fields)
        pvalue_method = PValueMethod.of(method, n_resamples, seed)
        first = paired_variables(layout, x, y)
        if dist is not None:
            return layout.reduce(OneSampleKS2D(dist, pvalue_method), first)
        if between is None:
            samples = [first, other_points(layout, first, other)]
        else:
            samples = points_between(layout, first, between, groups)
        return layout.reduce(TwoSampleKS2D(pvalue_method), *samples)


def _against(test: str, samples: Samples, dist: Distribution, fit: bool) -> Samples:
    """The samples of a test that takes either a second one or a distribution."""
    if dist is None:
        if fit:
            raise TypeError("fit=True needs the family to fit, such as dist='norm'.")
        return ranked(two_samples(test, samples, ", or a distribution such as dist='norm'"))
    if len(samples) == 2:
        raise TypeError(f"{test} takes a second sample or dist, not both.")
    return samples
