"""The x of each problem as it was given, before any rows were dropped or resampled."""

from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.batch import Sample, tile_size
from nrstats_accessors.engine.cuts import Groups, Windows
from nrstats_accessors.engine.runs import Runs, missing_rows
from nrstats_accessors.fitting.models.base import Model
from nrstats_accessors.fitting.points import WholeX, padded_rows, predictor_names, stack_predictors
from nrstats_accessors.kernels.runtime import Ints

# One resample, taken out of its view, keeps these settings: its group's x, and the rows it drew.
WHOLE_X, DRAWN = "whole_x", "drawn"


@dataclass(frozen=True)
class WholeRuns:
    """Every x of each problem, and the place among them all of each row of `own`."""

    runs: Runs
    places: Ints
    own: Runs

    def of(self, problems: Ints) -> WholeX:
        rows = padded_rows(self.runs.bounds, problems).clip(0)
        x = stack_predictors([values[rows] for values in self.runs.columns.values()])
        places = self.places[padded_rows(self.own.bounds, problems)] - rows[:, :1]
        sizes = np.maximum(self.runs.sizes[problems], 1)
        return WholeX(x, sizes, np.clip(places, 0, sizes[:, None] - 1))


def whole_runs(runs: Runs, model: Model, windows: Windows | None = None) -> WholeRuns | None:
    """None means that the runs will do as they are. With `windows`, each run is one's own row."""
    if runs.source is None:
        return None
    sample, tile, segments = runs.source
    cut, names = sample.cut, predictor_names(model.predictors)
    resampled = cut.is_drawn or DRAWN in runs.per_problem
    rows = cut.sizes[segments].sum() * tile_size(tile)
    gaps = runs.bounds[-1] < rows or any(np.count_nonzero(np.isnan(runs[name])) for name in names)
    if not ((gaps or resampled or windows) and model.may_use_whole_x()):
        return None
    given = sample.runs(tile, segments)
    xs = {name: sample.columns[name] for name in names}

    def within(groups: Groups, starts: Ints, stops: Ints, places: Ints) -> tuple[Runs, Ints]:
        spans = Windows(groups, starts, stops, 0, np.zeros(starts.size, np.bool_))
        whole = Sample(xs, spans).runs(tile, slice(0, starts.size))
        shifts = whole.bounds[:-1] - np.tile(starts, tile_size(tile))
        return whole, np.tile(places, tile_size(tile)) + np.repeat(shifts, given.sizes)

    if windows is not None:
        own = np.arange(segments.start, segments.stop) * windows.step
        starts, stops = windows.starts[segments], windows.stops[segments]
        whole, places = within(
            windows.groups, np.minimum(starts, own), np.maximum(stops, own + 1), own
        )
    elif cut.is_drawn:
        whole, places = within(sample.groups, *cut.draws(segments))
    elif DRAWN in runs.per_problem:
        whole = Runs.of_rows(**dict(zip(names, runs.per_problem[WHOLE_X][0], strict=True)))
        places = runs.per_problem[DRAWN][0]
    else:
        whole = Runs({name: given[name] for name in xs}, given.bounds)
        places = np.arange(given.bounds[-1])
    if runs.bounds[-1] < places.size:
        places = places[~missing_rows(given.columns)]
    places = np.cumsum(~missing_rows(whole.columns))[places] - 1
    whole = whole.without_missing()
    return WholeRuns(whole, places, runs) if whole.bounds[-1] else None
