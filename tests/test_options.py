import threading

import numpy as np
import pandas as pd
import pytest

import nrstats_accessors as nr
from nrstats_accessors.kernels.threads import thread_map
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
