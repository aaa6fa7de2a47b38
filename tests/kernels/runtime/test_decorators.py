"""When a kernel runs as Python, and when it compiles."""

import gc
import itertools
import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import nrstats_accessors as nr
from nrstats_accessors.kernels.pvalues.multiple_tests import step_down
from nrstats_accessors.kernels.runtime import decorators, kernel, work
from nrstats_accessors.kernels.runtime.decorators import Kernel

SMALL, LARGE = np.ones(300), np.ones(2**15 + 1)


def marked_sum(values, repeats):
    """The sum, and whether this ran as Python, whose integers alone never overflow."""
    total = 0.0
    for value in values:
        total += value
    return total, (values.size << 32) << 32 != 0


@pytest.fixture(params=[False, True], ids=["before Numba", "after Numba"])
def fresh(request, monkeypatch):
    """A kernel that is neither compiled nor stored, under a clock that stands still."""
    monkeypatch.setattr(Kernel, "_uses_numba", request.param)
    monkeypatch.setattr(Kernel, "_seconds_of_all", 0.0)
    monkeypatch.setattr(Kernel, "instances", Kernel.instances.copy())
    monkeypatch.setattr(time, "thread_time", lambda: 0.0)
    made = work(lambda repeats: repeats)(kernel(marked_sum))
    made.fingerprint = None
    with nr.set_options(compile="auto"):
        yield made


def ran_as_python(function, values, repeats=1):
    total, as_python = function(values, repeats)
    assert total == values.size
    return as_python


def test_a_small_call_runs_as_python(fresh):
    assert ran_as_python(fresh, SMALL)
    assert fresh(repeats=1, values=SMALL) == (300, True)


@pytest.mark.parametrize("arguments", [(LARGE,), (SMALL, 10**7)], ids=["large", "much work"])
def test_other_calls_compile_and_then_so_do_small_ones(fresh, arguments):
    assert not ran_as_python(fresh, *arguments)
    assert not ran_as_python(fresh, SMALL)


def test_always_compiles_first(fresh):
    assert ran_as_python(fresh, SMALL)
    with nr.set_options(compile="always"):
        assert not ran_as_python(fresh, SMALL)


def test_a_loop_of_quick_calls_compiles(fresh):
    ways = [ran_as_python(fresh, SMALL[:2]) for _ in range(600)]
    assert ways == [True] * 500 + [False] * 100


def test_a_loop_of_slow_calls_compiles_sooner(fresh, monkeypatch):
    monkeypatch.setattr(time, "thread_time", itertools.count(step=0.4).__next__)
    ways = [ran_as_python(fresh, SMALL) for _ in range(3)]
    assert ways[0] and not ways[-1]


def test_each_type_of_argument_is_judged_apart(fresh):
    for _ in range(decorators._MOST_CALLS + 1):
        fresh(SMALL[:2], 1)
    assert not ran_as_python(fresh, SMALL)
    assert ran_as_python(fresh, SMALL.astype(np.float32))
    assert not ran_as_python(fresh, LARGE.astype(np.float32))


def test_nothing_stands_between_a_caller_and_compiled_code(fresh):
    fresh(LARGE, 1)
    assert type(fresh.__call__).__module__.startswith("numba")


def test_threads_agree_while_it_changes_over(fresh):
    barrier = threading.Barrier(8)

    def loop(_):
        barrier.wait()
        return [ran_as_python(fresh, SMALL) for _ in range(600)]

    with ThreadPoolExecutor(8) as pool:
        ways = list(pool.map(loop, range(8)))
    assert any(map(any, ways))
    assert not any(own[-1] for own in ways)


@pytest.mark.parametrize("collects", [False, True])
def test_compiling_leaves_the_garbage_collector_as_it_was(fresh, collects):
    if not collects:
        gc.disable()
    fresh(LARGE, 1)
    found = gc.isenabled()
    gc.enable()
    assert found == collects


def test_a_kernel_pickles_by_name():
    assert pickle.loads(pickle.dumps(step_down)) is step_down
