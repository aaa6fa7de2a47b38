"""One factorisation of a design, for all the lanes that share it."""

import functools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from nrstats_accessors.engine.batch import lane_tiles, tile_size
from nrstats_accessors.engine.runs import bounds_of
from nrstats_accessors.engine.slabs import (
    adjacent_lanes,
    evenly_spaced_lanes,
    is_time_first,
    is_time_last,
    lane_slab_of,
    slab_of,
)
from nrstats_accessors.fitting.solvers.designs import LinearProblems
from nrstats_accessors.kernels.fitting import common_basis as kernels
from nrstats_accessors.kernels.fitting.linear_fits import Solutions
from nrstats_accessors.kernels.fitting.normal_equations import PLAIN
from nrstats_accessors.kernels.runtime import EPSILON, Array, Bools, Floats, Ints
from nrstats_accessors.kernels.runtime.threads import thread_map
from nrstats_accessors.kernels.runtime.vectors import VECTOR_WIDTH, aligned_zeros

_LANES_ACROSS, _LANES_ALONG = 512, 128
_MOST_VALUES_COPIED = 2**19
_SAFE_RANGE = 1e40


@dataclass(frozen=True)
class CommonBasis:
    """The design made orthonormal by a `factor`, which leaves each fit out by some `rounding`.

    The kernels' `common_basis` describes the `table` and the `products`.
    """

    table: Floats
    products: Floats
    factor: Floats
    centre: Floats
    fixed: Bools
    has_constant: bool
    rounding: float

    @classmethod
    def of(cls, problem: LinearProblems, weights: Floats) -> Self | None:
        """From the design of one run. None if that is too near to singular."""
        fixed = problem.designs.fixed
        rows, size = problem.designs.bounds[-1], fixed.size
        problem.solve(np.zeros(rows), weights, refined=True)
        if np.isnan(problem.solutions.coefficients[0, 0]):
            return None
        factor, design, ones = problem.solutions.factors[0], np.zeros((size, rows)), np.ones(rows)
        kernels.write_design(problem.designs, design)
        weights = weights if weights.size else ones
        squares = (np.square(design) * weights).sum(axis=1)
        rounding = 2 * EPSILON * math.sqrt((np.square(factor) * squares).sum() / size)
        factor = factor + np.diag(fixed)
        basis, (j, k) = np.einsum("jk,kn->jn", factor, design), np.tril_indices(size)
        table = np.array([*basis, ones, weights]).T.copy()
        products = np.array([*(basis[j] * basis[k] * weights), weights, ones]).T.copy()
        has_constant = problem.designs.kind != PLAIN and not fixed[0]
        return cls(
            table, products, factor, problem.designs.centres[0], fixed, bool(has_constant), rounding
        )

    def fit(self, y: Array, rows: Ints, start: Floats) -> tuple[Solutions, Floats]:
        """Each lane's solution and sums, in C order, from these rows and any fixed coefficients."""
        count, size = math.prod(y.shape[:-1]), len(self.factor)
        coefficients, remainders = np.zeros((2, count, size))
        coefficients[:] = start
        factors, sums = np.zeros((count, size, size)), np.zeros((kernels.SUMS, count))
        across = is_time_first(y)
        along = not across and is_time_last(y) and evenly_spaced_lanes(y) >= VECTOR_WIDTH
        if across:
            most = min(_LANES_ACROSS, adjacent_lanes(y))
        else:
            most = max(_LANES_ALONG, _MOST_VALUES_COPIED // 8 // y.shape[-1])
            most = min(
                most, evenly_spaced_lanes(y) if along else _MOST_VALUES_COPIED // y.shape[-1]
            )
        tiles = lane_tiles(y.shape[:-1], max(most, 1))
        edges = bounds_of(np.array(list(map(tile_size, tiles))))

        def fit_tile(number: int) -> None:
            part, own = y[tiles[number]], slice(*edges[number : number + 2])
            if across:
                slab = slab_of(part)
                grid = kernels.Lanes(slab.values, rows * slab.stride, 1, slab.cells)
            else:
                slab = lane_slab_of(part if along else np.ascontiguousarray(part, np.float64))
                grid = kernels.Lanes(slab.values, rows, slab.stride, slab.cells)
            sums[:, own] = self._fit_lanes(
                grid, Solutions(coefficients[own], remainders[own], factors[own])
            )

        thread_map(fit_tile, range(len(tiles)))
        factors[:, self.fixed, self.fixed] = 0
        return Solutions(coefficients, remainders, factors), sums

    def _fit_lanes(self, grid: kernels.Lanes, solutions: Solutions) -> Floats:
        coefficients = solutions.coefficients
        lanes, size = coefficients.shape
        # Rows a power of two apart would evict each other.
        width = lanes + -lanes % VECTOR_WIDTH + 8
        room = aligned_zeros((kernels.ROWS_AT_ONCE + size + 5, width))
        rows, state, totals = room[: -size - 5], room[-size - 5 : -3], room[-3:]
        lost, sums = np.zeros((lanes, self.products.shape[1])), np.empty((kernels.SUMS, lanes))
        gaps, work = np.empty(lanes + 1, np.int64), np.empty((2 * size + 2, size))
        kernels.project_lanes(
            grid, self.table, self.products, self.has_constant, (rows, gaps), state, lost
        )
        kernels.solve_lanes(
            self.factor, self.fixed, self._whole, lost, state, work, solutions, sums
        )
        kernels.add_up_residuals(grid, self.table, rows, state, totals)
        sums[kernels.UNEXPLAINED :], anchors = totals[:, :lanes], state[-1, :lanes]
        coefficients[:, 0] += anchors
        # Squares that have overflowed or vanished are left to a fit that scales them.
        sizes = np.array([sums[kernels.ABSOLUTE] + np.abs(anchors), np.sqrt(sums[kernels.WEIGHT])])
        safe = (sizes < _SAFE_RANGE) & ((sizes > 1 / _SAFE_RANGE) | (sizes == 0))
        # With no anchor, so is a spread that the rounding of the mean could swamp.
        swamped = sums[kernels.WHOLE] < 1e-20 * sums[kernels.WEIGHT] * state[size, :lanes] ** 2
        coefficients[swamped | ~safe.all(axis=0), 0] = np.nan
        return sums

    @functools.cached_property
    def _whole(self) -> Floats:
        return self.products.sum(axis=0)
