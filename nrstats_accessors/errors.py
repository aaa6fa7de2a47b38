"""How the library complains: one warning class, and checks that name the argument."""

import difflib
import importlib
import inspect
import math
import os
import warnings
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from types import ModuleType

import numpy as np

from nrstats_accessors import limits

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep
_MOST_LISTED = 12
_LARGEST_ALPHA = 1 / 3


class DataWarning(UserWarning):
    """The data cannot answer the question, or the answer deserves suspicion.

    A call raises at most one, with each cause and the number of problems that it touched.
    """

    __module__ = "nrstats_accessors"


def warn(message: str) -> None:
    """Raise a `DataWarning` that points at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


def listing(items: Iterable[object]) -> str:
    """Quote items for a message, cutting a long list short."""
    quoted = [repr(item) for item in items]
    if len(quoted) > _MOST_LISTED:
        quoted[_MOST_LISTED:] = [f"and {len(quoted) - _MOST_LISTED} more"]
    return ", ".join(quoted) or "none"


def suggestion(name: object, known: Iterable[object]) -> str:
    """Name the nearest known name, whatever its case and spaces, or else list them all."""
    known = list(known)
    by_spelling = {str(item).strip().casefold(): item for item in known}
    nearest = difflib.get_close_matches(str(name).strip().casefold(), by_spelling, n=1)
    if nearest:
        return f"Did you mean {by_spelling[nearest[0]]!r}?"
    return f"Choose from: {listing(known)}."


def check_choice(argument: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{argument} must be one of {listing(choices)}, not {value!r}.")
    return value


def check_flag(argument: str, value: object) -> bool:
    if value not in (True, False):
        raise TypeError(f"{argument} must be True or False, not {value!r}.")
    return bool(value)


def check_integer(
    argument: str, value: object, minimum: int = 0, limit: float = limits.COUNT
) -> int:
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, Integral):
        raise TypeError(f"{argument} must be an integer, not {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{argument} must be at least {minimum}, not {value}.")
    if int(value) > limit:
        raise ValueError(
            f"{argument} must be at most {limit:,}, which is its limit, not {int(value):,}."
        )
    return int(value)


def check_resamples(n_resamples: object, minimum: int = 1) -> int:
    return check_integer("n_resamples", n_resamples, minimum, limits.RESAMPLES)


def check_number(
    argument: str, value: object, above: float = -math.inf, below: float = math.inf
) -> float:
    """Require a finite number strictly between the limits."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{argument} must be a number, not {value!r}.")
    if not above < float(value) < below:
        sides = [f"above {above:g}"] * (above > -math.inf) + [f"below {below:g}"] * (
            below < math.inf
        )
        wanted = f"a finite number {' and '.join(sides)}".rstrip()
        raise ValueError(f"{argument} must be {wanted}, not {value}.")
    return float(value)


def check_level(level: object) -> float:
    return check_number("level", level, above=0, below=1)


def check_interval_level(level: object) -> float:
    """Also warn of a level so low that it was surely meant as α, as statsmodels takes it."""
    share = check_level(level)
    if share <= _LARGEST_ALPHA:
        warn(
            f"level={share:g} asks for a {100 * share:g}% interval. "
            f"For a {100 - 100 * share:g}% one, pass level={1 - share:g}."
        )
    return share


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say what to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs {package}: run `pip install {package}`, "
            f"or install nrstats-accessors with its [{extra}] extra."
        ) from error
