"""What a new process pays: the import, each method's first call, and compiling them all."""

import os
import statistics
import subprocess
import sys
import tempfile

from tests.benchmarks.timing import seconds_for

BASELINE = "import pandas, xarray"
IMPORT = "import nrstats_accessors as nr"
PRECOMPILE = f"{IMPORT}; nr.precompile()"
FIRST_CALL = f"""{IMPORT}
import pickle, sys, warnings
warnings.simplefilter("ignore", nr.DataWarning)
series, name, arguments = pickle.load(sys.stdin.buffer)
result = getattr(series.nr, name)(**arguments)
repr(result)
"""


def seconds_of_process(code, given=b""):
    """With an empty kernel cache, and with Python's own cache of bytecode, as after installing."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONDONTWRITEBYTECODE": ""}
        options = {"input": given, "env": environment, "cwd": folder, "check": True}
        return seconds_for(lambda: subprocess.run([sys.executable, "-c", code], **options))


def over_baseline(code, given=b"", rounds=3):
    """The median seconds, and their ratio to those of the baselines run in between."""
    baselines, seconds = [seconds_of_process(BASELINE)], []
    for _ in range(rounds):
        seconds.append(seconds_of_process(code, given))
        baselines += [seconds_of_process(BASELINE) for _ in range(1 if rounds > 1 else 2)]
    return statistics.median(seconds), statistics.median(seconds) / statistics.median(baselines)
