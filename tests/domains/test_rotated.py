import pickle

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, strategies as st

import dgrf
from dgrf import DgrfError, Exponential, Grid
from dgrf.domains.geometry import map_grid
from dgrf.domains.templates import Template

GRID = Grid((20, 14), (10, -5), (500_000, 6_000_000), angle=30)
MODEL = Exponential((80, 20), angles=-20)


def nodes(domain):
    return domain.block(domain.whole).points


def test_a_grid_turns_anticlockwise_about_its_origin():
    field = dgrf.simulate(MODEL, Grid((3, 2), (10, 5), (100, 200), angle=90), seed=1, chunks=2)
    assert field.dims == field.x.dims == ("row", "column")
    assert field.x.chunks == field.chunks
    assert field.x.values.tolist() == [[100] * 3, [95] * 3]
    assert field.y.values.tolist() == [[200, 210, 220]] * 2


def test_an_angle_of_zero_changes_nothing():
    assert Grid((4, 3), angle=0) == Grid((4, 3), angle=20).replace(angle=360) == Grid((4, 3))
    assert pickle.loads(pickle.dumps(GRID)) == GRID != GRID.replace(angle=31)
    with pytest.raises(DgrfError, match="2 or 3 axes"):
        Grid(5, angle=10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "grid"),
    [
        (MODEL, GRID),
        (MODEL + dgrf.Nugget(0.3), GRID),
        (
            Exponential((9, 5, 2), angles=(10, 20, 30)) + dgrf.Nugget(0.3),
            Grid((6, 5, 4), angle=-75),
        ),
    ],
)
def test_srm_gives_the_field_of_the_same_points(model, grid):
    data = dgrf.Data(nodes(grid)[[3, 50]] + [[0], [0.3]], [1.0, -2.0])
    field = dgrf.simulate(model, grid, data=data, seed=1, chunks=8)
    wanted = dgrf.simulate(model, dgrf.Points(nodes(grid)), data=data, seed=1)
    np.testing.assert_allclose(field.values.ravel(), wanted, atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fftma", "tiled", "turning_bands"])
def test_a_models_angles_refer_to_the_world(method):
    data = dgrf.Data(nodes(GRID)[[3, 50]], [1.0, -2.0])
    upright = dgrf.Data(GRID.to_space(data.points), data.values)
    field = dgrf.simulate(MODEL, GRID, method=method, data=data, seed=1)
    same = dgrf.simulate(MODEL.replace(angles=-50), GRID.space, method=method, data=upright, seed=1)
    np.testing.assert_allclose(field, same, atol=1e-3)
    np.testing.assert_allclose(field.values.ravel()[[3, 50]], data.values, atol=1e-3)


@pytest.mark.slow
@given(st.floats(-180, 180), st.sampled_from([7.5, -0.1]), st.sampled_from([0, 6e6]))
def test_a_rotated_raster_is_recognised(angle, step, origin):
    x, y = nodes(grid := Grid((5, 9), (3, step), origin, angle)).T.reshape(2, 9, 5)
    template = xr.DataArray(x, {"xc": (("j", "i"), x), "yc": (("j", "i"), y)}, ("j", "i"))
    found = Template.of(template, None, None).domain
    assert isinstance(found, Grid)
    np.testing.assert_allclose(nodes(found), nodes(grid), atol=1e-7, rtol=0)
    bent = template.assign_coords(xc=template.xc + 1e-3 * (np.arange(5) == 2))
    assert isinstance(Template.of(bent, None, None).domain, dgrf.Points)


@pytest.mark.slow
def test_a_field_serves_as_a_template_and_as_a_mean():
    field = dgrf.simulate(MODEL, GRID, seed=1)
    for domain in GRID, field:
        twice = dgrf.simulate(MODEL, domain, seed=1, mean=field.T)
        np.testing.assert_allclose(twice, 2 * field, atol=2e-4)
    with pytest.raises(DgrfError, match="differs from the domain's"):
        dgrf.simulate(MODEL, GRID.replace(angle=40), mean=field)


@pytest.mark.slow
def test_a_raster_is_interpolated_to_serve_as_a_mean(tmp_path):
    pytest.importorskip("rasterio")
    wide = Grid((30, 30), 20, (499_800, 5_999_800), angle=5)
    field = dgrf.simulate(MODEL, wide, seed=1, dtype="float64")
    path = dgrf.export(field.copy(data=(field.x - 500_000).data), tmp_path / "east.tif")
    plain = dgrf.simulate(MODEL, GRID, seed=1)
    for domain, mean in (GRID, path), (plain, dgrf.read_grid(path)):
        found = dgrf.simulate(MODEL, domain, seed=1, mean=mean)
        np.testing.assert_allclose(found - plain, plain.x - 500_000, atol=1e-3)


def test_a_slice_still_knows_its_grid():
    grid = map_grid(dgrf.simulate(MODEL, GRID, seed=1)[2::2, 3:])
    assert grid.size == (17, 6)
    np.testing.assert_allclose([*grid.spacing, grid.angle], [10, -10, 30])


@pytest.mark.slow
def test_turning_bands_keeps_a_rotated_templates_field_of_points():
    options = {"method": "turning_bands", "seed": 1}
    field = dgrf.simulate(MODEL, dgrf.simulate(MODEL, GRID, seed=1), **options)
    wanted = dgrf.simulate(MODEL, dgrf.Points(nodes(GRID)), **options)
    np.testing.assert_array_equal(field.values.ravel(), wanted)


def test_a_rotated_template_still_takes_a_background_that_lists_its_points():
    template = dgrf.simulate(dgrf.Exponential(3), dgrf.Grid((6, 5), angle=30), seed=1).compute()
    trend = dgrf.Trend(background=np.arange(30.0))
    field = dgrf.simulate(dgrf.Exponential(3), template, seed=1, transform=trend)
    np.testing.assert_allclose(field - template, np.arange(30).reshape(5, 6), atol=1e-3)
