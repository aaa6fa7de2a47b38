"""Where rolling windows begin and end, and where a kernel that slides them pauses."""

from nrstats_accessors.kernels.runtime import Bools, Ints, kernel

# A kernel cannot be interrupted, so one that slides a wide window stops after meeting this many
# values, and returns the place to resume from: the next window, and the rows that it now holds.
WORK_PER_CALL = 2**26
Checkpoint = tuple[int, int, int]


@kernel
def count_from_first(starts: Ints, stops: Ints, new_starts: Ints, new_stops: Ints) -> bool:
    """Write the ends less the first start. False if one falls, or a window is inside out."""
    first, least = starts[0], stops[0] - starts[0]
    for i in range(starts.size):
        new_starts[i], new_stops[i] = starts[i] - first, stops[i] - first
    for i in range(starts.size - 1):
        least |= (starts[i + 1] - starts[i]) | (stops[i + 1] - stops[i])
        least |= stops[i + 1] - starts[i + 1]
    return least >= 0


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
    Times may rise or fall within each group. Returns False if they do both.
    """
    back, ahead = reach
    for group in range(bounds.size - 1):
        first, last = bounds[group], bounds[group + 1]
        start = stop = first
        for row in range(first, last):
            sign = 1 if times[first] <= times[last - 1] else -1
            if row > first and sign * (times[row] - times[row - 1]) < 0:
                return False
            while start < row and sign * (times[row] - times[start]) > back:
                start += 1
            limit = row + 1 if ends_at_row else last
            while stop < limit and sign * (times[stop] - times[row]) <= ahead:
                stop += 1
            starts[row], stops[row] = start, max(start, stop)
            clipped[row] = start == first or (ahead > 0 and stop == last)
    return True
