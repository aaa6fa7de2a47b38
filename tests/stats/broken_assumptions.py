"""Print how often some tests reject a true null hypothesis at 5%, when their assumptions fail.

Run it with ``python -m tests.stats.broken_assumptions``. The manual quotes these figures.
"""

import numpy as np

from tests.stats.test_error_rates import PERMUTED, Trials, grid

SIZES = (5, 10, 20, 50, 200)
TRIALS = Trials(effect=0, count=20_000)


def skewed(n):
    return grid(TRIALS.rng.exponential(size=(TRIALS.count, n))) - 1


def rounded(n):
    return TRIALS.normal(n).round()


CASES = {
    "`ttest`, one exponential sample": lambda n: skewed(n).nr.ttest("i"),
    "`ftest`, exponential data": lambda n: skewed(n).nr.ftest(skewed(n), dim="i"),
    "The same by permutation": lambda n: skewed(n).nr.ftest(skewed(n), dim="i", **PERMUTED),
    "`kstest`, two normal samples rounded to 1σ": lambda n: rounded(n).nr.kstest(
        rounded(n), dim="i"
    ),
}

if __name__ == "__main__":
    for name, case in CASES.items():
        shares = (f"{100 * np.mean(case(n).pvalue.values <= 0.05):.1f}" for n in SIZES)
        print(f"| {name} | {' | '.join(shares)} |")
