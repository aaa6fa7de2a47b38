"""Wald tests of several combinations of a fit's parameters at once, from their covariance."""

from typing import NamedTuple

import numpy as np

from nrstats_accessors.fitting.covariance.correction import DEFICIT, UNKNOWN_ERRORS
from nrstats_accessors.fitting.covariance.factors import determined, total_cov_factor
from nrstats_accessors.fitting.models.terms import Hypothesis
from nrstats_accessors.fitting.outputs import Outputs
from nrstats_accessors.fitting.problem_arrays import any_along_last, inner, norm, project
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.kernels.runtime import Floats, Ints

# What rounding leaves of a variance that is zero, as with fewer clusters than parameters.
_LEAST_SANDWICH_VARIANCE = 1e-14
_LEAST_NULL_PART = 1e-9


class Gain(NamedTuple):
    """How much χ² rises under a hypothesis, and by how many parameters the model shrinks."""

    chi2: Floats
    dof: Ints


class Wald:
    """For least squares, its χ² is the difference of two sums of squares, over the variance."""

    def __init__(self, recipe: Recipe, fit: Outputs) -> None:
        model, factor, centre = recipe.model, fit["cov_factor"], fit["centre"]
        self._params = np.nan_to_num(fit["params"])
        self._errors = total_cov_factor(model, fit)
        self._signs = np.ones(self._errors.shape[1])
        if DEFICIT in fit:
            self._errors = np.hstack([self._errors, model.to_params(centre, fit[DEFICIT])])
            self._signs = np.append(self._signs, -np.ones(factor.shape[1]))
        self._unknown = fit.get(UNKNOWN_ERRORS, 0 * self._params) == 1
        self._least = _LEAST_SANDWICH_VARIANCE * (UNKNOWN_ERRORS in fit)

        unseen = np.nan_to_num(factor) * ~determined(factor, fit["rank"])
        unseen = unseen[:, fit["rank"][fit["converged"]].min(initial=len(recipe.free)) :]
        conversion = model.conversion(centre).mT
        tolerance = np.fmax(fit["null_tolerance"], _LEAST_NULL_PART)[:, None, None]
        self._null = unseen @ conversion
        self._null_noise = tolerance * (np.abs(unseen) @ np.abs(conversion))

    def test(self, hypothesis: Hypothesis) -> Gain:
        """Take each combination in turn, and remove from the later ones what it accounts for.

        One that the data do not determine adds nothing, but it may cancel the null parts of later
        ones. The others are made uncorrelated, so that their squares add up to χ².
        """
        rows = np.vstack([hypothesis.absent, hypothesis.tested])
        errors, null = rows @ self._errors.mT, rows @ self._null.mT
        noise, values = np.abs(rows) @ self._null_noise.mT, self._params @ rows.T
        lengths = norm(errors)
        unit = np.where(lengths > 0, lengths, 1)
        values /= unit
        errors, null, noise = (part / unit[..., None] for part in (errors, null, noise))

        chi2, dof = np.zeros(len(values)), np.zeros(len(values), np.int64)
        spoilt = any_along_last(self._unknown & rows.any(axis=0))
        for k in range(len(rows)):
            own = np.where(np.abs(null[:, k]) > noise[:, k], null[:, k], 0)
            is_determined, signed = ~any_along_last(own), errors[:, k] * self._signs
            variance = inner(signed, errors[:, k])
            spoilt |= is_determined & ~(variance > self._least)
            if k >= len(hypothesis.absent):
                chi2 += np.where(is_determined, values[:, k] ** 2 / variance, 0)
                dof += is_determined
            later = slice(k + 1, None)
            shares = np.where(
                is_determined[:, None],
                project(errors[:, later], signed) / variance[:, None],
                project(null[:, later], own) / inner(own, own)[:, None],
            )
            shares = np.where(np.isfinite(shares), shares, 0)
            values[:, later] -= shares * values[:, k, None]
            errors[:, later] -= shares[..., None] * errors[:, k, None]
            null[:, later] -= shares[..., None] * own[:, None]
            noise[:, later] += np.abs(shares[..., None]) * noise[:, k, None]
        return Gain(np.where(spoilt, np.nan, chi2), dof)
