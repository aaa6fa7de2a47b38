"""Turning a user's `seed` into the key that random streams hang on."""

import numpy as np

from nrstats_accessors.errors import check_integer

Seed = int | np.random.Generator | None


def random_key(seed: Seed) -> int:
    """Fix a seed once per call, so that every thread and chunk sees the same one."""
    if seed is not None and not isinstance(seed, np.random.Generator):
        seed = check_integer("seed", seed, limit=np.inf)
    return int(np.random.default_rng(seed).integers(2**63))
