"""The variance of many data against the dense one, and the drifts that data cannot fix."""

import numpy as np
import pytest

import dgrf
from dgrf import CoModel, Data, Exponential, Gaussian, Matern, Nugget, Points, Spherical
from dgrf.kriging import system, variances

RANDOM = np.random.default_rng(0)


def spread(count, ndim=2):
    return RANDOM.random((count, ndim)) * 100


def clustered(count, lone):
    return np.r_[RANDOM.normal(30, 2, (count, 2)), spread(lone)]


def wells(count, samples):
    return np.c_[spread(count).repeat(samples, 0), np.tile(np.linspace(0, 100, samples), count)]


def drawn(model, points, errors=0.0, rare=40):
    """Data that fit the model. Of two variables, the first is `rare`."""
    fields = dgrf.simulate(model, Points(points), seed=1, dtype="f8")
    if not isinstance(model, CoModel):
        return Data(points, fields.values + RANDOM.normal(0, errors**0.5, len(points)), errors)
    first = np.arange(len(points)) < rare
    return Data(points, {"a": fields.a.where(first).values, "b": fields.b.where(~first).values})


def both(function, monkeypatch, limit=100):
    monkeypatch.setattr(system, "DENSE_LIMIT", 10_000)
    dense = function().compute()
    monkeypatch.setattr(system, "DENSE_LIMIT", limit)
    return function().compute(), dense


def largest_error(local, dense):
    names = [name for name in dense if name.endswith("variance")]
    return max(float(abs(local[name] / dense[name] - 1).max()) for name in names)


PAIR = CoModel(dict.fromkeys("ab", Exponential(20)), 0.8)
CASES = {
    "clustered": (Exponential(20), clustered(900, 60), 0.0, None),
    "rare variable": (PAIR, spread(900), 0.0, None),
    "wells": (Spherical(80, variance=0.9) + Nugget(0.1), wells(10, 90), 0.0, None),
    "flat layers": (Exponential((300, 100, 3), angles=30), wells(15, 60), 0.1, "linear"),
    "noisy": (Gaussian(30), spread(900), 0.5, None),
    "close pairs": (Matern(6, nu=1.5), spread(900), 0.0, 0.0),
    "repeated": (Exponential(20) + Nugget(0.2), spread(600).repeat(2, 0), 0.3, "linear"),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_local_variances_are_within_two_percent(case, monkeypatch):
    model, points, errors, mean = CASES[case]
    monkeypatch.setattr(variances, "SIZES", (400, 800))
    data = drawn(model, points, errors)
    targets = Points(np.r_[spread(200, data.ndim) * 1.2 - 10, points[::10] + 0.3])
    for function in (
        lambda: dgrf.krige(model, targets, data, mean=mean, dtype="f4"),
        lambda: dgrf.cross_validate(model, data, mean=mean),
    ):
        local, dense = both(function, monkeypatch)
        assert (dense.kriging_variance, dense.kriging_variance_error) == ("exact", 0)
        assert 0 < local.kriging_variance_error < 0.01
        assert largest_error(local, dense) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(("model", "lone"), [(Exponential(20), 150), (PAIR, 0)])
def test_the_variance_beyond_the_dense_limit(model, lone, monkeypatch):
    data = drawn(model, clustered(6000, lone) if lone else spread(6100), rare=60)
    grid = dgrf.Grid((15, 15), 7)
    local, dense = both(lambda: dgrf.krige(model, grid, data, dtype="f4"), monkeypatch, 6000)
    assert 0 < largest_error(local, dense) < 0.02


@pytest.mark.slow
def test_local_systems_grow_and_a_variance_that_stays_wrong_is_warned_of(monkeypatch):
    model = Exponential((50, 2), variance=0.5) + Exponential((3, 60), variance=0.5)
    data, grid = drawn(model, spread(300)), dgrf.Grid((20, 20), 5)
    monkeypatch.setattr(variances, "SIZES", (60,))
    with pytest.warns(
        dgrf.DgrfWarning, match=r"variance is approximate, and off by up to \d+\.\d%"
    ):
        local, dense = both(lambda: dgrf.krige(model, grid, data), monkeypatch)
    assert 1 / 4 < local.kriging_variance_error / largest_error(local, dense) < 2  # a sample's
    monkeypatch.setattr(variances, "SIZES", (60, 300))
    assert largest_error(*both(lambda: dgrf.krige(model, grid, data, chunks=7), monkeypatch)) < 1e-6


ALONG = np.linspace(0, 10, 12)
FLAT = np.random.default_rng(1).random((20, 2)) * 10


@pytest.mark.parametrize(
    "points",
    [
        np.c_[ALONG, 0.37 * ALONG + 1].round(2),
        np.c_[ALONG, 5 + 0.01 * np.sin(ALONG * 9)],
        np.c_[FLAT, FLAT @ [0.3, 0.21]].round(2),
    ],
    ids=["slanted line", "along an axis", "plane"],
)
def test_a_slope_across_data_that_nearly_lie_on_a_line_or_plane_is_refused(points):
    data, model = Data(points, np.sin(points[:, 0])), Exponential(3)
    for domain in dgrf.Grid((11,) * data.ndim), Points(points[:1] + 4 * np.eye(data.ndim)[-1]):
        for function in (
            dgrf.krige,
            lambda *given, **rest: dgrf.simulate(*given[:2], data=data, **rest),
        ):
            with pytest.raises(dgrf.DgrfError, match="cannot fix a linear trend"):
                function(model, domain, data, mean="linear")
    along = dgrf.krige(model, Points((points[1:] + points[:-1]) / 2), data, mean="linear")
    assert abs(along.estimate).max() < 1.5


def test_thin_data_fix_a_slope_in_a_domain_as_thin():
    points = np.random.default_rng(2).random((40, 3)) * [5000, 5000, 10]
    data = Data(points, points[:, 2] + np.random.default_rng(3).normal(size=40))
    grid = dgrf.Grid((5, 5, 11), (1200, 1200, 1))
    result = dgrf.krige(Exponential((50, 50, 1)), grid, data, mean="linear")
    assert abs(result.estimate - result.z).max() < 2
