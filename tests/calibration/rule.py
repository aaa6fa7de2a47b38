"""The rule that every p-value and interval must keep, and the measuring of it.

A wrong answer is excused only by a warning about its own problem. Warnings count the problems
concerned, so a call on the wrong trials alone says how many of them were warned of.
"""

import re
import warnings
from typing import NamedTuple

import numpy as np
import xarray as xr

import nrstats_accessors as nr

# The most that may go wrong without a warning.
LIMITS = {"at 5%": 0.075, "at 0.1%": 0.003, "misses": 0.08}
LEVELS = {"at 5%": 0.05, "at 0.1%": 0.001}
_STANDARD_ERRORS = 3


class Rate(NamedTuple):
    """The share of trials in which one claim was wrong in silence, and the share warned of."""

    method: str
    regime: str
    claim: str
    kind: str
    silent: float
    warned: float
    trials: int
    ample: bool

    @property
    def excess(self):
        return self.silent / LIMITS[self.kind]

    @property
    def cries_wolf(self):
        return self.ample and self.warned > 0

    @property
    def fails(self):
        limit = LIMITS[self.kind]
        sampling = _STANDARD_ERRORS * np.sqrt(limit * (1 - limit) / self.trials)
        return self.silent > limit + sampling or self.cries_wolf

    def __str__(self):
        figures = f"{self.silent:7.2%} {self.kind:8} warned {self.warned:6.1%}"
        return f"{figures}  {self.method} [{self.claim}] {self.regime}"


def measure(method, regime, trials=None):
    trials = min(trials or regime.trials, regime.trials)
    data, rates = regime.data(trials), []
    for claim, (wrong, warned) in _judged(method, regime, data).items():
        silent = int(wrong.sum())
        if warned == trials:
            silent = 0
        elif warned and silent:
            silent -= _judged(method, regime, data.isel(trial=wrong))[claim][1]
        shares = silent / trials, warned / trials
        rates.append(Rate(str(method), regime.name, *claim, *shares, trials, regime.ample))
    return rates


def _judged(method, regime, data):
    """For each claim, the trials in which it is wrong, and how many trials were warned of."""
    trials = data.sizes["trial"]
    result, warned = _counting_warnings(lambda: regime.result(method, data), trials)
    steps = [regime.then] if regime.then else [_as_it_is]
    if isinstance(result, nr.Fit) and not regime.then:
        steps = [lambda fit, _: _tests_of(fit, regime.truth), lambda fit, _: fit.conf_int()]
    judged = {}
    for step in steps:
        table, more = _counting_warnings(lambda: step(result, data), trials)  # noqa: B023
        for claim, wrong in _wrong(table, regime.truth):
            # The pairs of a post-hoc test are one family.
            wrong = wrong.any([dim for dim in wrong.dims if dim != "trial"])
            judged[claim] = wrong.values, max(warned, more)
    return judged


def _as_it_is(result, _):
    return result


def _tests_of(fit, truth):
    zeros = [name for name in fit.params.param.values if truth[name] == 0]
    tests = {f"{name}_pvalue": fit.pvalues.sel(param=name, drop=True) for name in zeros}
    return xr.Dataset({**tests, "q": fit.q})


def _wrong(table, truth):
    """Every p-value and interval of a result. NaN claims nothing, so it is never wrong."""
    if "param" in table.dims:
        for name in table.param.values:
            limits = table.sel(param=name)
            yield (str(name), "misses"), (limits.low > truth[name]) | (limits.high < truth[name])
        return
    for name, values in table.items():
        if name == "q" or name.endswith("pvalue"):
            for kind, level in LEVELS.items():
                yield (name, kind), values <= level
        elif name.endswith("low"):
            prefix = name.removesuffix("low")
            true = truth[prefix.rstrip("_") or "value"]
            yield (f"{prefix}low", "misses"), (values > true) | (table[f"{prefix}high"] < true)


def _counting_warnings(call, trials):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", nr.DataWarning)
        result = call()
    messages = [str(one.message) for one in caught if one.category is nr.DataWarning]
    counts = [re.findall(r" in (\d+) of \d+ problems", message) for message in messages]
    most = max((sum(map(int, found)) if found else trials for found in counts), default=0)
    return result, min(most, trials)
