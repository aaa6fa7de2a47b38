"""Print how often each approximation rejects a true null hypothesis at the 5% level.

Run it with ``python -m tests.stats.approximations``. The manual quotes these figures.
"""

import numpy as np
from scipy import special

from tests.stats.test_error_rates import PERMUTED, Trials, grid

SIZES = (5, 10, 20, 50, 200)
TRIALS = Trials(effect=0, count=20_000)


def normal(n):
    return TRIALS.normal(n)


def skewed(n):
    return grid(TRIALS.rng.exponential(size=(TRIALS.count, n))) - 1


def independent(x, y):
    return special.ndtr(x) * special.ndtr(y)


def larger(n):
    """Unequal sizes, because with equal ones the gaps take very few values."""
    return normal(n * 3 // 2 + 1)


CASES = {
    "ttest, one skewed sample": lambda n: skewed(n).nr.ttest("i"),
    "ftest, skewed": lambda n: skewed(n).nr.ftest(skewed(n), dim="i"),
    "ftest, skewed, permuted": lambda n: skewed(n).nr.ftest(skewed(n), dim="i", **PERMUTED),
    "ranksum, nr": lambda n: normal(n).nr.ranksum(larger(n), method="nr", dim="i"),
    "kstest, one, nr": lambda n: normal(n).nr.kstest(dist="norm", method="nr", dim="i"),
    "kstest, two, nr": lambda n: normal(n).nr.kstest(larger(n), method="nr", dim="i"),
    "kstest, two, rounded": lambda n: normal(n).round().nr.kstest(larger(n).round(), dim="i"),
    "kuiper, one": lambda n: normal(n).nr.kuiper(dist="norm", dim="i"),
    "kuiper, two": lambda n: normal(n).nr.kuiper(larger(n), dim="i"),
    "ks2d, one": lambda n: normal(n).nr.ks2d(normal(n), dist=independent, dim="i"),
    "ks2d, two": lambda n: normal(n).nr.ks2d(normal(n), other=(larger(n), larger(n)), dim="i"),
}

if __name__ == "__main__":
    print(" " * 26, *(f"{n:5}" for n in SIZES))
    for name, case in CASES.items():
        print(
            f"{name:26}", *(f"{100 * np.mean(case(n).pvalue.values <= 0.05):5.1f}" for n in SIZES)
        )
