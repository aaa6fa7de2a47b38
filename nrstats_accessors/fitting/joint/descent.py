"""The trust-region descent of the shared parameters, with every problem refitted at each trial."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.fitting.joint.elimination import Elimination, joined
from nrstats_accessors.fitting.problem_arrays import linear_combination, norm
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.fitting.solvers.objective import Objective
from nrstats_accessors.fitting.solvers.residuals import residuals_of
from nrstats_accessors.fitting.solvers.reweighting import solve
from nrstats_accessors.fitting.solvers.trust_region import Descent
from nrstats_accessors.kernels.fitting.trust_region import CONVERGED, STALLED
from nrstats_accessors.kernels.runtime import Bools, Floats
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled, thread_map

_MOST_TRIALS = 200
_SLACK = 30.0  # Each trial refits every problem, so the tolerances are this much wider.
_ON_A_CREASE = 0.5  # The step that may be left where no step helps, in standard errors.


@dataclass
class Block:
    """Some of the problems, with all their `coefficients`, at a minimum over their own.

    The objective's free coefficients are the own and the shared ones. `qr` factors it there.
    """

    recipe: Recipe
    objective: Objective
    coefficients: Floats
    chi2: Floats
    converged: Bools
    qr: QR

    @classmethod
    def at(cls, recipe: Recipe, objective: Objective, start: Floats) -> "Block":
        held = objective.with_free(recipe.own, start)
        solution = solve(recipe, held, held.among_free(start))
        coefficients = held.expand(solution.coefficients)
        chi2, qr = linearised(objective, coefficients)
        return cls(recipe, objective, coefficients, chi2, solution.converged & qr.finite, qr)

    def elimination(self, within_bounds: bool) -> Elimination:
        points, own = self.objective.points, self.recipe.own
        inside = (self.coefficients > points.low) & (self.coefficients < points.high)
        shared = np.isin(self.recipe.free, self.recipe.shared)
        return Elimination.of(self.qr, shared, inside[:, own] | (not within_bounds))

    def following(self, values: Floats, response: Floats) -> Floats:
        """The coefficients at other values of the shared parameters, to first order."""
        recipe, points, every = self.recipe, self.objective.points, self.coefficients.copy()
        every[:, recipe.own] -= linear_combination(response, values - every[:, recipe.shared])
        every[:, recipe.own] = np.clip(every, points.low, points.high)[:, recipe.own]
        every[:, recipe.shared] = values
        return every

    def moved(self, values: Floats, response: Floats) -> "Block":
        """The block at other values of the shared parameters."""
        recipe, start = self.recipe, self.following(values, 0 * response)
        block = Block.at(recipe, self.objective, self.following(values, response))
        if (lost := ~block.converged).any():
            again = Block.at(recipe, self.objective.take(lost), start[lost])
            block.qr.put(lost, again.qr)
            for name in ("coefficients", "chi2", "converged"):
                getattr(block, name)[lost] = getattr(again, name)
        return block


def linearised(objective: Objective, coefficients: Floats) -> tuple[Floats, QR]:
    chi2, factors = residuals_of(objective).linearise(coefficients, np.arange(len(coefficients)))
    return chi2, QR.unpacked(factors)


def descend_jointly(
    blocks: Sequence[Block], low: Floats, high: Floats
) -> tuple[Sequence[Block], bool]:
    """The blocks at the joint minimum, and whether it was reached."""
    trial = blocks[0].coefficients[:1, blocks[0].recipe.shared].copy()
    rows = np.array([sum(block.objective.points.rows.sum() for block in blocks)])
    size = norm(np.concatenate([norm(block.objective.target) for block in blocks])[None])
    descent, tried = Descent.starting_at(trial, (low, high), rows, size), blocks
    descent.states["radius"] = np.inf  # The start is usually near, so the first step is unlimited.
    pairs: list[tuple[Block, Elimination]] = []
    for _ in range(_MOST_TRIALS):
        raise_if_cancelled()
        eliminations = thread_map(lambda block: block.elimination(within_bounds=True), tried)
        qr = joined(eliminations)
        chi2 = np.where(qr.finite, sum(block.chi2.sum() for block in tried), np.nan)
        running = descent.advance("lm", _SLACK, np.zeros(1, np.int64), trial, chi2, qr.packed())
        if descent.states["chi2"] == chi2:  # The trial was accepted.
            pairs = list(zip(tried, eliminations, strict=True))
        if not running:
            break
        tried = thread_map(lambda pair: pair[0].moved(trial[0], pair[1].response), pairs)
    for block, elimination in pairs:  # The last step is too short to need a trial.
        block.coefficients = block.following(descent.position[0], elimination.response)
    status, left = descent.states["status"][0], descent.states["projected_norm"][0]
    reached = status == CONVERGED or (
        status == STALLED and left <= _ON_A_CREASE * descent.scatter[0]
    )
    return [block for block, _ in pairs] or blocks, bool(reached)
