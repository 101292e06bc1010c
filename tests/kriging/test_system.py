import gstools
import numpy as np
import pytest
import xarray as xr

import dgrf.kriging.system
import dgrf.simulation.problem
from dgrf import (
    CoModel,
    Data,
    DgrfError,
    DgrfWarning,
    Exponential,
    Gaussian,
    Grid,
    Matern,
    Nugget,
    Points,
    Spherical,
    cross_validate,
    krige,
    simulate,
)
from dgrf.domains import PointBlock
from dgrf.kernels import select
from dgrf.kriging import Drift, KrigingSystem
from dgrf.simulation.problem import GaussianProblem
from dgrf.simulation.recipe import Recipe
from tests.support import nodes, plain_kriging

MODEL = Exponential((12, 5), angles=30, variance=4) + Nugget(0.5)


def sample(model, count, ndim=2, side=40, seed=0, **rest):
    points = np.random.default_rng(seed).random((count, ndim)) * side - side / 8
    return Data(points, simulate(model, Points(points), seed=seed, dtype="f8").values + 7, **rest)


def at(model, places, data, **options):
    result = krige(model, Points(places), data, **options).compute()
    return result.estimate.values, result.variance.values


@pytest.mark.parametrize("mean", [7.0, None, "linear"])
@pytest.mark.parametrize("errors", [0, np.linspace(0, 1, 50)], ids=["exact", "noisy"])
def test_kriging_is_the_textbook_system(mean, errors):
    data, grid = sample(MODEL, 50, error_variance=errors), Grid((25, 20))
    result = krige(MODEL, grid, data, mean=mean, chunks=13)
    estimate, covariance = plain_kriging(MODEL, data, nodes(grid), mean)
    np.testing.assert_allclose(result.estimate.values.ravel(), estimate, atol=2e-6)
    np.testing.assert_allclose(result.variance.values.ravel(), covariance.diagonal(), atol=1e-8)


def test_kriging_agrees_with_gstools():
    model, grid = Exponential(9, variance=2), Grid((12, 11, 10), 3)
    data = sample(model, 80, ndim=3)
    peer = gstools.krige.Ordinary(
        gstools.Exponential(3, var=2, len_scale=9), data.points.T, data.values
    )
    estimate, variance = peer.structured([axis.coordinates for axis in grid.axes])
    result = krige(model, grid, data)
    np.testing.assert_allclose(result.estimate.T, estimate, atol=2e-6)
    np.testing.assert_allclose(result.variance.T, variance, atol=1e-7)


@pytest.mark.slow
def test_a_mean_array_is_taken_from_the_data_and_added_to_the_estimate():
    grid = Grid((42, 42), (1, -1), (-6, 35))
    data, x, y = sample(MODEL, 30, side=38), *(axis.coordinates for axis in grid.axes)
    mean = xr.DataArray(7 + 0.05 * x[:, None] - 0.02 * y, {"x": x, "y": y})
    residuals = Data(data.points, data.values - 7 - data.points @ [0.05, -0.02])
    expected = krige(MODEL, grid, residuals, mean=0).estimate + mean
    for given in mean, mean.chunk(9), mean.values.T:
        assert abs(krige(MODEL, grid, data, mean=given, chunks=16).estimate - expected).max() < 2e-6
    with pytest.raises(DgrfError, match="other nodes"):
        krige(MODEL, grid, data, mean=mean.sortby("y"))


@pytest.mark.parametrize("mean", [7.0, None, "linear"])
def test_cross_validation_is_kriging_without_each_datum(mean):
    data = sample(MODEL, 20, error_variance=0.1)
    result = cross_validate(MODEL, data, mean=mean)
    for i in 0, 7, 19:
        rest = Data(np.delete(data.points, i, 0), np.delete(data.values, i), 0.1)
        estimate, variance = plain_kriging(MODEL, rest, data.points[[i]], mean)
        assert result.estimate[i] == pytest.approx(estimate[0])
        assert result.residual[i] == pytest.approx(data.values[i] - estimate[0])
        assert result.variance[i] == pytest.approx(variance[0, 0] + 0.1)


@pytest.mark.slow
def test_cokriging_uses_each_variable_where_it_was_observed():
    model = CoModel({"a": Exponential(9, sigma=300), "b": Matern(5, nu=1, sigma=0.1)}, -0.8)
    points = np.arange(12.0) ** 1.5
    truth = simulate(model, Points(points), seed=1, dtype="f8").compute()
    values = np.stack([truth.a, truth.b], axis=1)
    values[::2, 0] = values[::3, 1] = np.nan
    keep = ~np.isnan(values).all(axis=1)
    data, targets = (
        Data(points[keep], dict(zip("ab", values[keep].T, strict=True))),
        np.arange(40.0),
    )
    row, variable = np.nonzero(~np.isnan(values))

    def between(places, variables):
        blocks = model.covariance((places[:, None] - points[row]).ravel()).reshape(
            len(places), -1, 2, 2
        )
        return blocks[
            np.arange(len(places))[:, None], np.arange(len(row)), variables[:, None], variable
        ]

    to_a = between(targets, np.zeros(40, int))
    weights = np.linalg.solve(between(points[row], variable), to_a.T)
    result = krige(model, Grid(40), data, mean=0)
    np.testing.assert_allclose(result.a_estimate, values[row, variable] @ weights, atol=300e-5)
    np.testing.assert_allclose(result.a_variance, 9e4 - (weights.T * to_a).sum(axis=1), atol=1)
    seen = ~np.isnan(values[:, 0])
    alone = krige(model.models["a"], Grid(40), Data(points[seen], values[seen, 0]))
    assert (
        abs(krige(model, Grid(40), data, cokriging=False).a_estimate - alone.estimate).max() < 1e-3
    )


def test_a_nugget_is_part_of_the_field_and_measurement_error_is_not():
    smooth = Exponential(10, variance=0.8)
    nugget = at(smooth + Nugget(0.2), [0, 10], Data([0], [2]), mean=0)
    np.testing.assert_allclose(nugget, [[2, 0.589], [0, 0.913]], atol=5e-4)
    np.testing.assert_allclose(at(smooth, [0], Data([0], [2], 0.2), mean=0), [[1.6], [0.16]])


@pytest.mark.parametrize("apart", [0, 1e-9])
def test_duplicate_places_are_merged(apart):
    with pytest.warns(DgrfWarning, match="Merged 2 data"):
        estimate, _ = at(Exponential(10), [0, 10], Data([0, apart], [1, 3]), mean=0)
    np.testing.assert_allclose(estimate, [2, 0.736], atol=5e-4)


def test_duplicates_with_errors_are_separate_measurements():
    assert at(Exponential(10), [0], Data([0, 0], [1, 3], 1), mean=0)[0] == pytest.approx(4 / 3)


def test_a_missing_value_is_dropped():
    with pytest.warns(DgrfWarning, match="Dropped 1 of 3"):
        data = Data([0, 5, 10], [1, np.nan, 3])
    np.testing.assert_allclose(
        at(Exponential(10), [5], data, mean=0), [[1.774], [0.462]], atol=5e-4
    )


def test_a_singular_system_is_regularised_and_its_misfit_reported():
    x = np.arange(21.0)
    data = Data(x, np.sin(x / 5) + 0.01 * (-1) ** x)
    with pytest.warns(DgrfWarning, match="nearly singular.*missed by up to 0.01"):
        result = krige(Gaussian(10), Grid(121, 0.5, -20), data, mean=0).compute()
    assert abs(result.estimate).max() < 3
    assert result.variance.min() >= 0
    misfit = np.abs(result.estimate.sel(x=x) - data.values).max()
    assert result.attrs["kriging_misfit"] == pytest.approx(float(misfit), rel=1e-3)


def test_smooth_data_that_fit_a_singular_system_are_honoured():
    data = sample(Gaussian(10), 150)
    estimate, variance = at(Gaussian(10), data.points, data)
    np.testing.assert_allclose(estimate, data.values, atol=1e-4)
    assert 0 <= variance.min() <= variance.max() < 1e-6


@pytest.mark.parametrize("factor", [1000, 3.28, 0.001])
def test_data_in_other_units_get_a_warning(factor):
    data = sample(Exponential(2), 200)
    with pytest.warns(DgrfWarning, match="Check their units"):
        krige(Exponential(2), Grid((4, 4)), Data(data.points, data.values * factor))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "ndim", "mean"),
    [(MODEL, 2, "linear"), (Matern(6, nu=1.5), 2, None), (Spherical(15), 3, 7.0)],
    ids=["nugget", "smooth", "spherical"],
)
def test_the_iterative_solve_agrees_with_the_dense_one(model, ndim, mean, monkeypatch):
    data, grid = sample(model, 1500, ndim, side=100), Grid((30, 30, 2)[:ndim], 3)

    def results():
        field = simulate(model, grid, seed=1, data=data, mean=mean, realizations=2, dtype="f4")
        return (
            krige(model, grid, data, mean=mean).compute(),
            field.compute(),
            cross_validate(model, data, mean=mean),
        )

    dense, dense_field, dense_check = results()
    monkeypatch.setattr(dgrf.kriging.system, "DENSE_LIMIT", 100)
    monkeypatch.setattr(dgrf.simulation.fields, "_WEIGHTS", dgrf.core.parallel.SizedCache(0))
    result, field, check = results()
    assert dense.attrs["kriging_solver"] != result.attrs["kriging_solver"] == "conjugate gradients"
    assert result.attrs["kriging_misfit"] < 1e-6
    assert abs(result.estimate - dense.estimate).max() < 1e-5 * model.sigma
    assert 0 < abs(field - dense_field).max() < 2e-4 * model.sigma
    # These two come from near neighbours, and are approximate.
    assert abs(result.variance / dense.variance - 1).max() < 0.02
    assert abs(check.variance / dense_check.variance - 1).max() < 0.02


def test_covariates_join_the_drift():
    data, targets = sample(MODEL, 40), np.random.default_rng(1).random((9, 2)) * 30
    here, there = (np.sin(p[:, 0] / 4) * 50 + 900 for p in (data.points, targets))
    problem = GaussianProblem.of(Recipe(MODEL, Points(targets), data=data))
    setup = problem.model, problem.observed, [Drift(covariates=("height",))], 1e-8, 1, 0.0
    system, estimate = KrigingSystem(*setup, {"height": here}), np.zeros((1, 9))
    block, maps = PointBlock(targets), {"height": there}
    system.predictor.add(estimate, system.weights, block, 0, select("cpu"), maps)

    def between(places):
        lags = data.points[:, None] - places
        return MODEL.covariance(lags.reshape(-1, 2)).reshape(40, -1)

    basis = np.c_[np.ones(40), here]
    sides = np.vstack([between(targets), np.ones(9), there])
    matrix = np.block([[between(data.points), basis], [basis.T, np.zeros((2, 2))]])
    weights = np.linalg.solve(matrix, sides)
    np.testing.assert_allclose(estimate[0], data.values @ weights[:40], atol=1e-6)
    variance = MODEL.variance - (weights * sides).sum(axis=0)
    np.testing.assert_allclose(system.variance(targets, 0, maps), variance, atol=1e-6)
    with pytest.raises(DgrfError, match="covariate 'height' is constant"):
        KrigingSystem(*setup, {"height": np.full(40, 0.1)})


@pytest.mark.slow
def test_many_data_form_no_matrix_and_leave_no_seams():
    model, grid = Exponential(30), Grid((256, 256))
    truth = simulate(model, grid, seed=1).values.ravel()
    where = np.random.default_rng(0).choice(truth.size, 12_000, replace=False)
    data = Data(nodes(grid)[where], truth[where])
    whole, cut = (simulate(model, grid, seed=2, data=data, chunks=c).compute() for c in (-1, 100))
    assert whole.attrs["kriging_solver"] == "conjugate gradients"
    assert np.abs(whole.values.ravel()[where] - data.values).max() < 2e-4
    assert abs(whole - cut).max() < 2e-4


def test_what_cannot_be_kriged_is_refused(monkeypatch):
    well = Data(np.c_[np.zeros(4), np.arange(4)], [1, 2, 1, 0])
    with pytest.raises(DgrfError, match="cannot fix a linear trend"):
        krige(Exponential(), Grid((4, 4)), well, mean="linear")
    with pytest.raises(DgrfError, match="2 coordinates, but the domain is 3-D"):
        krige(Exponential(), Grid((4, 4, 4)), well)
    with pytest.raises(DgrfError, match="band-limited"):
        krige(Exponential((2, 1)).band_limited(2), Grid((4, 4)), well)
    monkeypatch.setattr(dgrf.simulation.problem, "DATA_LIMIT", 3)
    with pytest.raises(DgrfError, match="4 data are beyond the limit of 3"):
        krige(Exponential(), Grid((4, 4)), well)


@pytest.mark.parametrize("code", [1e15, 1e30])
def test_a_code_as_the_first_place_is_named_and_spoils_nothing(code):
    model, grid = dgrf.Exponential(4), dgrf.Grid(8)
    data = dgrf.Data([code, 1.3, 2.9, 6.1], [0.5, 1, -1, 0.3], 0.1)
    with pytest.warns(dgrf.DgrfWarning, match="code for no value"):
        estimate = dgrf.krige(model, grid, data, mean=0).estimate.values
    clean = dgrf.Data(data.points[1:], data.values[1:], 0.1)
    np.testing.assert_allclose(estimate, dgrf.krige(model, grid, clean, mean=0).estimate, atol=1e-6)
