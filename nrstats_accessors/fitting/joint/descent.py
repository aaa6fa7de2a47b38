"""Levenberg-Marquardt on the shared parameters, with every problem refitted at each trial."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.fitting.joint.elimination import Elimination, joined
from nrstats_accessors.fitting.problem_arrays import linear_combination, norm
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.reweighting import solve
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.fitting.solvers.objective import Objective
from nrstats_accessors.fitting.solvers.residuals import residuals_of
from nrstats_accessors.kernels.runtime import EPSILON, Bools, Floats
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled, thread_map

_MOST_TRIALS = 200
_SETTLED = 1e-6  # The step that is left, in standard errors.
_ON_A_CREASE = 0.5  # The same, where no step helps.
_MOST_DAMPING = 1e8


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

    def moved(self, values: Floats, response: Floats) -> "Block":
        """The block at other values of the shared parameters."""
        recipe, start = self.recipe, self.coefficients.copy()
        start[:, recipe.shared] = values
        predicted = start.copy()
        predicted[:, recipe.own] -= linear_combination(
            response, values - self.coefficients[:, recipe.shared]
        )
        points = self.objective.points
        predicted[:, recipe.own] = np.clip(predicted, points.low, points.high)[:, recipe.own]
        block = Block.at(recipe, self.objective, predicted)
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
    recipe, damping = blocks[0].recipe, 0.0
    rows = sum(int(b.objective.points.rows.sum()) for b in blocks)
    size = norm(np.concatenate([norm(block.objective.target) for block in blocks])[None])[0]
    trials, stalled = 0, False
    while trials < _MOST_TRIALS:
        position, chi2 = blocks[0].coefficients[0, recipe.shared], _total(blocks)
        eliminations = thread_map(lambda block: block.elimination(within_bounds=True), blocks)
        qr = joined(eliminations)
        if not (np.isfinite(chi2) and qr.finite[0]):
            break
        downhill = (qr.columns[0] @ qr.projected[0])[None]
        svd = qr.svd(movable=np.where(downhill > 0, position < high, position > low))
        effects = np.concatenate(
            [norm(b.coefficients[:, recipe.free] * b.qr.lengths) for b in blocks]
        )
        rounding = 16 * EPSILON * (size + norm(effects[None])[0])
        scatter, left = np.sqrt(chi2 / rows), norm(svd.projected)[0]
        if left <= (_ON_A_CREASE if stalled else _SETTLED) * scatter + rounding:
            return blocks, True
        if stalled:
            break
        while not (stalled := damping > _MOST_DAMPING):
            raise_if_cancelled()
            trials += 1
            gains = np.where(svd.singular > 0, svd.singular / (svd.singular**2 + damping), 0)
            values = np.clip(position + svd.step(gains)[0], low, high)
            tried = _moved(blocks, eliminations, values)
            reduction = chi2 - _total(tried)
            # A reduction too small to be seen must be taken on trust, unless steps have failed.
            if reduction > (0 if damping else -1e-12 * chi2 - rounding * np.sqrt(chi2)):
                blocks = tried
                weakest = svd.singular[svd.singular > 0].min() ** 2
                damping = damping / 10 if damping > 0.1 * weakest else 0.0
                break
            damping = max(10 * damping, svd.singular[svd.singular > 0].min() ** 2)
    return blocks, False


def _moved(blocks: Sequence[Block], eliminations: list[Elimination], values: Floats) -> list[Block]:
    pairs = list(zip(blocks, eliminations, strict=True))
    return thread_map(lambda pair: pair[0].moved(values, pair[1].response), pairs)


def _total(blocks: Sequence[Block]) -> float:
    return float(sum(block.chi2.sum() for block in blocks))
