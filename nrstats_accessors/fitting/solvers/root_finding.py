"""Finding one root for each of many problems."""

from collections.abc import Callable

import numpy as np

from nrstats_accessors.kernels.runtime import Bools, Floats
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled

_MOST_STEPS = 100


def bracketed_root(
    function: Callable[[Bools, Floats], Floats],
    ends: tuple[Floats, Floats],
    values: tuple[Floats, Floats],
    tolerance: Floats | float,
    small: float = 0,
) -> Floats:
    """Close in on a change of sign by false position, to a `tolerance` or to a `small` value.

    ``function(which, arguments)`` evaluates the problems that a mask picks. Halving the value
    at an end that stays put keeps both ends moving. Ends of like sign give NaN.
    """
    (old, new), (f_old, f_new) = np.array(ends), np.array(values)
    found = np.sign(f_old) * np.sign(f_new) <= 0
    going = found & (f_new != 0)
    for step in range(_MOST_STEPS):
        going &= np.abs(new - old) > tolerance
        if not going.any():
            break
        raise_if_cancelled()
        share = f_new / (f_new - f_old)
        bisect = ~np.isfinite(f_new - f_old) | (step % 6 == 5)
        trial = new + np.where(bisect, 0.5, share) * (old - new)
        f_trial = f_new.copy()
        f_trial[going] = function(going, trial[going])
        crossed = going & ((f_trial > 0) != (f_new > 0))
        old, f_old = np.where(crossed, new, old), np.where(crossed, f_new, f_old / 2)
        new, f_new = np.where(going, trial, new), f_trial
        going &= np.abs(f_new) > small
    return np.where(found, new, np.nan)
