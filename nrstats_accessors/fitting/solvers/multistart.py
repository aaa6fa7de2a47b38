"""The best minimum that a curve reaches from its own start, from others, and from a search."""

from collections.abc import Callable
from functools import partial

import numpy as np

from nrstats_accessors.fitting.models.curve import Curve
from nrstats_accessors.fitting.problem_arrays import any_along_last, inner, norm
from nrstats_accessors.fitting.residual_trend import serial_correlation
from nrstats_accessors.fitting.solvers.local_minimum import minimise
from nrstats_accessors.fitting.solvers.objective import Objective, Solution
from nrstats_accessors.fitting.solvers.projection import linear_among, with_linear_solved
from nrstats_accessors.fitting.solvers.residuals import residuals_of
from nrstats_accessors.fitting.solvers.search import EXACT_FIT, Search, peaks_among, repeats_of
from nrstats_accessors.kernels.fitting.householder import LENGTHS
from nrstats_accessors.kernels.runtime import Bools, Floats
from nrstats_accessors.kernels.runtime.threads import split_range

_ROUNDS = (8, 16, 24)  # The starts in each round of the default search.
_MOST_STARTS_AT_ONCE = 32
_PROBLEMS_AT_ONCE = 64
_MOST_DESCENTS = 3
_TIE = 1e-7
_ROUNDING = 1e-26  # Of χ², as a share of the data's sum of squares.
_SETTLED = 1e-18  # Likewise, what a descent may leave on exact data.
_PROGRESS = 1e-3  # The fall in χ² that earns another round.
_DECISIVE = 25  # A difference in χ², in variances, that no chance explains.

_FEWEST_FOR_A_TREND = 20
_TREND_CORRELATION, _TREND_ERRORS = 0.3, 3
_SINGULAR_PIVOT = 1e-4
_MOST_UNEXPLAINED, _MOST_UNEXPLAINED_UNTESTED = 0.25, 0.01

_PERIODIC = np.sin, np.cos, np.tan, np.remainder, np.floor_divide, np.floor, np.ceil, np.rint
_FEWEST_FOR_PEAKS = 6
_PROBLEMS_PROBED = 4
_CLEAR = 4  # In standard errors.
_TWIN_ROUNDS = 3
_TWIN_MOVES = [(-0.4, 0.4)], [(0.0, 1.5), (0.0, -1.5)]  # Split a peak; give it a neighbour.


class Multistart:
    """Keeps each problem's `best` solution. A `robust` fit compares absolute residuals."""

    def __init__(self, objective: Objective, method: str, robust: bool) -> None:
        self._objective, self._method, self._robust = objective, method, robust
        points = objective.points
        self._unknown = tuple(j for j in points.unstarted if j in objective.free)
        self.best = self._from(points.start, self._unknown)
        for start in () if points.other_starts is None else points.other_starts.swapaxes(0, 1):
            left_out = np.isnan(start).all(axis=0)
            frozen = ~np.isin(range(start.shape[1]), objective.free)
            start = np.where(np.isnan(start) | frozen, points.start, start)
            other = self._from(start, tuple(j for j in objective.free if left_out[j]))
            self._keep_better(self.best, other, objective)

    def spread(self, count: int) -> None:
        """Try so many further starts, for all the parameters."""
        for part in split_range(count, _MOST_STARTS_AT_ONCE):
            everywhere = np.ones(len(self._objective.points), np.bool_)
            drawn = partial(Search.starts, count=part.stop - part.start, seed=part.start)
            self._search(everywhere, self._objective.free, drawn)

    def search(self) -> None:
        """Search for the parameters that had no start, wherever the fit so far is in doubt."""
        objective, recording = self._objective, self._objective.model.recording
        if not self._unknown or (
            recording and linear_among(objective, self._unknown, np.empty(0)) == self._unknown
        ):
            return
        unguessed = objective.model.unguessed if isinstance(objective.model, Curve) else ()
        if first := tuple(j for j in self._unknown if j in unguessed):
            drawn = partial(Search.starts, count=_ROUNDS[0], seed=0)
            self._search(_in_doubt(objective, self.best), first, drawn)
        doubtful = _in_doubt(objective, self.best)
        wanted = doubtful.copy()
        for seed, count in enumerate(_ROUNDS):
            if not wanted.any():
                break
            drawn = partial(Search.starts, count=count, seed=seed)
            fell = self._search(wanted, self._unknown, drawn)
            doubtful[wanted] = _in_doubt(objective.take(wanted), self.best.take(wanted))
            # A minimum that a whole round could not improve on is taken to be the best.
            wanted &= doubtful & (fell | ~self.best.converged | (seed == 0))
        if len(self._unknown) >= _FEWEST_FOR_PEAKS:
            self._rearrange_peaks(doubtful)

    def make_canonical(self) -> None:
        """Take phases near zero and like terms in order, unless something given says otherwise."""
        objective = self._objective
        model, points = objective.model, objective.points
        if not (isinstance(model, Curve) and self._unknown):
            return
        if model.recording is None or any(node[0] in _PERIODIC for node in model.recording.nodes):
            for j in model.unguessed if model.guess else objective.free:
                if j in self._unknown:
                    self._take_off_periods(objective.free.index(j))
        if model.canonical is None:
            return
        every = objective.expand(self.best.coefficients)
        canonical = model.canonical(every)
        moved = canonical != every
        open_ = np.isin(range(every.shape[1]), self._unknown)
        if points.prior is not None:
            open_ = open_ & ~any_along_last(points.prior.columns != 0)
        allowed = open_ & (canonical >= points.low) & (canonical <= points.high)
        which = self.best.converged & any_along_last(moved) & (allowed | ~moved).all(axis=1)
        if np.count_nonzero(which):
            some = objective.take(which)
            again = minimise(some, some.among_free(canonical[which]), self._method, warm=True)
            self.best.put(np.flatnonzero(which)[again.converged], again.take(again.converged))

    def _take_off_periods(self, k: int) -> None:
        objective = self._objective.forgiving()
        owners, starts = repeats_of(objective, self.best, k)
        if not owners.size:
            return
        some, old = objective.take(owners), self.best.take(owners)
        new = minimise(some, starts, self._method, warm=True)
        size = np.abs(new.coefficients[:, k])
        exact = new.chi2 < _SETTLED * inner(some.target, some.target)
        tied = new.converged & (exact | ~self._beats(old, new, some))
        order = np.argsort(-size)  # The nearest is written last.
        order = order[(tied & (size < np.abs(old.coefficients[:, k])))[order]]
        self.best.put(owners[order], new.take(order))

    def _rearrange_peaks(self, doubtful: Bools) -> None:
        """Where peaks overlap, one may cover two while another is spent on a tail or on noise."""
        objective, best = self._objective, self.best
        unclear = doubtful[:, None] | _is_unclear(objective, best)
        if not unclear.any():
            return
        sample = np.argsort(~best.converged, kind="stable")[:_PROBLEMS_PROBED]
        every = objective.expand(best.coefficients)[sample]
        peaks = peaks_among(objective.take(sample), self._unknown, every)
        wanted = any_along_last(unclear & np.isin(objective.free, list(peaks)))
        proposals = [partial(Search.twins, peaks=peaks, moves=moves) for moves in _TWIN_MOVES]
        for _ in range(_TWIN_ROUNDS):
            wanted &= np.any([self._search(wanted, self._unknown, p) for p in proposals], axis=0)

    def _search(
        self, wanted: Bools, unknown: tuple[int, ...], propose: Callable[[Search, Solution], Floats]
    ) -> Bools:
        """Descend from the proposed starts, and say where χ² fell."""
        chosen, before = np.flatnonzero(wanted), self.best.chi2.copy()
        for part in split_range(chosen.size, _PROBLEMS_AT_ONCE):
            objective, best = self._objective.take(chosen[part]), self.best.take(chosen[part])
            starts = propose(Search(objective, unknown), best)
            objective, going = objective.forgiving(), np.ones(len(starts), np.bool_)
            # The most promising start may lead to no minimum, or be drawn to an outlier.
            for start in starts.swapaxes(0, 1)[: None if self._robust else _MOST_DESCENTS]:
                some, kept = objective.take(going), best.take(going)
                other = minimise(some, some.among_free(start[going]), self._method, warm=True)
                self._keep_better(kept, other, some)
                best.put(going, kept)
                going[going] = ~other.converged | self._robust
                if not going.any():
                    break
            self.best.put(chosen[part], best)
        return ~(self.best.chi2 >= before * (1 - _PROGRESS))

    def _from(self, start: Floats, unknown: tuple[int, ...]) -> Solution:
        """Descend from the start and, where that fails, from a second one.

        An amplitude that starts far off bends the other parameters out of shape to make up for
        it. So linear parameters are solved for: at once if they had no start, or else on the retry.
        """
        objective = self._objective
        first = _linear_first(objective, start, unknown) if unknown else start
        if np.count_nonzero(first == 0):
            first = _with_effect(objective, first)
        solution = minimise(objective, objective.among_free(first), self._method)
        failed = ~solution.converged
        if np.count_nonzero(failed):
            again, start = objective.take(failed), start[failed]
            start = start if unknown else _linear_first(again, start, objective.free)
            if not np.array_equal(start, first[failed], equal_nan=True):
                kept = solution.take(failed)
                self._keep_better(
                    kept, minimise(again, again.among_free(start), self._method), again
                )
                solution.put(failed, kept)
        return solution

    def _keep_better(self, best: Solution, other: Solution, objective: Objective) -> None:
        better = self._beats(other, best, objective)
        best.put(better, other.take(better))

    def _beats(self, other: Solution, best: Solution, objective: Objective) -> Bools:
        """The lower χ² wins, and on a tie the `best` so far.

        A minimum beats a failure, unless that came decisively lower: then it is not the answer.
        """
        old, new = (np.nan_to_num(self._misfit(s, objective), nan=np.inf) for s in (best, other))
        variance = np.minimum(old, new) / np.maximum(objective.points.rows - len(objective.free), 1)
        handicap = _DECISIVE * variance * (best.converged.astype(np.float64) - other.converged)
        rounding = _ROUNDING * inner(objective.target, objective.target)
        margin = np.where(handicap < 0, -rounding, rounding) + _TIE * new
        return (new + handicap + margin < old) | (other.converged & np.isinf(old))

    def _misfit(self, solution: Solution, objective: Objective) -> Floats:
        if not self._robust:
            return solution.chi2
        residuals = objective.target - objective.values(solution.coefficients)
        return np.abs(residuals).sum(axis=1) ** 2 / residuals.shape[1] + 0 * solution.chi2


def _linear_first(objective: Objective, start: Floats, among: tuple[int, ...]) -> Floats:
    if not (linear := linear_among(objective, among, start[:1])):
        return start
    solved, chi2 = with_linear_solved(residuals_of(objective), linear, start, np.arange(len(start)))
    return np.where((chi2 < np.inf)[:, None], solved, start)


def _with_effect(objective: Objective, start: Floats) -> Floats:
    """Solve for the linear parameters wherever an amplitude of zero leaves another no effect."""
    factors = residuals_of(objective, rough=True).linearise(start, np.arange(len(start)))[1]
    idle = any_along_last(factors[:, LENGTHS] == 0) & any_along_last(start == 0)
    if not np.count_nonzero(idle):
        return start
    start = start.copy()
    start[idle] = _linear_first(objective.take(idle), start[idle], objective.free)
    return start


def _is_unclear(objective: Objective, solution: Solution) -> Bools:
    """Whether each parameter is within a few errors of zero. An overlap counts against it twice."""
    errors = norm(solution.qr.inverse()[0].mT)
    overlap = errors * solution.qr.lengths
    scatter = np.sqrt(solution.chi2 / objective.points.rows)[:, None]
    return ~(np.abs(solution.coefficients) > _CLEAR * scatter * errors * overlap)


def _in_doubt(objective: Objective, solution: Solution) -> Bools:
    """Whether a lower minimum is likely: this one leaves a trend, explains little, or is none."""
    points, width = objective.points, objective.points.y.shape[1]
    residuals = (objective.target - objective.values(solution.coefficients))[:, :width]
    correlation, count = serial_correlation(points, residuals)
    deviations = objective.whiten(points.y - points.y.mean(axis=1, keepdims=True))
    whole = inner(deviations, deviations)
    pivots = np.abs(solution.qr.columns.diagonal(axis1=1, axis2=2))
    unexplained = np.where(whole > 0, solution.chi2 / whole, 0)
    trend = correlation > np.minimum(_TREND_CORRELATION, _TREND_ERRORS / np.sqrt(count))
    singular = pivots.min(axis=1) < _SINGULAR_PIVOT
    # Where a trend could not be seen, the fit must explain more to be believed.
    untestable = (points.sizes < _FEWEST_FOR_A_TREND) | (not objective.model.is_along_x)
    poor = unexplained > np.where(untestable, _MOST_UNEXPLAINED_UNTESTED, _MOST_UNEXPLAINED)
    return ~solution.converged | poor | ((trend | singular) & (unexplained > EXACT_FIT))
