"""Correlating variables: a triangular factor at each wavenumber, times independent noises."""

import math

import numpy as np

from dgrf.kernels.cpu.compiler import kernel

_TILE = 256  # matrices taken at a time, so that the loops over them vectorise


def factor(out: np.ndarray, entries: np.ndarray, floors: np.ndarray) -> None:
    _factor(out.reshape(len(out), -1), entries.reshape(len(out), -1), floors)


@kernel()
def _factor(out: np.ndarray, entries: np.ndarray, floors: np.ndarray) -> None:
    size = len(floors)
    lower, inverses = np.empty((size, size, _TILE)), np.empty((size, _TILE))
    for start in range(0, out.shape[1], _TILE):
        part = slice(start, start + _TILE)
        for i in range(size):
            first, left = i * (i + 1) // 2, lower[i, i]
            variance = entries[first + i, part]
            for k in range(len(variance)):
                left[k] = max(variance[k], 0.0)
            for j in range(i):
                entry, given, result = lower[i, j], entries[first + j, part], out[first + j, part]
                for k in range(len(given)):
                    entry[k] = given[k]
                for n in range(j):
                    for k in range(len(given)):
                        entry[k] -= lower[i, n, k] * lower[j, n, k]
                for k in range(len(given)):
                    value = entry[k] * inverses[j, k]
                    if value * value > left[k]:
                        value = math.copysign(math.sqrt(left[k]), value)
                    entry[k], left[k] = value, max(left[k] - value * value, 0.0)
                for k in range(len(given)):
                    result[k] = entry[k]
            result = out[first + i, part]
            for k in range(len(variance)):
                result[k] = math.sqrt(left[k])
            for k in range(len(variance) if i + 1 < size else 0):
                least = max(left[k], floors[i], 1e-12 * variance[k], 1e-300)
                inverses[i, k] = left[k] / least / math.sqrt(least)


def mix(spectra: np.ndarray, factors: np.ndarray, size: float) -> None:
    parts = spectra.view(factors.dtype).reshape(*spectra.shape[:3], -1)
    _mix(parts, factors.reshape(*factors.shape[:2], -1), factors.dtype.type(size))


@kernel()
def _mix(parts: np.ndarray, factors: np.ndarray, size: np.floating) -> None:
    variables, count, rows, _ = parts.shape
    for r in range(count):
        for a in range(rows):
            row = a if a < factors.shape[1] else rows - a
            for i in range(variables if size else 0):
                _resize(parts[i, r, a], size)
            for i in range(variables - 1, -1, -1):
                first, own = i * (i + 1) // 2, parts[i, r, a]
                weights = factors[first + i, row]
                for k in range(len(weights)):
                    own[2 * k] *= weights[k]
                    own[2 * k + 1] *= weights[k]
                for j in range(i):
                    weights, other = factors[first + j, row], parts[j, r, a]
                    for k in range(len(weights)):
                        own[2 * k] += weights[k] * other[2 * k]
                        own[2 * k + 1] += weights[k] * other[2 * k + 1]


@kernel()
def _resize(parts: np.ndarray, size: np.floating) -> None:
    for k in range(len(parts) // 2):
        # In double precision, so that the squares of a user's noise neither vanish nor overflow.
        re, im = np.float64(parts[2 * k]), np.float64(parts[2 * k + 1])
        re += re * re + im * im == 0
        scale = size / math.sqrt(re * re + im * im)
        parts[2 * k], parts[2 * k + 1] = re * scale, im * scale
