"""Tests of several levels at which the same subjects were measured."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from nrstats_accessors.engine.ranks import Ordering
from nrstats_accessors.engine.runs import Runs, as_column, bounds_of
from nrstats_accessors.engine.statistic import (
    INFINITE,
    NO_VARIATION,
    PVALUE,
    TOO_FEW,
    Answer,
    Field,
    Statistic,
)
from nrstats_accessors.engine.subjects import Subjects
from nrstats_accessors.kernels.runtime import EPSILON, Array, Bools, Floats
from nrstats_accessors.stats.compare.several_levels import ONE_LEVEL
from nrstats_accessors.stats.pvalues.resampling import AUTO, PValueMethod

INCOMPLETE = "subjects that lack a value at some level were left out"
NO_SCATTER = f"{NO_VARIATION} among the subjects' changes"
SUBJECTS = Field("number of subjects", dtype=np.int64)
_FEW_SUBJECTS = "too few subjects whose values differ"
_FAR_FROM_SPHERICAL = (
    "so few subjects, so far from sphericity, that a p-value just below 0.001 may truly lie above "
    "it (compare pairs with posthoc)"
)
# With two levels, Friedman's test is the sign test, whose steps are the coarsest.
_FEWEST_FOR_TWO_LEVELS, _FEWEST_FOR_MORE = 20, 5


def subject_troubles(subjects: Subjects) -> dict[str, Bools]:
    """Those that leave no answer. `INCOMPLETE` is not among them."""
    few = subjects.sizes < 2
    return {
        ONE_LEVEL: subjects.levels < 2,
        f"{TOO_FEW}, once {INCOMPLETE}": few & subjects.incomplete,
        TOO_FEW: few,
    }


def units_of(subjects: Subjects) -> Floats:
    """About the size of each problem's values. Dividing by it rounds nothing."""
    largest = subjects.largest(np.abs(subjects.values).max(axis=0))
    return np.where(largest < np.inf, np.ldexp(1.0, np.frexp(largest)[1] - 1), np.nan)


def is_rounding(squares: Floats, count: Array) -> Bools:
    """Whether this is all that so many values, each of about one unit, leave of no scatter."""
    return squares <= count * (4 * EPSILON) ** 2


class _Squares(NamedTuple):
    """The `residuals` are what neither the subject nor the level explains."""

    between: Floats
    within: Floats
    residuals: Floats


def _about_own_means(subjects: Subjects) -> Floats:
    present, values = subjects.spread(subjects.present), subjects.values
    first = np.take_along_axis(values, present.argmax(axis=0)[None], axis=0)
    changes = (values - first) * present / subjects.spread(units_of(subjects))
    return (changes - changes.sum(axis=0) / subjects.spread(subjects.levels)) * present


def _squares(subjects: Subjects, centred: Floats) -> _Squares:
    """Of values whose mean is zero for each subject."""
    means = subjects.sums(centred) / subjects.sizes
    residuals = centred - subjects.spread(means)
    between = subjects.sizes * np.square(means).sum(axis=0)
    return _Squares(between, subjects.sums(np.square(residuals).sum(axis=0)), residuals)


def _share_between(subjects: Subjects) -> Floats:
    """Both tests' statistics rise with it, since no shuffle within subjects changes the total."""
    between, within, _ = _squares(subjects, subjects.values)
    return between / (between + within)


@dataclass(frozen=True)
class RepeatedAnova(Statistic):
    pvalue_method: PValueMethod = AUTO

    title = "Analysis of variance with repeated measures"
    fields = {
        "statistic": Field("F ratio"),
        "pvalue": Field("p-value, corrected for sphericity"),
        "n": SUBJECTS,
        "dof1": Field("degrees of freedom between levels", dtype=np.int64),
        "dof2": Field("degrees of freedom of the residuals"),
        "epsilon": Field("Greenhouse and Geisser's epsilon"),
        "partial_eta2": Field("share of the subjects' changes that the levels explain"),
    }

    def __post_init__(self) -> None:
        self.pvalue_method.allow("anova", "nr", "permutation")

    def compute(self, *samples: Runs) -> Answer:
        subjects = Subjects.of(*samples)
        n, centred = subjects.sizes, _about_own_means(subjects)
        between, within, residuals = _squares(subjects, centred)
        dof1 = np.maximum(subjects.levels - 1, 0)
        dof2 = dof1 * np.maximum(n - 1.0, 0)
        troubles = {INFINITE: np.isnan(units_of(subjects)), **subject_troubles(subjects)}
        troubles[NO_SCATTER] = constant = is_rounding(within, n * subjects.levels)
        ratio = np.where(constant, np.nan, between / within * dof2 / dof1)
        # The sum of the squares of the entries of the residuals' covariance matrix.
        squared = sum(
            np.square(subjects.sums(residuals * level)).sum(axis=0) for level in residuals
        )
        epsilon = np.where(constant, np.nan, np.minimum(within**2 / (dof1 * squared), 1))
        if self.pvalue_method.resamples:
            pvalue = self.pvalue_method.permute_within(
                _share_between, subjects.with_values(centred)
            )
        else:
            pvalue = scipy.special.fdtrc(epsilon * dof1, epsilon * dof2, ratio)
            # By simulation, the correction holds at 5% here, but rejects up to 0.4% at 0.1%.
            is_rough = (epsilon < 0.5) & (n < 50)
            troubles[_FAR_FROM_SPHERICAL] = is_rough & (pvalue > 0.0004) & (pvalue <= 0.001)
        fields = {
            "statistic": ratio,
            "pvalue": np.where(np.isnan(ratio), np.nan, pvalue),
            "n": n,
            "dof1": dof1,
            "dof2": dof2,
            "epsilon": epsilon,
            "partial_eta2": np.where(dof2 > 0, between / (between + within), np.nan),
        }
        return Answer(fields, troubles | {INCOMPLETE: subjects.incomplete})


@dataclass(frozen=True)
class Friedman(Statistic):
    pvalue_method: PValueMethod = AUTO

    title = "Friedman's test"
    fields = {
        "statistic": Field("Friedman's chi-square"),
        "pvalue": PVALUE,
        "n": SUBJECTS,
        "dof": Field("degrees of freedom", dtype=np.int64),
        "kendall_w": Field("Kendall's coefficient of concordance"),
    }

    def __post_init__(self) -> None:
        self.pvalue_method.allow("friedman", "nr", "permutation")

    def compute(self, *samples: Runs) -> Answer:
        subjects = Subjects.of(*samples)
        ranked, n = subjects.with_values(_centred_ranks(subjects)), subjects.sizes
        concordance = np.where(n > 1, _share_between(ranked), np.nan)
        dof = np.maximum(subjects.levels - 1, 0)
        statistic = n * dof * concordance
        if self.pvalue_method.resamples:
            pvalue = np.where(
                n > 1, self.pvalue_method.permute_within(_share_between, ranked), np.nan
            )
        else:
            pvalue = scipy.special.chdtrc(dof, statistic)
        untied = subjects.sums(np.count_nonzero(ranked.values, axis=0) > 0)
        few = untied < np.where(dof > 1, _FEWEST_FOR_MORE, _FEWEST_FOR_TWO_LEVELS)
        troubles = subject_troubles(subjects) | {NO_VARIATION: untied == 0}
        troubles[INCOMPLETE] = subjects.incomplete
        troubles |= self.pvalue_method.out_of_range(pvalue, few, _FEW_SUBJECTS, "permutation")
        fields = {"statistic": statistic, "pvalue": pvalue, "n": n, "dof": dof}
        return Answer(fields | {"kendall_w": concordance}, troubles)


def _centred_ranks(subjects: Subjects) -> Floats:
    """Each subject's midranks, less their mean."""
    present, counts = subjects.spread(subjects.present).T, subjects.spread(subjects.levels)
    ranks, _ = Ordering.of(as_column(subjects.values.T[present]), bounds_of(counts)).midranks()
    centred = np.zeros(present.shape)
    centred[present] = ranks - np.repeat((counts + 1) / 2, counts)
    return centred.T
