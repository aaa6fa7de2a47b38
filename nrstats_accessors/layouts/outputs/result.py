"""The answer to one problem."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from nrstats_accessors.errors import warn
from nrstats_accessors.layouts.outputs.console import printable
from nrstats_accessors.layouts.outputs.html import as_html

_COUNTS = frozenset({"n", "n1", "n2", "dof", "dof1", "dof2", "rank", "count"})
_FLAGS = frozenset({"converged"})


def _field_method(name: str, field: str | None = None) -> Callable[..., Any]:
    """Stands in for the Series method of this name, which would mix unlike fields."""
    field = field or name

    def method(self: pd.Series, *args: Any, **kwargs: Any) -> Any:
        if field in self.index:
            return self[field]
        warn(f"This result has no field {field!r}, so {name}() ran across its unlike fields.")
        return getattr(pd.Series, name)(self, *args, **kwargs)

    method.__name__, method.__doc__ = name, f"The field ``{field}``."
    return method


class Result(pd.Series):
    """A float64 Series indexed by field, which prints under a title.

    Read a field as ``result.pvalue`` or ``result["pvalue"]``. Where pandas has a method of that
    name, ``result.mean()`` gives the field too. Other operations give plain pandas objects.

    Examples
    --------
    >>> result = pd.Series([1, 2, 3, 4]).nr.covariance([2, 4, 6, 9])
    >>> result
    Covariance
    covariance  3.83333
    n                 4
    >>> float(result.n)
    4.0
    """

    __module__ = "nrstats_accessors"
    _metadata = ["_name", "_title"]
    _title = ""

    mean, median, mode, rank = map(_field_method, ("mean", "median", "mode", "rank"))
    std, var, sem, skew, kurt = map(_field_method, ("std", "var", "sem", "skew", "kurt"))
    kurtosis = _field_method("kurtosis", "kurt")

    @property
    def _constructor(self) -> type[pd.Series]:
        return pd.Series

    def __reduce__(self) -> tuple[Any, ...]:
        # The public class and plain data alone, so that every later release can load it.
        return Result, (self.to_numpy(), self.index, None, self.name), {"title": self._title}

    def __setstate__(self, state: dict[str, Any]) -> None:
        object.__setattr__(self, "_title", state["title"])

    def __repr__(self) -> str:
        rows = _printed_rows(self)
        left = max((len(name) for name, _ in rows), default=0)
        right = max((len(text) for _, text in rows), default=0)
        lines = [f"{name:<{left}}  {text:>{right}}" for name, text in rows]
        return printable("\n".join([self._title, *lines] if self._title else lines))

    def _repr_html_(self) -> str:
        return as_html(self._title, _printed_rows(self))


def make_result(title: str, names: tuple[str, ...], values: np.ndarray) -> Result:
    result = Result(values, index=text_index(names).view(), copy=False)
    object.__setattr__(result, "_title", title)
    return result


@functools.lru_cache(maxsize=256)
def text_index(labels: tuple[str, ...], name: str | None = None) -> pd.Index:
    """Making an Index of text costs more than many a statistic."""
    return pd.Index(labels, name=name, tupleize_cols=False)


def _printed_rows(result: Result) -> list[tuple[str, str]]:
    return [(str(name), _printed(str(name), value)) for name, value in result.items()]


def _printed(field: str, value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return "NaN"
    if field in _FLAGS:
        return str(bool(value))
    if field in _COUNTS and value.is_integer():
        return str(int(value))
    if field == "q" or field.endswith("pvalue"):
        return f"{value:.4g}"
    return short_of_one(value, 6) if field == "r2" else f"{value:.6g}"


def short_of_one(share: float, digits: int) -> str:
    """A share, with as many more digits as it takes to show how far it lies below 1."""
    if 0 < share < 1:
        digits = max(digits, min(math.ceil(-math.log10(1 - share)) + 1, 16))
    return f"{share:.{digits}g}"
