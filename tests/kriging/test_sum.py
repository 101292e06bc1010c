"""The hierarchical sum against the direct one."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

from dgrf import Covariance, Exponential, Gaussian, Grid, Matern, Nugget, PowerLaw, Spherical
from dgrf.domains import PointBlock
from dgrf.kernels import select
from dgrf.kernels.cpu.fast_sum import multipole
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


def check_sum(model, block, targets, sources, weights, tolerance, checked=1200):
    sites = Sites(sources, np.zeros(len(sources), int))
    out = np.zeros((weights.shape[1], *block.shape))
    correlations = Correlations.of(model.expand(targets.shape[1]))
    correlations.add_sum(out, block, 0, sites, weights, tolerance, select("cpu"))
    random = np.random.default_rng(1)
    on_data = np.flatnonzero((targets[:, None] == sources[:5]).all(axis=2).any(axis=1))[:50]
    some = np.r_[0, -1, on_data, random.integers(len(targets), size=checked)]
    direct = covariance_matrix(model, targets[some], sources) @ weights / model.variance
    assert np.abs(out.reshape(len(out), -1).T[some] - direct).max() < 2.5 * tolerance


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS, ids=lambda model: repr(model)[:16])
@pytest.mark.parametrize(("size", "tolerance"), [(1, 4e-5), (1e3, 4e-5), (1, 2e-7)])
def test_on_a_grid_whatever_the_weights(model, size, tolerance):
    grid, random = Grid((70, 61, 50), (1, -1, 1.5), (1e5, 30, 0)), np.random.default_rng(0)
    targets, (low, high) = nodes(grid), grid.bounds
    well = low + [20.5, 30, 0] + np.arange(60)[:, None] * [0.1, 0, 1]
    sources = np.vstack([targets[::50_001], random.uniform(low - 30, high + 30, (80, 3)), well])
    weights = size * random.normal(size=(len(sources), 2))
    check_sum(model, grid.block((slice(None),) * 3), targets, sources, weights, tolerance)


@pytest.mark.slow
def test_on_a_grid_when_many_weights_lie_together_and_share_a_sign():
    grid, random = Grid((300, 300)), np.random.default_rng(0)
    sources, block = 140 + random.normal(size=(5000, 2)) / 100, grid.block((slice(None),) * 2)
    check_sum(MODELS[-1], block, nodes(grid), sources, np.full((5000, 1), 1e-3), 4e-5, 300)


@pytest.mark.slow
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
        block, targets = grid.block((slice(None),) * ndim), nodes(grid)
    else:
        targets = 100 * random.random((count, ndim)) ** (6 if layout == "clustered" else 1)
        targets = targets.round(-2) if layout == "repeated" else targets.round(6)
        block = PointBlock(targets)
    sources = np.vstack([targets[:3], 100 * random.random((60, ndim))])
    check_sum(model, block, targets, sources, random.normal(size=(len(sources), 1)), 4e-5)


def scattered(layout, random):
    if layout == "wells":
        heads = np.repeat(300 * random.random((6, 2)), 1000, axis=0)
        return np.c_[heads, np.tile(np.arange(1000) / 4, 6)]
    if layout == "clusters":
        return 1e6 + 300 * random.random((6000, 2)) ** 8
    if layout == "repeats":
        return (300 * random.random((6000, 2))).round(-2)
    return 300 * random.random((6000, {"line": 1, "plane": 2, "cube": 3}[layout]))


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["line", "plane", "cube", "wells", "clusters", "repeats"])
@pytest.mark.parametrize("weights", ["random", "alike", "smooth", "a few huge", "tiny"])
def test_among_many_scattered_places(layout, weights, monkeypatch):
    monkeypatch.setattr(multipole, "_MOST_PAIRS", 2**10)
    random = np.random.default_rng(0)
    sources = scattered(layout, random)
    ndim, values = sources.shape[1], random.normal(size=(len(sources), 2))
    model, values = {
        "random": (
            Exponential((90, 30, 60)[:ndim], angles=[None, 30, (30, 10, 0)][ndim - 1]),
            values,
        ),
        "alike": (Spherical(200), 1 + 0 * values),
        "smooth": (Matern(500, nu=2.5), 0.01 + 0 * values),
        "a few huge": (Matern(50, nu=0.1) + Gaussian(8), values * 1e4 ** (values > 3)),
        "tiny": (MODELS[-1], 1e-4 * values),
    }[weights]
    targets = np.vstack([sources[::2], sources[1::4] + 0.01])
    check_sum(model, PointBlock(targets), targets, sources, values, 1e-5, checked=150)


@pytest.mark.slow
def test_the_work_among_scattered_places_grows_linearly(monkeypatch):
    pairs, add_directly = [], multipole._Sum.add_directly

    def counted(self, level, a, b):
        pairs[-1] += self.targets.cubes(level).counts[a] @ self.sources.cubes(level).counts[b]
        add_directly(self, level, a, b)

    monkeypatch.setattr(multipole._Sum, "add_directly", counted)
    random = np.random.default_rng(0)
    for count in 5000, 80_000:
        pairs.append(0)
        places, weights = 1000 * random.random((count, 2)), random.normal(size=(count, 1))
        check_sum(Exponential(100), PointBlock(places), places, places, weights, 1e-5, checked=30)
    assert pairs[1] < 2 * 16 * pairs[0]  # and not 16² times


@pytest.mark.slow
def test_a_model_known_only_by_its_spectrum():
    grid, random = Grid((120, 100)), np.random.default_rng(0)
    sources, weights = 100 * random.random((9, 2)), random.normal(size=(9, 1))
    check_sum(
        PowerLaw(-3, (4, 60)), grid.block((slice(None),) * 2), nodes(grid), sources, weights, 4e-5
    )
