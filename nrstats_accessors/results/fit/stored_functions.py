"""A user's function in a pickled fit: by name if it can be imported, or else by its code."""

import contextlib
import functools
import importlib.util
import pickle
import sys
from collections.abc import Iterator
from dataclasses import dataclass, is_dataclass, replace
from typing import Any, NoReturn, Self

import numpy as np

from nrstats_accessors.errors import warn
from nrstats_accessors.fitting.models.calling import Function
from nrstats_accessors.results.fit.state import FitState

_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


@dataclass
class StoredFunction:
    """Loads a user's function at its first call, so that a fit's numbers open without it."""

    name: str
    by_name: bytes | None
    by_code: bytes | None
    python: str
    _loaded: Function | None = None

    @classmethod
    def of(cls, function: Function) -> Self:
        name = getattr(function, "__name__", "model")
        by_name = by_code = None
        with contextlib.suppress(Exception):
            by_name = pickle.dumps(function)
        if (by_name is None or b"__main__" in by_name) and importlib.util.find_spec("cloudpickle"):
            with contextlib.suppress(Exception):
                by_code = importlib.import_module("cloudpickle").dumps(function)
        if by_name is None and by_code is None:
            warn(
                f"This Fit is saved with its numbers, but without the function {name!r}, so it "
                "will not predict. Define the function in a module, or install cloudpickle."
            )
        return cls(name, by_name, by_code, _PYTHON)

    @property
    def may_be_a_namesake(self) -> bool:
        """Whether it will be looked up in whichever script or notebook is running."""
        has_code = self.by_code is not None and self.python == _PYTHON
        return not has_code and b"__main__" in (self.by_name or b"")

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if self._loaded is None:
            self._loaded = self._load()
        return self._loaded(*arguments, **keywords)

    def _load(self) -> Function:
        code = self.by_code if self.python == _PYTHON else None
        if (stored := code or self.by_name) is not None:
            try:
                return pickle.loads(stored)
            except Exception as error:
                self._refuse(f"it could not be loaded ({error})")
        if self.by_code is not None:
            self._refuse(f"its code was saved by Python {self.python}, and runs only there")
        self._refuse("it has no importable name, and cloudpickle was absent or could not save it")

    def _refuse(self, reason: str) -> NoReturn:
        raise RuntimeError(
            f"This Fit kept its numbers, but not the function {self.name!r}: {reason}. "
            "Open the Fit where that function is defined or, if it has no name, define it in a "
            "module and fit again."
        ) from None


def with_namesake_check(state: FitState) -> FitState:
    """Hold any function of `__main__` to the residuals that the fit recorded, at its first use."""
    doubtful = [f for f in _functions_in(state.recipe) if f.may_be_a_namesake]

    @functools.cache
    def check() -> None:
        for function in doubtful:
            function._load()
        if not _gives_its_residuals(state):
            doubtful[0]._refuse("the function that has that name here does not reproduce the fit")

    return replace(state, check_functions=check) if doubtful else state


def has_its_functions(state: FitState) -> bool:
    """Whether the fit can call its model, which a stored one may have lost."""
    try:
        for function in _functions_in(state.recipe):
            function._loaded = function._loaded or function._load()
        state.check_functions()
    except RuntimeError:
        return False
    return True


def _functions_in(part: object) -> Iterator[StoredFunction]:
    if isinstance(part, StoredFunction):
        yield part
    elif isinstance(part, tuple) or is_dataclass(part):
        for inner in part if isinstance(part, tuple) else vars(part).values():
            yield from _functions_in(inner)


def _gives_its_residuals(state: FitState) -> bool:
    for position in np.flatnonzero(state.flat("converged"))[:1]:
        one = state if state.is_single else state.one(position)
        try:
            points = one.points()
        except Exception:  # As when the namesake takes other arguments.
            return False
        rounding = 1e-9 * np.abs(points["y"]).mean()
        return np.allclose(np.abs(points["residuals"]).mean(), one.flat("abs_dev"), 1e-6, rounding)
    return True
