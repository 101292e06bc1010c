"""The CUDA source itself, with the product's launches, against plain float64."""

import math
import mmap
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings, strategies as st

from dgrf.kernels import RadialTable, select, self_check
from dgrf.kernels.cuda.backend import CudaBackend
from dgrf.kernels.cuda.plans import NODES, Plan
from dgrf.kernels.cuda.source import modules_by_kernel
from tests.kernels.cuda import emulator, ragged

DTYPES = ["float32", "float64"]
KERNELS = sorted(modules_by_kernel())


@pytest.mark.slow
@pytest.mark.parametrize("dtype", DTYPES)
def test_ragged_edges(any_gpu, dtype):
    assert ragged.failures(select("cuda"), [dtype]) == []


@pytest.mark.slow
@pytest.mark.parametrize("name", self_check.TRIALS)
def test_the_order_of_blocks_changes_no_bit(stand_in, name):
    results = []
    for order in emulator.ORDERS:
        gpu = stand_in.Gpu(order=order)
        backend, random = CudaBackend(gpu.cupy, gpu.fft), np.random.default_rng(0)
        results.append(backend.get(self_check.TRIALS[name](backend, np.dtype("f4"), random)[0]))
    assert all(np.array_equal(result, results[0]) for result in results)


@pytest.mark.slow
def test_a_grid_takes_its_polynomials_axis_by_axis(stand_in):
    gpu, shape = stand_in.Gpu(), (32, 32, 32)
    backend, random = CudaBackend(gpu.cupy, gpu.fft), np.random.default_rng(0)
    table, axes = RadialTable.of(lambda r: np.exp(-r), 1e-9, 30), (np.linspace(0, 1, 32),) * 3
    sources, weights = random.uniform(4, 6, (200, 3)), random.normal(size=(200, 1))
    given = table, np.eye(3), axes, sources, weights, 1e-9
    boxes, expected = Plan.of(axes, *given[:2], *given[3:]).boxes, np.zeros((1, *shape))
    assert boxes[:, NODES:].prod(axis=1).min() >= 512  # terms, at each target if taken singly
    backend.radial_sum_box(out := gpu.cupy.zeros(expected.shape), *given)
    select("cpu").radial_sum_box(expected, *given)
    np.testing.assert_allclose(backend.get(out), expected, atol=2e-9, rtol=0)
    assert 8 < gpu.multiply_adds / math.prod(shape) < 40


@pytest.mark.slow
def test_the_cpu_kernels_pass_the_same_trials():
    assert [str(o) for o in self_check.run_all(select("cpu")) if not o.passed] == []


@pytest.mark.slow
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=15)
@given(st.tuples(*[st.integers(1, 19)] * 3), st.integers(1, 300), st.sampled_from(DTYPES))
def test_any_sizes(any_gpu, shape, count, dtype):
    for name, sizes in {
        "spread": {"shape": shape, "waves": count, "flat": count % 3 == 0},
        "sum_waves": {"size": shape[0] * shape[1], "waves": count},
        "project_box": {"shape": shape, "count": count},
        "project_points": {"size": shape[0] * shape[1], "count": count},
        "radial_sum_box": {"shape": (shape[0], 2, *shape[1:]), "count": count},
    }.items():
        outcome = self_check.run(select("cuda"), name, dtype, **sizes)
        assert outcome.passed, outcome


@pytest.mark.slow
def test_spreading_takes_planes_in_batches_that_fit(emulate):
    gpu = emulate(memory=2**22)
    backend = CudaBackend(gpu.cupy, gpu.fft)
    gpu.launches.clear()
    assert self_check.run(backend, "spread", "float64", shape=(30, 2, 2), waves=1000).passed
    assert gpu.launches["gather_waves"] == math.ceil(30 / (backend.working_bytes // 16_000)) > 1


def test_round_off_does_not_pile_up_in_a_crowded_cell(any_gpu):
    gpu, count = select("cuda"), 50_000
    planes, taps = gpu.xp.zeros((1, 8, 8), np.complex64), np.ones((count, 8), np.float32)
    waves = np.full(count, 0.1, np.float32), np.zeros(count), np.zeros((3, count))
    given = *waves, np.zeros((1, 3)), np.zeros((2, count), np.int32), taps, taps
    gpu.spread(planes, *map(gpu.put, given))
    # Added up in float32, this would be off by 4e-4.
    np.testing.assert_allclose(gpu.get(planes), count * 0.1, rtol=2e-7)


def test_noise_is_the_cpus(any_gpu):
    rows, columns = np.random.default_rng(3).integers(2**64, size=(2, 300), dtype=np.uint64)
    gpu, expected = select("cuda"), np.empty((300, 300))
    select("cpu").noise(expected, rows, columns)
    out = gpu.xp.empty((300, 300))
    gpu.noise(out, gpu.put(rows), gpu.put(columns))
    np.testing.assert_allclose(gpu.get(out), expected, rtol=1e-14)


def test_a_source_on_a_target_is_at_no_distance(any_gpu):
    """A rough model falls by 1e-3 within round-off of zero."""
    gpu, random = select("cuda"), np.random.default_rng(1)
    table = RadialTable.of(lambda r: (r == 0) * 1.0, 1e-30, 1e3)
    points, out = random.normal(size=(300, 3)), gpu.xp.zeros((1, 300))
    gpu.radial_sum_points(
        out, table, random.normal(size=(3, 3)), points, points, np.ones((300, 1)), 0
    )
    assert (gpu.get(out) == 1).all()


def test_a_strided_array_is_refused(any_gpu):
    gpu = select("cuda")
    codes = gpu.put(np.arange(4, dtype=np.uint64))
    with pytest.raises(ValueError, match="not contiguous"):
        gpu.noise(gpu.xp.empty((4, 8))[:, ::2], codes, codes)


class TestBeyond32Bits:
    """The last block of launches on over 2³² values, in memory that is only promised."""

    SIDE = 2**16 + 3
    SIZE = SIDE**2

    @pytest.fixture
    def backend(self, stand_in):
        self.gpu = stand_in.Gpu(memory=2**50)
        self.gpu.last_blocks = 1
        return CudaBackend(self.gpu.cupy, self.gpu.fft)

    def huge(self, *shape, dtype=np.float32):
        flags = mmap.MAP_PRIVATE | getattr(mmap, "MAP_NORESERVE", 0x4000)
        try:
            pages = mmap.mmap(-1, math.prod(shape) * np.dtype(dtype).itemsize, flags)
        except OSError as error:
            pytest.skip(f"this machine does not overcommit memory: {error}")
        return self.gpu.wrap(np.frombuffer(pages, dtype).reshape(shape))

    def test_noise(self, backend):
        out, codes = self.huge(self.SIDE, self.SIDE), np.arange(self.SIDE, dtype=np.uint64)
        backend.noise(out, backend.put(codes << 20), backend.put(codes))
        expected = np.empty((1, 3), np.float32)
        select("cpu").noise(expected, codes[-1:] << 20, codes[-3:])
        np.testing.assert_allclose(backend.get(out[-1:, -3:]), expected, rtol=2e-7)

    def test_factor_and_mix(self, backend):
        factors, entries = self.huge(3, self.SIZE), self.huge(3, self.SIZE, dtype=float)
        entries[:, -1] = backend.put(np.array([4.0, 6, 25]))
        backend.factor(factors, entries, backend.put(np.zeros(2)))
        spectra = self.huge(2, 1, self.SIDE, 1, self.SIDE, dtype=np.complex64)
        spectra[:, 0, -1, 0, -1] = backend.put(np.array([1, 1j], np.complex64))
        backend.mix(spectra, factors.reshape(3, self.SIDE, 1, self.SIDE), 0)
        assert backend.get(spectra[:, 0, -1, 0, -1]).tolist() == [2, 3 + 4j]

    def test_sum_waves(self, backend):
        out, points = self.huge(self.SIZE), self.huge(self.SIZE, 3, dtype=float)
        points[-1, 2] = 0.5
        waves = np.ones(1, np.float32), np.zeros(1), np.ones((3, 1))
        backend.sum_waves(out, points, *map(backend.put, waves))
        assert backend.get(out[-2:]).tolist() == [1, -1]

    def test_spread(self, backend):
        backend.working_bytes = 2**40
        planes = self.huge(self.SIDE, 1, self.SIDE, dtype=np.complex64)
        self.gpu.last_blocks, taps = 300, np.ones((1, 1), np.float32)
        wave = np.full(1, 2, np.float32), np.zeros(1), np.zeros((3, 1)), np.zeros((self.SIDE, 3))
        corners = np.array([[0], [self.SIDE - 1]], np.int32)
        backend.spread(planes, *map(backend.put, (*wave, corners, taps, taps)))
        assert backend.get(planes[-1, 0, -2:]).tolist() == [0, 2]

    def test_turning_bands(self, backend):
        lines = self.huge(3, 2**31 - 1)
        lines[2, -1] = 7
        box, fast = self.huge(self.SIDE, 1, self.SIDE), np.zeros((3, self.SIDE), np.int32)
        slow = fast.copy()
        fast[:, -1] = 2**31 - 2
        backend.project_box(box, lines, *map(backend.put, (slow, slow[:, :1], fast)))
        assert backend.get(box[-1, 0, -2:]).tolist() == [0, 7]

        out, points = self.huge(self.SIZE), self.huge(3, self.SIZE, dtype=float)
        points[2, -1] = 2**31 - 2
        backend.project_points(out, lines, points, *map(backend.put, (np.eye(3), np.zeros((3, 3)))))
        assert backend.get(out[-2:]).tolist() == [0, 7]

    def test_radial(self, backend):
        table, axis = RadialTable.of(lambda r: np.exp(-r), 1e-9, 30), np.arange(-self.SIDE, 0.0) + 1
        out, axes = self.huge(2, self.SIDE, 1, self.SIDE), (axis, np.zeros(1), axis)
        backend.radial_box(out[1], table, np.eye(3), tuple(map(backend.put, axes)))
        backend.radial_sum_box(out, table, np.eye(3), axes, np.zeros((1, 3)), np.ones((1, 2)), 0)
        expected = np.outer([1, 2], np.exp(axis[-3:]))
        np.testing.assert_allclose(backend.get(out[:, -1, 0, -3:]), expected, rtol=2e-7)


def sanitized(*arguments):
    """Run the ragged sizes in a Python whose every array has AddressSanitizer's red zones."""
    libraries = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so", "libubsan.so")
    ]
    if not all(map(os.path.isabs, libraries)):
        pytest.skip("g++ has no sanitizers here")
    added = {"LD_PRELOAD": " ".join(libraries[:2]), "ASAN_OPTIONS": "detect_leaks=0:handle_segv=0"}
    return subprocess.run(
        [sys.executable, "-m", "tests.kernels.cuda.ragged", *arguments],
        cwd=Path(__file__).parents[3],
        env=os.environ | added,
        capture_output=True,
        text=True,
    )


@pytest.mark.slow
@pytest.mark.usefixtures("stand_in")
def test_no_kernel_strays_under_the_sanitizers():
    result = sanitized("float32,float64")
    assert result.returncode == 0, result.stderr
    assert result.stdout.strip() == f"[] {KERNELS}"


@pytest.mark.slow
@pytest.mark.usefixtures("stand_in")
def test_the_sanitizer_sees_a_stray_read_that_changes_no_result():
    # By one point only, since a read far past the end may miss the red zone.
    result = sanitized("float32", "? thread_number() : count - 1;", "? thread_number() : count;")
    assert result.returncode != 0
    assert "heap-buffer-overflow" in result.stderr
    assert "sum_waves" in result.stderr
