"""Filling the kernel cache, on every core.

Numba compiles one kernel at a time in a process, so other processes share the methods out. They
are plain new interpreters: `multiprocessing` would run the user's script again in each.
"""

import contextlib
import gc
import queue
import subprocess
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

from nrstats_accessors.accessors.sample_calls import Call, calls_by_method
from nrstats_accessors.errors import DataWarning
from nrstats_accessors.kernels.runtime.threads import thread_map
from nrstats_accessors.loading import load
from nrstats_accessors.machine import usable_memory
from nrstats_accessors.options import OPTIONS, compiling_first
from nrstats_accessors.progress import Progress, without_compile_notice

_BYTES_PER_PROCESS = 2**30
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as own; own._serve()"


def precompile() -> None:
    """Compile every method's kernels now, so that no later call has to.

    This takes about a minute on two cores, once: the code is kept on disk for every process that
    has the same versions and the same kind of processor. Call it when you build an image or set up
    a cluster. The folder is ``NUMBA_CACHE_DIR`` if that is set, or else the package's or the
    user's own.

    It starts as many processes as the option `threads` and the memory allow, and works from a
    notebook or any script. A terminal or notebook shows a progress bar if tqdm is installed.

    Examples
    --------
    >>> nr.precompile()  # doctest: +SKIP
    """
    calls = calls_by_method()
    processes = min(OPTIONS.threads, len(calls), usable_memory() // _BYTES_PER_PROCESS)
    # In an application that embeds Python, the executable is that application.
    can_start = "python" in Path(sys.executable or "").name.lower()
    if processes > 1 and can_start and load("kernels.runtime.compiler").has_cache():
        # The slowest methods are those with most calls, and should not be left until last.
        _share_out(sorted(calls, key=lambda method: -len(calls[method])), processes)
    # This loads what the others have stored, and compiles whatever they could not.
    with contextlib.closing(Progress(len(calls))) as progress:
        for own in calls.values():
            _make(own)
            progress.advance()
            progress.draw()


def _make(calls: list[Call]) -> None:
    with (
        warnings.catch_warnings(action="ignore", category=DataWarning),
        without_compile_notice(),
        compiling_first(True),
    ):
        for call in calls:
            call()


def _share_out(methods: list[str], processes: int) -> None:
    """Give each method to the next free process. One that fails only leaves its work undone."""
    free: queue.SimpleQueue[subprocess.Popen[str]] = queue.SimpleQueue()

    def compile_method(method: str) -> None:
        process = free.get()
        assert process.stdin is not None and process.stdout is not None
        try:
            with contextlib.suppress(OSError):
                print(method, file=process.stdin, flush=True)
                process.stdout.readline()
        finally:
            free.put(process)

    with contextlib.suppress(OSError), contextlib.ExitStack() as running:
        for _ in range(processes):
            free.put(running.enter_context(_new_process()))
        thread_map(compile_method, methods)


@contextlib.contextmanager
def _new_process() -> Iterator["subprocess.Popen[str]"]:
    # The package may have been found through a working directory that has changed since.
    folders = [*map(str, sys.path), str(Path(__file__).parents[2])]
    with subprocess.Popen(
        [sys.executable, "-c", _PROGRAM, *folders],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    ) as process:
        try:
            yield process
        except BaseException:
            process.kill()
            raise


def _serve() -> None:
    """In another process: compile each method that standard input names, and report back."""
    calls = calls_by_method()
    for line in sys.stdin:
        _make(calls[line.strip()])
        print(flush=True)
        gc.freeze()  # Or each collection would visit all that the compiler has kept.
