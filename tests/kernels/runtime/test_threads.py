import time

import pytest

import nrstats_accessors as nr
from nrstats_accessors.kernels.runtime.threads import Turns, thread_map


@pytest.mark.parametrize("threads", [1, 4])
def test_turns_are_taken_in_order_though_later_items_are_ready_first(threads):
    turns, taken = Turns(12), []

    def take(number):
        time.sleep(0.002 * (3 - number % 4))
        with turns.of(number):
            taken.append(number)

    with nr.set_options(threads=threads):
        thread_map(take, range(12))
    assert taken == list(range(12))


def test_an_item_that_fails_before_its_turn_leaves_none_waiting():
    turns = Turns(8)

    def take(number):
        if number == 1:
            time.sleep(0.02)
            raise ValueError("second item")
        with turns.of(number):
            pass

    with nr.set_options(threads=4), pytest.raises(ValueError, match="second item"):
        thread_map(take, range(8))
