"""The residual field between nodes, read from a grid on the device."""

import numpy as np
import pytest

import dgrf
from dgrf.methods.fft import off_nodes
from tests.support import SAME_FIELD


@pytest.mark.slow
def test_it_gives_the_direct_sum_of_the_cpu(any_gpu, monkeypatch):
    data = dgrf.Data([[2.5, 3.2], [7.1, 4.4], [5.6, 8.3]], [0.5, -1.0, 0.2])
    model, grid = dgrf.Exponential(2), dgrf.Grid((12, 11))
    options = {"method": "fftma", "data": data, "seed": 1}
    expected = dgrf.simulate(model, grid, device="cpu", **options).values
    boxes, box_around = [], off_nodes._box_around
    monkeypatch.setattr(off_nodes, "_box_around", lambda *a: boxes.append(a) or box_around(*a))
    monkeypatch.setattr(off_nodes, "_FEWEST_SITES", 10)
    values = dgrf.simulate(model, grid, device="cuda", **options).values
    assert boxes
    assert np.abs(values - expected).max() < SAME_FIELD["float32"]
