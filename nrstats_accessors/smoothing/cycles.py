"""A mean cycle, from each key's count, mean and spread over the base period."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.in_place import BlockInPlace
from nrstats_accessors.engine.mergeable import MergeableStatistic
from nrstats_accessors.engine.passes import (
    Terms,
    write_moments,
)
from nrstats_accessors.engine.statistic import Answer, Field
from nrstats_accessors.engine.summaries import VARIANCES, mean_of
from nrstats_accessors.kernels.runtime import Array, Floats, Ints

# A fitted wave is trusted at a key if its variance there is at most that of one point.
_MOST_LEVERAGE = 1 + 1e-6
_LEAST_SINGULAR_VALUE = 1e-10


@dataclass(frozen=True)
class Climatology(MergeableStatistic):
    """A mean that is NaN, although there are points, stands for an infinite value among them."""

    title = "Climatology"
    summary = VARIANCES
    follows_from_sums = True
    fields = {"n": Field("count"), "mean": Field("mean"), "std": Field("standard deviation")}

    def answer_from_sums(
        self, block: BlockInPlace, terms: Terms, into: Mapping[str, Array], fewest: int
    ) -> Ints:
        spread = into.get("std")
        doubtful = write_moments(block, terms.y, fewest, into["n"], into["mean"], spread)
        if spread is not None:
            np.sqrt(spread, out=spread)
        return doubtful

    def finish(self, *summaries: Array) -> Answer:
        (summary,) = summaries
        n, mean = summary["n"].copy(), mean_of(summary)
        std = np.where(n > 1, np.sqrt(summary["m2"] / (n - 1)) * summary["unit"], np.nan)
        return Answer({"n": n, "mean": np.where(np.isinf(mean), np.nan, mean), "std": std})


def smoothed(values: Floats, counts: Floats, phases: Floats, harmonics: int) -> Floats:
    """The least-squares fit of so many waves and a constant to each row of (series, keys) values.

    A key weighs as much as it has points, so this is the fit to the points themselves. It is NaN
    where they do not pin it down.
    """
    angles = 2 * np.pi * np.outer(phases, np.arange(1, harmonics + 1))
    design = np.column_stack([np.ones(phases.size), np.cos(angles), np.sin(angles)])
    # Fitting about one of its own values gives a constant back exactly.
    level = np.take_along_axis(values, counts.argmax(axis=1, keepdims=True), axis=1)
    excess = np.where(counts > 0, values - level, 0)
    fitted = np.full(values.shape, np.nan)
    for own in _alike(counts):
        root = np.sqrt(counts[own[0]])
        left, singular, right = np.linalg.svd(design * root[:, None], full_matrices=False)
        if singular[-1] > _LEAST_SINGULAR_VALUE * singular[0]:
            at_keys = design @ right.T / singular
            at_keys[(at_keys**2).sum(axis=1) > _MOST_LEVERAGE] = np.nan
            fitted[own] = excess[own] @ (left * root[:, None]) @ at_keys.T
    return fitted + level


def _alike(counts: Floats) -> list[list[int]]:
    """The series that have the same counts, and so the same equations."""
    series: dict[bytes, list[int]] = {}
    for number, own in enumerate(counts):
        series.setdefault(own.tobytes(), []).append(number)
    return list(series.values())
