"""A progress bar and a notice, which appear only when someone is waiting for them."""

import contextlib
import itertools
import sys
import time
from collections.abc import Iterator
from typing import Any

from nrstats_accessors.options import OPTIONS

DELAY_SECONDS = 2.0

_COMPILE_NOTICE = (
    "nrstats-accessors is compiling, once for each kind of call. nr.precompile() does them all."
)
_notice_is_due = True


def _is_interactive() -> bool:
    in_notebook = "ipykernel" in sys.modules
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


def give_compile_notice() -> None:
    """Say why a first call is slow, once in a process."""
    global _notice_is_due
    if _notice_is_due and OPTIONS.progress and _is_interactive():
        _notice_is_due = False
        print(_COMPILE_NOTICE, file=sys.stderr, flush=True)


@contextlib.contextmanager
def without_compile_notice() -> Iterator[None]:
    global _notice_is_due
    was_due, _notice_is_due = _notice_is_due, False
    try:
        yield
    finally:
        _notice_is_due = was_due


class Progress:
    """Counts finished steps, and draws them once the work has taken a while."""

    def __init__(self, total: int) -> None:
        self._total = total
        self._finished = itertools.count(1)
        self._done = 0
        self._due = time.monotonic() + DELAY_SECONDS
        self._wanted = OPTIONS.progress
        self._bar: Any = None

    def advance(self) -> None:
        """Count a step, from any thread."""
        self._done = next(self._finished)

    def draw(self) -> None:
        if self._bar is not None:
            self._bar.update(self._done - self._bar.n)
        elif self._wanted and time.monotonic() >= self._due:
            self._wanted = False
            self._bar = self._open(self._done)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _open(self, done: int) -> Any:
        if not _is_interactive():
            return None
        try:
            from tqdm.auto import tqdm
        except ImportError:
            return None
        layout = "{percentage:3.0f}%|{bar}| {remaining} left"
        return tqdm(total=self._total, initial=done, leave=False, miniters=0, bar_format=layout)
