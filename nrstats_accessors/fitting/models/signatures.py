"""Reading a model's parameters off its signature."""

import inspect
from collections.abc import Collection
from itertools import takewhile
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from nrstats_accessors.fitting.models.calling import Function

NO_DEFAULT = inspect.Parameter.empty


class Arguments(NamedTuple):
    """The default of each argument after x, and whether there is a ``*args``."""

    positional: dict[str, Any]
    keyword_only: dict[str, Any]
    takes_more: bool

    def parameters(self, named: Collection[str] = ()) -> dict[str, float]:
        """The start of each that is `named`, has no default, or is a positional number or None."""
        return {
            name: float(default) if is_number(default) else 1.0
            for name, default in (self.positional | self.keyword_only).items()
            if name in named
            or default is NO_DEFAULT
            or (name in self.positional and (default is None or is_number(default)))
        }

    def keywords(self, names: Collection[str]) -> tuple[str, ...]:
        """Those of these parameters that cannot be passed by position."""
        leading = set(takewhile(names.__contains__, self.positional))
        known = self.positional | self.keyword_only
        return tuple(name for name in names if name in known and name not in leading)


def arguments_of(model: Function) -> Arguments:
    if inspect.isfunction(model) and not (vars(model) or model.__code__.co_kwonlyargcount):
        # A signature takes longer than the descent.
        code, defaults = model.__code__, model.__defaults__ or ()
        defaults = (NO_DEFAULT,) * (code.co_argcount - len(defaults)) + defaults
        positional = list(zip(code.co_varnames, defaults, strict=False))
        return Arguments(dict(positional[1:]), {}, bool(code.co_flags & inspect.CO_VARARGS))
    try:
        signature = inspect.signature(model).parameters.values()
    except ValueError:
        raise TypeError("model has no signature. Wrap it: lambda x, a, b: ...") from None
    positional = [(p.name, p.default) for p in signature if p.kind < p.VAR_POSITIONAL]
    keyword_only = {p.name: p.default for p in signature if p.kind == p.KEYWORD_ONLY}
    takes_more = any(p.kind == p.VAR_POSITIONAL for p in signature)
    return Arguments(dict(positional[1:]), keyword_only, takes_more)


def is_number(default: Any) -> bool:
    return isinstance(default, Real) and not isinstance(default, bool | np.timedelta64)
