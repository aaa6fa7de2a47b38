"""A panel's equations for the Whittaker smoother: solving them, and choosing their penalty."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nrstats_accessors.kernels.runtime import Floats, Ints, read_only
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled
from nrstats_accessors.kernels.runtime.vectors import VECTOR_WIDTH
from nrstats_accessors.kernels.smoothing.whittaker import smooth

# Beyond these the result no longer changes, and the rotations could overflow.
_PENALTY_RANGE = 1e-100, 1e150
# The search for λ runs over log₂ of its root of degree 2·order, which is a length in steps.
# At the least, the data come back as they are. At so many lengths of the series, a polynomial does.
_LEAST_PENALTY, _MOST_LENGTHS = 1e-8, 16
_GOLDEN_SECTIONS = 28
_GOLDEN_SHARE = (3 - math.sqrt(5)) / 2


@dataclass(frozen=True)
class System:
    """`y` and any `w` are (rows, lanes). An empty `w` means equal weights, and `x` even steps."""

    y: Floats
    w: Floats
    x: Floats
    bounds: Ints
    steps: Floats
    order: int

    def solve(self, penalties: Floats, has_gaps: bool) -> Floats:
        """For (runs, lanes) penalties. A lane that is wholly empty need not count as gappy."""
        alike = not (has_gaps or self.w.size) and bool((penalties == penalties[:, :1]).all())
        return self._sweep(penalties, alike, np.empty(0))

    def likeliest_penalties(self, extents: Floats) -> Floats:
        """Those of restricted maximum likelihood, given the count, least and most of each y."""
        count, low, high = extents
        sizes = np.diff(self.bounds)
        # In these units, no square overflows, and an offset costs no digits.
        level, spread = (np.repeat(v, sizes, axis=0) for v in (low, high / 2 - low / 2))
        scaled = replace(self, y=read_only((self.y - level) / np.where(spread > 0, spread, 1)))

        def deviance(octaves: Floats) -> Floats:
            return scaled._deviance(4.0 ** (self.order * octaves), count)

        least = math.floor(math.log2(_LEAST_PENALTY) / (2 * self.order))
        most = np.ceil(np.log2(_MOST_LENGTHS * np.maximum(sizes, 1)))[:, None] + 0 * count
        # The likelihood may have several peaks, so look everywhere before closing in.
        grid = np.minimum.outer(np.arange(least, most.max(initial=0) + 1), most)
        best = np.take_along_axis(grid, np.argmin(list(map(deviance, grid)), axis=0)[None], 0)[0]
        return 4.0 ** (self.order * _least_between(deviance, best - 1, best + 1))

    def _deviance(self, penalties: Floats, count: Floats) -> Floats:
        """Minus twice the restricted log-likelihood, at the best variance, less a constant."""
        raise_if_cancelled()
        evidence = np.empty((len(self.steps), self.order + 1, self.y.shape[1]))
        factors = self._sweep(penalties, False, evidence.reshape(-1))
        logs = np.log(factors, out=factors)
        filled = np.diff(self.bounds) > 0
        determinant = np.log(evidence[:, 1:]).sum(axis=1)
        determinant[filled] += np.add.reduceat(logs, self.bounds[:-1][filled])
        return np.nan_to_num(
            (count - self.order) * np.log(evidence[:, 0]) + determinant, nan=np.inf
        )

    def _sweep(self, penalties: Floats, alike: bool, evidence: Floats) -> Floats:
        lanes, out = self.y.shape[1], np.empty(self.y.size)
        alone = lanes < VECTOR_WIDTH
        ways = alone or None, (alike and not alone) or None, not (alike or alone) or None
        room = np.diff(self.bounds).max(initial=0) * self.order * (1 if alone else VECTOR_WIDTH)
        # Where all positions are equal there is no step, and any will do.
        steps = np.where(self.steps > 0, self.steps, 1)
        data = self.y.ravel(), self.w.ravel(), self.x, lanes
        by_run = self.bounds, steps, penalties.clip(*_PENALTY_RANGE).ravel()
        smooth(*data, *ways, *by_run, (0,) * self.order, np.empty(room), evidence, out)
        return out.reshape(self.y.shape)


def _least_between(function: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Golden-section search, in many brackets at once. `best` lies nearer to `near` than `far`."""
    near, far = low, high
    best = near + _GOLDEN_SHARE * (far - near)
    least = function(best)
    for _ in range(_GOLDEN_SECTIONS):
        trial = best + _GOLDEN_SHARE * (far - best)
        value = function(trial)
        better = value < least
        near, far = np.where(better, best, trial), np.where(better, far, near)
        best, least = np.where(better, trial, best), np.where(better, value, least)
    return best
