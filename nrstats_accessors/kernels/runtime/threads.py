"""The one thread pool.

Numba's own threading layers abort the process under Dask's threads or after a fork, so
kernels release the GIL and run here instead. Callers cut their work into pieces without
looking at the thread count, which is why no result depends on it.
"""

import contextlib
import contextvars
import itertools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any, TypeVar

from nrstats_accessors.options import OPTIONS
from nrstats_accessors.progress import Progress

Item = TypeVar("Item")
Output = TypeVar("Output")

_MOST_THREADS = 256  # The pool starts a thread only when a call asks for one more.
_SECONDS_BETWEEN_CHECKS = 0.05


class _ThreadState(threading.local):
    cancelled: threading.Event | None = None  # Present while this thread works on a piece.
    progress: Progress | None = None  # Present on the thread that shared the pieces out.


_state = _ThreadState()
_pool = ThreadPoolExecutor(_MOST_THREADS, thread_name_prefix="nrstats")


def _renew_after_fork() -> None:
    global _pool
    _pool = ThreadPoolExecutor(_MOST_THREADS, thread_name_prefix="nrstats")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_after_fork)


@contextlib.contextmanager
def single_threaded(cancelled: threading.Event | None = None) -> Iterator[None]:
    """Keep work on this thread, because whoever called us has already filled the cores."""
    outer = _state.cancelled
    _state.cancelled = cancelled or outer or threading.Event()
    try:
        yield
    finally:
        _state.cancelled = outer


def raise_if_cancelled() -> None:
    """End a long loop early once Ctrl-C or an error has ended the call that it serves.

    It also keeps the progress bar alive during a long piece.
    """
    if _state.progress is not None:
        _state.progress.draw()
    if _state.cancelled is not None and _state.cancelled.is_set():
        raise CancelledError


def thread_map(function: Callable[[Item], Output], items: Sequence[Item]) -> list[Output]:
    """Apply a function to each item, on several threads unless this is already one of them.

    Keep each item well under a second, or else call `raise_if_cancelled` that often.
    """
    try:
        if len(items) > 1 and _state.cancelled is None:
            return _share_out(function, items)
        outputs = []
        for item in items:
            raise_if_cancelled()
            outputs.append(function(item))
        return outputs
    except SystemError as error:
        # This is what Numba makes of Ctrl-C during a kernel that returns several arrays.
        cause = error.__cause__
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        raise


def _share_out(function: Callable[[Item], Output], items: Sequence[Item]) -> list[Output]:
    outputs: list[Any] = [None] * len(items)
    tickets = itertools.count()
    cancelled = threading.Event()
    failures: list[BaseException] = []
    progress = Progress(len(items))

    def work() -> None:
        with single_threaded(cancelled):
            try:
                while not cancelled.is_set() and (ticket := next(tickets)) < len(items):
                    outputs[ticket] = function(items[ticket])
                    progress.advance()
                    if _state.progress is not None:
                        progress.draw()
            except BaseException as failure:
                failures.append(failure)
                cancelled.set()

    try:
        _state.progress = progress
        others = []
        # The pool refuses work once the main thread has ended, and then this one does it all.
        with contextlib.suppress(RuntimeError):
            for _ in range(min(OPTIONS.threads, len(items)) - 1):
                # The copied context carries np.errstate to the other threads.
                others.append(_pool.submit(contextvars.copy_context().run, work))
        work()
        for other in others:
            if not failures and not other.cancel():
                other.result()
    finally:
        cancelled.set()
        _state.progress = None
        progress.close()
    if failures:
        raise failures[0]
    return outputs


class Turns:
    """Lets the items of a `thread_map` take one step in order, and do the rest at any time."""

    def __init__(self, count: int) -> None:
        self._taken = [threading.Event() for _ in range(count)]

    @contextlib.contextmanager
    def of(self, number: int) -> Iterator[None]:
        # An earlier item may have failed, and will then never take its turn.
        while number and not self._taken[number - 1].wait(_SECONDS_BETWEEN_CHECKS):
            raise_if_cancelled()
        yield
        self._taken[number].set()


def split_range(length: int, step: int) -> list[slice]:
    """Cut ``range(length)`` into the fewest near-equal slices of at most `step`."""
    count = -(-length // max(step, 1))
    return [slice(length * i // count, length * (i + 1) // count) for i in range(count)]
