"""The CPU backend: NumPy, SciPy's FFT, and Numba kernels or their plain twins.

Nothing here imports `dgrf.kernels.cpu`, which imports Numba, before a call needs it. A kernel with
no twin is `staticmethod(compiled("module.name"))`.
"""

import math

import numpy as np
import scipy.fft

from dgrf.core import allowance, recycling
from dgrf.core.parallel import SizedCache
from dgrf.kernels import moving_average as portable
from dgrf.kernels.plain import bands, mixing, noise, radial, waves
from dgrf.kernels.plain.twins import compiled
from dgrf.kernels.radial import RadialTable
from dgrf.kernels.tiles import Codes, Filter

_moving_average, _refine = compiled("moving_average.add"), compiled("refine.refine")
# Seconds of the portable code: for a node of a box with its halo, and for a tap of a refined node.
_FILTERING, _REFINING = 4e-8, 5e-9


class CpuBackend:
    """See `Backend` for what each method computes."""

    xp = np
    fft = scipy.fft
    working_bytes = 2**21

    empty = staticmethod(recycling.empty)
    spread = staticmethod(waves.spread)
    sum_waves = staticmethod(waves.sum_waves)
    project_box = staticmethod(bands.project_box)
    project_points = staticmethod(bands.project_points)
    noise = staticmethod(noise.fill)
    factor = staticmethod(mixing.factor)
    mix = staticmethod(mixing.mix)
    radial_sum_box = staticmethod(radial.sum_on_box)
    radial_sum_points = staticmethod(radial.sum_at_points)

    def put(self, array: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(array)

    share = put

    def get(self, array: np.ndarray) -> np.ndarray:
        return array

    hold = get
    cached = staticmethod(SizedCache.get)

    def moving_average(
        self, out: np.ndarray, keys: np.ndarray, weights: np.ndarray, codes: Codes, taps: Filter
    ) -> None:
        nodes = len(out) * math.prod(map(len, codes))
        if not taps.margins[1]:  # a line has no second axis to fill a vector's lanes with
            portable.add(self, out, keys, weights, codes, taps)
        elif allowance.spend(nodes * (_FILTERING + 1e-9 * noise.NANOSECONDS * len(weights))):
            portable.add(_PAID, out, keys, weights, codes, taps)
        else:
            _moving_average(out, keys, weights, codes, taps)

    def refine(
        self, out: np.ndarray, coarse: np.ndarray, halves: np.ndarray, weights: np.ndarray
    ) -> None:
        if allowance.spend(_REFINING * out.size * len(weights)):
            portable.refine(self, out, coarse, halves, weights)
        else:
            _refine(out, coarse, halves, weights)

    def radial_box(
        self, out: np.ndarray, table: RadialTable, metric: np.ndarray, axes: radial.Axes
    ) -> None:
        radial.fill_box(out, table.pieces, table.first, metric, *axes)


class _Paid(CpuBackend):
    """For portable code whose plain noise has been paid for in advance."""

    noise = staticmethod(noise.draw)


_PAID = _Paid()
