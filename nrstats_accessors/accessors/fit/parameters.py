"""Which arguments of a user's function are fitted. The others keep their defaults."""

import functools
from collections.abc import Collection, Sequence
from typing import Any

from nrstats_accessors.accessors.fit.settings import as_mapping, as_sequence
from nrstats_accessors.errors import listing, warn
from nrstats_accessors.fitting.models.calling import Function
from nrstats_accessors.fitting.models.signatures import NO_DEFAULT, arguments_of, is_number
from nrstats_accessors.fitting.models.sums import (
    FunctionTerm,
    ModelSum,
    SelfStartingModel,
    as_model,
)
from nrstats_accessors.results.fit.stored_functions import StoredFunction


def names_in(*settings: Any, shared: Any) -> set[str]:
    """The parameters that a call mentions by name."""
    names = {name for setting in settings for name in as_mapping(setting) or ()}
    listed = shared if isinstance(shared, Collection) and not isinstance(shared, str) else [shared]
    return names | {name for name in listed if isinstance(name, str)}


def model_parameters(
    model: Function, p0: Any, named: set[str]
) -> tuple[Function, dict[str, float]]:
    """The model as ``function(x, *params)``, and the start that each default suggests."""
    if not callable(model):
        raise TypeError(f"model must be a function model(x, a, b, ...), not {model!r}.")
    given = as_mapping(p0)
    count = None if p0 is None or given is not None else len(as_sequence(p0, "p0"))
    if isinstance(model, ModelSum):
        model = _with_named(model, named - set(model.names))
    arguments = arguments_of(model)
    positional, starts = arguments.positional, arguments.parameters(named)
    if count is None:
        _warn_of_hidden(model, starts)
    elif all(positional.get(name, NO_DEFAULT) is not NO_DEFAULT for name in list(starts)[count:]):
        # As in SciPy, the arguments beyond p0 keep their defaults.
        starts = dict(list(starts.items())[:count])
    if arguments.takes_more:
        if p0 is None and not starts:
            raise TypeError("model takes *args, so pass p0 to say how many parameters it has.")
        more = [name for name in given or () if name not in starts]
        first = len(starts.keys() & positional)
        more += [f"p{first + j}" for j in range((count or 0) - len(starts))]
        if more and (skipped := [name for name in positional if name not in starts]):
            raise TypeError(f"To keep the default of {listing(skipped)}, move it after *args.")
        leading = [name for name in (*starts, *more) if name not in arguments.keyword_only]
        starts = dict.fromkeys(leading, 1.0) | starts
    if not starts:
        raise TypeError("model must take x and then its parameters, as in model(x, a, b).")
    return _by_position(model, list(starts), arguments.keywords(starts)), starts


def jacobian_of(jac: Function, names: Sequence[str]) -> Function:
    """``jac(x, *params)``. It may have names of its own for the parameters."""
    try:
        arguments = arguments_of(jac)
    except TypeError:
        return jac
    own = list(arguments.parameters(names))
    if set(names) <= set(own):
        return _by_position(jac, names, arguments.keywords(names))
    own = own[: len(names)]
    return _by_position(jac, own, arguments.keywords(own)) if len(own) == len(names) else jac


def label_of(model: Function) -> str:
    name = repr(model) if isinstance(model, SelfStartingModel) else getattr(model, "__name__", "")
    return "model" if name in ("", "<lambda>") else name


def _by_position(function: Function, names: Sequence[str], keywords: tuple[str, ...]) -> Function:
    if not keywords:
        return function
    return FunctionTerm(function, label_of(function), tuple(names), (), keywords)


def _with_named(model: SelfStartingModel, named: set[str]) -> SelfStartingModel:
    """A sum whose plain functions also have these parameters."""
    if isinstance(model, ModelSum):
        return ModelSum(_with_named(model.left, named), _with_named(model.right, named))
    if isinstance(model, FunctionTerm) and not isinstance(model.function, StoredFunction):
        model = as_model(function := model.function, named)
        _warn_of_hidden(function, model.names)
    return model


def _warn_of_hidden(model: Function, fitted: Collection[str]) -> None:
    """Binding an argument by name makes all that follow it keyword-only."""
    if not isinstance(model, functools.partial) or not model.keywords:
        return
    before, after = arguments_of(model.func).positional, arguments_of(model).keyword_only
    left = [name for name in after if name not in fitted and name not in model.keywords]
    if hidden := [name for name in left if is_number(before.get(name))]:
        warn(
            f"functools.partial hid {listing(hidden)}, which will not be fitted. To fit an "
            "argument, name it in p0. To keep its default, give that to partial too."
        )
