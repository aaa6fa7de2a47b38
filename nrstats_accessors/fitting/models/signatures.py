"""Reading a model's parameters off its signature."""

import inspect
from typing import Any

from nrstats_accessors.fitting.models.calling import Function

NO_DEFAULT = inspect.Parameter.empty


def arguments_of(model: Function) -> tuple[list[tuple[str, Any]], bool]:
    """The name and default of each positional argument after x, and whether *args follows."""
    if inspect.isfunction(model) and not vars(model):  # A signature takes longer than the descent.
        code, defaults = model.__code__, model.__defaults__ or ()
        defaults = (NO_DEFAULT,) * (code.co_argcount - len(defaults)) + defaults
        named = list(zip(code.co_varnames, defaults, strict=False))
        return named[1:], bool(code.co_flags & inspect.CO_VARARGS)
    try:
        signature = inspect.signature(model).parameters.values()
    except ValueError:
        raise TypeError("model has no signature. Wrap it: lambda x, a, b: ...") from None
    named = [(p.name, p.default) for p in signature if p.kind < p.VAR_POSITIONAL]
    return named[1:], any(p.kind == p.VAR_POSITIONAL for p in signature)


def default_start(default: Any) -> float:
    return float(default) if isinstance(default, int | float) else 1.0
