"""The linear kernels' view of a block of runs, and the solvers that resume until they finish."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from nrstats_accessors.kernels.fitting import least_absolute, linear, reweighting
from nrstats_accessors.kernels.fitting.least_absolute import FINISHED
from nrstats_accessors.kernels.fitting.linear import Designs, Solutions
from nrstats_accessors.kernels.fitting.normal_equations import CHUNK
from nrstats_accessors.kernels.runtime import Floats, Ints, read_only
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled

_ROWS_PER_CALL = 2**23


@dataclass(slots=True)
class LinearProblems:
    """Each run's design, and its solution so far. A NaN for its first coefficient declines it."""

    designs: Designs
    solutions: Solutions

    @classmethod
    def of(cls, terms: Floats, kind: int, bounds: Ints, size: int) -> Self:
        """From terms that are indexed (term, row), which make so many columns."""
        count = bounds.size - 1
        centres, coefficients, remainders = np.zeros((3, count, size))
        room = np.empty((size + 2, CHUNK)), np.empty((3 * size + 2, size))
        designs = read_only(np.ascontiguousarray(terms)), kind, bounds, centres, *room
        linear.find_centres(designs)
        return cls(designs, (coefficients, remainders, np.zeros((count, size, size))))

    @property
    def centres(self) -> Floats:
        return self.designs[3]

    def solve(self, y: Floats, weights: Floats, refined: bool) -> Floats:
        """Weighted least squares. Returns the residuals."""
        residuals, (coefficients, remainders, _) = np.array(y), self.solutions
        linear.least_squares(self.designs, residuals, weights, self.solutions)
        if refined:
            sums = np.empty((2 * self.centres.shape[1], CHUNK))
            linear.refine(self.designs, weights, sums, residuals, self.solutions)
        else:
            linear.take_steps(self.designs, coefficients, residuals)
            remainders[:] = 0
        return residuals

    def to_vertex(self, roots: Floats, residuals: Floats, edges: Floats) -> Floats:
        """The steps that minimise Σ roots·|residuals|, along edges that start orthonormal."""
        steps, spare = np.zeros(self.centres.shape), np.empty((3, residuals.size + 1))
        state = np.empty(residuals.size), edges, np.full(steps.shape, -1), self._passes()
        arguments = self.designs, roots, residuals, state, spare, _ROWS_PER_CALL, steps
        while not least_absolute.descend_edges(*arguments):
            raise_if_cancelled()
        return steps

    def solve_robustly(
        self, roots: Floats, residuals: Floats, settings: tuple[int, float, bool], scatter: Floats
    ) -> Floats:
        """Go on from least squares. Returns the scales, and the factors on the errors."""
        coefficients, _, factors = self.solutions
        steps = self.to_vertex(roots, residuals, factors.copy())
        linear.take_steps(self.designs, steps, residuals)
        coefficients += steps
        scales, spare = np.array([scatter, scatter]), np.empty((3, residuals.size))
        state = coefficients, residuals, self._passes()
        arguments = self.designs, roots, settings, state, spare, _ROWS_PER_CALL, scales
        while not reweighting.reweight_robustly(*arguments):
            raise_if_cancelled()
        return scales

    def solve_for_counts(self, y: Floats, trials: Floats) -> tuple[Floats, Floats, Floats]:
        """Returns the residuals, their weights, and each run's share of small expected counts."""
        totals, before, residuals, weights = (np.zeros(y.size) for _ in range(4))
        coefficients, steps, _ = self.solutions
        coefficients[np.diff(self.designs[2]) <= steps.shape[1], 0] = np.nan
        state, sparse = (totals, before, residuals, weights, self._passes()), np.zeros(len(steps))
        arguments = self.designs, y, trials, state, _ROWS_PER_CALL, self.solutions, sparse
        while not reweighting.score_counts(*arguments):
            raise_if_cancelled()
        steps[:] = 0
        return residuals, weights, sparse

    def _passes(self) -> Ints:
        return np.where(np.isnan(self.solutions[0][:, 0]), FINISHED, 0)
