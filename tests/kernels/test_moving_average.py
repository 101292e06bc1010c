"""Each backend's moving average and interpolation, against plain float64 sums."""

import numpy as np
import pytest
from scipy import signal

from dgrf.kernels import moving_average, select
from dgrf.kernels.cpu import moving_average as on_cpu
from dgrf.kernels.tiles import Filter, tile_shape

CPU = select("cpu")
LIMITS = {"float32": 1e-5, "float64": 1e-12}
WAYS = {
    "compiled": (CPU.moving_average, CPU.refine),
    "portable": (
        lambda *arguments: moving_average.add(CPU, *arguments),
        lambda *arguments: moving_average.refine(CPU, *arguments),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("dtype", LIMITS)
@pytest.mark.parametrize("way", WAYS)
def test_the_moving_average_of_any_box(way, dtype, monkeypatch):
    # Small tiles, so that a box takes several, and their lengths have every radix.
    monkeypatch.setattr(on_cpu, "_TILE_BYTES", 2**17)
    monkeypatch.setattr(type(CPU), "working_bytes", 2**17)
    random = np.random.default_rng(0)
    for n in range(18):
        present = np.arange(3) >= n % 3
        shape = random.integers(1, 4), *np.where(present, random.integers(1, 60, 3), 1).tolist()
        halos = present * random.integers(1, 7, 3)
        taps = random.normal(size=2 * halos + 1)
        taps = (taps + np.flip(taps)) / np.sqrt(2 * taps.size)
        codes = tuple(random.integers(2**64, size=m, dtype="u8") for m in shape[1:] + 2 * halos)
        keys, weights = (
            random.integers(2**64, size=(shape[0], 2), dtype="u8"),
            np.array([0.8, -0.6]),
        )
        out = np.ones(shape, dtype)
        WAYS[way][0](out, keys, weights, codes, Filter(f"test {n}", taps))

        rows = keys[..., None, None] + codes[0][:, None] + codes[1]
        CPU.noise(noise := np.empty((rows.size, len(codes[2]))), rows.ravel(), codes[2])
        mixed = np.einsum("rn...,n->r...", noise.reshape(*rows.shape, -1), weights)
        expected = [1 + signal.fftconvolve(box, taps, "valid") for box in mixed]
        np.testing.assert_allclose(out, expected, rtol=0, atol=LIMITS[dtype])


@pytest.mark.slow
def test_float32_noise_is_the_float64_noise_even_where_it_is_nearly_zero():
    codes = np.zeros(1, "u8"), *np.random.default_rng(0).integers(2**64, size=(2, 2002), dtype="u8")
    only_the_middle = Filter("identity", np.pad(np.ones((1, 1, 1)), [(0, 0), (1, 1), (1, 1)]))
    single, double = (np.zeros((1, 1, 2000, 2000), dtype) for dtype in LIMITS)
    for out in single, double:
        CPU.moving_average(out, np.zeros((1, 1), "u8"), np.ones(1), codes, only_the_middle)
    assert np.abs(single - double).max() < 4e-6


@pytest.mark.parametrize("dtype", LIMITS)
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("inner", [1, 7, 2100])
def test_refining(way, inner, dtype):
    random = np.random.default_rng(0)
    coarse, weights = random.normal(size=(3, 40, inner)).astype(dtype), random.uniform(0, 0.2, 8)
    halves = np.r_[14, 15, np.sort(random.choice(np.arange(16, 63), 20, replace=False)), 63]
    WAYS[way][1](out := np.empty((3, len(halves), inner), dtype), coarse, halves, weights)
    for values, half in zip(out.swapaxes(0, 1), halves, strict=True):
        around = coarse[:, half // 2 - 7 : half // 2 + 9].astype(float)
        between = np.r_[weights[::-1], weights] @ around
        np.testing.assert_allclose(
            values, between if half % 2 else around[:, 7], atol=LIMITS[dtype]
        )


def test_a_tile_outgrows_its_limit_only_for_its_margins():
    assert np.prod(tile_shape((500,) * 3, (20,) * 3, (1, 16, 16), 2**20)) <= 2**20
    assert min(tile_shape((500,) * 3, (200,) * 3, (1, 16, 16), 2**20)) > 200
