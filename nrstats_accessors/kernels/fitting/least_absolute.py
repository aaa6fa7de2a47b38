"""Least absolute deviations, exactly.

The optimum of a linear model passes through as many points as it has coefficients. From one
such vertex, letting go of one point moves the fit along an edge, on which the best place is a
weighted median. When no edge leads down, the vertex is the optimum.
"""

import math
from typing import NamedTuple

import numpy as np

from nrstats_accessors.kernels.fitting.least_squares import dot
from nrstats_accessors.kernels.fitting.linear_fits import Designs, design_of
from nrstats_accessors.kernels.fitting.normal_equations import (
    CHUNK,
    Design,
    add_columns,
    add_multiple,
    fill_chunk,
)
from nrstats_accessors.kernels.runtime import Floats, Ints, allocation_free_kernel, work

FINISHED = -1

_MOST_PIVOTS_PER_COLUMN = 200
_MULTIPLIER = 6364136223846793005
_JITTER = 1e-10  # As a share of the mean residual.


class Vertices(NamedTuple):
    """Where each problem stands. Its edges start orthonormal or zero, with no rows held (-1)."""

    residuals: Floats
    edges: Floats
    held: Ints
    pivots: Ints


@allocation_free_kernel
def _weighted_median(places: Floats, weights: Floats) -> float:
    """The lowest place with half the weight at or below it. Both arrays are used up."""
    size, rest, state = places.size, 0.0, np.uint64(places.size)
    for i in range(size):
        rest += weights[i] / 2
    while True:
        state = state * np.uint64(_MULTIPLIER) + np.uint64(1)
        pivot = places[(state >> np.uint64(32)) * np.uint64(size) >> np.uint64(32)]
        below = at = 0.0
        for i in range(size):
            below += weights[i] * (places[i] < pivot)
            at += weights[i] * (places[i] == pivot)
        if below < rest <= below + at:
            return pivot
        side, kept = -1.0 if rest <= below else 1.0, 0
        rest -= (below + at) * (side > 0)
        for i in range(size):
            place = places[np.uint64(kept)] = places[i]
            weights[np.uint64(kept)] = weights[i]
            kept += side * place > side * pivot
        if kept == 0:
            return pivot
        size = kept


@allocation_free_kernel
def _steepest_edge(
    design: Design, roots: Floats, residuals: Floats, edges: Floats, pull: Floats
) -> int:
    """Held points have no residual, so only the others pull. -1 if no edge leads down."""
    size, chunk = pull.size, design.chunk
    for j in range(size):
        pull[j] = 0.0
    for start in range(design.first, design.last, CHUNK):
        signs, own = chunk[size][: fill_chunk(design, start)], residuals[start:]
        for i in range(signs.size):
            signs[i] = ((own[i] > 0) * 1.0 - (own[i] < 0)) * (roots[start + i] if roots.size else 1)
        for j in range(size):
            pull[j] += dot(signs, chunk[j])
    steepest, most = -1, 1 + 1e-9
    for edge in range(size):
        slope = abs(dot(edges[edge], pull))
        if slope > most:
            steepest, most = edge, slope
    return steepest


@allocation_free_kernel
def _slide(
    design: Design,
    roots: Floats,
    residuals: Floats,
    edges: Floats,
    held: Ints,
    edge: int,
    spare: Floats,
) -> None:
    """Go to the lowest place on one edge, and hold the point that is met there."""
    first, last, line, count = design.first, design.last, spare[0], 0
    for i in range(first, last):
        line[i] = 0.0
    add_columns(design, edges[edge], 1.0, line)
    for other in range(held.size):
        if other != edge and held[other] >= 0:
            line[held[other]] = 0.0
    places, weights = spare[1], spare[2]
    for i in range(first, last):
        places[count] = residuals[i] / line[i]
        weights[count] = abs(line[i]) * (roots[i] if roots.size else 1.0)
        count += weights[count] > 0 and not np.isnan(places[count])
    if count == 0:
        return
    place, met = _weighted_median(places[:count], weights[:count]), first
    while line[met] == 0 or residuals[met] / line[met] != place:
        met += 1
    for i in range(first, last):
        residuals[i] -= place * line[i]
    held[edge], residuals[met], root = met, 0.0, roots[met] if roots.size else 1.0
    terms, kind, _, _, centre, fixed, chunk = design
    fill_chunk(Design(terms, kind, met, met + 1, centre, fixed, chunk), met)
    for k in range(held.size):
        edges[edge, k] /= line[met] * root
    for other in range(held.size):
        if other == edge:
            continue
        share = 0.0
        for k in range(held.size):
            share += edges[other, k] * chunk[k, 0] * root
        for k in range(held.size):
            edges[other, k] -= share * edges[edge, k]


@work(lambda target, steps: 10 * target.size * steps.shape[1] ** 2)
@allocation_free_kernel
def descend_edges(
    designs: Designs,
    roots: Floats,
    target: Floats,
    state: Vertices,
    spare: Floats,
    budget: int,
    steps: Floats,
) -> bool:
    """Add to `steps` what minimises Σ roots·|target - fit|. False if the budget of rows ran out."""
    residuals, all_edges, all_held, pivots = state
    size = steps.shape[1]
    for p in range(steps.shape[0]):
        design, edges, held = design_of(designs, p), all_edges[p], all_held[p]
        first, last = design.first, design.last
        if pivots[p] == 0:
            # With ties, a vertex can have no edge down and yet not be the optimum. So add jitter.
            mean = 0.0
            for i in range(first, last):
                mean += abs(target[i]) * (roots[i] if roots.size else 1.0) / (last - first)
            for i in range(first, last):
                jitter = _JITTER * mean * math.sin(float(i - first + 1) ** 2)
                residuals[i] = target[i] + jitter / (roots[i] if roots.size else 1.0)
        while pivots[p] != FINISHED:
            edge = pivots[p]
            if edge >= size:
                edge = _steepest_edge(design, roots, residuals, edges, designs.work[0])
            if edge >= 0 and pivots[p] < (_MOST_PIVOTS_PER_COLUMN + 1) * size:
                _slide(design, roots, residuals, edges, held, edge, spare)
                pivots[p], budget = pivots[p] + 1, budget - (last - first)
                if budget < 0:
                    return False
                continue
            pivots[p] = FINISHED
            for j in range(size):
                if held[j] >= 0:
                    root = roots[held[j]] if roots.size else 1.0
                    add_multiple(steps[p], target[held[j]] * root, edges[j])
    return True
