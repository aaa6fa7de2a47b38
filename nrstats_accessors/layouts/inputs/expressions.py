"""pandas' column expressions, such as ``pd.col("x") * 2``, as the names or Series they mean."""

import ast
import functools
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

_EXPRESSION = getattr(pd.api.typing, "Expression", ())  # pandas 2 has none.
_VALUE = "nr value"


def reading_expressions(method: Callable[..., Any]) -> Callable[..., Any]:
    """Let a method of an accessor take them wherever it takes a variable or a key."""

    @functools.wraps(method)
    def reading(self: Any, *args: Any, **kwargs: Any) -> Any:
        if any(map(_has_expression, (*args, *kwargs.values()))):
            args = _resolved(args, self._table)
            kwargs = _resolved(kwargs, self._table)
        return method(self, *args, **kwargs)

    return reading if _EXPRESSION else method


def _has_expression(given: object) -> bool:
    if type(given) is dict:
        return any(isinstance(part, _EXPRESSION) for part in given.values())
    if type(given) in (list, tuple):
        # A long list holds data, which need not all be looked at.
        return any(isinstance(part, _EXPRESSION) for part in given[:100])  # type: ignore[index]
    return isinstance(given, _EXPRESSION)


def _resolved(given: Any, table: Any) -> Any:
    if type(given) is dict:
        return {name: _resolved(part, table) for name, part in given.items()}
    if type(given) in (list, tuple):
        return type(given)(_resolved(part, table) for part in given)
    if not isinstance(given, _EXPRESSION):
        return given
    if bare := re.fullmatch(r"""col\(('[^']*'|"[^"]*")\)""", repr(given)):
        return ast.literal_eval(bare[1])
    if not hasattr(table, "columns"):
        raise TypeError(f"{given!r} needs the columns of a DataFrame. Pass the values themselves.")
    evaluate = functools.partial(_evaluated, given)
    return table.map_partitions(evaluate) if hasattr(table, "map_partitions") else evaluate(table)


def _evaluated(expression: Any, table: pd.DataFrame) -> pd.Series:
    return table.assign(**{_VALUE: expression})[_VALUE].rename(None)
