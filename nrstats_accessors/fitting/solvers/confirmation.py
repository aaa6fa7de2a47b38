"""Holding a solver's answer to the plain call of the user's function."""

from typing import NamedTuple

import numpy as np

from nrstats_accessors.fitting.models.curve import Curve
from nrstats_accessors.fitting.problem_arrays import changed, norm
from nrstats_accessors.fitting.solvers.objective import Objective, Solution
from nrstats_accessors.fitting.solvers.residuals import residuals_of
from nrstats_accessors.kernels.fitting.trust_region import WEAK
from nrstats_accessors.kernels.runtime import EPSILON, Bools, Floats

_SAME_CHI2 = 1e-8


class Confirmation(NamedTuple):
    """The function's own values at the answer, χ² from those, and whether the solver saw the same.

    The problems in `redo` must be fitted again with the `plain` model, if there is one.
    """

    expected: Floats
    chi2: Floats
    agrees: Bools
    redo: Bools | None = None
    plain: Curve | None = None


def confirm(objective: Objective, solution: Solution, same_chi2: bool) -> Confirmation:
    """The objective is least squares. `same_chi2` says that the solver minimised just that."""
    model, points, every = (
        objective.model,
        objective.points,
        objective.expand(solution.coefficients),
    )
    if not isinstance(model, Curve):
        return Confirmation(model.values(points, every), solution.chi2, solution.converged)
    expected = model.function.plain(points, every)
    chi2 = actual = objective.chi2_of(every, expected)
    claimed = solution.chi2
    if not (same_chi2 and points.prior is None and points.correlation is None):
        # Without those, any tape can run, and so is put to the test too.
        alone = changed(points, prior=None, correlation=None)
        bare = Objective(model, alone, objective.free, objective.weights)
        actual = bare.chi2_of(every, expected)
        claimed = residuals_of(bare).chi2(every, np.arange(len(every)))
    agrees = np.abs(actual - claimed) <= _SAME_CHI2 * np.minimum(claimed, actual)
    if np.count_nonzero(agrees) < agrees.size:
        sizes = norm(objective.target) + norm(solution.coefficients * solution.qr.lengths)
        agrees |= np.abs(np.sqrt(actual) - np.sqrt(claimed)) <= 1e3 * EPSILON * sizes
        agrees |= ~np.isfinite(np.fmin(actual, claimed))

    function, jacobian = model.function, model.jacobian
    least_pivots = np.abs(solution.qr.columns.diagonal(axis1=1, axis2=2)).min(axis=1, initial=1)
    sound = agrees & solution.converged & (least_pivots >= WEAK)
    if jacobian is None and np.count_nonzero(sound) == sound.size:
        return Confirmation(expected, chi2, agrees)
    redo, doubtful = ~agrees, ~sound
    if function.may_mix_problems:
        # One mismatch shows that it looks across a block, which may also be why a problem failed.
        redo = redo.any() | doubtful
    elif function.recording is None:
        redo[:] = False
    elif not function.holds_at(points, points.start):
        redo |= doubtful
    if jacobian is not None and not jacobian.holds_at(points, every):
        redo[:] = True
    if not np.count_nonzero(redo):
        return Confirmation(expected, chi2, agrees)
    return Confirmation(expected, chi2, agrees, redo, model.without_shortcuts(points, points.start))
