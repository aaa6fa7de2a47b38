"""What a method's annotations say about its arguments and its result."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Unpack, get_args, get_origin, get_type_hints

from nrstats_accessors.layouts.typing import Container, RowMatrix, RowTable, Variable


class Declaration(NamedTuple):
    """The `operands` are the arguments that go with the rows. Of those, `pairs` take two."""

    operands: tuple[str, ...]
    pairs: tuple[str, ...]
    row_by_row: bool


@functools.cache
def declaration_of(method: Callable[..., Any]) -> Declaration:
    hints = get_type_hints(method, include_extras=True)
    returned = hints.pop("return")
    for name, hint in list(hints.items()):
        if get_origin(hint) is Unpack:
            hints |= get_type_hints(*get_args(hints.pop(name)))
    operands = [name for name, hint in hints.items() if hint == RowMatrix or _has_variable(hint)]
    pairs = [name for name in operands if tuple[Variable, Variable] in get_args(hints[name])]
    return Declaration(tuple(operands), tuple(pairs), returned in (Container, RowTable))


def _has_variable(hint: Any) -> bool:
    """A union dissolves `Variable` into its members."""
    parts = get_args(hint)
    return all(member in parts for member in get_args(Variable)) or any(map(_has_variable, parts))
