"""χ² and its linearisation at trial points: from a tape in a kernel, or else through Python."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from nrstats_accessors.fitting.models.finite_differences import first_steps
from nrstats_accessors.fitting.models.tape import tape_of
from nrstats_accessors.fitting.problem_arrays import any_along_last, inner, is_broadcast, norm
from nrstats_accessors.fitting.solvers.factorisations import QR, factored, registers_for
from nrstats_accessors.fitting.solvers.objective import Objective
from nrstats_accessors.kernels.fitting.householder import ERRORS, LENGTHS, PROJECTED
from nrstats_accessors.kernels.fitting.tape import Data, Tape, linearise_tape
from nrstats_accessors.kernels.runtime import EPSILON, Floats, Ints, read_only
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled, split_range, thread_map

_POINTS_PER_PIECE = 2**17
_OPERATIONS_PER_CALL = 2**26
_VALUES_PER_CALL = 2**19
_FORWARD_SHARE = 3e-3
_ABSENT = read_only(np.zeros((1, 1, 1)))


class Residuals(ABC):
    """Each row of `every` holds all the coefficients, and `owners` gives each row's problem."""

    rough = False  # Whether derivatives are, for now, taken cheaply and to half the digits.

    def __init__(self, objective: Objective) -> None:
        self.objective = objective

    @abstractmethod
    def chi2(self, every: Floats, owners: Ints) -> Floats: ...

    @abstractmethod
    def linearise(
        self, every: Floats, owners: Ints, ceilings: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """χ², and a packed QR factorisation wherever χ² is not above its problem's ceiling."""

    @abstractmethod
    def linearise_in(
        self, linear: tuple[int, ...], every: Floats, owners: Ints
    ) -> tuple[Floats, Floats]:
        """The same for these coefficients alone, in which the model is linear."""


def residuals_of(objective: Objective, rough: bool = False) -> Residuals:
    return TapeResiduals(objective) if objective.runs_on_tape else CalledResiduals(objective, rough)


class TapeResiduals(Residuals):
    def __init__(self, objective: Objective) -> None:
        super().__init__(objective)
        points = objective.points
        tables = (
            _table(points.x),
            _table(points.y[:, None]),
            _ABSENT if points.trials is None else _table(points.trials[:, None]),
            _table(objective.weights[:, None]),
        )
        self.data = Data(tables, read_only(np.ascontiguousarray(points.sizes, np.int64)))
        self.points = points.y.shape[1]

    def tape_for(self, free: tuple[int, ...]) -> Tape:
        return tape_of(self.objective.model.recording, free, self.objective.unweighted)

    def rows_per_call(self, tape: Tape) -> int:
        """How many linearisations a kernel may do in one call: 0 if each must be cut in pieces."""
        return _most_points(tape) // self.points if self.points <= _POINTS_PER_PIECE else 0

    def chi2(self, every: Floats, owners: Ints) -> Floats:
        return self.linearise_in((), every, owners)[0]

    def linearise(
        self, every: Floats, owners: Ints, ceilings: Floats | None = None
    ) -> tuple[Floats, Floats]:
        return self.linearise_in(self.objective.free, every, owners)

    def linearise_in(
        self, linear: tuple[int, ...], every: Floats, owners: Ints
    ) -> tuple[Floats, Floats]:
        tape, every, points = self.tape_for(linear), np.ascontiguousarray(every), self.points
        most = self.rows_per_call(tape)
        if len(every) <= most:
            return self._run(tape, every, owners, slice(0, points))
        if len(every) > 1:
            rows = split_range(len(every), max(most, 1))
            found = [self.linearise_in(linear, every[part], owners[part]) for part in rows]
            return np.concatenate([f[0] for f in found]), np.concatenate([f[1] for f in found])

        # The R factors of the pieces, one above the other, have the R factor of the whole.
        pieces = split_range(
            points, max(min(_most_points(tape), _POINTS_PER_PIECE), 8 * len(linear))
        )
        run = functools.partial(self._run, tape, every, owners)
        chi2, factors = zip(*thread_map(run, pieces), strict=True)
        if not linear:
            return np.sum(chi2, axis=0), factors[0]
        parts = [QR.unpacked(part) for part in factors]
        design = np.concatenate([qr.design for qr in parts], axis=-1)
        projected = np.concatenate([qr.projected for qr in parts], axis=-1)
        return np.sum(chi2, axis=0), QR.of(design, projected, parts[0].errors).packed()

    def _run(self, tape: Tape, every: Floats, owners: Ints, piece: slice) -> tuple[Floats, Floats]:
        raise_if_cancelled()
        count, size = len(every), tape.free.size
        chi2, factors = np.empty(count), np.empty((count, size + 3, size))
        registers, first, last = registers_for(tape.registers, self.points), piece.start, piece.stop
        linearise_tape(tape, self.data, first, last, owners, every, registers, chi2, factors)
        return chi2, factors


def _most_points(tape: Tape) -> int:
    """How many one call of a kernel may take."""
    return _OPERATIONS_PER_CALL // (tape.program.size + tape.free.size**2) + 1


def _table(values: Floats) -> Floats:
    """The one array type that the kernel takes, with a single row if all problems share it."""
    return read_only(np.ascontiguousarray(values[:1] if is_broadcast(values) else values))


class CalledResiduals(Residuals):
    def __init__(self, objective: Objective, rough: bool) -> None:
        super().__init__(objective)
        self.rough = rough and not objective.has_gradient
        self._steps = np.full((len(objective.points), len(objective.free)), np.nan)

    def chi2(self, every: Floats, owners: Ints) -> Floats:
        chi2 = np.empty(len(every))
        for rows, part in self._parts(every, owners, ()):
            residuals = part.target - part.values(every[rows, :0])
            chi2[rows] = inner(residuals, residuals)
        return chi2

    def linearise(
        self, every: Floats, owners: Ints, ceilings: Floats | None = None
    ) -> tuple[Floats, Floats]:
        free = self.objective.free
        chi2, factors = np.empty(len(every)), np.zeros((len(every), len(free) + 3, len(free)))
        for rows, part in self._parts(every, owners, free):
            position, problems = part.among_free(every[rows]), owners[rows]
            values = part.values(position)
            residuals = part.target - values
            chi2[rows] = inner(residuals, residuals)
            wanted = chi2[rows] < (np.inf if ceilings is None else ceilings[problems])
            if np.count_nonzero(~wanted):
                part, position, problems = part.take(wanted), position[wanted], problems[wanted]
                values, residuals = values[wanted], residuals[wanted]
            if problems.size:
                steps = self._steps[problems]
                steps = np.where(steps > 0, steps, first_steps(position))
                linearised = _by_forward_differences if self.rough else _by_derivatives
                factors[rows][wanted], self._steps[problems] = linearised(
                    part, position, values, steps, residuals
                )
        return chi2, factors

    def linearise_in(
        self, linear: tuple[int, ...], every: Floats, owners: Ints
    ) -> tuple[Floats, Floats]:
        chi2, factors = np.empty(len(every)), np.zeros((len(every), len(linear) + 3, len(linear)))
        for rows, part in self._parts(every, owners, linear):
            position = every[rows][:, linear]
            values = part.values(position)
            residuals = part.target - values
            chi2[rows] = inner(residuals, residuals)
            factors[rows] = _factored_changes(part, position, position + 1, values, residuals)
        return chi2, factors

    def _parts(
        self, every: Floats, owners: Ints, free: tuple[int, ...]
    ) -> Iterator[tuple[slice, Objective]]:
        objective = self.objective
        most = _VALUES_PER_CALL // (objective.target.shape[1] * (len(free) + 1))
        whole = len(owners) == len(objective.points) and (owners == np.arange(len(owners))).all()
        for rows in [slice(None)] if whole else split_range(len(owners), most):
            raise_if_cancelled()
            part = objective if whole else objective.take(owners[rows])
            yield rows, part.with_free(free, every[rows])


def _factored_changes(
    objective: Objective, position: Floats, ahead: Floats, values: Floats, residuals: Floats
) -> Floats:
    """Factor the changes in the values as each coefficient in turn moves `ahead`."""
    columns = np.empty((*position.shape, values.shape[1]))
    for j in range(len(objective.free)):
        moved = position.copy()
        moved[:, j] = ahead[:, j]
        np.subtract(objective.values(moved), values, out=columns[:, j])
    return factored(columns, residuals, forgiving=True)


def _by_derivatives(
    objective: Objective, position: Floats, values: Floats, steps: Floats, residuals: Floats
) -> tuple[Floats, Floats]:
    found = objective.derivatives(position, values, steps)
    factors = factored(found.columns, residuals, forgiving=True)
    factors[:, ERRORS] = found.errors
    return factors, found.steps


def _by_forward_differences(
    objective: Objective, position: Floats, values: Floats, steps: Floats, residuals: Floats
) -> tuple[Floats, Floats]:
    """Half the calls and half the digits of central differences, given the steps of those."""
    ahead = position + _FORWARD_SHARE * steps
    ahead = np.where(ahead > objective.limits[1], 2 * position - ahead, ahead)
    factors = _factored_changes(objective, position, ahead, values, residuals)
    effect = factors[:, LENGTHS] / norm(values)[:, None]
    factors[:, :PROJECTED] *= np.sign(ahead - position)[..., None]
    factors[:, LENGTHS] /= np.abs(ahead - position)
    factors[:, ERRORS] = EPSILON / effect + effect
    # A step should show well above the rounding, even as its coefficient passes through zero.
    usual = first_steps(position)
    following = np.minimum(np.maximum(steps * 3e-9 / effect, usual), 1e3 * usual)
    poor = any_along_last(~((effect > 1e-12) & (effect < 1e-4)))
    if np.count_nonzero(poor):
        part = objective.take(poor)
        factors[poor], following[poor] = _by_derivatives(
            part, position[poor], values[poor], steps[poor], residuals[poor]
        )
    return factors, following
