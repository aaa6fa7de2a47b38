"""One iteration of a trust-region method for nonlinear least squares with bounds.

The caller evaluates each trial point. `advance` then accepts or rejects it by the ratio of actual
to predicted reduction, updates the radius, tests for convergence, and proposes the next trial.
Steps are measured in the norm ‖D·step‖, where D holds each Jacobian column's greatest length so
far, which makes the path independent of the parameters' units.
"""

import numpy as np

from nrstats_accessors.kernels.fitting import tape as tapes
from nrstats_accessors.kernels.fitting.householder import ERRORS, LENGTHS, PROJECTED, length_of
from nrstats_accessors.kernels.fitting.tape import Data, Tape
from nrstats_accessors.kernels.runtime import (
    EPSILON,
    Array,
    Floats,
    Ints,
    Record,
    allocation_free_kernel,
    inner_step,
    work,
)

LEVENBERG_MARQUARDT, GAUSS_NEWTON, GRADIENT = range(3)
# STALLED means that no step reduces χ², although the linear model says that one should.
RUNNING, CONVERGED, STALLED, NOT_FINITE = range(4)
_ONE_STEP_AWAY = 4  # So near that the last step need not be evaluated.
# The rows of a problem's vectors. RESTRAINT is the share of a column's length that counts in D.
POSITION, SCALE, LOW, HIGH, RESTRAINT = VECTORS = range(5)

STATE = np.dtype(
    [
        ("status", np.int64),
        ("iterations", np.int64),
        ("rows", np.int64),
        ("dof", np.float64),
        ("data_norm", np.float64),
        ("chi2", np.float64),
        ("ceiling", np.float64),  # The highest χ² at which a trial may be accepted.
        ("rounding", np.float64),  # The length of the rounding errors in the residuals.
        ("scatter", np.float64),  # The standard deviation of a residual, or else `rounding`.
        ("radius", np.float64),
        ("step_norm", np.float64),
        ("predicted_reduction", np.float64),
        ("projected_norm", np.float64),  # Of the residuals that a Gauss-Newton step would remove.
        ("meets_bound", np.int64),
        ("rank", np.int64),
        ("highest_rank", np.int64),
        ("doubtful", np.bool_),  # The linear model cannot vouch for a minimum.
        ("precise", np.bool_),  # The parameters have digits enough to place the curve.
        ("sound", np.bool_),  # Converged and precise.
    ],
    align=True,
)
DescentArrays = tuple[Array, Floats, Floats, Floats]  # States, vectors, factors and room to work.
WEAK = 1e-5  # A unit column this near the span of the others does not count towards `rank`.

# Distances from the minimum, in standard errors.
_TOLERANCE = 3e-8
_LONGEST_LAST_STEP = 1e-4
_TOLERANCE_AT_ROUNDING = 1e-3
_RELATIVE_TOLERANCE = 3e-9  # Of each parameter itself, which will do instead of the first.
_RADIUS_TOLERANCE = 0.1  # The share by which a step may miss the radius.
_MOST_DAMPINGS = 30
_STEPS_PER_ENTRY = 50  # Python's work in one iteration, for each entry of R.
_LEAST_MOVE = 1e-6  # From the start, in standard errors.
_COARSEST_LAST_DIGIT = 1e-3  # What a parameter's last digit may do, as a share of the data.
# Rows of the work array, from the end. Those before them hold the damped system by columns.
_STEP, _DOWNHILL, _MOVABLE, _SPARE = -1, -2, -3, -4


def work_array(size: int) -> Floats:
    return np.zeros((size + 5, 2 * size))


@inner_step
def _damped_step(
    factor: Floats, vectors: Floats, damping: float, work: Floats
) -> tuple[float, float, float]:
    """Minimise ‖J·step - r‖² + damping·‖D·step‖² over the movable parameters.

    Return ‖D·step‖, minus the derivative of its logarithm by the damping, and the length of the
    projected residuals. A column that depends on those before it keeps its parameter still.
    """
    size = factor.shape[1]
    rows = 2 * size if damping > 0 else size
    for j in range(size + 1):
        for i in range(rows):
            work[j, i] = factor[j, i] if i < size else 0.0
        if j < size and damping > 0 and work[_MOVABLE, j]:
            work[j, size + j] = np.sqrt(damping) * vectors[SCALE, j] / factor[LENGTHS, j]

    # Modified Gram-Schmidt. A column that is done with makes room for its row of the factor.
    projected, first = 0.0, 0
    for j in range(size):
        # Only these rows of the column are not zero. Undamped and at full rank, that is one row.
        last = size + j + 1 if damping > 0 else j + 1
        square = 0.0
        for i in range(first, last):
            work[_SPARE, i] = work[j, i]
            square += work[j, i] * work[j, i]
        error = factor[ERRORS, j]
        work[j, j] = inverse = 1 / square if work[_MOVABLE, j] and square > error * error else 0.0
        for k in range(j + 1, size + 1):
            share = 0.0
            for i in range(first, last):
                share += work[_SPARE, i] * work[k, i]
            work[j, k] = share = share * inverse
            if last > first + 1:
                for i in range(first, last):
                    work[k, i] -= share * work[_SPARE, i]
        projected += work[j, size] * work[j, size] * square
        first += last == first + 1 and inverse > 0

    for j in range(size - 1, -1, -1):
        for k in range(j + 1, size):
            work[j, size] -= work[j, k] * work[k, size]
    square = slope = 0.0
    for j in range(size):
        work[_STEP, j] = work[_SPARE, j] = 0.0
        if work[j, j]:
            work[_STEP, j] = work[j, size] / factor[LENGTHS, j]
            scaled = work[_STEP, j] * vectors[SCALE, j]
            square += scaled * scaled
            work[_SPARE, j] = scaled * vectors[SCALE, j] / factor[LENGTHS, j]
            for k in range(j):
                work[_SPARE, j] -= work[k, j] * work[_SPARE, k]
            slope += work[_SPARE, j] * work[_SPARE, j] * work[j, j]
    step_norm = np.sqrt(square)
    return step_norm, slope / (step_norm * step_norm), np.sqrt(projected)


@inner_step
def _reduction(factor: Floats, work: Floats) -> tuple[float, float]:
    """The terms rᵀJ·step and ‖J·step‖² of the linear model's reduction in χ²."""
    size = factor.shape[1]
    linear = quadratic = 0.0
    for i in range(size):
        change = 0.0
        for j in range(i, size):
            change += factor[j, i] * (factor[LENGTHS, j] * work[_STEP, j])
        linear += change * factor[PROJECTED, i]
        quadratic += change * change
    return linear, quadratic


@inner_step
def _judge_trial(state: Record, chi2: float) -> tuple[bool, bool]:
    """Update the radius. Return whether to accept, and whether rounding hides the reduction."""
    if state["iterations"] == 0:
        return chi2 < np.inf, False
    noise = state["ceiling"] - state["chi2"]
    actual_reduction = state["chi2"] - chi2
    below_noise = not state["predicted_reduction"] > noise
    ratio = actual_reduction / state["predicted_reduction"]
    if below_noise:
        ratio = 1.0 if chi2 < state["ceiling"] else -1.0
    if ratio > 0.25:
        growth = 4.0 if abs(ratio - 1) < 0.01 else 2.0 if ratio > 0.75 else 1.0
        state["radius"] = max(state["radius"], growth * state["step_norm"])
    else:
        state["radius"] = state["step_norm"] / (2.0 if ratio > -1 else 4.0)
    return ratio > 1e-4, below_noise and not (state["meets_bound"] != 0 and ratio > 0)


@inner_step
def _move_to_trial(
    state: Record,
    vectors: Floats,
    factor: Floats,
    trial: Floats,
    found: Floats,
    chi2: float,
) -> None:
    size, extent, rank = trial.size, 0.0, 0
    for j in range(size):
        for k in range(size + 3):
            factor[k, j] = found[k, j]
        length = found[LENGTHS, j]
        vectors[POSITION, j] = trial[j]
        vectors[SCALE, j] = max(vectors[SCALE, j], length * vectors[RESTRAINT, j])
        extent += abs(trial[j] * length)
        rank += abs(found[j, j]) > WEAK
    data_norm, residual_norm = state["data_norm"], np.sqrt(chi2)
    rounding = EPSILON * (4 * data_norm + extent)
    if data_norm > 0:  # A wild derivative must not pass off all the residuals as rounding.
        rounding = min(rounding, 1e-4 * (data_norm + residual_norm))
    state["chi2"], state["rounding"], state["rank"] = chi2, rounding, rank
    state["dof"] = max(state["rows"] - size, 1)
    state["scatter"] = max(np.sqrt(chi2 / state["dof"]), rounding)
    state["highest_rank"] = max(state["highest_rank"], rank)
    state["ceiling"] = chi2 + 2 * residual_norm * (rounding + 4 * EPSILON * residual_norm)
    if state["iterations"] == 0 and state["radius"] < np.inf:
        # The first step may change the model by no more than it misses, or than its size.
        state["radius"] = min(max(extent, 1e-3 * residual_norm), residual_norm)


@inner_step
def _find_active_set(factor: Floats, vectors: Floats, work: Floats) -> float:
    """Hold each parameter that the gradient presses against its bound; return ‖D⁻¹·gradient‖."""
    square = 0.0
    for j in range(factor.shape[1]):
        pull = 0.0
        for i in range(j + 1):
            pull += factor[j, i] * factor[PROJECTED, i]
        share = factor[LENGTHS, j] / vectors[SCALE, j]
        movable = vectors[POSITION, j] != vectors[LOW + (pull > 0), j] and share > 1e-100
        pull = pull * share if movable else 0.0
        work[_MOVABLE, j] = movable
        work[_DOWNHILL, j] = pull / vectors[SCALE, j] if movable else 0.0
        square += pull * pull
    return np.sqrt(square)


@inner_step
def _status(
    state: Record,
    position: Floats,
    step: Floats,
    projected_norm: float,
    below_noise: bool,
    slack: float,
) -> int:
    """Test for convergence, by how far the Gauss-Newton step would still go."""
    scatter, previous = np.sqrt(state["chi2"] / state["dof"]), state["projected_norm"]
    state["projected_norm"], rounding = projected_norm, state["rounding"]
    # The last step should leave about the share of the distance that the one before it left.
    left = 3 * projected_norm / previous if 3 * projected_norm < previous else 1.0
    settled = True
    for j in range(position.size):
        settled &= left * abs(step[j]) <= _RELATIVE_TOLERANCE * slack * abs(position[j])
    distance = projected_norm / (slack * scatter)
    if distance <= _LONGEST_LAST_STEP and (settled or left * distance <= _TOLERANCE):
        return _ONE_STEP_AWAY
    if projected_norm == 0 or projected_norm <= rounding <= 1e-12 * state["data_norm"]:
        return _ONE_STEP_AWAY
    if projected_norm <= rounding or (below_noise and not projected_norm < 0.95 * previous):
        return CONVERGED if projected_norm <= _TOLERANCE_AT_ROUNDING * scatter else STALLED
    return RUNNING


@inner_step
def _next_damping(
    damping: float, excess: float, slope: float, lower: float, upper: float
) -> tuple[float, float, float]:
    """A safeguarded Newton step on 1/‖D·step‖, which is nearly linear in the damping."""
    lower, upper = (lower, damping) if excess < 0 else (damping, upper)
    damping += excess / slope
    if not lower < damping < upper:
        damping = max(1e-3 * upper, np.sqrt(lower * upper))
    return damping, lower, upper


@inner_step
def _step_within_bounds(vectors: Floats, work: Floats, share: float, out: Floats) -> float:
    """Take this share of the step, or less if it meets a bound, and return the share taken."""
    met = -1
    for j in range(out.size):
        step = work[_STEP, j]
        room = vectors[LOW + (step > 0), j] - vectors[POSITION, j]
        if abs(share * step) > abs(room):
            share, met = room / step, j
    for j in range(out.size):
        step = work[_STEP, j]
        moved, bound = vectors[POSITION, j] + share * step, vectors[LOW + (step > 0), j]
        out[j] = bound if j == met or (moved - bound) * step > 0 else moved
    return share


@inner_step
def _dragged(vectors: Floats, work: Floats) -> int:
    """A parameter at its bound which the step would take through it, or else -1."""
    for j in range(vectors.shape[1]):
        step = work[_STEP, j]
        if step != 0 and vectors[POSITION, j] == vectors[LOW + (step > 0), j]:
            return j
    return -1


@work(lambda trials: _STEPS_PER_ENTRY * trials.size * trials.shape[1])
@allocation_free_kernel
def advance(
    method: int,
    slack: float,
    active: Ints,
    trials: Floats,
    trial_chi2: Floats,
    trial_factors: Floats,
    descent: DescentArrays,
) -> int:
    """Advance the `active` problems, given χ² and the linearisation at their trial points.

    Those still running move to the front of `active`, with their next trials in `trials`, and
    their count is returned. The linearisation of a trial above its ceiling is not read.
    `slack` multiplies the tolerances.
    """
    states, all_vectors, factors, work = descent
    size, remaining = trials.shape[1], 0
    for place in range(trial_chi2.size):
        p, chi2 = active[place], trial_chi2[place]
        state, vectors, factor = states[p], all_vectors[p], factors[p]
        accepted, below_noise = _judge_trial(state, chi2)
        if accepted:
            _move_to_trial(state, vectors, factor, trials[place], trial_factors[place], chi2)
        elif state["iterations"] == 0:
            state["status"], state["chi2"] = NOT_FINITE, np.nan
            continue
        state["iterations"] += 1

        # The first pass gives the Gauss-Newton step. The others fit it to the radius and bounds.
        gradient_norm, radius = _find_active_set(factor, vectors, work), state["radius"]
        damping, lower, upper, step_norm = 0.0, 0.0, gradient_norm / radius, 0.0
        for attempt in range(_MOST_DAMPINGS * (size + 1)):
            step_norm, slope, projected_norm = _damped_step(factor, vectors, damping, work)
            if attempt == 0:
                state["status"] = _status(
                    state, vectors[POSITION], work[_STEP], projected_norm, below_noise, slack
                )
            if state["status"] != RUNNING or method == GRADIENT:
                break
            excess = step_norm / radius - 1
            fits = excess < _RADIUS_TOLERANCE and (excess > -_RADIUS_TOLERANCE or damping == 0)
            if method == LEVENBERG_MARQUARDT and not fits and (attempt + 1) % _MOST_DAMPINGS:
                damping, lower, upper = _next_damping(damping, excess, slope, lower, upper)
                continue
            held = _dragged(vectors, work)
            if held < 0:
                break
            work[_MOVABLE, held], damping, lower, upper = 0.0, 0.0, 0.0, gradient_norm / radius

        wanted, running = 1.0, state["status"] == RUNNING
        downhill = running and method == GRADIENT
        if downhill:
            for j in range(size):
                work[_STEP, j], step_norm = work[_DOWNHILL, j], gradient_norm
        linear, quadratic = _reduction(factor, work)
        if downhill:
            wanted = linear / quadratic  # The Cauchy point.
        if running and wanted * step_norm > (1 + _RADIUS_TOLERANCE) * radius:
            wanted = radius / step_norm
        if running or state["status"] == _ONE_STEP_AWAY:
            out = trials[remaining] if running else vectors[POSITION]
            share = _step_within_bounds(vectors, work, wanted, out)
            state["predicted_reduction"] = share * (2 * linear - share * quadratic)
            state["step_norm"], state["meets_bound"] = share * step_norm, share < wanted
            state["status"] = RUNNING if running else CONVERGED
        active[remaining] = p
        remaining += running
    return remaining


def _work_of_descent(most: int, tape: Tape, data: Data, trials: Floats) -> float:
    of_step = _STEPS_PER_ENTRY * tape.free.size**2
    return most * len(trials) * (tapes.work_of_tape(tape, int(data.sizes.max())) + of_step)


@work(_work_of_descent)
@allocation_free_kernel
def advance_on_tape(
    method: int,
    most: int,
    tape: Tape,
    data: Data,
    registers: Floats,
    starts: Floats,
    room: tuple[Floats, Floats, Floats],
    active: Ints,
    trials: Floats,
    descent: DescentArrays,
) -> int:
    """Linearise and `advance`, at `most` so many times. `starts` holds the frozen parameters."""
    (left, size), points = trials.shape, data.tables[tapes.Y].shape[2]
    params, chi2, found = room
    for _ in range(most):
        for k in range(left):
            for j in range(starts.shape[1]):
                params[k, j] = starts[active[k], j]
            for j in range(size):
                params[k, tape.free[j]] = trials[k, j]
        tapes.linearise_tape(tape, data, 0, points, active[:left], params, registers, chi2, found)
        left = advance(method, 1.0, active, trials, chi2[:left], found, descent)
    return left


@allocation_free_kernel
def measure_rows(rows: Floats, lengths: Floats) -> None:
    for p in range(lengths.size):
        lengths[p] = length_of(rows, p, rows.shape[1])


@allocation_free_kernel
def review(start: Floats, states: Array, vectors: Floats, factors: Floats) -> int:
    """Set the flags of each state, and count the doubtful. `start` may be empty."""
    size, count = vectors.shape[2], 0
    for p, state in enumerate(states):
        suspect, precise = state["rank"] < size, True
        for j in range(size):
            position, length = vectors[p, POSITION, j], factors[p, LENGTHS, j]
            # A bound often marks the edge of a model's domain, where a derivative is infinite.
            suspect |= position == vectors[p, LOW, j] or position == vectors[p, HIGH, j]
            # Symmetry can hold a parameter at its start, although χ² falls away on both sides.
            if start.size:
                suspect |= abs(position - start[p, j]) * length <= _LEAST_MOVE * state["scatter"]
            # Far enough out, as at a high alias of a frequency, a last digit moves the curve.
            if EPSILON * abs(position) * length > _COARSEST_LAST_DIGIT * state["data_norm"] > 0:
                precise = False
        converged = state["status"] == CONVERGED
        state["doubtful"] = state["status"] == STALLED or (converged and suspect)
        state["precise"], state["sound"] = precise, converged and precise
        count += state["doubtful"]
    return count
