"""Importing what is dear when it is first needed, which may be in any thread and at any moment."""

# Not left for later: a thread that outlives the main one can no longer import it.
import concurrent.futures.thread  # noqa: F401
import contextlib
import functools
import gc
import importlib
import os
import signal
import sys
import threading
from collections.abc import Iterator
from types import ModuleType

# A child forked while another thread imports or compiles would inherit its locks, held for ever.
# So a fork waits for this one.
_lock = threading.RLock()


def load(name: str) -> ModuleType:
    """Import one of the package's modules."""
    return load_package(f"nrstats_accessors.{name}")


@functools.cache
def load_package(name: str) -> ModuleType:
    """Import any module, such as a dependency that few calls need."""
    with undisturbed():
        return importlib.import_module(name)


@contextlib.contextmanager
def alone() -> Iterator[None]:
    """Import or compile in one thread at a time, while forks wait.

    The garbage collector is paused, because it would take a tenth of the time.
    """
    with _lock:
        collects = gc.isenabled()
        try:
            gc.disable()
            yield
        finally:
            if collects:
                gc.enable()


@contextlib.contextmanager
def undisturbed() -> Iterator[None]:
    """As `alone`, and Ctrl-C waits too: a half-imported Numba could not be imported again."""
    with alone(), _ctrl_c_deferred():
        yield


@contextlib.contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    handler, received = signal.getsignal(signal.SIGINT), []
    with contextlib.ExitStack() as afterwards:
        if callable(handler):
            with contextlib.suppress(ValueError):  # Only the main thread gets signals.
                signal.signal(signal.SIGINT, lambda *details: received.append(details))
                afterwards.callback(signal.signal, signal.SIGINT, handler)
        yield
    if callable(handler) and received:
        handler(*received[0])


_held_for_fork = contextlib.ExitStack()


def _take_locks() -> None:
    _held_for_fork.enter_context(_lock)
    # Other code than ours may be compiling.
    numba_locks = sys.modules.get("numba.core.compiler_lock")
    with contextlib.suppress(AttributeError):  # Numba is not loaded, or the private name has moved.
        lock = numba_locks.global_compiler_lock  # type: ignore[union-attr]
        lock.acquire()
        _held_for_fork.callback(lock.release)


def _release_locks() -> None:
    _held_for_fork.pop_all().close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_take_locks,
        after_in_parent=_release_locks,
        after_in_child=_release_locks,
    )
