"""The regimes of the correlations and the trend test, and those of autocorrelated series."""

import functools
from dataclasses import replace

import numpy as np
from scipy import stats

import nrstats_accessors as nr
from tests.calibration.draws import (
    AMPLE,
    PERMUTED,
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
from tests.calibration.regime import Column, Regime, small, varied
from tests.red_noise import red_noise

_FEW = (3, 5, 10, 20)
_LIMITS = ["ci_low", "ci_high"]
_TIED = ratings, yes_or_no, mostly_zeros, rare_counts, rare_changes


def pairs(shape=normal, other_shape=None, sizes=SIZES):
    """Unrelated columns, with weights, seasons and a third variable."""

    def regime(n):
        def draw(rng, trials):
            return {
                "value": shape(rng, (trials, n)),
                "other": (other_shape or shape)(rng, (trials, n)),
                "position": normal(rng, (trials, n)),
                "sigma": np.geomspace(1, 10, n),
                "other_kind": np.arange(n) % 2,
            }

        name = " against ".join(named(one) for one in (shape, other_shape) if one)
        ample = n == AMPLE and shape in (normal, ratings, yes_or_no)
        return Regime(
            f"{name}, {n}", draw, {"ci": 0}, ample=ample, trials=20_000 - 10_000 * (n > 99)
        )

    return [regime(n) for n in (*sizes, AMPLE)]


def _correlated(rho, second_size=None):
    """Two samples with the same correlation."""

    def regime(n):
        def draw(rng, trials):
            columns = {}
            for names, size in (("value", "other"), n), (("x2", "y2"), second_size or n):
                x, noise = normal(rng, (2, trials, size))
                both = x, rho * x + np.sqrt(1 - rho**2) * noise
                columns |= {
                    k: padded(v, max(n, second_size or n)) for k, v in zip(names, both, strict=True)
                }
            return columns

        name = f"correlation {rho}, {n}" + f" and {second_size}" * bool(second_size)
        return Regime(name, draw, {"ci": rho}, ample=n == AMPLE)

    return [regime(n) for n in (*SIZES, 30, AMPLE)]


def _graded(z):
    return np.digitize(z, [-1.28, -0.52, 0.52, 1.28])


def _halved(z):
    return z > 0


def _mostly_floored(z):
    return np.maximum(z, 0.84)


def _as_drawn(z):
    return z


def _read_through(scale, rho, rng, shape):
    x, noise = normal(rng, (2, *shape))
    return {"value": scale(x), "other": scale(rho * x + np.sqrt(1 - rho**2) * noise)}


@functools.cache
def _true_coefficient(test, scale, rho):
    return test(*_read_through(scale, rho, np.random.default_rng(0), [200_000]).values()).statistic


def _rank_intervals(name, peer):
    """Correlated normal pairs, on scales that may tie them. The limits are less the truth."""

    def regime(scale, rho, n):
        def call(data):
            limits = getattr(data.value.nr, name)(data.other, dim="row", fields=_LIMITS)
            return limits - _true_coefficient(peer, scale, rho)

        return Regime(
            f"interval, {named(scale)} at {rho}, {n}",
            lambda rng, trials: _read_through(scale, rho, rng, (trials, n)),
            {"ci": 0},
            call=call,
            ample=n == AMPLE and scale is _as_drawn,
            trials=4000,
        )

    return [
        regime(scale, rho, n)
        for scale in (_as_drawn, _graded, _halved, _mostly_floored)
        for rho in (0, 0.3, 0.6, 0.8, 0.95)
        for n in (4, 5, 6, 7, 8, 10, 15, 30, AMPLE)
    ]


def in_exponential_window(method, **options):
    """The answer at the last of many unrelated pairs, for each of several spans."""

    def regime(span, against):
        def call(data):
            view = data.value.nr.ewm(span=span, dim="row")
            if method != "fit_line":
                others = [data.other] * (method == "pearson")
                return getattr(view, method)(*others, **options).isel(row=-1)
            return view.fit_line(data.other).table().sel(param="slope", drop=True).isel(row=-1)

        (drawn, _) = pairs(normal, against, [int(6 * span)])
        name = f"ewm of span {span}; {drawn.name}"
        return replace(drawn, name=name, call=call, truth={"ci": 0, "value": 0}, trials=3000)

    shapes = (normal, _steps) if method == "fit_line" else (normal,)
    return [regime(span, against) for span in (3, 5, 10, 30) for against in shapes]


def _compared(result, data):
    return nr.compare_correlations(result, data.x2.nr.pearson(data.y2, dim="row"))


def _steps(rng, shape):
    return np.broadcast_to(np.arange(shape[-1]), shape)


def red(sizes=(10, 20, 25, 40, 100, 1000), rhos=(0, 0.5, 0.8, 0.95), **truth):
    def regime(n, rho):
        def draw(rng, trials):
            value, other = (red_noise(rng, rho, n, trials).values.T for _ in range(2))
            return {"value": value, "other": other, "time": np.arange(n)}

        trials = 20_000 if n < 100 else 10_000 if n == 100 else 2000
        return Regime(
            f"red noise at {rho}, {n}", draw, truth, ample=n > 500 and rho < 0.9, trials=trials
        )

    return [regime(n, rho) for n in sizes for rho in rhos]


_OF_RANKS = [
    *pairs(),
    *(regime for shape in _TIED for regime in pairs(shape, sizes=(*SIZES, 30, 50, 100))),
    *pairs(mostly_zeros, normal, _FEW),
    *pairs(mostly_zeros, yes_or_no, _FEW),
]
PEARSON = [
    *pairs(),
    *pairs(mostly_zeros, normal, _FEW),
    *varied(small(pairs(mostly_zeros, sizes=_FEW)), fields="pvalue", **PERMUTED),
    *varied(_correlated(0.5), r0=0.5),
    *varied(_correlated(0.9), r0=0.9, alternative="greater"),
    *varied([*_correlated(0.5), *_correlated(0.5, 100)], "compare_correlations", then=_compared),
    *in_exponential_window("pearson"),
]
PARTIAL = pairs()
WEIGHTED = pairs()
RANKS = [
    *_OF_RANKS,
    *varied(
        [one for shape in _TIED for one in pairs(shape, sizes=(10, 20, 50, 100))],
        alternative="greater",
    ),
]
SPEARMAN = [
    *RANKS,
    *varied(pairs(sizes=_FEW), method="nr"),
    *varied([*pairs(), *pairs(ratings), *pairs(mostly_zeros)], given=Column("position")),
    *_rank_intervals("spearman", stats.spearmanr),
    *varied([*pairs(), *pairs(ratings)], given=Column("position"), fields=_LIMITS),
    *varied(red((25, 100, 1000), ci=0), autocorrelation="auto", fields=_LIMITS),
]
KENDALL = [*RANKS, *_rank_intervals("kendall", stats.kendalltau)]
PERMUTED_RANKS = varied(small(pairs(mostly_zeros, sizes=_FEW)), **PERMUTED)
TREND = [
    *pairs(normal, _steps),
    *(regime for shape in _TIED for regime in pairs(shape, _steps, _FEW)),
    *pairs(ratings, ratings, _FEW),
    *pairs(mostly_zeros, mostly_zeros, _FEW),
    *pairs(rare_counts, rare_counts, (10, 20, 50)),
]
SEASONAL_TREND = [*pairs(normal, _steps), *pairs(mostly_zeros, _steps, _FEW)]
RED = red(ci=0)
_ALONG_TIME = {"x": Column("time"), "origin": None}
RED_TREND = [
    *varied(RED, "along time", **_ALONG_TIME),
    *(
        regime
        for name in ("ar1", "hamed-rao")
        for regime in varied(
            red((40,), ci=0), f"autocorrelation={name}", autocorrelation=name, **_ALONG_TIME
        )
    ),
]
RED_MEAN = varied(RED, mu=0, autocorrelation="auto")
