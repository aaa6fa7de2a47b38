"""The Voigt profile in plain real arithmetic, which a fit can record and differentiate.

It is the real part of the Faddeeva function w(z), at z = (x + i·gamma)/(√2·sigma). Weideman (1994)
expands w in powers of Z = (L + iz)/(L - iz), which maps the upper half-plane to the unit disc:

    w(z) = 2·p(Z)/(L - iz)² + 1/(√π·(L - iz)).

Multiplied through by sigma, this holds at sigma = 0 too. Its error is about 1e-15 of the peak.
"""

import functools
from typing import Any

import numpy as np

_TERMS = 40
_L = (_TERMS / 2**0.5) ** 0.5


def voigt_shape(x: Any, sigma: Any, gamma: Any) -> Any:
    """The profile, scaled to 1 at x = 0."""
    sigma, gamma = abs(sigma), abs(gamma)
    width = sigma + gamma
    sigma, gamma = sigma / width, gamma / width
    return _profile(x / width, sigma, gamma) / _profile(0.0, sigma, gamma)


def _profile(x: Any, sigma: Any, gamma: Any) -> Any:
    scale = 2**0.5 * sigma
    # u = 1/(scale·(L - iz)), in terms of which Z = 2·L·scale·u - 1.
    along = _L * scale + gamma
    size = along * along + x * x
    u_real, u_imag = along / size, x / size
    z_real, z_imag = 2 * _L * scale * u_real - 1, 2 * _L * scale * u_imag
    # Dividing p by the real quadratic that vanishes at Z leaves a remainder of first degree.
    twice_real, square = 2 * z_real, z_real * z_real + z_imag * z_imag
    constant, *higher = _coefficients()
    last, before = 0.0, 0.0
    for coefficient in reversed(higher):
        last, before = coefficient + twice_real * last - square * before, last
    p_real, p_imag = constant + z_real * last - square * before, z_imag * last
    product = p_real * (u_real * u_real - u_imag * u_imag) - p_imag * (2 * u_real * u_imag)
    return 2 * scale * product + u_real / np.pi**0.5


@functools.cache
def _coefficients() -> list[float]:
    """The Fourier coefficients of (L² + t²)·exp(-t²) against θ, where t = L·tan(θ/2)."""
    count = 4 * _TERMS
    angles = np.pi * (np.arange(count) + 0.5) / count
    squares = (_L * np.tan(angles / 2)) ** 2
    waves = np.cos(np.outer(np.arange(1, _TERMS + 1), angles))
    return (waves @ ((_L**2 + squares) * np.exp(-squares)) / count).tolist()
