"""Spearman's correlation: that of the midranks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.all_pairs import PairAnswerer
from nrstats_accessors.engine.autocorrelation import Correctable, EffectiveSize
from nrstats_accessors.engine.ranks import Ordering
from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import (
    COUNT,
    LIMITS,
    NO_VARIATION,
    PVALUE,
    TOO_FEW,
    Answer,
    Field,
)
from nrstats_accessors.kernels.correlate import spearman
from nrstats_accessors.kernels.pvalues.rank_tables import problems_to_count
from nrstats_accessors.kernels.runtime import Array, Floats, Ints
from nrstats_accessors.kernels.runtime.threads import split_range, thread_map
from nrstats_accessors.stats.correlate.fisher_limits import (
    NARROW_LIMITS,
    are_narrowed_by_ties,
    rank_limits,
    step_among_ties,
    tied_share,
)
from nrstats_accessors.stats.correlate.rank_correlation import (
    WORTH_A_THREAD,
    RankCorrelation,
    ties_in,
)
from nrstats_accessors.stats.pvalues.tails import (
    normal_pvalue,
    sides_of,
    student_pvalue,
)


@dataclass(frozen=True)
class Spearman(RankCorrelation, Correctable):
    title = "Spearman rank correlation"
    fields = {
        "r": Field("Spearman rank correlation coefficient"),
        "pvalue": PVALUE,
        "n": COUNT,
        "d": Field("sum of squared rank differences"),
        "d_zscore": Field("standard score of d"),
        "d_pvalue": Field("p-value of d"),
        "ci_low": Field("lower confidence limit of r"),
        "ci_high": Field("upper confidence limit of r"),
    }
    fitted_parameters = 0
    counts_concordance = False
    sum_count = spearman.SUMS
    of_runs = spearman.spearman_of_runs
    of_pairs = spearman.spearman_of_pairs
    of_windows = spearman.spearman_of_windows

    def coefficient(self, sums: Floats) -> Floats:
        return spearman.spearman_scores(sums)[0]

    def rank_squares(self, sums: Floats) -> tuple[Floats, Floats]:
        return sums[1], sums[2]

    def to_count(self, sums: Floats, pvalue: Floats) -> Ints:
        return problems_to_count(sums[0], sums[1], sums[2], sides_of(self.alternative), pvalue)

    def whole_statistic(self, sums: Floats) -> Floats:
        return 4 * sums[3]

    def approximate(self, sums: Floats, tied: Floats | None = None) -> Answer:
        """Sums of residuals do not show the `tied_share` of the ranks, so it may be given."""
        scores = spearman.spearman_scores(sums)
        r, dof, d_zscore = scores[0], scores[2], scores[4]
        fields = {"r": r, "n": sums[0], "d": scores[3], "d_zscore": d_zscore}
        if self.wants("pvalue", "d_pvalue"):
            fields["pvalue"] = student_pvalue(scores[1], dof, self.alternative)
        if self.wants("d_pvalue"):
            fields["d_pvalue"] = normal_pvalue(-d_zscore, self.alternative)
        troubles = {TOO_FEW: dof < 1, NO_VARIATION: np.isnan(r)}
        if self.wants(*LIMITS):
            n = sums[0]
            fields["tied"] = tied = tied_share(n, sums[1], sums[2]) if tied is None else tied
            fields |= self._limits(np.where(dof < 1, np.nan, r), n, tied)
            troubles[NARROW_LIMITS] = are_narrowed_by_ties(r, tied) & (n > 3)
        return Answer(fields, troubles)

    def _limits(self, r: Floats, n: Floats, tied: Floats) -> dict[str, Floats]:
        """With Bonett and Wright's variance."""
        step = 12 / (n * (n * n - 1)) + step_among_ties(n, tied)
        return rank_limits(r, step, 1 + r * r / 2, n - 3, self.level, self.alternative)

    def series(self, runs: Runs) -> Sequence[Floats]:
        return [Ordering.of(runs[name], runs.bounds).midranks()[0] for name in "xy"]

    def corrected(self, fields: Mapping[str, Array], *sizes: EffectiveSize) -> dict[str, Array]:
        r, dof = fields["r"], sizes[0].dof(2)
        spent = (dof == 0) & ~np.isnan(fields["pvalue"])
        pvalue = student_pvalue(r * np.sqrt(dof / ((1 - r) * (1 + r))), dof, self.alternative)
        d_zscore = 0 - r * np.sqrt(sizes[0].dof(1))
        tests = {"pvalue": pvalue, "d_pvalue": normal_pvalue(-d_zscore, self.alternative)}
        for name, corrected in tests.items():
            # Dependence cannot make evidence stronger than the exact p-value says that it is.
            # Above a half there is no evidence, and the correction rightly moves p towards a half.
            plain = np.where(corrected < 0.5, fields[name], 0)
            tests[name] = np.where(spent, 1, np.maximum(corrected, plain))
        if self.wants(*LIMITS):
            n_eff = sizes[0].n_eff
            known = np.where(np.isnan(fields["ci_low"] + n_eff), np.nan, r)
            tests |= self._limits(known, n_eff, fields["tied"])
        return {**tests, "d_zscore": d_zscore}

    def prepare_pairs(self, table: Array) -> PairAnswerer:
        if self.pvalue_method.resamples or np.isnan(table).any():
            return super().prepare_pairs(table)
        count, rows = table.shape
        centred = np.empty(table.shape)

        def rank(part: slice) -> None:
            runs = Runs.of_rows(x=table[part])
            ranks, _ = Ordering.of(runs["x"], runs.bounds).midranks()
            np.subtract(ranks.reshape(-1, rows), (rows + 1) / 2, out=centred[part])

        thread_map(rank, split_range(count, WORTH_A_THREAD // rows))
        products = centred @ centred.T

        def answer_pairs(firsts: Ints, seconds: Ints) -> Answer:
            sxx, syy = products[firsts, firsts], products[seconds, seconds]
            sxy = products[firsts, seconds]
            n = np.full(firsts.size, float(rows))
            return self.finish(
                np.array([n, sxx, syy, sxy, sxx + syy - 2 * sxy]),
                lambda pairs: ties_in(
                    Runs.of_rows(x=centred[firsts[pairs]], y=centred[seconds[pairs]])
                ),
            )

        return answer_pairs
