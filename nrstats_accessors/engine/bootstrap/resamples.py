"""Cuts that draw from each group with replacement: rows, blocks of rows, or whole clusters."""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple, NoReturn, Self, cast

import numpy as np

from nrstats_accessors.engine.bootstrap.limits import FEW_ROWS, FEWEST_ROWS
from nrstats_accessors.engine.cuts import Cut, Draws, Groups, Rows
from nrstats_accessors.engine.runs import bounds_of, concatenated_ranges, run_sums
from nrstats_accessors.kernels.engine.random import resample_rows
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints

_FEW_CLUSTERS = (
    f"the clusters are worth fewer than {FEWEST_ROWS} of equal size, on which a bootstrap interval "
    "is too narrow (test the clusters' own means instead)"
)


class Units(NamedTuple):
    """What a bootstrap draws whole. The `groups` list their rows one unit after another.

    Unit j is the places ``edges[j]:edges[j + 1]``, and group i has ``counts[i]`` units.
    """

    groups: Groups
    edges: Ints
    counts: Ints


@dataclass
class Resamples(Cut):
    """`per_group` draws with replacement from each group, seeded by that group's key."""

    groups: Groups
    keys: Array
    per_group: int
    block: int

    is_drawn = True
    few_units = FEW_ROWS

    @property
    def count(self) -> int:
        return self.groups.count * self.per_group

    @property
    def sizes(self) -> Ints:
        return np.repeat(self.groups.sizes, self.per_group)

    def take(self, segments: slice) -> tuple[Rows, Ints]:
        places, bounds = self._places(segments)
        return self.groups.rows_at(places), bounds

    def groups_among(self, rows: int) -> Groups:
        return self.groups

    def regrouped(self, groups: Groups, rows: Ints) -> Self:
        return replace(self, groups=groups)

    def own_rows(self) -> NoReturn:
        raise TypeError(
            "A row lies in many bootstrap samples, so it has no one fitted value. "
            "Use predict(x), or choose one of them with sel."
        )

    def draws(self, segments: slice) -> Draws:
        group, bounds = self._group_of(segments), self.groups.bounds
        return Draws(bounds[group], bounds[group + 1], self._places(segments)[0])

    def redraws(self, rows: int) -> bool:
        return self.groups.count == 1 and self.groups.bounds[-1] == rows

    @property
    def never_varies(self) -> Bools:
        """The groups with one row or one block, which every resample would merely repeat."""
        return (self.groups.sizes > 0) & (self.groups.sizes <= self.block)

    @property
    def effective_units(self) -> Ints | Floats:
        """How many rows or clusters each group's spread rests on."""
        return self.groups.sizes

    @functools.cached_property
    def units(self) -> Units:
        sizes = self.groups.sizes
        counts = np.maximum(sizes // self.block, np.minimum(sizes, 2))
        group = np.repeat(np.arange(sizes.size), counts)
        number = np.arange(group.size) - bounds_of(counts)[group]
        starts = self.groups.bounds[group] + number * sizes[group] // counts[group]
        return Units(self.groups, np.append(starts, self.groups.bounds[-1]), counts)

    def _places(self, segments: slice) -> tuple[Ints, Ints]:
        return self._drawn(self.groups.bounds, segments)

    def _drawn(self, bounds: Ints, segments: slice) -> tuple[Ints, Ints]:
        """As many numbers as lie between each group's `bounds`, for each of these segments."""
        group = self._group_of(segments)
        own = bounds_of(bounds[group + 1] - bounds[group])
        drawn = resample_rows(bounds, self.keys, self.per_group, self.block, segments.start, own)
        return drawn, own

    def _group_of(self, segments: slice) -> Ints:
        return np.arange(segments.start, segments.stop) // self.per_group


@dataclass
class ClusterResamples(Resamples):
    """Each draws as many clusters as its group has, so its `sizes` hold only on average.

    `clusters` numbers each row's cluster. Every row of the `groups` has one.
    """

    clusters: Ints

    few_units = _FEW_CLUSTERS

    @classmethod
    def of(cls, resamples: Resamples, clusters: Ints) -> Self:
        """Leave out the rows whose cluster is -1."""
        groups = resamples.groups
        rows = np.asarray(groups.rows_at(np.arange(groups.bounds[-1])))
        kept = clusters[rows] >= 0
        groups = Groups(rows[kept], bounds_of(kept)[groups.bounds], groups.overlapping)
        return cls(groups, resamples.keys, resamples.per_group, 1, clusters)

    def regrouped(self, groups: Groups, rows: Ints) -> Self:
        return replace(self, groups=groups, clusters=self.clusters[rows])

    def redraws(self, rows: int) -> bool:
        return False

    @property
    def never_varies(self) -> Bools:
        return self.units.counts == 1

    @property
    def effective_units(self) -> Floats:
        """Kish's count, since a few large clusters outweigh many small ones."""
        squares = np.diff(self.units.edges).astype(np.float64) ** 2
        return self.groups.sizes**2 / np.maximum(run_sums(squares, bounds_of(self.units.counts)), 1)

    @functools.cached_property
    def units(self) -> Units:
        groups, places = self.groups, self._places_by_cluster
        rows = np.asarray(groups.rows_at(places))
        changes = np.flatnonzero(np.diff(self.clusters[rows])) + 1
        edges = np.union1d(changes, groups.bounds)
        counts = np.diff(np.searchsorted(edges, groups.bounds))
        return Units(Groups(rows, groups.bounds), edges, counts)

    @functools.cached_property
    def _places_by_cluster(self) -> Ints:
        groups = self.groups
        clusters = self.clusters[groups.rows_at(slice(groups.bounds[-1]))]
        places = cast(Ints, Groups.from_codes(clusters, int(clusters.max(initial=0)) + 1).order)
        group = np.repeat(np.arange(groups.count), groups.sizes)[places]
        return places[Groups.from_codes(group, groups.count).order]

    def take(self, segments: slice) -> tuple[Rows, Ints]:
        places, bounds = self._among_units(segments)
        return self.units.groups.rows_at(places), bounds

    def _places(self, segments: slice) -> tuple[Ints, Ints]:
        places, bounds = self._among_units(segments)
        return self._places_by_cluster[places], bounds

    def _among_units(self, segments: slice) -> tuple[Ints, Ints]:
        edges = self.units.edges
        clusters, cluster_bounds = self._drawn(self._cluster_bounds, segments)
        places, ends = concatenated_ranges(edges[clusters], edges[clusters + 1])
        return places, ends[cluster_bounds]

    @functools.cached_property
    def _cluster_bounds(self) -> Ints:
        return bounds_of(self.units.counts)
