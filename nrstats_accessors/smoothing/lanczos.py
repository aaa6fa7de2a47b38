"""The Lanczos filter of Duchon (1979): the ideal filter's weights, tapered to a finite window."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nrstats_accessors import limits
from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.filters import FastPath, any_in_run
from nrstats_accessors.engine.positions import Positions, check_positions
from nrstats_accessors.engine.runs import Runs, as_column, run_sums
from nrstats_accessors.engine.statistic import INFINITE, Answer
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints, read_only
from nrstats_accessors.kernels.runtime.threads import split_range, thread_map
from nrstats_accessors.kernels.smoothing.constants import keep_constants
from nrstats_accessors.kernels.smoothing.convolution import convolve
from nrstats_accessors.smoothing.banded import RowWeights
from nrstats_accessors.smoothing.bands import Band
from nrstats_accessors.smoothing.periods import SHORTEST_PERIOD, TOO_SHORT, check_period

_UNEVEN = 'rows at uneven times, whose windows are NaN (method="whittaker" takes them)'
_NO_WINDOW = 'no window without a gap (method="whittaker" bridges gaps)'
_FEW_ROWS = "fewer rows than the window"
_NARROW = "a window too short to halve the amplitude at the period (widen it)"
# In steps. February is this even among the months, and a missing row is not.
_MOST_JITTER, _SHORTEST_GAP = 0.12, 1.5
_MOST_ERROR_OF_GAIN = 0.05
_PRODUCTS_PER_TASK = 2**22


@dataclass(frozen=True)
class Lanczos(Band):
    """With no `window`, it reaches the longest period to either side.

    The rows are known to be `step` apart only if they `are_even`.
    """

    window: int | None = None
    are_even: bool = False

    @property
    def overlap_depth(self) -> int | None:
        return self._width(abs(self.step)) if self.are_even else None

    def check_length(self, rows: int) -> None:
        width = self._width(abs(self.step)) if self.are_even else self.window
        if width and rows < width:
            raise ValueError(
                f"The window has {width} points, but the series has only {rows}. Pass a shorter "
                'window, or use method="whittaker".'
            )

    def check_period(self, x: Floats | None) -> None:
        step = abs(self.step)
        if x is not None:
            with np.errstate(all="ignore"):
                step = _Spacing.of(as_column(np.sort(x)), np.array([0, x.size])).steps[0]
        check_period(self.periods[0], step)

    def apply(self, runs: Runs) -> Answer:
        y, bounds, spacing = runs["y"], runs.bounds, self._spacing_of(runs)
        out, widths = np.full(y.size, np.nan), np.zeros(len(runs), np.int64)
        too_fine = self.periods[0] < SHORTEST_PERIOD * spacing.steps
        narrow = np.zeros(len(runs), np.bool_)
        for step in np.unique(spacing.steps[(spacing.steps > 0) & ~too_fine]):
            own = np.flatnonzero(spacing.steps == step)
            widths[own] = width = self._width(step)
            if (own := own[runs.sizes[own] >= width]).size:
                weights, narrow[own] = self._weights(step), self._is_narrow(step)
                rows = slice(bounds[own[0]], bounds[own[-1] + 1])
                found = _convolved(y[rows], weights)
                is_own = np.repeat(spacing.steps == step, runs.sizes)[rows]
                np.copyto(out[rows], found, where=is_own & spacing.has_window(width, rows))
        out[np.isinf(out)] = np.nan
        starts = bounds[:-1]
        keep_constants((y, 1, starts), runs.sizes, self.longest is not None, (out, 1, starts))
        troubles = {
            TOO_SHORT: too_fine,
            _FEW_ROWS: runs.sizes < np.maximum(widths, 2),
            INFINITE: any_in_run(np.isinf(y), bounds),
            _UNEVEN: any_in_run(spacing.is_uneven, bounds),
            _NO_WINDOW: run_sums(~np.isnan(out), bounds) == 0,
            _NARROW: narrow,
        }
        return Answer({"value": out}, troubles)

    def fast_path(self, batch: Batch, out: Mapping[str, Array]) -> FastPath | None:
        """Many lanes that share their positions share each row's weights."""
        (sample,) = batch.samples
        grid, target, rows = sample.columns["y"], out["value"], sample.rows
        shared = {name: column for name, column in sample.columns.items() if name != "y"}
        if not sample.cut.is_whole or any(column.size != rows for column in shared.values()):
            return None
        if not RowWeights.suit(grid, target, 1):
            return None
        run = Runs.of_rows(y=np.zeros(rows), **shared)
        of_zeros = self.apply(run)
        if any(troubled.any() for troubled in of_zeros.troubles.values()):
            return None
        weights = self._weights(self._spacing_of(run).steps[0])
        if not RowWeights.suit(grid, target, weights.size):
            return None
        table, reach = weights + of_zeros.fields["value"][:, None], weights.size // 2
        firsts = np.clip(np.arange(rows) - reach, 0, rows - weights.size)
        row_weights = RowWeights(np.arange(rows), firsts, table, reach)
        return FastPath(row_weights.fill(grid, target, self.longest is not None), Counter())

    def _spacing_of(self, runs: Runs) -> "_Spacing":
        if "x" in runs.columns:
            check_positions(runs["x"], runs.bounds)
            return _Spacing.of(runs["x"], runs.bounds)
        return _Spacing.even(abs(self.step), runs.bounds)

    def _width(self, step: float) -> int:
        reach = min(self.periods[-1] / step, limits.COUNT)
        return self.window or 2 * round(reach) + 1

    def _weights(self, step: float) -> Floats:
        width = self._width(step)
        passes = [_low_pass(period / step, width) for period in self.periods]
        weights = np.eye(1, width, width // 2)[0] if self.shortest is None else passes[0]
        return read_only(weights if self.longest is None else weights - passes[-1])

    def _is_narrow(self, step: float) -> bool:
        width, period = self._width(step), self.periods[-1] / step
        gain = _low_pass(period, width) @ np.cos(2 * np.pi * _offsets(width) / period)
        return self.window is not None and bool(abs(gain - 0.5) > _MOST_ERROR_OF_GAIN)


@dataclass(frozen=True)
class _Spacing:
    """Each run's mean step, the rows that do not lie a step after the last, and those of them that
    no gap explains.
    """

    steps: Floats
    is_break: Bools
    is_uneven: Bools

    @classmethod
    def even(cls, step: float, bounds: Ints) -> "_Spacing":
        is_break = np.zeros(bounds[-1] + 1, np.bool_)
        is_break[bounds] = True
        return cls(np.full(bounds.size - 1, step), is_break[:-1], np.zeros(bounds[-1], np.bool_))

    @classmethod
    def of(cls, x: Floats, bounds: Ints) -> "_Spacing":
        """For positions that only rise or only fall."""
        intervals = np.abs(np.diff(x, prepend=np.nan))
        intervals[cls.even(1, bounds).is_break] = np.nan
        in_steps = intervals / np.repeat(Positions.of(x, bounds).steps, np.diff(bounds))
        is_even = np.abs(in_steps - 1) <= _MOST_JITTER
        steps = run_sums(np.where(is_even, intervals, 0), bounds) / run_sums(is_even, bounds)
        return cls(steps, ~is_even, ~is_even & (in_steps < _SHORTEST_GAP))

    def has_window(self, width: int, rows: slice) -> Bools:
        """Whether each of these rows lies amid so many even ones."""
        breaks, reach = np.cumsum(self.is_break[rows]), width // 2
        is_full = np.zeros(breaks.size, np.bool_)
        is_full[reach:-reach] = breaks[2 * reach :] == breaks[: -2 * reach]
        return is_full


def _offsets(width: int) -> Ints:
    return np.arange(width) - width // 2


def _low_pass(period: float, width: int) -> Floats:
    """For a period in steps. The taper reaches zero one step beyond either end."""
    weights = np.sinc(2 * _offsets(width) / period) * np.sinc(_offsets(width) / (width // 2 + 1))
    return weights / weights.sum()


def _convolved(values: Floats, weights: Floats) -> Floats:
    """Straight across any runs. The ends are left unset."""
    out, reach = np.empty(values.size), weights.size // 2

    def fill(part: slice) -> None:
        window = as_column(values[part.start : part.stop + 2 * reach])
        convolve(window, weights, out[part.start + reach : part.stop + reach])

    thread_map(fill, split_range(values.size - 2 * reach, _PRODUCTS_PER_TASK // weights.size))
    return out
