"""A block of problems as rectangular arrays, which a model can be broadcast over."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..kernels.runtime import Bools, Floats, Ints
from ..stats.runs import Runs
from .stacks import Stack


@dataclass
class Places(Stack):
    """Where a model is evaluated: `x` is indexed (problem, predictor, point).

    Beyond its size a problem repeats its last point. `centre` is the origin about which a
    linear model's coefficients are taken.
    """

    x: Floats
    sizes: Ints
    centre: Floats

    @property
    def used(self) -> Bools:
        return np.arange(self.x.shape[-1]) < self.sizes[:, None]


@dataclass
class Prior(Stack):
    """Extra rows of the fit: ``coefficients @ columns`` should be `target`, give or take 1."""

    columns: Floats
    target: Floats


@dataclass(frozen=True)
class Correlation:
    """The Cholesky factor of the correlations between points, shared by a whole block."""

    factor: Floats


@dataclass
class Points(Places):
    """Everything that differs from one problem to the next.

    `y` and `sigma` have been through any calibration and transform, whose slope leaves its
    sign on `sigma`. `shifts` holds the change in y from each independent calibration error.
    `start` also holds the values of frozen parameters; `other_starts` are tried as well.
    The start of the `unstarted` parameters is arbitrary.
    """

    y: Floats
    sigma: Floats
    start: Floats
    low: Floats
    high: Floats
    other_starts: Floats | None = None
    unstarted: tuple[int, ...] = ()
    sigma_x: Floats | None = None
    trials: Floats | None = None
    shifts: Floats | None = None
    prior: Prior | None = None
    correlation: Correlation | None = None

    def __len__(self) -> int:
        return self.sizes.size

    @property
    def rows(self) -> Ints:
        """The number of points, with each prior counted as one."""
        return self.sizes + (0 if self.prior is None else self.prior.target.shape[1])


def predictor_names(count: int) -> list[str]:
    return ["x", *(f"x{k}" for k in range(1, count))]


def rectangles(runs: Runs, wanted: Bools) -> Iterator[tuple[Ints, dict[str, Floats]]]:
    """Gather problems of like size, each padded with its last point, as tables of columns."""
    sizes = runs.sizes
    kinds = _row_patterns(runs) if "row" in runs.columns else np.frexp(sizes)[1]
    for kind in np.unique(kinds[wanted]):
        problems = np.flatnonzero(wanted & (kinds == kind))
        width = sizes[problems].max()
        if problems.size == len(runs) and sizes.min() == width:
            yield problems, {name: v.reshape(-1, width) for name, v in runs.columns.items()}
        else:
            rows = np.minimum(np.arange(width), sizes[problems, None] - 1)
            rows += runs.bounds[problems, None]
            yield problems, {name: values[rows] for name, values in runs.columns.items()}


def _row_patterns(runs: Runs) -> Ints:
    """Number the problems so that those which use the same rows share a number."""
    numbers: dict[bytes, int] = {}
    patterns = (rows.tobytes() for rows in np.split(runs["row"], runs.bounds[1:-1]))
    return np.array([numbers.setdefault(pattern, len(numbers)) for pattern in patterns])


def stack_predictors(tables: list[Floats]) -> Floats:
    """Index as (problem, predictor, point), keeping one copy if all problems agree."""
    if all((table == table[0]).all() for table in tables):
        shared = np.stack([table[0] for table in tables])
        return np.broadcast_to(shared, (len(tables[0]), *shared.shape))
    return np.stack(tables, axis=1)
