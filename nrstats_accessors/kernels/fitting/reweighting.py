"""Linear fits that reweight until nothing moves: under a robust loss, or to counts.

Each kernel returns False once it has met its budget of rows, and resumes from `passes`.
"""

import math

import numpy as np

from nrstats_accessors.kernels.describe.selection import between, neighbours_at
from nrstats_accessors.kernels.fitting.least_absolute import FINISHED
from nrstats_accessors.kernels.fitting.linear import Designs, Solutions, design_of
from nrstats_accessors.kernels.fitting.normal_equations import add_columns, least_squares_step
from nrstats_accessors.kernels.runtime import EPSILON, Floats, Ints, allocation_free_kernel, work

ABSOLUTE, HUBER, LORENTZIAN, ANDREWS, BIWEIGHT = range(5)

NORMAL_MEDIAN = 0.6744897501960817  # Of |z|.
KINK = 1e-5  # Reweighting rounds off the corner of |z| over this distance.
SELF_CONSISTENT = 2e-7  # The last pass's step, in standard errors.
SETTLED = 1e-7  # The last change in any point's sum of terms. The next would be its square.

_MOST_ROBUST_PASSES, _MOST_SCORING_PASSES = 200, 30
_LEAST_SCALE = 1e-6  # Of the least-squares scatter. Below it, the fit may be exact.
_LEAST_VARIANCE = 1e-16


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
def influences(loss: int, u: Floats, weights: Floats, derivatives: Floats) -> None:
    for i in range(u.size):
        weights[i], derivatives[i] = influence(loss, u[i])


@allocation_free_kernel
def _size_at(sizes: Floats, share: float, skip: int, spare: Floats) -> float:
    """A quantile of the sizes, leaving out the `skip` smallest."""
    place = skip + share * (sizes.size - 1 - skip)
    low, high = neighbours_at(sizes, int(place), spare)
    return between(low, high, place - int(place))


@allocation_free_kernel
def _error_factor(loss: int, tuning: float, z: Floats, free: int, spare: Floats) -> float:
    """As `Loss.error_factor`, from the sizes of the residuals in units of the scale."""
    if loss == ABSOLUTE:
        share = min(1.94 / z.size ** (1 / 3), 0.8)
        return _size_at(z, share, free, spare) / share
    power = slope = 0.0
    for i in range(z.size):
        weight, derivative = influence(loss, z[i] / tuning)
        power, slope = power + (z[i] * weight) ** 2, slope + derivative
    return math.sqrt(power * z.size) / slope if slope > 0 else np.nan


@work(lambda state: 100 * state[1].size * state[0].shape[1])
@allocation_free_kernel
def reweight_robustly(
    designs: Designs,
    roots: Floats,
    settings: tuple[int, float, bool],
    state: tuple[Floats, Floats, Ints],
    spare: Floats,
    budget: int,
    scales: Floats,
) -> bool:
    """Go on from a fit of least absolute deviations, with the loss, its tuning and any rescaling.

    The state is the coefficients, the residuals and the passes. The rows of `scales` are each
    problem's scale, which comes in as its least-squares scatter, and the factor on its errors.
    """
    loss, tuning, rescale = settings
    coefficients, residuals, passes = state
    size = coefficients.shape[1]
    work, factor, step = designs[5][: 2 * size + 1], designs[5][2 * size + 1 : -1], designs[5][-1]
    for p in range(passes.size):
        design, settled = design_of(designs, p), loss == ABSOLUTE
        first, last = design[2], design[3]
        sizes, own, scale = spare[2][first:last], residuals[first:last], 1.0
        while passes[p] != FINISHED:
            for i in range(sizes.size):
                sizes[i] = abs(own[i]) * (roots[first + i] if roots.size else 1.0)
            if not settled or loss == ABSOLUTE:
                # A fit that passes through some points must not count them as scatter.
                scale = _size_at(sizes, 0.5, size * (passes[p] == 0), spare) / NORMAL_MEDIAN
                if not scale > _LEAST_SCALE * scales[0, p] or passes[p] > _MOST_ROBUST_PASSES:
                    coefficients[p, 0], passes[p] = np.nan, FINISHED
                    break
                scale = scale if rescale else 1.0
            if settled:
                for i in range(sizes.size):
                    sizes[i] /= scale
                scales[0, p], scales[1, p] = scale, _error_factor(loss, tuning, sizes, size, spare)
                passes[p] = FINISHED
                break
            square, per_unit = 0.0, 1 / (scale * tuning)
            for i in range(sizes.size):
                weight = influence(loss, sizes[i] * per_unit)[0]
                square += weight * sizes[i] * sizes[i]
                sizes[i] = weight * (roots[first + i] ** 2 if roots.size else 1.0)
            moved = least_squares_step(design, spare[2], residuals, work, factor, step)
            if not moved < np.inf:
                coefficients[p, 0], passes[p] = np.nan, FINISHED
                break
            add_columns(design, step, -1.0, residuals)
            for j in range(size):
                coefficients[p, j] += step[j]
            settled = moved <= max(SELF_CONSISTENT**2 / sizes.size, EPSILON**2) * square
            passes[p], budget = passes[p] + 1, budget - sizes.size
            if budget < 0 and not settled:
                return False
    return True


@allocation_free_kernel
def _expectation(total: float, y: float, trials: float) -> tuple[float, float]:
    """A count less its expected value, and its variance. With no trials it is Poisson."""
    if trials == 0:
        expected = math.exp(total)
        return y - expected, expected
    odds = math.exp(-abs(total))
    rarer = trials * odds / (1 + odds)  # A share near one has lost its digits, but this has not.
    return (y - trials) + rarer if total > 0 else y - rarer, rarer / (1 + odds)


@work(lambda y, out: 30 * y.size * out[0].shape[1])
@allocation_free_kernel
def score_counts(
    designs: Designs,
    y: Floats,
    trials: Floats,
    state: tuple[Floats, Floats, Floats, Floats, Ints],
    budget: int,
    out: Solutions,
    sparse: Floats,
) -> bool:
    """Fisher scoring for Poisson regression or, if there are `trials`, logistic regression.

    The state is each row's sum of terms, that before the last pass, its residual and its weight,
    and the passes. `sparse` gets each problem's share of expected counts below 5.
    """
    totals, before, residuals, weights, passes = state
    coefficients, steps, factors = out
    for p in range(passes.size):
        design = design_of(designs, p)
        first, last = design[2], design[3]
        while passes[p] != FINISHED:
            change = 0.0
            for i in range(first, last):
                n = trials[i] if trials.size else 0.0
                if passes[p] == 0:
                    before[i] = math.log((y[i] + 0.5) / (n - y[i] + 0.5 if n else 1.0))
                    totals[i] = 0.0
                change = max(change, abs(totals[i] - before[i]))
                before[i] = totals[i] if passes[p] else before[i]
                missed, variance = _expectation(before[i], y[i], n)
                weights[i] = variance = max(variance, 1e-300)
                residuals[i] = (before[i] - totals[i]) + missed / variance
            moved = least_squares_step(design, weights, residuals, designs[5], factors[p], steps[p])
            if not moved < np.inf or passes[p] > _MOST_SCORING_PASSES:
                coefficients[p, 0], passes[p] = np.nan, FINISHED
            elif passes[p] > 1 and change < SETTLED:
                passes[p], sparse[p] = FINISHED, 0.0
                for i in range(first, last):
                    residuals[i] *= weights[i]
                    weights[i], expected = 1 / max(weights[i], _LEAST_VARIANCE), y[i] - residuals[i]
                    sparse[p] += min(expected, trials[i] - expected if trials.size else np.inf) < 5
                sparse[p] /= last - first
            else:
                add_columns(design, steps[p], 1.0, totals)
                for j in range(steps.shape[1]):
                    coefficients[p, j] += steps[p, j]
                passes[p], budget = passes[p] + 1, budget - (last - first)
                if budget < 0:
                    return False
    return True
