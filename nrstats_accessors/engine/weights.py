"""Relative weights. Kish's n_eff = (Σw)² / Σw² takes the place of N in every formula."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nrstats_accessors.engine.autocorrelation import EFFECTIVE_COUNT, resamples
from nrstats_accessors.engine.in_place import BlockInPlace
from nrstats_accessors.engine.mergeable import MergeableStatistic
from nrstats_accessors.engine.passes import (
    SharedWeights,
    Terms,
)
from nrstats_accessors.engine.runs import Columns, Runs, as_column
from nrstats_accessors.engine.statistic import Answer, Field, Wrapper
from nrstats_accessors.engine.summaries import (
    COMOMENTS,
    MOMENTS,
    Summary,
    as_floats,
    paired_terms,
)
from nrstats_accessors.kernels.engine.sums import COUNT, SQUARED_WEIGHT, WEIGHT
from nrstats_accessors.kernels.engine.weighted_moments import (
    kish_sizes,
    scale_to_kish_size,
    total_weights,
    weighted_absolute_deviations,
    weighted_moments_of_ranges,
)
from nrstats_accessors.kernels.runtime import Array, Floats, Ints

WEIGHTS = "weights"

_TOTALS = ("count", "total_weight", "squared_weights")
_RECORD = [(name, np.float64) for name in (*_TOTALS, "weight_unit")]


def check_weights(weights: Floats) -> None:
    wrong = (weights < 0) | (weights == np.inf)
    if np.count_nonzero(wrong):
        raise ValueError(
            f"weights must be finite and cannot be negative, but one is {weights[wrong][0]:g}. "
            "To leave a point out, give it 0."
        )


def weight_totals(runs: Runs) -> Array:
    check_weights(runs[WEIGHTS])
    totals = np.empty(len(runs), _RECORD)
    total_weights(runs[WEIGHTS], runs.bounds[:-1], runs.bounds[1:], totals)
    return totals


def kish_size(totals: Array) -> Floats:
    """n_eff, which for equal weights is the count exactly."""
    return kish_sizes(as_floats(totals))


class _WeightedSummary(Summary):
    """A `base` summary under the column `WEIGHTS`, and the totals that give n_eff."""

    base: ClassVar[Summary]
    total: ClassVar[str]  # The base's field that holds the sum of its weights.
    sums: ClassVar[tuple[str, ...]]  # Its fields that grow in proportion to that.

    in_weight_unit: ClassVar[tuple[str, ...]] = ()  # Those that have no scale of their own.

    def __init__(self) -> None:
        self.record = np.dtype([*self.base.record.descr, *_RECORD])
        names = self.record.names or ()
        self._places = np.array([names.index(name) for name in (self.total, *self.sums)])

    def merge(self, parts: Array) -> Array:
        merged = np.empty(parts.shape[:-1], self.record)
        merged["weight_unit"] = parts["weight_unit"].max(-1)
        ratio, parts = parts["weight_unit"] / merged["weight_unit"][..., None], parts.copy()
        for name in ("total_weight", *self.in_weight_unit):
            parts[name] *= ratio
        parts["squared_weights"] *= ratio**2
        plain = as_floats(parts)[..., : -len(_RECORD)].copy().view(self.base.record)[..., 0]
        as_floats(merged)[..., : -len(_RECORD)] = as_floats(self.base.merge(plain))
        for name in _TOTALS:
            merged[name] = parts[name].sum(-1)
        return merged

    def of_sums(self, table: Floats, terms: Terms, block: BlockInPlace, summaries: Array) -> None:
        assert terms.weights is not None
        self.base.of_sums(table, terms, block, summaries)
        for name, row in zip(_TOTALS, (COUNT, WEIGHT, SQUARED_WEIGHT), strict=True):
            summaries[name] = table[row, : len(block)]
        summaries["weight_unit"] = terms.weights.unit

    def counts(self, summaries: Array) -> Floats:
        return summaries["count"]

    def of_equal_points(self, summaries: Array) -> Array:
        """The summary that n_eff points would have, with no weights and the same moments."""
        table = as_floats(summaries).copy()
        scale_to_kish_size(table.reshape(-1, table.shape[-1]), self._places)
        return table.view(summaries.dtype)[..., 0]


class _WeightedMoments(_WeightedSummary):
    base, total, sums = MOMENTS, "n", ("m2", "m3", "m4", "absolute")
    in_weight_unit = (total, *sums)

    def fill(self, columns: Columns, starts: Ints, stops: Ints, summaries: Array) -> None:
        x, weights = columns["x"], columns[WEIGHTS]
        check_weights(weights)
        total_weights(weights, starts, stops, summaries)
        weighted_moments_of_ranges(x, weights, starts, stops, summaries)

    def absolute(self, columns: Columns, starts: Ints, stops: Ints, summaries: Array) -> Floats:
        x, weights = columns["x"], columns[WEIGHTS]
        return weighted_absolute_deviations(x, weights, starts, stops, summaries)

    def terms(self, columns: Columns) -> Terms | None:
        weights = SharedWeights.of(columns[WEIGHTS], 1) if len(columns) == 2 else None
        return Terms(columns["x"], None, weights, has_shape=True) if weights else None

    def distances(self, block: BlockInPlace, terms: Terms, summaries: Array) -> Floats:
        assert terms.weights is not None
        to_own_unit = terms.weights.unit / summaries["weight_unit"]
        return self.base.distances(block, terms, summaries) * to_own_unit


class _WeightedComoments(_WeightedSummary):
    base, total, sums = COMOMENTS, "weight", ("sxx", "sxy", "syy", "rss")

    def fill(self, columns: Columns, starts: Ints, stops: Ints, summaries: Array) -> None:
        check_weights(weights := columns[WEIGHTS])
        sigma = as_column(1 / np.sqrt(weights))
        plain = np.empty(summaries.shape, self.base.record)
        self.base.fill({**columns, "sigma": sigma}, starts, stops, plain)
        as_floats(summaries)[:, : -len(_RECORD)] = as_floats(plain)
        total_weights(weights, starts, stops, summaries)

    def absolute(self, columns: Columns, starts: Ints, stops: Ints, summaries: Array) -> Floats:
        raise NotImplementedError("No weighted statistic of pairs has a second pass.")

    def terms(self, columns: Columns) -> Terms | None:
        weights = SharedWeights.of(columns[WEIGHTS], 1) if len(columns) == 3 else None
        return paired_terms(columns, weights) if weights else None


_WEIGHTED: dict[type, _WeightedSummary] = {
    type(summary.base): summary for summary in (_WeightedMoments(), _WeightedComoments())
}


@dataclass(frozen=True)
class Weighted(Wrapper, MergeableStatistic):
    """A statistic of moments or comoments, under the column `WEIGHTS` or a view's own weights."""

    inner: MergeableStatistic

    def __post_init__(self) -> None:
        if resamples(self.inner):
            raise ValueError('A permutation test cannot take weights. Use method="auto".')

    @property
    def fields(self) -> Mapping[str, Field]:
        return {**self.inner.fields, "n_eff": EFFECTIVE_COUNT}

    @property
    def summary(self) -> _WeightedSummary:  # type: ignore[override]
        return _WEIGHTED[type(self.inner.summary)]

    @property
    def second_pass_fields(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.inner.second_pass_fields

    def finish(self, *summaries: Array) -> Answer:
        return self.finish_equal(self.summary.of_equal_points(summaries[0]))

    def finish_equal(self, equal: Array) -> Answer:
        """From the summaries of n_eff equal points, which also hold the true "count"."""
        answer = self.inner.finish(equal)
        return Answer(answer.fields | {"n": equal["count"], "n_eff": equal["n"]}, answer.troubles)
