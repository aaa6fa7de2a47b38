"""Importing Numba when a kernel first needs it, which may be in any thread and at any moment."""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Iterator
from types import ModuleType

_lock = threading.RLock()
_compiler: ModuleType | None = None


def is_loaded() -> bool:
    return _compiler is not None


@contextlib.contextmanager
def compiler() -> Iterator[ModuleType]:
    """The module `compiler`, for one thread at a time, and with Ctrl-C put off to the end."""
    global _compiler
    with _lock, _ctrl_c_deferred():
        from nrstats_accessors.kernels.runtime import compiler as loaded

        _compiler = loaded
        yield loaded


@contextlib.contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """A Numba that was half imported could not be imported again."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    received = []
    signal.signal(signal.SIGINT, lambda *details: received.append(details))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if received:
            handler(*received[0])


# A child forked while another thread imports or compiles would inherit its locks, held for ever.
_held_for_fork = contextlib.ExitStack()


def _wait_for_compiler() -> None:
    _held_for_fork.enter_context(_lock)
    numba_locks = sys.modules.get("numba.core.compiler_lock")
    with contextlib.suppress(AttributeError):  # Numba is not loaded, or the private name has moved.
        lock = numba_locks.global_compiler_lock  # type: ignore[union-attr]
        lock.acquire()
        _held_for_fork.callback(lock.release)


def _release_compiler() -> None:
    _held_for_fork.pop_all().close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_wait_for_compiler,
        after_in_parent=_release_compiler,
        after_in_child=_release_compiler,
    )
