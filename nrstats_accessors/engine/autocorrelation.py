"""Allowing for autocorrelation, through the number of independent points that a series is worth.

The correlation ρ of neighbours gives n_eff = N (1 - ρ) / (1 + ρ), as for an AR(1) process.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from nrstats_accessors.engine.batch import Sample, Tile, lane_tiles, tile_shape, view_tile
from nrstats_accessors.engine.cuts import Whole
from nrstats_accessors.engine.ranks import Ordering, sort_runs
from nrstats_accessors.engine.runs import Runs, as_column, bounds_of
from nrstats_accessors.engine.slabs import adjacent_lanes, is_time_first, slab_of
from nrstats_accessors.engine.statistic import Answer, Field, Statistic, Wrapper
from nrstats_accessors.errors import check_choice
from nrstats_accessors.kernels.engine.neighbours import (
    neighbour_correlations,
    residual_correlations_of_slab,
)
from nrstats_accessors.kernels.engine.rows import is_monotonic
from nrstats_accessors.kernels.runtime import Array, Floats
from nrstats_accessors.kernels.runtime.threads import thread_map

# A column that numbers the rows in time, so that those of neighbours differ by one.
PLACE = "place"

METHODS = ("auto", "ar1")
FEW_NEIGHBOURS = "too few neighbouring points to estimate the autocorrelation"

EFFECTIVE_COUNT = Field("effective number of independent points")
LAG1 = Field("lag-1 autocorrelation")

_CELLS_PER_SLAB = 512


def neighbour_correlation(values: Floats, runs: Runs) -> Floats:
    """ρ of each run's values, over the neighbours that are both present."""
    places = runs[PLACE]
    if not is_monotonic(as_column(places), runs.bounds):
        rows = Ordering.of(places, runs.bounds).rows
        values, places = values[rows], as_column(places[rows])
    return neighbour_correlations(as_column(values), places, runs.bounds)


def residual_correlation_in_place(
    sample: Sample, lanes: tuple[int, ...]
) -> Callable[[Floats, Floats, Floats, Floats], Floats] | None:
    """For a time-first grid "y" against one "x", a function that gives ρ about each cell's line.

    It takes each line's centre in x, its height there, its slope, and the scatter about it.
    """
    x, grid, places = (sample.columns[name] for name in ("x", "y", PLACE))
    plain = len(sample.columns) == 3 and isinstance(sample.cut, Whole)
    if not (plain and x.size == x.shape[-1] and is_time_first(grid)):
        return None
    x, order = as_column(x), np.argsort(places.reshape(-1))
    adjacent = np.flatnonzero(np.diff(places.reshape(-1)[order]) == 1)
    pairs = np.stack([order[adjacent], order[adjacent + 1]], axis=1)

    def correlations(*lines: Floats) -> Floats:
        table, found = np.stack(lines).reshape(-1, *lanes), np.empty(lanes)

        def measure(tile: Tile) -> None:
            slab = slab_of(view_tile(grid, tile))
            own = np.array(table[(slice(None), *tile)]).reshape(-1, slab.cells)
            rho = residual_correlations_of_slab(x, slab.values, slab.stride, pairs, own)
            found[tile] = rho.reshape(tile_shape(tile))

        thread_map(measure, lane_tiles(lanes, min(_CELLS_PER_SLAB, adjacent_lanes(grid))))
        return found.reshape(-1)

    return correlations


def _paired_share(runs: Runs) -> Floats:
    pairs = bounds_of((np.diff(sort_runs(runs[PLACE], runs.bounds)) == 1).astype(np.int64))
    firsts = np.minimum(runs.bounds[:-1], pairs.size - 1)
    return (pairs[np.clip(runs.bounds[1:] - 1, firsts, pairs.size - 1)] - pairs[firsts]) / (
        runs.sizes - 1
    )


class EffectiveSize(NamedTuple):
    """A series of `n` points, worth `n_eff` independent ones."""

    n: Floats
    n_eff: Floats
    lag1: Floats

    @classmethod
    def of(
        cls,
        method: str,
        rho: Floats,
        n: Array,
        parameters: int | Array,
        paired: Floats | float = 1.0,
    ) -> "EffectiveSize":
        """From the ρ of residuals. "auto" removes the bias that fitting the parameters left.

        `paired` is the share of points whose neighbour is present.
        """
        if method == "auto":
            spare = n - parameters - 2
            rho = np.clip((n * rho + parameters) / np.where(spare > 0, spare, np.nan), -1, 1)
        positive = np.maximum(rho, 0)
        return cls(n, n * (1 - positive) / (1 + (2 * paired - 1) * positive), rho)

    def dof(self, parameters: int | Array) -> Floats:
        return np.maximum(self.n_eff - parameters, 0)

    def inflation(self, parameters: int | Array) -> Floats:
        """The factor by which standard errors grow: infinite if no degree of freedom is left."""
        return np.sqrt((self.n - parameters) / self.dof(parameters))


class Correctable(Statistic):
    """A statistic whose errors and p-values can be worked out anew for an effective size."""

    # A mean has one. A correlation has none, and multiplies its two series' ρ as they are.
    fitted_parameters: ClassVar[int] = 1

    def series(self, runs: Runs) -> Sequence[Floats]:
        """The values whose autocorrelation matters."""
        return [runs["x"]]

    @abstractmethod
    def corrected(self, fields: Mapping[str, Array], *sizes: EffectiveSize) -> dict[str, Array]:
        """The fields that change, given the plain ones and each sample's size."""


@dataclass(frozen=True)
class Autocorrelated(Wrapper):
    """A statistic of so many `samples`, each of which has a column `PLACE`."""

    method: str
    samples: int = 1

    def __post_init__(self) -> None:
        check_choice("autocorrelation", self.method, METHODS)
        if resamples(self.inner):
            raise ValueError(
                "Resampling takes the points as independent, so it cannot allow for "
                'autocorrelation. Use method="auto".'
            )

    @property
    def uses_neighbours(self) -> bool:
        return True

    @property
    def _plain(self) -> Correctable:
        assert isinstance(self.innermost, Correctable)
        return self.innermost

    @property
    def _is_one_series(self) -> bool:
        return self.samples == 1 and self._plain.fitted_parameters > 0

    @property
    def fields(self) -> Mapping[str, Field]:
        return {
            **self.inner.fields,
            "n_eff": EFFECTIVE_COUNT,
            **({"lag1": LAG1} if self._is_one_series else {}),
        }

    def needed_of_inner(self, names: Sequence[str]) -> list[str]:
        """A correction may read any field of the first pass."""
        dear = getattr(self.inner, "second_pass_fields", ())
        return [name for name in self.inner.fields if name in names or name not in dear]

    def compute(self, *samples: Runs) -> Answer:
        answer = self.inner.compute(*samples)
        sizes = [self._size(runs, answer.fields.get("n_eff", runs.sizes)) for runs in samples]
        fields = answer.fields | self._plain.corrected(answer.fields, *sizes)
        fields |= {"n_eff": np.sum([size.n_eff for size in sizes], axis=0), "lag1": sizes[0].lag1}
        return Answer(fields, {**answer.troubles, FEW_NEIGHBOURS: np.isnan(fields["n_eff"])})

    def _size(self, runs: Runs, n: Array) -> EffectiveSize:
        rho = np.prod([neighbour_correlation(v, runs) for v in self._plain.series(runs)], axis=0)
        parameters = self._plain.fitted_parameters
        # Ignoring the neighbours lost to gaps is cautious; in a test of two series, too much so.
        counts_gaps = self.method == "auto" and not self._is_one_series
        paired = _paired_share(runs) if counts_gaps else 1.0
        return EffectiveSize.of(self.method if parameters else "ar1", rho, n, parameters, paired)


def resamples(statistic: Statistic) -> bool:
    return getattr(getattr(statistic.innermost, "pvalue_method", None), "resamples", False)


def allowing_for(autocorrelation: str | None, statistic: Statistic, samples: int = 1) -> Statistic:
    if autocorrelation is None:
        return statistic
    return Autocorrelated(statistic, autocorrelation, samples)
