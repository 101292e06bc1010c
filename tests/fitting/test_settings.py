"""Variograms and fits with covariates, intervals, and domains that are not upright boxes."""

import numpy as np
import pytest
import xarray as xr

import dgrf
from dgrf import Data, Exponential, Grid, Points

RANDOM = np.random.default_rng(0)
POINTS = RANDOM.uniform(0, 60, (150, 2))
FIELD = dgrf.simulate(Exponential(6), Points(POINTS), seed=1, dtype="f8").values


@pytest.mark.parametrize("method", ["variogram", "likelihood"])
@pytest.mark.slow
def test_an_external_drift_is_taken_out(method):
    grid, steps = Grid((61, 61)), np.arange(61.0)
    height = xr.DataArray(np.outer(steps, steps), {"y": steps, "x": steps})
    at_data = POINTS.prod(axis=1)
    mapped, columns = dgrf.ExternalDrift({"h": height}), dgrf.ExternalDrift({"h": None})
    plain = Data(POINTS, FIELD, covariates={"h": at_data})
    drifting = Data(POINTS, FIELD + 3 + at_data / 50)
    expected = dgrf.fit("exponential", plain, method=method, mean=columns, nugget=0)
    assert expected.length == pytest.approx(6, rel=0.4)
    for domain in None, grid, height:
        found = dgrf.fit(
            "exponential", drifting, method=method, mean=mapped, domain=domain, nugget=0
        )
        assert found.arguments == pytest.approx(expected.arguments, rel=1e-3)
    xr.testing.assert_allclose(
        dgrf.variogram(drifting, mean=mapped), dgrf.variogram(plain, mean=columns)
    )


def test_intervals_are_not_silently_left_out():
    low = FIELD < -1
    data = Data(POINTS, np.where(low, np.nan, FIELD), upper=np.where(low, -1, np.nan))
    with pytest.warns(dgrf.DgrfWarning, match=f"{low.sum()} of the 150 values of the data are"):
        found = dgrf.variogram(data)
    xr.testing.assert_allclose(found, dgrf.variogram(Data(POINTS, FIELD.clip(min=-1))))


@pytest.mark.slow
def test_a_turned_grid_leaves_directions_in_the_world():
    grid, data = Grid((12, 9), (2, 3), angle=30), Data(POINTS, FIELD)
    xr.testing.assert_allclose(
        dgrf.variogram(data, direction=20, domain=grid), dgrf.variogram(data, direction=20)
    )
    field = dgrf.simulate(Exponential(5), grid, seed=1)
    cells = Data(np.c_[field.x.values.ravel(), field.y.values.ravel()], field.values.ravel())
    raster, pairs = (dgrf.variogram(given, [0, 4.5, 9.5], direction=20) for given in (field, cells))
    xr.testing.assert_allclose(raster, pairs)


def test_lags_follow_the_layers():
    grid = Grid((7, 7), 10)
    top = np.tile(np.arange(7.0) * 9, (7, 1))
    layers = dgrf.Layers(grid, top, top + 20, 10)
    points = np.c_[POINTS, 0.9 * POINTS[:, 0] + RANDOM.uniform(0, 20, 150)]
    flat = Data(layers.to_model(points), FIELD)
    xr.testing.assert_allclose(
        dgrf.variogram(Data(points, FIELD), direction="horizontal", domain=layers),
        dgrf.variogram(flat, direction="horizontal"),
    )


@pytest.mark.slow
def test_a_sphere_has_one_length_in_kilometres():
    places = np.c_[(POINTS[:, 0] + 330) % 360 - 180, 25 + POINTS[:, 1]]
    sphere = dgrf.Sphere(Points(places))
    data = Data(places, dgrf.simulate(Exponential(500), sphere, seed=1).values)
    found = dgrf.fit("exponential", data, method="likelihood", domain=sphere, nugget=0)
    chords = Data(sphere.to_model(places), data.values)
    assert found == dgrf.fit("exponential", chords, method="likelihood", isotropic=True, nugget=0)
    assert abs(found.length - 500) < 3 * found.standard_errors["length"]
    with pytest.raises(dgrf.DgrfError, match="one length and no angles"):
        dgrf.fit("exponential", data, angles="fit", domain=sphere)
    with pytest.raises(dgrf.DgrfError, match="curved"):
        dgrf.variogram(data, direction="x", domain=sphere)
