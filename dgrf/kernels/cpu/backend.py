"""The CPU backend: NumPy, SciPy's FFT, and Numba kernels that release the GIL."""

import numpy as np
import scipy.fft

from dgrf.kernels import moving_average as portable
from dgrf.kernels.cpu import bands, mixing, moving_average, noise, radial, refine, waves
from dgrf.kernels.cpu.fast_sum import multipole, tree
from dgrf.kernels.radial import RadialTable
from dgrf.kernels.tiles import Codes, Filter


class CpuBackend:
    """See `Backend` for what each method computes."""

    xp = np
    fft = scipy.fft
    working_bytes = 2**21

    spread = staticmethod(waves.spread)
    sum_waves = staticmethod(waves.sum_waves)
    project_box = staticmethod(bands.project_box)
    project_points = staticmethod(bands.project_points)
    noise = staticmethod(noise.fill)
    refine = staticmethod(refine.refine)
    factor = staticmethod(mixing.factor)
    mix = staticmethod(mixing.mix)
    radial_sum_box = staticmethod(tree.sum_on_box)
    radial_sum_points = staticmethod(multipole.sum_at_points)

    def put(self, array: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(array)

    share = put

    def get(self, array: np.ndarray) -> np.ndarray:
        return array

    def moving_average(
        self, out: np.ndarray, keys: np.ndarray, weights: np.ndarray, codes: Codes, taps: Filter
    ) -> None:
        if taps.margins[1]:
            moving_average.add(out, keys, weights, codes, taps)
        else:  # a line has no second axis to fill a vector's lanes with
            portable.add(self, out, keys, weights, codes, taps)

    def radial_box(
        self, out: np.ndarray, table: RadialTable, metric: np.ndarray, axes: tree.Axes
    ) -> None:
        radial.fill_box(out, table.pieces, table.first, metric, *axes)
