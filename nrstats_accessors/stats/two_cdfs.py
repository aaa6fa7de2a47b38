"""Whether two samples share a distribution: the Kolmogorov–Smirnov and Kuiper tests."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from ..kernels.runtime import Floats, Ints
from .gap_tails import classic_ks_tail, ks_gap, kuiper_tail, two_sample_ks_tail
from .leads import largest_leads
from .runs import Runs
from .samples import TWO_COUNTS, effective_size, two_counts
from .significance import AUTO, Significance
from .statistic import PVALUE, TOO_FEW, Answer, Field, Statistic
from .tails import check_alternative


@dataclass(frozen=True)
class _TwoCdfs(Statistic):
    """Gaps between the CDFs are held times both sizes, which makes them exact whole numbers."""

    significance: Significance = AUTO

    symbol: ClassVar[str]

    def __post_init__(self) -> None:
        self.significance.allow("a test of two samples", "nr", "permutation")

    @property
    def fields(self) -> Mapping[str, Field]:
        return {"statistic": Field(self.symbol), "pvalue": PVALUE, **TWO_COUNTS}

    @abstractmethod
    def _combine(self, above: Ints, below: Ints) -> Ints: ...

    @abstractmethod
    def _tail(self, gap: Ints, n1: Ints, n2: Ints) -> Floats: ...

    def compute(self, *samples: Runs) -> Answer:
        first, second = samples
        n1, n2 = first.sizes, second.sizes
        gap = self._gap(first, second)
        if self.significance.resamples:
            pvalue = self.significance.by_relabelling(self._distance, first, second, "greater")
        else:
            pvalue = self._tail(gap, n1, n2)
        fields = {"statistic": gap / (n1 * n2), "pvalue": pvalue, **two_counts(n1, n2)}
        return Answer(fields, {TOO_FEW: n1 * n2 == 0})

    def _gap(self, first: Runs, second: Runs) -> Ints:
        return self._combine(*largest_leads(first, second))

    def _distance(self, first: Runs, second: Runs) -> Floats:
        return self._gap(first, second) / (first.sizes * second.sizes)


@dataclass(frozen=True)
class TwoSampleKS(_TwoCdfs):
    alternative: str = "two-sided"

    title = "Two-sample Kolmogorov–Smirnov test"
    symbol = "Kolmogorov-Smirnov D"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_alternative(self.alternative)

    def _combine(self, above: Ints, below: Ints) -> Ints:
        return ks_gap(above, below, self.alternative)

    def _tail(self, gap: Ints, n1: Ints, n2: Ints) -> Floats:
        two_sided = self.alternative == "two-sided"
        if self.significance.method == "nr":
            return classic_ks_tail(gap / (n1 * n2), effective_size(n1, n2), two_sided)
        return two_sample_ks_tail(gap, n1, n2, two_sided)


@dataclass(frozen=True)
class TwoSampleKuiper(_TwoCdfs):
    title = "Two-sample Kuiper test"
    symbol = "Kuiper V"

    def _combine(self, above: Ints, below: Ints) -> Ints:
        return above + below

    def _tail(self, gap: Ints, n1: Ints, n2: Ints) -> Floats:
        return kuiper_tail(gap / (n1 * n2), effective_size(n1, n2))
