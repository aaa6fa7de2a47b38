"""The studentized range: that of `count` normal values, over an estimate of their deviation."""

import functools
from collections.abc import Callable

import numpy as np
import scipy

from nrstats_accessors.kernels.pvalues import studentized_range
from nrstats_accessors.kernels.runtime import Bools, Floats, Ints, read_only
from nrstats_accessors.kernels.runtime.threads import split_range, thread_map

_WIDEST_RANGE = 56  # Its tail underflows.
_TERMS = 10
_STEP, _REACH = 0.1, 9
_VALUES_PER_CALL = 2**12


def range_pvalue(q: Floats, count: Ints, dof: Floats) -> Floats:
    """The upper tail, for flat arrays of one length; NaN where q is."""

    def tails(k: int, places: Ints) -> Floats:
        return studentized_range.upper_tails(_range_tail(k), k, q[places], dof[places])

    return _for_each_count(tails, count, (q >= 0) & (dof > 0))


def range_quantile(level: float, count: Ints, dof: Floats) -> Floats:
    """Quantiles are slow, so each distinct count and degrees of freedom is done once."""
    known = dof > 0
    distinct, position = np.unique(count[known] + 1j * dof[known], return_inverse=True)

    def quantiles(k: int, places: Ints) -> Floats:
        own = distinct.imag[places]
        bonferroni = -np.sqrt(2) * scipy.special.stdtrit(own, (1 - level) / (k * (k - 1)))
        return studentized_range.critical_values(_range_tail(k), k, 1 - level, bonferroni, own)

    quantile = np.full(dof.size, np.nan)
    quantile[known] = _for_each_count(quantiles, distinct.real, distinct.imag > 0)[position]
    return quantile


def _for_each_count(function: Callable[[int, Ints], Floats], count: Ints, wanted: Bools) -> Floats:
    values = np.full(count.size, np.nan)
    for k in np.unique(count[wanted & (count > 1)]):
        places = np.flatnonzero(wanted & (count == k))
        parts = [places[part] for part in split_range(places.size, _VALUES_PER_CALL)]
        values[places] = np.concatenate(thread_map(functools.partial(function, int(k)), parts))
    return values


@functools.lru_cache(maxsize=1024)
def _range_tail(count: int) -> Floats:
    """The kernels' table of R(w), the chance that the range of normal values exceeds w.

    R is the integral, over the largest value z, of its density times the chance that some other
    value lies below z - w.
    """
    width = studentized_range.PIECE_WIDTH
    nodes = np.polynomial.chebyshev.chebpts1(_TERMS)
    w = (np.arange(0, _WIDEST_RANGE, width)[:, None] + (nodes + 1) * width / 2)[..., None]
    z = w / 2 + np.arange(-_REACH, _REACH, _STEP)
    log_below = scipy.special.log_ndtr(z)
    far_below = np.minimum(np.exp(scipy.special.log_ndtr(z - w) - log_below), 1 - 1e-16)
    density = count * np.exp((count - 1) * log_below - z * z / 2 + w * w / 4) / np.sqrt(2 * np.pi)
    scaled = (density * -np.expm1((count - 1) * np.log1p(-far_below))).sum(-1) * _STEP
    powers = np.polynomial.polynomial.polyvander(nodes, _TERMS - 1)
    return read_only(np.ascontiguousarray(np.linalg.solve(powers, np.log(scaled).T).T))
