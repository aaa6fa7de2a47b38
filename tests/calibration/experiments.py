"""The regimes of designed experiments: several factors, repeated measures, and panels."""

import numpy as np
import xarray as xr

from tests.calibration.draws import (
    AMPLE,
    PERMUTED,
    named,
    normal,
    rare_changes,
    ratings,
    yes_or_no,
)
from tests.calibration.regime import Column, Regime, small, varied

_ZEROS = dict.fromkeys(("intercept", "slope", "other", "ci", "value"), 0)


def _wandering(rng, shape):
    """Each level goes on from the last, so the differences are far from spherical."""
    return normal(rng, shape).cumsum(axis=-1)


def _one_noisy_level(rng, shape):
    return normal(rng, shape) * np.where(np.arange(shape[-1]) == 0, 5, 1)


def _repeated(shape, levels=(2, 3, 5, 10), sizes=(3, 4, 5, 6, 8, 12, 20, 30)):
    def regime(k, n):
        def draw(rng, trials):
            who, arm = np.indices((n, k)).reshape(2, -1)
            return {"value": shape(rng, (trials, n, k)).reshape(trials, -1), "who": who, "arm": arm}

        name = f"{named(shape)}, {n} subjects at {k} levels"
        return Regime(name, draw, _ZEROS, ample=n == AMPLE, trials=10_000 if n < AMPLE else 2000)

    return [regime(k, n) for k in levels for n in (*sizes, AMPLE)]


_MEASURED = [one for shape in (normal, _wandering, _one_noisy_level) for one in _repeated(shape)]
_PERMUTED = varied(small(_repeated(normal, (3,), (3, 8))), **PERMUTED)
REPEATED_ANOVA = _MEASURED + _PERMUTED
PAIRED_POSTHOC = _repeated(_wandering, (3, 5), (3, 6, 20))
FRIEDMAN = [
    *(one for shape in (normal, ratings, yes_or_no, rare_changes) for one in _repeated(shape)),
    *_PERMUTED,
]


def _pairs(n, share):
    def draw(rng, trials):
        first, second = rng.random((trials, n)) ** 2 < 2 * share * rng.random((2, trials, n))
        return {"success": first, "other_success": second}

    return Regime(f"{n} pairs, share {share}", draw, ample=n == AMPLE)


MCNEMAR = [_pairs(n, share) for n in (5, 10, 20, 50, AMPLE) for share in (0.01, 0.3)]


def _cells(noise=normal, column="value", spread=1):
    """Three levels by two or four, with a count for each cell in turn."""

    def regime(sizes):
        cell = np.repeat(range(len(sizes)), sizes)
        sigma = np.where(cell == 0, spread, 1)

        def draw(rng, trials):
            return {column: sigma * noise(rng, (trials, cell.size)), "a": cell % 3, "b": cell // 3}

        name = f"{named(noise)}, spread {spread}, cells of {sizes}"
        ample = min(sizes) >= 60
        return Regime(name, draw, ample=ample, trials=2000 if ample else 6000)

    even = [(n,) * count for n in (2, 4, 8, 15, 60) for count in (6, 12)]
    return [regime(sizes) for sizes in (*even, (2, 9, 3, 12, 5, 3), (6, 20, 9, 30, 15, 8))]


def _terms(column="value", kind=2, **options):
    def call(data):
        return data.nr.fit_linear(f"{column} ~ C(a) * C(b)", dim="row", **options)

    def then(fit, _):
        table = fit.anova(kind)
        return xr.Dataset(
            {f"{t}_pvalue": table.pvalue.sel(term=t, drop=True) for t in table.term.values}
        )

    return {"call": call, "then": then}


def _factorial(data):
    table = data.value.nr.anova(between=[data.a, data.b], dim="row")
    return xr.Dataset(
        {f"{t}_pvalue": table.pvalue.sel(term=t, drop=True) for t in table.term.values}
    )


def _counts(mean):
    def poisson(rng, shape):
        return rng.poisson(mean, shape)

    poisson.__name__ = f"Poisson of {mean}"
    return poisson


def _mixed(subjects):
    """Each subject is in one of two arms, and is measured four times."""
    who, visit = np.indices((subjects, 4)).reshape(2, -1)

    def draw(rng, trials):
        value = normal(rng, (trials, who.size)) + normal(rng, (trials, subjects))[:, who]
        return {"value": value, "a": visit, "b": who % 5 < 2, "who": who}

    name = f"{subjects} subjects in two arms"
    return Regime(name, draw, ample=subjects == AMPLE, trials=2000)


FACTORIAL = varied(_cells(), "factorial", call=_factorial)
TERMS = [
    *(
        regime
        for kind in (2, 3)
        for regime in varied(
            map(_mixed, (12, 27, 40, 60, AMPLE)),
            f"clustered terms of kind {kind}",
            **_terms(kind=kind, cluster="who"),
        )
    ),
    *(one for kind in (1, 3) for one in varied(_cells()[-2:], f"kind {kind}", **_terms(kind=kind))),
    *(
        regime
        for cov_type in ("hc1", "hc3")
        for spread in (1, 3)
        for regime in varied(
            _cells(spread=spread), f"terms by {cov_type}", **_terms(cov_type=cov_type)
        )
    ),
    *(
        regime
        for shape, options in (
            (_counts(1.5), {"noise": "poisson", "link": "log"}),
            (_counts(10), {"noise": "poisson", "link": "log"}),
            (yes_or_no, {"noise": "binomial", "link": "logit"}),
        )
        for regime in varied(_cells(shape), "terms of counts", trials=1000, **_terms(**options))
    ),
]


def _panel(firms, years, share, counted=False):
    """A `share` of the variance of both x and y is the firms', and as much the years'."""
    firm, year = np.indices((firms, years)).reshape(2, -1)

    def draw(rng, trials):
        common = (
            normal(rng, (2, trials, firms))[..., firm] + normal(rng, (2, trials, years))[..., year]
        )
        x, y = np.sqrt(share) * common + np.sqrt(1 - 2 * share) * normal(rng, common.shape)
        y = rng.poisson(3 * np.exp(y / 2 - 1 / 8)) if counted else y
        return {"value": y, "other": x, "firm": firm, "year": year}

    def call(data):
        counts = {"noise": "poisson", "link": "log"} if counted else {}
        return data.value.nr.fit_line(
            data.other, cluster=[data.firm, data.year], dim="row", **counts
        )

    name = f"two ways, {firms} by {years}, share {share}" + ", counts" * counted
    truth = _ZEROS | {"intercept": np.log(3) * counted}
    ample = min(firms, years) >= 60
    return Regime(name, draw, truth, call=call, ample=ample, trials=300 if ample else 3000)


def _clustered_terms(clusters, levels):
    cluster = np.repeat(range(clusters), 2 * levels)

    def draw(rng, trials):
        level = np.arange(cluster.size) % levels
        effect = normal(rng, (trials, clusters, levels))[:, cluster, level]
        return {"value": effect + normal(rng, effect.shape), "a": level, "firm": cluster}

    def call(data):
        return data.nr.fit_linear("value ~ C(a)", cluster="firm", dim="row")

    name = f"terms by cluster; {levels} levels in {clusters} clusters"
    return Regime(name, draw, call=call, then=lambda fit, _: fit.anova(), trials=4000)


def _series(n, maxlags, rho, is_trend):
    """Both x and y are AR(1), unless x is the time."""

    def draw(rng, trials):
        x, y = series = normal(rng, (2, trials, n))
        for t in range(1, n):
            series[..., t] = rho * series[..., t - 1] + np.sqrt(1 - rho**2) * series[..., t]
        return {"value": y, "other": np.linspace(-1, 1, n) if is_trend else x}

    name = f"hac; {n} steps, maxlags {maxlags}, rho {rho}" + ", trend" * is_trend
    options, ample = (
        {"cov_type": "hac", "maxlags": maxlags},
        n >= 1000 and rho == 0 and maxlags < 20,
    )
    return Regime(name, draw, _ZEROS, options, ample=ample, trials=4000 if n < 1000 else 1000)


PANELS = [
    *(
        _panel(firms, years, share)
        for firms, years in ((4, 4), (6, 6), (10, 10), (5, 30), (15, 15), (25, 25), (60, 60))
        for share in (0, 0.05, 0.3)
    ),
    *(_panel(size, size, 0.2, counted=True) for size in (6, 20)),
    *(_clustered_terms(clusters, levels) for clusters in (6, 12, 25, 50) for levels in (3, 6)),
    *(
        _series(n, maxlags, rho, is_trend)
        for n, lags in ((20, (0, 2)), (50, (1, 4)), (100, (2, 8)), (300, (4, 16)), (1000, (8, 30)))
        for maxlags in lags
        for rho in (0, 0.3, 0.7)
        for is_trend in (False, True)
    ),
]


def overdispersed():
    """Counts whose variance is about twice their mean, in clusters of four or by themselves."""

    def regime(n, mean, **errors):
        def draw(rng, trials):
            rates = rng.gamma(mean, size=(trials, n))
            return {
                "count": rng.poisson(rates),
                "other": np.linspace(-1, 1, n),
                "firm": np.arange(n) // 4,
            }

        name = f"overdispersed, mean {mean}, {n}, {next(iter(errors.values()))}"
        truth = _ZEROS | {"intercept": np.log(mean)}
        return Regime(
            name, draw, truth, errors, ample=n == 600 and mean > 1, trials=3000 if n < 600 else 500
        )

    kinds = [
        {"cov_type": "hc1"},
        {"cov_type": "hc3"},
        {"cluster": Column("firm")},
        {"cov_type": "hac", "maxlags": 2},
    ]
    return [
        regime(n, mean, **kind) for n in (12, 40, 100, 600) for mean in (0.3, 10) for kind in kinds
    ]
