"""Tests of one sample against a distribution: Kolmogorov–Smirnov, Kuiper, Anderson–Darling."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..errors import check_choice
from ..kernels import cdf_gaps
from ..kernels.runtime import Floats, Ints
from .distributions import Family, Given, check_rising
from .gap_tails import classic_ks_tail, ks_gap, kuiper_tail, one_sample_ks_tail
from .runs import Runs, as_column
from .samples import in_order
from .significance import AUTO, SharedNull, Significance
from .statistic import (
    COUNT,
    INFINITE,
    NO_VARIATION,
    PVALUE,
    TOO_FEW,
    Answer,
    Field,
    Statistic,
)
from .summaries import MOMENTS
from .tails import check_alternative

NO_FIT = "the distribution could not be fitted"

_UNIFORM = Given(np.asarray)
_ANDERSON_KINDS = {
    "a2": cdf_gaps.anderson_a2,
    "sup": cdf_gaps.anderson_sup,
    "area": cdf_gaps.anderson_area,
}


@dataclass(frozen=True)
class _AgainstDistribution(Statistic):
    reference: Given | Family
    significance: Significance = AUTO

    symbol: ClassVar[str]

    def __post_init__(self) -> None:
        if isinstance(self.reference, Family):
            self.significance.allow("a test against a fitted distribution", "simulation")
        self.significance.allow("a test against a distribution", "nr", "simulation")

    @property
    def fields(self) -> Mapping[str, Field]:
        return {"statistic": Field(self.symbol), "pvalue": PVALUE, "n": COUNT}

    @abstractmethod
    def _distance(self, ordered: Runs, given: Given) -> Floats:
        """The statistic of each sorted run."""

    @abstractmethod
    def _fitted_distance(self, ordered: Runs, family: Family, parameters: Floats) -> Floats:
        """The same against a fitted distribution, whose parameters are given for each point."""

    def _tail(self, distance: Floats, sizes: Ints) -> Floats:
        """The p-value of a given distribution, by formula if there is one."""
        return self._shared_null.upper_tail(distance, sizes)

    def compute(self, *samples: Runs) -> Answer:
        ordered = in_order(samples[0])
        if isinstance(self.reference, Family):
            return self._answer_fitted(ordered, self.reference)
        n = ordered.sizes
        distance = np.where(n > 0, self._distance(ordered, self.reference), np.nan)
        tail = self._shared_null.upper_tail if self.significance.resamples else self._tail
        return Answer({"statistic": distance, "pvalue": tail(distance, n), "n": n})

    def _answer_fitted(self, ordered: Runs, family: Family) -> Answer:
        n = ordered.sizes
        distance, parameters = self._fit(ordered, family)

        def simulate(problems: Ints, uniforms: Runs) -> Floats:
            shapes = np.repeat(parameters[:-2, problems], uniforms.sizes, axis=1)
            return self._refit(uniforms, family, *shapes)

        if family.shapes:
            pvalue = self.significance.by_simulation(distance, simulate, n, "greater")
        else:
            pvalue = self._shared_null.upper_tail(distance, n)
        spread = MOMENTS.of_runs(ordered)["m2"]
        troubles = {
            INFINITE: np.isnan(spread),
            TOO_FEW: n <= parameters.shape[0],
            NO_VARIATION: spread == 0,
            NO_FIT: np.isnan(distance),
        }
        return Answer({"statistic": distance, "pvalue": pvalue, "n": n}, troubles)

    def _fit(self, ordered: Runs, family: Family) -> tuple[Floats, Floats]:
        parameters = family.estimate(ordered)
        at_points = np.repeat(parameters, ordered.sizes, axis=1)
        distance = self._fitted_distance(ordered, family, at_points)
        fitted = np.isfinite(distance) & np.isfinite(parameters).all(0) & (parameters[-1] > 0)
        return np.where(fitted, distance, np.nan), parameters

    def _refit(self, uniforms: Runs, family: Family, *shapes: Floats) -> Floats:
        """Location and scale do not change the statistic, so the standard ones serve."""
        draws = Runs({"x": as_column(family.dist.ppf(uniforms["x"], *shapes))}, uniforms.bounds)
        return self._fit(in_order(draws), family)[0]

    @cached_property
    def _shared_null(self) -> SharedNull:
        return SharedNull(self.significance, self._null_distance)

    def _null_distance(self, uniforms: Runs) -> Floats:
        if isinstance(self.reference, Family):
            return self._refit(uniforms, self.reference)
        return self._distance(in_order(uniforms), _UNIFORM)


@dataclass(frozen=True)
class _LargestGaps(_AgainstDistribution):
    @abstractmethod
    def _combine(self, above: Floats, below: Floats) -> Floats: ...

    def _distance(self, ordered: Runs, given: Given) -> Floats:
        cdf = given.cdf(ordered["x"])
        check_rising(cdf, ordered)
        return self._combine(*cdf_gaps.model_gaps(cdf, ordered.bounds))

    def _fitted_distance(self, ordered: Runs, family: Family, parameters: Floats) -> Floats:
        cdf = as_column(family.dist.cdf(ordered["x"], *parameters))
        return self._combine(*cdf_gaps.model_gaps(cdf, ordered.bounds))


@dataclass(frozen=True)
class OneSampleKS(_LargestGaps):
    alternative: str = "two-sided"

    title = "Kolmogorov–Smirnov test"
    symbol = "Kolmogorov-Smirnov D"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_alternative(self.alternative)

    def _combine(self, above: Floats, below: Floats) -> Floats:
        return ks_gap(above, below, self.alternative)

    def _tail(self, distance: Floats, sizes: Ints) -> Floats:
        tail = classic_ks_tail if self.significance.method == "nr" else one_sample_ks_tail
        return tail(distance, sizes.astype(np.float64), self.alternative == "two-sided")


@dataclass(frozen=True)
class OneSampleKuiper(_LargestGaps):
    title = "Kuiper test"
    symbol = "Kuiper V"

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
        self.significance.allow("anderson", "simulation")

    def _distance(self, ordered: Runs, given: Given) -> Floats:
        log_cdf, log_sf = map(as_column, given.log_tails(ordered["x"]))
        check_rising(np.exp(log_cdf), ordered)
        return _ANDERSON_KINDS[self.kind](log_cdf, log_sf, ordered.bounds)

    def _fitted_distance(self, ordered: Runs, family: Family, parameters: Floats) -> Floats:
        *shapes, location, scale = parameters
        z = (ordered["x"] - location) / scale
        # A point that the fit takes as an end of the support would weigh infinitely.
        low, high = family.dist.support(*shapes)
        z[(z == low) | (z == high)] = np.nan
        tails = {"cdf": family.dist.logcdf(z, *shapes), "sf": family.dist.logsf(z, *shapes)}
        inner = Runs({k: as_column(v) for k, v in tails.items()}, ordered.bounds).without_missing()
        distance = _ANDERSON_KINDS[self.kind](inner["cdf"], inner["sf"], inner.bounds)
        return np.where(inner.sizes > 0, distance, np.nan)
