"""Where rolling windows begin and end, and where a kernel that slides them pauses."""

import numpy as np

from nrstats_accessors.kernels.runtime import Bools, Ints, kernel

# A kernel cannot be interrupted, so one that slides a wide window stops after meeting this many
# values, and returns the place to resume from: the next window, and the rows that it now holds.
WORK_PER_CALL = 2**26
Checkpoint = tuple[int, int, int]


@kernel
def are_in_order(starts: Ints, stops: Ints) -> bool:
    """False if an end falls, or a window is inside out."""
    least = stops[0] - starts[0]
    for i in range(starts.size - 1):
        least |= (starts[i + 1] - starts[i]) | (stops[i + 1] - stops[i])
        least |= stops[i + 1] - starts[i + 1]
    return least >= 0


@kernel
def _first_beyond(times: Ints, reach: int, first: int, out: Ints) -> None:
    """For each row, the first that lies more than `reach` after it, counted from `first`.

    Each turn moves on either that row or this one, so there is no branch to mispredict.
    """
    row = other = 0
    while row < times.size and other < times.size:
        out[np.uint64(row)] = first + other
        is_beyond = 1 if times[np.uint64(other)] - times[np.uint64(row)] > reach else 0
        row, other = row + is_beyond, other + 1 - is_beyond
    for rest in range(row, times.size):
        out[rest] = first + times.size


@kernel
def span_windows(
    times: Ints,
    bounds: Ints,
    reach: tuple[int, int],
    ends_at_row: bool,
    starts: Ints,
    stops: Ints,
    clipped: Bools,
) -> bool:
    """Take the rows whose times lie at most ``reach[0]`` behind each row's and ``reach[1]`` ahead.

    A window that `ends_at_row` takes no later row, even one of the same time.
    Times may rise within each group, or fall and are then negated. Returns False if they do both.
    """
    back, ahead = reach
    for group in range(bounds.size - 1):
        first, last = bounds[group], bounds[group + 1]
        own, own_starts, own_stops = times[first:last], starts[first:last], stops[first:last]
        if own.size and own[0] > own[-1]:
            for row in range(own.size):
                own[row] = -own[row]
        is_ordered = True
        for row in range(own.size - 1):
            is_ordered &= own[row + 1] >= own[row]
        if not is_ordered:
            return False
        _first_beyond(own, -back - 1, first, own_starts)
        if not (ends_at_row and ahead == 0):
            _first_beyond(own, ahead, first, own_stops)
        for row in range(own.size):
            stop = first + row + 1 if ends_at_row and ahead == 0 else own_stops[row]
            own_stops[row] = max(own_starts[row], stop)
            clipped[first + row] = (own_starts[row] == first) | ((ahead > 0) & (stop == last))
    return True
