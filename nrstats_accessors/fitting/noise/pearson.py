"""How far Pearson's χ² of counts is from the χ² distribution, from which q is read."""

from typing import NamedTuple, Self

import numpy as np
import scipy

from nrstats_accessors.engine.runs import run_sums
from nrstats_accessors.kernels.runtime import Bools, Floats, Ints

_FAR_VARIANCE = 1.7  # A factor on 2·dof, either way.
_SMALL_Q = 0.1
# Two values of q, and how often a right model may be predicted to fall below each. With few
# events the prediction is too high, and in simulation these keep the rates to 7.5% and 0.3%.
_LEVELS, _MOST_RATES = np.array([0.001, 0.05]), np.array([0.0045, 0.075])


class PearsonCumulants(NamedTuple):
    """The first three cumulants of χ², given the fitted parameters."""

    dof: Ints
    variance: Floats
    third: Floats

    @classmethod
    def of(
        cls, skews: Floats, unexplained: Floats, trials: Floats | None, bounds: Ints, dof: Ints
    ) -> Self:
        """From each count's skewness, and what a weighted fit of the model's terms leaves of it.

        A squared pull is its skewness times the pull, plus a part that is uncorrelated with the
        pull. The fit takes up the first part as far as the model can follow the skewness.
        """
        sizes, squares = np.diff(bounds), unexplained * unexplained
        spread = 1 if trials is None else 1 - run_sums(1 / trials, bounds) / sizes
        left, share = run_sums(squares, bounds), dof / sizes
        uncorrelated = 8 * dof * (2 * spread - 1) + 4 * share**3 * run_sums(skews * skews, bounds)
        correlated = 18 * left + run_sums(squares * unexplained * skews, bounds)
        third = spread * uncorrelated + share**2 * correlated
        # Single trials are a function of their own fit, so χ² has nothing left to test.
        return cls(dof, np.where(spread > 0, 2 * dof * spread + share * left, 0), third)

    def misleads(self, q: Floats) -> Bools:
        """Whether this q cannot be trusted. One that is NaN stands for the smallest."""
        ratio = self.variance / (2 * self.dof)
        level = np.fmax(q, _LEVELS[0])
        most = np.exp(np.interp(np.log(level), np.log(_LEVELS), np.log(_MOST_RATES / _LEVELS)))
        too_often = (level < _SMALL_Q) & (self._rate_below(level) > most * level)
        return (self.dof > 0) & (too_often | (ratio > _FAR_VARIANCE) | (ratio < 1 / _FAR_VARIANCE))

    def _rate_below(self, level: Floats) -> Floats:
        """By the shifted and scaled χ² distribution that has these cumulants."""
        excess = scipy.special.chdtri(self.dof, level) - self.dof
        shape = 8 * self.variance**3 / self.third**2
        return scipy.special.chdtrc(shape, shape + excess * np.sqrt(2 * shape / self.variance))
