"""The share of an isotropic correlation's variance within each wavenumber, in d dimensions:

    F(u) = 2^(1 - d/2) / Γ(d/2) · ∫ ρ(r) (ur)^(d/2) J_{d/2}(ur) dr / r

In log r and log u this is a convolution, so two FFTs give it over many decades (FFTLog; Hamilton
2000, MNRAS 312, appendix B).

SRM places its shortest waves where 1 - F is a millionth and u is a million, so an error of 1e-15
moves their phases, and with them the field. Round-off differs between processors, and is kept out
in two ways. Round-off in the transform is avoided by extended precision, which `scipy.fft.fht`
lacks. Round-off in the values of ρ shows as a quick ripple on F, and is smoothed away.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft, special

# ρ tends to 1 at r = 0, and F to 1 at large u. Times r^_TILT and u^-_TILT both vanish at the ends
# of the range, as an FFT needs.
_TILT = 0.4
# Ripples of F are round-off if they are quicker than this many radians per e-fold, and this small.
_QUICK, _ROUND_OFF = 50, 3e-13


def cumulative_spectrum(
    correlation: Callable[[np.ndarray], np.ndarray], ndim: int, e_folds: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """`count` wavenumbers u from exp(-e_folds) to exp(e_folds), and F(u), as long doubles."""
    order, logs = ndim / 2, np.linspace(-e_folds, e_folds, count)
    step, bias = logs[1] - logs[0], order - (1 + _TILT)
    even_logs = (np.arange(count, dtype=np.longdouble) - (count - 1) / 2) * step
    excess = logs - even_logs
    lags = _exp(even_logs) * (1 + excess)  # symmetric, so these are the wavenumbers too
    weights = _exp((order - 1 - bias) * even_logs) * (1 + (order - 1) * excess)

    # The Mellin transform of J: 2^z Γ((order + 1 + z)/2) / Γ((order + 1 - z)/2), z = bias + 2iy.
    y = np.linspace(0, np.pi * (count // 2) / (count * step), count // 2 + 1)
    above, below = (special.loggamma((order + 1 + b) / 2 + 1j * y) for b in (bias, -bias))
    mellin = np.exp(above - below.conj() + math.log(2) * (bias + 2j * y))
    product = fft.rfft(correlation(lags) * weights) * mellin
    factor = 2 ** (1 - order) / math.gamma(order) * weights
    whole = factor * fft.irfft(product, count)[::-1]

    quick = -np.expm1(-((2 * y / _QUICK) ** 8))
    ripple = factor * fft.irfft(product * quick, count)[::-1]
    return lags, whole - ripple * (np.abs(ripple) < _ROUND_OFF)


def _exp(even: np.ndarray) -> np.ndarray:
    """exp of evenly spaced long doubles, as an outer product, since each exp of one is slow."""
    return np.outer(np.exp(even[::512]), np.exp(even[:512] - even[0])).ravel()
