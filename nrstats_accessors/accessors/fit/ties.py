"""Reading `tied`, and putting the ties in an order in which they can be worked out."""

import graphlib
from collections.abc import Mapping, Sequence
from typing import Any

from nrstats_accessors.accessors.fit.settings import by_place
from nrstats_accessors.errors import listing, suggestion
from nrstats_accessors.fitting.models.base import Model
from nrstats_accessors.fitting.models.calling import BatchedFunction
from nrstats_accessors.fitting.models.curve import Curve
from nrstats_accessors.fitting.models.linear import Linear
from nrstats_accessors.fitting.models.linear_sum import as_curve
from nrstats_accessors.fitting.models.ties import OfParameters, Tie, Ties, tied_curve
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.propagation.functions import NamedFunction


def ties_of(tied: Any, names: Sequence[str]) -> Ties:
    if tied is None:
        return ()
    if not isinstance(tied, Mapping):
        raise TypeError('tied must map parameters to what they follow, as in {"b": "a"}.')
    ties = {j: _tie(j, given, names) for j, given in by_place(tied, names, "tied").items()}
    sorter = graphlib.TopologicalSorter({j: tie.sources for j, tie in ties.items()})
    try:
        return tuple(ties[j] for j in sorter.static_order() if j in ties)
    except graphlib.CycleError as error:
        circle = " follows ".join(repr(names[j]) for j in reversed(error.args[1]))
        raise ValueError(f"The ties go in a circle: {circle}. Leave one of them free.") from None


def with_ties(model: Model, ties: Ties) -> Model:
    if not ties:
        return model
    curve = as_curve(model) if isinstance(model, Linear) else model
    assert isinstance(curve, Curve)
    return tied_curve(curve, ties)


def check_ties(recipe: Recipe) -> None:
    """A tied parameter has no say of its own."""
    others = {"be fixed": recipe.fixed, "be shared": recipe.shared, "have a prior": recipe.priors}
    for what, places in others.items():
        if both := [recipe.model.names[j] for j in recipe.tied if j in places]:
            raise ValueError(
                f"{listing(both)} cannot both be tied and {what}. Say that of the parameters "
                "which it follows."
            )


def _tie(place: int, given: Any, names: Sequence[str]) -> Tie:
    role = f"tied[{names[place]!r}]"
    if isinstance(given, str):
        function = OfParameters(None, (given,))
    elif callable(given):
        function = OfParameters(given, NamedFunction.of(given, role, names).names)
    else:
        raise TypeError(
            f"{role} must be another parameter's name, or a function of parameters, not {given!r}. "
            "For a constant, use fixed=."
        )
    for name in function.names:
        if name not in names:
            raise KeyError(f"{role} takes {name!r}, no parameter. {suggestion(name, names)}")
    door = BatchedFunction(function, role).as_it_is_now(1, len(function.names))
    return Tie(place, tuple(map(names.index, function.names)), Curve(function.names, door, role))
