"""The correlation of what a linear fit on some given variables leaves of x and of y."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy

from nrstats_accessors.engine.autocorrelation import Correctable, EffectiveSize
from nrstats_accessors.engine.ranks import Ordering
from nrstats_accessors.engine.runs import Runs, as_column, run_sums
from nrstats_accessors.engine.statistic import (
    INFINITE,
    LIMITS,
    NO_VARIATION,
    TOO_FEW,
    Answer,
    Field,
    Statistic,
)
from nrstats_accessors.engine.summaries import COMOMENTS
from nrstats_accessors.engine.weights import WEIGHTS, Weighted, check_weights
from nrstats_accessors.kernels.correlate.partial import partial_residuals
from nrstats_accessors.kernels.pvalues.rank_tables import excess_skewness
from nrstats_accessors.kernels.runtime import Array, Bools, Floats
from nrstats_accessors.stats.correlate.fisher_limits import NARROW_LIMITS, tied_share
from nrstats_accessors.stats.correlate.pearson import Pearson, coefficient
from nrstats_accessors.stats.correlate.spearman import Spearman
from nrstats_accessors.stats.pvalues.rank_tables import may_mislead
from nrstats_accessors.stats.pvalues.resampling import FEW_POINTS
from nrstats_accessors.stats.pvalues.tails import sides_of

NOTHING_LEFT = f"{NO_VARIATION} beyond what the given variables explain"
GIVEN_LEVEL = "given level"

_FEWEST_FOR_STUDENT = 8  # Points, less the given variables.


def given_column(number: int) -> str:
    return f"given {number}"


@dataclass(frozen=True)
class Partial(Correctable):
    """Pearson's or Spearman's `correlation`, perhaps weighted, with so many given columns.

    It is that of the residuals, from as many fewer points as there are independent given columns.
    If there are `levels`, the column `GIVEN_LEVEL` holds their codes, in place of indicators.
    """

    correlation: Statistic
    given: int
    levels: int = 0

    fitted_parameters = 0

    @property
    def _plain(self) -> Pearson | Spearman:
        assert isinstance(self.correlation.innermost, Pearson | Spearman)
        return self.correlation.innermost

    def __getattr__(self, name: str) -> Any:
        """The options that titles and checks look for."""
        if name in ("alternative", "level", "pvalue_method"):
            return getattr(self._plain, name)
        raise AttributeError(name)

    @property
    def title(self) -> str:
        return f"Partial {self.correlation.title}"

    @property
    def fields(self) -> Mapping[str, Field]:
        return self.correlation.fields

    @property
    def optional_fields(self) -> Collection[str]:
        return self.correlation.optional_fields

    def only(self, names: Sequence[str]) -> Self:
        chosen, usual = super().only(names), list(self.correlation.outputs)
        needed = usual + [name for name in names if name not in usual]
        object.__setattr__(chosen, "correlation", self.correlation.only(needed))
        return chosen

    def compute(self, *samples: Runs) -> Answer:
        runs, plain = self._ranked(samples[0]), self._plain
        residuals, rank = self._residuals(runs)
        if isinstance(self.correlation, Weighted):
            weighted = self.correlation.summary
            summary = weighted.of_equal_points(weighted.of_runs(residuals))
        else:
            summary = COMOMENTS.of_runs(residuals)
        more = {"n": runs.sizes, "n_eff": summary["n"].copy(), "rank": np.nan_to_num(rank)}
        summary["n"] = np.maximum(summary["n"] - more["rank"], 0)
        if isinstance(plain, Pearson):
            answer, doubts = plain.finish(summary), {}
        else:
            tied = tied_share(*_rank_squares(runs)) if self.wants(*LIMITS) else None
            answer = plain.approximate(_rank_sums(summary), tied)
            doubts = _doubts_about_ranks(plain, runs, answer) if self.wants("pvalue") else {}
            doubts |= {c: flags for c, flags in answer.troubles.items() if c == NARROW_LIMITS}
        if plain.pvalue_method.resamples and self.wants("pvalue"):
            # Freedman and Lane's way: shuffle y's residuals, and fit the given variables again.
            answer.fields["pvalue"] = plain.pvalue_method.permute_pairings(
                lambda shuffled: coefficient(COMOMENTS.of_runs(self._residuals(shuffled)[0]))[0],
                residuals,
                plain.alternative,
            )
        troubles = {
            INFINITE: np.isnan(rank),
            TOO_FEW: answer.troubles[TOO_FEW],
            NOTHING_LEFT: answer.troubles[NO_VARIATION],
        }
        return Answer(answer.fields | more, troubles | doubts)

    def series(self, runs: Runs) -> Sequence[Floats]:
        residuals, _ = self._residuals(self._ranked(runs))
        return residuals["x"], residuals["y"]

    def corrected(self, fields: Mapping[str, Array], *sizes: EffectiveSize) -> dict[str, Array]:
        (size,) = sizes
        return self._plain.corrected(fields, size._replace(n_eff=size.n_eff - fields["rank"]))

    @property
    def _names(self) -> list[str]:
        return [*map(given_column, range(self.given)), "x", "y"]

    def _ranked(self, runs: Runs) -> Runs:
        if isinstance(self._plain, Pearson):
            return runs
        ranks = {name: Ordering.of(runs[name], runs.bounds).midranks()[0] for name in self._names}
        return Runs({**runs.columns, **ranks}, runs.bounds)

    def _residuals(self, runs: Runs) -> tuple[Runs, Floats]:
        ones = np.ones(runs.bounds[-1])
        weights = np.array(runs.columns.get(WEIGHTS, ones))
        check_weights(weights)
        table = np.array([ones, *(runs[name] for name in self._names)])
        codes = as_column(runs.columns.get(GIVEN_LEVEL, ones))
        rank = partial_residuals(table, weights, codes, self.levels, runs.bounds)
        residuals = {"x": as_column(table[-2]), "y": as_column(table[-1])}
        return Runs({**runs.columns, **residuals}, runs.bounds), rank


def _doubts_about_ranks(plain: Spearman, ranks: Runs, answer: Answer) -> dict[str, Bools]:
    """Residuals have no exact distribution. Their p-values are raised to the floor, in place."""
    if plain.pvalue_method.method != "auto":
        return {}
    (n, *squares), pvalue = _rank_squares(ranks), answer.fields["pvalue"]
    np.maximum(pvalue, sides_of(plain.alternative) * scipy.special.rgamma(n + 1), out=pvalue)
    few = answer.fields["n"] < _FEWEST_FOR_STUDENT
    return {
        **plain.pvalue_method.out_of_range(pvalue, few, FEW_POINTS, "permutation"),
        **plain.too_many_ties(pvalue, may_mislead(pvalue, excess_skewness(n, *squares))),
    }


def _rank_squares(ranks: Runs) -> list[Floats]:
    """The count, and the sums of squares of the centred midranks of x and of y."""
    n = ranks.sizes.astype(np.float64)
    return [n, *(run_sums(ranks[name] ** 2, ranks.bounds) - n * (n + 1) ** 2 / 4 for name in "xy")]


def _rank_sums(summary: Array) -> Floats:
    """Those that `Spearman.approximate` takes."""
    x_unit, y_unit = summary["x_unit"], summary["y_unit"]
    sxx, syy = summary["sxx"] * x_unit**2, summary["syy"] * y_unit**2
    sxy = summary["sxy"] * x_unit * y_unit
    return np.array([summary["n"], sxx, syy, sxy, np.maximum(sxx + syy - 2 * sxy, 0)])
