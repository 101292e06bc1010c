import warnings

import dask.array as da
import numpy as np
import pytest

from dgrf import (
    FFTMA,
    FIM,
    SRM,
    CoModel,
    Data,
    DgrfWarning,
    Exponential,
    Gaussian,
    Grid,
    Matern,
    Nugget,
    Points,
    Spherical,
    TurningBands,
    VonKarman,
    krige,
    simulate,
)
from tests.support import METHODS, SAME_FIELD, assert_mean, nodes, plain_kriging

# Ensemble moments do not depend on the number of waves or lines, so large ensembles use few.
LIGHT = {"srm": SRM(128), "turning_bands": TurningBands(16)}


def assert_conditional_moments(fields, estimate, covariance, bias):
    errors = np.reshape(fields, (len(fields), -1)) - estimate
    assert_mean(errors, 0, bias=1e-4)
    assert_mean(errors[:, :, None] * errors[:, None], covariance, bias=bias)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_conditional_covariance_in_one_dimension(method):
    options = {"seed": 1, "method": LIGHT.get(method, method), "mean": 0, "realizations": 1500}
    # A fine grid leaves FIM next to nothing unresolved.
    field = simulate(Exponential(10), Grid(61, 0.05, -1), data=Data([0], [2]), **options)
    before, at_datum, one, two = field.values[:, ::20].T.astype(float)
    np.testing.assert_allclose(at_datum, 2, atol=2e-4)
    assert_mean(one, 1.810)
    assert_mean((one - 1.810) ** 2, 0.181, bias=0.002)
    assert_mean((before - 1.810) * (one - 1.810), 0, bias=0.002)
    assert_mean((one - 1.810) * (two - 1.637) / np.sqrt(0.181 * 0.330), 0.671, bias=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("mean", [0.5, None])
def test_the_ensemble_has_the_dense_formula_s_mean_and_covariance(method, mean):
    model, grid = Matern((3, 1.5), nu=1.5, angles=30) + Nugget(0.1), Grid((9, 7), (1, -1), (0, 6))
    # On a node, in the middle of a cell, two in one cell, and two outside the grid.
    points = [[2, 2], [5.5, 3.5], [6.2, 1.2], [6.4, 1.3], [-1.5, 4.2], [4, 90]]
    data = Data(points, [1, -0.5, 0.8, 0.4, 2, 0], [0, 0, 0, 0, 0, 0.3])
    options = {"seed": 2, "method": LIGHT.get(method, method), "mean": mean, "realizations": 1000}
    fields = simulate(model, grid, data=data, **options).values[:, ::2, ::2]
    targets = nodes(grid).reshape(7, 9, 2)[::2, ::2].reshape(-1, 2)
    assert_conditional_moments(fields, *plain_kriging(model, data, targets, mean), bias=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fftma", "srm"])
def test_rough_data_between_nodes_are_not_moved_onto_them(method):
    # Moving these to the nearest node would leave it no variance; the formula gives it a third.
    model, grid, data = Exponential(2), Grid(8), Data([3.3, 3.45, 3.6, 6.5], [1, 0.6, 1.1, -1])
    options = {"seed": 3, "method": LIGHT.get(method, method), "mean": 0, "realizations": 1200}
    fields = simulate(model, grid, data=data, **options).values
    assert_conditional_moments(fields, *plain_kriging(model, data, nodes(grid), 0.0), bias=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_measurement_error_is_not_honoured(method):
    options = {"seed": 4, "method": LIGHT.get(method, method), "mean": 0, "realizations": 600}
    field = simulate(
        Exponential(10, variance=0.8), Grid(3, 0.1), data=Data([0], [2], 0.2), **options
    )
    assert_conditional_moments(field.values[:, 0], 1.6, 0.16, bias=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", SAME_FIELD)
def test_data_are_honoured_on_map_coordinates_with_a_nugget_on_any_chunks(method, dtype):
    model = VonKarman(2, hurst=0.2, variance=0.8) + Nugget(0.2)
    grid, index = Grid((70, 60), 0.1, (612500, 5757030)), np.array([[3, 7], [33, 41], [69, 0]])
    # As a user would type them, which is not quite origin + index × spacing.
    data = Data([[612500.3, 5757030.7], [612503.3, 5757034.1], [612506.9, 5757030]], [2, -1, 0.5])
    options = {"seed": 5, "method": method, "data": data, "realizations": 3, "dtype": dtype}
    whole = simulate(model, grid, **options).values
    cut = simulate(model, grid, chunks={"x": 32, "y": 25, "realization": 2}, **options).values
    tolerance = 2e-5 if method == "srm" and dtype == "float64" else SAME_FIELD[dtype]
    np.testing.assert_allclose(
        whole[:, index[:, 1], index[:, 0]], [data.values] * 3, atol=tolerance
    )
    np.testing.assert_allclose(cut, whole, atol=SAME_FIELD[dtype])


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_method_s_own_roughness_is_not_amplified_by_a_smooth_model(method, recwarn):
    model, grid = Gaussian(10), Grid((60, 60))
    points = np.random.default_rng(0).random((120, 2)) * 30
    data = Data(points, simulate(model, Points(points), seed=1, dtype="f8").values)
    # The steps along a line are as rough however few the lines are.
    method = TurningBands(64) if method == "turning_bands" else method
    fields = simulate(model, grid, seed=2, method=method, data=data, mean=0, realizations=6).values
    expected = krige(model, grid, data, mean=0).estimate.values
    assert np.abs(fields).max() < 5
    assert np.abs(fields - expected)[:, 5:25, 5:25].max() < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_each_variable_honours_its_own_data_and_feels_the_other_s(method):
    model = CoModel({"a": Matern(2, nu=1.5, sigma=100), "b": Matern(3, nu=2)}, 0.8)
    data = Data([2, 6, 7.5], {"a": [150, np.nan, -20], "b": [np.nan, -1, 0.3]})
    method = (LIGHT | {"turning_bands": TurningBands(16, resolution=6)}).get(method, method)
    options = {"seed": 6, "method": method, "realizations": 400}
    fields = simulate(model, Grid(12), data=data, mean={"a": 10, "b": 0}, **options).compute()
    kriged = krige(model, Grid(12), data, mean={"a": 10, "b": 0}).compute()
    np.testing.assert_allclose(fields.a[:, 2], 150, atol=0.02)
    np.testing.assert_allclose(fields.b[:, 6], -1, atol=2e-4)
    for name, sigma in ("a", 100), ("b", 1):
        errors = (fields[name] - kriged[f"{name}_estimate"]) / sigma
        assert_mean(errors, 0, bias=2e-4)
        assert_mean(errors**2, kriged[f"{name}_variance"].values / sigma**2, bias=0.005)


@pytest.mark.slow
def test_a_conditional_srm_field_is_the_same_on_points_and_in_slices():
    model, grid = Spherical(9) + Nugget(0.1), Grid((20, 18))
    options = {"seed": 7, "data": Data([[3, 3], [9.5, 2]], [1, 3]), "realizations": 5}
    field = simulate(model, grid, chunks={"realization": 2}, **options)
    whole = field.values
    on_points = simulate(model, Points(da.from_array(nodes(grid), 100)), **options)
    np.testing.assert_allclose(on_points, whole.reshape(5, -1), atol=2e-4)
    np.testing.assert_allclose(field[3:0:-2, 3, 1::2], whole[3:0:-2, 3, 1::2], atol=2e-4)
    np.testing.assert_allclose(field[3, ::5], whole[3, ::5], atol=2e-4)


def test_kriging_a_periodic_field_says_that_it_no_longer_wraps():
    with pytest.warns(DgrfWarning, match="not periodic"):
        field = simulate(Spherical(4), Grid(16), method=FFTMA(periodic=True), data=Data([1], [2]))
    assert field.values[1] == pytest.approx(2, abs=2e-4)


@pytest.mark.slow
def test_data_between_the_nodes_of_a_thin_oblique_model():
    model, grid, random = Exponential((40, 1), angles=10), Grid((24, 24)), np.random.default_rng(0)
    points = random.random((40, 2)) * 23
    data = Data(points, simulate(model, Points(points), seed=1).values)
    fields = simulate(model, grid, seed=2, method="fftma", data=data, mean=0, realizations=200)
    estimate, covariance = plain_kriging(model, data, nodes(grid), 0.0)
    scores = (fields.values.reshape(200, -1) - estimate) ** 2 / covariance.diagonal()
    assert_mean(scores.mean(axis=1), 1, power=0.015)
    assert scores.mean(axis=0).max() < 1 + 5 * np.sqrt(2 / 200)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", [Gaussian(8), Matern(10, nu=2.5)], ids=repr)
def test_realisations_of_a_smooth_model_miss_the_data_by_no_more_than_is_reported(method, model):
    grid, where = Grid((32, 32)), np.random.default_rng(0).choice(1024, 220, replace=False)
    data = Data(nodes(grid)[where], simulate(model, grid, seed=1, dtype="f8").values.ravel()[where])
    with warnings.catch_warnings():
        # Only the steps of turning bands are too rough to honour these.
        warnings.simplefilter("ignore" if method == "turning_bands" else "error", DgrfWarning)
        warnings.filterwarnings("ignore", "With this method.*and no mean")
        field = simulate(model, grid, seed=2, method=method, data=data, realizations=3)
    missed = np.abs(field.values.reshape(3, -1)[:, where] - data.values).max()
    assert missed < field.attrs["kriging_misfit"] + SAME_FIELD["float32"]


def test_data_are_honoured_in_astronomical_units():
    grid = Grid(30, 3.0857e19 / 7, -3.0857e19)
    data = Data(np.array([0, 1, 2]) * 3.0857e19, [1, 2, -1])
    field = simulate(Exponential(1e19) + Nugget(0.5), grid, seed=1, data=data)
    np.testing.assert_allclose(field[[7, 14, 21]], data.values, atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("short", [Nugget(0.7), Exponential(0.3, variance=0.7)], ids=repr)
def test_noisy_nodes_still_tie_data_between_them_to_the_large_scales(short):
    model, grid = Exponential(100, variance=0.3) + short, Grid(200)
    points = np.random.default_rng(0).random(150) * 199
    data = Data(points, simulate(model, Points(points), seed=1).values)
    fields = simulate(model, grid, seed=2, method="fftma", data=data, mean=0, realizations=200)
    estimate, covariance = plain_kriging(model, data, nodes(grid), 0.0)
    assert_mean((fields.values - estimate).mean(axis=1) ** 2 / covariance.mean(), 1, power=0.13)


@pytest.mark.slow
@pytest.mark.parametrize("method", [FFTMA, FIM])
def test_an_earlier_tolerance_leaves_nothing_behind(method):
    """Data beyond the grid widen it by the tolerance's reach, and here both pad to one period."""
    x = np.arange(-60, 1060, 2.0)
    data = Data(x, np.sin(x / 9))
    for tolerance in 1e-3, 1e-4:
        field = simulate(
            Exponential(3), Grid(1000), method=method(tolerance=tolerance), data=data, seed=1
        )
        np.testing.assert_allclose(field[::2], np.sin(field.x[::2] / 9), atol=1e-4)
