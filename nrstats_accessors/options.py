"""Process-wide settings."""

import contextlib
import math
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Literal

from nrstats_accessors.errors import check_choice, check_integer
from nrstats_accessors.machine import usable_cores, usable_memory

_DEFAULT_RESULT_BYTES = usable_memory() // 2

# Not in OPTIONS, since a worker's threads may serve graphs with different settings at once.
_task_limit: ContextVar[int | None] = ContextVar("task_limit", default=None)
_compiles_first: ContextVar[bool] = ContextVar("compiles_first", default=False)


@dataclass
class Options:
    threads: int
    progress: bool
    max_result_bytes: int
    compile: str


OPTIONS = Options(
    threads=usable_cores(), progress=True, max_result_bytes=_DEFAULT_RESULT_BYTES, compile="auto"
)


class set_options:
    """Change settings for the whole process, or until the end of a ``with`` block.

    Parameters
    ----------
    threads : int, optional
        Threads that one call may use. The default is the number of usable cores.
        Results do not depend on it.
    progress : bool, optional
        Whether a call that takes more than a few seconds shows a progress bar, which needs
        tqdm, and one that compiles says so. Both appear only in terminals and notebooks.
        The default is True.
    max_result_bytes : int, optional
        A call whose result would be larger is refused. The default is half the memory of
        the machine or container. A lazy result takes the limit set when it was made to the
        workers that compute it.
    compile : {"auto", "always"}, optional
        With "auto", the default, a kernel that is not yet compiled runs as Python while its
        work is small, so the last digits of a result may change once it is compiled. "always"
        compiles first, so that they never do. A lazy result takes "always" to its workers too.

    Examples
    --------
    >>> with nr.set_options(threads=1):
    ...     print(pd.Series([1, 2, 6]).nr.moments()["mean"])
    3.0
    """

    __module__ = "nrstats_accessors"

    def __init__(
        self,
        *,
        threads: int | None = None,
        progress: bool | None = None,
        max_result_bytes: float | None = None,
        compile: Literal["auto", "always"] | None = None,
    ) -> None:
        changes: dict[str, Any] = {}
        if threads is not None:
            changes["threads"] = check_integer("threads", threads, minimum=1)
        if progress is not None:
            if not isinstance(progress, bool):
                raise TypeError(f"progress must be True or False, not {progress!r}.")
            changes["progress"] = progress
        if max_result_bytes is not None:
            if isinstance(max_result_bytes, float) and max_result_bytes.is_integer():
                max_result_bytes = int(max_result_bytes)
            changes["max_result_bytes"] = check_integer(
                "max_result_bytes", max_result_bytes, 1, math.inf
            )
        if compile is not None:
            changes["compile"] = check_choice("compile", compile, ("auto", "always"))
        self._previous = {name: getattr(OPTIONS, name) for name in changes}
        vars(OPTIONS).update(changes)

    def __enter__(self) -> None:
        pass

    def __exit__(self, *exception: object) -> None:
        vars(OPTIONS).update(self._previous)


def chosen_result_limit() -> int | None:
    """`max_result_bytes` if the user changed it. The default describes only this machine."""
    return None if OPTIONS.max_result_bytes == _DEFAULT_RESULT_BYTES else OPTIONS.max_result_bytes


@contextlib.contextmanager
def result_limit(limit: int | None) -> Iterator[None]:
    """Apply another process's `chosen_result_limit` to this thread's work."""
    token = _task_limit.set(limit)
    try:
        yield
    finally:
        _task_limit.reset(token)


def always_compiles() -> bool:
    return OPTIONS.compile == "always" or _compiles_first.get()


@contextlib.contextmanager
def compiling_first(wanted: bool) -> Iterator[None]:
    """Apply another process's `always_compiles` to this thread's work."""
    token = _compiles_first.set(wanted)
    try:
        yield
    finally:
        _compiles_first.reset(token)


def check_result_size(size: int, what: str = "The result") -> None:
    """Refuse a result of this many bytes before any of it is made."""
    limit = _task_limit.get() or OPTIONS.max_result_bytes
    if size > limit:
        raise ValueError(
            f"{what} would take {_in_units(size)}, but max_result_bytes is "
            f"{_in_units(limit)}. Ask for less, or raise the limit with "
            "nr.set_options(max_result_bytes=...)."
        )


def _in_units(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"
