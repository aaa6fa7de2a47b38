"""The analysis of variance of a linear fit: a test of each of its terms."""

import functools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import PVALUE, Answer, Field
from nrstats_accessors.fitting.causes import Troubles
from nrstats_accessors.fitting.covariance.classical import Classical
from nrstats_accessors.fitting.covariance.correction import SUPPORT, Correction
from nrstats_accessors.fitting.covariance.support import is_joint_test_unsupported
from nrstats_accessors.fitting.inference.likelihood import is_overstated
from nrstats_accessors.fitting.inference.likelihood_ratios import LikelihoodRatios
from nrstats_accessors.fitting.inference.post_fit import PostFitStatistic
from nrstats_accessors.fitting.inference.wald import Gain, Wald
from nrstats_accessors.fitting.models.linear import LINEAR_MODELS
from nrstats_accessors.fitting.models.terms import Hypothesis, Term, hypotheses
from nrstats_accessors.fitting.noise.counts import Binomial, Poisson
from nrstats_accessors.fitting.outputs import Outputs, error_dof, uses_student
from nrstats_accessors.fitting.problem_arrays import any_along_last
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.rounding import is_exact
from nrstats_accessors.fitting.routes.choice import route_for
from nrstats_accessors.kernels.runtime import Floats

_EMPTY_CELL = (
    "an empty cell, or collinear terms, leave a term fewer degrees of freedom (with none, its "
    "test is NaN)"
)
_EXACT = "the residuals are only rounding, so there is no scatter to judge by"
_NO_TEST = (
    "a term has no test (its errors are NaN, there are too few clusters for its parameters, or the "
    "fit without it failed)"
)
_FEW_COUNTS = "so few counts for each parameter that a p-value is too small (fit fewer terms)"
_FEW_FOR_JOINT_TEST = (
    "too few clusters or points for a sandwich test of several parameters at once, so a p-value is "
    "too small (kind=3 tests the fewest)"
)


@dataclass(frozen=True)
class TermTests(PostFitStatistic):
    """Unless it `reads_data`, it needs only the fit's fields."""

    terms: tuple[Term, ...]
    kind: int

    fields = {
        "statistic": Field("F ratio or, if the errors are known, chi-square", axes=("term",)),
        "pvalue": replace(PVALUE, axes=("term",)),
        "dof1": Field("degrees of freedom of the term", dtype=np.int64, axes=("term",)),
        "dof2": Field("degrees of freedom of the errors", axes=("term",)),
        "partial_eta2": Field("share of the unexplained that the term explains", axes=("term",)),
    }

    @property
    def title(self) -> str:
        if self.recipe.covariance.reads_residuals:
            return f"Wald tests of the terms, of kind {self.kind}"
        return f"Analysis of {'deviance' if self._refits else 'variance'}, of kind {self.kind}"

    @property
    def axes(self) -> Mapping[str, Sequence[Hashable]]:
        return {"term": [term.name for term in self.terms if term.factors]}

    @property
    def block_values(self) -> int:
        return 2**18 // len(self.recipe.model.names)

    @property
    def reads_data(self) -> bool:
        return self._refits or self._is_corrected_least_squares

    @property
    def _refits(self) -> bool:
        return self.recipe.noise.of_counts and self.recipe.asks_only_for(
            model=LINEAR_MODELS, noise=[Poisson, Binomial], fixed=[tuple], rcond=[float]
        )

    @property
    def _is_corrected_least_squares(self) -> bool:
        return isinstance(self.recipe.covariance, Correction) and not self.recipe.noise.of_counts

    @functools.cached_property
    def _hypotheses(self) -> list[Hypothesis]:
        found = hypotheses(self.terms, self.kind)
        return [_among(self.recipe.free, one) for one in found] if self.recipe.fixed else found

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        fit = Outputs(self.recipe, runs.per_problem)
        solved, freedom = fit["converged"], np.where(error_dof(fit) > 0, error_dof(fit), np.nan)
        if self._refits:
            (chi2, dof1), shares, troubles = self._by_refits(runs)
            chi2 = chi2 / fit["scale"][:, None] ** 2
        else:
            chi2, dof1 = self._by_wald(self.recipe, fit)
            shares, troubles = self._shares(runs, fit, chi2), {}
        exact = solved & is_exact(self.recipe, fit) & uses_student(self.recipe) & (freedom > 0)
        dof1 = dof1 * solved[:, None]
        chi2 = np.where((dof1 > 0) & ~exact[:, None], chi2, np.nan)
        dof2 = np.broadcast_to(freedom[:, None], chi2.shape).copy()
        if uses_student(self.recipe):
            statistic = chi2 / dof1
            pvalue = scipy.special.fdtrc(dof1, dof2, statistic)
        else:
            statistic, pvalue, dof2[:] = chi2, scipy.special.chdtrc(dof1, chi2), np.nan

        wanted = np.array([len(one.tested) for one in self._hypotheses])
        judged = solved & (np.isfinite(freedom) | (not uses_student(self.recipe)))
        failed = np.isnan(shares) & (dof1 == 0) & (wanted > 0) & self._refits
        troubles = {
            _EXACT: exact,
            _NO_TEST: judged & any_along_last(failed | (np.isnan(chi2) & (dof1 > 0))),
            _EMPTY_CELL: solved & any_along_last(dof1 < wanted),
            **troubles,
        }
        if SUPPORT in fit:
            involved = np.array([one.tested.any(axis=0) for one in self._hypotheses])
            support = np.fmin.reduce(np.where(involved, fit[SUPPORT][:, None], np.inf), axis=2)
            given = np.array([len(one.absent) for one in self._hypotheses])
            weak = is_joint_test_unsupported(pvalue, dof1, given, dof2, support)
            troubles[_FEW_FOR_JOINT_TEST] = any_along_last(weak)
        fields = {"statistic": statistic, "pvalue": pvalue, "dof1": dof1, "dof2": dof2}
        return Answer(fields | {"partial_eta2": np.where(dof1 > 0, shares, np.nan)}, troubles)

    def _by_wald(self, recipe: Recipe, fit: Outputs) -> Gain:
        each = map(Wald(recipe, fit).test, self._hypotheses)
        return Gain(*(np.column_stack(part) for part in zip(*each, strict=True)))

    def _shares(self, runs: Runs, fit: Outputs, chi2: Floats) -> Floats:
        """Each term's sum of squares, as a share of that and the residuals' together."""
        recipe = self.recipe
        if self._is_corrected_least_squares:  # The size of an effect owes nothing to its errors.
            recipe = replace(recipe, covariance=Classical())
            fixed = {"start": runs.per_problem["start"]} if recipe.fixed else {}
            plain = route_for(recipe).compute(replace(runs, per_problem=fixed))
            fit = Outputs(recipe, plain.fields)
            chi2 = self._by_wald(recipe, fit).chi2
        elif recipe.noise.of_counts or recipe.loss or recipe.shared:
            return np.full(chi2.shape, np.nan)
        left = fit["dof"] if recipe.noise.estimates_scale else fit["chi2"]
        return chi2 / (chi2 + left[:, None])

    def _by_refits(self, runs: Runs) -> tuple[Gain, Floats, Troubles]:
        shape = len(runs), len(self._hypotheses)
        gain, shares = (
            Gain(np.full(shape, np.nan), np.zeros(shape, np.int64)),
            np.full(shape, np.nan),
        )
        few = np.zeros(len(runs), np.bool_)
        for problems, recipe, points, fit in self.fitted(runs):
            ratios = LikelihoodRatios(recipe, points, fit)
            whole = ratios.restricted(self._hypotheses[0].absent[:0])
            for k, hypothesis in enumerate(self._hypotheses):
                (chi2, dof), (less, more) = ratios.test(hypothesis), ratios.fits(hypothesis)
                gain.chi2[problems, k], gain.dof[problems, k] = chi2, dof
                shares[problems, k] = chi2 / (chi2 + whole.deviance)
                if not recipe.noise.estimates_scale:
                    few[problems] |= is_overstated(chi2, dof, less.rank + more.rank, less.variance)
        return gain, shares, {_FEW_COUNTS: few}


def _among(free: Sequence[int], hypothesis: Hypothesis) -> Hypothesis:
    """A fixed parameter is an offset, which stays in every model."""
    rows = np.vstack([hypothesis.absent, hypothesis.tested])
    rows = rows * np.isin(range(rows.shape[1]), free)
    ranks = [np.linalg.matrix_rank(rows[: k + 1]) for k in range(len(rows))]
    is_new, is_absent = np.diff(ranks, prepend=0) > 0, np.arange(len(rows)) < len(hypothesis.absent)
    return Hypothesis(hypothesis.term, rows[is_new & is_absent], rows[is_new & ~is_absent])
