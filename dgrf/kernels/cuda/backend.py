"""The GPU backend: CuPy, cuFFT, and the launches of the kernels in the .cu files."""

import math
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dgrf.core.parallel import SizedCache, spans
from dgrf.core.types import Array
from dgrf.kernels import moving_average
from dgrf.kernels.cuda.first_use import FirstUse
from dgrf.kernels.cuda.memory import Memory
from dgrf.kernels.cuda.resident import Resident
from dgrf.kernels.cuda.source import OPTIONS, THREADS, modules_by_kernel, source
from dgrf.kernels.cuda.streams import Streams
from dgrf.kernels.radial import RadialTable
from dgrf.kernels.tiles import Codes, Filter

if TYPE_CHECKING:
    from dgrf.kernels.cuda.plans import Plan

T = TypeVar("T")
Check = Callable[[str, np.dtype], None]


class CudaBackend:
    """See `Backend` for what each method computes. It works on the thread's current device.

    If it is `checked`, each kernel must pass its trial before its first launch.
    """

    def __init__(self, cupy: ModuleType, fft: ModuleType, checked: bool = False) -> None:
        self.check: Check = FirstUse(self) if checked else lambda kernel, dtype: None
        self.xp, self.fft = cupy, _Transforms(fft, self.check)
        self.memory, self.streams = Memory(cupy), Streams(cupy)
        self.working_bytes = min(2**26, self.memory.capacity // 64)
        self._modules: dict[tuple[str, np.dtype], Array] = {}
        self._kernels: dict[tuple[str, np.dtype], Callable[..., None]] = {}
        self._compiling = threading.Lock()

    @contextmanager
    def reserve(self, nbytes: int) -> Iterator[None]:
        # A batch of planes, its waves, and the copies that its FFTs make.
        with self.memory.reserve(nbytes + 6 * self.working_bytes), self.streams.working():
            yield

    def empty(self, shape: tuple[int, ...], dtype: np.dtype) -> Array:
        return self.xp.empty(shape, dtype)

    def put(self, array: np.ndarray) -> Array:
        with self.streams.working():
            if isinstance(array, Resident):
                return self.xp.ascontiguousarray(array.array)
            return self.memory.put(array)

    def share(self, array: np.ndarray) -> Array:
        return self._retained(self.memory.share(array))

    def cached(self, cache: SizedCache, key: Hashable, make: Callable[[], T]) -> T:
        def finished() -> T:
            made = make()
            self.streams.wait()
            return made

        return self._retained(cache.get((self.xp.cuda.runtime.getDevice(), key), finished))

    def get(self, array: Array) -> np.ndarray:
        return self.streams.download(array)

    def hold(self, array: Array) -> Array:
        return Resident(array, self) if self.memory.is_roomy() else self.get(array)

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
        dtype, waves, (_, height, width) = amplitudes.dtype, len(phases), planes.shape
        starts = self.xp.empty(height * width + 1, np.int64)
        self._each(starts.size, "find_starts", dtype, starts, corners, waves, height, width)
        taps = row_taps, column_taps
        for part in spans(len(planes), self.working_bytes // (planes.itemsize * max(1, waves))):
            some, count = planes[part], part.stop - part.start
            values = self.xp.empty((count, waves), planes.dtype)
            given = amplitudes, phases, rates, positions[part]
            self._each(values.size, "evaluate_waves", dtype, values, *given, count, waves)
            sizes = count, waves, height, width, row_taps.shape[1], column_taps.shape[1]
            self._each(
                some.size, "gather_waves", dtype, some, values, starts, corners, *taps, *sizes
            )

    def sum_waves(
        self, out: Array, points: Array, amplitudes: Array, phases: Array, rates: Array
    ) -> None:
        waves = amplitudes, phases, rates
        self._each(out.size, "sum_waves", out.dtype, out, points, *waves, out.size, len(phases))

    def project_box(
        self, out: Array, lines: Array, slow: Array, middle: Array, fast: Array
    ) -> None:
        brick = _brick(out.shape[::-1])
        bricks = math.prod(-(-n // side) for n, side in zip(out.shape[::-1], brick, strict=True))
        arguments = out, lines, slow, middle, fast, *lines.shape, *out.shape
        self._launch("project_box", out.dtype, bricks, brick, arguments)

    def project_points(
        self, out: Array, lines: Array, points: Array, rates: Array, shifts: Array
    ) -> None:
        arguments = out, lines, points, rates, shifts, *lines.shape, out.size
        self._each(out.size, "project_points", out.dtype, *arguments)

    def noise(self, out: Array, rows: Array, columns: Array) -> None:
        self._each(out.size, "noise", out.dtype, out, rows, columns, *out.shape)

    def moving_average(
        self, out: Array, keys: np.ndarray, weights: np.ndarray, codes: Codes, taps: Filter
    ) -> None:
        moving_average.add(self, out, keys, weights, codes, taps)

    def refine(self, out: Array, coarse: Array, halves: np.ndarray, weights: np.ndarray) -> None:
        moving_average.refine(self, out, coarse, halves, weights)

    def factor(self, out: Array, entries: Array, floors: Array) -> None:
        count = out.size // len(out)
        self._each(count, "factor", out.dtype, out, entries, floors, len(floors), count)

    def mix(self, spectra: Array, factors: Array, size: float) -> None:
        shape = *spectra.shape[:3], factors.shape[1], math.prod(spectra.shape[3:])
        arguments = spectra, factors, self.put(np.array([size], float)), *shape
        self._each(spectra.size // len(spectra), "mix", factors.dtype, *arguments)

    def radial_box(
        self, out: Array, table: RadialTable, metric: np.ndarray, axes: tuple[Array, Array, Array]
    ) -> None:
        function = self._function(table, metric)
        self._each(out.size, "radial_box", out.dtype, out, *function, *axes, *out.shape)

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
        plan = _plans().Plan.of(axes, table, metric, sources, weights, tolerance)
        shared = self._summands(table, metric, [axis[0] for axis in axes], sources, weights)
        self._sum("radial_sum_box", out, plan, shared, (*map(self.put, axes), *out.shape[1:]))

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
        plan = _plans().Plan.of(points, table, metric, sources, weights, tolerance)
        shared = self._summands(table, metric, points[0], sources, weights)
        targets = self.put(points), self.put(plan.labels), len(points)
        self._sum("radial_sum_points", out, plan, shared, targets)

    def _share_equal(self, array: np.ndarray) -> Array:
        return self._retained(self.memory.share_equal(array))

    def _retained(self, shared: T) -> T:
        self.streams.retain(shared)
        return shared

    def _function(self, table: RadialTable, metric: np.ndarray) -> tuple[Array, ...]:
        pieces = self.share(table.pieces)
        return pieces, len(pieces), table.first, self._share_equal(metric)

    def _summands(
        self,
        table: RadialTable,
        metric: np.ndarray,
        origin: ArrayLike,
        sources: np.ndarray,
        weights: np.ndarray,
    ) -> tuple[Array, ...]:
        once = self._share_equal(sources), self._share_equal(weights)
        return *self._function(table, metric), self.put(np.array(origin)), *once, weights.shape[1]

    def _sum(
        self,
        name: str,
        out: Array,
        plan: "Plan",
        summands: tuple[Array, ...],
        targets: tuple[Array, ...],
    ) -> None:
        """Hand the far sources' polynomials down the tree, then finish in the leaves."""
        plans, boxes = _plans(), plan.boxes
        stride = int(boxes[:, plans.NODES :].prod(axis=1).max())
        values = self.xp.zeros((len(boxes), len(out), stride))
        common = *summands, *map(self.put, (plan.chosen, boxes, plan.sides)), values, stride
        base = 0
        # A box reads its parent's values, and blocks run in any order. So a level is a launch.
        for count in np.bincount(boxes[:, plans.LEVEL]).tolist():
            blocks = count * -(-stride // THREADS)
            self._launch("radial_sum_nodes", out.dtype, blocks, (THREADS,), (*common, base))
            base += count
        leaves = np.flatnonzero(boxes[:, plans.LEAF])
        each = -(-boxes[leaves, plans.SHAPE : plans.NODES].prod(axis=1) // THREADS)
        table = self.put(np.stack([each.cumsum() - each, leaves], axis=1))
        arguments = *common, table, len(leaves), out, *targets
        self._launch(name, out.dtype, int(each.sum()), (THREADS,), arguments)

    def _each(self, count: int, name: str, dtype: np.dtype, *arguments: Array) -> None:
        """Launch a kernel with a thread for each of `count` items."""
        self._launch(name, dtype, -(-count // THREADS), (THREADS,), arguments)

    def _launch(
        self,
        name: str,
        dtype: np.dtype,
        blocks: int,
        threads: tuple[int, ...],
        arguments: tuple[Array, ...],
    ) -> None:
        # A kernel sees bare pointers, and would read a strided array wrongly without a word.
        if not all(isinstance(a, int) or a.flags.c_contiguous for a in arguments):
            raise ValueError(f"The kernel {name} was given an array that is not contiguous.")
        if blocks:
            self.check(name, dtype)
            typed = tuple(np.int64(a) if isinstance(a, int) else a for a in arguments)
            self._kernel(name, dtype)((blocks,), threads, typed)

    def _kernel(self, name: str, dtype: np.dtype) -> Callable[..., None]:
        with self._compiling:
            if (name, dtype) not in self._kernels:
                module = modules_by_kernel()[name], dtype
                if module not in self._modules:
                    self._modules[module] = self.xp.RawModule(code=source(*module), options=OPTIONS)
                self._kernels[name, dtype] = self._modules[module].get_function(name)
            return self._kernels[name, dtype]


def _plans() -> ModuleType:
    """It imports Numba, which only a kriging sum needs."""
    from dgrf.kernels.cuda import plans

    return plans


def _brick(sizes: tuple[int, ...]) -> tuple[int, ...]:
    """The sides of a block of threads, fastest first: 16×4×4, or what suits a thinner box."""
    sides = [1, 1, 1]
    while math.prod(sides) < THREADS and (short := [a for a in range(3) if sides[a] < sizes[a]]):
        sides[min(short, key=lambda a: sides[a] / (4, 1, 1)[a])] *= 2
        if sides[2] == 64:  # CUDA's limit
            sizes = (*sizes[:2], 64)
    return tuple(sides)


class _Transforms:
    """CuPy's FFTs, with SciPy's meaning."""

    def __init__(self, fft: ModuleType, check: Check) -> None:
        self._fft, self._check = fft, check

    def __getattr__(self, name: str) -> Callable[..., Array]:
        def transform(x: Array, *arguments: object, **options: object) -> Array:
            self._check("fft", np.finfo(x.dtype).dtype)
            return getattr(self._fft, name)(x, *arguments, **options)

        return transform

    def irfft(self, x: Array, n: int, axis: int = -1, norm: str | None = None) -> Array:
        self._check("fft", np.finfo(x.dtype).dtype)
        # SciPy ignores the imaginary parts at zero and at Nyquist. cuFFT requires them to be zero.
        x = x.swapaxes(axis, -1).astype(np.result_type(x.dtype, np.complex64), order="C")
        x.imag[..., 0] = 0
        if n % 2 == 0:
            x.imag[..., n // 2 : n // 2 + 1] = 0
        return self._fft.irfft(x, n, norm=norm, overwrite_x=True).swapaxes(axis, -1)
