"""Choosing the statistic that carries out a recipe."""

from nrstats_accessors.engine.statistic import Statistic
from nrstats_accessors.fitting.covariance.classical import Classical
from nrstats_accessors.fitting.covariance.correction import Correction
from nrstats_accessors.fitting.covariance.systematic import Systematic
from nrstats_accessors.fitting.floors import may_reach_zero
from nrstats_accessors.fitting.models.curve import Curve
from nrstats_accessors.fitting.problem_arrays import changed
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.routes.at_bounds import AtBounds
from nrstats_accessors.fitting.routes.corrected import Corrected
from nrstats_accessors.fitting.routes.general import Fitting
from nrstats_accessors.fitting.routes.line import LineFitting
from nrstats_accessors.fitting.routes.linear_kernels import LinearFitting
from nrstats_accessors.fitting.routes.shared_parameters import SharedFitting
from nrstats_accessors.fitting.routes.tied import Tied

ROUTES = (SharedFitting, LineFitting, LinearFitting, Fitting)


def route_for(recipe: Recipe) -> Fitting:
    """The first route that accepts the recipe, but for any correction of its errors."""
    if isinstance(recipe.covariance, Correction):
        recipe = changed(recipe, covariance=Classical())
    return next(route(recipe) for route in ROUTES if route.accepts(recipe))


def statistic_for(recipe: Recipe) -> Statistic:
    statistic: Statistic = route_for(recipe)
    if recipe.calibration is not None:
        statistic = Corrected(statistic, recipe, Systematic())
    if isinstance(recipe.covariance, Correction):
        statistic = Corrected(statistic, recipe, recipe.covariance)
    if not recipe.shared and (isinstance(recipe.model, Curve) or may_reach_zero(recipe)):
        statistic = AtBounds(statistic, recipe)
    if recipe.ties and not recipe.shared:
        statistic = Tied(statistic, recipe)
    return statistic
