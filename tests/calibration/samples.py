"""The regimes of the tests that compare samples."""

import numpy as np
from scipy import special

from tests.calibration.draws import (
    AMPLE,
    PERMUTED,
    SIMULATED,
    SIZES,
    mostly_zeros,
    named,
    normal,
    padded,
    rare_changes,
    rare_counts,
    ratings,
    yes_or_no,
)
from tests.calibration.regime import Regime, small, varied

TWO_SIZES = [
    (3, 3),
    (4, 4),
    (5, 5),
    (8, 8),
    (10, 10),
    (20, 20),
    (3, 8),
    (3, 20),
    (4, 20),
    (5, 20),
    (10, 20),
]
LEVEL_SIZES = [
    *((n,) * 3 for n in (3, 4, 5, 6, 8, 12, 20)),
    *[
        (3, 5, 20),
        (3, 20, 20),
        (6, 10, 20),
        (4,) * 8,
        (8,) * 8,
        (12,) * 8,
        (20,) * 8,
        (6,) * 20,
        (11,) * 20,
        (16,) * 20,
        (3, 3, 3, 3, 20),
    ],
]
TIED = ratings, yes_or_no, mostly_zeros, rare_counts


def one_sample(shape=normal, sizes=SIZES, **truth):
    """Any second column is drawn alike, and pairs with the first."""

    def regime(n):
        def draw(rng, trials):
            sigma = np.linspace(0.5, 2, n)
            value, other = shape(rng, (2, trials, n))
            return {"value": value, "other": other, "sigma": sigma, "noisy": value * sigma}

        ample = n == AMPLE and shape in (normal, ratings)
        return Regime(f"{named(shape)}, {n}", draw, truth, ample=ample)

    return [regime(n) for n in (*sizes, AMPLE)]


def two_samples(shape=normal, sizes=TWO_SIZES, spread=1, **truth):
    def regime(n1, n2):
        def draw(rng, trials):
            first = padded(spread * shape(rng, (trials, n1)), n2)
            return {"value": first, "other": shape(rng, (trials, n2))}

        name = f"{named(shape)}, {n1} and {n2}, spread {spread}"
        return Regime(name, draw, truth, ample=n1 == AMPLE // 2)

    return [regime(*pair) for pair in (*sizes, (AMPLE // 2, AMPLE))]


def levels(shape=normal, sizes=LEVEL_SIZES, spread=1, **truth):
    """`spread` is that of the first level, which is the smallest."""

    def regime(counts):
        level = np.repeat(range(len(counts)), counts)

        def draw(rng, trials):
            value, other = shape(rng, (2, trials, level.size)) * np.where(level == 0, spread, 1)
            keys = dict.fromkeys(("label", "arm", "other_kind"), level)
            return {"value": value, "other": other, **keys}

        name = f"{named(shape)}, levels of {counts}" + f", spread {spread}" * (spread != 1)
        ample = counts[0] == 60 and shape in (normal, ratings)
        return Regime(name, draw, truth, ample=ample, trials=20_000 if level.size < 100 else 10_000)

    return [regime(counts) for counts in (*sizes, (60, 80, 100)[: len(sizes[0])])]


def of_each(shapes, regimes, *arguments):
    return [regime for shape in shapes for regime in regimes(shape, *arguments)]


def _against_plane(data):
    return data.value.nr.ks2d(
        data.other, dist=lambda x, y: special.ndtr(x) * special.ndtr(y), dim="row"
    )


_FEW = (3, 5, 10, 20)
_FEW_PAIRS = [(3, 3), (5, 5), (3, 20), (10, 10), (20, 20)]
_FEW_LEVELS = [(3, 3, 3), (5, 5, 5), (3, 5, 20), (10, 10, 10)]
_UP_TO_EIGHT = [sizes for sizes in LEVEL_SIZES if len(sizes) <= 8]
_LOPSIDED = [*TWO_SIZES, (10, 100), (20, 200)]

WEIGHTED_MEAN = varied(
    one_sample(sizes=_FEW),
    "stated errors",
    call=lambda data: data.noisy.nr.weighted_mean(sigma=data.sigma, dim="row"),
)
ONE_MEAN = [
    *varied(one_sample(ci=0), mu=0),
    *varied(small(one_sample(sizes=_FEW, ci=0)), mu=0, **PERMUTED),
    *varied(small(one_sample(sizes=_FEW, ci=0)), mu=0, **SIMULATED),
]
PAIRED_MEANS = one_sample(sizes=_FEW, ci=0)
POOLED_MEANS = [
    *levels(sizes=TWO_SIZES, ci=0),
    *varied(small(levels(sizes=_FEW_PAIRS, ci=0)), **PERMUTED),
]
WELCH = [*two_samples(ci=0), *two_samples(spread=3, ci=0)]
VARIANCES = [*two_samples(ci=1), *varied(small(two_samples(sizes=_FEW_PAIRS, ci=1)), **PERMUTED)]
RANK_SUM = [
    *of_each((normal, *TIED), levels, _LOPSIDED),
    *varied(of_each(TIED, levels, _LOPSIDED), alternative="greater"),
    *varied(small(levels(mostly_zeros, _FEW_PAIRS)), **PERMUTED),
]
SIGNED_RANK = [
    *of_each((normal, rare_changes, *TIED), one_sample, (*SIZES, 30, 60)),
    *varied(small(one_sample(ratings, _FEW)), **PERMUTED),
]
ANOVA = [
    *levels(),
    *varied([*levels(), *levels(spread=3)], equal_var=False),
    *varied(small(levels(sizes=_FEW_LEVELS)), **PERMUTED),
]
KRUSKAL = [
    *of_each((normal, *TIED), levels),
    *varied(small(levels(mostly_zeros, _FEW_LEVELS)), **PERMUTED),
]
LEVENE = [
    *levels(sizes=[(2, 2, 20)]),
    *levels(),
    *levels(sizes=TWO_SIZES),
    *varied([*levels(), *levels(sizes=TWO_SIZES)], center="mean"),
    *varied(small(levels(sizes=_FEW_LEVELS)), **PERMUTED),
    *varied(small(levels(sizes=_FEW_LEVELS)), center="mean", **PERMUTED),
]
POSTHOC = [
    *levels(sizes=_UP_TO_EIGHT, ci=0),
    *varied(
        [*levels(sizes=_UP_TO_EIGHT, ci=0), *levels(sizes=_FEW_LEVELS, spread=3, ci=0)],
        test="games-howell",
        trials=4000,
    ),
    *varied(small(levels(sizes=[(6,) * 20, (11,) * 20], ci=0)), test="games-howell", trials=500),
    *varied(of_each((normal, *TIED), levels, _UP_TO_EIGHT), test="dunn", truth={"ci": 0}),
]
SHAPIRO = one_sample()
TWO_DISTRIBUTIONS = [*two_samples(), *two_samples(ratings), *two_samples(mostly_zeros)]
ONE_DISTRIBUTION = [
    *one_sample(),
    *varied(one_sample(sizes=_FEW), alternative="less"),
    *varied(one_sample(sizes=_FEW), fit=True),
]
KUIPER = [
    *varied(levels(sizes=TWO_SIZES), method="auto"),
    *varied(small(levels(sizes=_FEW_PAIRS)), **PERMUTED),
    *varied(one_sample(), "one sample", call=lambda d: d.value.nr.kuiper(dist="norm", dim="row")),
]
ANDERSON = [
    *varied(one_sample(sizes=_FEW), n_resamples=9999, fit=True),
    *(
        regime
        for kind in ("a2", "sup", "area")
        for regime in varied(one_sample(sizes=_FEW), n_resamples=9999, fit=False, kind=kind)
    ),
]
PLANE = [
    *levels(sizes=TWO_SIZES),
    *varied(one_sample(), "one sample", call=_against_plane),
]
