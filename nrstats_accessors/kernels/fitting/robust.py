"""The steps of a robust fit: its scale, its weights, and a linear model's answer to them."""

import math
from typing import NamedTuple

import numpy as np

from nrstats_accessors.kernels.describe.selection import between, neighbours_at
from nrstats_accessors.kernels.fitting.linear_fits import Designs, design_of
from nrstats_accessors.kernels.fitting.normal_equations import (
    add_columns,
    add_multiple,
    least_squares_step,
)
from nrstats_accessors.kernels.runtime import (
    EPSILON,
    Bools,
    Floats,
    Ints,
    allocation_free_kernel,
    summing_kernel,
    work,
)

ABSOLUTE, HUBER, LORENTZIAN, ANDREWS, BIWEIGHT = range(5)

NORMAL_MEDIAN = 0.6744897501960817  # Of |z|.
KINK = 1e-5  # Reweighting rounds off the corner of |z| over this distance.


class Pools(NamedTuple):
    """Runs of residuals, each with one scale. The kernels skip those that are no longer `going`.

    Any `roots` turn the residuals into standard deviations. `spare` has three rows of their length.
    """

    residuals: Floats
    roots: Floats
    bounds: Ints
    going: Bools
    scales: Floats
    least_scales: Floats
    spare: Floats


@allocation_free_kernel
def influence(loss: int, u: float) -> tuple[float, float]:
    """ψ(u) / u and ψ′(u), for a residual of u ≥ 0 times the tuning constant."""
    if loss == HUBER:
        return (1.0, 1.0) if u <= 1 else (1 / u, 0.0)
    if loss == ABSOLUTE:
        return 1 / (KINK if u < KINK else u), 0.0
    if loss == LORENTZIAN:
        weight = 1 / (1 + u * u)
        return weight, (2 * weight - 1) * weight
    if loss == ANDREWS:
        return (math.sin(u) / u if u else 1.0, math.cos(u)) if u < math.pi else (0.0, 0.0)
    return (0.0, 0.0) if u >= 1 else ((1 - u * u) ** 2, (1 - u * u) * (1 - 5 * u * u))


@allocation_free_kernel
def _write_sizes(pools: Pools, p: int, sizes: Floats) -> None:
    """A pool's absolute residuals in standard deviations, with infinity for NaN."""
    residuals, roots = pools.residuals[pools.bounds[p] :], pools.roots[pools.bounds[p] :]
    for i in range(sizes.size):
        size = abs(residuals[i]) * (roots[i] if roots.size else 1.0)
        sizes[i] = size if size < np.inf else np.inf


@allocation_free_kernel
def _quantile(sizes: Floats, share: float, skip: int, spare: Floats) -> float:
    place = min(skip + share * (sizes.size - 1 - skip), sizes.size - 1.0)
    low, high = neighbours_at(sizes, int(place), spare)
    return between(low, high, place - int(place))


@allocation_free_kernel
def quantiles(pools: Pools, shares: Floats, skip: int, out: Floats) -> None:
    """Of each pool's absolute residuals, leaving out the `skip` smallest."""
    for p in range(out.size):
        if pools.going[p]:
            sizes = pools.spare[2][: pools.bounds[p + 1] - pools.bounds[p]]
            _write_sizes(pools, p, sizes)
            out[p] = _quantile(sizes, shares[p], skip, pools.spare)


@allocation_free_kernel
def weigh(loss: int, tuning: float, pools: Pools, rescale: bool, skip: int, out: Floats) -> None:
    """Write each residual's weight, after any new scale from the median that `skip` leaves."""
    for p in range(pools.going.size):
        if not pools.going[p]:
            continue
        sizes, roots = out[pools.bounds[p] : pools.bounds[p + 1]], pools.roots[pools.bounds[p] :]
        _write_sizes(pools, p, sizes)
        if rescale:
            median = _quantile(sizes, 0.5, skip, pools.spare)
            pools.scales[p] = max(median / NORMAL_MEDIAN, pools.least_scales[p])
        per_unit = 1 / (pools.scales[p] * tuning)
        for i in range(sizes.size):
            weight = influence(loss, sizes[i] * per_unit)[0]
            sizes[i] = weight * roots[i] ** 2 if roots.size else weight


@allocation_free_kernel
def add_up_influences(loss: int, tuning: float, pools: Pools, out: Floats) -> None:
    """Write each pool's Σψ², Σψ′ and Σψ′²."""
    for p in range(pools.going.size):
        power = slope = squared_slope = 0.0
        sizes = pools.spare[2][: pools.bounds[p + 1] - pools.bounds[p]]
        _write_sizes(pools, p, sizes)
        for size in sizes:
            z = size / pools.scales[p]
            weight, derivative = influence(loss, z / tuning)
            power, slope = power + (z * weight) ** 2, slope + derivative
            squared_slope += derivative * derivative
        out[0, p], out[1, p], out[2, p] = power, slope, squared_slope


@summing_kernel
def _weighted_square(values: Floats, weights: Floats) -> float:
    total = 0.0
    for i in range(values.size):
        total += weights[i] * values[i] * values[i]
    return total


@work(lambda weights, coefficients: 5 * weights.size * coefficients.shape[1])
@allocation_free_kernel
def refit_linear(
    designs: Designs, weights: Floats, tolerance: float, pools: Pools, coefficients: Floats
) -> bool:
    """Fit the residuals, and take the fit from them. True once no step exceeds the tolerance."""
    size, settled = coefficients.shape[1], True
    factor, step = designs.work[2 * size + 1 : -1], designs.work[-1]
    for p in range(pools.going.size):
        if not pools.going[p]:
            continue
        design = design_of(designs, p)
        moved = least_squares_step(design, weights, pools.residuals, designs.work, factor, step)
        if not moved < np.inf:
            coefficients[p, 0], pools.going[p] = np.nan, False
            continue
        own = pools.residuals[design.first : design.last]
        square = _weighted_square(own, weights[design.first :])
        add_columns(design, step, -1.0, pools.residuals)
        add_multiple(coefficients[p], 1.0, step)
        pools.going[p] = moved > max(tolerance**2 / own.size, EPSILON**2) * square
        settled &= not pools.going[p]
    return settled
