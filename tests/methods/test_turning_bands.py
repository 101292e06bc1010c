import dask.array as da
import numpy as np
import pytest

from dgrf import (
    DgrfError,
    DgrfWarning,
    Exponential,
    Gaussian,
    Grid,
    Points,
    TurningBands,
    VonKarman,
    simulate,
)
from dgrf.kernels import select
from tests.support import assert_mean, nodes, semivariances


@pytest.mark.parametrize("shape", [(30, 28, 140), (1, 9, 33), (2, 3, 5)], ids=str)
def test_boxes_and_points_read_the_same_samples_as_a_plain_sum(shape):
    random, cpu = np.random.default_rng(0), select("cpu")
    lines = random.normal(size=(13, 900)).astype(np.float32)
    rates = random.uniform(-2, 2, (13, 3))
    shifts = random.random((13, 3)) + np.maximum(-rates, 0) * shape
    a, b, c = (
        (np.arange(n) * rates[:, [i]] + shifts[:, [i]]).astype(np.int32)
        for i, n in enumerate(shape)
    )
    expected = sum(
        lines[n].astype(float)[a[n, :, None, None] + b[n, :, None] + c[n]] for n in range(13)
    )
    box, scattered = np.zeros(shape, np.float32), np.zeros(expected.size)
    cpu.project_box(box, lines, a, b, c)
    cpu.project_points(scattered, lines, np.indices(shape, float).reshape(3, -1), rates, shifts)
    np.testing.assert_allclose(box, expected, atol=1e-5)
    np.testing.assert_allclose(scattered, expected.ravel(), atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [Gaussian(8), Exponential((20, 8, 4), angles=30), VonKarman(8, hurst=0.15)], ids=repr
)
def test_the_variogram_is_right_from_one_step_along_axes_and_diagonals(model):
    fields = simulate(
        model, Grid((64,) * 3), seed=1, method="turning_bands", realizations=12
    ).values
    for shift in (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, -1, 1), (4, 4, -4):
        ratios = semivariances(fields, shift) / model.variogram([shift])
        assert_mean(ratios, 1, bias=0.01, power=0.03)


@pytest.mark.slow
def test_a_diagonal_that_is_shorter_to_the_model_than_either_axis():
    model = Exponential((100, 5), angles=45)
    fields = simulate(model, Grid((96, 96)), seed=1, method="turning_bands", realizations=12).values
    assert_mean(semivariances(fields, (1, 1)) / model.variogram([[1, 1]]), 1, bias=0.01)


@pytest.mark.slow
def test_one_sample_a_step_makes_a_smooth_field_too_rough():
    model, method = Gaussian(6), TurningBands(resolution=1)
    with pytest.warns(DgrfWarning, match="variogram at lag .* is off by 4"):
        field = simulate(model, Grid((64,) * 3), seed=1, method=method, realizations=8)
    assert field.attrs["covariance_error"] == pytest.approx(0.5, abs=0.02)
    assert field.attrs["line_resolution"] == 1
    assert_mean(semivariances(field.values, (1, 0, 0)) / model.variogram([1]), 1.5, bias=0.02)


@pytest.mark.slow
def test_a_length_far_beyond_the_grid_keeps_its_variogram():
    model = Exponential(300)
    fields = simulate(
        model, Grid((32, 32)), seed=1, method=TurningBands(64), realizations=100
    ).values
    assert_mean(semivariances(fields, (3, 2)) / model.variogram([[3, 2]]), 1, bias=0.01)


@pytest.mark.slow
def test_points_in_any_order_and_from_dask_give_one_field_with_the_right_variogram():
    model, points = Exponential(5), nodes(Grid((60, 50), origin=1e6))
    order = np.random.default_rng(0).permutation(len(points))
    arguments = {"seed": 2, "method": "turning_bands", "realizations": 12}
    fields = simulate(model, Points(points), **arguments).values
    shuffled = simulate(model, Points(da.from_array(points[order], chunks=(700, 1))), **arguments)
    np.testing.assert_allclose(shuffled, fields[:, order], atol=1e-5)
    ratios = semivariances(fields.reshape(12, 50, 60), (1, 0)) / model.variogram([1])
    assert_mean(ratios, 1, bias=0.01)


@pytest.mark.slow
def test_lines_that_would_not_fit_are_refused():
    with pytest.raises(DgrfError, match="method='srm'"):
        simulate(Gaussian(1e7), Grid((9, 9)), method="turning_bands")
    with pytest.raises(DgrfError, match="fewer lines"):
        simulate(Exponential(3), Grid((10**5, 10**5)), method=TurningBands(10**4))
