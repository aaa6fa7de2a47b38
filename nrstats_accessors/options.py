"""Process-wide settings."""

import os
from dataclasses import dataclass
from typing import Any

from .errors import check_integer

_ASSUMED_MEMORY = 16 * 2**30


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _machine_memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, OSError, ValueError):  # Windows has no sysconf.
        return _ASSUMED_MEMORY


@dataclass
class Options:
    threads: int
    progress: bool
    max_result_bytes: int


OPTIONS = Options(threads=_usable_cores(), progress=True, max_result_bytes=_machine_memory() // 2)


class set_options:
    """Change settings for the whole process, or until the end of a ``with`` block.

    Parameters
    ----------
    threads : int, optional
        Threads that one call may use. The default is the number of usable cores.
        Results do not depend on it.
    progress : bool, optional
        Whether a call that takes more than a few seconds shows a progress bar. It needs
        tqdm, and appears only in terminals and notebooks. The default is True.
    max_result_bytes : int, optional
        A call whose result would be larger is refused. The default is half the
        machine's memory.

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
            changes["max_result_bytes"] = check_integer("max_result_bytes", max_result_bytes, 1)
        self._previous = {name: getattr(OPTIONS, name) for name in changes}
        vars(OPTIONS).update(changes)

    def __enter__(self) -> None:
        pass

    def __exit__(self, *exception: object) -> None:
        vars(OPTIONS).update(self._previous)


def check_result_size(size: int) -> None:
    """Refuse a result of this many bytes before any of it is made."""
    if size > OPTIONS.max_result_bytes:
        raise ValueError(
            f"The result would take {_in_units(size)}, but max_result_bytes is "
            f"{_in_units(OPTIONS.max_result_bytes)}. Ask for less, or raise the limit with "
            "nr.set_options(max_result_bytes=...)."
        )


def _in_units(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"
