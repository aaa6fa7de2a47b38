"""The two sides of a formula, and the variables that each reads."""

import builtins
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from nrstats_accessors.loading import load_package

_POINTWISE = ("C", "I", "Q", "center", "scale", "poly", "Treatment")
_QUOTED = re.compile(r"""(['"`]).*?\1""")
_FROM_R = {
    "factor": "For levels, use C(...).",
    "offset": "For an offset, make it a term, and hold its coefficient at 1 with fixed=.",
}
_ONE_PART = (
    " Mixed models and instruments are out of scope. To allow for groups, pass cluster=, or give "
    "each group a term."
)


class Sides(NamedTuple):
    """Each is formulaic's list of terms. The `response` is empty in "~ x"."""

    response: Any
    predictors: Any


def formulaic() -> Any:
    return load_package("formulaic")


def parse(text: str, columns: Iterable[object]) -> Sides:
    """A full stop in the formula stands for those of the `columns` that are not the response."""
    available = {"__formulaic_variables_available__": [c for c in columns if isinstance(c, str)]}
    try:
        parsed = formulaic().Formula(text, _context=available)
    except (formulaic().errors.FormulaicError, SyntaxError) as error:
        reason = str(error).partition("\n")[0]
        hint = _ONE_PART if "|" in text else ""
        raise ValueError(f"Cannot read the formula {text!r}: {reason}{hint}") from None
    sides = Sides(getattr(parsed, "lhs", ()), getattr(parsed, "rhs", parsed))
    if not all(isinstance(side, formulaic().SimpleFormula) or side == () for side in sides):
        raise ValueError(f"The formula {text!r} has several parts.{_ONE_PART}")
    for factor in factors_of([*sides.response, *sides.predictors]):
        if not is_name(factor) and "^" in _QUOTED.sub("", factor.expr):
            raise ValueError(
                f"Within a function, as in {factor.expr}, ^ is Python's exclusive or. "
                "For a power, write **."
            )
    return sides


def idle_powers(text: str) -> list[str]:
    """The single factors that are raised to a power. That crosses each with itself, to no end."""
    tokens = formulaic().parser.algos.tokenize(text)
    return [
        base.token
        for base, sign in itertools.pairwise(tokens)
        if sign.token in ("**", "^") and base.kind.value in ("name", "python")
    ]


def factors_of(terms: Any) -> list[Any]:
    """Those that are not constants, in their order."""
    factors = (factor for term in terms for factor in term.factors)
    return list(dict.fromkeys(f for f in factors if f.eval_method.value != "literal"))


def is_name(factor: Any) -> bool:
    """Whether it is looked up, rather than evaluated as Python."""
    return factor.eval_method.value == "lookup"


def is_surely_pointwise(factor: Any) -> bool:
    """Whether it calls only functions that are known to take each row by itself."""
    if is_name(factor):
        return True
    calls = [name for name in _read_by(factor.expr) if name.Role.CALLABLE in name.roles]
    return "[" not in factor.expr and all(
        name in _POINTWISE or isinstance(getattr(np, name.removeprefix("np."), None), np.ufunc)
        for name in calls
    )


def variables_of(factors: Iterable[Any], is_known: Callable[[str], bool]) -> list[str]:
    """The names that these factors read, in order. Those that are not known are among them."""
    names = (
        name for f in factors for name in ([f.expr] if is_name(f) else _names_in(f.expr, is_known))
    )
    return list(dict.fromkeys(names))


def as_data_name(variable: str) -> str:
    """The parts of dates go by "time.month", whether or not the formula says "time.dt.month"."""
    return variable.replace(".dt.", ".")


def _read_by(code: str) -> list[Any]:
    """The names of its values and functions, in order."""
    # Given any other function that learns from its arguments, this would evaluate those.
    quoting = {"Q": formulaic().transforms.TRANSFORMS["Q"]}
    found = formulaic().utils.variables.get_required_variables(code, quoting)
    return sorted(found, key=lambda name: (code.find(name), name))


def _names_in(code: str, is_known: Callable[[str], bool]) -> Iterator[str]:
    functions = formulaic().transforms.TRANSFORMS
    for variable in _read_by(code):
        parts = variable.split(".")
        is_provided = parts[0] in functions or hasattr(builtins, parts[0])
        if variable.Role.VALUE not in variable.roles:
            parts.pop()  # A function, or a method of what comes before it.
            if not (parts or is_provided):
                remedy = _FROM_R.get(variable, "Put the values in a column instead.")
                raise KeyError(
                    f"The formula calls {str(variable)!r}, but it knows only np and formulaic's "
                    f"own functions, such as C, I and center. {remedy}"
                )
        # "a.b" may be a variable itself, or an attribute of the variable a.
        names = [".".join(parts[:length]) for length in range(len(parts), 0, -1)]
        if known := [name for name in names if is_known(name)]:
            yield known[0]
        elif not is_provided:
            yield names[0]
