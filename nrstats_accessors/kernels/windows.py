"""Where rolling windows begin and end, and where a kernel that slides them pauses."""

from .runtime import Bools, Ints, kernel

# A kernel cannot be interrupted, so one that slides a wide window stops after meeting this many
# values, and returns the place to resume from: the next window, and the rows that it now holds.
WORK_PER_CALL = 2**26
Place = tuple[int, int, int]


@kernel
def span_windows(
    times: Ints, bounds: Ints, back: int, ahead: int, starts: Ints, stops: Ints, clipped: Bools
) -> bool:
    """Reach less than `back` behind each row and, unless it is negative, up to `ahead` beyond.

    Times may rise or fall within each group. Returns False if they do both.
    """
    for group in range(bounds.size - 1):
        first, last = bounds[group], bounds[group + 1]
        start = stop = first
        for row in range(first, last):
            sign = 1 if times[first] <= times[last - 1] else -1
            if row > first and sign * (times[row] - times[row - 1]) < 0:
                return False
            while start < row and sign * (times[row] - times[start]) >= back:
                start += 1
            stop = max(stop, row + 1)
            while ahead >= 0 and stop < last and sign * (times[stop] - times[row]) <= ahead:
                stop += 1
            starts[row], stops[row] = start, stop
            clipped[row] = start == first or (ahead >= 0 and stop == last)
    return True
