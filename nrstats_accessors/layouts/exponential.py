"""Exponential windows, as the user described them."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.cuts import Groups
from nrstats_accessors.engine.decay import Decayed, DecayingWindows
from nrstats_accessors.engine.statistic import Statistic
from nrstats_accessors.errors import check_integer, check_number, listing
from nrstats_accessors.kernels.runtime import Floats
from nrstats_accessors.layouts.inputs.durations import TimeSpan, duration
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.time import measured
from nrstats_accessors.layouts.inputs.values import time_kind
from nrstats_accessors.layouts.windows import AlongRows

# So many half-lives to a row leave nothing of the row before, as alpha=1 asks.
_FASTEST = 2000.0
_ONLY_SUMS = (
    "An exponential window keeps only decaying sums. It serves moments, covariance, pearson and a "
    "plain least-squares fit_line, without given, autocorrelation or a permutation test. For "
    "anything else, use rolling."
)
_OWN_WEIGHTS = "An exponential window sets the weights of a fit, so it takes no {}."
_REFUSALS = {
    **dict.fromkeys(("autocorrelation", "subject", "table of counts", "bins in order"), _ONLY_SUMS),
    **{keyword: _OWN_WEIGHTS.format(keyword) for keyword in ("sigma", "weights", "cov")},
    **dict.fromkeys(("loss", "cov_type", "cluster"), _ONLY_SUMS),
}


@dataclass(frozen=True)
class Exponential(AlongRows):
    """Weights that halve `rate` times in each row or, if there are `times`, in each second."""

    rate: float
    min_periods: int
    times: Floats | None = None

    weighs_rows = True

    @classmethod
    def of(
        cls,
        decays: Mapping[str, Any],
        min_periods: object,
        dim: Hashable,
        find_times: Callable[[], Operand],
    ) -> Self:
        """`decays` has the "halflife", "span" and "alpha" of the call."""
        given = {name: value for name, value in decays.items() if value is not None}
        if len(given) != 1:
            raise TypeError(
                f"ewm needs exactly one of halflife, span and alpha, but got {listing(given)}."
            )
        ((name, value),) = given.items()
        min_periods = check_integer("min_periods", min_periods)
        if name == "halflife" and isinstance(value, TimeSpan):
            seconds = duration(value, "halflife").value / 1e9
            return cls(1 / seconds, min_periods, _seconds_of(find_times(), value), dim=dim)
        return cls(min(_halvings_per_row(name, value), _FASTEST), min_periods, dim=dim)

    @property
    def refusals(self) -> Mapping[str, str]:
        return _REFUSALS

    def cut(self, groups: Groups, labels: pd.Index | None = None) -> DecayingWindows:
        if self.times is not None:
            times = self.times[groups.rows_at(slice(groups.bounds[-1]))]
            if not np.isin(np.flatnonzero(np.diff(times) < 0) + 1, groups.bounds).all():
                raise ValueError("A half-life in time needs dates that rise. Sort them first.")
        return DecayingWindows(groups, self.rate, self.times, self.min_periods)

    def adapted(self, statistic: Statistic, batch: Batch) -> tuple[Statistic, Batch]:
        if (decayed := Decayed.within(statistic)) is None:
            raise TypeError(_ONLY_SUMS)
        return decayed, batch


def _halvings_per_row(name: str, value: Real) -> float:
    number = check_number(name, value, above=0)
    if name == "halflife":
        return 1 / number
    alpha = number if name == "alpha" else 2 / (number + 1)
    if alpha > 1:
        limit = "at most 1" if name == "alpha" else "at least 1"
        raise ValueError(f"{name} must be {limit}, not {value}.")
    return math.inf if alpha == 1 else -math.log1p(-alpha) / math.log(2)


def _seconds_of(times: Operand, halflife: TimeSpan) -> Floats:
    seconds = measured(times, "second").values if time_kind(times.values) else None
    if seconds is None or np.isnan(seconds := np.asarray(seconds)).any():
        raise ValueError(
            f"A half-life of {halflife!r} needs an index of dates, none missing. "
            "Set one, name a column of dates with on=, or give a number of rows."
        )
    return seconds
