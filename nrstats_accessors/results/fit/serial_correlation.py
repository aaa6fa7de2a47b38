"""Noticing, for the report, that a fit against time has autocorrelated residuals."""

import numpy as np

from nrstats_accessors.engine.autocorrelation import Dependence
from nrstats_accessors.engine.batch import Sample
from nrstats_accessors.engine.cuts import Whole
from nrstats_accessors.engine.positions import PLACE, Positions
from nrstats_accessors.fitting.covariance.classical import Classical
from nrstats_accessors.fitting.noise.gaussian import Gaussian
from nrstats_accessors.layouts.guesses.order import clock_of_x, is_named_like_time
from nrstats_accessors.layouts.keywords.clocks import place_rows
from nrstats_accessors.results.fit.state import FitState

_MOST_PROBLEMS = 15
_MOST_POINTS = 10**6


def clear_autocorrelation(state: FitState) -> float | None:
    """The typical lag-1 correlation in a few of the problems, if chance would not give it."""
    times = [k for k, x in enumerate(state.x) if x.timed or is_named_like_time(x.name)]
    solved = np.flatnonzero(state.flat("converged") & (state.flat("r2") < 1))
    recipe = state.recipe  # The advice is for a fit that could follow it.
    plain = type(recipe.noise) is Gaussian and recipe.covariance == Classical()
    if not (times == [0] and solved.size and plain) or recipe.priors or recipe.shared:
        return None
    if state.sample.cut.why_no_rows or state.sample.cut.is_drawn or state.x[0].levels:
        return None
    if state.design and state.design.column_names[0] != state.x[0].name:
        return None
    count = min(solved.size, _MOST_PROBLEMS, _MOST_POINTS // state.flat("n").max() + 1)
    chosen = solved[np.linspace(0, solved.size - 1, count).astype(np.int64)]
    try:
        found = np.array([_lag1(state if state.is_single else state.one(k)) for k in chosen])
    except RuntimeError:  # The model could not be restored, but the report must still print.
        return None
    rho, instants = np.median(np.nan_to_num(found), axis=0)
    # Problems may be copies of each other, so having many is no further evidence.
    return float(rho) if rho > max(0.2, 2.5 / np.sqrt(instants)) else None


def _lag1(state: FitState) -> tuple[float, int]:
    """Of one problem's residuals, and the number of instants that it rests on."""
    points = state.points()
    sample = Sample({"pulls": points["pulls"]}, Whole(points["x"].size))
    place_rows(sample, [(points["x"], clock_of_x(state.x[0].name, state.x[0].timed))])
    positions = Positions.of(sample.columns[PLACE])
    with np.errstate(all="ignore"):
        return float(Dependence.of(points["pulls"], positions).lag1[0]), positions.instant_counts[0]
