"""Whether two samples share a distribution: the Kolmogorov–Smirnov and Kuiper tests."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.samples import TWO_COUNTS, effective_size, two_counts
from nrstats_accessors.engine.statistic import PVALUE, TOO_FEW, Answer, Field, Statistic
from nrstats_accessors.kernels.runtime import Floats, Ints
from nrstats_accessors.stats.compare.ecdf_distances import max_ecdf_differences
from nrstats_accessors.stats.pvalues.ks_tails import (
    KUIPER_LEAST_SIZE,
    classic_ks_tail,
    ks_distance,
    kuiper_tail,
    two_sample_ks_tail,
)
from nrstats_accessors.stats.pvalues.resampling import AUTO, FEW_POINTS, PValueMethod
from nrstats_accessors.stats.pvalues.tails import check_alternative


@dataclass(frozen=True)
class _EcdfTest(Statistic):
    """Gaps between the CDFs are held times both sizes, which makes them exact whole numbers."""

    pvalue_method: PValueMethod = AUTO

    symbol: ClassVar[str]
    least_size: ClassVar[int] = 0  # Below this, `_tail` is unreliable.

    def __post_init__(self) -> None:
        self.pvalue_method.allow("a test of two samples", "nr", "permutation")

    @property
    def fields(self) -> Mapping[str, Field]:
        return {"statistic": Field(self.symbol), "pvalue": PVALUE, **TWO_COUNTS}

    @abstractmethod
    def _combine(self, above: Ints, below: Ints) -> Ints: ...

    @abstractmethod
    def _tail(self, distance: Ints, n1: Ints, n2: Ints) -> Floats: ...

    def compute(self, *samples: Runs) -> Answer:
        first, second = samples
        n1, n2 = first.sizes, second.sizes
        distance = self._scaled_distance(first, second)
        fields = {"statistic": distance / (n1 * n2), **two_counts(n1, n2)}
        if not self.wants("pvalue"):
            return Answer(fields, {TOO_FEW: n1 * n2 == 0})
        if self.pvalue_method.resamples:
            pvalue = self.pvalue_method.permute_labels(self._distance, first, second, "greater")
        else:
            pvalue = self._tail(distance, n1, n2)
        fields["pvalue"] = pvalue
        small = np.minimum(n1, n2) < self.least_size
        troubles = self.pvalue_method.out_of_range(pvalue, small, FEW_POINTS, "permutation")
        return Answer(fields, {TOO_FEW: n1 * n2 == 0, **troubles})

    def _scaled_distance(self, first: Runs, second: Runs) -> Ints:
        return self._combine(*max_ecdf_differences(first, second))

    def _distance(self, first: Runs, second: Runs) -> Floats:
        return self._scaled_distance(first, second) / (first.sizes * second.sizes)


@dataclass(frozen=True)
class TwoSampleKS(_EcdfTest):
    alternative: str = "two-sided"

    title = "Two-sample Kolmogorov–Smirnov test"
    symbol = "Kolmogorov-Smirnov D"
    name_separator = "against"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_alternative(self.alternative)

    def _combine(self, above: Ints, below: Ints) -> Ints:
        return ks_distance(above, below, self.alternative)

    def _tail(self, distance: Ints, n1: Ints, n2: Ints) -> Floats:
        two_sided = self.alternative == "two-sided"
        if self.pvalue_method.method == "nr":
            return classic_ks_tail(distance / (n1 * n2), effective_size(n1, n2), two_sided)
        return two_sample_ks_tail(distance, n1, n2, two_sided)


@dataclass(frozen=True)
class TwoSampleKuiper(_EcdfTest):
    title = "Two-sample Kuiper test"
    symbol = "Kuiper V"
    least_size = KUIPER_LEAST_SIZE

    def _combine(self, above: Ints, below: Ints) -> Ints:
        return above + below

    def _tail(self, distance: Ints, n1: Ints, n2: Ints) -> Floats:
        return kuiper_tail(distance / (n1 * n2), effective_size(n1, n2))
