"""What a device must provide. All code above this layer is written against `Backend` alone."""

from collections.abc import Callable, Hashable
from typing import Protocol, TypeVar

import numpy as np

from dgrf.core.parallel import SizedCache
from dgrf.core.types import Array
from dgrf.kernels.radial import RadialTable
from dgrf.kernels.tiles import Codes, Filter

T = TypeVar("T")

# The width of the spreading window, by the bytes of a float.
TAPS = {4: 8, 8: 12}


class Backend(Protocol):
    """An array module, its FFTs, and the kernels.

    Arrays are C-contiguous and on the device, unless annotated as NumPy. Phases are in turns.
    Kernels that take a box take its three axes slowest first, with length 1 for those it lacks.
    """

    # How many bytes of intermediate results to work on at a time.
    working_bytes: int

    @property
    def xp(self) -> Array:
        """NumPy or CuPy."""

    @property
    def fft(self) -> Array:
        """With the interface of scipy.fft."""

    def empty(self, shape: tuple[int, ...], dtype: np.dtype) -> Array:
        """Room for a block's values, perhaps where those of an earlier block were."""

    def put(self, array: np.ndarray) -> Array:
        """A host array on the device."""

    def share(self, array: np.ndarray) -> Array:
        """As `put`, but only once for as long as `array` lives. Neither side may change it."""

    def cached(self, cache: SizedCache, key: Hashable, make: Callable[[], T]) -> T:
        """`cache.get(key, make)` for device arrays, which the tasks of other threads may read."""

    def get(self, array: Array) -> np.ndarray:
        """A device array on the host."""

    def hold(self, array: Array) -> np.ndarray:
        """As `get`, for a later task to `put`. The values may stay on the device meanwhile."""

    def spread(
        self,
        planes: Array,
        amplitudes: Array,
        phases: Array,
        rates: Array,
        positions: Array,
        corners: Array,
        row_taps: Array,
        column_taps: Array,
    ) -> None:
        """Add each wave j, as it is at the position of each plane p, to a patch of that plane.

        planes[p, corners[0, j] + a, corners[1, j] + b] += row_taps[j, a] · column_taps[j, b]
            · amplitudes[j] · exp(2πi (phases[j] + rates[:, j] · positions[p]))

        There are `TAPS` column taps, and as many row taps or one. Positions have 3 columns. Waves
        come sorted by corner, row first. Thousands may meet in one cell, and float32 round-off must
        not pile up there, since the transform magnifies it.
        """

    def sum_waves(
        self, out: Array, points: Array, amplitudes: Array, phases: Array, rates: Array
    ) -> None:
        """out[p] += Σ_j amplitudes[j] · cos 2π(phases[j] + rates[:, j] · points[p]), in 3-D."""

    def project_box(
        self, out: Array, lines: Array, slow: Array, middle: Array, fast: Array
    ) -> None:
        """out[i, j, k] += Σ_l lines[l, slow[l, i] + middle[l, j] + fast[l, k]], by int32 tables.

        Lines are float32 in either precision.
        """

    def project_points(
        self, out: Array, lines: Array, points: Array, rates: Array, shifts: Array
    ) -> None:
        """out[p] += Σ_l lines[l, Σ_a int(points[a, p] · rates[l, a] + shifts[l, a])], in 3-D.

        The product is rounded before the sum, as NumPy rounds it for a box's tables.
        """

    def noise(self, out: Array, rows: Array, columns: Array) -> None:
        """out[i, j] = the standard normal number named by the uint64 code rows[i] + columns[j]."""

    def moving_average(
        self, out: Array, keys: np.ndarray, weights: np.ndarray, codes: Codes, taps: Filter
    ) -> None:
        """out[r, i, j, k] += Σ_abc taps[a, b, c] · w[r, i + a, j + b, k + c], for white noise w.

        w[r, i, j, k] = Σ_n weights[n] · noise(keys[r, n] + codes[0][i] + codes[1][j] + codes[2][k])
        """

    def refine(self, out: Array, coarse: Array, halves: np.ndarray, weights: np.ndarray) -> None:
        """out[:, i, :] = coarse[:, halves[i] / 2, :], interpolated where that is n + 1/2.

        There it is Σ_j weights[j] · (coarse[:, n - j, :] + coarse[:, n + 1 + j, :]).
        """

    def factor(self, out: Array, entries: Array, floors: Array) -> None:
        """out[i(i + 1)/2 + j, ...] = the Cholesky factor of float64 matrices laid out likewise.

        Matrices may be singular. Where one is indefinite, variances are kept and correlations give
        way. They also fade as pivot i falls below floors[i], so that its round-off does not reach
        the later variables. `entries` may be overwritten.
        """

    def mix(self, spectra: Array, factors: Array, size: float) -> None:
        """spectra[i, r, a, b, k] = Σ_j≤i factors[i(i + 1)/2 + j, a, b, k] · spectra[j, r, a, b, k].

        Factors may stop at the middle of `a`, about which they are then even. Unless `size` is 0,
        each complex value is first given that magnitude.
        """

    def radial_box(
        self, out: Array, table: RadialTable, metric: np.ndarray, axes: tuple[Array, Array, Array]
    ) -> None:
        """out[i, j, k] = f(|metric @ (axes[0][i], axes[1][j], axes[2][k])|)."""

    def radial_sum_box(
        self,
        out: Array,
        table: RadialTable,
        metric: np.ndarray,
        axes: tuple[np.ndarray, np.ndarray, np.ndarray],
        sources: np.ndarray,
        weights: np.ndarray,
        tolerance: float,
    ) -> None:
        """out[r, i, j, k] += Σ_s weights[s, r] · f(|metric @ (node - sources[s])|).

        The error may reach `tolerance`.
        """

    def radial_sum_points(
        self,
        out: Array,
        table: RadialTable,
        metric: np.ndarray,
        points: np.ndarray,
        sources: np.ndarray,
        weights: np.ndarray,
        tolerance: float,
    ) -> None:
        """As `radial_sum_box`, for out[r, p] at points of shape (n, 3)."""
