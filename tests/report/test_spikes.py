import numpy as np
import pytest

from dgrf import Exponential, Gaussian, Grid, PowerLaw, simulate
from dgrf.report.spikes import measure_spikes


def spikes(model, size, method):
    return measure_spikes(simulate(model, Grid(size), seed=1, method=method).compute(), 2**27)


@pytest.mark.slow
@pytest.mark.parametrize("size", [(2**17,), (700, 700)])
def test_a_sum_of_waves_has_spikes_and_a_gaussian_field_none(size):
    waves, gaussian = (spikes(Exponential(20), size, method) for method in ("srm", "tiled"))
    assert waves.spiky
    assert waves.share < 0.15
    assert "set of spikes" in waves.text
    assert not gaussian.spiky
    assert gaussian.share == pytest.approx(0.588, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [Gaussian(8), Exponential((300, 4)), PowerLaw(-3, (12, 30))], ids=str
)
def test_a_steep_or_narrow_spectrum_is_not_taken_for_spikes(model):
    assert not spikes(model, (700, 700), "fftma").spiky


def test_a_small_or_constant_field_is_not_judged():
    assert spikes(Exponential(5), (60, 60), "srm") is None
    constant = simulate(Exponential(5), Grid((300, 300)), seed=1).copy(data=np.ones((300, 300)))
    assert measure_spikes(constant, 2**27) is None
