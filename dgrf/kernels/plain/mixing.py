"""Correlating variables: a triangular factor at each wavenumber, times independent noises."""

import numpy as np

from dgrf.kernels.plain.twins import twin_of


@twin_of("mixing.factor", lambda out, *_: 25 * out.size)
def factor(out: np.ndarray, entries: np.ndarray, floors: np.ndarray) -> None:
    lower: dict[tuple[int, int], np.ndarray] = {}
    inverses: list[np.ndarray] = []
    for i, floor in enumerate(floors):
        first = i * (i + 1) // 2
        variance = entries[first + i]
        left = np.maximum(variance, 0.0)
        for j in range(i):
            entry = entries[first + j] - sum(lower[i, n] * lower[j, n] for n in range(j))
            root = np.sqrt(left)
            out[first + j] = lower[i, j] = np.clip(entry * inverses[j], -root, root)
            left = np.maximum(left - lower[i, j] ** 2, 0.0)
        out[first + i] = np.sqrt(left)
        least = np.maximum(np.maximum(left, 1e-12 * variance), max(floor, 1e-300))
        inverses.append(left / least / np.sqrt(least))


@twin_of("mixing.mix", lambda spectra, _, size: spectra.size * (4 * len(spectra) + 30 * bool(size)))
def mix(spectra: np.ndarray, factors: np.ndarray, size: float) -> None:
    if size:
        # In double precision, so that the squares of a user's noise neither vanish nor overflow.
        values = spectra.astype(complex)
        values += values.real**2 + values.imag**2 == 0
        spectra[...] = values * (size / np.abs(values))
    rows = np.arange(spectra.shape[2])
    factors = factors[:, np.where(rows < factors.shape[1], rows, len(rows) - rows)]
    for i in reversed(range(len(spectra))):
        first = i * (i + 1) // 2
        spectra[i] *= factors[first + i]
        for j in range(i):
            spectra[i] += factors[first + j] * spectra[j]
