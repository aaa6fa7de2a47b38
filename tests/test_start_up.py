"""A new process: what it imports, its first answers, its first compiling, and `precompile`."""

import pickle

import pytest

from tests.methods import METHODS, example_frame
from tests.processes import ROOT, output, posix_only
from tests.results.test_stored_objects import STORED

IMPORTS = """
import os, sys, warnings
import numpy as np, pandas as pd
import nrstats_accessors as nr

def holm(size):
    return round(float(pd.Series(np.full(size, 0.5 / size)).nr.adjust_pvalues("holm").max()), 9)
"""
# With no limit on Python's time, so that nothing here depends on the machine's speed.
UNHURRIED = f"""{IMPORTS}
from nrstats_accessors.kernels.runtime import decorators
decorators._SECONDS_WITHOUT_NUMBA = decorators._SECONDS_PER_LINE = np.inf
"""
# The next import of Numba stops half way, and calls `midway`.
PAUSED_IMPORT = """
class Pause:
    def find_spec(self, name, *rest):
        if name == "numba.core.dispatcher":
            sys.meta_path.remove(self)
            midway()
sys.meta_path.insert(0, Pause())
"""
SMALL_KERNEL = """
from nrstats_accessors.kernels.pvalues.multiple_tests import step_down

def adjusted(size):
    pvalues = np.full(size, 0.5 / size)
    step_down(pvalues, np.array([0, size]))
    return float(pvalues.max().round(9))
"""


def test_the_import_loads_nothing_dear(start):
    code = """
    import sys, threading
    import nrstats_accessors as nr
    dear = {"numba", "llvmlite", "dask", "matplotlib", "tqdm", "scipy.stats", "scipy.special"}
    dear |= {f"nrstats_accessors.{part}" for part in ("kernels", "fitting", "stats")}
    print(sorted(dear & set(sys.modules)), threading.active_count(), set(nr.__all__) <= {*dir(nr)})
    """
    assert output(start(code, prelude="")) == "[] 1 True"


def test_no_method_needs_numba_or_scipy_stats_for_300_rows(start, tmp_path):
    frame, stored = example_frame(rows=300), tmp_path / "calls.pickle"
    stored.write_bytes(pickle.dumps([method.pickled(frame) for method in METHODS]))
    code = f"""
    import pathlib, pickle
    decorators._MOST_CALLS = np.inf
    warnings.simplefilter("ignore", nr.DataWarning)
    for call in pickle.loads(pathlib.Path({str(stored)!r}).read_bytes()):
        series, name, arguments = pickle.loads(call)
        repr(getattr(series.nr, name)(**arguments))
    print(sorted({{"numba", "scipy.stats"}} & set(sys.modules)))
    """
    assert output(start(code, UNHURRIED)) == "[]"


def test_the_quickstart_compiles_nothing(start):
    code = f"""
    import runpy, xarray
    xarray.set_options(use_numbagg=False)
    runpy.run_path({str(ROOT / "examples" / "quickstart.py")!r})
    print(decorators.Kernel._uses_numba)
    """
    assert output(start(code, UNHURRIED)).endswith("\nFalse")


def test_compiling_is_quiet(start, tmp_path):
    """Numba warns if a kernel is handed a record that extends one it was compiled for."""
    code = "s = pd.Series([1.0, 2, 4]); s.nr.ttest(); s.nr.moments(weights=s)"
    assert output(start(code, NUMBA_CACHE_DIR=tmp_path / "empty")) == ""


def test_stored_code_is_used_once_numba_is_loaded(start, tmp_path):
    code = """
    from nrstats_accessors.kernels.pvalues.multiple_tests import step_up
    step_up(np.ones(10**5), np.array([0, 10**5]))
    print(adjusted(SIZE), len(step_down.__call__.signatures))
    """
    printed = [
        output(
            start(code.replace("SIZE", size), UNHURRIED + SMALL_KERNEL, NUMBA_CACHE_DIR=tmp_path)
        )
        for size in ("4", "10**5", "4")
    ]
    assert printed == ["0.5 0", "0.5 1", "0.5 1"]


def test_numbas_own_switch_still_runs_everything_as_python(start):
    code = 'nr.set_options(compile="always"); print(holm(4), adjusted(10**5), step_down._calls)'
    assert output(start(code, UNHURRIED + SMALL_KERNEL, NUMBA_DISABLE_JIT=1)) == "0.5 0.5 2"


@posix_only
def test_ctrl_c_while_numba_is_imported(start):
    code = """
    import signal
    signal.signal(signal.SIGINT, signal.default_int_handler)
    midway = lambda: signal.raise_signal(signal.SIGINT)
    try:
        adjusted(10**5)
    except KeyboardInterrupt:
        print(adjusted(10**5), signal.getsignal(signal.SIGINT) is signal.default_int_handler)
    """
    assert output(start(code, UNHURRIED + SMALL_KERNEL + PAUSED_IMPORT)) == "0.5 True"


@posix_only
def test_a_fork_while_another_thread_imports_numba(start):
    code = """
    import threading
    importing, forking = threading.Event(), threading.Event()
    os.register_at_fork(before=forking.set)
    midway = lambda: (importing.set(), forking.wait())
    threading.Thread(target=adjusted, args=[10**5]).start()
    importing.wait()
    if not (child := os.fork()):
        os._exit(adjusted(10**5) != 0.5)
    print(os.waitpid(child, 0)[1], adjusted(10**5))
    """
    prelude = UNHURRIED + SMALL_KERNEL + PAUSED_IMPORT
    assert output(start(code, prelude, PYTHONWARNINGS="ignore::DeprecationWarning")) == "0 0.5"


def test_a_first_call_from_a_thread_that_outlives_the_main_one(start):
    code = """
    import threading

    def late():
        threading.main_thread().join()
        print(holm(4), holm(10**5))

    threading.Thread(target=late).start()
    """
    assert output(start(code, IMPORTS)) == "0.5 0.5"


def test_old_pickles_open_before_anything_is_imported(start, tmp_path):
    path = tmp_path / "objects.pickle"
    path.write_bytes(pickle.dumps([stored for _, stored, _ in STORED.values()]))
    code = f"""
    import pathlib, pickle
    stored = pickle.loads(pathlib.Path({str(path)!r}).read_bytes())
    print(len([pickle.loads(each) for each in stored]))
    """
    assert output(start(code, prelude="")) == str(len(STORED))


MOVED_IN_NUMBA = {
    "cache classes": "del numba.core.caching.FunctionCache, numba.core.caching.NullCache",
    "loader": "del numba.core.caching.Cache._load_overload, numba.core.caching.Cache._index_key",
    "options": "del numba.core.cpu.CPUTargetOptions.__base__._nrt",
}


@pytest.mark.parametrize("name", MOVED_IN_NUMBA)
def test_a_private_name_that_moves_in_numba_costs_at_most_the_cache(start, tmp_path, name):
    code = f"""
    import numba
    numba.njit(lambda: 1)()  # So that Numba has imported all that it needs itself.
    {MOVED_IN_NUMBA[name]}
    from nrstats_accessors.kernels.fitting.least_squares import dot
    print(dot(np.full(2**17, 0.5), np.full(2**17, 2.0**-18)), len(dot.__call__.signatures))
    """
    assert output(start(code, UNHURRIED, NUMBA_CACHE_DIR=tmp_path)) == "0.25 1"


def test_a_private_name_that_moves_in_dask_costs_only_results_by_row(start):
    code = """
    import dask.dataframe as dd
    import dask.dataframe.dask_expr._cumulative as private
    del private.CumulativeAggregations
    import nrstats_accessors.dask
    table = dd.from_pandas(pd.DataFrame({"a": np.arange(9.0), "k": 1}), npartitions=2)
    print(table.nr.groupby("k").moments("a").compute()["mean"].item())
    try:
        table["a"].nr.savgol(3)
    except ImportError as error:
        print(error)
    """
    mean, message = output(start(code, UNHURRIED)).splitlines()
    assert mean == "4.0" and "a result for each row" in message


TWO_METHODS = """
from nrstats_accessors.accessors import precompile, sample_calls
calls = sample_calls.calls_by_method()
precompile.calls_by_method = lambda: {name: calls[name] for name in ("shapiro", "histogram")}
nr.set_options(threads=2)

def compiles_here():
    from numba.core.event import install_recorder
    with install_recorder("numba:compile") as compilations:
        nr.precompile()
    return bool(compilations.buffer)
"""


def test_precompile_shares_out_its_work_from_a_script_with_no_guard(start, tmp_path):
    code = "print('once', compiles_here())"
    assert output(start(code, UNHURRIED + TWO_METHODS, NUMBA_CACHE_DIR=tmp_path)) == "once False"
    assert list(tmp_path.rglob("histogram.count_bins.*.nbc"))


def test_precompile_does_the_work_itself_if_its_processes_fail(start, tmp_path):
    code = "precompile._PROGRAM = 'raise SystemExit(1)'; print(compiles_here())"
    assert output(start(code, UNHURRIED + TWO_METHODS, NUMBA_CACHE_DIR=tmp_path)) == "True"
    assert list(tmp_path.rglob("histogram.count_bins.*.nbc"))


@posix_only
def test_ctrl_c_ends_precompile_and_its_processes(start):
    code = """
    import signal
    signal.signal(signal.SIGINT, signal.default_int_handler)
    precompile._PROGRAM = (
        "import os, signal; method = input(); "
        "method == 'shapiro' and os.kill(os.getppid(), signal.SIGINT); signal.pause()"
    )
    try:
        nr.precompile()
    except KeyboardInterrupt:
        try:
            os.wait()
        except ChildProcessError:
            print("none left")
    """
    assert output(start(code, UNHURRIED + TWO_METHODS)) == "none left"
