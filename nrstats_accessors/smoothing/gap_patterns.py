"""A short, evenly spaced window has few patterns of gaps, so each can be solved just once."""

import numpy as np

from nrstats_accessors.kernels.runtime import Floats
from nrstats_accessors.kernels.smoothing.gappy_savgol import LEAST_DETERMINANT, MOST_FILL_VARIANCE


def solve_patterns(basis: Floats, at_row: Floats, place: int, min_periods: int) -> Floats:
    """A column for each pattern: the factors that turn a window's sums into its output, and a one.

    Bit j of a pattern says that point j is present. The output is at `place`, where the basis has
    the derivative `at_row`, and the value if gaps are filled. The factors are NaN if the fit is
    in doubt, and the whole column if it is not wanted.
    """
    size, width = basis.shape
    present = np.arange(2**width) >> np.arange(width)[:, None] & 1
    system = np.empty((size, size + len(at_row), 2**width))
    system[:, :size] = np.einsum("abj,jp->abp", basis[:, None] * basis, present.astype(np.float64))
    system[:, size:] = at_row.T[..., None]
    determinant = np.ones(2**width)
    for k in range(size):
        determinant *= system[k, k]
        pivot_row = system[k] / system[k, k]
        system -= system[:, k, None] * pivot_row
        system[k] = pivot_row
    variance = np.einsum("a,ap->p", at_row[-1], system[:, -1])
    quiet = (present[place] == 1) | (variance < MOST_FILL_VARIANCE)
    wanted = ((present[place] == 1) | (len(at_row) > 1)) & (present.sum(axis=0) >= min_periods)
    factors = np.where(wanted & quiet & (determinant > LEAST_DETERMINANT), system[:, size], np.nan)
    return np.vstack([factors, np.where(wanted, 1, np.nan)])
