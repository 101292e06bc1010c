"""The hierarchical sum against the direct one."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

from dgrf import Covariance, Exponential, Gaussian, Grid, Matern, Nugget, PowerLaw, Spherical
from dgrf.domain import PointBlock
from dgrf.kernels import select
from dgrf.kriging.correlations import Correlations, Sites
from tests.support import covariance_matrix, nodes

MODELS = [
    Exponential(15),
    Matern((60, 20, 4), nu=0.1, angles=(40, -25, 10)),
    Spherical((70, 50, 30), angles=(20, 0, 30)),
    Gaussian(6),
    Gaussian(40) + Exponential((5, 30, 10)) + Nugget(0.2),
    Covariance(lambda t: np.exp(-t / 4) * np.sinc(t), length=6),
]


def check_sum(model, block, targets, sources, weights, tolerance):
    sites = Sites(sources, np.zeros(len(sources), int))
    out = np.zeros((weights.shape[1], *block.shape))
    correlations = Correlations.of(model._expand(targets.shape[1]))
    correlations.add_sum(out, block, 0, sites, weights, tolerance, select("cpu"))
    random = np.random.default_rng(1)
    on_data = np.flatnonzero((targets[:, None] == sources[:5]).all(axis=2).any(axis=1))
    some = np.r_[0, -1, on_data, random.integers(len(targets), size=1200)]
    direct = covariance_matrix(model, targets[some], sources) @ weights / model.variance
    assert np.abs(out.reshape(len(out), -1).T[some] - direct).max() < 2.5 * tolerance


@pytest.mark.parametrize("model", MODELS, ids=lambda model: repr(model)[:16])
@pytest.mark.parametrize(("size", "tolerance"), [(1, 4e-5), (1e3, 4e-5), (1, 2e-7)])
def test_on_a_grid_whatever_the_weights(model, size, tolerance):
    grid, random = Grid((70, 61, 50), (1, -1, 1.5), (1e5, 30, 0)), np.random.default_rng(0)
    targets, (low, high) = nodes(grid), grid.bounds
    well = low + [20.5, 30, 0] + np.arange(60)[:, None] * [0.1, 0, 1]
    sources = np.vstack([targets[::50_001], random.uniform(low - 30, high + 30, (80, 3)), well])
    weights = size * random.normal(size=(len(sources), 2))
    check_sum(model, grid._block((slice(None),) * 3), targets, sources, weights, tolerance)


@given(
    ndim=st.integers(1, 3),
    count=st.sampled_from([1, 40, 9000]),
    layout=st.sampled_from(["scattered", "clustered", "repeated", "stretched grid"]),
    model=st.sampled_from([Exponential(20), Spherical(30) + Nugget(0.1)]),
)
def test_on_any_layout(ndim, count, layout, model):
    random = np.random.default_rng(count)
    if layout == "stretched grid":
        grid = Grid.from_coords(*[np.linspace(1, 10, round(count ** (1 / ndim))) ** 2] * ndim)
        block, targets = grid._block((slice(None),) * ndim), nodes(grid)
    else:
        targets = 100 * random.random((count, ndim)) ** (6 if layout == "clustered" else 1)
        targets = targets.round(-2) if layout == "repeated" else targets.round(6)
        block = PointBlock(targets)
    sources = np.vstack([targets[:3], 100 * random.random((60, ndim))])
    check_sum(model, block, targets, sources, random.normal(size=(len(sources), 1)), 4e-5)


def test_a_model_known_only_by_its_spectrum():
    grid, random = Grid((120, 100)), np.random.default_rng(0)
    sources, weights = 100 * random.random((9, 2)), random.normal(size=(9, 1))
    check_sum(
        PowerLaw(-3, (4, 60)), grid._block((slice(None),) * 2), nodes(grid), sources, weights, 4e-5
    )
