"""Run every example and every method, and fail if any of them has to compile a kernel.

It proves something only if `nr.precompile()` alone has filled the cache, so `.ci/run` calls it.
"""

import contextlib
import io
import runpy
import sys
import tempfile

import matplotlib
from numba.core.event import install_recorder

import nrstats_accessors as nr
from tests.test_documentation import ARGUMENTS, EXAMPLES
from tests.test_processes import call_every_method

if __name__ == "__main__":
    matplotlib.use("Agg")
    nr.set_options(compile="always")
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
        install_recorder("numba:compile") as compilations,
    ):
        call_every_method()
        for path in EXAMPLES:
            sys.argv = [str(path), *ARGUMENTS.get(path.name, [])]
            runpy.run_path(str(path), run_name="__main__")
    functions = {event.data["dispatcher"].py_func for _, event in compilations.buffer}
    ours = sorted(f.__name__ for f in functions if f.__module__.startswith("nrstats_accessors"))
    sys.exit(f"These had to compile: {', '.join(ours)}" if ours else 0)
