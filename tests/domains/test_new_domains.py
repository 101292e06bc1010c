"""The interface is enough: each domain here is one small class, and the rest follows."""

import numpy as np
import pytest

import dgrf
from dgrf.domains import Domain


class Ring(Domain):
    """Nodes round a circle. A place is an angle, and the model sees chords in the plane."""

    dims = ("x",)

    def __init__(self, count):
        self.define(count=count)

    @property
    def shape(self):
        return (self.count,)

    def places(self, window):
        return (np.arange(self.count)[window[0]] * 360 / self.count,)

    def to_space(self, points):
        return np.c_[np.cos(np.radians(points)), np.sin(np.radians(points))]


class Tube(Domain):
    """A grid of angles and heights, rolled up: its space has one more coordinate."""

    dims, shape = ("y", "x"), (5, 12)

    def __init__(self):
        self.define()

    def places(self, window):
        return dgrf.Grid((12, 5), (30, 0.5)).places(window)

    def to_space(self, points):
        return np.c_[Ring(1).to_space(points[:, 0]), points[:, 1]]


class Turned(Domain):
    """A grid turned by 30° about zero. Its space is a grid, so every method serves it."""

    dims, shape = ("row", "column"), (12, 16)
    space = dgrf.Grid((16, 12))
    rotation = np.array([[0.75**0.5, -0.5], [0.5, 0.75**0.5]])

    def __init__(self):
        self.define()

    def places(self, window):
        u, v = self.space.places(window)
        return tuple(a * u + b * v for a, b in self.rotation)

    def to_space(self, points):
        return points @ self.rotation


def nodes(domain):
    return domain.block(domain.whole).points


def test_a_ring_has_no_seam():
    result = dgrf.krige(dgrf.Exponential(1), Ring(360), dgrf.Data([-360.0], [1.0]), mean=0)
    chords = 2 * np.sin(np.radians(result.x.values) / 2)
    np.testing.assert_allclose(result.estimate, np.exp(-chords), atol=1e-6)
    np.testing.assert_allclose(result.variance, 1 - np.exp(-2 * chords), atol=1e-6)


@pytest.mark.parametrize(
    ("domain", "model"),
    [(Tube(), dgrf.Exponential(2)), (Turned(), dgrf.Gaussian((6, 2), angles=10))],
)
def test_kriging_equals_that_on_the_same_points(domain, model):
    into = domain.to_space if domain.rotation is None else lambda points: points
    places, values = nodes(domain)[[3, 20, 50]] + 0.1, [1.0, -2.0, 0.5]
    found = dgrf.krige(model, domain, dgrf.Data(places, values), chunks=4)
    wanted = dgrf.krige(model, dgrf.Points(into(nodes(domain))), dgrf.Data(into(places), values))
    assert found.estimate.dims == domain.dims
    for name in "estimate", "variance":
        np.testing.assert_allclose(found[name].values.ravel(), wanted[name], atol=1e-6)
    np.testing.assert_array_equal(found.y.broadcast_like(found).values.ravel(), nodes(domain)[:, 1])


def test_a_field_on_a_ring_is_that_on_its_points_in_the_plane():
    model, ring = dgrf.Exponential(1), Ring(36)
    field = dgrf.simulate(model, ring, seed=1, chunks=10)
    plane = dgrf.simulate(model, dgrf.Points(ring.to_space(field.x.values)), seed=1)
    np.testing.assert_allclose(field, plane, atol=2e-4)


@pytest.mark.slow
def test_a_turned_grid_has_the_field_of_its_places_in_the_world():
    model, domain = dgrf.Exponential((6, 2), angles=10), Turned()
    data = dgrf.Data([[3.3, 5.1], [4, 9]], [1.0, -2.0])
    trend = dgrf.Trend(axes="x", coefficients=[0, 0.5])
    options = {"seed": 1, "realizations": 2, "data": data, "transform": trend}
    field = dgrf.simulate(model, domain, chunks={"row": 5}, **options)
    assert field.chunksizes["row"] == (5, 5, 2)
    on_points = dgrf.simulate(model, dgrf.Points(nodes(domain)), **options)
    np.testing.assert_allclose(field.values.reshape(2, -1), on_points, atol=4e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("domain", "method"), [(Tube(), "srm"), (Tube(), "turning_bands"), (Turned(), "fftma")]
)
def test_data_and_a_mean_are_given_in_the_world(domain, method):
    data = dgrf.Data(nodes(domain)[[3, 20, 50]], [4.0, 1.0, 5.0])
    mean = np.arange(domain.shape[1]) / 4
    field = dgrf.simulate(dgrf.Exponential(2), domain, method=method, data=data, mean=mean, seed=1)
    np.testing.assert_allclose(field.values.ravel()[[3, 20, 50]], data.values, atol=1e-3)


def test_an_fft_refuses_a_space_that_is_no_grid():
    with pytest.raises(dgrf.DgrfError, match="evenly spaced grid"):
        dgrf.simulate(dgrf.Exponential(2), Tube(), method="fftma")
