"""Pearson's correlation and the covariance."""

import functools
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from nrstats_accessors.engine.all_pairs import PairAnswerer, Pairwise
from nrstats_accessors.engine.autocorrelation import Correctable, EffectiveSize
from nrstats_accessors.engine.in_place import BlockInPlace
from nrstats_accessors.engine.mergeable import MergeableStatistic
from nrstats_accessors.engine.passes import (
    Terms,
    table_of_sums,
)
from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import (
    COUNT,
    INFINITE,
    NO_VARIATION,
    PVALUE,
    TOO_FEW,
    Answer,
    Field,
)
from nrstats_accessors.engine.summaries import COMOMENTS
from nrstats_accessors.errors import check_integer, check_interval_level, check_number
from nrstats_accessors.kernels.correlate.pearson import coefficients, covariances, rescale_products
from nrstats_accessors.kernels.engine import sums
from nrstats_accessors.kernels.runtime import Array, Floats, Ints, contiguous
from nrstats_accessors.stats.correlate.fisher_limits import fisher_limits
from nrstats_accessors.stats.correlate.gram import Gram
from nrstats_accessors.stats.pvalues.resampling import PValueMethod
from nrstats_accessors.stats.pvalues.tails import (
    check_alternative,
    normal_pvalue,
    student_pvalue,
)


class _FromComoments(MergeableStatistic, Pairwise):
    summary = COMOMENTS

    @abstractmethod
    def finish(self, *summaries: Array) -> Answer: ...

    @abstractmethod
    def of_products(self, products: Floats, units: Floats, rows: int) -> Floats | None:
        """Turn every Σ dx·dy into the coefficient, in place; or decline before changing any."""

    @abstractmethod
    def of_plain_products(self, r: Floats, products: Floats, n: Floats) -> Floats:
        """The coefficient of each problem; NaN, as r is, where it needs a whole summary."""

    @property
    def _lone_field(self) -> str | None:
        """The coefficient's name, if nothing but the count is wanted besides."""
        name = next(iter(self.fields))
        return name if {*self.outputs} <= {name, "n"} else None

    @property
    def follows_from_sums(self) -> bool:
        return self._lone_field is not None

    def answer_from_sums(
        self, block: BlockInPlace, terms: Terms, into: Mapping[str, Array], fewest: int
    ) -> Ints:
        table, (r, products) = table_of_sums(block, terms), np.empty((2, len(block)))
        sums.correlate_sums(table, r, products)
        n = table[sums.COUNT, : len(block)]
        found = self.of_plain_products(r, products, n)
        unfilled = n < fewest
        doubtful = np.flatnonzero(np.isnan(found) & ~unfilled)
        found[unfilled] = np.nan
        for name, values in into.items():
            values[...] = block.by_lane(n if name == "n" else found)
        return doubtful

    def prepare_pairs(self, table: Array) -> PairAnswerer | Floats:
        if self.needs_rows:
            return functools.partial(self.pair_by_pair, table)
        gram, rows = Gram(table), table.shape[1]
        plain = self._lone_field and gram.cross_products()
        if plain and (matrix := self.of_products(*plain, rows)) is not None:
            return matrix
        return lambda firsts, seconds: self.finish(gram.comoments(firsts, seconds))


@dataclass(frozen=True)
class Covariance(_FromComoments):
    ddof: int = 1

    title = "Covariance"
    fields = {"covariance": Field("covariance", {"x": 1, "y": 1}), "n": COUNT}

    def __post_init__(self) -> None:
        check_integer("ddof", self.ddof)

    def finish(self, *summaries: Array) -> Answer:
        (summary,) = summaries
        covariance, n = np.empty((2, summary.size))
        covariances(contiguous(summary), float(self.ddof), covariance, n)
        too_few = n <= self.ddof
        troubles = {INFINITE: np.isnan(covariance) & ~too_few, TOO_FEW: too_few}
        return Answer({"covariance": covariance, "n": n}, troubles)

    def of_plain_products(self, r: Floats, products: Floats, n: Floats) -> Floats:
        return np.where(np.isnan(r) | (n <= self.ddof), np.nan, products / (n - self.ddof))

    def of_products(self, products: Floats, units: Floats, rows: int) -> Floats | None:
        if rows <= self.ddof:
            return None
        rescale_products(products, units, 1 / (rows - self.ddof), np.inf)
        return products


@dataclass(frozen=True)
class Pearson(_FromComoments, Correctable):
    r0: float = 0.0
    alternative: str = "two-sided"
    level: float = 0.95
    pvalue_method: PValueMethod = field(default_factory=PValueMethod)

    title = "Pearson correlation"
    fitted_parameters = 0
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
        check_interval_level(self.level)
        self.pvalue_method.allow("pearson", "nr", "permutation")
        if self.r0 and self.pvalue_method.resamples:
            raise ValueError(
                "A permutation test can only test r0=0: shuffling leaves no correlation."
            )

    @property
    def needs_rows(self) -> bool:
        return self.pvalue_method.resamples

    def compute(self, *samples: Runs) -> Answer:
        answer = super().compute(*samples)
        if self.needs_rows:
            answer.fields["pvalue"] = self.pvalue_method.permute_pairings(
                lambda runs: coefficient(COMOMENTS.of_runs(runs))[0], samples[0], self.alternative
            )
        return answer

    def finish(self, *summaries: Array) -> Answer:
        (summary,) = summaries
        tested = self.wants("pvalue", "fisher_z", "ci_low", "ci_high")
        r, unexplained, n, sxy = coefficient(summary, tested)
        fields = {"r": r, "n": n}
        if tested:
            ratio = r / np.sqrt(unexplained)
        if self.wants("pvalue"):
            fields["pvalue"] = self._pvalue(ratio, n)
        if self.wants("fisher_z", "ci_low", "ci_high"):
            fields["fisher_z"] = np.arcsinh(ratio)  # atanh(r), without its rounding near ±1
        if self.wants("ci_low", "ci_high"):
            fields |= self._limits(fields["fisher_z"], n)
        troubles = {
            INFINITE: np.isnan(sxy),
            TOO_FEW: n <= self._points_spent,
            NO_VARIATION: np.isnan(r),
        }
        return Answer(fields, troubles)

    def of_products(self, products: Floats, units: Floats, rows: int) -> Floats | None:
        if rows <= self._points_spent:
            return None
        rescale_products(products, products.diagonal() ** -0.5, 1.0, 1.0)
        np.fill_diagonal(products, 1)
        return products

    def of_plain_products(self, r: Floats, products: Floats, n: Floats) -> Floats:
        return r

    def series(self, runs: Runs) -> Sequence[Floats]:
        return runs["x"], runs["y"]

    def corrected(self, fields: Mapping[str, Array], *sizes: EffectiveSize) -> dict[str, Array]:
        z, n_eff = fields["fisher_z"], sizes[0].n_eff
        tested = {"pvalue": self._pvalue(np.sinh(z), n_eff), **self._limits(z, n_eff)}
        spent = (n_eff <= self._points_spent) & ~np.isnan(fields["pvalue"])
        tested["pvalue"][spent], tested["ci_low"][spent], tested["ci_high"][spent] = 1, -1, 1
        return tested

    @property
    def _points_spent(self) -> int:
        return 3 if self.r0 else 2

    def _pvalue(self, ratio: Floats, n: Floats) -> Floats:
        """From r / √(1 - r²). With weights or autocorrelation, n is not whole."""
        if not self.r0:
            return student_pvalue(ratio * np.sqrt(n - 2), n - 2, self.alternative)
        expected = np.arctanh(self.r0) + self.r0 / (2 * (n - 1))
        zscore = np.where(n > 3, (np.arcsinh(ratio) - expected) * np.sqrt(n - 3), np.nan)
        return normal_pvalue(zscore, self.alternative)

    def _limits(self, z: Floats, n: Floats) -> dict[str, Array]:
        return fisher_limits(np.where(n > 2, z, np.nan), 1.0, n - 3, self.level, self.alternative)


def coefficient(summary: Array, with_unexplained: bool = False) -> Floats:
    """r, any 1 - r², n and Σ dx·dy."""
    table = np.empty((4, summary.size))
    coefficients(contiguous(summary), with_unexplained, table)
    return table
