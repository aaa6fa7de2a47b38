"""Quantiles, with the interval between order statistics that holds for any distribution."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import scipy

from nrstats_accessors.engine.autocorrelation import EFFECTIVE_COUNT
from nrstats_accessors.engine.ranks import Ordering
from nrstats_accessors.engine.runs import Runs, SlidingWindows, as_column, run_sums
from nrstats_accessors.engine.statistic import (
    COUNT,
    INFINITE,
    LIMITS,
    Answer,
    Field,
    Statistic,
)
from nrstats_accessors.engine.weights import WEIGHTS, kish_size, weight_totals
from nrstats_accessors.errors import check_interval_level
from nrstats_accessors.kernels.describe.selection import average_over_shares
from nrstats_accessors.kernels.runtime import Array, Bools, Floats
from nrstats_accessors.stats.describe.order_statistics import (
    RankedWindows,
    order_statistics,
    places_of,
)

_HEAVY_POINT = "one point has so much of the weight that the interval may be too narrow"
_MOST_OF_SQUARES = 0.6


def checked_probabilities(q: Any) -> float | tuple[float, ...]:
    """A number or a list of them, each from 0 to 1."""
    is_list = np.ndim(q) == 1
    given = np.asarray(q, object).tolist() if is_list else [np.asarray(q, object)[()]]
    if not given or any(isinstance(p, bool) or not isinstance(p, Real) for p in given):
        raise TypeError(
            f"q must be a probability or a list of them, not {q!r}. The column comes second, as in "
            'quantile(0.9, "mass").'
        )
    for p in given:
        if not 0 <= p <= 1:
            hint = f" For that percentile, pass {p / 100:g}." if 1 < p <= 100 else ""
            raise ValueError(f"q must lie from 0 to 1, but holds {p}.{hint}")
    return tuple(map(float, given)) if is_list else float(given[0])


@dataclass(frozen=True)
class Quantile(Statistic):
    """At one probability `q`, or along the axis "quantile" at several."""

    q: float | tuple[float, ...] = 0.5
    level: float = 0.95

    optional_fields = LIMITS
    can_slide = True

    def __post_init__(self) -> None:
        check_interval_level(self.level)

    @property
    def title(self) -> str:
        return "Quantiles" if isinstance(self.q, tuple) else f"Quantile {self.q:.10g}"

    @property
    def axes(self) -> Mapping[str, Sequence[Hashable]]:
        return {"quantile": self.q} if isinstance(self.q, tuple) else {}

    @property
    def fields(self) -> Mapping[str, Field]:
        units, axes = {"x": 1}, tuple(self.axes)
        return {
            "value": Field("quantile", units, axes=axes),
            "n": COUNT,
            "ci_low": Field("lower confidence limit of the quantile", units, axes=axes),
            "ci_high": Field("upper confidence limit of the quantile", units, axes=axes),
        }

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        return self._answer(lambda places: order_statistics(runs, places), runs.sizes)

    def compute_sliding(self, *samples: SlidingWindows) -> Answer:
        (windows,) = samples
        return self._answer(RankedWindows.of(windows).order_statistics, windows.sizes)

    def _answer(self, values_at: Callable[[Floats], Floats], n: Array) -> Answer:
        """From a way to find the order statistics of so many points."""
        probabilities = np.atleast_1d(self.q)
        places = places_of(probabilities, n)
        if not self.wants(*LIMITS):
            found = {"value": values_at(places)}
        else:
            lower, upper = _places_of_limits(probabilities, n, self.level)
            inside = np.clip([lower, upper], 0, np.maximum(np.floor(n) - 1, 0))
            # With weights, n is not whole, and the whole points must share out all of it.
            stretch = np.maximum(n - 1, 0) / np.maximum(np.floor(n) - 1, 1)
            value, low, high = np.split(values_at(np.concatenate([places, *inside * stretch])), 3)
            found = {
                "value": value,
                "ci_low": np.where((lower < inside[0]) & (n > 0), -np.inf, low),
                "ci_high": np.where((upper > inside[1]) & (n > 0), np.inf, high),
            }
        is_finite = np.isfinite(found["value"])
        found["value"] = np.where(is_finite, found["value"], np.nan)
        fields = {name: table.T if self.axes else table[0] for name, table in found.items()}
        return Answer(fields | {"n": n}, {INFINITE: np.any(~is_finite, axis=0)})


@dataclass(frozen=True)
class WeightedQuantile(Quantile):
    """The data stand for n_eff points, each of which is the mean over its share of the weight."""

    can_slide = False

    @property
    def fields(self) -> Mapping[str, Field]:
        return {**super().fields, "n_eff": EFFECTIVE_COUNT}

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        totals, rows = weight_totals(runs), Ordering.of(runs["x"], runs.bounds).rows
        n_eff, ordered = kish_size(totals), as_column(runs["x"][rows])
        # In points, so that equal weights are each exactly 1.
        mean_weight = totals["total_weight"] * totals["weight_unit"] / n_eff
        weights = runs[WEIGHTS][rows] / np.repeat(mean_weight, runs.sizes)
        weights[np.repeat(n_eff == runs.sizes, runs.sizes)] = 1

        def values_at(places: Floats) -> Floats:
            return average_over_shares(ordered, weights, runs.bounds, places)

        answer = self._answer(values_at, n_eff)
        troubles = dict(answer.troubles)
        if self.wants(*LIMITS):
            # In these units, the squares of a problem's weights add up to n_eff.
            heavy = weights**2 > _MOST_OF_SQUARES * np.repeat(n_eff, runs.sizes)
            limits = np.column_stack([answer.fields[name] for name in LIMITS])
            has_limit = np.isfinite(limits).any(axis=1)
            troubles[_HEAVY_POINT] = has_limit & (run_sums(heavy, runs.bounds) > 0)
        return Answer(answer.fields | {"n": runs.sizes, "n_eff": n_eff}, troubles)


def _places_of_limits(probabilities: Floats, n: Array, level: float) -> tuple[Floats, Floats]:
    """The count of points below a quantile is binomial. A place may lie beyond the data."""
    sizes, position = np.unique(np.floor(n), return_inverse=True)
    tail, q = (1 - level) / 2, probabilities[:, None]
    lower = _binomial_quantile(tail, sizes, q) - 1
    upper = sizes - _binomial_quantile(tail, sizes, 1 - q)
    return lower[:, position], upper[:, position]


def _binomial_quantile(share: float, n: Floats, p: Floats) -> Floats:
    """The least count whose distribution function reaches the share."""
    n, p = np.broadcast_arrays(n, p)
    z = scipy.special.ndtri(share)
    # Cornish and Fisher's expansion is seldom a step away.
    near = n * p + z * np.sqrt(n * p * (1 - p)) + (z * z - 1) * (1 - 2 * p) / 6
    count = np.clip(np.round(near), 0, n)

    def reaches(where: Bools, less: int) -> Bools:
        k = count[where] - less
        return scipy.special.betainc(n[where] - k, k + 1, 1 - p[where]) >= share

    short = count < n
    while short.any():
        short[short] = ~reaches(short, 0)
        count += short
        short &= count < n
    spare = count > 0
    while spare.any():
        spare[spare] = reaches(spare, 1)
        count -= spare
        spare &= count > 0
    return count
