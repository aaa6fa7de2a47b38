"""LOWESS: a weighted line through the neighbours of each point, refitted to resist outliers."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from nrstats_accessors import limits
from nrstats_accessors.engine.filters import Filter, any_in_run
from nrstats_accessors.engine.medians import run_medians
from nrstats_accessors.engine.positions import check_finite_positions
from nrstats_accessors.engine.ranks import Ordering
from nrstats_accessors.engine.runs import Runs, as_column, missing_rows
from nrstats_accessors.engine.statistic import INFINITE, TOO_FEW, Answer, Field
from nrstats_accessors.engine.weights import WEIGHTS
from nrstats_accessors.errors import check_flag, check_integer, check_number
from nrstats_accessors.kernels.runtime import Bools, Floats, Ints, read_only
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled, split_range, thread_map
from nrstats_accessors.kernels.smoothing import lowess as kernels
from nrstats_accessors.kernels.smoothing.extents import extents
from nrstats_accessors.smoothing.filling import WILD_FILL, is_wild
from nrstats_accessors.smoothing.relative_weights import scaled_to_one
from nrstats_accessors.smoothing.rounding import relative_rounding_of_y

_CUTOFF = 6  # In median absolute residuals.
_TARGETS_PER_TASK = 2**16
# The furthest neighbour has no weight, and a line passes through the two that are left.
_MOST_INTERPOLATED = 3
_ROUNDING = 1e-10  # 0.29 * 100 falls just short of 29.


@dataclass(frozen=True)
class Lowess(Filter):
    """Column "x" may be in any order. Without it, rows are evenly spaced."""

    frac: float
    iterations: int = 3
    fill: bool = False

    title = "LOWESS"
    fields = {"value": Field("smoothed value", {"y": 1})}
    block_values = 2**14

    @classmethod
    def of(cls, frac: object, iterations: object, fill: object) -> Self:
        share = check_number("frac", frac, above=0)
        if share > 1:
            raise ValueError(f"frac is a share of the points, so at most 1, not {frac}.")
        iterations = check_integer("iterations", iterations, limit=limits.LOWESS_ITERATIONS)
        return cls(share, iterations, check_flag("fill", fill))

    def apply(self, runs: Runs) -> Answer:
        y, bounds = runs["y"], runs.bounds
        if "x" in runs.columns:
            x = runs["x"]
            check_finite_positions(x)
        else:
            x = as_column(np.arange(y.size) - np.repeat(bounds[:-1], runs.sizes))
        present = usable = ~missing_rows(runs.columns)
        if WEIGHTS in runs.columns:
            weights = scaled_to_one(runs)
            usable = weights > 0
        counts = np.diff(_bounds_among(usable, bounds))
        infinite, too_few = any_in_run(np.isinf(y) & usable, bounds), counts < 2
        answered = np.repeat(~(infinite | too_few), runs.sizes)
        sizes = np.maximum((self.frac * counts + _ROUNDING).astype(np.int64), 2)

        rows, point_bounds = _in_order(x, usable & answered, bounds)
        # Fitting about the median keeps a large offset from costing digits.
        levels = run_medians(y[rows], point_bounds)
        centered = read_only(y[rows] - np.repeat(levels, np.diff(point_bounds)))
        roundings = read_only(relative_rounding_of_y(runs) * np.abs(y[rows]))
        columns = {"x": read_only(x[rows]), "y": centered, "rounding": roundings}
        if WEIGHTS in runs.columns:
            columns[WEIGHTS] = weights[rows]
        points = Runs(columns, point_bounds)
        # A point with no weight gets the curve's value too.
        is_wanted = ~np.isnan(x) if self.fill else present
        gaps, gap_bounds = _in_order(x, is_wanted & ~usable & answered, bounds)
        fitted, filled = self._smooth(points, sizes, Runs({"x": read_only(x[gaps])}, gap_bounds))
        fitted += np.repeat(levels, points.sizes)
        out = np.full(y.size, np.nan)
        out[rows], out[gaps] = fitted, filled + np.repeat(levels, np.diff(gap_bounds))
        troubles = {
            INFINITE: infinite,
            TOO_FEW: too_few,
            "too few neighbours to smooth anything (raise frac)": sizes <= _MOST_INTERPOLATED,
            "too few neighbours to fill a gap": any_in_run(np.isnan(filled), gap_bounds),
        }
        if filled.size:
            data = extents(read_only(y[rows])[:, None], point_bounds)
            troubles[WILD_FILL] = is_wild(data, extents(read_only(out)[:, None], bounds))[:, 0]
        return Answer({"value": out}, troubles)

    def _smooth(self, points: Runs, sizes: Ints, gaps: Runs) -> tuple[Floats, Floats]:
        """The curve at the points and in the gaps, which are both in order and all finite."""
        x, y, w, bounds = points["x"], points["y"], np.ones(points.bounds[-1]), points.bounds
        given = points.columns.get(WEIGHTS)

        def fit(targets: Runs) -> Floats:
            at, out = (targets["x"], targets.bounds), np.empty(targets["x"].size)
            # Each task starts by summing a whole neighbourhood, so it must not be much shorter.
            parts = split_range(out.size, max(_TARGETS_PER_TASK, int(sizes.max(initial=0)) // 4))

            def fit_part(part: slice) -> None:
                begin = part.start
                while begin < part.stop:
                    raise_if_cancelled()
                    begin = kernels.fit_lines(x, y, w, bounds, sizes, *at, begin, part.stop, out)

            thread_map(fit_part, parts)
            return out

        robustness = w if given is None else w.copy()
        for iteration in range(self.iterations + 1):
            if iteration:
                residuals = fit(points)
                kernels.absolute_residuals(y, points["rounding"], residuals)
                if given is not None:  # A point is judged by its own precision.
                    residuals *= np.sqrt(given)
                cutoffs = _CUTOFF * run_medians(residuals, bounds)
                kernels.bisquare(residuals, bounds, cutoffs, robustness)
            if given is not None:
                np.multiply(robustness, given, out=w)
        return fit(points), fit(gaps)


def _bounds_among(kept: Bools, bounds: Ints) -> Ints:
    return bounds if kept.all() else np.searchsorted(np.flatnonzero(kept), bounds)


def _in_order(x: Floats, kept: Bools, bounds: Ints) -> tuple[Ints | slice, Ints]:
    """The kept rows with each run in rising order of x, and the bounds between the runs."""
    rows: Ints | slice = slice(None) if kept.all() else np.flatnonzero(kept)
    x, bounds = x[rows], _bounds_among(kept, bounds)
    if np.isin(np.flatnonzero(x[1:] < x[:-1]) + 1, bounds).all():
        return rows, bounds
    order = Ordering.of(x, bounds).rows
    return order if isinstance(rows, slice) else rows[order], bounds
