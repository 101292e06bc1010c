"""Kernels that only the CPU has. Callers have a portable way to the same values.

Each imports Numba, and may have to be compiled, at its first call.
"""

from typing import TYPE_CHECKING

import numpy as np

from dgrf.core import allowance
from dgrf.kernels.protocol import Backend

if TYPE_CHECKING:
    from dgrf.kernels.cpu.circular import Convolution

# So many columns of a plane of wavenumbers fit in the second-level cache.
_BAND = 32


def available(backend: Backend) -> bool:
    """Whether the current work may use them. A small job would wait longer than it gains."""
    return backend.xp is np and allowance.setting() != "plain" and not allowance.is_small_job()


def convolution(factors: np.ndarray, variables: int, kept: list[np.ndarray]) -> "Convolution":
    """See `dgrf.kernels.cpu.circular`."""
    from dgrf.kernels.cpu.circular import Convolution

    return Convolution(factors, variables, kept)


def interpolate(
    out: np.ndarray, lattice: np.ndarray, places: np.ndarray, series: np.ndarray
) -> None:
    """See `dgrf.kernels.cpu.lattice`."""
    from dgrf.kernels.cpu.lattice import interpolate

    interpolate(out, lattice, places, series)


def arrange(
    amplitudes: np.ndarray,
    phases: np.ndarray,
    rates: np.ndarray,
    sides: tuple[int, ...],
    series: np.ndarray,
    by_bands: bool,
) -> tuple[np.ndarray, ...]:
    """See `dgrf.kernels.cpu.patches`. `transform_planes` needs its waves `by_bands`."""
    from dgrf.kernels.cpu.patches import arrange

    return arrange(amplitudes, phases, rates, sides, series, _BAND if by_bands else 0)


def transform_planes(
    out: np.ndarray,
    positions: np.ndarray,
    waves: tuple[np.ndarray, ...],
    sizes: tuple[int, int],
    *scales: np.ndarray,
) -> None:
    """See `dgrf.kernels.cpu.planes`."""
    from dgrf.kernels.cpu.planes import transform_planes

    transform_planes(out, positions, waves, _BAND, sizes, *scales)
