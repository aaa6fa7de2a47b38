"""The regimes of the tests on counts."""

import numpy as np
import xarray as xr

from tests.calibration.draws import PERMUTED, SIMULATED
from tests.calibration.regime import Regime, small, varied

_SHARES = {
    "2 even bins": [1, 1],
    "2 uneven bins": [1, 9],
    "4 even bins": [1] * 4,
    "4 uneven bins": [1, 3, 8, 12],
    "1 rare bin of 4": [1, 30, 30, 30],
    "12 even bins": [1] * 12,
    "12 uneven bins": [1] * 6 + [8] * 6,
}
_TOTALS = (5, 10, 20, 30, 60, 120, 2000)
_TABLES = {
    "2 by 2": ([1, 1], [1, 1]),
    "2 by 2, uneven": ([1, 4], [1, 4]),
    "3 by 3": ([1, 1, 1], [1, 1, 1]),
    "3 by 3, uneven": ([1, 2, 7], [1, 2, 7]),
    "2 by 6, uneven": ([1, 9], [1, 1, 2, 2, 4, 4]),
    "5 by 5": ([1] * 5, [1] * 5),
}


def _normalised(shares):
    return np.divide(shares, np.sum(shares))


def bins(second_total=1):
    def regime(name, shares, total):
        def draw(rng, trials):
            counts = rng.multinomial(total, shares, trials)
            others = rng.multinomial(total * second_total, shares, trials)
            return {"count": counts, "other_count": others, "sigma": shares}

        return Regime(f"{name}, totals {total} and {total * second_total}", draw, ample=total > 500)

    return [regime(n, _normalised(s), total) for n, s in _SHARES.items() for total in _TOTALS]


def _poisson_bins():
    def regime(mean, size):
        def draw(rng, trials):
            first, second = rng.poisson(mean, (2, trials, size))
            return {"count": first, "other_count": second, "sigma": np.full(size, mean)}

        return Regime(f"{size} bins of {mean}", draw, options={"constraints": 0}, ample=mean > 20)

    return [regime(mean, size) for mean in (0.5, 2, 3, 5, 50) for size in (2, 5, 20)]


def _tables():
    """The cells of each table, row by row."""

    def regime(name, rows, columns, total):
        shares = _normalised(np.outer(rows, columns).ravel())
        shape = len(rows), len(columns)
        return Regime(
            f"{name}, total {total}",
            lambda rng, trials: {"cells": rng.multinomial(total, shares, trials)},
            ample=total > 500,
        ), shape

    return [regime(name, *margins, total) for name, margins in _TABLES.items() for total in _TOTALS]


def _of_tables(test, **options):
    def call_for(shape):
        def call(data):
            table = xr.DataArray(data.cells.values.reshape(-1, *shape), dims=["trial", "x", "y"])
            return getattr(table.nr, test)(dim=["x", "y"], **options)

        return call

    label = " ".join([test, *options.values()])
    return [varied([regime], label, call=call_for(shape))[0] for regime, shape in _tables()]


def _one_proportion():
    def regime(n, p):
        return Regime(
            f"{n} trials at {p}",
            lambda rng, trials: {"success": rng.random((trials, n)) < p},
            {"ci": p},
            {"p": p},
            ample=n * p > 50,
        )

    shares = 0.005, 0.01, 0.03, 0.05, 0.1, 0.2, 0.3, 0.42, 0.5
    return [regime(n, p) for n in (3, 5, 10, 20, 50, 200) for p in shares]


def _two_proportions(ratio=1):
    def regime(n1, n2, p):
        label = np.repeat([0, 1], [n1, n2])
        p1 = p * ratio
        truth = {"ci": p1 - p, "risk_ratio": ratio, "odds_ratio": ratio * (1 - p) / (1 - p1)}

        def draw(rng, trials):
            chances = np.where(label, p, p1)
            return {"success": rng.random((trials, label.size)) < chances, "label": label}

        return Regime(
            f"{n1} and {n2} trials at {p1:g} and {p}", draw, truth, ample=n1 * p * (1 - p) > 20
        )

    sizes = (3, 3), (5, 5), (10, 10), (20, 20), (3, 20), (10, 50), (25, 100), (100, 100)
    return [regime(n1, n2, p) for n1, n2 in sizes for p in (0.05, 0.2, 0.5, 0.9)]


def _of_one_sample(regimes, **options):
    def call_for(p):
        return lambda data: data.success.nr.proportions(dim="row", p=p, **options)

    label = " ".join(["one sample", *options.values()])
    return [varied([one], label, call=call_for(one.options["p"]))[0] for one in regimes]


def _intervals_alone(data):
    """With no p-value, whose warnings would excuse them."""
    if "label" not in data:
        return data.success.nr.proportions(dim="row", fields=["ci_low", "ci_high"])
    fields = [
        f"{of}_{side}" for of in ("ci", "risk_ratio", "odds_ratio") for side in ("low", "high")
    ]
    return data.success.nr.proportions(between=data.label, dim="row", fields=fields)


AGAINST_EXPECTED = [*bins(), *_poisson_bins(), *varied(small(bins())[::7], **SIMULATED)]
TWO_SETS = [
    *bins(),
    *bins(second_total=10),
    *_poisson_bins(),
    *varied(small(bins())[::7], **PERMUTED),
]
TABLES = [
    *_of_tables("contingency"),
    *_of_tables("contingency", method="exact")[: 2 * len(_TOTALS)],
    *_of_tables("kendall_table"),
]
PROPORTIONS = [
    *_two_proportions(),
    *varied(_two_proportions(), alternative="greater"),
    *varied(_two_proportions()[::3], method="exact"),
    *varied(
        [*_one_proportion(), *_two_proportions(), *_two_proportions(ratio=0.4)],
        "intervals",
        call=_intervals_alone,
    ),
    *_of_one_sample(_one_proportion()),
    *_of_one_sample(_one_proportion(), alternative="greater"),
    *_of_one_sample(_one_proportion()[::5], method="exact"),
]


def _with_trials():
    """Two arms of three rows each."""

    def regime(share, each):
        def draw(rng, trials):
            return {"count": rng.binomial(each, share, (trials, 6)), "label": np.arange(6) % 2}

        truth = {"ci": 0, "risk_ratio": 1, "odds_ratio": 1}
        return Regime(f"rows of {each} at {share}", draw, truth, {"trials": each}, ample=each > 99)

    return [regime(share, each) for share in (0.1, 0.5) for each in (2, 5, 25, 200)]


WITH_TRIALS = _with_trials()
