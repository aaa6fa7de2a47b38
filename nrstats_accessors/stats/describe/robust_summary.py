"""Location and spread from order statistics."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from nrstats_accessors.engine.ranks import sort_runs
from nrstats_accessors.engine.runs import Runs, SlidingWindows
from nrstats_accessors.engine.statistic import COUNT, INFINITE, Answer, Field, Statistic
from nrstats_accessors.kernels.describe import sliding_order as sliding
from nrstats_accessors.kernels.describe.order_statistics import ROBUST_RECORD, robust_summaries
from nrstats_accessors.kernels.engine.windows import WORK_PER_CALL
from nrstats_accessors.kernels.runtime import Array, Floats
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled, split_range
from nrstats_accessors.stats.describe.order_statistics import (
    RankedWindows,
    of_sorted,
    order_statistics,
    places_of,
)

# Each one's probability, and the further fields that rest on it.
_QUARTILES = (("median", 0.5, ("mad", "adev", "mode")), ("q1", 0.25, ()), ("q3", 0.75, ()))


@dataclass(frozen=True)
class RobustSummary(Statistic):
    title = "Robust summary"
    can_slide = True
    fields = {
        "n": COUNT,
        "median": Field("median", {"x": 1}),
        "q1": Field("lower quartile", {"x": 1}),
        "q3": Field("upper quartile", {"x": 1}),
        "trimean": Field("trimean", {"x": 1}),
        "mode": Field("half-sample mode", {"x": 1}),
        "mad": Field("median absolute deviation", {"x": 1}),
        "adev": Field("mean absolute deviation about the median", {"x": 1}),
    }

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        if not self.wants("mode", "mad", "adev"):
            return self._answer(self._quartiles(partial(order_statistics, runs), runs), runs.sizes)
        ordered = sort_runs(runs["x"], runs.bounds)
        found = self._quartiles(partial(of_sorted, ordered, runs.bounds), runs)
        summary = np.full(len(runs), np.nan, ROBUST_RECORD)
        robust_summaries(ordered, runs.bounds, found["median"], summary)
        found |= {name: summary[name] for name in ROBUST_RECORD.names or ()}
        return self._answer(found, runs.sizes)

    def compute_sliding(self, *samples: SlidingWindows) -> Answer:
        (windows,) = samples
        ranked = RankedWindows.of(windows)
        found = self._quartiles(ranked.order_statistics, windows)
        if self.wants("mad"):
            found["mad"] = found["median"].copy()
            sliding.median_deviations_of_windows(*ranked, ranked.empty_tree(), found["mad"])
        if self.wants("adev"):
            found["adev"], counts = np.empty(len(windows)), ranked.empty_tree()
            sums = np.zeros((counts.size, 2))
            sliding.mean_deviations_of_windows(*ranked, counts, sums, found["adev"])
        if self.wants("mode"):
            found["mode"] = _sliding_modes(windows)
        return self._answer(found, windows.sizes)

    def _quartiles(
        self, values_at: Callable[[Floats], Floats], problems: Runs | SlidingWindows
    ) -> dict[str, Array]:
        """Those that the wanted fields need."""
        needed = {
            name: probability
            for name, probability, uses in _QUARTILES
            if self.wants(name, "trimean", *uses)
        }
        places = places_of(np.array(list(needed.values())), problems.sizes)
        return dict(zip(needed, values_at(places), strict=True))

    def _answer(self, found: dict[str, Array], n: Array) -> Answer:
        if self.wants("trimean"):
            found["trimean"] = found["median"] / 2 + (found["q1"] / 4 + found["q3"] / 4)
        fields, infinite = {"n": n}, np.zeros(n.size, np.bool_)
        for name, values in found.items():
            finite = np.isfinite(values)
            fields[name], infinite = np.where(finite, values, np.nan), infinite | ~finite
        return Answer(fields, {INFINITE: infinite})


def _sliding_modes(windows: SlidingWindows) -> Floats:
    """A few windows at a time, so that a long call can be interrupted."""
    x, longest = windows["x"], int(windows.sizes.max(initial=1))
    modes, room = np.empty(len(windows)), np.empty(longest + 1)
    for part in split_range(len(windows), WORK_PER_CALL // longest):
        raise_if_cancelled()
        starts, stops = windows.starts[part], windows.stops[part]
        first = sort_runs(x[starts[0] : stops[0]], np.array([0, stops[0] - starts[0]]))
        sliding.modes_of_windows(x, starts, stops, first, room, modes[part])
    return modes
