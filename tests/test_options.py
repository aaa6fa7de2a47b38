import os
import threading

import numpy as np
import pandas as pd
import pytest

import nrstats_accessors as nr
from nrstats_accessors.kernels.runtime.threads import thread_map
from nrstats_accessors.machine import usable_cores, usable_memory
from nrstats_accessors.options import OPTIONS


@pytest.fixture(autouse=True)
def _restore_options():
    with nr.set_options(**vars(OPTIONS)):
        yield


def resample():
    return pd.Series(range(9)).nr.bootstrap(1000).moments()


def test_a_call_lasts():
    nr.set_options(max_result_bytes=1e3)
    with pytest.raises(ValueError, match="80 kB, but max_result_bytes is 1 kB"):
        resample()


def test_a_block_restores_what_it_changed_even_after_an_error():
    before = vars(OPTIONS).copy()
    with pytest.raises(ValueError, match="max_result"), nr.set_options(max_result_bytes=1):
        with nr.set_options(max_result_bytes=10**6, threads=3):
            assert len(resample()) == 1000
        resample()
    assert vars(OPTIONS) == before


@pytest.mark.parametrize(
    ("wrong", "error"),
    [
        ({"threads": 0}, ValueError),
        ({"threads": 1.5}, TypeError),
        ({"progress": "no"}, TypeError),
        ({"compile": "never"}, ValueError),
        ({"max_result_bytes": "1GB"}, TypeError),
    ],
)
def test_a_wrong_option_changes_nothing(wrong, error):
    before = vars(OPTIONS).copy()
    with pytest.raises(error, match=next(iter(wrong))):
        nr.set_options(**{"threads": 7, "progress": False} | wrong)
    assert vars(OPTIONS) == before


@pytest.mark.parametrize("threads", [1, 3])
def test_that_many_threads_share_the_work(threads):
    barrier = threading.Barrier(threads, timeout=300)

    def meet(_):
        barrier.wait()
        return threading.get_ident()

    nr.set_options(threads=threads)
    assert len(set(thread_map(meet, range(4 * threads)))) == threads


def test_an_error_on_any_thread_reaches_the_caller():
    nr.set_options(threads=3)
    sigma = np.append(np.ones(100_000), -1)
    with pytest.raises(ValueError, match="must not be negative"):
        pd.Series(sigma).nr.propagate(np.negative, sigma=sigma)


@pytest.fixture
def machine(monkeypatch):
    """Eight cores and 4096 pages of 4096 bytes."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    monkeypatch.setattr(os, "sysconf", lambda _: 4096, raising=False)


@pytest.mark.parametrize(
    ("membership", "files", "cores", "memory"),
    [
        ("0::/", {"cpu.max": "150000 100000", "memory.max": "5000"}, 2, 5000),
        ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, 8, 2**24),
        ("0::/", {"cpu.max": "1000 100000", "memory.max": str(2**40)}, 1, 2**24),
        (
            "0::/jobs/one",
            {"jobs/cpu.max": "300000 100000", "jobs/one/memory.max": "70", "memory.max": "90"},
            3,
            70,
        ),
        (
            "5:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc",
            {
                "cpu/cpu.cfs_quota_us": "400000",
                "cpu/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": "6000",
            },
            4,
            6000,
        ),
        (
            "5:memory:/\n3:cpu,cpuacct:/",
            {
                "cpu/cpu.cfs_quota_us": "-1",
                "cpu/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": "9223372036854771712",
            },
            8,
            2**24,
        ),
        ("0::/", {"cpu.max": "", "memory.max": "unreadable"}, 8, 2**24),
        ("", {}, 8, 2**24),
    ],
)
def test_a_containers_limits(machine, tmp_path, membership, files, cores, memory):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert (usable_cores(tmp_path), usable_memory(tmp_path)) == (cores, memory)


@pytest.mark.parametrize("unknown", [["SC_PHYS_PAGES"], ["SC_PHYS_PAGES", "SC_PAGE_SIZE"]])
def test_a_system_that_cannot_tell_its_memory(monkeypatch, tmp_path, unknown):
    monkeypatch.setattr(os, "sysconf", lambda name: -1 if name in unknown else 4096, raising=False)
    assert usable_memory(tmp_path) == 16 * 2**30
