"""A block of problems as rectangular arrays, which a model can be broadcast over."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy

from nrstats_accessors.engine.runs import Runs, bounds_of
from nrstats_accessors.fitting.problem_arrays import ProblemArrays, changed, is_broadcast
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints

_ALONG_POINTS = ("x", "y", "sigma", "sigma_x", "trials")


@dataclass
class WholeX(ProblemArrays):
    """Every x of each problem, in order and padded, and the place among them of each point."""

    x: Floats
    sizes: Ints
    places: Ints


@dataclass
class Abscissae(ProblemArrays):
    """Where a model is evaluated: `x` is indexed (problem, predictor, point).

    Beyond its size a problem repeats its last point. `centre` is the origin about which a
    linear model's coefficients are taken. `whole` is there if rows were dropped or resampled.
    """

    x: Floats
    sizes: Ints
    centre: Floats
    whole: WholeX | None = field(default=None, kw_only=True)

    @property
    def used(self) -> Bools:
        return np.arange(self.x.shape[-1]) < self.sizes[:, None]

    @property
    def bounds(self) -> Ints:
        """Between the problems, if the points that are used are laid end to end."""
        return bounds_of(self.sizes)

    def padded(self, values: Floats) -> Floats:
        """A table of values that lie so, with zeros beyond each problem's size."""
        table = np.zeros(self.x[:, 0].shape)
        table[self.used] = values
        return table

    def at_whole_x(self) -> "Abscissae":
        assert self.whole is not None
        return Abscissae(self.whole.x, self.whole.sizes, self.centre)


@dataclass
class Prior(ProblemArrays):
    """Extra rows of the fit: ``coefficients @ columns`` should be `target`, give or take 1."""

    columns: Floats
    target: Floats


@dataclass(frozen=True)
class CholeskyFactor:
    """The Cholesky factor of the correlations between points, shared by a whole block."""

    factor: Floats

    def decorrelate(self, values: Floats) -> Floats:
        columns = values.reshape(-1, values.shape[-1]).T
        solved = scipy.linalg.solve_triangular(self.factor, columns, lower=True, check_finite=False)
        return solved.T.reshape(values.shape)


@dataclass
class Points(Abscissae):
    """Everything that differs from one problem to the next.

    `y` and `sigma` have been through any calibration and transform, whose slope leaves its
    sign on `sigma`. `shifts` holds the change in y from each independent calibration error.
    `start` also holds the values of frozen parameters; `other_starts` are tried as well, and are
    NaN where they leave a parameter out.
    The start of the `unstarted` parameters is arbitrary. `sigma_x` is indexed like `x`.
    `others` are the columns that only the errors need.
    """

    y: Floats
    sigma: Floats
    start: Floats
    low: Floats
    high: Floats
    bounded: bool = True  # False promises that `low` and `high` are all infinite.
    other_starts: Floats | None = None
    unstarted: tuple[int, ...] = ()
    sigma_x: Floats | None = None
    trials: Floats | None = None
    others: Mapping[str, Floats] = field(default_factory=dict)
    shifts: Floats | None = None
    prior: Prior | None = None
    correlation: CholeskyFactor | None = None

    def __len__(self) -> int:
        return self.sizes.size

    @property
    def rows(self) -> Ints:
        """The number of points, with each prior counted as one."""
        return self.sizes if self.prior is None else self.sizes + self.prior.target.shape[1]

    def at_rows(self, rows: Ints) -> "Points":
        """Some of each problem's points. A model of the whole x will still see all of it."""

        def chosen(values: Array) -> Array:
            if values.strides[-1] == 0:
                return values[..., : rows.shape[1]]
            if is_broadcast(values):
                return values[0].take(rows, axis=-1, mode="clip").swapaxes(0, -2)
            return np.take_along_axis(values, rows if values.ndim == 2 else rows[:, None], axis=-1)

        whole = WholeX(self.x, self.sizes, rows)
        if self.whole is not None:
            whole = replace(self.whole, places=chosen(self.whole.places))
        parts = {name: chosen(values) for name, values in self._along_points().items()}
        sizes = np.full(len(rows), rows.shape[1])
        return changed(self, sizes=sizes, whole=whole, shifts=None, **parts)

    def copies(self, count: int) -> "Points":
        """The only problem so many times, with its data broadcast."""
        data = self._along_points()
        copies = changed(self, shifts=None, **dict.fromkeys(data)).take(np.zeros(count, np.int64))
        for name, values in data.items():
            setattr(copies, name, np.broadcast_to(values, (count, *values.shape[1:])))
        if self.whole is not None and copies.whole is not None:
            copies.whole.x = np.broadcast_to(self.whole.x, copies.whole.x.shape)
        return copies

    def _along_points(self) -> dict[str, Any]:
        return {name: v for name in _ALONG_POINTS if (v := getattr(self, name)) is not None}


def predictor_names(count: int, first: str = "x") -> list[str]:
    return [first, *(f"{first}{k}" for k in range(1, count))]


def x_error_names(columns: Iterable[str]) -> list[str]:
    """Those of these columns that hold the errors of the predictors, in order."""
    count = sum(name.startswith("sigma_x") for name in columns)
    return predictor_names(count, "sigma_x")[:count]


def padded_blocks(runs: Runs, wanted: Bools) -> Iterator[tuple[Ints, dict[str, Floats]]]:
    """Gather problems of like size, each padded with its last point, as tables of columns."""
    sizes = runs.sizes
    if (
        "row" not in runs.columns
        and 0 < np.count_nonzero(wanted & (sizes == sizes[:1])) == sizes.size
    ):
        yield (
            np.arange(sizes.size),
            {name: v.reshape(-1, sizes[0]) for name, v in runs.columns.items()},
        )
        return
    kinds = _row_patterns(runs) if "row" in runs.columns else np.frexp(sizes)[1]
    for kind in np.unique(kinds[wanted]):
        problems = np.flatnonzero(wanted & (kinds == kind))
        rows = padded_rows(runs.bounds, problems)
        yield problems, {name: values[rows] for name, values in runs.columns.items()}


def padded_rows(bounds: Ints, problems: Ints) -> Ints:
    sizes = bounds[problems + 1] - bounds[problems]
    return np.minimum(np.arange(sizes.max(initial=1)), sizes[:, None] - 1) + bounds[problems, None]


def _row_patterns(runs: Runs) -> Ints:
    """Number the problems so that those which use the same rows share a number."""
    numbers: dict[bytes, int] = {}
    patterns = (rows.tobytes() for rows in np.split(runs["row"], runs.bounds[1:-1]))
    return np.array([numbers.setdefault(pattern, len(numbers)) for pattern in patterns])


def stack_predictors(tables: list[Floats]) -> Floats:
    """Index as (problem, predictor, point), keeping one copy if all problems agree."""
    if len(tables) == 1 == len(tables[0]):
        return tables[0][:, None]
    if all((table == table[0]).all() for table in tables):
        shared = np.stack([table[0] for table in tables])
        return np.broadcast_to(shared, (len(tables[0]), *shared.shape))
    return np.stack(tables, axis=1)
