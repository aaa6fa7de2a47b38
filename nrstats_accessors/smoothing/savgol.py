"""The Savitzky–Golay filter: a local polynomial fit, by convolution wherever that is the same."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from nrstats_accessors import limits
from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.checks import check_sigma
from nrstats_accessors.engine.evaluate import count_troubles
from nrstats_accessors.engine.filters import FastPath, Filter, any_in_run
from nrstats_accessors.engine.positions import check_positions
from nrstats_accessors.engine.runs import Runs, as_column, concatenated_ranges, missing_rows
from nrstats_accessors.engine.statistic import INFINITE, Answer, Field
from nrstats_accessors.errors import check_choice, check_integer
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints, read_only
from nrstats_accessors.kernels.runtime.threads import split_range, thread_map
from nrstats_accessors.kernels.runtime.vectors import VECTOR_WIDTH
from nrstats_accessors.kernels.smoothing import savgol as kernels
from nrstats_accessors.kernels.smoothing.constants import keep_constants
from nrstats_accessors.kernels.smoothing.convolution import convolve
from nrstats_accessors.kernels.smoothing.local_fit import basis_at, orthonormalise
from nrstats_accessors.smoothing.banded import RowWeights, convolve_several
from nrstats_accessors.smoothing.savgol_lanes import SharedWindows

EDGES = ("fit", "nan", "mirror", "wrap")

_NOISY_FILL = (
    f"filled values that magnify the noise more than {kernels.MOST_NOISE_GAIN:g} times "
    "(widen the window, or lower the order)"
)
_TROUBLES = {
    INFINITE: kernels.HAS_INFINITY,
    "too few points in a window": kernels.TOO_SPARSE,
    _NOISY_FILL: kernels.NOISY_FILL,
}
_ABSENT = read_only(np.empty(0))
_NO_WEIGHTS = np.empty((0, 0))
_PRODUCTS_PER_TASK = 2**22
_WIDEST_HAT_MATRIX = 512


@dataclass(frozen=True)
class Savgol(Filter):
    """Without a column "x", rows lie `step` apart."""

    left: int
    right: int
    order: int
    deriv: int = 0
    fill: bool = False
    edges: str = "fit"
    step: float = 1.0
    min_periods: int = 0

    title = "Savitzky–Golay filter"

    @classmethod
    def of(
        cls,
        window: object,
        order: object,
        deriv: object,
        fill: bool = False,
        edges: str = "fit",
        min_periods: object = None,
    ) -> Self:
        left, right = _sides(window)
        check_integer("window", left + right + 1, limit=limits.SAVGOL_WINDOW)
        order = check_integer("order", order, limit=limits.SAVGOL_ORDER)
        deriv = check_integer("deriv", deriv)
        if order > left + right:
            raise ValueError(
                f"A window of {left + right + 1} points cannot hold order={order}. "
                f"Widen it to at least {order + 1}, or lower the order."
            )
        if deriv > order:
            raise ValueError(f"deriv={deriv} of a polynomial of order={order} is always zero.")
        if check_choice("edges", edges, EDGES) in ("mirror", "wrap") and right == 0 < left:
            raise ValueError(f'edges={edges!r} would make a causal window look ahead. Use "fit".')
        least = 0 if min_periods is None else check_integer("min_periods", min_periods)
        if least > left + right + 1:
            raise ValueError(f"min_periods={least} is more than the window's {left + right + 1}.")
        return cls(left, right, order, deriv, bool(fill), edges, min_periods=least)

    @property
    def width(self) -> int:
        return self.left + self.right + 1

    @property
    def fields(self) -> Mapping[str, Field]:
        return {"value": Field("smoothed value", {"y": 1, "x": -self.deriv})}

    @property
    def overlap_depth(self) -> int | None:
        return None if self.edges == "wrap" else self.width

    def check_length(self, rows: int) -> None:
        if rows < self.width:
            raise ValueError(f"window has {self.width} points, but the series has only {rows}.")

    @functools.cached_property
    def weights(self) -> Floats:
        """The convolution for a full window of unit steps."""
        return read_only(self._evaluation[-1] @ self._even_basis[0])

    def apply(self, runs: Runs) -> Answer:
        _check_columns(runs)
        too_short = runs.sizes < self.width
        long_enough = np.flatnonzero(~too_short)
        usable = runs.select(long_enough) if too_short.any() else runs
        if self.edges in ("mirror", "wrap"):
            padded, inner = self._padded(usable)
            out, status = (values[inner] for values in self._smooth(padded, fit_edges=False))
        else:
            out, status = self._smooth(usable, fit_edges=self.edges == "fit")
        if usable is not runs:
            kept = np.repeat(~too_short, runs.sizes)
            out, status = _scatter(out, kept, np.nan), _scatter(status, kept, kernels.DONE)
        starts = runs.bounds[:-1]
        keep_constants((runs["y"], 1, starts), runs.sizes, self.deriv > 0, (out, 1, starts))
        troubles = {"fewer rows than the window": too_short}
        for cause, troubled in _TROUBLES.items():
            troubles[cause] = any_in_run(status == troubled, runs.bounds)
        return Answer({"value": out}, troubles)

    def fast_path(self, batch: Batch, out: Mapping[str, Array]) -> FastPath | None:
        """Many lanes that share their positions also share the work on each window."""
        (sample,) = batch.samples
        grid, target = sample.columns["y"], out["value"]
        rows = grid.shape[-1]
        shared = {name: column for name, column in sample.columns.items() if name != "y"}
        if not (
            sample.cut.is_whole
            and rows >= self.width
            and RowWeights.suit(grid, target, self.width * (self.order + 3))
            and all(column.size == rows and np.isfinite(column).all() for column in shared.values())
        ):
            return None
        windows = self._shared_windows(Runs.of_rows(y=np.zeros(rows), **shared), grid.size // rows)
        if windows is None:
            return None
        troubled = windows.apply(grid, target)
        troubles = {cause: troubled[status] for cause, status in _TROUBLES.items()}
        none = np.zeros(batch.lanes, np.bool_)
        return FastPath(none, count_troubles(troubles, none))

    @property
    def _spec(self) -> kernels.WindowSpec:
        return self.left, self.right, self.order, self.deriv

    @functools.cached_property
    def _even_basis(self) -> tuple[Floats, Floats, float]:
        basis, recurrence = np.empty((self.order + 1, self.width)), np.empty((self.order + 1,) * 2)
        u = np.linspace(-1, 1, self.width)
        orthonormalise(u, np.ones(self.width), self.width, basis, recurrence)
        return basis, recurrence, 2 / max(self.width - 1, 1)

    @functools.cached_property
    def _evaluation(self) -> Floats:
        """From a full window's coefficients: its fit at each offset, and then the output."""
        basis, recurrence, scale = self._even_basis
        values = np.empty((self.deriv + 1, self.order + 1))
        basis_at((self.left - self.right) / 2 * scale, recurrence, values)
        return np.ascontiguousarray(np.vstack([basis.T, values[-1] * scale**self.deriv]))

    @functools.cached_property
    def _hat_and_weights(self) -> Floats:
        return self._evaluation @ self._even_basis[0]

    def _downdate_gaps(self, values: Floats, out: Floats) -> None:
        fits = convolve_several(np.where(np.isnan(values), 0, values), self._even_basis[0])
        table = self._hat_and_weights
        kernels.downdate_gaps(values, fits, self._evaluation, table, self.left, self.fill, out)

    def _smooth(self, runs: Runs, fit_edges: bool) -> tuple[Floats, Array]:
        """Each row's value and status, in runs that all hold a window."""
        y, x, sigma = runs["y"], runs.columns.get("x", _ABSENT), runs.columns.get("sigma", _ABSENT)
        out, status = np.empty(y.size), np.full(y.size, kernels.PENDING, np.int8)
        step = max(_PRODUCTS_PER_TASK // self.width, 1)
        if not sigma.size:  # Straight across the runs: the edges are redone below.
            windows = split_range(max(y.size - self.width + 1, 0), step)
            thread_map(lambda part: self._convolve(y, x, part, out, status), windows)
        for edge in self._edge_rows(runs.bounds):
            out[edge], status[edge] = np.nan, kernels.PENDING if fit_edges else kernels.DONE
        absent = np.zeros(y.size, np.bool_) if self.fill else np.isnan(y)
        if x.size:
            absent |= np.isnan(x)
        if sigma.size and not self.fill:
            absent |= np.isnan(sigma)
        if self.min_periods:
            absent |= self._below_min_periods(runs)
        if absent.any():
            out[absent], status[absent] = np.nan, kernels.DONE
        pending = np.flatnonzero(status == kernels.PENDING)

        def fit(part: slice) -> None:
            rows = pending[part]
            kernels.fit_windows(
                y, x, sigma, runs.bounds, rows, self._spec, out, status, _NO_WEIGHTS
            )

        thread_map(fit, split_range(pending.size, max(step // (self.order + 1), 32)))
        if self.deriv and self.step != 1:
            out /= self.step**self.deriv
        return out, status

    def _below_min_periods(self, runs: Runs) -> Bools:
        return kernels.sparse_windows(
            missing_rows(runs.columns), runs.bounds, self.left, self.right, self.min_periods
        )

    def _convolve(self, y: Floats, x: Floats, windows: slice, out: Floats, status: Array) -> None:
        values = y[windows.start : windows.stop + self.width - 1]
        rows = slice(windows.start + self.left, windows.stop + self.left)
        convolve(values, self.weights, out[rows])
        done = np.isfinite(out[rows])
        if self.width <= _WIDEST_HAT_MATRIX and done.size >= VECTOR_WIDTH and not done.all():
            self._downdate_gaps(values, out[rows])
            done = np.isfinite(out[rows])
        status[rows] = done
        if x.size:
            kernels.accept_even_windows(
                x, self.left, self.right, self.deriv, rows.start, out[rows], status[rows]
            )

    def _edge_rows(self, bounds: Ints) -> tuple[Ints, Ints]:
        """The first and the last rows of each run that lack a full window of their own."""
        return bounds[:-1, None] + np.arange(self.left), bounds[1:, None] + np.arange(
            -self.right, 0
        )

    def _padded(self, runs: Runs) -> tuple[Runs, Ints]:
        """The runs with mirrored or wrapped ends, and where their own rows now lie."""
        places, bounds = concatenated_ranges(
            np.full(len(runs), -self.left), runs.sizes + self.right
        )
        first, size = (np.repeat(v, np.diff(bounds)) for v in (runs.bounds[:-1], runs.sizes))
        inside = np.clip(places, 0, size - 1)
        sources = first + (2 * inside - places if self.edges == "mirror" else places % size)
        columns = {name: values[sources] for name, values in runs.columns.items()}
        if "x" in columns:
            x = runs["x"]
            if self.edges == "mirror":
                outside = 2 * x[first + inside] - columns["x"]
            else:  # One period is the span, and one more step of the mean size.
                period = (x[first + size - 1] - x[first]) * size / (size - 1)
                outside = columns["x"] + places // size * period
            columns["x"] = np.where(places == inside, columns["x"], outside)
        padded = Runs({name: as_column(values) for name, values in columns.items()}, bounds)
        return padded, np.flatnonzero(places == inside)

    def _shared_windows(self, run: Runs, lanes: int) -> SharedWindows | None:
        """Those of one run without gaps; None if some window cannot be fitted."""
        _check_columns(run)
        sources = rows = np.arange(run.bounds[-1])
        if self.edges in ("mirror", "wrap"):
            run, rows = self._padded(Runs({**run.columns, "y": as_column(rows)}, run.bounds))
            sources = run["y"].astype(np.int64)
        x, sigma = run.columns.get("x", _ABSENT), run.columns.get("sigma", _ABSENT)
        out, status = np.empty(sources.size), np.empty(sources.size, np.int8)
        weights = np.full((rows.size, self.width), np.nan)
        kernels.fit_windows(run["y"], x, sigma, run.bounds, rows, self._spec, out, status, weights)
        if (status[rows] != kernels.DONE).any():
            return None
        if self.edges == "nan":
            weights[: self.left] = weights[rows.size - self.right :] = np.nan
        weights[self._below_min_periods(run)[rows]] = np.nan
        firsts = np.clip(rows - self.left, 0, sources.size - self.width)
        divisor = self.step**self.deriv
        row_weights = RowWeights(sources, firsts, weights / divisor, self.left)
        options = self._spec, divisor, bool(self.fill), self.min_periods or 0
        return SharedWindows(row_weights, run, rows, *options, lanes)


def _sides(window: object) -> tuple[int, int]:
    if isinstance(window, tuple | list):
        if len(window) != 2:
            raise ValueError(f"window must be an odd count or (left, right), not {window!r}.")
        return check_integer("window's left", window[0]), check_integer("window's right", window[1])
    half, odd = divmod(check_integer("window", window, 1, limits.SAVGOL_WINDOW), 2)
    if not odd:
        raise ValueError(
            f"A window of {window} has no middle point. Make it odd, or give its sides as "
            f"(left, right), such as ({half}, {half - 1})."
        )
    return half, half


def _check_columns(runs: Runs) -> None:
    if "x" in runs.columns:
        check_positions(runs["x"], runs.bounds)
    if "sigma" in runs.columns:
        check_sigma(runs["sigma"])


def _scatter(values: Array, kept: Bools, blank: float) -> Array:
    scattered = np.full(kept.size, blank, values.dtype)
    scattered[kept] = values
    return scattered
