"""Wavevectors that represent an isotropic spectrum."""

import numpy as np

from dgrf.models.spectrum import RadialSpectrum

# Steps of the Kronecker sequences that fill a line and a square most evenly: the inverse powers
# of the golden ratio and of the plastic number.
GOLDEN_STEP = 0.6180339887498949
_STEPS = {1: (), 2: (GOLDEN_STEP,), 3: (0.7548776662466927, 0.5698402909980532)}
# Radii and directions are rounded as float32 would round them.
WAVENUMBER_BITS = 24
_FLOAT32 = np.finfo(np.float32)


def spectral_sample(
    spectrum: RadialSpectrum, count: int, shift: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Scaled wavevectors on a lattice moved by three uniform numbers, and weights that add to 1.

    The radial coordinate passes through the Beta(3, 3) distribution function. That crowds light
    waves into both tails, so that neither the finest nor the largest scales rest on a few.
    A `shift` of shape (3, n) gives n samples, one after another.
    """
    index, shift = np.arange(count, dtype=np.float64), shift.reshape(3, -1, 1)
    s = ((index + shift[0]) / count).ravel()
    shares = s * s * s * (10 + s * (6 * s - 15))
    weights = 30 * (s * (1 - s)) ** 2 / count
    angles = index * np.array(_STEPS[spectrum.ndim])[:, None, None] + shift[1 : spectrum.ndim]
    angles = angles.reshape(spectrum.ndim - 1, len(s))
    return scaled_wavevectors(spectrum, shares, angles - np.floor(angles)), weights


def scaled_wavevectors(
    spectrum: RadialSpectrum, shares: np.ndarray, angles: np.ndarray
) -> np.ndarray:
    """The wavevectors at given quantiles of radius and of direction."""
    return (_coarse(spectrum.quantile(shares)) * directions(angles).T).T


def directions(uniform: np.ndarray) -> np.ndarray:
    """Unit vectors (n, d), even over a half space, from d - 1 rows of uniform numbers."""
    if len(uniform) == 0:
        return np.ones((uniform.shape[1], 1))
    if len(uniform) == 1:
        vectors = [np.cos(np.pi * uniform[0]), np.sin(np.pi * uniform[0])]
    else:
        height, turn = uniform[0], 2 * np.pi * uniform[1]
        radius = np.sqrt(1 - height * height)
        vectors = [radius * np.cos(turn), radius * np.sin(turn), height]
    # Rounded as by `_coarse`. Each component is contiguous, as NumPy is slow along a short axis.
    return np.array(vectors, np.float32).astype(np.float64).T


def _coarse(values: np.ndarray) -> np.ndarray:
    """Round to WAVENUMBER_BITS, so that a maths library's last digits cannot reach the phases."""
    sizes = np.abs(values)
    if sizes.size and sizes.min() > _FLOAT32.tiny and sizes.max() < _FLOAT32.max:
        return values.astype(np.float32).astype(np.float64)  # the same, and several times quicker
    mantissa, exponent = np.frexp(values)
    return np.ldexp(mantissa.astype(np.float32).astype(np.float64), exponent)
