"""Checks on values, made block by block so that they also cover lazy data."""

import numpy as np

from nrstats_accessors.kernels.runtime import Floats


def check_sigma(sigma: Floats, argument: str = "sigma") -> None:
    if np.count_nonzero(sigma <= 0):
        raise ValueError(
            f"{argument} must be positive, but it holds {sigma[sigma <= 0].flat[0]:g}. "
            "To leave a point out, make it NaN."
        )
