"""Noticing, for the report, that a fit against time has autocorrelated residuals."""

import numpy as np

from nrstats_accessors.engine.autocorrelation import neighbour_correlation
from nrstats_accessors.engine.batch import Sample
from nrstats_accessors.engine.cuts import DiscardedRows, Resamples, Whole
from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.fitting.covariance.classical import Classical
from nrstats_accessors.fitting.noise.gaussian import Gaussian
from nrstats_accessors.layouts.keywords.neighbours import Clock, number_rows
from nrstats_accessors.results.fit.state import FitState

_NAMES_OF_TIME = ("time", "date", "year", "years", "month", "day")
_MOST_PROBLEMS = 15
_MOST_POINTS = 10**6


def clear_autocorrelation(state: FitState) -> float | None:
    """The typical lag-1 correlation in a few of the problems, if chance would not give it."""
    times = [k for k, x in enumerate(state.x) if x.timed or str(x.name).lower() in _NAMES_OF_TIME]
    solved = np.flatnonzero(state.flat("converged") & (state.flat("r2") < 1))
    recipe = state.recipe  # The advice is for a fit that could follow it.
    plain = type(recipe.noise) is Gaussian and recipe.covariance == Classical()
    if not (times == [0] and solved.size and plain) or recipe.priors or recipe.shared:
        return None
    if isinstance(state.sample.cut, DiscardedRows | Resamples) or state.x[0].levels:
        return None
    count = min(solved.size, _MOST_PROBLEMS, _MOST_POINTS // state.flat("n").max() + 1)
    chosen = solved[np.linspace(0, solved.size - 1, count).astype(np.int64)]
    try:
        found = np.array([_lag1(state if state.is_single else state.one(k)) for k in chosen])
    except RuntimeError:  # The model could not be restored, but the report must still print.
        return None
    rho = float(np.median(np.nan_to_num(found)))
    # Problems may be copies of each other, so having many is no further evidence.
    return rho if rho > max(0.2, 2.5 / np.sqrt(np.median(state.flat("n")[chosen]))) else None


def _lag1(state: FitState) -> float:
    points = state.points()
    sample = Sample({"pulls": points["pulls"]}, Whole(points["x"].size))
    number_rows(sample, [(points["x"], Clock.X)])
    runs = Runs.of_rows(**sample.columns)
    return float(neighbour_correlation(runs["pulls"], runs)[0])
