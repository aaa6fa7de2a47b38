"""Nonlinear least squares for a block of problems, each with its own trust region and stop."""

from dataclasses import dataclass, replace

import numpy as np

from ..kernels.descent import damp
from ..kernels.runtime import Bools, Floats, Ints
from ..kernels.threads import stop_if_abandoned
from .approach import Approach, approach
from .differences import first_steps
from .factors import Spectrum, Triangle
from .objective import Objective, Solution
from .stacks import EPSILON, Stack, along, combine, dense, inner, length

MOST_ITERATIONS = {"lm": 1000, "gauss-newton": 1000, "gradient": 20_000}

# How far the minimum may still be, in standard errors, when the search stops.
_ARRIVED = 3e-8
_LAST_STEP = 1e-4
_ARRIVED_IF_STUCK = 1e-2
_SETTLED_DIGITS = 2e-8
_NEAR_A_KINK = 3
_MOST_RETREATS = 60
_MOST_BENDS = 4


@dataclass
class _Search(Stack):
    """The problems still under way. Lengths of steps are measured after multiplying by `scale`."""

    problems: Ints
    objective: Objective
    position: Floats
    values: Floats
    chi2: Floats
    steps: Floats
    scale: Floats
    radius: Floats
    best_rank: Ints
    gap: Floats  # The part of the residuals that a step could remove, when last surveyed.
    blind: Bools  # Whether χ² was too coarse to judge the last step.
    flat: Ints  # In how many surveys running the model was straight along each parameter.


@dataclass
class _Slope(Stack):
    """The linear picture of the objective around the present position."""

    columns: Floats
    residuals: Floats
    triangle: Triangle
    spectrum: Spectrum
    chi2_noise: Floats


def solve_nonlinear(
    objective: Objective, start: Floats, method: str, unstarted: tuple[int, ...] = ()
) -> Solution:
    """Descend from the start and, where that fails, from a second one.

    An amplitude that starts far off bends the other parameters out of shape to make up for it.
    So amplitudes are fitted first: at once if their start is arbitrary, or else on the retry.
    """
    arbitrary = np.isin(objective.free, unstarted)
    first = _with_amplitudes_fitted(objective, start, arbitrary) if arbitrary.any() else start
    # The other methods are chosen for the path that they take.
    near = approach(objective, first, _ARRIVED / 10) if method == "lm" else Approach.none(first)
    solution = _settled_on_kinks(objective, _descend(objective, near, method), method)
    failed = ~solution.converged
    if failed.any():
        again, start = objective.take(failed), start[failed]
        if not arbitrary.any():
            start = _with_amplitudes_fitted(again, start, ~arbitrary)
        second = _descend(again, Approach.none(start), method)
        # A minimum that lies above a point already seen is not the answer.
        second.converged &= ~(second.chi2 > solution.chi2[failed] * (1 + 1e-6))
        second.chi2 = np.fmin(second.chi2, solution.chi2[failed])
        solution.put(failed, second)
    return solution


def _settled_on_kinks(objective: Objective, solution: Solution, method: str) -> Solution:
    """Accept a stall where one parameter sits in a crease of χ², as a breakpoint does on a point.

    With that parameter held, the others must converge, and χ² must be higher on both sides.
    """
    for j, held in enumerate(objective.free):
        stalled = np.flatnonzero(solution.stalled & ~solution.converged)
        if not stalled.size:
            break
        part, stall = objective.take(stalled), solution.take(stalled)
        stderr = length(stall.triangle.spectrum().root[..., j])
        nudge = _ARRIVED_IF_STUCK * stderr * np.sqrt(stall.chi2 / part.points.rows)
        here = _refit_others(part, stall.coefficients, held, method)
        creased = here.converged
        for side in (-1, 1):
            beside = here.coefficients.copy()
            beside[:, j] += side * nudge
            beside = part.within_limits(beside)
            creased = creased & (_refit_others(part, beside, held, method).chi2 > here.chi2)
        stall = replace(stall, coefficients=here.coefficients, chi2=here.chi2, converged=creased)
        solution.put(stalled[creased], stall.take(creased))
    return solution


def _refit_others(objective: Objective, start: Floats, held: int, method: str) -> Solution:
    others = objective.holding(held, objective.expand(start))
    if not others.free:
        chi2 = _chi2(objective, objective.values(start))
        return replace(Solution.unsolved(start), chi2=chi2, converged=np.isfinite(chi2))
    refit = _descend(others, Approach.none(others.points.start[:, others.free]), method)
    return replace(refit, coefficients=others.expand(refit.coefficients)[:, objective.free])


def _with_amplitudes_fitted(objective: Objective, start: Floats, among: Bools) -> Floats:
    """Solve for those of the parameters that enter linearly, where that is an improvement."""
    values = objective.values(start)
    found = objective.derivatives(start, values)
    triangle = Triangle.of(found.columns, objective.target - values, found.errors)
    spectrum = triangle.spectrum(movable=found.straight & among)
    trial = _Trial.at(objective, start + spectrum.step(spectrum.inverse))
    return np.where((trial.chi2 < _chi2(objective, values))[:, None], trial.position, start)


def _descend(objective: Objective, near: Approach, method: str) -> Solution:
    start = near.position
    solution = Solution.unsolved(start)
    values = np.array(objective.values(start))
    count = len(start)
    search = _Search(
        np.arange(count),
        objective,
        start.copy(),
        values,
        _chi2(objective, values),
        first_steps(near.sizes),
        scale=np.zeros(start.shape),
        radius=np.full(count, np.nan),
        best_rank=np.zeros(count, np.int64),
        gap=near.gap,
        blind=np.zeros(count, np.bool_),
        flat=np.zeros(start.shape, np.int64),
    )
    search = search.take(np.isfinite(search.chi2))
    for _ in range(MOST_ITERATIONS[method]):
        if not search.problems.size:
            break
        stop_if_abandoned()
        slope, rounding = _survey(search)
        going = ~_record_finished(search, slope, rounding, solution)
        search = search.take(going)
        if search.problems.size:
            _advance(search, slope.take(going), method)
    solution.chi2[search.problems] = search.chi2
    return solution


def _survey(search: _Search) -> tuple[_Slope, Floats]:
    """Linearise, and say how long a change of the residuals could be rounding alone."""
    objective, position = search.objective, search.position
    found = objective.derivatives(position, search.values, search.steps, search.flat >= 2)
    residuals = objective.target - search.values
    triangle = Triangle.of(found.columns, residuals, found.errors)
    search.steps, search.flat = found.steps, (search.flat + 1) * found.straight
    search.scale = np.maximum(search.scale, triangle.lengths)

    if (limits := objective.limits) is None:
        spectrum = triangle.spectrum(search.scale)
    else:
        at_low, at_high = position <= limits[0], position >= limits[1]
        pull = along(triangle.columns, triangle.projected)
        movable = ~((at_low & (pull <= 0)) | (at_high & (pull >= 0)))
        spectrum = triangle.spectrum(search.scale, movable)
        # A parameter that the others would drag through its bound waits for them to settle.
        step = spectrum.step(spectrum.inverse)
        dragged = movable & ((at_low & (step < 0)) | (at_high & (step > 0)))
        dragged &= dragged.cumsum(axis=1) == 1
        if dragged.any():
            spectrum = triangle.spectrum(search.scale, movable & ~dragged)

    unset = np.isnan(search.radius)
    if unset.any():
        # The first step may change the model by no more than it misses, or than all its size.
        size = length(position * search.scale)
        search.radius[unset] = np.fmin(np.where(size > 0, size, np.nan), length(residuals))[unset]
    rounding = EPSILON * (4 * length(search.values) + length(position * triangle.lengths))
    chi2_noise = 2 * rounding * np.sqrt(search.chi2) + 8 * EPSILON * search.chi2
    return _Slope(found.columns, residuals, triangle, spectrum, chi2_noise), rounding


def _record_finished(search: _Search, slope: _Slope, rounding: Floats, out: Solution) -> Bools:
    """Find the problems that have arrived or are stuck, and write down where they stand."""
    spectrum, triangle, objective = slope.spectrum, slope.triangle, search.objective
    gap = length(spectrum.projected)
    scatter = np.sqrt(search.chi2 / np.maximum(objective.points.rows - len(objective.free), 1))
    last_step = spectrum.step(spectrum.inverse)
    # The last step is taken unseen. It should leave about the share that the one before left.
    left = np.fmin(3 * gap / search.gap, 1)
    digits = left[:, None] * np.abs(last_step) <= _SETTLED_DIGITS * np.abs(search.position)
    close = (gap <= _LAST_STEP * scatter) & (
        digits.all(axis=1) | (left * gap <= _ARRIVED * scatter)
    )
    arrived = close | (gap <= rounding)
    finished = arrived | (search.blind & ~(gap < 0.95 * search.gap)) | ~triangle.finite
    search.gap = gap

    whole = spectrum if objective.limits is None else triangle.spectrum()
    rank = np.count_nonzero(whole.singular, axis=1)
    search.best_rank = np.maximum(search.best_rank, rank)
    if finished.any():
        level = triangle.finite & (gap <= _ARRIVED_IF_STUCK * scatter + 100 * rounding)
        # Ground is also level where a parameter has run off to where it no longer matters.
        plateau = (rank < search.best_rank) | (triangle.lengths == 0).any(axis=1)
        position = objective.within_limits(
            search.position + np.where(arrived[:, None], last_step, 0)
        )
        chi2 = np.maximum(search.chi2 - np.where(arrived, gap**2, 0), 0)
        stalled = triangle.finite & ~level & ~plateau & (gap <= _NEAR_A_KINK * scatter)
        here = Solution(
            position, np.zeros(position.shape), chi2, level & ~plateau, stalled, triangle
        )
        out.put(search.problems[finished], here.take(finished))
    return finished


def _advance(search: _Search, slope: _Slope, method: str) -> None:
    """Move each problem downhill, shrinking its trust region until a step succeeds."""
    waiting = np.arange(search.problems.size)
    objective = search.objective
    for _ in range(_MOST_RETREATS):
        position, chi2 = search.position[waiting], search.chi2[waiting]
        radius = search.radius[waiting]
        gains = _gains(slope.spectrum, radius, method)
        trial = _Trial.at(objective, position + slope.spectrum.step(gains))
        step = trial.position - position
        change = combine(slope.triangle.columns, step * slope.triangle.lengths)
        promised = inner(change, 2 * slope.triangle.projected - change)
        blind = np.abs(promised) <= slope.chi2_noise
        poor = ~blind & np.isfinite(trial.chi2) & (method == "lm")
        for _ in range(_MOST_BENDS):
            poor &= chi2 - trial.chi2 < 0.75 * promised
            if not poor.any():
                break
            bent = _follow_bend(
                objective.take(poor), slope.take(poor), trial.take(poor), step[poor], gains[poor]
            )
            better = bent.chi2 < trial.chi2[poor]
            poor[poor] = better
            trial.put(poor, bent.take(better))

        fall = chi2 - trial.chi2
        ratio = np.where(promised > 0, fall / promised, -1)
        ratio[blind] = np.where(fall >= -slope.chi2_noise, 1, -1)[blind]
        stride = length(gains * slope.spectrum.projected)
        growth = np.where(np.abs(ratio - 1) < 0.01, 4, np.where(ratio > 0.75, 2, 1))
        search.radius[waiting] = np.where(
            ratio > 0.25, np.maximum(radius, growth * stride), stride / np.where(ratio > -1, 2, 4)
        )
        search.blind[waiting] = blind

        accepted = ratio > 1e-4
        moved, trial = waiting[accepted], trial.take(accepted)
        search.position[moved], search.values[moved] = trial.position, trial.values
        search.chi2[moved] = trial.chi2
        rest = ~accepted & ~blind
        if not rest.any():
            return
        waiting, objective, slope = waiting[rest], objective.take(rest), slope.take(rest)
    search.blind[waiting] = True


@dataclass
class _Trial(Stack):
    position: Floats
    values: Floats
    chi2: Floats

    @classmethod
    def at(cls, objective: Objective, position: Floats) -> "_Trial":
        position = objective.within_limits(position)
        values = objective.values(position)
        return cls(position, values, _chi2(objective, values))


def _follow_bend(
    objective: Objective, slope: _Slope, trial: _Trial, step: Floats, gains: Floats
) -> _Trial:
    """Geodesic acceleration: correct a step for the curvature that its own trial revealed."""
    surprise = objective.target - trial.values - slope.residuals + combine(slope.columns, step)
    correction = slope.spectrum.step_for(along(slope.columns, surprise), gains)
    scale = slope.spectrum.scale
    modest = length(correction * scale) < 0.5 * length(step * scale)
    return _Trial.at(objective, trial.position + np.where(modest[:, None], correction, 0))


def _gains(spectrum: Spectrum, radius: Floats, method: str) -> Floats:
    """How far to move along each singular direction, per unit of residual along it."""
    singular, projected = spectrum.singular, spectrum.projected
    if method == "lm":
        gains = np.empty(singular.shape)
        damp(dense(singular), dense(projected), dense(radius), gains)
        return gains
    gains = spectrum.inverse
    if method == "gradient":
        downhill = singular * projected
        gains = singular * ((length(downhill) / length(singular * downhill)) ** 2)[:, None]
    return gains * np.minimum(radius / length(gains * projected), 1)[:, None]


def _chi2(objective: Objective, values: Floats) -> Floats:
    residuals = objective.target - values
    return inner(residuals, residuals)
