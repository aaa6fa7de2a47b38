"""Tests of one sample against a distribution: Kolmogorov–Smirnov, Kuiper, Anderson–Darling."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from nrstats_accessors.engine.runs import Runs, as_column
from nrstats_accessors.engine.samples import sorted_runs
from nrstats_accessors.engine.statistic import (
    COUNT,
    INFINITE,
    NO_VARIATION,
    PVALUE,
    TOO_FEW,
    Answer,
    Field,
    Statistic,
)
from nrstats_accessors.engine.summaries import MOMENTS
from nrstats_accessors.errors import check_choice
from nrstats_accessors.kernels.compare import ecdf_distances
from nrstats_accessors.kernels.runtime import Floats, Ints
from nrstats_accessors.stats.compare.null_distributions import (
    FittedDistribution,
    KnownDistribution,
    check_rising,
    for_each_run,
)
from nrstats_accessors.stats.pvalues.ks_tails import (
    KUIPER_LEAST_SIZE,
    classic_ks_tail,
    ks_distance,
    kuiper_tail,
    one_sample_ks_tail,
)
from nrstats_accessors.stats.pvalues.resampling import AUTO, FEW_POINTS, PValueMethod, SharedNull
from nrstats_accessors.stats.pvalues.tails import check_alternative

NO_FIT = "the distribution could not be fitted"

_UNIFORM = KnownDistribution(np.asarray)
_ANDERSON_KINDS = {
    "a2": ecdf_distances.anderson_a2,
    "sup": ecdf_distances.anderson_sup,
    "area": ecdf_distances.anderson_area,
}


@dataclass(frozen=True)
class _AgainstDistribution(Statistic):
    reference: KnownDistribution | FittedDistribution
    pvalue_method: PValueMethod = AUTO

    symbol: ClassVar[str]
    least_size: ClassVar[int] = 0  # Below this, `_tail` is unreliable.

    def __post_init__(self) -> None:
        if isinstance(self.reference, FittedDistribution):
            self.pvalue_method.allow("a test against a fitted distribution", "simulation")
        self.pvalue_method.allow("a test against a distribution", "nr", "simulation")

    @property
    def fields(self) -> Mapping[str, Field]:
        return {"statistic": Field(self.symbol), "pvalue": PVALUE, "n": COUNT}

    @abstractmethod
    def _distance(self, ordered: Runs, known: KnownDistribution) -> Floats:
        """The statistic of each sorted run."""

    @abstractmethod
    def _fitted_distance(
        self, ordered: Runs, family: FittedDistribution, parameters: Floats
    ) -> Floats:
        """The same against a fitted distribution, whose parameters have a column for each run."""

    def _tail(self, distance: Floats, sizes: Ints) -> Floats:
        """The p-value of a given distribution, by formula if there is one."""
        return self._shared_null.upper_tail(distance, sizes)

    def compute(self, *samples: Runs) -> Answer:
        ordered = sorted_runs(samples[0])
        if isinstance(self.reference, FittedDistribution):
            return self._answer_fitted(ordered, self.reference)
        n = ordered.sizes
        distance = np.where(n > 0, self._distance(ordered, self.reference), np.nan)
        if not self.wants("pvalue"):
            return Answer({"statistic": distance, "n": n})
        tail = self._shared_null.upper_tail if self.pvalue_method.resamples else self._tail
        pvalue = tail(distance, n)
        troubles = self.pvalue_method.out_of_range(
            pvalue, n < self.least_size, FEW_POINTS, "simulation"
        )
        return Answer({"statistic": distance, "pvalue": pvalue, "n": n}, troubles)

    def _answer_fitted(self, ordered: Runs, family: FittedDistribution) -> Answer:
        n = ordered.sizes
        distance, parameters = self._fit(ordered, family)

        def simulate(problems: Ints, uniforms: Runs) -> Floats:
            return self._refit(uniforms, family, parameters[:-2, problems])

        fields = {"statistic": distance, "n": n}
        if self.wants("pvalue") and family.shapes:
            fields["pvalue"] = self.pvalue_method.by_simulation(distance, simulate, n, "greater")
        elif self.wants("pvalue"):
            fields["pvalue"] = self._shared_null.upper_tail(distance, n)
        spread = MOMENTS.of_runs(ordered)["m2"]
        troubles = {
            INFINITE: np.isnan(spread),
            TOO_FEW: n <= parameters.shape[0],
            NO_VARIATION: spread == 0,
            NO_FIT: np.isnan(distance),
        }
        return Answer(fields, troubles)

    def _fit(self, ordered: Runs, family: FittedDistribution) -> tuple[Floats, Floats]:
        parameters = family.estimate(ordered)
        distance = self._fitted_distance(ordered, family, parameters)
        fitted = np.isfinite(distance) & np.isfinite(parameters).all(0) & (parameters[-1] > 0)
        return np.where(fitted, distance, np.nan), parameters

    def _refit(self, uniforms: Runs, family: FittedDistribution, shapes: Floats) -> Floats:
        """Location and scale do not change the statistic, so the standard ones serve."""
        draws = Runs({"x": for_each_run(family.dist.ppf, uniforms, shapes)}, uniforms.bounds)
        draws = sorted_runs(draws)
        return self._fit(draws, family)[0]

    @cached_property
    def _shared_null(self) -> SharedNull:
        return SharedNull(self.pvalue_method, self._null_distance)

    def _null_distance(self, uniforms: Runs) -> Floats:
        if isinstance(self.reference, FittedDistribution):
            return self._refit(uniforms, self.reference, np.empty((0, len(uniforms))))
        return self._distance(sorted_runs(uniforms), _UNIFORM)


@dataclass(frozen=True)
class _SupremumTest(_AgainstDistribution):
    @abstractmethod
    def _combine(self, above: Floats, below: Floats) -> Floats: ...

    def _distance(self, ordered: Runs, known: KnownDistribution) -> Floats:
        cdf = known.cdf(ordered["x"])
        check_rising(cdf, ordered)
        return self._combine(*ecdf_distances.max_model_differences(cdf, ordered.bounds))

    def _fitted_distance(
        self, ordered: Runs, family: FittedDistribution, parameters: Floats
    ) -> Floats:
        cdf = for_each_run(family.dist.cdf, ordered, parameters)
        return self._combine(*ecdf_distances.max_model_differences(cdf, ordered.bounds))


@dataclass(frozen=True)
class OneSampleKS(_SupremumTest):
    alternative: str = "two-sided"

    title = "Kolmogorov–Smirnov test"
    symbol = "Kolmogorov-Smirnov D"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_alternative(self.alternative)

    def _combine(self, above: Floats, below: Floats) -> Floats:
        return ks_distance(above, below, self.alternative)

    def _tail(self, distance: Floats, sizes: Ints) -> Floats:
        tail = classic_ks_tail if self.pvalue_method.method == "nr" else one_sample_ks_tail
        return tail(distance, sizes.astype(np.float64), self.alternative == "two-sided")


@dataclass(frozen=True)
class OneSampleKuiper(_SupremumTest):
    title = "Kuiper test"
    symbol = "Kuiper V"
    least_size = KUIPER_LEAST_SIZE

    def _combine(self, above: Floats, below: Floats) -> Floats:
        return above + below

    def _tail(self, distance: Floats, sizes: Ints) -> Floats:
        return kuiper_tail(distance, sizes.astype(np.float64))


@dataclass(frozen=True)
class Anderson(_AgainstDistribution):
    kind: str = "a2"

    title = "Anderson–Darling test"
    symbol = "Anderson-Darling statistic"

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, _ANDERSON_KINDS)
        self.pvalue_method.allow("anderson", "simulation")

    def _distance(self, ordered: Runs, known: KnownDistribution) -> Floats:
        log_cdf, log_sf = map(as_column, known.log_tails(ordered["x"]))
        check_rising(np.exp(log_cdf), ordered)
        return _ANDERSON_KINDS[self.kind](log_cdf, log_sf, ordered.bounds)

    def _fitted_distance(
        self, ordered: Runs, family: FittedDistribution, parameters: Floats
    ) -> Floats:
        def log_tail(tail: Callable[..., Floats], x: Floats, *at_points: Floats) -> Floats:
            *shapes, location, scale = at_points
            z, (low, high) = (x - location) / scale, family.dist.support(*shapes)
            # A point that the fit takes as an end of the support would weigh infinitely.
            return tail(np.where((z == low) | (z == high), np.nan, z), *shapes)

        tails = {
            name: for_each_run(partial(log_tail, tail), ordered, parameters)
            for name, tail in (("cdf", family.dist.logcdf), ("sf", family.dist.logsf))
        }
        inner = Runs(tails, ordered.bounds).without_missing()
        distance = _ANDERSON_KINDS[self.kind](inner["cdf"], inner["sf"], inner.bounds)
        return np.where(inner.sizes > 0, distance, np.nan)
