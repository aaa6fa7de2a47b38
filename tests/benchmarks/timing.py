"""Racing two calls that have been seen to give the same answer."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

FEWEST_ROUNDS, MOST_ROUNDS = 3, 25
SECONDS_PER_RACE = 2
SHORTEST_TIMING = 0.02


@dataclass
class Race:
    """`compared` turns the two results into pairs of arrays that must agree to `rtol`.

    A call that loops over only a sample of the problems stands for so many `repeats` of itself.
    """

    ours: Callable
    peer: Callable
    compared: Callable
    input_bytes: int = 0
    rtol: float = 1e-8
    our_repeats: float = 1
    peer_repeats: float = 1

    def check(self, name=""):
        for ours, theirs in self.compared(self.ours(), self.peer()):
            ours, theirs = np.asarray(ours, float), np.asarray(theirs, float)
            noise = self.rtol * np.nanmax(np.abs(theirs)) / 10
            np.testing.assert_allclose(ours.ravel(), theirs.ravel(), self.rtol, noise, err_msg=name)


def seconds_for(call, repeats=1):
    start = time.perf_counter()
    for _ in range(repeats):
        call()
    return (time.perf_counter() - start) / repeats


def median_times(*calls, seconds=SECONDS_PER_RACE, fewest=FEWEST_ROUNDS):
    """The median time of each call over alternating rounds. They should be warm already."""
    first = [seconds_for(call) for call in calls]
    repeats = [1 if t > SHORTEST_TIMING / 10 else int(SHORTEST_TIMING / t) for t in first]
    per_round = sum(t * n for t, n in zip(first, repeats, strict=True))
    count = int(np.clip(seconds / per_round, fewest, MOST_ROUNDS))
    rounds = [first] + [list(map(seconds_for, calls, repeats)) for _ in range(count - 1)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]
