"""One factorisation of a design, for all the lanes that share it."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from nrstats_accessors.engine.batch import Sample, lane_tiles, tile_size
from nrstats_accessors.engine.cuts import Rows
from nrstats_accessors.engine.runs import as_column, bounds_of
from nrstats_accessors.fitting.solvers.designs import LinearProblems
from nrstats_accessors.kernels.fitting import linear, shared_basis
from nrstats_accessors.kernels.fitting.normal_equations import PLAIN
from nrstats_accessors.kernels.runtime import EPSILON, Floats
from nrstats_accessors.kernels.runtime.threads import thread_map

_VALUES_PER_TILE = 2**17


@dataclass(frozen=True)
class SharedBasis:
    """The design made orthonormal by a `factor`, which leaves each fit out by some `rounding`."""

    basis: Floats
    weights: Floats
    factor: Floats
    centre: Floats
    has_constant: bool
    rounding: float

    @classmethod
    def of(cls, terms: Floats, kind: int, weights: Floats, size: int) -> Self | None:
        """None if the design is too near to singular."""
        rows = terms.shape[1]
        problem = LinearProblems.of(terms, kind, np.array([0, rows]), size)
        problem.solve(as_column(np.zeros(rows)), weights)
        if np.isnan(problem.solutions[0][0, 0]):
            return None
        factor, design = problem.solutions[2][0], np.zeros((size, rows))
        shared_basis.write_design(problem.designs, design)
        squares = (np.square(design) * (weights if weights.size else 1)).sum(axis=1)
        rounding = EPSILON * math.sqrt((np.square(factor) * squares).sum() / size)
        basis = np.einsum("jk,kn->jn", factor, design)
        return cls(basis, weights, factor, problem.centres[0], kind != PLAIN, rounding)

    def fit(
        self, sample: Sample, lanes: tuple[int, ...], rows: Rows
    ) -> tuple[linear.Solutions, Floats]:
        """The solution and the sums of each lane of column "y", in C order."""
        count, (size, length) = math.prod(lanes), self.basis.shape
        coefficients, remainders = np.zeros((2, count, size))
        factors, sums = np.zeros((count, size, size)), np.zeros((linear.SUMS, count))
        tiles = lane_tiles(lanes, max(_VALUES_PER_TILE // length, 1))
        edges = bounds_of(np.array(list(map(tile_size, tiles))))

        def fit_tile(number: int) -> None:
            y = sample.gather("y", tiles[number], rows).reshape(-1, length)
            room = np.empty((2, length)), np.empty((2 * size + 1, size)), np.empty(length + 1, int)
            shared = self.basis, self.weights, self.factor, self.has_constant
            shared_basis.fit_lanes(y, *shared, room, edges[number], coefficients, factors, sums)

        thread_map(fit_tile, range(len(tiles)))
        return (coefficients, remainders, factors), sums
