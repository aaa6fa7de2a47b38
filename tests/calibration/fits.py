"""The regimes of the fits, and of what follows a fit."""

import numpy as np
import xarray as xr

import nrstats_accessors as nr
from tests.calibration.associations import red
from tests.calibration.draws import AMPLE, SIZES, named, normal, rare_changes, ratings
from tests.calibration.regime import Column, Regime, small, varied

_FEW = (4, 6, 10, 20)
_ZEROS = dict.fromkeys(("intercept", "slope", "other", "c0", "c1", "c2", "value"), 0)
_REFITS = {"n_resamples": 399, "seed": 0}


def _even(n):
    return np.linspace(-1, 1, n)


def _skewed(n):
    return np.geomspace(1, 30, n)


def _unequal_arms(n):
    return np.arange(n) < max(n // 5, 2)


def _heavy_tails(rng, shape):
    return rng.standard_t(3, shape)


def flat(design=_even, noise=normal, sizes=SIZES, spread=1, slope=0):
    """A line through zero. The scatter grows by `spread` along x."""

    def regime(n):
        x = design(n).astype(float)
        sigma = 1 + (spread - 1) * (x - x.min()) / np.ptp(x)

        def draw(rng, trials):
            y, new = sigma * noise(rng, (2, trials, n))
            return {"value": slope * x + y, "new": new, "other": x, "sigma": sigma}

        name = f"{named(design)} x, {named(noise)}, spread {spread}, {n}"
        truth = _ZEROS | {"slope": slope}
        return Regime(name, draw, truth, ample=n == AMPLE, trials=20_000 if n < 100 else 4000)

    return [regime(n) for n in (*sizes, AMPLE)]


def _many_predictors(loss):
    def regime(n, count):
        names = [f"x{k}" for k in range(count)]

        def draw(rng, trials):
            return {"value": normal(rng, (trials, n))} | {name: normal(rng, n) for name in names}

        def call(data):
            return data.value.nr.fit_linear([data[name] for name in names], loss=loss, dim="row")

        truth = dict.fromkeys(["intercept", *names], 0)
        return Regime(f"loss={loss}; {count} predictors, {n}", draw, truth, call=call, trials=1500)

    return [regime(n, count) for n, count in ((40, 12), (60, 6), (64, 14))]


def _clustered():
    """Half of the variance is the clusters'. x is a cluster's own, or else varies within it."""

    def regime(name, sizes, within, treated=None):
        cluster = np.repeat(range(len(sizes)), sizes)

        def draw(rng, trials):
            x, effect = normal(rng, (2, trials, len(sizes)))[..., cluster]
            x = x + within * normal(rng, x.shape) if treated is None else cluster < treated
            return {"value": effect + normal(rng, effect.shape), "other": x, "cluster": cluster}

        ample = len(sizes) == 100 and treated != 3
        options = {"cluster": Column("cluster")}
        return Regime(
            f"{name}, x {within} within", draw, _ZEROS, options, ample=ample, trials=10_000
        )

    counts = 2, 3, 4, 6, 10, 15, 20, 30, 50, 100
    return [
        *(regime(f"{g} clusters", [4] * g, within) for g in counts for within in (0, 1, 10)),
        *(regime(f"{g} uneven clusters", [30] + [2] * (g - 1), 1) for g in (6, 20, 50)),
        *(regime(f"3 of {g} clusters treated", [3] * g, 0, 3) for g in (6, 20, 100)),
        *(regime(f"half of {g} clusters treated", [3] * g, 0, g // 2) for g in (12, 20, 100)),
    ]


def _errors_in_x():
    def regime(n, slope):
        def draw(rng, trials):
            x, (dx, dy) = 2 * _even(n), normal(rng, (2, trials, n))
            return {"value": slope * x + dy, "other": x + 0.2 * dx, "sigma": np.ones(n)}

        truth = _ZEROS | {"slope": slope}
        return Regime(f"slope {slope}, {n}", draw, truth, ample=n == AMPLE, trials=4000)

    return [regime(n, slope) for n in (3, *_FEW, AMPLE) for slope in (0, 5)]


def counts(link=None, trials_each=None):
    """A level that does not depend on x."""

    def regime(n, mean):
        level = {None: mean, "log": np.log(mean), "logit": np.log(mean / abs(1 - mean))}[link]

        def draw(rng, trials):
            shape = trials, n
            y = rng.binomial(trials_each, mean, shape) if trials_each else rng.poisson(mean, shape)
            return {"count": y, "other": _even(n)}

        truth, ample = _ZEROS | {"intercept": level}, n == AMPLE and mean == means[-1]
        name = f"mean {mean}, {n}" + f", binomial of {trials_each}" * bool(trials_each)
        return Regime(name, draw, truth, options, ample=ample, trials=4000)

    options = {"noise": "binomial", "link": link, "trials": trials_each} if trials_each else {}
    means = (0.1, 0.45) if trials_each else (0.3, 1.2, 3, 20)
    return [regime(n, mean) for n in (*_FEW, AMPLE) for mean in means]


def _growth():
    def regime(n, noise, rate):
        def draw(rng, trials):
            x = _even(n) + 1
            return {"value": np.exp(rate * x) + noise * normal(rng, (trials, n)), "other": x}

        truth, name = {"height": 1, "rate": rate}, f"rate {rate}, noise {noise}, {n}"
        ample = n == AMPLE and noise < 0.1
        return Regime(name, draw, truth, {"p0": [1, rate]}, ample=ample, trials=4000)

    return [regime(n, s, rate) for n in (*_FEW, AMPLE) for s in (0.05, 0.3) for rate in (0, -2)]


def _peak(x, height, width, background):
    return height * np.exp(-0.5 * (x / width) ** 2) + background


def _faint_background():
    def regime(background):
        x, truth = np.linspace(-8, 8, 60), {"height": 30, "width": 1, "background": background}
        return Regime(
            f"a Poisson peak on {background} a bin",
            lambda rng, trials: {"value": rng.poisson(_peak(x, **truth), (trials, 60)), "other": x},
            truth,
            {"model": _peak, "noise": "poisson", "p0": [25, 1.2, 0.5]},
            ample=background > 5,
            trials=2000,
        )

    return [regime(background) for background in (0, 0.03, 0.1, 0.3, 10)]


def _placed_peak(x, height, centre, width, background):
    return _peak(x - centre, height, width, background)


def _weak_peak():
    def regime(height, **noise):
        x, truth = np.arange(100), {"height": height, "centre": 50, "width": 4, "background": 1}
        mean = _placed_peak(x, **truth)

        def draw(rng, trials):
            return {
                "value": (rng.poisson if noise else rng.normal)(mean, size=(trials, 100)),
                "other": x,
            }

        name = f"a peak of {height} times the noise" + ", Poisson" * bool(noise)
        options = {"model": _placed_peak, "p0": list(truth.values()), **noise}
        return Regime(name, draw, truth, options, ample=height == 8, trials=4000)

    return [*map(regime, (2, 2.5, 3, 3.5, 5, 8)), *(regime(h, noise="poisson") for h in (4, 6))]


def _at_bound():
    limited = {"p0": [1, 0.1], "bounds": {"rate": (0, np.inf)}}
    return varied(
        [one for one in small(_growth()) if one.truth["rate"] == 0], "rate ≥ 0", **limited
    )


def _by(method, **options):
    return {"then": lambda fit, _: fit.conf_int(method=method, **options)}


def _band(fit, _):
    return fit.band(0.0)


def _new_reading(fit, data):
    """The band for a reading at x = 0, less that reading."""
    return fit.band(0.0, prediction=True) - data.new.isel(row=0)


def _inverted(fit, data):
    return fit.invert(data.new.isel(row=0))


def _region(fit, _):
    """As an interval that misses zero where the region misses the truth."""
    inside = fit.region(["intercept", "slope"]).contains({"intercept": 0, "slope": 0})
    return xr.Dataset({"low": 1.0 - inside, "high": 1.0 - inside})


def _against_constant(fit, data, **options):
    y = data["count" if options else "value"]
    simple = y.nr.fit_line(data.other, fixed={"slope": 0}, dim="row", **options)
    return nr.compare_fits(simple, y.nr.fit_line(data.other, dim="row", **options))


def _bootstrapped(method, field, interval, *columns):
    def call(data):
        view = data.value.nr.bootstrap(interval=interval, **_REFITS)
        found = getattr(view, method)(*(data[name] for name in columns), fields=field, dim="row")
        return found[field].to_dataset("estimate")

    return call


def bootstrapped(method, field, *columns, truth=0):
    sizes = (3, 5, 10, 15, 20, 30, 50)
    return [
        regime
        for interval in ("percentile", "bca")
        for regime in varied(
            flat(sizes=sizes),
            f"{interval} bootstrap of {field}",
            call=_bootstrapped(method, field, interval, *columns),
            truth={"value": truth},
            trials=1000,
        )
    ]


_POISSON = {"noise": "poisson", "link": "log"}
_UNEVEN = [*flat(), *flat(spread=4), *flat(_skewed, spread=4), *flat(_unequal_arms, spread=3)]
LINE = [
    *flat(),
    *varied(flat(sizes=_FEW), "band", then=_band),
    *varied(flat(sizes=_FEW), "prediction", then=_new_reading),
    *varied(flat(sizes=_FEW), "region", then=_region),
    *varied(flat(sizes=_FEW), "compare_fits", then=_against_constant),
    *(one for b in (1, 10) for one in varied(flat(slope=b), f"invert slope {b}", then=_inverted)),
    *(
        regime
        for method in ("bootstrap", "bca", "monte-carlo")
        for regime in varied(
            small(flat(sizes=(5, 10, 15, 20, 30))), method, trials=600, **_by(method, **_REFITS)
        )
    ),
    *varied(_UNEVEN, cov_type="hc3"),
    *varied(_UNEVEN, cov_type="hc1", trials=5000),
    *_clustered(),
    *varied(
        red(**_ZEROS),
        "autocorrelation=auto",
        call=lambda data: data.value.nr.fit_line(data.time, autocorrelation="auto", dim="row"),
    ),
]
WEIGHTED_LINE = [
    *flat(sizes=(3, *_FEW), spread=4),
    *varied(flat(sizes=_FEW, spread=4), scale_errors=True),
]
ERRORS_IN_X = _errors_in_x()
POLYNOMIAL = flat(sizes=_FEW)
_ROBUST_SIZES = (4, 6, 8, 10, 12, 15, 20, 30, 50)
_SCATTERED = [
    *flat(sizes=_ROBUST_SIZES),
    *flat(noise=_heavy_tails, sizes=_ROBUST_SIZES),
    *small(flat(_skewed, sizes=_ROBUST_SIZES)),
    *varied(small(flat(noise=ratings, sizes=(10, 20, 100))), "tied", trials=1000),
    *varied(small(flat(noise=rare_changes, sizes=(10, 20, 100))), "tied", trials=500),
]
ROBUST = [
    regime
    for loss in ("huber", "absolute", "biweight", "andrews", "lorentzian")
    for regime in (*varied(_SCATTERED, loss=loss, trials=10_000), *_many_predictors(loss))
]
COUNTS = counts()
LINKED = [
    *counts("log"),
    *varied(counts("log"), "profile", trials=1000, **_by("profile")),
    *varied(
        counts("log"), "compare_fits", then=lambda fit, d: _against_constant(fit, d, **_POISSON)
    ),
    *counts("logit", 1),
    *counts("logit", 10),
]
CURVE = [
    *_growth(),
    *varied(small(_growth()), "profile", trials=1000, **_by("profile")),
    *_at_bound(),
    *_faint_background(),
    *_weak_peak(),
]
