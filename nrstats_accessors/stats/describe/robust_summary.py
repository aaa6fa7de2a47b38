"""Location and spread from order statistics."""

from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.ranks import Ordering, sort_runs
from nrstats_accessors.engine.runs import Runs, SlidingWindows
from nrstats_accessors.engine.statistic import COUNT, INFINITE, Answer, Field, Statistic
from nrstats_accessors.kernels.describe import sliding_order as sliding
from nrstats_accessors.kernels.describe.order_statistics import ROBUST_RECORD, robust_summaries
from nrstats_accessors.kernels.describe.selection import quantiles_of_runs
from nrstats_accessors.kernels.engine.windows import WORK_PER_CALL
from nrstats_accessors.kernels.runtime import Array, Floats
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled, split_range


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
        quantiles = self._quantiles
        if len(quantiles) <= 1 and not self.wants("mode", "mad", "adev"):
            spare = np.empty((2, runs.sizes.max(initial=0)))
            found = {
                name: quantiles_of_runs(runs["x"], runs.bounds, probability, spare)
                for name, probability in quantiles.items()
            }
            return self._answer(found, runs.sizes)
        summary = np.full(len(runs), np.nan, ROBUST_RECORD)
        robust_summaries(sort_runs(runs["x"], runs.bounds), runs.bounds, summary)
        return self._answer({name: summary[name] for name in ROBUST_RECORD.names or ()}, runs.sizes)

    def compute_sliding(self, *samples: SlidingWindows) -> Answer:
        (windows,) = samples
        x, count, quantiles = windows["x"], len(windows), self._quantiles
        order, ranks = Ordering.of(x, np.array([0, x.size])).order, np.empty(x.size, np.int64)
        ranks[order] = np.arange(x.size)
        rows, nodes = (x[order], ranks, windows.starts, windows.stops), 2 << x.size.bit_length()
        table = np.empty((len(quantiles), count))
        if quantiles:
            probabilities = np.array(list(quantiles.values()))
            sliding.quantiles_of_windows(*rows, np.zeros(nodes, np.int32), probabilities, table)
        found = dict(zip(quantiles, table, strict=True))
        if self.wants("mad"):
            found["mad"] = found["median"].copy()
            sliding.median_deviations_of_windows(*rows, np.zeros(nodes, np.int32), found["mad"])
        if self.wants("adev"):
            found["adev"], tree = np.empty(count), (np.zeros(nodes, np.int32), np.zeros((nodes, 2)))
            sliding.mean_deviations_of_windows(*rows, *tree, found["adev"])
        if self.wants("mode"):
            found["mode"] = _sliding_modes(windows)
        return self._answer(found, windows.sizes)

    @property
    def _quantiles(self) -> dict[str, float]:
        """The probabilities of those that the wanted fields need."""
        uses = {"median": ("mad",), "q1": (), "q3": ()}
        return {
            name: probability
            for name, probability in (("median", 0.5), ("q1", 0.25), ("q3", 0.75))
            if self.wants(name, "trimean", *uses[name])
        }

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
