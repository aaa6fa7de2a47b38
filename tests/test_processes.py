"""The library in a process of its own: threads, forks, the disk cache, Ctrl-C and terminals."""

import contextlib
import multiprocessing
import os
import pickle
import re
import signal
import warnings

import pandas as pd
import pytest

import nrstats_accessors as nr
from nrstats_accessors.kernels.runtime.sources import _scanned
from tests.methods import METHODS, example_frame
from tests.processes import HANG_SECONDS, PACKAGE, output, posix_only

# Prints whether it had to compile. One small kernel keeps that quick.
SMALL_CALL = """
from numba.core.event import install_recorder
from nrstats_accessors.kernels.pvalues.multiple_tests import step_down
pvalues = np.array([0.01, 0.03, 0.04])
with install_recorder("numba:compile") as compilations:
    step_down(pvalues, np.array([0, 3]))
assert np.allclose(pvalues, [0.03, 0.06, 0.06])
print("compiled" if compilations.buffer else "loaded")
"""


def test_eight_threads_at_once(start):
    code = """
    import threading
    from concurrent.futures import ThreadPoolExecutor
    barrier = threading.Barrier(8)

    def together(seed):
        barrier.wait()
        return spearman_by_group(seed)

    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(together, range(8)))
    print(answers == [spearman_by_group(seed) for seed in range(8)])
    """
    assert output(start(code)) == "True"


def test_a_thread_that_outlives_the_main_one(start):
    code = """
    import threading
    wanted = spearman_by_group(0)

    def late():
        threading.main_thread().join()
        print(spearman_by_group(0) == wanted)

    threading.Thread(target=late).start()
    """
    assert output(start(code)) == "True"


@pytest.mark.parametrize(
    "how", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
def test_a_pool_of_processes_after_the_parent_has_used_its_threads(start, how):
    code = f"""
    import multiprocessing
    if __name__ == "__main__":
        wanted = [spearman_by_group(seed) for seed in range(2)]
        with multiprocessing.get_context({how!r}).Pool(2) as pool:
            print(pool.map(spearman_by_group, range(2)) == wanted, end=" ")
        print(spearman_by_group(0) == wanted[0])
    """
    # From Python 3.12, any fork of a process with threads warns.
    assert output(start(code, PYTHONWARNINGS="ignore::DeprecationWarning")) == "True True"


def call_every_method():
    frame = example_frame()
    with warnings.catch_warnings(action="ignore", category=nr.DataWarning):
        for method in METHODS:
            method.call(frame[method.column].nr, frame.get)


def test_every_method_finds_a_warm_cache(start):
    call_every_method()
    code = """
    from numba.core.event import install_recorder
    from tests.test_processes import call_every_method
    with install_recorder("numba:compile") as compilations:
        call_every_method()
    print(sorted({event.data["dispatcher"].__name__ for _, event in compilations.buffer}))
    """
    assert output(start(code)) == "[]"


def test_a_users_own_data_open_without_the_package(start, tmp_path):
    frame = example_frame()[["value", "other"]]
    dataset = frame.to_xarray()
    containers = [frame, frame["value"], dataset, dataset["value"]]
    for container in containers:
        container.nr.moments()
    stored = tmp_path / "data.pickle"
    stored.write_bytes(pickle.dumps([*containers, *(each.nr.savgol(7) for each in containers)]))
    code = f"""
    import pathlib, pickle, sys
    sys.modules["nrstats_accessors"] = None
    print(len(pickle.loads(pathlib.Path({str(stored)!r}).read_bytes())))
    """
    assert output(start(code, prelude="")) == "8"


def test_two_processes_compile_at_once_and_damaged_files_are_replaced(start, tmp_path):
    cache = tmp_path / "cache"
    racers = [start(SMALL_CALL, NUMBA_CACHE_DIR=cache) for _ in range(2)]
    assert "compiled" in [output(racer) for racer in racers]

    files = [path for path in cache.rglob("*") if path.is_file()]
    assert {path.suffix for path in files} == {".nbc"}
    for place, path in enumerate(files):
        os.truncate(path, path.stat().st_size // 2 if place else 0)
    assert output(start(SMALL_CALL, NUMBA_CACHE_DIR=cache)) == "compiled"
    assert output(start(SMALL_CALL, NUMBA_CACHE_DIR=cache)) == "loaded"


def test_no_writable_cache_folder(start, installed, tmp_path):
    # Permissions do not stop root, but nobody can make a folder inside a file.
    obstacle = installed / PACKAGE.name / "kernels" / "pvalues" / "__pycache__"
    obstacle.touch()
    places = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"], obstacle / "inside")
    assert output(start(SMALL_CALL, PYTHONPATH=installed, **places)) == "compiled"
    assert not list(tmp_path.rglob("*.nbc"))


KERNELS = "nrstats_accessors.kernels"
WAYS_TO_REACH_A_CALLEE = {
    "a name": (f"from {KERNELS}.counts.inner import inner", "inner"),
    "a module": (f"from {KERNELS}.counts import (\n    sampling,\n    inner,\n)", "inner.inner"),
    "an alias": (f"import {KERNELS}.counts.inner as other", "other.inner"),
    "a third folder": (f"from {KERNELS}.compare.middle import middle", "middle"),
    "a package's own names": (f"from {KERNELS}.smoothing import inner", "inner"),
}


def test_an_edit_to_a_callee_is_noticed_even_if_made_while_a_process_runs(start, installed):
    def source(name, value, imports=""):
        head = f"from {KERNELS}.runtime import kernel\n{imports}\n"
        return f"{head}@kernel\ndef {name}():\n    return {value}\n"

    kernels = installed / PACKAGE.name / "kernels"
    by_name, _ = WAYS_TO_REACH_A_CALLEE["a name"]
    (kernels / "counts" / "inner.py").write_text(source("inner", 1))
    (kernels / "compare" / "middle.py").write_text(source("middle", "inner()", by_name))
    (kernels / "smoothing" / "__init__.py").write_text(by_name)
    for k, (imports, callee) in enumerate(WAYS_TO_REACH_A_CALLEE.values()):
        (kernels / "describe" / f"way{k}.py").write_text(source("outer", f"{callee}()", imports))
    code = f"""
    import importlib, pathlib
    ways = [importlib.import_module(f"{KERNELS}.describe.way{{k}}") for k in range(5)]
    pathlib.Path({str(kernels / "counts" / "inner.py")!r}).write_text({source("inner", 22)!r})
    print(*(way.outer() for way in ways))
    """
    printed = [output(start(code, PYTHONPATH=installed)) for _ in range(2)]
    assert printed == ["1 1 1 1 1", "22 22 22 22 22"]


def test_a_kernel_does_not_depend_on_the_whole_package():
    """The cache would not notice an edit outside that folder."""
    for path in (PACKAGE / "kernels").rglob("*.py"):
        if path.parent.name != "runtime":
            assert all(PACKAGE / "kernels" in found.parents for found in _scanned(path)[1]), path


@posix_only
def test_ctrl_c_stops_a_long_call_and_leaves_the_library_usable(start):
    """Left alone, each call would run for many minutes."""
    code = """
    import signal, threading, time
    signal.signal(signal.SIGINT, signal.default_int_handler)
    nr.set_options(threads=2)
    df = pd.DataFrame(np.random.default_rng(0).normal(size=(20_000, 2)))
    long = pd.concat([df] * 100, ignore_index=True)
    line = 1e-9 * long + np.arange(len(long))[:, None]
    clusters = pd.Series(long[0].values, long.index % 3 + 1e-9 * long[1].values)
    wanted = spearman_by_group(0)
    for call in (
        lambda n: clusters.iloc[: 300 * n].nr.lowess(0.5),
        lambda n: df.nr.ttest(0, 1, method="permutation", n_resamples=n),
        lambda n: line[: 10 * n].nr.rolling(min(n, 10**6)).pearson(0, 1),
        lambda n: df.nr.bootstrap(n).kendall(0, 1),
        lambda n: long[: 10 * n].nr.rolling(min(n, 10**6)).kendall(0, 1),
        lambda n: df[0].nr.propagate(np.sin, sigma=1, method="monte-carlo", n_resamples=n),
    ):
        call(3)
        threading.Timer(0.3, print, ["running"]).start()
        try:
            call(10**7)
        except KeyboardInterrupt:
            print(spearman_by_group(0) == wanted)
    """
    process = start(code)
    for _ in range(6):
        assert process.stdout.readline() == "running\n"
        process.send_signal(signal.SIGINT)
        assert process.stdout.readline() == "True\n"
    assert output(process) == ""  # It could not exit if a worker were still busy.


SLOW_CALLS = """
from nrstats_accessors import progress
bootstrap = pd.Series(range(10_000)).nr.bootstrap(200)

def show(name):
    print(f"<{name}>", end="", file=sys.stderr, flush=True)
    bootstrap.moments()

progress.DELAY_SECONDS = 10**6
show("quick")
progress.DELAY_SECONDS = 0
with nr.set_options(progress=False):
    show("off")
show("slow")
sys.modules["tqdm.auto"] = None
show("no tqdm")
"""


def shown_in_terminal(start, code, **variables):
    import termios

    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    process = start(code, stderr=terminal, **variables)
    os.close(terminal)
    shown = b""
    with open(screen, "rb", buffering=0) as reader, contextlib.suppress(OSError):
        while piece := reader.read(4096):
            shown += piece
    output(process)
    return shown.decode()


@posix_only
def test_the_progress_bar_is_for_slow_calls_in_a_terminal(start):
    pd.Series(range(10_000)).nr.bootstrap(200).moments()  # So that no notice of compiling shows.
    shown = shown_in_terminal(start, SLOW_CALLS)
    assert re.fullmatch(r"<quick><off><slow>.*\d%\|.* left.*<no tqdm>", shown, re.S)


def test_no_progress_bar_in_a_pipe(start):
    _, err = start(SLOW_CALLS).communicate(timeout=HANG_SECONDS)
    assert err == "<quick><off><slow><no tqdm>"


@posix_only
def test_a_terminal_is_told_once_of_compiling(start, tmp_path):
    code = SMALL_CALL + "step_down(pvalues.astype(np.float32), np.array([0, 3]))"
    first, again = (shown_in_terminal(start, code, NUMBA_CACHE_DIR=tmp_path) for _ in range(2))
    assert re.fullmatch(r"nrstats-accessors is compiling.*nr\.precompile.*\n", first)
    assert not again
