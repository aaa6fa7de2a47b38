"""Pearson's correlation and the covariance."""

import functools
from abc import abstractmethod
from dataclasses import dataclass, field

import numpy as np
import scipy

from ..errors import check_integer, check_level, check_number
from ..kernels.runtime import Array, Floats, Ints
from .gram import Gram
from .pairs import PairAnswerer, Pairwise
from .runs import Runs
from .significance import Significance
from .statistic import COUNT, INFINITE, NO_VARIATION, PVALUE, TOO_FEW, Answer, Field
from .summaries import COMOMENTS
from .summarised import Summarised
from .tails import check_alternative, interval, interval_probability, normal_pvalue, student_pvalue


class _FromComoments(Summarised, Pairwise):
    summary = COMOMENTS

    @abstractmethod
    def finish(self, *summaries: Array) -> Answer: ...

    def prepare_pairs(self, table: Array) -> PairAnswerer:
        if self.needs_rows:
            return functools.partial(self.pair_by_pair, table)
        gram = Gram(table)

        def answer_pairs(firsts: Ints, seconds: Ints) -> Answer:
            return self.finish(gram.comoments(firsts, seconds))

        return answer_pairs


@dataclass(frozen=True)
class Covariance(_FromComoments):
    ddof: int = 1

    title = "Covariance"
    fields = {"covariance": Field("covariance", {"x": 1, "y": 1}), "n": COUNT}

    def __post_init__(self) -> None:
        check_integer("ddof", self.ddof)

    def finish(self, *summaries: Array) -> Answer:
        (summary,) = summaries
        n, sxy = summary["n"], summary["sxy"]
        covariance = sxy / (n - self.ddof) * summary["x_unit"] * summary["y_unit"]
        too_few = n <= self.ddof
        fields = {"covariance": np.where(too_few, np.nan, covariance), "n": n}
        return Answer(fields, {INFINITE: np.isnan(sxy), TOO_FEW: too_few})


@dataclass(frozen=True)
class Pearson(_FromComoments):
    r0: float = 0.0
    alternative: str = "two-sided"
    level: float = 0.95
    significance: Significance = field(default_factory=Significance)

    title = "Pearson correlation"
    fields = {
        "r": Field("Pearson correlation coefficient"),
        "pvalue": PVALUE,
        "n": COUNT,
        "fisher_z": Field("Fisher's z, atanh(r)"),
        "ci_low": Field("lower confidence limit of r"),
        "ci_high": Field("upper confidence limit of r"),
    }

    def __post_init__(self) -> None:
        check_number("r0", self.r0, above=-1, below=1)
        check_alternative(self.alternative)
        check_level(self.level)
        self.significance.allow("pearson", "nr", "permutation")
        if self.r0 and self.significance.resamples:
            raise ValueError(
                "A permutation test can only test r0=0: shuffling leaves no correlation."
            )

    @property
    def needs_rows(self) -> bool:
        return self.significance.resamples

    def compute(self, *samples: Runs) -> Answer:
        answer = super().compute(*samples)
        if self.needs_rows:
            answer.fields["pvalue"] = self.significance.by_pairing(
                lambda runs: _coefficient(COMOMENTS.of_runs(runs))[0], samples[0], self.alternative
            )
        return answer

    def finish(self, *summaries: Array) -> Answer:
        (summary,) = summaries
        n = summary["n"]
        r, unexplained = _coefficient(summary)
        ratio = r / np.sqrt(unexplained)
        z = np.arcsinh(ratio)  # atanh(r), without its rounding near ±1
        z_stderr = 1 / np.sqrt(n - 3)
        if self.r0:
            expected = np.arctanh(self.r0) + self.r0 / (2 * (n - 1))
            zscore = np.where(n > 3, (z - expected) / z_stderr, np.nan)
            pvalue = normal_pvalue(zscore, self.alternative)
        else:
            pvalue = student_pvalue(ratio * np.sqrt(n - 2), n - 2, self.alternative)
        quantile = scipy.special.ndtri(interval_probability(self.level, self.alternative))
        # Three points allow any correlation, even if they lie on a line.
        low, high = interval(np.where(n == 3, 0 * r, z), quantile * z_stderr, self.alternative)
        fields = {
            "r": r,
            "pvalue": pvalue,
            "n": n,
            "fisher_z": z,
            "ci_low": np.tanh(low),
            "ci_high": np.tanh(high),
        }
        troubles = {
            INFINITE: np.isnan(summary["sxy"]),
            TOO_FEW: n < (4 if self.r0 else 3),
            NO_VARIATION: np.isnan(r),
        }
        return Answer(fields, troubles)


def _coefficient(summary: Array) -> tuple[Floats, Floats]:
    """r and 1 - r², each from the sums that give it most exactly."""
    sxx, sxy, syy = summary["sxx"], summary["sxy"], summary["syy"]
    unexplained = np.maximum(summary["rss"], 0) / syy
    r = np.where(
        unexplained < 1e-6, np.sign(sxy) * np.sqrt(1 - unexplained), sxy / np.sqrt(sxx * syy)
    )
    return np.where((sxx > 0) & (syy > 0), r, np.nan), unexplained
