"""A small block for each of a backend's kernels, and the same by plain NumPy in float64.

The default sizes leave a ragged last block, and take more than one tile of waves, lines or sources.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from dgrf.core.types import Array
from dgrf.kernels.protocol import TAPS, Backend
from dgrf.kernels.radial import RadialTable

Pair = tuple[Array, np.ndarray]  # the backend's array, and the right answer

# As shares of the largest value. In double precision the noise's short series set the limit.
_LIMITS = {"float32": 5e-6, "float64": 5e-9}
_METRIC = np.array([[0.9, 0.2, -0.1], [-0.3, 1.4, 0.2], [0.1, -0.4, 0.6]])
_FAR = np.array([3e3, 6e6, 5e5])  # as in map coordinates


@dataclass(frozen=True)
class Outcome:
    name: str
    dtype: str
    error: float

    @property
    def passed(self) -> bool:
        return self.error <= _LIMITS[self.dtype]

    def __str__(self) -> str:
        limit = _LIMITS[self.dtype]
        return f"{self.name} in {self.dtype} is off by {self.error:.1e}, and the limit is {limit:g}"


def run(backend: Backend, name: str, dtype: str, **sizes: object) -> Outcome:
    result, expected = TRIALS[name](backend, np.dtype(dtype), np.random.default_rng(0), **sizes)
    error = np.abs(backend.get(result) - expected).max() / np.abs(expected).max()
    return Outcome(name, dtype, float(error))


def run_all(backend: Backend) -> Iterator[Outcome]:
    return (run(backend, name, dtype) for name in TRIALS for dtype in _LIMITS)


def _spread(
    backend: Backend,
    dtype: np.dtype,
    random: np.random.Generator,
    shape: tuple[int, ...] = (3, 4, 9),  # planes, and the rows and columns in which corners lie
    waves: int = 300,
    flat: bool = False,
) -> Pair:
    wide = TAPS[dtype.itemsize]
    tall = 1 if flat else wide
    cells = np.sort(random.integers(shape[1] * shape[2], size=waves))
    corners = np.array(np.divmod(cells, shape[2]), np.int32)
    rows, columns = (random.uniform(-1, 1, (waves, n)).astype(dtype) for n in (tall, wide))
    amplitudes, phases, rates = _waves(random, waves, dtype)
    positions = random.uniform(-500, 500, (shape[0], 3))
    expected = np.ones((shape[0], shape[1] + tall - 1, shape[2] + wide - 1), complex)
    planes = backend.put(expected.astype(np.result_type(dtype, np.complex64)))
    given = amplitudes, phases, rates, positions, corners, rows, columns
    backend.spread(planes, *map(backend.put, given))
    values = amplitudes * np.exp(1j * math.tau * (phases + positions @ rates))
    for (top, left), value, row, column in zip(corners.T, values.T, rows, columns, strict=True):
        patch = value[:, None, None] * row[:, None] * column
        expected[:, top : top + tall, left : left + wide] += patch
    return planes, expected


def _sum_waves(
    backend: Backend,
    dtype: np.dtype,
    random: np.random.Generator,
    size: int = 270,
    waves: int = 300,
) -> Pair:
    amplitudes, phases, rates = _waves(random, waves, dtype)
    points, out = random.uniform(-500, 500, (size, 3)), _ones(backend, size, dtype)
    backend.sum_waves(out, *map(backend.put, (points, amplitudes, phases, rates)))
    return out, 1 + np.cos(math.tau * (phases + points @ rates)) @ amplitudes


def _project_box(
    backend: Backend,
    dtype: np.dtype,
    random: np.random.Generator,
    shape: tuple[int, ...] = (5, 6, 19),
    count: int = 180,
) -> Pair:
    lines, out = random.normal(size=(count, 61)).astype(np.float32), _ones(backend, shape, dtype)
    slow, middle, fast = (np.sort(random.integers(21, size=(count, n), dtype="i4")) for n in shape)
    backend.project_box(out, *map(backend.put, (lines, slow, middle, fast)))
    at = slow[:, :, None, None] + middle[:, None, :, None] + fast[:, None, None]
    return out, 1 + _samples(lines, at.reshape(count, -1)).reshape(shape)


def _project_points(
    backend: Backend,
    dtype: np.dtype,
    random: np.random.Generator,
    size: int = 270,
    count: int = 300,
) -> Pair:
    lines, out = random.normal(size=(count, 61)).astype(np.float32), _ones(backend, size, dtype)
    # Tenths land on the edges of samples, where a fused product and sum would round differently.
    points = random.integers(11, size=(3, size)).astype(float)
    rates, shifts = random.integers(-9, 10, (count, 3)) / 10, np.full((count, 3), 9.0)
    backend.project_points(out, *map(backend.put, (lines, points, rates, shifts)))
    at = (points * rates[..., None] + shifts[..., None]).astype(int).sum(axis=1)
    return out, 1 + _samples(lines, at)


def _noise(
    backend: Backend, dtype: np.dtype, random: np.random.Generator, shape: tuple[int, ...] = (7, 41)
) -> Pair:
    rows, columns = (random.integers(2**64, size=n, dtype=np.uint64) for n in shape)
    out, bits = backend.xp.empty(shape, dtype), rows[:, None] + columns
    backend.noise(out, backend.put(rows), backend.put(columns))
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
        bits = (bits ^ (bits >> shift)) * np.uint64(factor)
    radii = np.sqrt(-2 * np.log(((bits >> 24) + 0.5) / 2**40))
    return out, radii * np.sin(math.tau * (((bits & 0xFFFFFF) + 0.5) / 2**25 - 0.25))


def _factor(
    backend: Backend,
    dtype: np.dtype,
    random: np.random.Generator,
    shape: tuple[int, ...] = (4, 300),
) -> Pair:
    m, count = shape
    lower = np.tril(random.random((count, m, m))) + np.eye(m)
    lower[0, :, 0] = 0  # a variable that has no power there
    lower[1], lower[1, :, 0] = 0, 2
    matrices, (rows, columns) = lower @ lower.swapaxes(1, 2), np.tril_indices(m)
    matrices[1, 1:, 0] *= 1.5  # correlations beyond 1
    matrices[0, 0, 0], matrices[0, 1:, 0] = 1e-30, 1e-15  # but for round-off
    entries = matrices[:, rows, columns].T.copy()
    out = backend.xp.empty(entries.shape, dtype)
    backend.factor(out, backend.put(entries), backend.put(np.full(m, 1e-8)))
    return out, lower[:, rows, columns].T


def _mix(
    backend: Backend,
    dtype: np.dtype,
    random: np.random.Generator,
    shape: tuple[int, ...] = (3, 2, 7, 2, 11),
    rows: int = 4,
    size: float = 1.5,
) -> Pair:
    m, (a, b, k) = shape[0], shape[2:]
    values = random.normal(size=(*shape[:-1], 2 * k)).astype(dtype)
    values = values.view(np.result_type(dtype, np.complex64))
    values[0, 0, 0, 0, 0] = 0 if size else 1
    factors = random.normal(size=(m * (m + 1) // 2, rows, b, k)).astype(dtype)
    out, lower = backend.put(values.copy()), np.zeros((m, m, a, b, k))
    backend.mix(out, backend.put(factors), size)
    lower[np.tril_indices(m)] = factors[:, [n if n < rows else a - n for n in range(a)]]
    sources = size * np.exp(1j * np.angle(values.astype(complex))) if size else values
    return out, np.einsum("ijabk,jrabk->irabk", lower, sources)


def _radial_box(
    backend: Backend,
    dtype: np.dtype,
    random: np.random.Generator,
    shape: tuple[int, ...] = (3, 7, 13),
) -> Pair:
    axes = [np.r_[0, random.normal(size=n - 1) * 4] for n in shape]
    out, (slow, middle, fast) = backend.xp.empty(shape, dtype), map(backend.put, axes)
    backend.radial_box(out, _table(), _METRIC, (slow, middle, fast))
    return out, _correlation(_nodes(axes)).reshape(shape)


def _radial_sum_box(
    backend: Backend,
    dtype: np.dtype,
    random: np.random.Generator,
    shape: tuple[int, ...] = (9, 3, 7, 13),  # with realisations first
    count: int = 140,
) -> Pair:
    a, b, c = (far + 0.07 * np.arange(n) for far, n in zip(_FAR, shape[1:], strict=True))
    sources, weights, sums = _sources(random, _nodes([a, b, c]), count, shape[0])
    out = _ones(backend, shape, dtype)
    backend.radial_sum_box(out, _table(), _METRIC, (a, b, c), sources, weights, 1e-10)
    return out, 1 + sums.reshape(shape)


def _radial_sum_points(
    backend: Backend,
    dtype: np.dtype,
    random: np.random.Generator,
    shape: tuple[int, ...] = (9, 270),  # with realisations first
    count: int = 140,
) -> Pair:
    points, out = _FAR + random.uniform(0, 2, (shape[1], 3)), _ones(backend, shape, dtype)
    sources, weights, sums = _sources(random, points, count, shape[0])
    backend.radial_sum_points(out, _table(), _METRIC, points, sources, weights, 1e-10)
    return out, 1 + sums


def _fft(backend: Backend, dtype: np.dtype, random: np.random.Generator) -> Pair:
    def transformed(values: Array, fft: Array) -> Array:
        spectrum = fft.fft(fft.rfftn(values, axes=(1, 2)), axis=0)
        return fft.irfft(fft.ifft(spectrum, axis=2, norm="forward"), 12, axis=1)

    values = random.normal(size=(5, 7, 18)).astype(dtype)
    return transformed(backend.put(values), backend.fft), transformed(values.astype(float), np.fft)


def _matrix_product(backend: Backend, dtype: np.dtype, random: np.random.Generator) -> Pair:
    """This fails where float32 products have been switched to TF32, which keeps three digits."""
    left, right = random.normal(size=(2, 64, 256)).astype(dtype)
    return backend.put(left) @ backend.put(right).T, left.astype(float) @ right.T


def _ones(backend: Backend, shape: int | tuple[int, ...], dtype: np.dtype) -> Array:
    return backend.put(np.ones(shape, dtype))  # CuPy's own `ones` would compile a kernel


def _waves(random: np.random.Generator, count: int, dtype: np.dtype) -> tuple[np.ndarray, ...]:
    return random.random(count).astype(dtype), random.random(count), random.normal(size=(3, count))


def _samples(lines: np.ndarray, at: np.ndarray) -> np.ndarray:
    return np.take_along_axis(lines, at, axis=1).sum(axis=0, dtype=float)


def _table() -> RadialTable:
    return RadialTable.of(lambda r: np.exp(-r), 1e-9, 30.0)


def _correlation(lags: np.ndarray) -> np.ndarray:
    return np.exp(-np.linalg.norm(lags @ _METRIC.T, axis=-1))


def _nodes(axes: list[np.ndarray]) -> np.ndarray:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)


def _sources(
    random: np.random.Generator, targets: np.ndarray, count: int, realizations: int
) -> tuple[np.ndarray, ...]:
    """Places, weights and their sums. The first lies on a target, and some are out of reach."""
    sources = _FAR + random.normal(size=(count, 3)) * random.choice([3, 30], (count, 1))
    sources[0], weights = targets[-1], random.normal(size=(count, realizations))
    return sources, weights, weights.T @ _correlation(targets - sources[:, None])


TRIALS: dict[str, Callable[..., Pair]] = {
    "spread": _spread,
    "sum_waves": _sum_waves,
    "project_box": _project_box,
    "project_points": _project_points,
    "noise": _noise,
    "factor": _factor,
    "mix": _mix,
    "radial_box": _radial_box,
    "radial_sum_box": _radial_sum_box,
    "radial_sum_points": _radial_sum_points,
    "radial_sum_tree": partial(_radial_sum_box, shape=(2, 1, 53, 67), count=300),
    "fft": _fft,
    "matrix_product": _matrix_product,
}
