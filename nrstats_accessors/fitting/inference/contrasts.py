"""The difference or the ratio of one parameter between two problems of a fit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.fitting.covariance.factors import total_cov_factor
from nrstats_accessors.fitting.inference.intervals import critical_value, pooled_dof
from nrstats_accessors.fitting.outputs import Outputs, error_dof, uses_student
from nrstats_accessors.fitting.problem_arrays import inner, linear_combination, norm, project
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.rounding import is_exact
from nrstats_accessors.kernels.runtime import Array, Floats
from nrstats_accessors.stats.pvalues.tails import normal_pvalue, student_pvalue

_ROUNDING = 1e-9  # What is left of an error that cancels, as a share of it.


@dataclass(frozen=True)
class _Estimates:
    """Values, with their `own` errors and their parts in those that all problems have in common."""

    value: Floats
    own: Floats
    common: Floats
    dof: Array

    @classmethod
    def of(cls, recipe: Recipe, fields: Mapping[str, Array], j: int) -> "_Estimates":
        fit, size = Outputs(recipe, fields), len(recipe.model.names)
        factor = total_cov_factor(recipe.model, fit)
        # A calibration's errors follow the random ones, and are the same draws in every problem.
        common = factor[:, size:, j]
        if recipe.shared:
            basis, triangle = np.linalg.qr(np.nan_to_num(factor[..., recipe.shared]))
            signs = np.sign(triangle.diagonal(axis1=1, axis2=2))
            along = project(basis.mT, factor[..., j])
            own, common = norm(factor[..., j] - linear_combination(basis.mT, along)), along * signs
        else:
            own = np.sqrt(fit["cov_random"][:, j, j]) if common.size else fit["stderr"][:, j]
        stderr = fit["stderr"][:, j]
        own = np.where(np.isfinite(stderr), np.where(own > _ROUNDING * stderr, own, 0), stderr)
        return cls(fit["params"][:, j], own, np.nan_to_num(common), error_dof(fit))


def contrast(
    recipe: Recipe,
    fits: tuple[Mapping[str, Array], Mapping[str, Array]],
    j: int,
    ratio: bool,
    level: float,
) -> tuple[dict[str, Floats], bool]:
    """The fields, and whether it is a ratio in which their common errors mostly cancel.

    The p-value is that of equal values. The limits of a ratio are Fieller's.
    """
    first, second = (_Estimates.of(recipe, fields, j) for fields in fits)

    def error_and_dof(multiple: Floats) -> tuple[Floats, Floats]:
        """Of the first less this multiple of the second."""
        parts = first.own, np.abs(multiple) * second.own
        common = norm(first.common - multiple[:, None] * second.common)
        common[common <= _ROUNDING * norm(first.common)] = 0
        dof = first.dof if recipe.shared else pooled_dof(parts, (first.dof, second.dof))
        return np.hypot(np.hypot(*parts), common), dof

    value = first.value - second.value
    stderr, dof = error_and_dof(np.ones(value.size))
    t = value / np.where(stderr > 0, stderr, np.nan)
    if uses_student(recipe):
        exact = np.all([is_exact(recipe, Outputs(recipe, fields)) for fields in fits], axis=0)
        pvalue = student_pvalue(np.where(exact, np.nan, t), np.where(dof > 0, dof, np.nan))
    else:
        pvalue = normal_pvalue(t, "two-sided")
    if ratio:
        value = first.value / second.value
        stderr, dof = error_and_dof(value)
        stderr = stderr / np.abs(second.value)
        below, above = _fieller(first, second, stderr, critical_value(recipe, dof, level))
    else:
        below = above = critical_value(recipe, dof, level) * stderr
    low, high = value - below, value + above
    left = norm(first.common - value[:, None] * second.common)
    cancels = ratio and not np.any(left > np.hypot(first.own, value * second.own))
    return {"value": value, "stderr": stderr, "low": low, "high": high, "pvalue": pvalue}, cancels


def _fieller(
    first: _Estimates, second: _Estimates, stderr: Floats, critical: Floats
) -> tuple[Floats, Floats]:
    """How far down and up the ratio r goes, until first - r·second is significant.

    If the denominator might be zero, there is no end.
    """
    ratio, unit = first.value / second.value, second.value[:, None]
    of_second = np.column_stack([second.own, second.common]) / unit
    of_first = np.column_stack([0 * second.own, first.common]) / unit
    uncertainty = np.square(critical * norm(of_second))
    shift = critical**2 * inner(ratio[:, None] * of_second - of_first, of_second)
    reach = np.hypot(shift, critical * stderr * np.sqrt(1 - uncertainty))
    below, above = ((reach + side * shift) / (1 - uncertainty) for side in (-1, 1))
    unbounded = (uncertainty >= 1) | np.isinf(stderr)
    return np.where(unbounded, np.inf, below), np.where(unbounded, np.inf, above)
