"""The tiled method on a GPU, against the CPU."""

import numpy as np
import pytest

import dgrf
from tests.kernels.cuda.test_fields import DATA, LINE, NUGGETY, PAIR, PROMISED, SHEET, values_of

CASES = {
    "line": (LINE, dgrf.Grid(301), {"realizations": 3}),
    "chunks": (NUGGETY, dgrf.Grid((70, 45), (1, -1)), {"chunks": 40}),
    "pair": (PAIR, SHEET, {}),
    "data": (dgrf.Exponential(3), SHEET, {"data": DATA, "realizations": 2}),
    "solid": (dgrf.Gaussian((1.5, 1, 1), angles=30), dgrf.Grid((9, 8, 7)), {}),
}


@pytest.mark.slow
@pytest.mark.parametrize(("case", "dtype"), [*((c, "float32") for c in CASES), ("pair", "float64")])
def test_a_seed_names_the_same_field(any_gpu, case, dtype):
    model, grid, options = CASES[case]
    gpu, cpu = (
        dgrf.simulate(model, grid, seed=7, method="tiled", dtype=dtype, device=device, **options)
        for device in ("cuda", "cpu")
    )
    assert np.abs(values_of(gpu) - values_of(cpu)).max() < PROMISED[dtype]


@pytest.mark.slow
def test_a_strided_slice(any_gpu):
    gpu, cpu = (
        dgrf.simulate(NUGGETY, dgrf.Grid((900, 900)), seed=7, method="tiled", device=device)
        for device in ("cuda", "cpu")
    )
    assert np.abs(gpu[300::-150, 5:50:7] - cpu[300::-150, 5:50:7]).max() < PROMISED["float32"]
