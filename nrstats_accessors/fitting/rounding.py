"""Telling a fit's scatter from rounding, which holds no evidence of anything."""

from collections.abc import Mapping

import numpy as np

from nrstats_accessors.fitting.models.linear import Linear
from nrstats_accessors.fitting.problem_arrays import any_along_last
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.kernels.fitting.residuals import ROUNDING
from nrstats_accessors.kernels.runtime import Array, Bools

_NEGLIGIBLE = 1e-10  # Of the scatter about the mean.
_ROBUST_ROUNDING = 32 * ROUNDING  # A robust scale stops somewhat above rounding.


def is_exact(recipe: Recipe, fit: Mapping[str, Array]) -> Bools:
    """Whether the residuals are only the rounding of y, or of the terms that add up to it."""
    model, residual, spread = recipe.model, fit["rms_residual"], fit["rms_deviation"]
    if not isinstance(model, Linear) and recipe.loss is not None:
        errors, sizes = (np.abs(fit[name][..., recipe.free]) for name in ("stderr", "params"))
        return any_along_last(errors <= _ROBUST_ROUNDING * sizes)
    if not isinstance(model, Linear) or model.link:
        return residual == 0  # `measure_scatter` has seen to it.
    height = np.abs(fit["coefficients"][..., 0]) if model.intercept else 0
    terms = np.abs(fit["coefficients"] * fit["centre"]).sum(axis=-1)
    exact = residual <= ROUNDING * (height + spread)
    exact |= residual <= np.minimum(ROUNDING * terms, _NEGLIGIBLE * spread)
    if recipe.loss is not None and not recipe.noise.is_stated:  # It may ignore all the scatter.
        exact |= fit["scale"] <= _ROBUST_ROUNDING * (height + terms)
    return exact
