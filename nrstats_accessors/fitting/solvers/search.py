"""Finding good starts for a curve.

The parameters that enter linearly are never searched for: at each trial of the others they are
solved for, which is variable projection.
"""

import itertools

import numpy as np

from nrstats_accessors.fitting.models.trial_values import trial_values
from nrstats_accessors.fitting.solvers.objective import Objective, Solution
from nrstats_accessors.fitting.solvers.projection import linear_among, with_linear_solved
from nrstats_accessors.fitting.solvers.residuals import residuals_of
from nrstats_accessors.fitting.solvers.trust_region import descend
from nrstats_accessors.kernels.fitting.householder import LENGTHS
from nrstats_accessors.kernels.fitting.trust_region import NOT_FINITE
from nrstats_accessors.kernels.runtime import Floats, Ints

_DRAWS_PER_START = 24
_POLISHING_TRIALS = 40
_TWIN_STARTS = 16
_LINEARITY_PROBES = 32
_SAME_CHI2 = 1e-6
_NUDGE = 1e-9
_GOLDEN_RATIO = 0.6180339887
_BENT = 1.1  # A linear parameter has 1, and a sine's phase beyond ±π over 1.5.
_SCAN = np.arange(-32, 33) / 2
_DIP = 1 / 8  # Twice the most that the scan's spacing can leave of the rise in χ².
EXACT_FIT = 1e-24  # χ² as a share of the data's sum of squares.

# The places of each peak's other parameters, by the place of its amplitude.
Peaks = dict[int, list[int]]


def peaks_among(objective: Objective, among: tuple[int, ...], every: Floats) -> Peaks:
    """Like terms: each has an amplitude, and several parameters that do nothing without it."""
    linear, free = linear_among(objective, among, every), np.array(objective.free)
    residuals, idle = residuals_of(objective.forgiving()), {}
    for j in linear:
        without = every.copy()
        without[:, linear] = np.not_equal(linear, j)
        lengths = residuals.linearise(without, np.arange(len(every)))[1][:, LENGTHS]
        idle[j] = ~(lengths > 0).any(axis=0)
    in_one_term = (sum(idle.values()) == 1) & np.isin(free, among)
    shapes = {j: free[idle[j] & in_one_term].tolist() for j in linear}
    sizes = [len(shape) for shape in shapes.values()]
    return {j: own for j, own in shapes.items() if len(own) > 1 and sizes.count(len(own)) > 1}


def repeats_of(objective: Objective, solution: Solution, k: int) -> tuple[Ints, Floats]:
    """Problems, and starts that may give the same curve with free parameter k nearer zero."""
    residuals, points, j = residuals_of(objective), objective.points, objective.free[k]
    every, slope = objective.expand(solution.coefficients), solution.qr.lengths[:, k]

    def moved(owners: Ints, values: Floats) -> tuple[Floats, Floats]:
        trials = every[owners]
        trials[:, j] = np.clip(values, points.low[owners, j], points.high[owners, j])
        return trials, residuals.chi2(trials, owners) - solution.chi2[owners]

    origin, rise = moved(np.arange(len(every)), np.zeros(len(every)))
    # At its present slope, this step would move the curve as far as going to zero does.
    step = np.sqrt(np.abs(rise)) / slope
    far = solution.converged & (np.abs(every - origin)[:, j] > _BENT * step)
    values = origin[:, j, None] + step[:, None] * _SCAN
    nearer = np.abs(values) < (np.abs(every[:, j]) + step)[:, None]
    elsewhere = np.abs(values - every[:, j, None]) > step[:, None]
    owners, places = np.nonzero(far[:, None] & nearer & elsewhere)
    trials, excess = moved(owners, values[owners, places])
    dips = excess <= _DIP * np.abs(rise[owners])
    return owners[dips], objective.among_free(trials[dips])


class Search:
    """Spreads starts for the `unknown` parameters. The draws are the same at every call."""

    def __init__(self, objective: Objective, unknown: tuple[int, ...]) -> None:
        self._trials = trial_values(objective.points)
        self._objective = objective.forgiving().thinned()
        self._residuals = residuals_of(self._objective)
        self._searched = unknown
        self._linear = linear_among(objective, unknown, self._drawn(_LINEARITY_PROBES, 0)[0])
        self._searched = tuple(j for j in unknown if j not in self._linear)

    def starts(self, incumbent: Solution, count: int, seed: int) -> Floats:
        """So many starts, indexed (problem, start, coefficient), with the most promising first.

        They are the best of many random draws. Half of them, one of which is the `incumbent`,
        are improved further by trying every value for one parameter at a time.
        """
        if len(self._searched) == 1:
            drawn = self._along(self._objective.points.start[:, None], self._searched[0])[:, 0]
        else:
            drawn = self._drawn(_DRAWS_PER_START * count * max(len(self._searched) - 1, 1), seed)
        starts = self._best(drawn, count)
        if len(self._searched) > 1:
            every = self._objective.expand(incumbent.coefficients)
            swept = np.concatenate([starts[:, : (count - 1) // 2], every[:, None]], axis=1)
            for j in self._searched:
                swept = self._best(self._along(swept, j), 1)[:, :, 0]
            starts = np.concatenate([swept, starts[:, swept.shape[1] :]], axis=1)
        return self._polished(starts)

    def twins(self, incumbent: Solution, peaks: Peaks, moves: list[tuple[float, float]]) -> Floats:
        """Starts in which one peak is given up, and becomes the twin of another.

        The peak and its twin then part in one parameter, by `moves` of about the peak's width.
        """
        objective, trials = self._objective, []
        every, lengths = map(objective.expand, (incumbent.coefficients, incumbent.qr.lengths))
        for spare, kept in itertools.permutations(peaks, 2):
            if len(peaks[spare]) != len(peaks[kept]):
                continue
            for pair, move in itertools.product(zip(peaks[kept], peaks[spare], strict=True), moves):
                width = np.abs(every[:, kept]) * lengths[:, kept] / lengths[:, pair[0]]
                trial = every.copy()
                trial[:, peaks[spare]] = every[:, peaks[kept]]
                trial[:, pair] += np.outer(width, move)
                trials.append(np.clip(trial, objective.points.low, objective.points.high))
        starts = self._polished(self._best(np.stack(trials, axis=1), _TWIN_STARTS))
        # Peaks that cancel can fit the noise a little better, so no new sign is let in.
        signs, old_signs = (np.sign(p[..., list(peaks)]) for p in (starts, every[:, None]))
        new_sign = (signs[..., None] != old_signs[:, None]).all(axis=-1).any(axis=-1)
        starts = np.where(new_sign[..., None], every[:, None], starts)
        return np.take_along_axis(starts, new_sign.argsort(kind="stable")[..., None], axis=1)

    def _drawn(self, count: int, seed: int) -> Floats:
        values, chances = self._trials.values, self._trials.chances
        rng, size = np.random.default_rng(seed), (count, len(self._searched))
        every = np.repeat(self._objective.points.start[:, None], count, axis=1)
        places = rng.choice(chances.size, size, p=chances)
        for k, j in enumerate(self._searched):
            # Unequal values keep like terms of a sum apart.
            every[..., j] = self._inside(values, j)[:, places[:, k]] * (1 + _NUDGE * k)
        points = self._objective.points
        return np.clip(every, points.low[:, None], points.high[:, None])

    def _along(self, starts: Floats, j: int) -> Floats:
        """Each start as it is, and with every trial value for one parameter."""
        values = self._inside(self._trials.values, j)
        every = np.repeat(starts[:, :, None], values.shape[1] + 1, axis=2)
        every[:, :, 1:, j] = values[:, None]
        return every

    def _inside(self, values: Floats, j: int) -> Floats:
        """Values beyond a bound give way to others, which are spread over what is allowed."""
        points = self._objective.points
        low, high = points.low[:, j, None], points.high[:, j, None]
        share = (np.arange(values.shape[1]) * _GOLDEN_RATIO + 0.5) % 1
        mirrored = np.where(values <= low, low + np.abs(values), high - np.abs(values))
        spread = np.where(np.isfinite(high - low), low + share * (high - low), mirrored)
        return np.where((values > low) & (values < high), values, spread)

    def _best(self, trials: Floats, count: int) -> Floats:
        """The trials of least χ² along the last axis but one. Of equal ones, the first counts."""
        owners = np.repeat(np.arange(len(trials)), trials[0, ..., 0].size)
        flat = trials.reshape(-1, trials.shape[-1])
        every, chi2 = with_linear_solved(self._residuals, self._linear, flat, owners)
        chi2 = chi2.reshape(trials.shape[:-1])
        order = np.argsort(chi2, axis=-1, kind="stable")
        if count > 1:
            ranked = np.take_along_axis(chi2, order, axis=-1)
            repeated = ~(np.diff(ranked, prepend=-1) > _SAME_CHI2 * ranked)
            order = np.take_along_axis(order, np.argsort(repeated, axis=-1, kind="stable"), axis=-1)
        return np.take_along_axis(every.reshape(trials.shape), order[..., :count, None], axis=-2)

    def _polished(self, starts: Floats) -> Floats:
        problems, count, size = starts.shape
        copies = self._objective.take(np.repeat(np.arange(problems), count))
        flat = starts.reshape(-1, size)
        descent = descend(copies, copies.among_free(flat), "lm", _POLISHING_TRIALS, exact=False)
        chi2 = np.where(descent.states["status"] == NOT_FINITE, np.inf, descent.states["chi2"])
        chi2, every = chi2.reshape(problems, count), copies.expand(descent.position)
        every = every.reshape(starts.shape)
        # Among mirror images and aliases, prefer parameters that are positive, and then small.
        least = chi2.min(axis=1, keepdims=True)
        rounding = EXACT_FIT * descent.states["data_norm"][::count, None] ** 2
        tied = chi2 <= least * (1 + _SAME_CHI2) + rounding
        searched = every[..., self._searched]
        keys = np.log(np.abs(searched) + np.finfo(float).tiny).sum(-1), (searched < 0).sum(-1)
        # A start that lost rank on the way must do so again, for that to be judged.
        sound = descent.states["rank"] == descent.states["highest_rank"]
        every = np.where(sound.reshape(problems, count, 1), every, starts)
        order = np.lexsort([*keys, np.where(tied, least, chi2)], axis=1)
        return np.take_along_axis(every, order[..., None], axis=1)
