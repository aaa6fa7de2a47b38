"""The regimes of a laboratory's fits: noise that grows, ties, contrasts, and true contours."""

import numpy as np
import xarray as xr
from matplotlib.path import Path

from tests.calibration.draws import AMPLE, normal
from tests.calibration.regime import Regime, small, varied

_TRUTH = {"height": 10, "rate": -1.5}


def _decay(n, noise, spread=lambda f: 1):
    x = np.linspace(0, 2, n)
    mean = _TRUTH["height"] * np.exp(_TRUTH["rate"] * x)

    def draw(rng, trials):
        first, second = mean + noise * spread(mean) * normal(rng, (2, trials, n))
        return {
            "value": first,
            "second": 2 * second,
            "other": x,
            "outside": normal(rng, (trials, n)),
        }

    options = {"p0": list(_TRUTH.values())}
    return Regime(f"noise {noise}, {n}", draw, _TRUTH, options, ample=n == AMPLE, trials=3000)


def _growing(f):
    return 0.5 + f


def _following(noise):
    regimes = [_decay(n, noise, _growing) for n in (4, 8, 20, AMPLE)]
    return [
        *varied(regimes, "sigma follows", sigma=lambda f: noise * _growing(f)),
        *varied(regimes, "relative sigma follows", sigma=_growing, scale_errors=True),
    ]


def _with_floor(x, height, rate, floor):
    return height * np.exp(rate * x) + floor - 0.01 * height**2


def _derived(method):
    def then(fit, data):
        mass = {"values": {"mass": 2 + 0.05 * data.outside.isel(row=0)}, "sigma": {"mass": 0.05}}
        return fit.propagate(_area, **mass, level=0.95, method=method, n_resamples=999, seed=0)

    return then


def _area(height, rate, mass):
    return -height / rate / mass


def _contour(fit, _):
    """As an interval that misses zero where the contour misses the truth."""
    outline = fit.contour(list(_TRUTH)).to_dataarray().transpose("trial", "point", ...).values
    is_outside = [
        not (np.isnan(one).any() or Path(one).contains_point(list(_TRUTH.values())))
        for one in outline
    ]
    return xr.Dataset(dict.fromkeys(("low", "high"), ("trial", np.array(is_outside, float))))


def _contrast(param, ratio):
    def call(data):
        both = xr.concat([data.second, data.value], "drug")
        return both.nr.fit_curve(
            lambda x, height, rate: height * np.exp(rate * x), data.other, p0=_TRUTH, dim="row"
        )

    def then(fit, _):
        found = fit.contrast(param, {"drug": 0}, {"drug": 1}, ratio=ratio)
        return found if param == "rate" else found.drop_vars("pvalue")

    truth = {"rate": float(ratio), "height": 2 if ratio else 10}[param]
    return {"call": call, "then": then, "truth": {"value": truth}}


def _shared(n):
    """Each trial is a joint fit of its own."""

    def call(data):
        both = xr.concat([data.second, data.value], "drug")
        return xr.concat(
            [
                both.isel(trial=k)
                .nr.fit_line(data.other, shared="slope", dim="row")
                .contrast("intercept", 0, 1, ratio=True)
                for k in range(data.sizes["trial"])
            ],
            "trial",
        ).drop_vars("pvalue")

    def draw(rng, trials):
        x = np.linspace(1, 3, n)
        first, second = x + normal(rng, (2, trials, n))
        return {"value": 8 + first, "second": 16 + second, "other": x}

    return Regime(f"contrast with a shared slope; {n}", draw, {"value": 2}, call=call, trials=300)


_PLAIN = [_decay(n, noise) for n in (4, 8, 20, AMPLE) for noise in (0.2, 1)]
LABORATORY = [
    *(regime for noise in (0.05, 0.2) for regime in _following(noise)),
    *varied(
        _PLAIN,
        "tied",
        model=_with_floor,
        p0=_TRUTH,
        tied={"floor": lambda height: 0.01 * height**2},
        truth={"floor": 1},
    ),
    *varied(_PLAIN, "propagate", then=_derived("linear"), truth={"value": 10 / 3}),
    *varied(
        _PLAIN,
        "propagate by draws",
        then=_derived("monte-carlo"),
        truth={"value": 10 / 3},
        trials=1000,
    ),
    *varied(small(_PLAIN), "contour", then=_contour, truth={"value": 0}, trials=400),
    *(
        regime
        for param in _TRUTH
        for ratio in (False, True)
        for regime in varied(
            _PLAIN, f"contrast of {param}, ratio={ratio}", **_contrast(param, ratio)
        )
    ),
    _shared(4),
]
