"""The Whittaker smoother: least squares with a penalty on the differences of the result."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from nrstats_accessors import limits
from nrstats_accessors.engine.checks import check_sigma
from nrstats_accessors.engine.filters import PanelFilter
from nrstats_accessors.engine.positions import Positions, check_positions
from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import INFINITE, TOO_FEW, Answer, Field
from nrstats_accessors.errors import check_flag, check_integer, check_number
from nrstats_accessors.kernels.engine.rows import count_kept
from nrstats_accessors.kernels.runtime import Floats, Ints, read_only
from nrstats_accessors.kernels.smoothing.constants import keep_constants
from nrstats_accessors.kernels.smoothing.extents import (
    copy_gaps,
    distinct_positions,
    extents,
    present_shares,
)
from nrstats_accessors.smoothing.filling import WILD_FILL, is_wild
from nrstats_accessors.smoothing.periods import SHORTEST_PERIOD, TOO_SHORT, check_period
from nrstats_accessors.smoothing.whittaker_period import even_penalties, unevenness
from nrstats_accessors.smoothing.whittaker_system import System

_ABSENT = read_only(np.empty(0))
_FAR_BELOW = 50  # A period that fits this often into a step is meant for the rows within a burst.
_SLACK = 1 + 1e-9  # Rounding must not make a gap of exactly one period longer than it.
_TOO_SPARSE = "points that all lie over half a period apart, and are hardly smoothed"


@dataclass(frozen=True)
class Whittaker(PanelFilter):
    """With neither `smoothing` nor `period`, each series gets its likeliest smoothing.

    Without a column "x", rows lie `step` apart. A column "sigma" may be merely `relative`.
    """

    smoothing: float | None
    period: float | None
    order: int = 2
    fill: bool = False
    step: float = 1.0
    relative: bool = False

    title = "Whittaker smoother"
    fields = {"value": Field("smoothed value", {"y": 1})}

    @classmethod
    def of(
        cls, smoothing: object, period: float | None, order: object, fill: object, relative: bool
    ) -> Self:
        if (smoothing is None) == (period is None):
            raise TypeError(
                'Pass either smoothing, the weight λ of the penalty or "auto", or period, the '
                "length of the cycle whose amplitude is halved"
                + ("." if period is None else ", not both.")
            )
        if isinstance(smoothing, str):
            if smoothing != "auto":
                raise ValueError(
                    f'smoothing must be a number or "auto", not {smoothing!r}. For the length of a '
                    "cycle, pass period=."
                )
            smoothing = None
        return cls(
            None if smoothing is None else check_number("smoothing", smoothing, above=0),
            period,
            check_integer("order", order, 1, limits.WHITTAKER_ORDER),
            check_flag("fill", fill),
            relative=relative,
        )

    def check_period(self, x: Floats | None) -> None:
        """Raise if series at these positions, or else `step` apart, cannot show the period."""
        if self.period is None:
            return
        step = abs(self.step) if x is None else self._steps(x, Positions.of(x))[0]
        check_period(self.period, step)

    def apply_panel(self, panel: Runs) -> Answer:
        if "x" not in panel.columns:
            return self._smooth(panel)
        check_positions(panel["x"], panel.bounds)
        unplaced = np.isnan(panel["x"])
        if not unplaced.any():
            return self._smooth(panel)
        placed = {name: read_only(values[~unplaced]) for name, values in panel.columns.items()}
        answer = self._smooth(Runs(placed, count_kept(unplaced)[panel.bounds]))
        out = np.full(panel["y"].shape, np.nan)
        out[~unplaced] = answer.fields["value"]
        return Answer({"value": out}, answer.troubles)

    def _smooth(self, panel: Runs) -> Answer:
        y, w, x, bounds = panel["y"], _ABSENT, panel.columns.get("x", _ABSENT), panel.bounds
        positions = Positions.of(x, bounds) if x.size else None
        steps = self._steps(x, positions) if positions else np.full(len(panel), abs(self.step))
        typical_sigma: Floats | float = 1.0
        if "sigma" in panel.columns:
            y, w, typical_sigma = _weighted(y, panel["sigma"], bounds)
        data = count, low, high = extents(y, bounds)
        too_sparse = np.zeros(count.shape, np.bool_)
        system, fewest = System(y, w, x, bounds, steps, self.order), self.order
        has_gaps = bool(((count > 0) & (count < panel.sizes[:, None])).any())
        if self.smoothing is not None:
            scale = 1.0 if self.relative else typical_sigma**2
            penalties = np.full(count.shape, self.smoothing) * scale
        elif self.period is None:  # Two variances take two more points.
            penalties, fewest = system.likeliest_penalties(data), self.order + 2
        else:  # A period holds whatever units the errors are in.
            penalties = np.outer(
                even_penalties(self.period, self.order, steps), np.ones(y.shape[1])
            )
            if positions:
                penalties *= unevenness(self.period, self.order, x, positions)[:, None]
            if has_gaps:
                shares, shortest = present_shares(
                    y, x, abs(self.step), bounds, self.period * _SLACK
                )
                penalties *= shares
                too_sparse = (count > self.order) & (self.period < SHORTEST_PERIOD * shortest)
        out = system.solve(penalties, has_gaps)
        run, lane = np.nonzero(low == high)
        places = y.shape[1], bounds[run] * y.shape[1] + lane
        keep_constants((y.ravel(), *places), panel.sizes[run], False, (out.ravel(), *places))

        tied = positions is not None and positions.has_repeats
        too_fine = (self.period or np.inf) < SHORTEST_PERIOD * steps[:, None]
        troubles = {
            INFINITE: (low == -np.inf) | (high == np.inf),
            TOO_FEW: (distinct_positions(y, x, bounds) if tied else count) < fewest,
            TOO_SHORT: np.broadcast_to(too_fine, count.shape),
        }
        failed = np.logical_or.reduce(list(troubles.values()))
        if failed.any():
            out[np.repeat(failed, panel.sizes, axis=0)] = np.nan
        troubles[_TOO_SPARSE] = too_sparse
        if not self.fill and (has_gaps or w.size):  # An empty lane has failed already.
            for name in panel.columns.keys() - {"x"}:
                copy_gaps(panel[name].ravel(), out.ravel())
        if self.fill or w.size:  # A point with no weight gets the curve's value too.
            troubles[WILD_FILL] = is_wild(data, extents(read_only(out), bounds))
        return Answer({"value": out}, troubles)

    def _steps(self, x: Floats, positions: Positions) -> Floats:
        """A period far below the interval between bursts speaks of the rows within them."""
        within_bursts = positions.steps > _FAR_BELOW * (self.period or np.inf)
        if not within_bursts.any():
            return positions.steps
        apart = Positions.of(x, positions.bounds, joins=False)
        return np.where(within_bursts, apart.steps, positions.steps)


def _weighted(y: Floats, sigma: Floats, bounds: Ints) -> tuple[Floats, Floats, Floats]:
    """The values that have weight, weights whose mean is 1 in each run, and the σ of weight 1."""
    check_sigma(sigma)
    usable, sizes = (sigma < np.inf) & ~np.isnan(y), np.diff(bounds)
    w = np.where(usable, sigma, np.nan)
    count, least, _ = extents(read_only(w), bounds)
    np.divide(np.repeat(least, sizes, axis=0), w, out=w)
    w *= w
    w[~usable] = 0
    mean = np.ones(count.shape)
    mean[sizes > 0] = np.add.reduceat(w, bounds[:-1][sizes > 0]) / count[sizes > 0]
    w /= np.repeat(mean, sizes, axis=0)
    return read_only(np.where(usable, y, np.nan)), read_only(w), least / np.sqrt(mean)
