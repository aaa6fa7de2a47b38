"""The linear kernels' view of a block of runs, and the solvers that work on it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from nrstats_accessors.kernels.fitting import least_absolute, linear_fits, robust, scoring
from nrstats_accessors.kernels.fitting.least_absolute import FINISHED, Vertices
from nrstats_accessors.kernels.fitting.linear_fits import Designs, Solutions
from nrstats_accessors.kernels.fitting.normal_equations import CHUNK
from nrstats_accessors.kernels.runtime import Bools, Floats, Ints, read_only
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled

_ROWS_PER_CALL = 2**23


@dataclass(slots=True)
class LinearProblems:
    """Each run's design, and its solution so far. A NaN for its first coefficient declines it."""

    designs: Designs
    solutions: Solutions

    @classmethod
    def of(
        cls, terms: Floats, kind: int, bounds: Ints, fixed: Bools, centred: bool = False
    ) -> Self:
        """From terms that are indexed (term, row). The coefficients start as zeros."""
        count, size = bounds.size - 1, fixed.size
        centres, coefficients, remainders = np.zeros((3, count, size))
        chunk, work = np.empty((size + 2, CHUNK)), np.empty((3 * size + 2, size))
        terms = read_only(np.ascontiguousarray(terms))
        designs = Designs(terms, kind, bounds, centres, fixed, chunk, work)
        if centred:
            linear_fits.find_centres(designs)
        return cls(designs, Solutions(coefficients, remainders, np.zeros((count, size, size))))

    def solve(self, y: Floats, weights: Floats, refined: bool) -> Floats:
        """Weighted least squares, about the coefficients as they stand. Returns the residuals."""
        (coefficients, remainders, _), residuals = self.solutions, np.array(y)
        if np.count_nonzero(coefficients):
            given, target = coefficients.copy(), np.array(y)
            linear_fits.take_steps(self.designs, given, target)
            linear_fits.least_squares(self.designs, target, weights, self.solutions)
            coefficients += given
        else:
            linear_fits.least_squares(self.designs, residuals, weights, self.solutions)
        if refined:
            sums = np.empty((2 * coefficients.shape[1], CHUNK))
            linear_fits.refine(self.designs, weights, sums, residuals, self.solutions)
        else:
            linear_fits.take_steps(self.designs, coefficients, residuals)
            remainders[:] = 0
        return residuals

    def to_vertex(self, roots: Floats, residuals: Floats, edges: Floats) -> Floats:
        """The steps that minimise Σ roots·|residuals|, along edges that start orthonormal."""
        steps, spare = np.zeros(edges.shape[:2]), np.empty((3, residuals.size + 1))
        state = Vertices(np.empty(residuals.size), edges, np.full(steps.shape, -1), self._passes())
        arguments = self.designs, roots, residuals, state, spare, _ROWS_PER_CALL, steps
        while not least_absolute.descend_edges(*arguments):
            raise_if_cancelled()
        return steps

    def move(self, steps: Floats, residuals: Floats) -> None:
        linear_fits.take_steps(self.designs, steps, residuals)
        self.solutions.coefficients[:] += steps

    def refit(
        self, pools: robust.Pools, weights: Floats | None, tolerance: float
    ) -> robust.Pools | None:
        """One pass of `reweight`."""
        assert weights is not None
        coefficients = self.solutions.coefficients
        settled = robust.refit_linear(self.designs, weights, tolerance, pools, coefficients)
        return None if settled else pools

    def solve_for_counts(self, y: Floats, trials: Floats) -> tuple[Floats, Floats]:
        """Returns the residuals and their variances."""
        totals, before, residuals, variances = (np.zeros(y.size) for _ in range(4))
        coefficients, steps, _ = self.solutions
        linear_fits.take_steps(self.designs, -coefficients, totals)
        coefficients[np.diff(self.designs.bounds) <= steps.shape[1], 0] = np.nan
        state = scoring.Scoring(totals, before, residuals, variances, self._passes())
        arguments = self.designs, y, trials, state, _ROWS_PER_CALL, self.solutions
        while not scoring.score_counts(*arguments):
            raise_if_cancelled()
        steps[:] = 0
        residuals *= variances
        return residuals, variances

    def _passes(self) -> Ints:
        return np.where(np.isnan(self.solutions.coefficients[:, 0]), FINISHED, 0)
