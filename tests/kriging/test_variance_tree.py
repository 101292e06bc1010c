"""The variance at many places against the exact one."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import dgrf
from dgrf import CoModel, Data, Exponential, Gaussian, Grid, Matern, Nugget, Points, Spherical
from dgrf.kriging import dense_variance, system, variance_tree, variances
from dgrf.kriging.correlations import Correlations, Sites
from dgrf.kriging.dense import DenseSolver
from tests.support import covariance_matrix, nodes

CROSSED = Exponential((100, 4), variance=0.5) + Exponential((6, 120), variance=0.5)
MODELS = [
    Exponential(20),
    Spherical(2),
    Spherical(40, variance=0.9) + Nugget(0.1),
    Matern(12, nu=2.5),
    Matern(30, nu=0.1),
    Gaussian(15, variance=0.5) + Exponential(3, variance=0.5),
]


def eagerly(patch):
    """Let small problems take the tree, and make it deep."""
    patch.setattr(variance_tree, "_LEAST_WORK", 0)
    patch.setattr(variance_tree, "_BOX_COST", 1e5)


def exact_places(patch):
    """Counts of the places that are treated exactly from now on."""
    counts, at = [], dense_variance.DenseVariance.at
    patch.setattr(
        dense_variance.DenseVariance,
        "at",
        lambda self, targets, basis: counts.append(len(targets)) or at(self, targets, basis),
    )
    return counts


def both(patch, *given, **options):
    eagerly(patch)
    counts = exact_places(patch)
    fast = dgrf.krige(*given, chunks=-1, **options).compute()
    exactly = sum(counts)
    patch.setattr(variance_tree, "_LEAST_WORK", np.inf)
    return fast, dgrf.krige(*given, **options).compute(), exactly


def waves(points, errors=0.0):
    return Data(points, np.sin(points.sum(axis=1) / 9), errors)


@pytest.mark.slow
def test_many_data_on_a_grid_against_the_textbook_system(monkeypatch):
    model, grid, random = Exponential(25, sigma=3), Grid((180, 180)), np.random.default_rng(0)
    places, counts = nodes(grid), exact_places(monkeypatch)
    on_data = random.choice(len(places), 500, replace=False)
    data = Data(places[on_data], 3 * waves(places[on_data]).values)
    result = dgrf.krige(model, grid, data, chunks=-1)
    variance = result.variance.values.ravel()
    assert counts == [32]  # the probes alone
    assert result.kriging_variance_error == 1e-4
    assert variance.min() == 0
    assert not variance[on_data].any()

    matrix, sides = np.ones((501, 501)), np.ones((501, len(places[::7])))
    matrix[:-1, :-1], matrix[-1, -1] = covariance_matrix(model, data.points, data.points), 0
    sides[:-1] = covariance_matrix(model, data.points, places[::7])
    expected = 9 - (np.linalg.solve(matrix, sides) * sides).sum(axis=0)
    assert np.abs(variance[::7] - expected).max() < 1e-4 * 9


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dgrf.DgrfWarning")
@settings(max_examples=20)
@given(
    ndim=st.integers(1, 3),
    model=st.sampled_from(MODELS),
    layout=st.sampled_from(["scattered", "clustered", "on nodes"]),
    domain=st.sampled_from(["grid", "slice", "points", "beside", "repeats"]),
    errors=st.sampled_from([0.0, 0.2]),
    mean=st.sampled_from([0.0, None, "linear"]),
    origin=st.sampled_from([0.0, 5e6]),
)
def test_any_layout(ndim, model, layout, domain, errors, mean, origin):
    random, side = np.random.default_rng(ndim), round(6000 ** (1 / ndim))
    grid = Grid((side,) * ndim, 80 / side, origin)
    points = origin + 80 * random.random((200, ndim)) ** (4 if layout == "clustered" else 1)
    if layout == "on nodes":
        points = random.permutation(nodes(grid))[:200]
    places = {
        "slice": np.c_[nodes(grid)[:, :-1], np.full(side**ndim, origin + 33)],
        "points": np.r_[origin + 80 * random.random((5000, ndim)) ** 2, points],
        "beside": nodes(grid) + 70,
        "repeats": points[:3].repeat(500, axis=0),
    }
    domain = Points(places[domain]) if domain in places else grid
    with pytest.MonkeyPatch.context() as patch:
        fast, exact, _ = both(patch, model, domain, waves(points, errors), mean=mean)
    assert fast.variance.min() >= 0
    assert abs(fast.variance - exact.variance).max() < 1e-4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dgrf.DgrfWarning")
@pytest.mark.parametrize(
    "model",
    [CROSSED, Exponential((60, 5), angles=30), Gaussian(25)],
    ids=["crossed", "turned", "singular"],
)
def test_awkward_models_pass_their_probes(model, monkeypatch):
    data = waves(100 * np.random.default_rng(0).random((400, 2)))
    fast, exact, exactly = both(monkeypatch, model, Grid((110, 110)), data)
    assert abs(fast.variance - exact.variance).max() < min(1e-4, 1e-2 * exact.variance.max())
    assert exactly < 110**2 / 2


@pytest.mark.slow
def test_two_variables_under_a_mask_with_an_external_drift(monkeypatch):
    random, grid = np.random.default_rng(0), Grid((90, 90))
    model = CoModel({"a": Exponential(20), "b": Exponential(20, sigma=2)}, 0.8)
    points = random.permutation(nodes(grid))[:300]
    field = dgrf.simulate(model, Points(points), seed=0, dtype="f8")
    data = Data(points, {"a": field.a.where(np.arange(300) < 40).values, "b": field.b.values})
    mask = np.add.outer(np.arange(90), np.arange(90)) < 140
    mean = {"a": "linear", "b": dgrf.ExternalDrift({"height": random.normal(size=(90, 90))})}
    fast, exact, exactly = both(monkeypatch, model, grid, data, mean=mean, mask=mask)
    for name, sill in ("a_variance", 1), ("b_variance", 4):
        assert np.array_equal(fast[name].notnull(), mask)
        assert 0 < abs(fast[name] - exact[name]).max() < 1e-4 * sill
    assert exactly == 2 * 32


@pytest.mark.slow
def test_local_systems_take_the_tree_too(monkeypatch):
    monkeypatch.setattr(system, "DENSE_LIMIT", 100)
    monkeypatch.setattr(variances, "SIZES", (300,))
    data = waves(100 * np.random.default_rng(0).random((500, 2)))
    fast, exact, _ = both(monkeypatch, Exponential(20) + Nugget(0.1), Grid((110, 110)), data)
    assert 0 < abs(fast.variance - exact.variance).max() < 1.1e-4


@pytest.mark.slow
@pytest.mark.parametrize(("budgets", "largest"), [((0.1, 1e-5), 1e-4), ((0.1,), 1e-12)])
def test_probes_catch_a_tree_that_is_wrong(budgets, largest, monkeypatch):
    monkeypatch.setattr(variance_tree, "_BUDGETS", budgets)
    data = waves(70 * np.random.default_rng(0).random((200, 2)))
    fast, exact, _ = both(monkeypatch, Exponential(20), Grid((70, 70)), data)
    assert abs(fast.variance - exact.variance).max() < largest


def test_a_worker_makes_the_inverse_of_the_whole_system_again():
    points, model = 50 * np.random.default_rng(0).random((150, 2)), Exponential(20)
    sites, basis = Sites(points, np.zeros(150, int)), np.c_[np.ones(150), points / 50]
    solver = DenseSolver(Correlations.of(model.expand(2)), sites, np.zeros(150), 1)
    among = covariance_matrix(model, points, points)
    exact = dense_variance.DenseVariance(
        solver, basis, np.linalg.inv(basis.T @ np.linalg.solve(among, basis))
    )
    whole = np.block([[among, basis], [basis.T, np.zeros((3, 3))]])
    np.testing.assert_allclose(exact.inverse @ whole, np.eye(153), atol=1e-7)
    sent = pickle.dumps(exact)
    assert len(sent) - len(pickle.dumps(solver)) < exact.inverse.nbytes / 4
    np.testing.assert_array_equal(pickle.loads(sent).inverse, exact.inverse)


@pytest.mark.slow
@pytest.mark.parametrize("origin", [0, 6.1e6])
def test_lone_places_on_data_have_no_variance_despite_a_nugget(monkeypatch, origin):
    random = np.random.default_rng(0)
    lone = origin + random.uniform(-2000, 2000, (12, 2))
    data = waves(np.r_[origin + random.uniform(0, 100, (300, 2)), lone])
    places = Points(np.r_[origin + random.uniform(0, 100, (3000, 2)), lone])
    model = Exponential(13, variance=0.7) + Nugget(0.3)
    fast, exact, exactly = both(monkeypatch, model, places, data)
    assert exactly < 3000
    assert not fast.variance[-12:].any()
    assert abs(fast.variance - exact.variance).max() < 1e-4


@pytest.mark.slow
def test_a_patch_of_extreme_covariates_that_the_probes_miss(monkeypatch):
    points = np.random.default_rng(0).uniform(0, 149, (400, 2))
    data = Data(points, waves(points).values, covariates={"c": np.sin(points[:, 0] / 20)})
    covariate = np.tile(np.sin(np.arange(150) / 20), (150, 1))
    covariate[20:24, 30:34] = 3000
    mean = dgrf.ExternalDrift({"c": covariate})
    fast, exact, exactly = both(monkeypatch, Exponential(30), Grid((150, 150)), data, mean=mean)
    assert exactly < 150**2
    assert abs(fast.variance - exact.variance).max() < 1e-4
