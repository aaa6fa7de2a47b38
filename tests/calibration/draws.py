"""The shapes of data that the regimes draw. Each takes a generator and (trials, rows)."""

import numpy as np

SIZES = (3, 4, 5, 6, 8, 10, 12, 15, 20)
AMPLE = 200
PERMUTED = {"method": "permutation", "n_resamples": 199, "seed": 0, "trials": 1500}
SIMULATED = PERMUTED | {"method": "simulation"}


def normal(rng, shape):
    return rng.normal(size=shape)


def ratings(rng, shape):
    return rng.choice([-2, -1, 0, 1, 2], shape, p=[0.1, 0.2, 0.4, 0.2, 0.1])


def yes_or_no(rng, shape):
    return rng.random(shape) < 0.5


def mostly_zeros(rng, shape):
    """Like daily rain."""
    return rng.exponential(size=shape) * (rng.random(shape) < 0.2)


def rare_counts(rng, shape):
    return rng.poisson(0.05, shape)


def rare_changes(rng, shape):
    return rng.choice([-1, 0, 1], shape, p=[0.1, 0.8, 0.1])


def named(shape):
    return shape.__name__.replace("_", " ").strip()


def padded(values, rows):
    """With missing values at the end, since the columns of a table have one length."""
    return np.pad(
        values.astype(float), [(0, 0), (0, rows - values.shape[1])], constant_values=np.nan
    )
