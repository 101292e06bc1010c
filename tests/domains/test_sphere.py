import numpy as np
import pytest
import xarray as xr

import dgrf
from dgrf import Data, DgrfError, DgrfWarning, Exponential, Grid, Points, Sphere

MODEL = Exponential(500)
GLOBE = Grid((13, 7), 30, (-180, -90))


def template(lon, lat):
    return xr.DataArray(np.zeros((len(lat), len(lon))), {"lat": lat, "lon": lon}, ("lat", "lon"))


@pytest.mark.parametrize(
    ("one", "other", "correlation"),
    [
        ((179.5, 0), (-179.5, 0), 0.8006),
        ((179.5, 0), (180.5, 0), 0.8006),
        ((0, 60), (1, 60), 0.8948),
    ],
)
def test_correlation_follows_the_chord(one, other, correlation):
    found = dgrf.krige(MODEL, Sphere(Points([one])), Data([other], [1]), mean=0)
    assert float(found.estimate[0]) == pytest.approx(correlation, abs=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["srm", "turning_bands"])
def test_there_is_no_seam_and_a_pole_has_one_value(method):
    options = {"method": method, "seed": 1, "data": Data([[330, 30], [17, 90]], [2, -1])}
    model = MODEL + dgrf.Nugget(0.2)
    field = dgrf.simulate(model, Sphere(GLOBE), **options).compute()
    np.testing.assert_allclose(field.sel(x=-180), field.sel(x=180), atol=1e-5)
    np.testing.assert_allclose(field.sel(y=90), -1, atol=1e-3)
    assert float(field.sel(x=-30, y=30)) == pytest.approx(2, abs=1e-3)
    from_zero = dgrf.simulate(model, Sphere(GLOBE.replace(origin=(0, -90))), **options)
    np.testing.assert_allclose(from_zero[:, 6:], field[:, :7], atol=2e-4)


def test_the_box_of_a_grid_is_that_of_its_points():
    globe = Sphere(Grid((20, 9), (11, 7), (130, -20)))
    places = globe.to_space(globe.block(globe.whole).points)
    np.testing.assert_allclose(globe.space.bounds, [places.min(axis=0), places.max(axis=0)])


def test_a_template_keeps_its_form():
    given = template(np.arange(-180, 181, 30), np.arange(-90, 91, 30)).T.assign_coords(z=2)
    field = dgrf.simulate(MODEL, Sphere(given), seed=1, mean=given + 3, mask=given.lat > 0)
    assert field.coords.equals(given.coords)
    plain = dgrf.simulate(MODEL, Sphere(GLOBE), seed=1, mean=3)
    np.testing.assert_allclose(field.T, plain.where(plain.y > 0), atol=1e-5)


def test_a_mean_and_polygons_serve_either_range_of_longitudes():
    pytest.importorskip("shapely")
    west = {
        "type": "Polygon",
        "coordinates": [[[-70, -5], [-20, -5], [-20, 5], [-70, 5], [-70, -5]]],
    }
    globe, data = Sphere(Grid((12, 3), 30, (0, -30))), Data([[-30, 0]], [11])
    found = dgrf.krige(Exponential(5000), globe, data, mean=np.arange(12), mask=west).estimate
    np.testing.assert_allclose(found.to_series().dropna(), [10, 11])


def test_a_plain_template_warns_where_degrees_distort():
    with pytest.warns(DgrfWarning, match=r"60° .* only 0.50 .*Sphere"):
        field = dgrf.simulate(Exponential(3), template([0, 1], [59, 60]), seed=1)
    flat = dgrf.simulate(Exponential(3), Grid((2, 2), 1, (0, 59)), seed=1)
    np.testing.assert_array_equal(field, flat)
    with pytest.warns(DgrfWarning, match="seam"):
        dgrf.simulate(Exponential(3), template(np.arange(360), [0, 1]))
    dgrf.simulate(Exponential(3), template([0, 1], [9, 10]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Sphere(Grid((4, 4, 4))), "Time or height"),
        (lambda: Sphere(template([0, 1], [0, 1]).expand_dims(time=[0, 1])), "Time or height"),
        (lambda: Sphere(Grid((4, 4), 1, (50, 120))), "swapped"),
        (lambda: dgrf.krige(MODEL, Sphere(GLOBE), Data([[50, 120]], [1])), "data's.*swapped"),
        (lambda: dgrf.simulate(Exponential((5, 3)), Sphere(GLOBE)), "one length"),
        (lambda: dgrf.simulate(Exponential((5, 3, 1)), Sphere(GLOBE)), "one length"),
        *(
            (lambda m=method: dgrf.simulate(MODEL, Sphere(GLOBE), method=m), "srm")
            for method in ("fftma", "fim", "tiled")
        ),
    ],
)
def test_what_a_sphere_cannot_do_is_refused(call, message):
    with pytest.raises(DgrfError, match=message):
        call()
