"""The sums behind the chi-square test of counts against expected counts."""

import numpy as np

from nrstats_accessors.kernels.runtime import Floats, Ints, inner_step, summing_kernel


@inner_step
def _term(observed: float, expected: float, factor: float) -> float:
    gap = observed - expected * factor
    return 0.0 if observed == expected * factor else gap * gap / (expected * factor)


@summing_kernel
def against_expected(
    observed: Floats, expected: Floats, bounds: Ints, rescale: bool, sums: Floats
) -> None:
    """For each run: both totals, the bins in use, the fractional counts, the factor that gives the
    expected counts the observed total if they `rescale`, and χ².
    """
    for run in range(bounds.size - 1):
        counts, model = observed[bounds[run] : bounds[run + 1]], expected[bounds[run] :]
        total = expected_total = bins = fractional = chi2 = 0.0
        for i in range(counts.size):
            total += counts[i]
            expected_total += model[i]
            bins += 1.0 if (counts[i] > 0) | (model[i] > 0) else 0.0
            fractional += 1.0 if counts[i] != np.floor(counts[i]) else 0.0
        factor = total / expected_total if rescale else 1.0
        for i in range(counts.size):
            chi2 += _term(counts[i], model[i], factor)
        sums[0, run], sums[1, run], sums[2, run] = total, expected_total, bins
        sums[3, run], sums[4, run], sums[5, run] = fractional, factor, chi2
