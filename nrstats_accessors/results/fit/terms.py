"""A linear fit's table of terms."""

from collections.abc import Iterator

from nrstats_accessors.errors import check_integer
from nrstats_accessors.fitting.inference.term_tests import TermTests
from nrstats_accessors.fitting.models.linear import Linear
from nrstats_accessors.fitting.models.terms import INTERCEPT, Factor, Term
from nrstats_accessors.layouts.typing import LongTable
from nrstats_accessors.results.fit.state import FitState


def anova(state: FitState, kind: int) -> LongTable:
    model = state.recipe.model
    if not isinstance(model, Linear):
        raise TypeError(
            "anova needs a linear fit without ties. To test a part of a curve, fit again without "
            "it, and use nr.compare_fits."
        )
    terms = state.design.terms() if state.design else tuple(_terms_of_predictors(state, model))
    tests = TermTests(state.recipe, terms, check_integer("kind", kind, 1, 3))
    if not tests.axes["term"]:
        raise ValueError("The fit is a constant, so it has no term to test.")
    found = state.reduce(tests) if tests.reads_data else state.from_fields(tests)
    return state.table(tests.title, found, tests.fields, **tests.axes)


def _terms_of_predictors(state: FitState, model: Linear) -> Iterator[Term]:
    """A term for each parameter, except that a categorical predictor's make one together."""
    if model.intercept:
        yield INTERCEPT
    place = int(model.intercept)
    variables = iter(state.x if any(x.levels for x in state.x) else ())
    while place < len(model.names):
        name, x = model.names[place], next(variables, None)
        if x is not None and x.levels:
            name = name.removesuffix(f"[{x.levels[x.first_level]}]")
            factor = Factor.of_levels(name, len(x.levels), x.first_level)
        else:
            factor = Factor.of_numbers(name)
        yield Term(name, ((factor,),))
        place += factor.coding.shape[1]
