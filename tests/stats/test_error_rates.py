"""Each test rejects about 5% of true null hypotheses, and most of the false ones it is made for.

Run this file as a module to print the rates.
"""

import numpy as np
import pytest
import xarray as xr
from scipy import special

import nrstats_accessors as nr

TRIALS = 2000
PERMUTED = {"method": "permutation", "n_resamples": 79, "seed": 0}
# The trials share their random streams, so few resamples would bias them all alike.
SIMULATED = {"method": "simulation", "n_resamples": 1999, "seed": 0}


class Trials:
    """Draws a sample for each trial. `effect` is 0 under the null hypothesis and 1 otherwise."""

    def __init__(self, effect, count=TRIALS):
        self.effect, self.count, self.rng = effect, count, np.random.default_rng(0)

    def normal(self, n, shift=0, stretch=0):
        draws = self.rng.normal(size=(self.count, n))
        return grid(draws * (1 + stretch * self.effect) + shift * self.effect)

    def skewed(self, n):
        x = self.normal(n)
        return x + 0.3 * self.effect * x**2

    def cloud(self, n, r, turn=0):
        x, r = self.normal(n), r + turn * self.effect
        return x, r * x + np.sqrt(1 - r * r) * self.normal(n)

    def counts(self, mean, tilt=0):
        means = mean * (1 + tilt * self.effect * np.linspace(-1, 1, 8))
        return grid(self.rng.poisson(means, (self.count, 8)))

    def categories(self, n):
        return [np.floor(3 * special.ndtr(v)) for v in self.cloud(n, 0, turn=0.6)]

    def table(self):
        return xr.concat([self.counts(12), self.counts(12, 0.5), self.counts(12, 0.9)], "row")


def grid(values):
    return xr.DataArray(values, dims=["trial", "i"])


def two(test, n1=30, n2=40, shift=0, stretch=0, **options):
    def run(t):
        return getattr(t.normal(n1, shift, stretch).nr, test)(t.normal(n2), dim="i", **options)

    return run


def one(test, shift=0, stretch=0, **options):
    return lambda t: getattr(t.normal(30, shift, stretch).nr, test)(dim="i", **options)


def levels(test, shift=0, stretch=0, spreads=(1, 1, 1), **options):
    def run(t):
        parts = t.normal(20, shift, stretch), t.normal(30), t.normal(40)
        data = xr.concat([s * part for s, part in zip(spreads, parts, strict=True)], "i")
        return getattr(data.nr, test)("i", between=np.repeat(range(3), [20, 30, 40]), **options)

    return run


def fitted(test, **options):
    options |= {"dist": "norm", "fit": True, "dim": "i", **SIMULATED}
    return lambda t: getattr(t.skewed(100).nr, test)(**options)


def ks2d(**options):
    def run(t):
        x, y = t.cloud(100, 0.5, turn=-1.2)
        return x.nr.ks2d(y, other=t.cloud(80, 0.5), dim="i", **options)

    return run


def ks2d_against_model(**options):
    def run(t):
        # The smaller of two uniform numbers, and the larger.
        u, v = special.ndtr(t.normal(50, shift=0.8)), special.ndtr(t.normal(50))
        return np.minimum(u, v).nr.ks2d(np.maximum(u, v), dist=ordered_pair, dim="i", **options)

    return run


def ordered_pair(x, y):
    y = np.clip(y, 0, 1)
    return y**2 - (y - np.clip(x, 0, y)) ** 2


def contingency(n, **options):
    def run(t):
        x, y = t.categories(n)
        return x.nr.contingency(y, dim="i", **options)

    return run


def correlations(t):
    (x1, y1), (x2, y2) = t.cloud(40, 0.6, turn=-0.7), t.cloud(60, 0.6)
    return nr.compare_correlations(x1.nr.pearson(y1, dim="i"), x2.nr.pearson(y2, dim="i"))


def weighted_mean(t):
    sigma = np.linspace(1, 3, 30)
    result = (t.normal(30, stretch=0.6) * sigma).nr.weighted_mean(sigma=sigma, dim="i")
    return result.rename(q="pvalue")


CASES = {
    "ttest one": one("ttest", shift=0.7),
    "ttest one, signs": one("ttest", shift=0.7, **PERMUTED),
    "ttest one, bootstrap": one("ttest", shift=0.7, **SIMULATED | {"n_resamples": 199}),
    "ttest paired": two("ttest", 30, 30, shift=1, paired=True),
    "ttest pooled": two("ttest", shift=1),
    "ttest pooled, permuted": two("ttest", shift=1, **PERMUTED),
    "ttest Welch": lambda t: (3 * t.normal(12, 1.2)).nr.ttest(
        t.normal(40), equal_var=False, dim="i"
    ),
    "ftest": two("ftest", stretch=1),
    "ftest, permuted": lambda t: (5 + t.normal(30, stretch=1.2)).nr.ftest(
        t.normal(40), dim="i", **PERMUTED
    ),
    "ranksum": two("ranksum", shift=1),
    "ranksum exact": two("ranksum", 8, 40, shift=1.5),
    "ranksum, permuted": two("ranksum", shift=1, **PERMUTED),
    "signedrank exact": one("signedrank", shift=0.7),
    "signedrank normal": two("signedrank", 60, 60, shift=0.7),
    "anova": levels("anova", shift=1),
    "anova Welch": levels("anova", shift=1, spreads=(4, 2, 1), equal_var=False),
    "anova, permuted": levels("anova", shift=1, **PERMUTED | {"n_resamples": 39}),
    "kruskal": levels("kruskal", shift=1),
    "levene": levels("levene", stretch=1.2),
    "levene, mean": levels("levene", stretch=1.2, center="mean"),
    "levene, permuted": levels("levene", stretch=1.5, **PERMUTED | {"n_resamples": 19}),
    "shapiro": lambda t: t.skewed(50).nr.shapiro("i"),
    "kstest two": two("kstest", 37, 50, shift=1),
    "kstest two, nr": two("kstest", 37, 50, shift=1, method="nr"),
    "kstest two, permuted": two("kstest", 37, 50, shift=1, **PERMUTED),
    "kstest one": one("kstest", shift=0.8, dist="norm"),
    "kstest one, nr": one("kstest", shift=0.8, dist="norm", method="nr"),
    "kstest fitted": fitted("kstest"),
    "kuiper two": two("kuiper", 97, 120, stretch=1),
    "kuiper two, permuted": two("kuiper", 37, 50, stretch=2, **PERMUTED),
    "kuiper one": one("kuiper", stretch=1.5, dist="norm"),
    "kuiper fitted": fitted("kuiper"),
    "anderson a2": one("anderson", stretch=1, dist="norm", **SIMULATED),
    "anderson sup": one("anderson", stretch=1, dist="norm", kind="sup", **SIMULATED),
    "anderson area": one("anderson", shift=0.7, dist="norm", kind="area", **SIMULATED),
    "anderson fitted": fitted("anderson"),
    "anderson fitted, expon": lambda t: (
        t.normal(60, shift=3) ** 2 + t.normal(60) ** 2
    ).nr.anderson(dist="expon", fit=True, dim="i", **SIMULATED),
    "ks2d two": ks2d(),
    "ks2d two, permuted": ks2d(**PERMUTED | {"n_resamples": 19}),
    "ks2d one": ks2d_against_model(),
    "ks2d one, simulated": ks2d_against_model(**SIMULATED),
    "chisquare": lambda t: t.counts(20, 0.6).nr.chisquare("i"),
    "chisquare, simulated": lambda t: t.counts(20, 0.6).nr.chisquare(
        "i", **SIMULATED | {"n_resamples": 399}
    ),
    "chisquare_2samp": lambda t: t.counts(20, 0.7).nr.chisquare_2samp(t.counts(50), dim="i"),
    "chisquare_2samp, totals": lambda t: t.counts(20, 0.8).nr.chisquare_2samp(
        t.counts(20), constraints=0, dim="i"
    ),
    "contingency": contingency(100),
    "contingency, permuted": contingency(70, **PERMUTED | {"n_resamples": 39}),
    "kendall_table": lambda t: t.table().nr.kendall_table(dim=["row", "i"]),
    "compare_correlations": correlations,
    "weighted_mean": weighted_mean,
}


def rejected(case, trials):
    return float((CASES[case](trials).pvalue <= 0.05).mean())


@pytest.mark.parametrize("case", CASES)
def test_size(case):
    # Four standard errors either side.
    assert rejected(case, Trials(0)) == pytest.approx(0.05, abs=0.02)


@pytest.mark.parametrize("case", CASES)
def test_power(case):
    assert rejected(case, Trials(1, count=200)) > 0.75


def test_intervals_cover_the_truth():
    t = Trials(1)
    for result, truth in [
        (t.normal(5, shift=2).nr.ttest("i"), 2),
        (t.normal(8, shift=2, stretch=2).nr.ttest(t.normal(20), equal_var=False, dim="i"), 2),
        (t.normal(6, stretch=1).nr.ftest(t.normal(20), dim="i"), 4),
    ]:
        covered = (result.ci_low < truth) & (truth < result.ci_high)
        assert float(covered.mean()) == pytest.approx(0.95, abs=0.02)


if __name__ == "__main__":
    for name in CASES:
        print(f"{name:26} {rejected(name, Trials(0)):.3f} {rejected(name, Trials(1, 200)):.2f}")
