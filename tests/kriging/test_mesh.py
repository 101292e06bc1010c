"""The sum on a mesh against the direct one."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import dgrf
from dgrf import Covariance, Exponential, Gaussian, Matern, Spherical
from dgrf.kernels import padded
from dgrf.kernels.cpu.fast_sum import mesh, multipole
from dgrf.kriging import system
from dgrf.kriging.correlations import Correlations
from tests.support import covariance_matrix

MODELS = [
    Exponential(20),
    Matern((60, 30, 20), nu=0.1, angles=(40, -25, 10)),
    Matern(30, nu=2.5),
    Gaussian(25),
    Spherical(60),
    Covariance(lambda t: np.exp(-t / 4) * np.sinc(t), length=15),
]


def by_mesh(model, targets, sources, weights, tolerance):
    """The largest error at some targets, or None if the mesh declines."""
    (table, metric, _), out = Correlations.of(model.expand(3)).terms[0], np.zeros((2, len(targets)))
    places = padded(targets), padded(sources)
    if not mesh.sum_by_mesh(out, table, metric, *places, weights, tolerance):
        assert not out.any()
        return None
    some = np.r_[:100, np.abs(weights[: len(targets), 0]).argsort()[-20:]]
    return np.abs(out.T[some] - covariance_matrix(model, targets[some], sources) @ weights).max()


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-1, 1e-3, 1e-5])
def test_places_that_fill_a_volume_take_the_mesh(tolerance):
    random = np.random.default_rng(0)
    places, weights = 100 * random.random((16_000, 3)), random.normal(size=(16_000, 2))
    assert tolerance / 100 < by_mesh(MODELS[0], places, places, weights, tolerance) < tolerance


@pytest.mark.slow
@settings(max_examples=40)
@given(
    model=st.sampled_from(MODELS),
    layout=st.sampled_from(["cube", "slab", "wells", "clusters", "lattice"]),
    weights=st.sampled_from(["random", "alike", "a few huge"]),
    tolerance=st.sampled_from([1e-2, 1e-4]),
    origin=st.sampled_from([0, -4e6]),
)
def test_the_mesh_is_accurate_or_declines(model, layout, weights, tolerance, origin):
    random = np.random.default_rng(0)
    unit, values = random.random((2000, 3)), random.normal(size=(2000, 2))
    sources = (
        origin
        + 100
        * {
            "cube": unit,
            "slab": unit * [1, 1, 0.01],
            "wells": np.c_[unit[:10, :2].repeat(200, axis=0), unit[:, 2]],
            "clusters": unit**5,
            "lattice": (unit * 16).round() / 16,
        }[layout]
    )
    values = {"random": values, "alike": 0.1 + 0 * values}.get(
        weights, values * 100 ** (values > 3)
    )
    targets = sources + 0.3 * (np.arange(2000) % 2)[:, None]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(mesh, "_LEAST_SOURCES", 0)
        patch.setattr(mesh, "_NODE_COST", 1)
        patch.setattr(mesh, "_STENCIL_COST", 0)
        error = by_mesh(model, targets, sources, values, tolerance)
    assert error is None or error < 2.5 * tolerance


@pytest.mark.slow
def test_kriging_by_the_mesh_is_that_of_the_dense_system(monkeypatch):
    random, taken = np.random.default_rng(0), []
    points = 60 * random.random((2500, 3))
    data = dgrf.Data(points, np.sin(points.sum(axis=1) / 20) + 0.3 * random.normal(size=2500))

    def estimate():
        model = Exponential(20, variance=0.9) + dgrf.Nugget(0.1)
        return dgrf.simulate(model, dgrf.Points(points[:200] + 1), data=data, seed=1).values

    dense = estimate()
    monkeypatch.setattr(dgrf.simulation.fields, "_WEIGHTS", dgrf.core.parallel.SizedCache(0))
    monkeypatch.setattr(system, "DENSE_LIMIT", 100)
    for name, value in ("_LEAST_SOURCES", 0), ("_NODE_COST", 1), ("_STENCIL_COST", 0):
        monkeypatch.setattr(mesh, name, value)
    monkeypatch.setattr(
        multipole, "sum_by_mesh", lambda *given: taken.append(mesh.sum_by_mesh(*given)) or taken[-1]
    )
    assert 0 < np.abs(estimate() - dense).max() < 2e-4
    assert sum(taken) > len(taken) / 2
