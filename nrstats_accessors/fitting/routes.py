"""Choosing the statistic that carries out a recipe."""

from nrstats_accessors.fitting.autocorrelated import AutocorrelatedFitting
from nrstats_accessors.fitting.joint.statistic import SharedFitting
from nrstats_accessors.fitting.line import LineFitting
from nrstats_accessors.fitting.linear import LinearFitting, suits_kernels
from nrstats_accessors.fitting.models.linear import Line
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.statistic import Fitting


def statistic_for(recipe: Recipe) -> Fitting | AutocorrelatedFitting:
    """The fastest statistic that follows a recipe."""
    if recipe.shared:
        return SharedFitting(recipe)
    extras = recipe.correlation, recipe.calibration, recipe.transform, recipe.sandwich
    plain = not (recipe.fixed or recipe.priors or recipe.reweights)
    closed = isinstance(recipe.model, Line) and plain and all(extra is None for extra in extras)
    fitting = (LineFitting if closed else LinearFitting if suits_kernels(recipe) else Fitting)(
        recipe
    )
    return fitting if recipe.autocorrelation is None else AutocorrelatedFitting(fitting)
