"""Tail probabilities, each taken from its own side so that tiny ones keep their digits."""

import numpy as np
import scipy

from nrstats_accessors.engine.runs import as_column
from nrstats_accessors.errors import check_choice
from nrstats_accessors.kernels.pvalues.f_tail import f_tails
from nrstats_accessors.kernels.pvalues.t_tail import student_tails
from nrstats_accessors.kernels.runtime import Floats

ALTERNATIVES = ("two-sided", "less", "greater")


def check_alternative(alternative: object) -> str:
    return check_choice("alternative", alternative, ALTERNATIVES)


def sides_of(alternative: str) -> int:
    return 2 if alternative == "two-sided" else 1


def normal_pvalue(z: Floats, alternative: str) -> Floats:
    if alternative == "two-sided":
        return 2 * scipy.special.ndtr(-np.abs(z))
    return scipy.special.ndtr(z if alternative == "less" else -z)


def student_pvalue(t: Floats, dof: Floats, alternative: str = "two-sided") -> Floats:
    t, dof = np.asarray(t), np.asarray(dof)
    if t.shape != dof.shape:
        t, dof = np.broadcast_arrays(t, dof)
    both = np.empty(t.shape)
    if student_tails(as_column(t), as_column(dof), both.reshape(-1)):
        rest = both < 0
        both[rest] = 2 * scipy.special.stdtr(dof[rest], -np.abs(t[rest]))
    if alternative == "two-sided":
        return both
    return np.where((t < 0) == (alternative == "less"), both / 2, 1 - both / 2)


def f_pvalue(ratio: Floats, dof1: Floats, dof2: Floats) -> Floats:
    """The upper tail, for flat arrays of one length. `dof1` holds whole numbers."""
    ratio, dof1, dof2, tails = (
        as_column(ratio),
        as_column(dof1),
        as_column(dof2),
        np.empty(dof1.size),
    )
    student_tails(as_column(np.sqrt(dof1 * ratio)), dof2, tails)
    if f_tails(ratio, dof1, dof2, tails):
        rest = tails < 0
        tails[rest] = scipy.special.fdtrc(dof1[rest], dof2[rest], ratio[rest])
    return tails


def pvalue_of_tails(lower: Floats, upper: Floats, alternative: str) -> Floats:
    """Choose between P(at most this) and P(at least this); two-sided is twice the smaller."""
    if alternative == "two-sided":
        return np.minimum(2 * np.minimum(lower, upper), 1)
    return lower if alternative == "less" else upper


def student_quantile(probability: float, dof: Floats) -> Floats:
    """Quantiles are slow, and most problems of a batch share their degrees of freedom."""
    distinct, position = np.unique(dof, return_inverse=True)
    return scipy.special.stdtrit(distinct, probability)[position]


def interval_probability(level: float, alternative: str) -> float:
    """The probability whose quantile bounds a confidence interval."""
    return (1 + level) / 2 if alternative == "two-sided" else level


def interval(center: Floats, margin: Floats, alternative: str) -> tuple[Floats, Floats]:
    """Center ± margin, open on the side that a one-sided test does not question."""
    low, high = center - margin, center + margin
    if alternative == "less":
        low = np.where(np.isnan(high), np.nan, -np.inf)
    elif alternative == "greater":
        high = np.where(np.isnan(low), np.nan, np.inf)
    return low, high
