"""A regime: one way to draw data under which a method's null hypothesis and assumptions hold."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

TRIALS = 20_000


class Column(str):
    """A keyword's value that names one of the drawn columns."""


@dataclass(frozen=True)
class Regime:
    """`draw(rng, trials)` gives the columns of a method's row, by (trial, row) or by row alone.

    `truth` has the value that each interval should hold, under its prefix or its parameter's name.
    `options` join the row's own. `call(data)` replaces the row's call, and `then(result, data)`
    goes on from it. `ample` data must raise no warning.
    """

    name: str
    draw: Callable
    truth: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)
    call: Callable | None = None
    then: Callable | None = None
    trials: int = TRIALS
    ample: bool = False

    def data(self, trials):
        rng = np.random.default_rng(zlib.crc32(self.name.encode()))
        columns = {name: np.asarray(v, float) for name, v in self.draw(rng, trials).items()}
        return xr.Dataset({name: (("trial", "row")[-v.ndim :], v) for name, v in columns.items()})

    def result(self, method, data):
        if self.call:
            return self.call(data)
        given = {k: data[v] if isinstance(v, Column) else v for k, v in self.options.items()}
        method = replace(method, options=method.options | given)
        return method.result(data[method.column].nr, data.__getitem__, dim="row")


def varied(regimes, label=None, /, *, call=None, then=None, trials=None, truth=None, **options):
    """The same data, for a call with further keywords or for another call."""
    shown = {k: v for k, v in options.items() if k not in ("n_resamples", "seed")}
    label = label or ", ".join(f"{keyword}={value}" for keyword, value in shown.items())
    return [
        replace(
            regime,
            name=f"{label}; {regime.name}",
            options=regime.options | options,
            truth=regime.truth | (truth or {}),
            call=call or regime.call,
            then=then or regime.then,
            trials=min(trials or TRIALS, regime.trials),
        )
        for regime in regimes
    ]


def small(regimes):
    return [regime for regime in regimes if not regime.ample]
