"""Real elevations, from SeReMpy (MIT, © 2020 Dario Grana)."""

import numpy as np
import pytest

from dgrf import FFTMA, Data, Grid, Points, Spherical, krige, simulate
from tests.support import assert_mean

MODEL = Spherical(length=12, variance=8943)


@pytest.fixture(scope="module")
def terrain(public_data):
    """The grid, the true map, the data, and their nodes."""
    truth = np.loadtxt(public_data / "yellowstone_truth.dat")
    samples = np.loadtxt(public_data / "yellowstone_samples.dat")
    spacing = (truth[-1, :2] - truth[0, :2]) / [291, 122]
    columns, rows = np.rint((samples[:, :2] - truth[0, :2]) / spacing).astype(int).T
    grid = Grid((292, 123), spacing, truth[0, :2])
    return grid, truth[:, 2].reshape(123, 292), Data(samples[:, :2], samples[:, 2]), (rows, columns)


@pytest.mark.slow
def test_kriging_reproduces_the_reference_values(terrain):
    grid, truth, data, _ = terrain
    result = krige(MODEL, Points([[10, 5], [20, 12.5], [30, 20]]), data)
    np.testing.assert_allclose(result.estimate, [2552.827, 2473.321, 2540.122], rtol=0, atol=1e-3)
    np.testing.assert_allclose(result.variance, [3021.37, 2985.28, 3179.68], rtol=0, atol=1e-2)
    whole = krige(MODEL, grid, data).compute()
    errors = whole.estimate - truth
    assert float(np.sqrt((errors**2).mean())) == pytest.approx(44.61, abs=0.005)
    assert float((abs(errors) <= 1.6449 * np.sqrt(whole.variance)).mean()) == pytest.approx(
        0.914, abs=1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["srm", "fftma"])
def test_realisations_pass_through_the_data_and_scatter_as_kriging_says(terrain, method):
    grid, _, data, where = terrain
    fields = simulate(MODEL, grid, seed=1, method=method, data=data, realizations=100).values
    # The file's 8 digits put data up to 1e-6 off their nodes, which leaves them 0.05 m of freedom.
    assert np.abs(fields[:, *where] - data.values).max() < 0.25
    kriged = krige(MODEL, grid, data).compute()
    free = kriged.variance.values > 1
    scores = (fields - kriged.estimate.values)[:, free] / np.sqrt(kriged.variance.values[free])
    assert_mean(scores.mean(axis=1), 0)
    assert_mean((scores**2).mean(axis=1), 1, power=0.02)
    assert (scores.mean(axis=0) ** 2).mean() == pytest.approx(1 / 100, rel=0.45)


@pytest.mark.slow
def test_noise_conditioning_honours_the_data_but_is_not_kriging(terrain):
    grid, _, data, where = terrain
    method = FFTMA(conditioning="noise")
    fields = simulate(MODEL, grid, seed=1, method=method, data=data, realizations=50).values
    interpolated = simulate(MODEL, grid, method=method.replace(noise=0), data=data).values
    assert np.abs(np.r_[fields, [interpolated]][:, *where] - data.values).max() < 2e-4 * MODEL.sigma
    assert_mean((fields - interpolated).mean(axis=(1, 2)) / MODEL.sigma, 0)
    kriged = krige(MODEL, grid, data)
    assert fields.var(axis=0, ddof=1).mean() > 1.2 * kriged.variance.mean()
