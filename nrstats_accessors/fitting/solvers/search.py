"""Finding good starts for a curve.

The parameters that enter linearly are never searched for: at each trial of the others they are
solved for, which is variable projection.
"""

import numpy as np

from nrstats_accessors.fitting.models.trial_values import trial_values
from nrstats_accessors.fitting.solvers.objective import Objective
from nrstats_accessors.fitting.solvers.projection import linear_among, with_linear_solved
from nrstats_accessors.fitting.solvers.residuals import residuals_of
from nrstats_accessors.fitting.solvers.trust_region import descend
from nrstats_accessors.kernels.fitting.trust_region import NOT_FINITE
from nrstats_accessors.kernels.runtime import Floats

_DRAWS_PER_START = 24
_POLISHING_TRIALS = 40


class Search:
    """Spreads starts for the `unknown` parameters. The draws are the same at every call."""

    def __init__(self, objective: Objective, unknown: tuple[int, ...]) -> None:
        self._trials = trial_values(objective.points)
        self._objective = objective.forgiving().thinned()
        self._residuals = residuals_of(self._objective)
        self._searched = unknown
        self._linear = linear_among(objective, unknown, self._drawn(32, 0)[0])
        self._searched = tuple(j for j in unknown if j not in self._linear)

    def starts(self, count: int, seed: int, incumbent: Floats) -> Floats:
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
            swept = np.concatenate([starts[:, : (count - 1) // 2], incumbent[:, None]], axis=1)
            for j in self._searched:
                swept = self._best(self._along(swept, j), 1)[:, :, 0]
            starts = np.concatenate([swept, starts[:, swept.shape[1] :]], axis=1)
        return self._polished(starts)

    def _drawn(self, count: int, seed: int) -> Floats:
        values, chances = self._trials.values, self._trials.chances
        rng, size = np.random.default_rng(seed), (count, len(self._searched))
        every = np.repeat(self._objective.points.start[:, None], count, axis=1)
        places = rng.choice(chances.size, size, p=chances)
        for k, j in enumerate(self._searched):
            # Unequal values keep like terms of a sum apart.
            every[..., j] = self._inside(values, j)[:, places[:, k]] * (1 + 1e-9 * k)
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
        share = (np.arange(values.shape[1]) * 0.6180339887 + 0.5) % 1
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
            repeated = ~(np.diff(ranked, prepend=-1) > 1e-6 * ranked)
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
        tied = chi2 <= least * (1 + 1e-6) + descent.states["data_norm"][::count, None] ** 2 * 1e-24
        searched = every[..., self._searched]
        keys = np.log(np.abs(searched) + 1e-300).sum(-1), (searched < 0).sum(-1)
        # A start that lost rank on the way must do so again, for that to be judged.
        sound = descent.states["rank"] == descent.states["highest_rank"]
        every = np.where(sound.reshape(problems, count, 1), every, starts)
        order = np.lexsort([*keys, np.where(tied, least, chi2)], axis=1)
        return np.take_along_axis(every, order[..., None], axis=1)
