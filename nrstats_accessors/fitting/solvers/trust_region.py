"""Trust-region descent for a block of problems, each with its own radius and its own stop."""

from dataclasses import dataclass

import numpy as np

from nrstats_accessors.fitting.problem_arrays import ProblemArrays
from nrstats_accessors.fitting.solvers.factorisations import QR, registers_for
from nrstats_accessors.fitting.solvers.objective import Objective
from nrstats_accessors.fitting.solvers.projection import linear_among, with_linear_solved
from nrstats_accessors.fitting.solvers.residuals import TapeResiduals, residuals_of
from nrstats_accessors.kernels.fitting import trust_region as step
from nrstats_accessors.kernels.runtime import Array, Floats, Ints, contiguous
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled

# Each method's number in the kernel, and its greatest number of trials.
METHODS = {
    "lm": (step.LEVENBERG_MARQUARDT, 1500),
    "gauss-newton": (step.GAUSS_NEWTON, 1500),
    "gradient": (step.GRADIENT, 30_000),
}
_TRIALS_BEFORE_PROJECTION = 100
_LINEAR_RESTRAINT = 1e-8  # The radius should not hold back a parameter that is solved for.
_NO_START = np.empty((0, 0))
_TRIALS_PER_CALL = 10
_ROUGH_TRIALS = 40
_ROUGH_SLACK = 300.0  # How much further from the minimum a descent by forward differences stops.


@dataclass
class Descent(ProblemArrays):
    """The kernel's state: a record, vectors and a packed factorisation for each problem."""

    states: Array
    vectors: Floats
    factors: Floats

    @classmethod
    def starting_at(
        cls, start: Floats, limits: tuple[Floats, Floats], rows: Ints, data_norm: Floats
    ) -> "Descent":
        count, size = start.shape
        states, vectors = np.zeros(count, step.STATE), np.zeros((count, len(step.VECTORS), size))
        states["rows"], states["data_norm"] = rows, data_norm
        vectors[:, step.POSITION], vectors[:, step.RESTRAINT] = start, 1.0
        vectors[:, step.LOW], vectors[:, step.HIGH] = limits
        return cls(states, vectors, np.zeros((count, size + 3, size)))

    def advance(
        self, method: str, slack: float, active: Ints, trials: Floats, chi2: Floats, found: Floats
    ) -> int:
        """Take one step, as the kernel describes it. Returns how many problems are still active."""
        return step.advance(METHODS[method][0], slack, active, trials, chi2, found, self.arrays)

    def review(self, start: Floats | None = None) -> int:
        """Set the flags of the states, and count the doubtful."""
        start = _NO_START if start is None else contiguous(start)
        return step.review(start, self.states, self.vectors, self.factors)

    @property
    def arrays(self) -> step.DescentArrays:
        return self.states, self.vectors, self.factors, step.work_array(self.vectors.shape[2])

    @property
    def position(self) -> Floats:
        return self.vectors[:, step.POSITION]

    @property
    def qr(self) -> QR:
        return QR.unpacked(self.factors)

    @property
    def scatter(self) -> Floats:
        return self.states["scatter"]

    def remember(self, earlier: "Descent") -> None:
        """Count the longest columns and the highest rank of the descent that led to this one."""
        for ours, theirs in (
            (self.vectors[:, step.SCALE], earlier.vectors[:, step.SCALE]),
            (self.states["highest_rank"], earlier.states["highest_rank"]),
        ):
            np.maximum(ours, theirs, out=ours)


def to_stationary_point(objective: Objective, start: Floats, method: str) -> Descent:
    """Descend until each problem converges, stalls or has used up its trials.

    Slow progress mostly means a valley that curves because an amplitude must keep pace with an
    exponent. Solving for the linear parameters at each trial takes that curve away.
    """
    most = METHODS[method][1]
    descent = descend(
        objective, start, method, _TRIALS_BEFORE_PROJECTION if method == "lm" else most
    )
    slow = descent.states["status"] == step.RUNNING
    if method == "lm" and np.count_nonzero(slow):
        part, before = objective.take(slow), descent.take(slow)
        linear = linear_among(part, part.free, part.expand(before.position)[:1])
        after = descend(part, before.position, method, most, linear=linear)
        after.remember(before)
        descent.put(slow, after)
    return descent


def descend(
    objective: Objective,
    start: Floats,
    method: str,
    trials: int,
    exact: bool = True,
    linear: tuple[int, ...] = (),
) -> Descent:
    """Iterate from the start. Unless it must be `exact`, one-sided differences will do."""
    count, data_norm = len(start), np.empty(len(start))
    step.measure_rows(contiguous(objective.target), data_norm)
    descent = Descent.starting_at(start, objective.limits, objective.points.rows, data_norm)
    states, vectors = descent.states, descent.vectors
    residuals = residuals_of(objective, rough=not linear)
    if linear:
        vectors[:, step.RESTRAINT, np.isin(objective.free, linear)] = _LINEAR_RESTRAINT
    elif isinstance(residuals, TapeResiduals) and _in_kernel(descent, residuals, method, trials):
        return descent

    # Finite differences are one-sided at first. A second stage ends with central ones.
    while True:
        active, trial = np.arange(count), vectors[:, step.POSITION].copy()
        slack = _ROUGH_SLACK if residuals.rough else 1.0
        states["ceiling"] = np.inf
        for _ in range(min(trials, _ROUGH_TRIALS) if residuals.rough else trials):
            every = objective.expand(trial, active)
            if linear and states["iterations"][active[0]]:
                every = with_linear_solved(residuals, linear, every, active)[0]
                trial = np.ascontiguousarray(objective.among_free(every))
            chi2, found = residuals.linearise(every, active, states["ceiling"])
            left = descent.advance(method, slack, active, trial, chi2, found)
            if not left:
                break
            active, trial = active[:left], trial[:left]
        if not (exact and residuals.rough):
            return descent
        residuals.rough, states["iterations"] = False, 0


def _in_kernel(descent: Descent, residuals: TapeResiduals, method: str, trials: int) -> bool:
    """Let a kernel alternate the tape and the step, unless one trial is too much for a call."""
    objective, left = residuals.objective, len(descent.states)
    tape = residuals.tape_for(objective.free)
    each = min(residuals.rows_per_call(tape) // left, _TRIALS_PER_CALL)
    if not each:
        return False
    registers = registers_for(tape.registers, residuals.points)
    room = np.empty(objective.points.start.shape), np.empty(left), np.empty(descent.factors.shape)
    given = tape, residuals.data, registers, contiguous(objective.points.start), room
    active, trial = np.arange(left), descent.position.copy()
    for done in range(0, trials, each):
        raise_if_cancelled()
        most, state = min(each, trials - done), (active[:left], trial[:left], descent.arrays)
        if not (left := step.advance_on_tape(METHODS[method][0], most, *given, *state)):
            break
    return True
